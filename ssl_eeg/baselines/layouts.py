"""Choosing the one cap, rate and window on which a baseline sees every recording."""

import math
from collections.abc import Sequence

from ssl_eeg.data.recording import Layout, Recording
from ssl_eeg.errors import InputError

_ROUNDING = 1e-6  # samples


def shared_layout(recordings: Sequence[Recording]) -> Layout:
    """The channels and the window that all of them have, at the lowest of their rates."""
    layouts = list(dict.fromkeys(recording.layout for recording in recordings))
    common = set.intersection(*(set(layout.channels) for layout in layouts))
    return narrow(
        min(layouts, key=lambda layout: layout.rate),
        channels=sorted(common),
        tmin=max(layout.tmin for layout in layouts),
        tmax=min(layout.tmax for layout in layouts),
    )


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
            f"No channel is left of {', '.join(layout.channels)}: the recordings share none, or "
            "the method's `channels` option names none of them."
        )
    skipped = 0 if tmin is None else math.ceil((tmin - layout.tmin) * layout.rate - _ROUNDING)
    start = layout.tmin + max(skipped, 0) / layout.rate
    end = layout.tmax if tmax is None else min(tmax, layout.tmax)
    rate = rate or layout.rate
    n_samples = math.floor((end - start) * rate + _ROUNDING) + 1
    if n_samples < 2:
        raise InputError(
            f"Nothing is left of the window {layout.tmin:g} to {layout.tmax:g} s: the recordings' "
            "windows do not overlap, or the method's `tmin` and `tmax` options lie outside it."
        )
    names, places = zip(*((layout.channels[i], layout.positions[i]) for i in kept), strict=True)
    return Layout(names, places, rate, start, n_samples)


def onto(recording: Recording, layout: Layout) -> Recording:
    if recording.layout == layout:
        return recording
    from ssl_eeg.data.regrid import regrid

    return regrid(recording, layout)
