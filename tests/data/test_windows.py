import json
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ssl_eeg
from ssl_eeg.data.splitting import Origins
from ssl_eeg.errors import InputError
from tests.data import signals
from tests.data.signals import RATE, assert_same, one

FIXTURE = Path(__file__).parents[1] / "fixtures" / "store-v2"
BLOCKS = [(1, 6, "rest"), (7, 5, "task"), (14, 3, "rest"), (17, 3, "rest")]
# Of 2 s windows every second.
LABELS = ["", *["rest"] * 5, "", *["task"] * 4, "", "", "", *["rest"] * 5, ""]


def blocks(notes=BLOCKS, **keywords):
    raw = signals.raw(**keywords)
    return raw.set_annotations(mne.Annotations(*zip(*notes, strict=True)) if notes else None)


def test_windows_hold_the_recordings_samples_and_the_label_of_their_block():
    found = one(blocks(), cleaning={"drift": None}, window=2, step=1)
    assert found.labels.tolist() == LABELS
    assert found.onsets.tolist() == list(range(20))
    assert (found.layout.tmin, found.layout.n_samples) == (0, 400)
    np.testing.assert_allclose(found.signal[7], signals.microvolts()[:, 1400:1800], atol=1e-3)
    sizes = np.unique(found.groups, return_counts=True)[1]
    assert sorted(sizes) == [*[1] * 6, 4, 5, 5]


def test_events_choose_the_blocks_and_only_predict_keeps_the_rest():
    options = {"window": 2, "step": 1, "events": "work=task"}
    assert one(blocks(), **options).onsets.tolist() == [7, 8, 9, 10]
    assert len(one(blocks(), "predict", **options)) == 20


def test_a_step_between_samples_does_not_drift():
    onsets = one(blocks([]), "predict", window=1, step=0.3333).onsets
    assert np.abs(onsets - 0.3333 * np.arange(len(onsets))).max() <= 0.5 / RATE + 1e-9


def test_bad_spans_and_clashing_annotations(caplog):
    notes = [*BLOCKS, (8, 3, "rest"), (3.5, 0.1, "BAD_cough")]
    found = one(blocks(notes), window=2, step=1)
    assert found.labels[7:11].tolist() == ["task", "", "", "task"]
    assert "two annotations at once are unlabelled: rest, task" in caplog.text
    assert np.flatnonzero(~found.usable).tolist() == [2, 3]


def test_an_events_table_gives_blocks_and_their_targets(tmp_path):
    blocks([]).save(file := tmp_path / "sub-01_raw.fif")
    rows = "onset;duration;trial_type;Rating\n0;4;a;1,5\n4;4;a;7\n10;2,5;b;n/a\n"
    (tmp_path / "sub-01_events.csv").write_text(rows)
    assert one(file, window=2).labels[:7].tolist() == ["a", "a", "a", "a", "", "b", ""]
    rated = one(file, window=2, target="rating")
    assert rated.labels[:6].tolist() == ["1.5", "1.5", "7", "7", "", ""]
    assert len(set(rated.groups[:4])) == 2


def test_a_column_of_states_labels_the_windows(tmp_path):
    table = pd.DataFrame(signals.microvolts().T, columns=signals.NAMES)
    table["label"] = np.repeat(["open", "closed", "open"], 1400)
    table.to_csv(file := tmp_path / "eyes.csv", index=False)
    found = one(file, rate=RATE, window=3)
    assert found.labels.tolist() == ["open", "open", "", "closed", "", "open", "open"]


def test_epochs_are_cut_too_and_each_is_a_block():
    whole, halves = one(signals.epochs()), one(signals.epochs(), window=0.5)
    np.testing.assert_array_equal(halves.signal[3], whole.signal[1, :, 100:200])
    assert halves.labels.tolist() == np.repeat(whole.labels, 2).tolist()
    assert halves.groups.tolist() == np.repeat(np.arange(12), 2).tolist()


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (blocks, {"step": 1}, "Give their length with --window"),
        (blocks, {"window": 30}, "shorter than the --window of 30 s"),
        (blocks, {"window": 2, "tmin": 5}, "takes the place of --tmin"),
        (blocks, {"window": 2, "tmin": 0, "tmax": 1}, "Give a window of that length"),
        (blocks, {"window": 2, "step": 1e-4}, "--step at least 0.005 s"),
        (blocks, {"window": 6, "step": 1, "events": "rest,task"}, "annotation of class task"),
        (signals.raw, {"window": 2}, "They need a duration"),
        (signals.epochs, {"window": 2}, "less than the --window"),
    ],
)
def test_mistakes_are_named(source, options, message):
    with pytest.raises(InputError, match=message):
        one(source(), **options)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(20, 600), st.integers(20, 600), st.sets(st.integers(0, 5), max_size=3))
def test_near_finds_exactly_the_shared_samples_and_blocks(length, step, picked):
    trials = one(blocks(names=["Cz"]), "predict", window=length / RATE, step=step / RATE)
    starts, rows = np.round(trials.onsets * RATE), np.array(sorted(picked), int)
    near = np.abs(starts[:, None] - starts[rows]) < length
    expected = (near | (trials.groups[:, None] == trials.groups[rows])).any(axis=1)
    np.testing.assert_array_equal(Origins.of([trials]).near(rows), expected)


def test_onsets_and_groups_survive_cleaning_take_and_the_store(tmp_path):
    recipe = tmp_path / "recipe.yaml"
    recipe.write_text(json.dumps({"cleaning": {"resample": 64, "bandpass": [1, 20]}}))
    ssl_eeg.prepare(blocks(), tmp_path / "store", config=recipe, window=2, step=1)
    stored = one(tmp_path / "store")
    assert isinstance(stored.signal, np.memmap)
    expected = one(blocks(), window=2, step=1)
    for name in ("labels", "onsets", "groups"):
        assert (
            getattr(stored.take(np.s_[3:]), name).tolist() == getattr(expected, name)[3:].tolist()
        )
    with pytest.raises(InputError, match="but --window is 1 s"):
        one(tmp_path / "store", window=1)


def test_version_two_of_the_store_stays_readable():
    found, expected = one(FIXTURE), one(blocks(names=["Cz"], rate=20.0), window=2, step=1)
    assert_same(found, expected, 1e-3)
    assert found.onsets.tolist() == list(range(20))
    assert found.groups.tolist() == expected.groups.tolist()
