"""A third real, a third by EMD, and a third from a DCGAN that learnt from the real third."""

from collections.abc import Sequence

from ssl_eeg.data.augmentation import dcgan, emd
from ssl_eeg.data.trials import Trials

Options = dcgan.Options


def augment(recordings: Sequence[Trials], seed: int, options: Options) -> list[Trials]:
    return [*recordings, *emd.imitate(recordings, seed), *dcgan.imitate(recordings, seed, options)]
