"""The base class of encoders, and their registry."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any, ClassVar, Self

from torch import Tensor, nn

from ssl_eeg.plugins import Registry
from ssl_eeg.settings.section import Section


class Encoder(nn.Module):
    """A network from trials to a sequence of tokens.

    Subclass it, set `width`, write `forward`, and name the class as an objective's `Encoder`.

    Args:
        options: An instance of `Options`: the architecture, as a checkpoint stores it.

    Attributes:
        Options: A subclass of `ssl_eeg.Options` with the architecture's settings and defaults.
        rate: The sampling rate that `forward` takes, in Hz.
        width: The numbers in a token.
        aligned: Whether each subject's trials are whitened first (Euclidean alignment). If not,
            `forward` gets them as they were read, and the head sees the tokens alone.
        embeds_microvolts: Whether `embed_window` takes microvolts, and not what `forward` takes.
        embeds_channels: Whether it has `embed_channels`.
        channels: The only channels that it takes, in order; None for any.
        window: The only window that it takes, as (tmin in seconds, samples); None for any.

    Examples:
        >>> import torch
        >>> class MeanChannel(ssl_eeg.Encoder):
        ...     width = 8
        ...
        ...     def __init__(self, options):
        ...         super().__init__(options)
        ...         self.convolution = torch.nn.Conv1d(1, self.width, 5, stride=5)
        ...
        ...     def forward(self, signal, positions, times):
        ...         return self.convolution(signal.mean(1, keepdim=True)).transpose(1, 2)
        >>> encoder = MeanChannel(MeanChannel.Options())
        >>> encoder(torch.zeros(2, 3, 100), torch.eye(3), torch.arange(100) / 100).shape
        torch.Size([2, 20, 8])
    """

    Options: ClassVar[type[Section]] = Section

    rate: float = 100.0
    width: int
    aligned: bool = True
    embeds_microvolts: bool = False
    embeds_channels: bool = False
    channels: tuple[str, ...] | None = None
    window: tuple[float, int] | None = None

    def __init__(self, options: Any) -> None:
        super().__init__()
        self.options = options
        # By feature name: networks that write few-trial classifiers. Most encoders have none.
        self.hypernetworks = nn.ModuleDict()

    @property
    def name(self) -> str:
        """The name under which a checkpoint stores this class."""
        return ENCODERS.register(type(self))

    def forward(self, signal: Tensor, positions: Tensor, times: Tensor) -> Tensor:
        """(batch, token, width), the tokens evenly spread over the trial.

        `signal` is (batch, channel, sample) at `rate`, `positions` (channel, 3) on the unit
        sphere, and `times` (sample,) in seconds from the event.
        """
        raise NotImplementedError

    def embed_window(self, signal: Tensor, positions: Tensor, times: Tensor) -> Tensor:
        """(batch, feature): as wide whatever the window and the cap. By default the mean token."""
        return self(signal, positions, times).mean(dim=1)

    def embed_channels(self, signal: Tensor, positions: Tensor, times: Tensor) -> Tensor:
        """(batch, channel, feature), for an encoder that sets `embeds_channels`."""
        raise NotImplementedError

    def token_copy(self) -> Self:
        """A copy with only the weights that `forward` uses, for a member of an ensemble."""
        encoder = deepcopy(self)
        encoder.hypernetworks.clear()
        return encoder


ENCODERS: Registry[Encoder] = Registry(
    "encoder",
    "ssl_eeg.encoders",
    {
        "ana-e": "ssl_eeg.models.encoders.ana_e:AnaE",
        "bottleneck": "ssl_eeg.models.encoders.bottleneck:Bottleneck",
        "channel-conv": "ssl_eeg.models.encoders.channel_conv:ChannelConv",
        "patch-conv": "ssl_eeg.models.encoders.patch_conv:PatchConv",
        "hyper-conv": "ssl_eeg.models.encoders.patch_conv:HyperConv",
    },
)


def build_encoder(name: str, options: Mapping[str, Any]) -> Encoder:
    kind = ENCODERS.load(name)
    return kind(kind.Options.model_validate(options))
