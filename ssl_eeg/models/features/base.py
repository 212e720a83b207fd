"""The base classes of features, and the whitening by frequency that the signal features share."""

from typing import ClassVar, NamedTuple

import numpy as np
import torch
from einops import rearrange
from torch import Tensor, nn

from ssl_eeg.data.preprocessing.alignment import MAX_RELATIVE_POWER

BAND_WIDTH = 2.0  # Hz: frequencies this close share a whitening matrix
N_COORDINATES = 10


class Response(NamedTuple):
    """What unlabelled trials show about where their classes are likely to differ."""

    topography: np.ndarray  # (channel, channel): covariance of the subjects' evoked responses
    envelope: np.ndarray  # (sample,): power of those responses, with a mean of one
    peaks: np.ndarray  # (bin,): log power by which the spectrum exceeds its neighbouring bins
    locking: np.ndarray  # (): the share of the evoked responses that is not noise, 0 to 1


class KroneckerPrior(NamedTuple):
    """A Gaussian prior for the difference between two classes, of covariance `space` ⊗ `axis`."""

    space: np.ndarray | None  # (space, space); None for the noise's own covariance
    axis: np.ndarray  # (axis, axis)
    scale: float  # the expected squared Mahalanobis distance between the classes
    # 0 to 1: how far such trials were cut for this feature, and so how much a hypernetwork counts.
    # Elsewhere it finds only drift, which its simulated training lacks.
    relevance: float = 1.0


class Feature(nn.Module):
    """Turns each trial into a (space, axis) matrix, such as channel by frequency."""

    # Added to the noise covariance along each side, in units of its mean variance. Whitening in
    # full along the axis costs accuracy, since the class difference is part of that covariance.
    SPACE_RIDGE: ClassVar[float] = 0.05
    AXIS_RIDGE: ClassVar[float] = 1.0

    shape: tuple[int, int]

    def __init__(self, positions: np.ndarray, times: np.ndarray) -> None:
        """`positions` is (channel, 3) on the unit sphere, `times` (sample,) in seconds."""
        super().__init__()
        self.positions, self.times = positions, times
        self.rate = round((len(times) - 1) / (times[-1] - times[0]), 6)
        self.duration = len(times) / self.rate

    def fit(self, signal: Tensor) -> None:
        """Estimate whatever the feature needs from (trial, channel, sample). It uses no labels."""

    def forward(self, signal: Tensor) -> Tensor:
        """(trial, channel, sample) aligned trials to (trial, space, axis)."""
        raise NotImplementedError

    def prior(self, response: Response, pooled: bool = False) -> KroneckerPrior:
        """`pooled` asks for the difference that several subjects share."""
        raise NotImplementedError

    def register_constant(self, name: str, value: np.ndarray) -> None:
        """A buffer that follows the module to its device, but is not saved."""
        self.register_buffer(name, torch.tensor(value, dtype=torch.float32), persistent=False)


class Dictionary(NamedTuple):
    """The filters through which a hypernetwork reads a feature's axis and writes its weights."""

    atoms: np.ndarray  # (axis, location, filter): the same filters at each time or frequency
    coordinates: np.ndarray  # (location, N_COORDINATES): which time or frequency that is
    trend: np.ndarray  # (axis, axis): maps the mean over trials to the part that is no response


class SignalFeature(Feature):
    """A fixed transform of each channel, after the channels are whitened at each frequency.

    `fit` and `forward` also take leading axes before the trials', each with a fit of its own.
    """

    IS_POWER: ClassVar[bool]  # a rise in power means more than a fall; a voltage's sign does not
    WHITENING_RIDGE: ClassVar[float]
    N_FILTERS: ClassVar[int]  # in its dictionary

    whitening: "FrequencyWhitening | None"  # None in a model of checkpoint format 1

    def fit(self, signal: Tensor, noise: Tensor | None = None) -> None:
        """`noise` gives other trials to estimate the whitening from."""
        if self.whitening is not None:
            self.whitening.fit(self.coefficients(signal if noise is None else noise))

    def coefficients(self, signal: Tensor) -> Tensor:
        """(..., trial, channel, sample) to (..., trial, part, channel, bin)."""
        raise NotImplementedError

    def whitened(self, signal: Tensor) -> Tensor:
        coefficients = self.coefficients(signal)
        return coefficients if self.whitening is None else self.whitening(coefficients)

    def dictionary(self) -> Dictionary:
        raise NotImplementedError

    def set_whitening(self, hertz: np.ndarray, enabled: bool) -> None:
        whitening = FrequencyWhitening(
            len(self.positions), hertz, self.WHITENING_RIDGE, flatten=not self.IS_POWER
        )
        self.whitening = whitening if enabled else None


