"""Linear discriminant analysis on what Ana-E reads: its channels, each scaled to [0, 1]."""

import numpy as np
import torch

from ssl_eeg.methods.arrays import ArrayOptions, TrialArray
from ssl_eeg.methods.discriminant import DiscriminantMethod
from ssl_eeg.models.encoders.ana_e import min_max
from ssl_eeg.pretraining.objectives.ana_e import frontocentral


class RawLda(DiscriminantMethod):
    class Options(ArrayOptions):
        align: bool = False

    def features(self, trials: TrialArray) -> np.ndarray:
        names = self.layout.channels if self.options.channels else frontocentral(self.layout)
        rows = [self.layout.channels.index(name) for name in names]
        return min_max(torch.from_numpy(trials.signal[:, rows])).numpy()
