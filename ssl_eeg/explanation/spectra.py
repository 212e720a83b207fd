"""Whether an augmentation's artificial trials look like the real ones."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.signal import periodogram

from ssl_eeg.data.trials import Trials
from ssl_eeg.explanation.finding import Case, Finding, parts_of
from ssl_eeg.methods.augmented import Augmented
from ssl_eeg.methods.base import labels_of

_POWER_SHARE = 0.99  # the gap is judged below the frequency that holds this much of the real power


def generated_spectra(cases: Sequence[Case]) -> Finding | None:
    """Of the first decoder's training trials. None for a decoder with no augmentation."""
    for part in parts_of(cases[0].decoder):
        if isinstance(part, Augmented):
            return compare(part.training, part.inner.training[len(part.training) :])
    return None


def compare(real: Sequence[Trials], generated: Sequence[Trials]) -> Finding:
    layout, classes = real[0].layout, np.unique(labels_of(real)).tolist()
    figure = Figure(figsize=(12, 3 * len(classes)), layout="constrained")
    channel = int(np.concatenate([each.signal for each in real]).mean(axis=0).std(axis=-1).argmax())
    tables, gaps = [], []
    for name, (left, right) in zip(
        classes, figure.subplots(len(classes), 2, squeeze=False), strict=True
    ):
        power = {}
        for kind, recordings in (("real", real), ("generated", generated)):
            signal = np.concatenate([each.signal[each.labels == name] for each in recordings])
            hz, density = periodogram(signal, layout.rate, "hann")
            power[kind] = 10 * np.log10(density.mean(axis=(0, 1), dtype=float).clip(1e-300))
            left.plot(hz, power[kind], label=kind)
            right.plot(1000 * layout.times, signal[:, channel].mean(axis=0), label=kind)
        left.set(title=f"{name}: spectrum", xlabel="Hz", ylabel="power density, dB")
        right.set(
            title=f"{name}: average at {layout.channels[channel]}", xlabel="ms from the event"
        )
        left.legend(frameon=False)
        below = np.cumsum(10 ** (power["real"] / 10))
        last = np.searchsorted(below, _POWER_SHARE * below[-1])
        decibels = (power["generated"] - power["real"])[: last + 1]
        gaps.append(f"{np.abs(decibels).mean():.1f} dB for {name} (to {hz[last]:.0f} Hz)")
        tables.append(
            pd.DataFrame({"class": name, "hz": hz, **{f"{k}_db": v for k, v in power.items()}})
        )
    return Finding(
        "generated-spectra",
        "Real against generated trials",
        f"The generated spectrum lies off the real one by a mean of {', '.join(gaps)}.",
        f"Means over channels and training trials. The gap is taken up to the frequency below "
        f"which {_POWER_SHARE:.0%} of the real power lies. Like spectra do not show that the "
        "trials help: benchmark the method with and without them.",
        figure,
        pd.concat(tables),
    )
