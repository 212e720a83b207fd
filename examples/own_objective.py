"""Pretrain with your own objective: two noisy views of a trial should get the same embedding.

The loss is the contrastive one of SimCLR (Chen et al. 2020), in one direction.

    python examples/own_objective.py RECORDINGS OUT
"""

import sys

import torch
from torch.nn.functional import cross_entropy, normalize

import ssl_eeg


class NoisyViews(ssl_eeg.Objective):
    def __init__(self, encoder):
        super().__init__(encoder)
        self.projection = torch.nn.Linear(encoder.width, 16)

    def forward(self, signal, positions, times):
        first, second = (self.embed_view(signal, positions, times) for _ in range(2))
        similarity = first @ second.T / 0.1  # (batch, batch); the pairs lie on the diagonal
        return cross_entropy(similarity, torch.arange(len(signal), device=signal.device))

    def embed_view(self, signal, positions, times):
        tokens = self.encoder(signal + torch.randn_like(signal), positions, times)
        return normalize(self.projection(tokens).flatten(1))


if __name__ == "__main__":
    recordings, out = sys.argv[1:]
    ssl_eeg.check_plugin(NoisyViews)
    print("Wrote", ssl_eeg.pretrain(recordings, out, method=NoisyViews, epochs=2))
