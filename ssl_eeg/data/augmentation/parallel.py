"""A third real, a third by EMD, and a third from a DCGAN that learnt from the real third."""

from collections.abc import Sequence

from ssl_eeg.data.augmentation import dcgan, emd
from ssl_eeg.data.trials import Trials

Options = dcgan.Options


def augment(trial_sets: Sequence[Trials], seed: int, options: Options) -> list[Trials]:
    return [
        *trial_sets,
        *emd.generate(trial_sets, seed),
        *dcgan.generate(trial_sets, seed, options),
    ]
