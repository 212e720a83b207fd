"""A pool's mean response is a candidate for the prior, which the labels can overrule."""

import numpy as np
import torch

from ssl_eeg.data.trials import Layout
from ssl_eeg.models.classifier import ClassifierNetwork
from ssl_eeg.models.encoder import build_encoder
from ssl_eeg.models.features import build_features
from ssl_eeg.priors.statistics import estimate_statistics
from ssl_eeg.priors.transfer import fit_projections

LAYOUT = Layout(("a", "b", "c"), tuple(map(tuple, np.eye(3))), 100.0, 0.0, 80)
TARGETS = np.arange(60) % 2


def wave(latency):
    return np.exp(-0.5 * ((LAYOUT.times - latency) / 0.025) ** 2)


def prior_variances(response, difference):
    """(sample,) summing to one, for a pool with this (trial, 1, sample) response."""
    random, encoder = np.random.default_rng(0), build_encoder("patch-conv", {}).eval()
    features = build_features(encoder, np.eye(3), LAYOUT.times)
    pool = [random.normal(size=(80, 3, 80)) + response for _ in range(3)]
    pools = {LAYOUT: estimate_statistics(features, pool, torch.device("cpu"), refit=True)}
    signal = random.normal(size=(60, 3, 80)) + TARGETS[:, None, None] * difference
    classifier = ClassifierNetwork(encoder, features, ["waveform"], None, 2)
    one_hot = np.eye(2)[TARGETS]
    fit_projections(classifier, LAYOUT, pools, signal.astype("f"), 0 * TARGETS, one_hot)
    projection = classifier.projections["waveform"]
    impulses = torch.tensor(projection.feature.basis, dtype=torch.float32)[:, None].expand(
        -1, 3, -1
    )
    variances = projection(impulses).square().sum(dim=1).numpy()
    return variances / variances.sum()


def test_the_pools_time_course_counts_only_where_the_labels_agree_with_it():
    agreeing, disagreeing = (
        prior_variances(3 * wave(0.12), wave(latency))[LAYOUT.times < 0.2].sum()
        for latency in (0.12, 0.45)
    )
    assert disagreeing < 0.25 and agreeing > 2 * disagreeing


def test_a_wave_that_varies_among_the_pools_trials_gains_prior_though_its_mean_is_zero():
    varying = np.resize([-1, 1], 80)[:, None, None] * wave(0.6)
    near = abs(LAYOUT.times - 0.6) < 0.05
    with_it, without = (prior_variances(size * varying, 0)[near].sum() for size in (1, 0))
    assert with_it > 2 * without
