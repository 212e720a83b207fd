"""Data augmentation by EMD, by a DCGAN, and by the two together.

Each method takes labelled training trials, and returns them followed by the synthetic ones.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from ssl_eeg.data.augmentation import dcgan, emd
from ssl_eeg.data.trials import Trials
from ssl_eeg.errors import unknown_name
from ssl_eeg.settings.section import Section


class Augmentation(NamedTuple):
    augment: Callable[[Sequence[Trials], int, Any], list[Trials]]  # (trial_sets, seed, options)
    Options: type[Section]


def _parallel(trial_sets: Sequence[Trials], seed: int, options: dcgan.DcganOptions) -> list[Trials]:
    """A third real, a third by EMD, and a third from a DCGAN trained on the real third."""
    return [*emd.augment(trial_sets, seed), *dcgan.generate(trial_sets, seed, options)]


def _serial(trial_sets: Sequence[Trials], seed: int, options: dcgan.DcganOptions) -> list[Trials]:
    """A quarter real, a quarter by EMD, and half from a DCGAN trained on both."""
    return dcgan.augment(emd.augment(trial_sets, seed), seed, options)


AUGMENTATIONS = {
    "dcgan": Augmentation(dcgan.augment, dcgan.DcganOptions),
    "emd": Augmentation(emd.augment, emd.EmdOptions),
    "parallel": Augmentation(_parallel, dcgan.DcganOptions),
    "serial": Augmentation(_serial, dcgan.DcganOptions),
}


def load_augmentation(name: str) -> Augmentation:
    if name not in AUGMENTATIONS:
        raise unknown_name("augmentation", name, AUGMENTATIONS)
    return AUGMENTATIONS[name]


def augment(trial_sets: Sequence[Trials], name: str, seed: int) -> list[Trials]:
    """The training trials as given, then synthetic ones generated from them alone."""
    method = load_augmentation(name)
    return method.augment(trial_sets, seed, method.Options())
