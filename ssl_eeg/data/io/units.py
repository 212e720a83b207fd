"""The unit of a signal: as declared where that is plausible, else as its size suggests."""

import numpy as np
from numpy.typing import ArrayLike

from ssl_eeg.data.findings import Findings

MICROVOLTS = {"V": 1e6, "mV": 1e3, "uV": 1.0, "nV": 1e-3}
_PLAUSIBLE = (0.1, 1500.0)  # µV; wide, since dry electrodes can be very noisy
_USUAL = 12.0  # µV
_TYPICAL = (2.0, 300.0)  # µV; a stretch of this size bears its declared unit out
_N_JUDGED = 31  # trials or stretches, spread over a recording
JUDGED_SECONDS = 2  # of each


def spread(count: int) -> np.ndarray:
    """The places of the few trials by which so many are judged."""
    return np.unique(np.linspace(0, count - 1, min(count, _N_JUDGED)).round().astype(int))


def typical_size(trials: np.ndarray, rate: float | None = None, unit: str | None = None) -> float:
    """The median channel's standard deviation over all of (trial, channel, sample), or 0.

    With the `rate`, mains hum and drift do not count where they dwarf the rest. With a declared
    `unit`, shorted or loose electrodes do not count if a tenth of the trials look like EEG in it.
    """
    for places in (
        spread(len(trials)),
        *np.array_split(np.arange(len(trials)), len(trials) // _N_JUDGED + 1),
    ):
        with np.errstate(invalid="ignore", over="ignore"):
            some = np.asarray(trials[places], dtype=np.float64)
            some = some - some[..., :1]
            sizes = some.std(axis=-1)
        if not (live := np.isfinite(sizes) & (sizes > 0)).any():
            continue
        size = float(np.median(sizes[live]))
        rest = float(np.median(_without_hum(some[live], rate).std(axis=-1))) if rate else size
        size = rest if 1e-4 * size < rest < 0.2 * size else size
        if unit and not is_plausible(size, unit):
            each = np.median(np.where(live, sizes, 0), axis=1)
            if np.mean(fitting := is_typical(each, unit)) >= 0.1:
                return float(np.median(each[fitting]))
        return size
    return 0.0


def is_plausible(size: float, unit: str) -> bool:
    return _PLAUSIBLE[0] <= size * MICROVOLTS[unit] <= _PLAUSIBLE[1]


def is_typical(size: ArrayLike, unit: str) -> np.ndarray:
    microvolts = np.multiply(size, MICROVOLTS[unit])
    return (_TYPICAL[0] <= microvolts) & (microvolts <= _TYPICAL[1])


def _without_hum(rows: np.ndarray, rate: float) -> np.ndarray:
    """(row, sample) less a straight line and the mains, whose frequency wanders a little."""
    times = np.arange(rows.shape[1]) / rate
    ramp = np.linspace(-1, 1, len(times))
    hertz = [50, 60, *(f for f in (100, 120, 150, 180) if f < rate / 2)]
    waves = [wave(2 * np.pi * f * times) for f in hertz for wave in (np.sin, np.cos)]
    design = np.array([wave * ramp**power for wave in [ramp**0, *waves] for power in (0, 1)]).T
    if len(times) < 2 * design.shape[1]:
        return rows
    return rows - (design @ np.linalg.lstsq(design, rows.T, rcond=1e-8)[0]).T


def to_microvolts(
    size: float, declared: str | None, given: str | None, findings: Findings
) -> float:
    """The factor that turns a signal of this typical size into µV. `given` is --unit."""
    unit = given or declared
    if not size or (unit and is_plausible(size, unit)):
        findings.unit = unit or "unknown"
        return MICROVOLTS[unit or "uV"]
    factor = 1000.0 ** round(np.log10(_USUAL / size) / 3)
    if _USUAL < size <= _PLAUSIBLE[1]:
        factor = 1.0  # noisy microvolts are far commoner than quiet nanovolts
    likely = next((name for name, own in MICROVOLTS.items() if np.isclose(own, factor, atol=0)), "")
    if given:
        findings.unit = given
        findings.warnings.append(
            f"In {given}, as --unit says, the signal's size is implausible for EEG."
        )
        return MICROVOLTS[given]
    findings.unit = f"{likely} (inferred)" if likely else "unknown"
    action = f"read as {likely}" if likely else f"multiplied by {factor:g} to be like µV"
    if declared:
        findings.warnings.append(
            f"In {declared}, as declared, the signal's size is implausible for EEG, so it was "
            f"{action}. Models of lasting states read microvolts, so settle it with --unit."
        )
    else:
        findings.remarks.append(f"No unit is declared; by its size it was {action} (see --unit).")
    return factor
