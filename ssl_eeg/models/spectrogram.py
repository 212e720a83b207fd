"""The short-time power spectrum and the surface Laplacian, in operators that ONNX has."""

import numpy as np
import torch
from scipy.signal.windows import hann
from torch import Tensor, nn
from torch.nn.functional import pad

N_NEAREST = 4  # electrodes around each that the Laplacian subtracts


class Spectrogram(nn.Module):
    """The power of Hann-tapered frames, each less its mean. The frames tile the whole window."""

    waves: Tensor  # (frame's sample, 2 × bin): cosines, then sines

    def __init__(self, frame: int, hop: int, cycles: np.ndarray) -> None:
        """`frame` and `hop` are in samples, and (bin,) `cycles` in cycles a sample."""
        super().__init__()
        self.frame, self.hop = frame, hop
        taper = hann(frame + 2)[1:-1, None]
        angles = 2 * np.pi * np.outer(np.arange(frame), cycles)
        waves = np.hstack([np.cos(angles), np.sin(angles)]) * taper / np.linalg.norm(taper)
        waves -= waves.sum(axis=0) * taper / taper.sum()
        self.register_buffer("waves", torch.tensor(waves, dtype=torch.float32), persistent=False)

    def whole_hops(self, signal: Tensor) -> Tensor:
        """(..., sample) without its offset, and mirrored at its end to a multiple of the hop."""
        signal = signal - signal.mean(dim=-1, keepdim=True)
        return _mirrored(signal, 0, -signal.shape[-1] % self.hop)

    def forward(self, signal: Tensor) -> Tensor:
        """(..., sample) from `whole_hops` to (..., frame, bin). White noise keeps its variance."""
        margin = self.frame - self.hop
        frames = _mirrored(signal, margin // 2, margin - margin // 2)
        # Half precision would drown the high frequencies in the rounding of the low ones.
        with torch.autocast(signal.device.type, enabled=False):
            parts = frames.float().unfold(-1, self.frame, self.hop).contiguous() @ self.waves
        cosine, sine = parts.chunk(2, dim=-1)
        return torch.addcmul(cosine * cosine, sine, sine)


def _mirrored(signal: Tensor, before: int, after: int) -> Tensor:
    """(..., sample), extended at either end. One that is too short to mirror gets zeros."""
    if not before + after:
        return signal
    mode = "reflect" if max(before, after) < signal.shape[-1] else "constant"
    rows = signal.reshape(-1, 1, signal.shape[-1])
    return pad(rows, (before, after), mode).reshape(*signal.shape[:-1], -1)


def laplacian(positions: Tensor) -> Tensor:
    """(channel, channel): each channel less the mean of its nearest ones (Hjorth 1975).

    `positions` is (channel, 3) on the unit sphere. A lone channel is left as it is.
    """
    n = positions.shape[0]
    identity = torch.eye(n, device=positions.device)
    if n == 1:
        return identity
    squares = (positions[:, None] - positions).square().sum(dim=-1) + 9 * identity
    reach = -(-squares).topk(min(N_NEAREST, n - 1)).values[:, -1:]
    # A margin takes in both of two that are equally near, so that their order cannot matter.
    near = (squares <= 1.01 * reach + 1e-6).float()
    return identity - near / near.sum(dim=1, keepdim=True)
