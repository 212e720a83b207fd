"""An encoder's embedding of windows on one layout."""

import torch
from torch import Tensor, nn

from ssl_eeg.data.trials import Layout
from ssl_eeg.models.encoder import Encoder
from ssl_eeg.models.inputs import embedding_policy


class Embedding(nn.Module):
    """From (window, channel, sample) in µV to (window, feature), pooled over time."""

    positions: Tensor  # (channel, 3)
    times: Tensor  # (sample,) seconds

    def __init__(self, encoder: Encoder, layout: Layout, *, per_channel: bool = False) -> None:
        """With `per_channel`, an encoder that can gives its channels' embeddings side by side."""
        super().__init__()
        self.shared = (encoder,)  # in a tuple, so that its weights are not saved a second time
        self.per_channel = per_channel and encoder.embeds_channels
        self.register_buffer("positions", torch.tensor(layout.positions).float(), False)
        self.register_buffer("times", torch.tensor(layout.times).float(), False)

    def forward(self, signal: Tensor) -> Tensor:
        encoder = self.shared[0]
        if embedding_policy(encoder) == "standardised":
            signal = signal - signal.mean(dim=-1, keepdim=True)
            signal = signal * (signal.square().mean(dim=(1, 2), keepdim=True) + 1e-24).rsqrt()
        embed = encoder.embed_channels if self.per_channel else encoder.embed_window
        return embed(signal, self.positions, self.times).flatten(1)
