"""Data augmentation. Each method is a module with `Options` and `augment`.

`augment(trial_sets, seed, options)` takes labelled training trials, and returns them followed by
the synthetic ones.
"""

from collections.abc import Sequence
from importlib import import_module
from types import ModuleType

from ssl_eeg.data.trials import Trials
from ssl_eeg.errors import unknown_name

AUGMENTATIONS = ("dcgan", "emd", "parallel", "serial")


def load_augmentation(name: str) -> ModuleType:
    if name not in AUGMENTATIONS:
        raise unknown_name("augmentation", name, AUGMENTATIONS)
    return import_module(f"{__name__}.{name}")


def augment(trial_sets: Sequence[Trials], name: str, seed: int) -> list[Trials]:
    """The training trials as given, then synthetic ones learnt from them alone."""
    module = load_augmentation(name)
    return module.augment(trial_sets, seed, module.Options())
