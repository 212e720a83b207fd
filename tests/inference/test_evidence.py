import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import softmax

import ssl_eeg
from ssl_eeg.cli.main import main
from ssl_eeg.inference.evidence import (
    Evidence,
    bits_per_selection,
    class_posterior,
    performance,
    stimulus_posterior,
)
from tests.online.continuous import continuous

FLASHES = ["A+B", "C+D", "A+C", "B+D"]  # the rows and columns of a 2 × 2 speller


@given(st.integers(0, 1000), st.floats(-5, 5))
def test_with_equal_flashes_the_sum_ranks_the_candidates_and_an_offset_never_matters(seed, offset):
    rng = np.random.default_rng(seed)
    scores, shown = rng.normal(size=12), np.tile(np.eye(4, dtype=bool), (3, 1))
    posterior, n_trials = stimulus_posterior(scores + offset, shown)
    assert list(n_trials) == [4, 8, 12]
    np.testing.assert_array_equal(posterior.argsort(), scores.reshape(3, 4).cumsum(0).argsort())
    scores[rng.integers(12, size=3)] = np.nan
    plain, shifted = (stimulus_posterior(scores + shift, shown)[0] for shift in (0, offset))
    np.testing.assert_allclose(plain, shifted, atol=1e-6)


def test_confidence_is_a_little_low_for_calibrated_scores_and_a_random_order():
    rng, confidences, hits = np.random.default_rng(0), [], []
    for _ in range(400):
        shown = np.eye(5, dtype=bool)[rng.integers(5, size=20)]
        posterior = stimulus_posterior(rng.normal(size=20) + shown[:, 0] - 0.5, shown)[0][-1]
        confidences.append(posterior.max())
        hits.append(posterior.argmax() == 0)
    assert 0 < np.mean(hits) - np.mean(confidences) < 0.15  # it allows for worse scores


def test_flashes_whose_scores_are_large_but_mean_nothing_rarely_give_confidence():
    rng, shown = np.random.default_rng(0), np.tile(np.eye(6, dtype=bool), (10, 1))
    runs = [stimulus_posterior(3 * rng.normal(size=60), shown)[0] for _ in range(100)]
    assert np.mean([posterior.max() >= 0.95 for posterior in runs]) < 0.1
    clear = stimulus_posterior(3 * rng.normal(size=60) + 9 * shown[:, 2], shown)[0]
    assert clear[2, 2] > 0.95


def test_a_menu_stays_honest_when_the_model_is_too_sure_and_leans_to_a_class():
    rng, hits = np.random.default_rng(0), []
    for _ in range(300):
        logits = 2 * (rng.normal(size=(10, 4)) + rng.normal(0, 0.4, 4) + [1, 0, 0, 0])
        evidence = Evidence("abcd", *class_posterior(softmax(logits, axis=1)), "a")
        if evidence.posterior[stop := evidence.stop(0.95)].max() >= 0.95:
            hits.append(evidence.leader(stop) == "a")
    assert len(hits) > 60 and np.mean(hits) > 0.92


@pytest.mark.parametrize(
    ("accuracy", "n", "bits"), [(1, 8, 3), (0.9, 2, 0.531), (0.8, 4, 0.961), (0.1, 4, 0)]
)
def test_bits_per_selection(accuracy, n, bits):
    assert bits_per_selection(accuracy, n) == pytest.approx(bits, abs=1e-3)


def test_performance_with_fixed_repetitions_and_early_stopping():
    quick = Evidence("ab", np.array([[0.99, 0.01], [0.99, 0.01]]), np.array([2, 4]), "a")
    slow = Evidence("ab", np.array([[0.5, 0.5], [0.02, 0.98]]), np.array([2, 4]), "b")
    unknown = Evidence("ab", np.array([[0.9, 0.1]]), np.array([2]), None)
    table = performance([quick, slow, unknown], 0.95, 0.5, 1.0)
    assert table.values.tolist() == [
        ["fixed", 1, 2, 0.5, 2, 0],
        ["fixed", 2, 2, 1, 3, 20],
        ["confidence", 1.5, 2, 1, 2.5, 24],
    ]


@pytest.fixture(scope="module")
def speller(cohort):
    """The new person's trials, in which a simulated error stands for a flash of the target."""
    epochs, rows, order = cohort["06"], [], []
    errors = epochs.events[:, 2] == epochs.event_id["error"]
    spare = {True: list(np.flatnonzero(errors)), False: list(np.flatnonzero(~errors))}
    for number, letter in enumerate("DAC"):
        for flash in FLASHES * 3:
            order.append(spare[letter in flash].pop())
            rows.append({"letter": number, "flash": flash, "wanted": letter})
    events = np.column_stack([np.arange(36), np.zeros(36, int), epochs.events[order, 2]])
    return mne.EpochsArray(
        epochs.get_data()[order],
        epochs.info,
        events,
        epochs.tmin,
        epochs.event_id,
        metadata=pd.DataFrame(rows),
        verbose=False,
    )


