"""`ssl_eeg.load_encoder`: an encoder as a plain torch module."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mne
import numpy as np
import torch
from torch import Tensor, nn

from ssl_eeg.checkpoints.folder import read_checkpoint
from ssl_eeg.checkpoints.graph import regridding
from ssl_eeg.data.findings import Findings, log_findings
from ssl_eeg.data.io.readers.objects import read_object
from ssl_eeg.data.montage.channels import find_cap
from ssl_eeg.data.preprocessing.alignment import fit_whitener, whiten
from ssl_eeg.data.preprocessing.epoching import as_trials
from ssl_eeg.data.trials import Layout
from ssl_eeg.errors import InputError
from ssl_eeg.models.classifier import TokenHead
from ssl_eeg.models.encoder import Encoder
from ssl_eeg.models.inputs import layout_for
from ssl_eeg.models.regridding import Regridding
from ssl_eeg.settings.recipe import load_recipe


def load_encoder(
    checkpoint: str | Path,
    like: Any,
    *,
    n_classes: int | None = None,
    channels: str | Sequence[str] | None = None,
    montage: str | Path | None = None,
    rate: float | None = None,
    tmin: float | None = None,
) -> "BoundEncoder":
    """A checkpoint's encoder as a plain `torch.nn.Module`, for trials shaped like `like`.

    Args:
        checkpoint: An encoder or a model: a folder, a Hub id or `builtin:base`.
        like: `mne.Epochs`, or a (trial, channel, sample) array described by `channels` (or
            `montage`), `rate` and `tmin`. Only its channels and times count.
        n_classes: Add a new linear head, so that the module returns (batch, class) logits, as
            braindecode's `EEGClassifier` needs. Without it, it returns (batch, token, width).
        channels: The names of an array's channels, or those of the epochs to keep.
        montage: One of MNE's montages or a file of positions, if the names do not place them.
        rate: An array's sampling rate, in Hz.
        tmin: The time of an array's first sample, in seconds from the event.

    Returns:
        A module in evaluation mode that takes (batch, channel, sample) in any unit. It has
        `encoder`, `n_tokens` and `width`, and `align(trials)`, which whitens one person's trials
        as pretraining did.

    Examples:
        >>> import mne, torch
        >>> epochs = mne.read_epochs("new-person/sub-06-epo.fif", verbose=False)
        >>> module = ssl_eeg.load_encoder("encoder", epochs, n_classes=2)
        >>> module(torch.tensor(module.align(epochs))).shape
        torch.Size([90, 2])
    """
    settings = {"channels": channels, "montage": montage, "rate": rate, "tmin": tmin}
    data = load_recipe(data=settings).data
    if n_classes is not None and n_classes < 2:
        raise InputError(f"n_classes must be 2 or more, but it is {n_classes}.")
    if not isinstance(like, mne.BaseEpochs) and np.ndim(like) != 3:
        raise InputError("`like` must be mne.Epochs, or a (trial, channel, sample) array.")
    encoder, findings = read_checkpoint(checkpoint).encoder, Findings("The trials")
    encoder = encoder.token_copy()  # the other weights would get no gradient
    (contents,) = read_object(like if isinstance(like, mne.BaseEpochs) else np.asarray(like), data)
    cap = find_cap(
        contents.names, data, findings, contents.kinds, contents.positions, contents.marked_bad
    )
    log_findings([findings])
    kept, shape = slice(cap.n_kept), contents.signal.shape[1:]
    source = Layout(cap.names[kept], cap.positions[kept], contents.rate, contents.tmin, shape[1])
    example = as_trials(contents.signal[:1, cap.rows[kept]], source, findings.file)
    target = layout_for(encoder, [example])
    onto_target = regridding(source, target, cap.rows[kept])
    return BoundEncoder(encoder, onto_target, target, shape, n_classes).eval()


class BoundEncoder(nn.Module):
    """An encoder tied to one cap and window. It resamples, and scales each trial, by itself."""

    positions: Tensor  # (channel, 3)
    times: Tensor  # (sample,) seconds

    def __init__(
        self,
        encoder: Encoder,
        regridding: Regridding,
        layout: Layout,
        shape: tuple[int, ...],
        n_classes: int | None,
    ) -> None:
        """`regridding` takes trials of this (channel, sample) `shape` onto `layout`."""
        super().__init__()
        self.regridding, self.encoder, self.shape = regridding, encoder, shape
        self.register_buffer("positions", torch.tensor(layout.positions, dtype=torch.float32))
        self.register_buffer("times", torch.tensor(layout.times, dtype=torch.float32))
        with torch.no_grad():
            _, self.n_tokens, self.width = self._tokens(torch.zeros(1, *shape)).shape
        self.head = TokenHead((self.width, self.n_tokens), (), n_classes) if n_classes else None

    def forward(self, signal: Tensor) -> Tensor:
        """(batch, channel, sample) in any unit to (batch, token, width), or to (batch, class)."""
        self._check(signal.shape)
        tokens = self._tokens(signal.to(self.times.dtype))
        return tokens if self.head is None else self.head(tokens.transpose(1, 2))

    def align(self, trials: Any) -> np.ndarray:
        """One person's Epochs or (trial, channel, sample), whitened as in pretraining, as float32.

        All of the trials count, so for a causal answer use `Embedder` or `Classifier`.
        """
        signal = trials.get_data() if isinstance(trials, mne.BaseEpochs) else np.asarray(trials)
        self._check(signal.shape)
        rows, aligned = self.regridding.rows.cpu().numpy(), signal.astype(np.float32)
        if not np.isfinite(scalp := aligned[:, rows]).all():
            raise InputError("The trials hold NaN or infinity. Drop those that do.")
        if self.encoder.aligned:
            # Fitted at the encoder's rate: noise above its band must not set the weights.
            resampled = scalp @ self.regridding.samples.cpu().numpy()
            aligned[:, rows] = whiten(scalp, fit_whitener(resampled))
        return aligned

    def _tokens(self, signal: Tensor) -> Tensor:
        signal = self.regridding(signal)
        if self.encoder.aligned:
            signal = signal - signal.mean(dim=-1, keepdim=True)
            signal = signal * (signal.square().mean(dim=(1, 2), keepdim=True) + 1e-24).rsqrt()
        return self.encoder(signal, self.positions, self.times)

    def _check(self, shape: Sequence[int]) -> None:
        if tuple(shape[1:]) != self.shape:
            raise InputError(
                f"This encoder was loaded for (batch, {self.shape[0]} channels, {self.shape[1]} "
                f"samples), but got {tuple(shape)}. Call `load_encoder` again with those trials."
            )
