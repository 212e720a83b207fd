"""From trials to the arrays that an encoder takes."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from ssl_eeg.data.montage.interpolation import common_layout, to_layout
from ssl_eeg.data.preprocessing.alignment import TINY, align
from ssl_eeg.data.trials import Layout, Trials
from ssl_eeg.errors import InputError
from ssl_eeg.models.encoder import Encoder

MIN_SAMPLES = 5

# What is done to a trial before a network reads it:
#   aligned       whitened by its person's covariance, which removes what sets people apart
#   standardised  scaled to a mean square of one, by itself
#   microvolts    nothing
InputPolicy = Literal["aligned", "standardised", "microvolts"]


def token_policy(encoder: Encoder, *, keep_people_apart: bool = False) -> InputPolicy:
    """What the encoder's `forward` takes. Labels that describe people rule out alignment."""
    if not encoder.aligned:
        return "microvolts"
    return "standardised" if keep_people_apart else "aligned"


def embedding_policy(encoder: Encoder) -> InputPolicy:
    """What the encoder's `embed_window` takes: an embedding depends on no other window."""
    if encoder.embeds_microvolts:
        return "microvolts"
    return token_policy(encoder, keep_people_apart=True)


def layout_for(encoder: Encoder, trial_sets: Sequence[Trials]) -> Layout:
    """The one layout on which `encoder` takes all of these trials.

    Channels are sorted, so that their order in the files changes nothing.
    """
    for trials in trial_sets:
        check_channels(encoder, trials)
    layout = common_layout(trial_sets, encoder.rate)
    if encoder.window is not None:
        layout = replace(layout, tmin=encoder.window[0], n_samples=encoder.window[1])
    if layout.n_samples < MIN_SAMPLES:
        raise InputError(
            f"{trial_sets[0].file}: the trials last under {MIN_SAMPLES / encoder.rate:g} s, "
            "which is too short to learn from. Widen --tmin and --tmax."
        )
    names = encoder.channels or tuple(sorted(layout.channels))
    sites = dict(zip(layout.channels, layout.positions, strict=True))
    return replace(layout, channels=names, positions=tuple(sites[name] for name in names))


def check_channels(encoder: Encoder, trials: Trials) -> None:
    missing = [name for name in encoder.channels or () if name not in trials.layout.channels]
    if missing:
        raise InputError(
            f"{trials.file} lacks {', '.join(missing)}. The {encoder.name} encoder is tied to "
            f"the channels it was pretrained on ({', '.join(encoder.channels or ())}). Give it "
            "those, or pretrain again on this cap."
        )


def usable_signal(trial_sets: Sequence[Trials], layout: Layout) -> np.ndarray:
    """(trial, channel, sample): the usable trials, on `layout`."""
    usable = (
        trials if trials.usable.all() else trials.take(trials.usable) for trials in trial_sets
    )
    return np.concatenate([to_layout(trials, layout).signal for trials in usable])


def apply_policy(
    policy: InputPolicy, signal: np.ndarray, alignment: Callable[[np.ndarray], np.ndarray] = align
) -> np.ndarray:
    """One person's (trial, channel, sample) as float32.

    The default `alignment` looks at all of the trials, so it is for training only.
    """
    if policy == "aligned":
        return alignment(signal)
    if policy == "microvolts":
        return signal.astype(np.float32, copy=False)
    centred = signal - signal.mean(axis=-1, keepdims=True, dtype=np.float64)
    power = np.mean(centred**2, axis=(1, 2), keepdims=True)
    return (centred / np.sqrt(power + TINY)).astype(np.float32)
