"""New trials by swapping intrinsic mode functions between trials of one class and person."""

import logging
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ssl_eeg.data.augmentation.synthesis import labelled_trials, map_classes
from ssl_eeg.data.trials import Trials
from ssl_eeg.errors import InputError
from ssl_eeg.settings.section import Section

MAX_MODES = 12
MANY_WAVEFORMS = 20_000  # about a minute of sifting

logger = logging.getLogger(__name__)


class EmdOptions(Section):
    pass


def augment(
    trial_sets: Sequence[Trials], seed: int, options: EmdOptions | None = None
) -> list[Trials]:
    return [*trial_sets, *generate(trial_sets, seed)]


def generate(trial_sets: Sequence[Trials], seed: int) -> list[Trials]:
    """Each trial, with one of its modes replaced by the same mode of another of its class."""
    real, rng = labelled_trials(trial_sets), np.random.default_rng(seed)
    waveforms = sum(len(trials) * len(trials.layout.channels) for trials in real)
    if waveforms > MANY_WAVEFORMS:
        logger.info(
            "EMD sifts %d waveforms one by one, which takes minutes. Fewer --channels shorten it.",
            waveforms,
        )
    return map_classes(real, lambda trials: trials.person, lambda signal: _swap(signal, rng))


def decompose(trial: np.ndarray) -> np.ndarray:
    """(channel, sample) to (mode, channel, sample), fastest first, without the residue.

    A channel with fewer than MAX_MODES modes has zeros for the rest.
    """
    modes = np.zeros((MAX_MODES, *trial.shape), np.float32)
    for channel, waveform in enumerate(trial.astype(np.float32)):
        found = _sift(waveform.tobytes())
        modes[: len(found), channel] = found
    return modes


def _swap(signal: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    modes = np.stack([decompose(trial) for trial in signal])
    swapped = signal.copy()
    present = np.abs(modes).max(axis=(2, 3)) > 0
    for trial in range(len(signal)):
        others = np.delete(np.arange(len(signal)), trial)
        shared = np.argwhere(present[others] & present[trial])
        if len(shared):  # else the trial is alone in its class, or flat, and is repeated
            other, order = rng.choice(shared)
            # One donor and order for all channels, which keeps the scalp pattern of the mode.
            swapped[trial] += modes[others[other], order] - modes[trial, order]
    return swapped


@lru_cache(maxsize=50_000)  # folds share most of their training trials
def _sift(samples: bytes) -> np.ndarray:
    try:
        from PyEMD import EMD
    except ImportError as error:
        raise InputError("EMD needs an extra package: pip install 'ssl-eeg[papers]'.") from error
    waveform = np.frombuffer(samples, np.float32).astype(np.float64)
    sd = waveform.std()
    if sd == 0:
        return np.zeros((0, len(waveform)), np.float32)
    sifter = EMD()
    with np.errstate(divide="ignore", invalid="ignore"):
        sifter.emd(waveform / sd, max_imf=MAX_MODES)  # its stopping thresholds are absolute
    return (sifter.get_imfs_and_residue()[0] * sd).astype(np.float32)
