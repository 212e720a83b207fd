"""Augmentation by name, for training outside the benchmark."""

from collections.abc import Sequence
from importlib import import_module

from ssl_eeg.baselines import augmentations
from ssl_eeg.baselines.registry import augmentation_names
from ssl_eeg.data.recording import Recording
from ssl_eeg.errors import unknown_name


def augment(recordings: Sequence[Recording], kind: str, seed: int) -> list[Recording]:
    """The training `recordings` as given, then artificial ones learnt from them alone."""
    if kind not in augmentation_names():
        raise unknown_name("augmentation", kind, augmentation_names())
    module = import_module(f"{augmentations.__name__}.{kind.replace('-', '_')}")
    return module.augment(recordings, seed, module.Options())
