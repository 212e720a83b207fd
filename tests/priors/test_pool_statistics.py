import numpy as np
import torch

from ssl_eeg.data.loading import load
from ssl_eeg.models.encoder import build_encoder
from ssl_eeg.models.features import build_features
from ssl_eeg.priors.statistics import estimate_statistics, pool_statistics
from ssl_eeg.settings.data import CleaningSettings, DataSettings

TIMES = np.arange(200) / 100 - 0.5
FEATURES = build_features(build_encoder("patch-conv", {}), np.eye(3), TIMES)


def response_to(planted):
    random = np.random.default_rng(0)
    subjects = [random.normal(size=(100, 3, 200)) + planted(random) for _ in range(4)]
    return estimate_statistics(FEATURES, subjects, torch.device("cpu")).response


def test_it_finds_where_and_when_a_planted_response_is():
    wave = np.exp(-0.5 * ((TIMES - 0.6) / 0.05) ** 2)
    response = response_to(lambda _: np.outer([0, 1, 0], wave))
    assert abs(TIMES[response.envelope.argmax()] - 0.65) < 0.05
    assert response.topography[1, 1] > 0.9 * np.trace(response.topography)
    assert response.locking > 0.6


def test_it_finds_a_flicker_whose_phase_is_random():
    response = response_to(
        lambda random: 0.3 * np.sin(2 * np.pi * 17 * TIMES + random.uniform(0, 7, (100, 1, 1)))
    )
    assert FEATURES["spectrum"].hertz[response.peaks.argmax()] == 17


def test_it_finds_nothing_in_noise():
    response = response_to(lambda _: 0)
    assert response.locking < 0.15
    assert response.peaks.max() < 0.05


def test_a_dropped_channel_does_not_split_the_pool_but_another_cap_does(cohort):
    subjects = [cohort["01"], cohort["02"], cohort["03"].copy().drop_channels("Cz")]
    subjects.append(cohort["04"].copy().pick(["Fz", "Cz"]))
    pool = load(subjects, DataSettings(), CleaningSettings(), purpose="pretrain")
    found = pool_statistics(build_encoder("patch-conv", {}), pool)
    assert [len(layout.channels) for layout in found] == [24, 2]
