"""People, channels, gaps, units and memory in simulated sleep and clinical corpora."""

import json
import re
import tracemalloc
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from zipfile import ZipFile

import mne
import numpy as np
import pandas as pd
import pytest
from edfio import EdfSignal
from scipy.io import savemat

import ssl_eeg
from ssl_eeg import InputError
from ssl_eeg.data.io import contents
from ssl_eeg.data.io.readers.bids import _landmarks
from ssl_eeg.data.preprocessing.rejection import ProblemCheck
from tests.data import nights, signals
from tests.data.nights import PAGE, RATE, write_night, write_rows
from tests.data.signals import assert_same, one, read
from tests.data.test_sources import found


@pytest.mark.parametrize(
    ("layout", "people"),
    [
        ("cassette/SC4{who}{n}E0-PSG.edf", ("90", "91")),
        ("telemetry/ST7{who}{n}J0-PSG.edf", ("01", "02")),
        ("night{n}/S{who}_{n}.edf", ("01", "02")),
        ("week_{n}/sub-{who}.edf", ("01", "02")),
        ("PN{who}/PN{who}-{n}.edf", ("00", "01")),
        ("chb{who}/chb{who}_0{n}.edf", ("01", "02")),
        ("shhs{n}/shhs{n}-{who}.edf", ("200001", "200002")),
        ("sub-ctl+{who}/ses-a+{n}/eeg/sub-ctl+{who}_ses-a+{n}_eeg.edf", ("01", "02")),
    ],
)
def test_two_nights_of_two_people_at_once_or_by_the_advised_pattern(tmp_path, layout, people):
    names = [layout.format(who=who, n=n) for who in people for n in (1, 2)]
    try:
        sources = found(tmp_path, names)
    except InputError as error:
        sources = found(tmp_path, names, subject_pattern=re.search(r"'(\^.+)'", str(error))[1])
    assert [source.item for source in sources] == [tmp_path / name for name in names]
    assert len({source.dataset for source in sources}) == 1
    a, b, c, d = (source.subject for source in sources)
    assert a == b != c == d and sources[0].session != sources[1].session


def test_patients_and_controls_who_are_numbered_alike(tmp_path):
    for seed, group in enumerate(("controls", "patients")):
        write_night(tmp_path / f"study/{group}/sub-01.edf", seed=seed)
    rows = [("dataset", "subject", "age"), ("controls", 1, 30), ("patients", 1, 40)]
    table = write_rows(tmp_path / "t.csv", rows)
    trial_sets = read(tmp_path / "study", window=PAGE, target="age", target_file=table)
    assert [(*trials.person, trials.labels[0]) for trials in trial_sets] == [
        ("study", "controls/01", "30"),
        ("study", "patients/01", "40"),
    ]


def test_folders_of_one_class_each_are_one_data_set(tmp_path):
    for seed, group in enumerate(("W", "N2")):
        write_night(tmp_path / f"{group}x/sub-{seed}.edf", seed=seed, notes=[(0, 240, group)])
    assert {trials.dataset for trials in read(tmp_path, window=PAGE)} == {"N2x+Wx"}


def described(seed, **columns):
    epochs = signals.epochs(seed).set_annotations(None)
    epochs.metadata = pd.DataFrame(columns, index=range(12))
    return epochs


