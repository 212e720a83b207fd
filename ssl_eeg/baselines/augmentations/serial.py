"""A quarter real, a quarter by EMD, and half from a DCGAN that learnt from both."""

from collections.abc import Sequence

from ssl_eeg.baselines.augmentations import dcgan, emd
from ssl_eeg.data.recording import Recording

Options = dcgan.Options


def augment(recordings: Sequence[Recording], seed: int, options: Options) -> list[Recording]:
    doubled = [*recordings, *emd.imitate(recordings, seed)]
    return dcgan.augment(doubled, seed, options)