@pytest.mark.parametrize("attended", ["wanted", None])
def test_a_speller_from_metadata(model, speller, attended):
    result = ssl_eeg.select(
        model, speller, candidate="flash", selection="letter", attended=attended
    )
    assert list(result.selections.selected) == list(result.selections.attended) == list("DAC")
    assert list(result.repetitions.stopping) == ["fixed"] * 3 + ["confidence"]
    assert result.repetitions.accuracy[2] == 1


def test_the_command_reads_an_events_table_and_writes_both_tables(model, speller, tmp_path, capsys):
    raw = continuous(speller)
    raw.save(tmp_path / "run_raw.fif", verbose=False)
    table = speller.metadata.assign(onset=raw.annotations.onset, trial_type="flash")
    table.to_csv(tmp_path / "flashes.csv", index=False)
    flags = "--candidate flash --selection letter --attended wanted --trial-seconds 0.25 --pause 2"
    files = [tmp_path / "run_raw.fif", "--events-file", tmp_path / "flashes.csv"]
    assert main(["select", model, *files, *flags.split(), "--out", tmp_path / "out"]) == 0
    assert list(pd.read_csv(tmp_path / "out/selections.csv").selected) == list("DAC")
    last = pd.read_csv(tmp_path / "out/repetitions.csv").iloc[2]
    assert (last.seconds, last.bits_per_minute) == (5, 24)
    assert "bits_per_minute" in capsys.readouterr().out


def test_markers_as_candidates_under_a_model_with_markers_of_its_own(
    encoder, cohort, speller, tmp_path
):
    model = ssl_eeg.finetune(encoder, cohort["05"], tmp_path, events="yes=error,no=correct")
    raw, is_target = continuous(speller), speller.events[:, 2] == speller.event_id["error"]
    digits = np.where(is_target, 7, 1 + np.arange(len(speller)) % 3)
    raw.set_annotations(mne.Annotations(raw.annotations.onset, 0, [f"S  {d}" for d in digits]))
    (row,) = ssl_eeg.select(model, raw, candidate="marker", attended=7).selections.itertuples()
    assert row.selected == row.attended == "S  7"


def test_the_classes_are_the_candidates_by_default(model, cohort):
    epochs = cohort["06"].copy()
    epochs.metadata = pd.DataFrame({"block": epochs.events[:, 2]})
    table = ssl_eeg.select(model, epochs, selection="block", confidence=0.99).selections
    assert list(table.selected) == list(table.attended) and len(table) == 2
    assert (table.confidence >= 0.99).all() and (table.trials < 25).all()


def test_trials_that_the_model_was_fitted_on_are_left_out(model, speller, tmp_path):
    fitted, columns = ssl_eeg.finetune(model, speller[:12], tmp_path), ("flash", "letter")
    options = dict(zip(("candidate", "selection"), columns, strict=True))
    assert list(ssl_eeg.select(fitted, speller, **options).selections.attended) == list("AC")
    with pytest.raises(ssl_eeg.InputError, match="trained on every trial"):
        ssl_eeg.select(fitted, speller[:12], **options)


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({}, "Give --selection"),
        ({"candidate": "flush"}, "Did you mean 'flash'"),
        ({"candidate": "marker"}, "holds the classes"),
        ({"candidate": "flash", "attended": "wanted"}, "Give --selection"),
        ({"candidate": "flash", "attended": "Z"}, "Check --attended"),
        ({"candidate": "wanted", "selection": "letter"}, "fewer than two"),
        ({"confidence": 95}, "between 0 and 1"),
        ({"trial_seconds": 0}, "above 0"),
    ],
)
def test_mistakes(model, speller, options, advice):
    with pytest.raises(ssl_eeg.InputError, match=advice):
        ssl_eeg.select(model, speller, **options)


def test_trials_that_only_pretraining_has_seen_are_kept(encoder, cohort, tmp_path):
    model = ssl_eeg.finetune(encoder, cohort["05"][:20], tmp_path)
    (row,) = ssl_eeg.select(model, cohort["01"]["error"]).selections.itertuples()
    assert row.attended == "error" and row.trials > 0


def test_training_trials_in_another_form_are_warned_of(model, cohort, caplog):
    ssl_eeg.select(model, cohort["01"]["error"].set_eeg_reference(verbose=False))
    assert "in another form" in caplog.text
