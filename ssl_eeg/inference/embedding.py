"""The embeddings of trials. Each depends on its own trial alone."""

from collections.abc import Sequence

import numpy as np
import torch

from ssl_eeg.data.trials import Layout, Trials
from ssl_eeg.devices import in_batches
from ssl_eeg.errors import InputError
from ssl_eeg.heads.training_set import chunks
from ssl_eeg.models.embedding import Embedding
from ssl_eeg.models.encoder import Encoder
from ssl_eeg.models.inputs import check_channels, layout_for, usable_signal


def embed_trials(
    encoder: Encoder,
    trial_sets: Sequence[Trials],
    device: torch.device,
    layout: Layout | None = None,
    *,
    per_channel: bool = False,
) -> np.ndarray:
    """(trial, feature) float32, with NaN for an unusable trial. `encoder` is on `device`.

    Each file is read on its own cap and window, unless `layout` gives one for all.
    """
    if per_channel and not encoder.embeds_channels:
        raise InputError(
            f"The {encoder.name} encoder mixes its channels, so it has no embedding for each. "
            "Take the pooled one, or use builtin:base or an encoder from --method context."
        )
    embeddings, start = None, 0
    for trials in trial_sets:
        if len(rows := np.flatnonzero(trials.usable)):
            check_channels(encoder, trials)
            grid = layout or layout_for(encoder, [trials])
            embedding = Embedding(encoder, grid, per_channel=per_channel).to(device)
            for part in chunks(rows, trials.signal[0].size):
                found = in_batches(embedding, usable_signal([trials.take(part)], grid), device)
                if embeddings is None:
                    shape = (sum(map(len, trial_sets)), found.shape[1])
                    embeddings = np.full(shape, np.nan, np.float32)
                embeddings[start + part] = found
        start += len(trials)
    if embeddings is None:
        raise InputError(f"{trial_sets[0].file}: no window is usable. `ssl-eeg inspect` says why.")
    return embeddings


def effective_rank(embeddings: np.ndarray) -> float:
    """Of (window, feature): how many directions it uses, by entropy (Roy and Vetterli 2007)."""
    values = np.linalg.svd(embeddings - embeddings.mean(axis=0), compute_uv=False)
    shares = values[values > 0] / values.sum()
    return float(np.exp(-shares @ np.log(shares)))
