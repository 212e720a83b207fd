"""A third real, a third by EMD, and a third from a DCGAN that learnt from the real third."""

from collections.abc import Sequence

from ssl_eeg.baselines.augmentations import dcgan, emd
from ssl_eeg.data.recording import Recording

Options = dcgan.Options


def augment(recordings: Sequence[Recording], seed: int, options: Options) -> list[Recording]:
    return [*recordings, *emd.imitate(recordings, seed), *dcgan.imitate(recordings, seed, options)]
