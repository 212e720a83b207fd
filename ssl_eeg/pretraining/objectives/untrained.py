"""The control: the default encoder with random weights, and nothing fitted to the pool."""

from ssl_eeg.models.encoders.patch_conv import PatchConv
from ssl_eeg.pretraining.objective import Objective


class Untrained(Objective):
    Encoder = PatchConv
    learns = False
