"""A quarter real, a quarter by EMD, and half from a DCGAN that learnt from both."""

from collections.abc import Sequence

from ssl_eeg.data.augmentation import dcgan, emd
from ssl_eeg.data.trials import Trials

Options = dcgan.Options


def augment(trial_sets: Sequence[Trials], seed: int, options: Options) -> list[Trials]:
    doubled = [*trial_sets, *emd.generate(trial_sets, seed)]
    return dcgan.augment(doubled, seed, options)
