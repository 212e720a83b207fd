import numpy as np
import torch
from scipy.signal import butter, sosfiltfilt

from ssl_eeg.models.features import Spectrum, Waveform
from ssl_eeg.models.features.power import WhitenedSpectrum

POSITIONS, TIMES = np.eye(3), np.arange(200) / 100


def noise(n_trials=200):
    return np.random.default_rng(0).normal(size=(n_trials, 3, 200)).astype(np.float32)


def test_a_rhythm_that_channels_share_is_whitened_away_at_its_own_frequency():
    alpha = sosfiltfilt(butter(4, (9, 11), "band", fs=100, output="sos"), noise()[::-1, :1])
    signal = torch.tensor(noise() + 4 * alpha, dtype=torch.float32)
    spectrum = Spectrum(POSITIONS, TIMES)

    def correlation(hertz):
        cosines = spectrum.whitened(signal)[:, 0, :, list(spectrum.hertz).index(hertz)]
        return float(torch.corrcoef(cosines.T)[0, 1])

    before = correlation(10)
    spectrum.fit(signal)
    assert before > 0.9 and correlation(10) < before - 0.1
    assert abs(correlation(30)) < 0.15


def test_an_artefact_counts_for_no_more_than_a_typical_channel():
    signal, waveform = torch.tensor(noise()), Waveform(POSITIONS, TIMES)
    waveform.fit(signal)
    typical = waveform(signal).norm(dim=-1).median()
    signal[0, 1, 50:70] += 1000
    assert waveform(signal)[0].norm(dim=-1).max() < 1.2 * typical


def test_leading_axes_are_fitted_apart():
    signal = torch.tensor(noise(40)).view(2, 20, 3, 200) * torch.tensor([[1.0], [2], [5]])
    together, alone = Waveform(POSITIONS, TIMES), Waveform(POSITIONS, TIMES)
    together.fit(signal)
    alone.fit(signal[1])
    torch.testing.assert_close(together(signal)[1], alone(signal[1]), atol=1e-4, rtol=0)


def test_a_trial_is_whitened_by_the_inverse_root_of_its_own_covariance():
    signal = torch.tensor(noise(5) + 6 * noise(10)[5:, :1] * [[1], [-1], [0.5]]).float()
    fast = signal[..., 1:] - 0.9 * signal[..., :-1]
    variances, vectors = torch.linalg.eigh(fast @ fast.mT)
    variances = (variances / variances.mean(dim=1, keepdim=True) + 0.1) / 1.1
    expected = Spectrum(POSITIONS, TIMES).coefficients(
        vectors * variances[:, None].rsqrt() @ vectors.mT @ signal
    )
    found = WhitenedSpectrum(POSITIONS, TIMES).coefficients(signal)
    np.testing.assert_allclose(found, expected, atol=0.02 * float(expected.abs().max()))