class FrequencyWhitening(nn.Module):
    """One spatial whitening matrix for each band: slow drift and alpha have other topographies."""

    matrices: Tensor  # (..., band, channel, channel)
    bands: Tensor  # (bin,) int64
    smoothing: Tensor  # (band, bin): the weights of a band's covariance

    def __init__(self, n_channels: int, hertz: np.ndarray, ridge: float, flatten: bool) -> None:
        """`ridge` is in units of each band's mean variance; with `flatten`, of all bands'.

        `flatten` thereby also damps the loud frequencies.
        """
        super().__init__()
        self.ridge, self.flatten = ridge, flatten
        numbers, bands = np.unique(hertz // BAND_WIDTH, return_inverse=True)
        distances = (BAND_WIDTH * (numbers[:, None] + 0.5) - hertz) / BAND_WIDTH
        smoothing = torch.tensor(-0.5 * distances**2, dtype=torch.float32).softmax(dim=1)
        self.register_buffer("bands", torch.tensor(bands), persistent=False)
        self.register_buffer("smoothing", smoothing, persistent=False)
        self.register_buffer("matrices", torch.eye(n_channels).repeat(len(numbers), 1, 1))

    def fit(self, coefficients: Tensor) -> None:
        """From (..., trial, part, channel, bin), about their mean over trials."""
        residuals = coefficients - coefficients.mean(dim=-4, keepdim=True)
        power = residuals.square().mean(dim=(-3, -2, -1), keepdim=True) + 1e-20
        limit = MAX_RELATIVE_POWER * power.median(dim=-4, keepdim=True).values
        samples = _by_bin(residuals * power.maximum(limit).rsqrt())
        by_bin = samples @ samples.mT
        covariances = (self.smoothing @ by_bin.flatten(-2)).unflatten(-1, by_bin.shape[-2:])
        # MPS has no eigendecomposition, and matrices this small are quicker on a CPU anyway.
        variances, vectors = (
            part.to(power.device) for part in torch.linalg.eigh(covariances.cpu())
        )
        unit = variances.mean(dim=(-2, -1) if self.flatten else -1, keepdim=True) + 1e-20
        gains = (variances.clamp_min(0) / unit + self.ridge).rsqrt()
        self.matrices = vectors * gains[..., None, :] @ vectors.mT

    def forward(self, coefficients: Tensor) -> Tensor:
        """(..., trial, part, channel, bin) to the same."""
        whitened = self.matrices.index_select(-3, self.bands) @ _by_bin(coefficients)
        pattern = "... bin channel (trial part) -> ... trial part channel bin"
        return rearrange(whitened, pattern, part=coefficients.shape[-3])


def _by_bin(coefficients: Tensor) -> Tensor:
    pattern = "... trial part channel bin -> ... bin channel (trial part)"
    return rearrange(coefficients, pattern).contiguous()


def inverse_root(matrices: Tensor, n_iterations: int) -> Tensor:
    """Of (..., n, n) with eigenvalues in (0, 1], since ONNX has no eigendecomposition.

    Each coupled Newton-Schulz iteration multiplies a small eigenvalue by 2.25, and once it nears
    1, doubles its correct digits.
    """
    identity = torch.eye(matrices.shape[-1], dtype=matrices.dtype, device=matrices.device)
    root, inverse = matrices, identity
    for _ in range(n_iterations):
        step = 1.5 * identity - 0.5 * (inverse @ root)
        root, inverse = root @ step, step @ inverse
    return inverse


def gaussian(points: np.ndarray, centres: np.ndarray, width: np.ndarray | float) -> np.ndarray:
    """(point, centre). Between a set of points and itself, it is the RBF kernel."""
    return np.exp(-0.5 * ((points[:, None] - centres) / width) ** 2)


def with_envelope(covariance: np.ndarray, envelope: np.ndarray) -> np.ndarray:
    """`covariance`, with its variance at each point scaled by `envelope`."""
    return covariance * np.sqrt(np.outer(envelope, envelope))
