"""The unit of a signal: as declared where that is plausible, else as its size suggests."""

import numpy as np

from ssl_eeg.data.io.contents import Findings

MICROVOLTS = {"V": 1e6, "mV": 1e3, "uV": 1.0, "nV": 1e-3}
_PLAUSIBLE = (0.1, 1500.0)  # µV; wide, since unfiltered mains hum can be very large
_USUAL = 12.0  # µV
_FIRST_TRIALS = 9


def typical_size(trials: np.ndarray) -> float:
    """The median channel's standard deviation in the earliest (trial, channel, sample), or 0."""
    for start in range(0, len(trials), _FIRST_TRIALS):
        with np.errstate(invalid="ignore", over="ignore"):
            early = np.asarray(trials[start : start + _FIRST_TRIALS], dtype=np.float64)
            sizes = (early - early[..., :1]).std(axis=-1)
        if (sizes := sizes[np.isfinite(sizes) & (sizes > 0)]).size:
            return float(np.median(sizes))
    return 0.0


def to_microvolts(
    size: float, declared: str | None, given: str | None, findings: Findings
) -> float:
    """The factor that turns a signal of this typical size into µV. `given` is the user's word."""
    unit = given or declared
    if not size or (unit and _PLAUSIBLE[0] <= size * MICROVOLTS[unit] <= _PLAUSIBLE[1]):
        findings.unit = unit or "unknown"
        return MICROVOLTS[unit or "uV"]
    factor = 1000.0 ** round(np.log10(_USUAL / size) / 3)
    likely = next(
        (name for name, each in MICROVOLTS.items() if np.isclose(each, factor, atol=0)), ""
    )
    if given:
        findings.unit = given
        findings.warnings.append(f"In {given}, as --unit says, the signal is no size for EEG.")
        return MICROVOLTS[given]
    findings.unit = f"{likely} (inferred)" if likely else "unknown"
    action = f"read as {likely}" if likely else f"multiplied by {factor:g} to be like µV"
    if declared:
        findings.warnings.append(
            f"In {declared}, as declared, the signal is no size for EEG, so it was {action}. "
            "Only amplitude limits and plots depend on this; --unit settles it."
        )
    else:
        findings.remarks.append(f"No unit is declared; by its size it was {action} (see --unit).")
    return factor
