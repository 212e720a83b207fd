"""BIDS as data sets publish it, and labels kept in a file of their own."""

import json

import mne
import numpy as np
import pytest
from scipy.io import savemat

import ssl_eeg
from ssl_eeg import InputError
from ssl_eeg.data.montage.positions import standard_positions
from tests.data import signals
from tests.data.signals import MARKERS, NAMES, ONSETS, RATE, assert_same, one, read

CODES = np.array([1, 2, 2] * 4)
BY_VALUE = "bad=1,good=2"
DESCRIBED = {"channels": NAMES, "rate": RATE, "tmin": -0.2}


@pytest.fixture(scope="module")
def expected():
    return one(signals.raw())


def write_tsv(path, **columns):
    cells = np.broadcast_arrays(*(np.array(column, dtype=str) for column in columns.values()))
    lines = [list(columns), *zip(*cells, strict=True)]
    path.write_text("".join("\t".join(line) + "\n" for line in lines))


def write_run(root, subject=1, run=1, recording=None, ending="edf", channels=None, **events):
    """One recording with no markers of its own. Returns the start of its files' paths."""
    (folder := root / f"sub-{subject}" / "eeg").mkdir(parents=True, exist_ok=True)
    (root / "dataset_description.json").write_text("{}")
    name = f"sub-{subject}_task-a_run-{run}"
    if recording is None:
        recording = signals.raw(10 * (subject - 1) + run - 1, markers=[])
    recording.export(folder / f"{name}_eeg.{ending}", verbose="error")
    if events:
        write_tsv(folder / f"{name}_events.tsv", **{"onset": ONSETS, "duration": "n/a"} | events)
    if channels:
        write_tsv(folder / f"{name}_channels.tsv", **channels)
    return folder / name


def test_what_mne_bids_writes(tmp_path):
    from mne_bids import BIDSPath, write_raw_bids

    for subject in (0, 1):
        raw = signals.raw(subject).set_channel_types({"Fp2": "eog"})
        raw.set_montage("colin27_1005").info["bads"] = ["Oz"]
        place = BIDSPath(f"0{subject}", "a", "errors", root=tmp_path, datatype="eeg")
        options = {"format": "BrainVision", "allow_preload": True, "verbose": "error"}
        write_raw_bids(raw, place, event_id={"bad": 1, "good": 2}, **options)
    first, second = read(tmp_path)
    assert [(t.subject, t.session) for t in (first, second)] == [("00", "a"), ("01", "a")]
    assert first.dataset == second.dataset == tmp_path.name
    assert_same(first, one(signals.raw(), channels=NAMES[:4]))
    assert_same(read(tmp_path, events=BY_VALUE)[0], first)
    assert ssl_eeg.inspect(tmp_path)["warnings"] == []


@pytest.mark.parametrize(
    "columns",
    [
        {"trial_type": "n/a", "value": CODES},
        {"trial_type": ["n/a", "cue", "cue"] * 4, "value": CODES.astype(float)},
        {"trial_type": "STATUS", "value": [f"S  {code}" for code in CODES]},
        {"event_type": CODES},
        {"onset": "n/a", "sample": ONSETS * RATE, "value": CODES},
        {"onset": 1000 * ONSETS, "sample": ONSETS * RATE, "value": CODES},
    ],
)
def test_events_in_any_published_layout(tmp_path, expected, columns):
    write_run(tmp_path, **columns)
    assert_same(one(tmp_path, events=BY_VALUE), expected)


def test_onsets_that_are_no_seconds_are_refused(tmp_path):
    write_run(tmp_path, onset=1000 * ONSETS, value=CODES)
    with pytest.raises(InputError, match=r"events\.tsv.*in seconds"):
        one(tmp_path)


def test_a_run_with_one_value_names_its_trials_as_the_others_do(tmp_path):
    root, store = tmp_path / "study", tmp_path / "store"
    write_run(root, trial_type="cue", value=1)
    assert set(one(root, "predict", events="bad=cue/1,good=cue/2").labels) == {"bad"}
    ssl_eeg.prepare(root, store)
    write_run(root, subject=2, trial_type="cue", value=CODES)
    ssl_eeg.prepare(root, store)
    assert [set(trials.labels) for trials in read(store)] == [{"cue/1"}, {"cue/1", "cue/2"}]


def test_eeglabs_boundary_is_a_break_and_no_class(tmp_path):
    write_run(tmp_path, onset=[*ONSETS, 3.1], trial_type="STATUS", value=[*CODES, "boundary"])
    found = one(tmp_path)
    assert found.usable.tolist() == [True, False, *[True] * 10]
    assert set(found.labels) == {"STATUS/1", "STATUS/2"}


def test_sidecars_are_inherited_and_a_store_follows_them(tmp_path, expected):
    root = tmp_path / "study"
    write_run(root)
    write_tsv(root / "task-a_events.tsv", onset=ONSETS, trial_type=MARKERS)
    write_tsv(root / "task-b_events.tsv", onset=ONSETS, trial_type="other")
    assert_same(one(root), expected)
    ssl_eeg.prepare(root, tmp_path / "store")
    write_tsv(root / "sub-1" / "sub-1_channels.tsv", name=NAMES, status=["bad"] + ["good"] * 5)
    ssl_eeg.prepare(root, tmp_path / "store")
    assert one(tmp_path / "store").layout.channels == tuple(NAMES[1:])


