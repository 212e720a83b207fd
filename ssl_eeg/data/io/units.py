"""The unit of a signal: as declared where that is plausible, else as its size suggests."""

import numpy as np

from ssl_eeg.data.findings import Findings

MICROVOLTS = {"V": 1e6, "mV": 1e3, "uV": 1.0, "nV": 1e-3}
_PLAUSIBLE = (0.1, 1500.0)  # µV; wide, since dry electrodes can be very noisy
_USUAL = 12.0  # µV
FIRST_TRIALS = 9


def typical_size(trials: np.ndarray, rate: float | None = None) -> float:
    """The median channel's standard deviation in the earliest (trial, channel, sample), or 0.

    With the `rate`, mains hum and drift do not count where they dwarf the rest.
    """
    for start in range(0, len(trials), FIRST_TRIALS):
        with np.errstate(invalid="ignore", over="ignore"):
            early = np.asarray(trials[start : start + FIRST_TRIALS], dtype=np.float64)
            early = early - early[..., :1]
            sizes = early.std(axis=-1)
        if (live := np.isfinite(sizes) & (sizes > 0)).any():
            size = float(np.median(sizes[live]))
            rest = float(np.median(_without_hum(early[live], rate).std(axis=-1))) if rate else size
            return rest if 1e-4 * size < rest < 0.2 * size else size
    return 0.0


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
    if not size or (unit and _PLAUSIBLE[0] <= size * MICROVOLTS[unit] <= _PLAUSIBLE[1]):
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
            f"{action}. Only amplitude limits and plots depend on this; --unit settles it."
        )
    else:
        findings.remarks.append(f"No unit is declared; by its size it was {action} (see --unit).")
    return factor