@pytest.mark.parametrize("column", ["subject", "participant_id", "Patient ID"])
def test_people_in_metadata_keep_all_their_digits(column):
    parts = [described(n, **{column: 1_000_001.0 + n // 2}) for n in range(4)]
    joined = mne.concatenate_epochs(parts)
    arrays = joined.get_data(), joined.events[:, 2], joined.metadata
    for data in (parts, joined, arrays):
        trial_sets = read(data, channels=signals.NAMES, rate=signals.RATE)
        assert {trials.subject for trials in trial_sets} == {"1000001", "1000002"}


def test_anonymous_recordings_and_a_diagnosis_name_nobody(tmp_path):
    paths = [write_night(tmp_path / f"{seed}.edf", seed=seed) for seed in (1, 2)]
    raws = [mne.io.read_raw_edf(path, verbose="error") for path in paths]
    assert [trials.subject for trials in read(raws, "pretrain", window=PAGE)] == ["1", "2"]
    assert len(read(described(0, patient=[0, 1] * 6))) == 1


def test_a_capped_age(tmp_path, caplog):
    paths = [write_night(tmp_path / f"sub-{n}.edf", ["W"], seed=n) for n in range(3)]
    rows = [("participant_id", "age"), ("sub-0", 30), ("sub-1", 41.5)]
    write_rows(tmp_path / "participants.tsv", [*rows, ("sub-2", "89+")], "\t")
    assert [t.labels[0] for t in read(paths, window=PAGE, target="age")] == ["30", "41.5", "89"]
    assert "89+ was read as 89" in caplog.text
    write_rows(tmp_path / "participants.tsv", [*rows, ("sub-2", "elderly")], "\t")
    with pytest.raises(InputError, match=r"participants\.tsv, line 4"):
        read(paths, window=PAGE, target="age")


@pytest.mark.parametrize("form", ["EEG {}-CLE", "{}-LER", "{}A2", "{}/M1", "{}-(A1+A2)/2", "{}:M2"])
def test_a_polysomnograms_eeg_among_its_sensors(tmp_path, form):
    sensors = {"E1-M2": 64, "Chin": 128, "L Leg": 128, "THOR RES": 8, "SaO2": 1, "Rib": 8, "-": 1}
    random = np.random.default_rng(0)
    others = [EdfSignal(random.random(240 * hz), hz, label=name) for name, hz in sensors.items()]
    path = write_night(
        tmp_path / "a.edf", names=[form.format("C3"), form.format("O2")], others=others
    )
    trials = one(path.rename(tmp_path / "a.rec"), "predict", {"drift": None}, window=PAGE)
    assert (trials.layout.channels, trials.reference) == (("C3", "O2"), "ears")
    np.testing.assert_allclose(np.hstack(trials.signal), nights.microvolts(), atol=0.02)


def test_a_pair_that_is_stored_twice(tmp_path):
    signal = nights.microvolts()[[0, 1, 1]]
    path = write_night(tmp_path / "a.edf", names=("F8-T8", "T8-P8", "T8-P8"), signal=signal)
    trials = one(path, "predict", window=PAGE, channels="F8-T8,T8-P8")
    assert (trials.layout.channels, trials.reference) == (("F8-T8", "T8-P8"), "bipolar")


def test_the_old_reference_comes_back_with_an_average_one():
    signal = signals.microvolts(n_channels=65)
    signal[-1] = 0
    raw = signals.raw(names=[f"E{n}" for n in range(1, 66)], signal=signal)
    trials = one(raw, cleaning={"reference": "average"})
    assert trials.layout.channels[-1] == "Cz"
    np.testing.assert_allclose(trials.signal.sum(axis=1), 0, atol=0.01)


def test_landmarks_turn_a_cap_to_face_forwards(tmp_path):
    folder = tmp_path / "sub-1/eeg"
    write_night(folder / "sub-1_task-a_eeg.edf", names=("front", "right"))
    (tmp_path / "dataset_description.json").write_text("{}")
    rows = [("name", "x", "y", "z"), ("front", 90, 0, 0), ("right", 0, -90, 0)]
    write_rows(folder / "sub-1_electrodes.tsv", rows, "\t")
    points = {"NAS": [9, 0, 0], "LPA": [0, 8, 0], "RPA": [0, -8, 0]}
    about = {"EEGCoordinateSystem": "Other", "AnatomicalLandmarkCoordinates": points}
    (folder / "sub-1_coordsystem.json").write_text(json.dumps(about))
    positions = one(tmp_path, "predict", window=PAGE).layout.positions
    np.testing.assert_allclose(positions, [[0, 1, 0], [1, 0, 0]], atol=1e-6)
    assert _landmarks(about | {"AnatomicalLandmarkCoordinateSystem": "ScanRAS"}) is None


def test_breaks_as_numbers_and_gaps_as_the_end_of_the_range(tmp_path):
    signal = nights.microvolts()
    signal[:, 35 * RATE : 35 * RATE + 20] = -500
    path = write_night(tmp_path / "a.edf", signal=signal, notes=[(100, None, "-99")])
    problems = one(path, "predict", window=PAGE).problems.tolist()
    assert problems[:5] == ["", "missing samples (NaN)", "", "spans a break in the recording", ""]


@pytest.mark.parametrize("gap", [0.004, 0.03, -0.004])
def test_small_gaps_between_records_add_up(tmp_path, caplog, gap):
    notes = [(n + 0.5, None, "x" + "#" * 20) for n in range(240)]  # room to write other times
    path = write_night(tmp_path / "a.edf", notes=notes)
    content = re.sub(
        rb"\+(\d+)\x14\x14\0\+\d+\.5\x14x#+\x14",
        lambda tal: (
            b"+%.3f\x14\x14\0+%.3f\x14x\x14" % (at := int(tal[1]) * (1 + gap), at + 0.5)
        ).ljust(len(tal[0]), b"\0"),
        path.read_bytes(),
    )
    path.write_bytes(content.replace(b"EDF+C", b"EDF+D"))
    trials = one(path, tmin=0, tmax=0.25)
    assert trials.onsets.tolist() == [n + 0.5 for n in range(240)] and trials.usable.all()
    assert "add up" in caplog.text


@pytest.mark.parametrize("pages", [1, 6])
def test_the_unit_is_judged_from_the_whole_recording(tmp_path, pages):
    signal = nights.microvolts()
    signal[:, : pages * PAGE * RATE] *= 0.004
    trials = one(write_night(tmp_path / "a.edf", signal=signal), "predict", window=PAGE)
    assert trials.problems.tolist() == ["no signal"] * pages + [""] * (8 - pages)
    assert trials.signal[-1].std() == pytest.approx(17.3, abs=0.5)


def test_files_of_one_data_set_share_their_guessed_unit(tmp_path):
    sizes = (0.2, 0.25, 0.5)  # alone, the first two are taken for mV and the third for µV
    for n, size in enumerate(sizes):
        signal = size * np.random.default_rng(n).normal(size=(10, 2, 100))
        np.savez(tmp_path / f"sub-{n}.npz", X=signal, channels=["Fz", "Cz"], fs=100)
    ssl_eeg.prepare(tmp_path, store := tmp_path / ".store")
    for data in (tmp_path, store):
        microvolts = [trials.signal.std() for trials in read(data, "predict")]
        np.testing.assert_allclose(microvolts, np.multiply(sizes, 1000), rtol=0.05)
        assert ssl_eeg.inspect(data)["units"] == ["mV (inferred)"]


def test_shorted_inputs_spoil_no_later_trial():
    trials = np.random.default_rng(0).normal(0, 15, (100, 3, 100))
    trials[20:80] *= 0.005
    assert ProblemCheck(100)(trials)[0].tolist() == [""] * 20 + ["no signal"] * 60 + [""] * 20


def test_bursts_amid_suppression_and_slow_waves_are_no_spikes():
    random = np.random.default_rng(0)
    windows = random.normal(0, 20, (8, 1, 3000))
    windows[4:] = random.normal(0, 1, (4, 1, 3000))
    windows[5, 0, 1000:1200] += random.normal(0, 100, 200)
    windows[6, 0, 1000:1200] += 400 * np.sin(np.arange(200) * np.pi / 50)
    windows[7, 0, 1000] += 400
    assert ProblemCheck(100)(windows)[0].tolist() == [""] * 7 + ["huge spike"]


@pytest.mark.parametrize("name", ["a.edf", "a-epo.fif"])
def test_a_long_night_is_read_in_little_memory_to_the_same_trials(tmp_path, monkeypatch, name):
    names = ("Fz", "Cz", "Pz", "C3", "C4", "Oz")
    signal = np.random.default_rng(0).normal(0, 20, (6, 1200 * 1000))
    channels = [EdfSignal(row, 1000, label=site) for site, row in zip(names, signal, strict=True)]
    path = nights.write_edf(tmp_path / "a.edf", channels)
    if name != path.name:
        raw = mne.io.read_raw_edf(path, verbose="error")
        mne.make_fixed_length_epochs(raw, PAGE, verbose="error").save(path := tmp_path / name)
    with monkeypatch.context() as patch:
        patch.setattr(contents, "_MAX_DOUBLE", np.inf)
        exact = one(path, "predict", window=PAGE)
    tracemalloc.start()
    trials = one(path, "predict", window=PAGE)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < contents.BYTES_PER_SAMPLE * signal.size
    assert_same(trials, exact, 1e-3)


def test_a_store_keeps_the_targets_column_and_the_reference(tmp_path):
    trials = replace(one(described(0, mood=np.arange(12.0)), target="mood"), reference="Cz")
    ssl_eeg.prepare(trials, tmp_path / "store")
    for store in (tmp_path / "store", Path(__file__).parents[1] / "fixtures/store-v3"):
        stored = one(store)
        assert (stored.target_column, stored.reference) == ("mood", "Cz")
        assert "mood" not in stored.without_labels().metadata


def test_several_recordings_and_several_labels_in_a_matlab_file(tmp_path, caplog):
    x = [signals.epochs(seed).get_data() * 1e6 for seed in (0, 1)]
    options = {"channels": signals.NAMES, "rate": signals.RATE}
    runs = {"EEG_train": {"x": x[0], "y": [1, 2] * 6}, "EEG_test": {"x": x[1], "y": [2, 1] * 6}}
    savemat(tmp_path / "s01.mat", runs)
    first, second = read(tmp_path, **options)
    assert (first.session, second.session, second.labels[0]) == ("EEG_train", "EEG_test", "2")
    np.testing.assert_allclose(second.signal, x[1], atol=1e-4)
    ratings = np.arange(48.0).reshape(12, 4)
    savemat(tmp_path / "s01.mat", {"data": x[0], "labels": ratings, "data_test": x[1][:5]})
    assert not any(one(tmp_path, **options).labels)
    assert "--target label1 to label4" in caplog.text and "Not read: data_test" in caplog.text
    assert one(tmp_path, target="label2", **options).labels[:2].tolist() == ["1", "5"]


def test_a_list_of_trials_must_have_one_length():
    trials, options = list(signals.epochs().get_data()), {"channels": signals.NAMES, "rate": 200}
    assert one((trials, signals.MARKERS), **options).labels.tolist() == signals.MARKERS
    with pytest.raises(InputError, match="differ in length"):
        one(([trials[0][:, :-3], *trials[1:]], signals.MARKERS), **options)


def test_epochs_over_an_hour_need_windows():
    signal, options = np.random.default_rng(0).normal(0, 9, (2, 1, 200_000)), {"channels": "Cz"}
    with pytest.raises(InputError, match=r"last 4,?000 s.*--window"):
        one(signal, rate=50, **options)
    assert len(one(signal, "predict", rate=50, window=50, **options)) == 160


@pytest.mark.parametrize("ending", [".npy", ".npz"])
def test_an_array_whose_header_claims_more_than_it_holds(tmp_path, ending):
    path, header = tmp_path / f"a{ending}", {"descr": "<f8", "fortran_order": False}
    with ExitStack() as stack:
        file = stack.enter_context(path.open("wb"))
        if ending == ".npz":
            file = stack.enter_context(stack.enter_context(ZipFile(file, "w")).open("X.npy", "w"))
        np.lib.format.write_array_header_1_0(file, header | {"shape": (10**6, 32, 1000)})
        file.write(bytes(900))
    with pytest.raises(InputError, match=r"cut short.*256,000,000,000"):
        one(path, rate=100)
