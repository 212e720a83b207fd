"""A whole model: the encoder, and the heads that turn a trial into class logits."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn.functional import avg_pool1d, gelu

from ssl_eeg.models.encoder import Encoder
from ssl_eeg.models.features.base import Feature
from ssl_eeg.models.projection import Projection

DROPOUT = 0.5


class TokenHead(nn.Module):
    """Linear, or with `hidden` layers an MLP, over all the tokens in their order."""

    def __init__(self, shape: tuple[int, int], hidden: Sequence[int], n_classes: int) -> None:
        super().__init__()
        width, n_tokens = shape
        self.pool = min(2, n_tokens)
        layers: list[nn.Module] = [nn.Dropout(DROPOUT)]
        for size, next_size in pairwise([width * (n_tokens // self.pool), *hidden]):
            layers += [nn.Linear(size, next_size), nn.ReLU()]
        last = nn.Linear(hidden[-1] if hidden else width * (n_tokens // self.pool), n_classes)
        nn.init.zeros_(last.weight)
        nn.init.zeros_(last.bias)
        self.layers = nn.Sequential(*layers, last)

    def forward(self, tokens: Tensor) -> Tensor:
        """(batch, width, token) to (batch, class)."""
        return self.layers(avg_pool1d(gelu(tokens), self.pool).flatten(1))


class ClassifierNetwork(nn.Module):
    """One linear layer over the components of some views, plus a token head if it has one."""

    weight: Tensor  # (component, class)
    bias: Tensor  # (class,)
    token_share: Tensor  # (): the token head's weight in the sum
    # (component,): the variance by which a new person's weights are expected to differ.
    plasticity: Tensor

    def __init__(
        self,
        encoder: Encoder,
        views: Mapping[str, Feature],
        read: Sequence[str],
        hidden: Sequence[int] | None,
        n_classes: int,
    ) -> None:
        """`read` names the views of the linear layer. A `hidden` of None means no token head."""
        super().__init__()
        self.encoder, self.tokens = encoder, views["tokens"]
        readouts = {name: Projection(views[name]) for name in read}
        self.readouts = nn.ModuleDict(readouts)
        self.sizes = [readout.size for readout in readouts.values()]
        self.token_head = (
            None if hidden is None else TokenHead(self.tokens.shape, hidden, n_classes)
        )
        self.register_buffer("weight", torch.zeros(sum(self.sizes), n_classes))
        self.register_buffer("bias", torch.zeros(n_classes))
        self.register_buffer("token_share", torch.zeros(()))
        self.register_buffer("plasticity", torch.zeros(sum(self.sizes)))

    def components(self, signal: Tensor) -> Tensor:
        """(batch, channel, sample) prepared trials to (batch, component)."""
        return torch.cat([readout(signal) for readout in self.readouts.values()], dim=1)

    def logits(self, signal: Tensor, components: Tensor) -> Tensor:
        logits = torch.addmm(self.bias, components, self.weight)
        if self.token_head is None:
            return logits
        return logits + self.token_share * self.token_head(self.tokens(signal))

    def forward(self, signal: Tensor) -> Tensor:
        """(batch, class) logits, for classes that are equally common."""
        return self.logits(signal, self.components(signal))
