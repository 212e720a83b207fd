"""Ana-E's encoder (Christopoulos et al.): three Conv1d layers, then one linear layer to a code.

Its weights belong to particular channels and samples, so it takes no other cap or window.
"""

from typing import Self

from pydantic import Field, model_validator
from torch import Tensor, nn

from ssl_eeg.models.encoder import Encoder
from ssl_eeg.settings.section import Section

PAPER_RATE = 500.0  # Hz
_PAPER_KERNELS = (32, 64, 128)  # samples at that rate
_LONGEST_SHARE = 2 / 3  # of a trial, that the three kernels together may span
_MOST_WEIGHTS = 500_000_000


def min_max(signal: Tensor) -> Tensor:
    """Each channel of each trial scaled to [0, 1]. A flat one becomes zero."""
    low, high = signal.amin(-1, keepdim=True), signal.amax(-1, keepdim=True)
    return (signal - low) / (high - low).clamp(min=1e-30)


class AnaE(Encoder):
    class Options(Section):
        channels: tuple[str, ...] = Field(min_length=1, max_length=256)
        rate: float = Field(gt=0)  # Hz
        tmin: float  # seconds from the event
        n_samples: int = Field(ge=2)
        code: int = Field(750, ge=1)

        @property
        def kernels(self) -> list[int]:
            """In samples: as long in time as the paper's, or shorter on a short trial."""
            fitting = _LONGEST_SHARE * self.n_samples / sum(_PAPER_KERNELS)
            scale = min(self.rate / PAPER_RATE, fitting)
            return [max(1, round(kernel * scale)) for kernel in _PAPER_KERNELS]

        @property
        def innermost(self) -> tuple[int, int]:
            """(map, sample) after the convolutions."""
            return 8 * len(self.channels), self.n_samples - sum(size - 1 for size in self.kernels)

        @model_validator(mode="after")
        def _fits_in_memory(self) -> Self:
            maps, samples = self.innermost
            weights = maps * samples * self.code + maps**2 * self.kernels[-1]
            if weights > _MOST_WEIGHTS:
                raise ValueError(
                    f"Ana-E would need {weights / 1e6:.0f} million weights. Use fewer channels, a "
                    "shorter window or a lower rate"
                )
            return self

    aligned = False

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        self.rate, self.width = options.rate, options.code
        self.channels, self.window = options.channels, (options.tmin, options.n_samples)
        n, (short, middle, long) = len(options.channels), options.kernels
        self.layers = nn.Sequential(
            nn.Conv1d(n, 2 * n, short),
            nn.BatchNorm1d(2 * n),
            nn.ReLU(),
            nn.Conv1d(2 * n, 4 * n, middle),
            nn.BatchNorm1d(4 * n),
            nn.ReLU(),
            nn.Conv1d(4 * n, 8 * n, long),
            nn.Flatten(),
            nn.Linear(8 * n * options.innermost[1], options.code),
        )

    def forward(self, signal: Tensor, positions: Tensor, times: Tensor) -> Tensor:
        """(batch, 1, code): the whole trial is one token."""
        return self.encode(signal)[:, None]

    def encode(self, signal: Tensor) -> Tensor:
        """(batch, channel, sample) in any unit to (batch, code)."""
        return self.layers(min_max(signal))

    def mirror(self) -> nn.Sequential:
        """New layers from (batch, code) back to (batch, channel, sample) in [0, 1]."""
        n, (short, middle, long) = len(self.options.channels), self.options.kernels
        maps, samples = self.options.innermost
        return nn.Sequential(
            nn.Linear(self.width, maps * samples),
            nn.Unflatten(1, (maps, samples)),
            nn.ConvTranspose1d(8 * n, 4 * n, long),
            nn.BatchNorm1d(4 * n),
            nn.ReLU(),
            nn.ConvTranspose1d(4 * n, 2 * n, middle),
            nn.BatchNorm1d(2 * n),
            nn.ReLU(),
            nn.ConvTranspose1d(2 * n, n, short),
            nn.Sigmoid(),
        )
