"""Scores that something other than the labels could explain."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import butter, sosfiltfilt

import ssl_eeg
from ssl_eeg.checkpoints.folder import read_checkpoint
from ssl_eeg.data.loading import load
from ssl_eeg.evaluation.confounds import (
    ORDER,
    design_confounds,
    p_beyond_order,
    recording_confounds,
)
from ssl_eeg.evaluation.estimate import estimate_held_out
from ssl_eeg.evaluation.sample import Sample
from ssl_eeg.evaluation.scoring import measure
from ssl_eeg.evaluation.seen import SEEN
from ssl_eeg.finetuning.run import finetune_model
from ssl_eeg.settings.data import CleaningSettings, DataSettings
from ssl_eeg.settings.recipe import load_recipe
from ssl_eeg.tasks import Task
from tests.data.test_shared_signal import noise, trials_of, windows
from tests.methods import planted

BASE = "builtin:base"


def in_orders(orders):
    people = planted.cohort(len(orders), 24, strength=0)
    labels = (np.repeat(list(order), 24 // len(order)) for order in orders)
    return [replace(trials, labels=own) for trials, own in zip(people, labels, strict=True)]


@pytest.mark.parametrize("order", ["ab", "abc", "abcd", "abba"])
def test_one_order_for_all_is_a_confound_and_a_balanced_one_is_not(order):
    assert design_confounds(Sample.of(in_orders([order] * 8), Task())) == [ORDER]
    swapped = order.translate(str.maketrans("abc", "bca" if "c" in order else "bac"))
    assert not design_confounds(Sample.of(in_orders([order, swapped] * 4), Task()))


@pytest.mark.parametrize("regression", [False, True])
def test_a_score_must_outlast_the_removal_of_drift(regression):
    random, drift = np.random.default_rng(0), np.tile(np.linspace(-2, 2, 24), 12)
    people = in_orders(["abab"] * 12)
    if regression:
        values = (drift + 1.5 * random.normal(size=288)).reshape(12, 24).astype(str)
        people = [replace(t, labels=own) for t, own in zip(people, values, strict=True)]
    sample = Sample.of(people, Task(regression))
    effect = sample.targets if regression else 2.0 * sample.kinds
    for signal, is_real in ((3 * drift, False), (drift + effect, True)):
        scores = (signal + random.normal(size=288))[:, None] * ([1] if regression else [-1, 1])
        score = measure(sample, scores, n_permutations=199)
        assert score.significant
        assert (p_beyond_order(sample, scores, None, score, shared=True) < 0.05) == is_real


def fewer_channels(trials):
    layout = trials.layout
    layout = replace(layout, channels=layout.channels[:2], positions=layout.positions[:2])
    return replace(trials, signal=trials.signal[:, :2], layout=layout)


CHANGES = {
    "channels": fewer_channels,
    "sampling rate": lambda t: replace(t, layout=replace(t.layout, rate=100.0)),
    "amplitude": lambda t: replace(t, signal=10 * t.signal),
    "low-pass": lambda t: replace(t, signal=sosfiltfilt(butter(4, 0.7, output="sos"), t.signal)),
    "reference": lambda t: replace(t, signal=t.signal - t.signal.mean(axis=1, keepdims=True)),
}


@pytest.mark.parametrize("regression", [False, True])
@pytest.mark.parametrize("trait", CHANGES)
def test_a_way_of_recording_is_named_only_if_it_goes_with_the_label(trait, regression):
    people, task = in_orders(["0", "1"] * 6), Task(regression, per_subject=True)
    tied = [CHANGES[trait](t) if number % 2 else t for number, t in enumerate(people)]
    (warning,) = recording_confounds(Sample.of(tied, task))
    mixed = [CHANGES[trait](t) if number < 6 else t for number, t in enumerate(people)]
    assert trait in warning and not recording_confounds(Sample.of(mixed, task))


@pytest.mark.usefixtures("no_pictures")
def test_the_estimate_and_the_benchmark_warn_of_the_order(tmp_path):
    gains = np.exp(np.linspace(-1, 1, 24)[:, None, None] * np.array([1, -1, 1])[:, None])
    people = [replace(t, signal=(t.signal * gains).astype("f4")) for t in in_orders(["ab"] * 12)]
    assert estimate_held_out(read_checkpoint(BASE), people, load_recipe()).warnings == (ORDER,)
    result = ssl_eeg.benchmark(people, tmp_path, methods=["majority"], folds=2)
    assert ORDER in result.verdicts[0] and ORDER in result.report.read_text("utf-8")


def test_copied_or_overlapping_noise_is_no_discovery():
    random, layout = np.random.default_rng(0), planted.cohort(1, 1, channels=tuple(planted.SITES))
    rows = random.permutation(np.r_[np.arange(100), np.arange(70) % 15])
    copied = trials_of(noise(100, 4, 70)[rows], np.where(rows < 15, "a", "b"))
    for trials in (copied, windows().take(random.permutation(116))):
        cap = {key: getattr(layout[0].layout, key)[:4] for key in ("channels", "positions")}
        trials = replace(trials, layout=replace(trials.layout, **cap))
        assert estimate_held_out(read_checkpoint(BASE), [trials], load_recipe()).p_value > 0.05


@pytest.mark.usefixtures("no_pictures")
def test_training_trials_in_another_form_are_no_fair_test(model, cohort, tmp_path):
    anew = cohort["01"][:24].set_eeg_reference(verbose=False)
    found = ssl_eeg.evaluate(model, anew, tmp_path / "report", folds=2)
    assert not found.above_chance and found.verdict.startswith("This is not a fair test")
    assert SEEN in ssl_eeg.finetune(model, anew, tmp_path / "m").joinpath("config.json").read_text()


def test_a_filter_that_spares_some_fingerprints_hides_nothing(cohort):
    (trials,) = load(cohort["06"], DataSettings(), CleaningSettings(), purpose="train")
    scattered, base = np.random.default_rng(0).random(90) < 0.5, read_checkpoint(BASE)
    filtered = replace(trials, fingerprints=trials.fingerprints + scattered.astype(np.uint64))
    assert finetune_model(base, [trials], load_recipe()).knows_in_another_form([filtered])
    for part, count in ((scattered, None), (slice(40), None), (slice(None), 20)):
        model = finetune_model(base, [trials.take(part)], load_recipe(finetune={"trials": count}))
        assert not model.knows_in_another_form([trials])
