"""The part of a cap and a window that a method is told to use."""

import math
from collections.abc import Sequence

from ssl_eeg.data.trials import Layout
from ssl_eeg.errors import InputError

_ROUNDING = 1e-6  # samples


def narrow(
    layout: Layout,
    channels: Sequence[str] | None = None,
    rate: float | None = None,
    tmin: float | None = None,
    tmax: float | None = None,
) -> Layout:
    """The part of `layout` that lies within these channels and times, at this rate."""
    wanted = {name.casefold() for name in (layout.channels if channels is None else channels)}
    kept = [i for i, name in enumerate(layout.channels) if name.casefold() in wanted]
    if not kept:
        raise InputError(
            f"The method's `channels` option names none of {', '.join(layout.channels)}."
        )
    skipped = 0 if tmin is None else math.ceil((tmin - layout.tmin) * layout.rate - _ROUNDING)
    start = layout.tmin + max(skipped, 0) / layout.rate
    end = layout.tmax if tmax is None else min(tmax, layout.tmax)
    rate = rate or layout.rate
    n_samples = math.floor((end - start) * rate + _ROUNDING) + 1
    if n_samples < 2:
        raise InputError(
            f"The method's `tmin`, `tmax` and `rate` options leave nothing of the window "
            f"{layout.tmin:g} to {layout.tmax:g} s."
        )
    names, places = zip(*((layout.channels[i], layout.positions[i]) for i in kept), strict=True)
    return Layout(names, places, rate, start, n_samples)
