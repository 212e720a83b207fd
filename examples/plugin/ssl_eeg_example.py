"""One plug-in of each kind, as small as it can be. `pyproject.toml` gives them their names."""

import mne
import numpy as np
import torch
from sklearn.linear_model import LogisticRegression
from torch import nn
from torch.nn.functional import mse_loss, pad

import ssl_eeg

PATCH = 10  # samples in a token


def moments(signal, positions):
    """(batch, 4, sample): the mean over the scalp, and its slope along x, y and z."""
    weights = torch.cat([torch.ones_like(positions[:, :1]), positions], dim=1)
    return weights.T @ signal / len(positions)


class ScalpMoments(ssl_eeg.Encoder):
    """Takes any cap, because it knows a channel by its position alone."""

    class Options(ssl_eeg.Options):
        width: int = 8

    def __init__(self, options):
        super().__init__(options)
        self.width = options.width
        self.embed = nn.Conv1d(4, options.width, PATCH, stride=PATCH)

    def forward(self, signal, positions, times):
        whole_patches = pad(moments(signal, positions), (0, -len(times) % PATCH))
        return self.embed(whole_patches).transpose(1, 2)


class NextToken(ssl_eeg.Objective):
    """From each token, predict the moments at the start of the next."""

    Encoder = ScalpMoments

    def __init__(self, encoder):
        super().__init__(encoder)
        self.head = nn.Linear(encoder.width, 4)

    def forward(self, signal, positions, times):
        predicted = self.head(self.encoder(signal, positions, times))[:, :-1]
        return mse_loss(predicted, moments(signal, positions)[..., PATCH::PATCH].transpose(1, 2))


class MeanWaveform(ssl_eeg.Method):
    """Logistic regression on the mean over channels."""

    class Options(ssl_eeg.Options):
        c: float = 0.01  # the inverse of the regularisation's strength

    def fit(self, trial_sets):
        super().fit(trial_sets)
        self.model_ = LogisticRegression(C=self.options.c, class_weight="balanced")
        self.model_.fit(self.features(trial_sets), self.targets(trial_sets))
        return self

    def predict_proba(self, trial_sets):
        return self.model_.predict_proba(self.features(trial_sets))

    def features(self, trial_sets):
        return np.concatenate([trials.signal.mean(axis=1) for trials in trial_sets])


class MidlineReader(ssl_eeg.Reader):
    """A made-up format: rows of float32 at 250 Hz, with Fz, Cz and Pz in µV and a marker code."""

    endings = (".midline",)

    def read(self, path):
        rows = np.fromfile(path, "<f4").reshape(-1, 4) * [1e-6, 1e-6, 1e-6, 1]
        info = mne.create_info(["Fz", "Cz", "Pz", "marker"], 250, ["eeg", "eeg", "eeg", "stim"])
        return mne.io.RawArray(rows.T, info, verbose=False)
