"""What a recording was measured against, as far as its labels and its signal show."""

from collections.abc import Sequence

import numpy as np

from ssl_eeg.data.montage.channels import Cap
from ssl_eeg.data.montage.positions import pair_of_sites
from ssl_eeg.settings.data import CleaningSettings

UNNAMED = "unnamed"  # some electrode, and not the average
_EARS = ("A1", "A2", "M1", "M2", "TP9", "TP10")
_USUAL = ("Cz", "FCz", "CPz", *_EARS)  # where amplifiers have their reference
# The size of the channels' mean against a channel's: under the first it was subtracted.
_ZERO_MEAN, _FREE_MEAN = 0.005, 0.2


def reference_of(cap: Cap, cleaning: CleaningSettings, sample: np.ndarray | None = None) -> str:
    """The value of `Trials.reference`. `sample` is (trial, channel, sample) on `cap.rows`."""
    if cap.reference == "bipolar":
        return cap.reference
    if cleaning.reference:
        return ""  # a model repeats its cleaning, so the files' own reference does not matter
    if sample is None or len(cap.rows) < 3:
        return cap.reference
    centred = np.nan_to_num(sample - sample.mean(axis=-1, keepdims=True))
    sizes = np.sqrt(np.mean(centred**2, axis=(0, 2)))
    if not (usual := np.median(sizes)):
        return cap.reference
    ratio = np.sqrt(np.mean(centred.mean(axis=1) ** 2)) / usual
    if ratio < _ZERO_MEAN:
        return "average"
    silent = [cap.names[row] for row in np.flatnonzero(sizes < 1e-6 * usual)]
    if len(silent) == 1 and silent[0] in _USUAL and not cap.reference:
        return "ears" if silent[0] in _EARS else silent[0]
    return cap.reference or (UNNAMED if ratio > _FREE_MEAN else "")


def rows_that_may_be_flat(cap: Cap, cleaning: CleaningSettings) -> list[int]:
    """The kept channels that may be the old reference, whose zeros a new one turns into signal."""
    return [row for row in range(cap.n_kept) if cleaning.reference and cap.names[row] in _USUAL]


def differ(one: str, other: str) -> bool:
    """Whether two references are known to differ. An unnamed one is most often at the ears."""
    return bool(one and other) and one != other and {one, other} != {UNNAMED, "ears"}


def describe(reference: str) -> str:
    names = {"bipolar": "bipolar pairs", UNNAMED: "a reference that is not named"}
    names |= {"ears": "a reference at the ears", "average": "an average reference"}
    return names.get(reference, f"a reference at {reference}")


def other_derivations(own: Sequence[str], matched: Sequence[str]) -> list[str]:
    """`F3-C3 for F3`, wherever a channel stands in for one that is another pair, or no pair."""
    pairs = zip(own, matched, strict=True)
    return [f"{a} for {b}" for a, b in pairs if pair_of_sites(a) != pair_of_sites(b)]
