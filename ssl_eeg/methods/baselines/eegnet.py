"""braindecode's EEGNet (Lawhern et al. 2018), with kernels and pools that fit the epoch."""

import torch
from braindecode.models import EEGNet
from torch import nn

from ssl_eeg.methods.networks import NetworkMethod

_PUBLISHED_RATE = 128.0  # Hz


class EegNet(NetworkMethod):
    def build(self, shape: tuple[int, ...], n_classes: int) -> nn.Module:
        n_channels, n_samples = shape
        first_pool = max(1, min(round(4 * self.layout.rate / _PUBLISHED_RATE), n_samples // 32))
        pooled = n_samples // first_pool
        network = EEGNet(
            n_chans=n_channels,
            n_outputs=n_classes,
            n_times=n_samples,
            kernel_length=max(1, min(round(self.layout.rate / 2), n_samples // 3)),
            pool1_kernel_size=first_pool,
            depthwise_kernel_length=max(1, min(16, pooled // 4)),
            pool2_kernel_size=max(1, min(8, pooled // 8)),
            # The published 0.01 leaves batch norm's statistics stale after a short schedule.
            batch_norm_momentum=0.1,
            final_layer_with_constraint=True,
            norm_rate=1.0,
        )
        return network.to(memory_format=torch.channels_last)  # a fifth faster on a CPU