def test_a_subject_downloaded_alone_with_an_empty_events_file(tmp_path, expected):
    channels = {"name": NAMES, "type": ["n/a"] * 5 + ["VEOG"]}
    start = write_run(tmp_path, recording=signals.raw(), channels=channels)
    start.with_name(f"{start.name}_events.tsv").write_text("onset\tduration\n")
    (tmp_path / "dataset_description.json").unlink()
    assert_same(one(tmp_path), one(signals.raw(), channels=NAMES[:5]))


@pytest.mark.parametrize(
    ("in_file", "in_table"),
    [
        (NAMES, sorted(NAMES)),
        ([f"EEG {name.upper()}-REF" for name in NAMES], sorted(NAMES)),
        (NAMES, ["Oz", "Cz", "ECG"]),
        ([f"Ch{n}" for n in range(6)], NAMES),
        (["A1", "A2", "B3", "B4", "B5", "B6"], NAMES),
    ],
)
def test_each_signal_keeps_its_site_whatever_channels_tsv_lists(tmp_path, in_file, in_table):
    status = ["bad" if name == "Oz" else "good" for name in in_table]
    channels = {"name": in_table, "type": "eeg", "status": status}
    write_run(tmp_path, 1, 1, signals.raw(names=in_file), channels=channels)
    assert_same(one(tmp_path), one(signals.raw(), channels=[n for n in NAMES if n != "Oz"]))


@pytest.mark.parametrize("system", ["CapTrak", "EEGLAB"])
def test_electrodes_place_channels_that_have_no_site_in_their_name(tmp_path, system):
    names = [f"e{n}x" for n in range(6)]
    folder = write_run(tmp_path, recording=signals.raw(names=names)).parent
    points = np.array([standard_positions()[name] for name in NAMES])
    x, y, z = 95 * points.T
    x, y = (y, -x) if system == "EEGLAB" else (x, y)
    write_tsv(folder / "sub-1_electrodes.tsv", name=names, x=x, y=y, z=z)
    (folder / "sub-1_coordsystem.json").write_text(json.dumps({"EEGCoordinateSystem": system}))
    np.testing.assert_allclose(one(tmp_path).layout.positions, points, atol=0.1)


def test_epochs_take_the_event_at_their_time_zero(tmp_path):
    zeros = (np.arange(12) * 201 + 40) / RATE
    events = {"onset": [*zeros, *(zeros + 0.4)], "value": [*CODES, *[9] * 12]}
    write_run(tmp_path, recording=signals.epochs(), ending="set", **events)
    assert_same(one(tmp_path, events=BY_VALUE), one(signals.epochs()))


def test_no_trial_spans_two_epochs_of_a_continuous_format(tmp_path):
    start = write_run(tmp_path, trial_type=MARKERS)
    about = {"RecordingType": "epoched", "EpochLength": 3}
    start.with_name(f"{start.name}_eeg.json").write_text(json.dumps(about))
    assert one(tmp_path).usable.tolist() == [True, False] * 6


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("y.npy", lambda path: np.save(path, CODES[:, None].astype(float))),
        ("y.npz", lambda path: np.savez(path, CODES)),
        ("y.mat", lambda path: savemat(path, {"classlabel": CODES})),
        ("y.txt", lambda path: np.savetxt(path, CODES)),
        ("y.csv", lambda path: np.savetxt(path, CODES[None], "%d", ",")),
        ("y.csv", lambda path: np.savetxt(path, CODES, "%d", header="class")),
        ("y.csv", lambda path: np.savetxt(path, [0, *CODES], "%d")),
        ("y.csv", lambda path: np.savetxt(path, ["outcome", *CODES], "%s")),
    ],
)
def test_labels_in_a_file_of_their_own(tmp_path, name, write):
    np.save(tmp_path / "trials.npy", one(signals.epochs()).signal)
    write(tmp_path / name)
    found = one(tmp_path, events_file=tmp_path / name, **DESCRIBED)
    assert found.labels.tolist() == list(map(str, CODES))


def test_words_without_a_header_and_too_few_of_them(tmp_path):
    np.save(tmp_path / "a.npy", one(signals.epochs()).signal)
    np.savetxt(tmp_path / "a_labels.csv", MARKERS, "%s")
    assert one(tmp_path, **DESCRIBED).labels.tolist() == MARKERS
    np.savetxt(tmp_path / "a_labels.csv", CODES[1:], "%d")
    with pytest.raises(InputError, match=r"12 trials, but .* 11 labels"):
        one(tmp_path, **DESCRIBED)


def test_mnes_events_count_from_the_start_of_the_acquisition(tmp_path, expected):
    raw = signals.raw(markers=[])
    mne.io.RawArray(raw.get_data(), raw.info, first_samp=700).save(tmp_path / "a_raw.fif")
    np.save(tmp_path / "eve.npy", np.c_[ONSETS * RATE + 700, 0 * CODES, CODES].astype(int))
    assert_same(one(tmp_path, events_file=tmp_path / "eve.npy", events=BY_VALUE), expected)
