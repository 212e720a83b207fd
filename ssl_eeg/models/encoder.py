"""The base class of encoders, and their registry."""

from collections.abc import Mapping
from typing import Any, ClassVar

from torch import Tensor, nn

from ssl_eeg.plugins import Registry
from ssl_eeg.settings.section import Section


class Encoder(nn.Module):
    """From prepared trials to a sequence of tokens."""

    Options: ClassVar[type[Section]] = Section  # the architecture, as a checkpoint stores it

    rate: float = 100.0  # Hz
    width: int  # numbers in a token
    # Whether trials are aligned. If not, `forward` gets them as read, and scales them itself;
    # the head then sees the tokens alone, since the views of the signal need alignment.
    aligned: bool = True
    # Set by an encoder that takes only these channels, in this order, on (tmin s, n_samples).
    channels: tuple[str, ...] | None = None
    window: tuple[float, int] | None = None

    def __init__(self, options: Any) -> None:
        super().__init__()
        self.options = options

    @property
    def name(self) -> str:
        return ENCODERS.register(type(self))

    def forward(self, signal: Tensor, positions: Tensor, times: Tensor) -> Tensor:
        """(batch, token, width), the tokens evenly spread over the trial.

        `signal` is (batch, channel, sample) at `rate`, `positions` (channel, 3) on the unit
        sphere, and `times` (sample,) in seconds from the event.
        """
        raise NotImplementedError


ENCODERS: Registry[Encoder] = Registry(
    "encoder",
    "ssl_eeg.encoders",
    {
        "ana-e": "ssl_eeg.models.encoders.ana_e:AnaE",
        "bottleneck": "ssl_eeg.models.encoders.bottleneck:Bottleneck",
        "patch-conv": "ssl_eeg.models.encoders.patch_conv:PatchConv",
    },
)


def build_encoder(name: str, options: Mapping[str, Any]) -> Encoder:
    kind = ENCODERS.load(name)
    return kind(kind.Options.model_validate(options))
