"""braindecode's Deep4Net (Schirrmeister et al. 2017), sized to the epoch."""

import torch
from braindecode.models import Deep4Net
from pydantic import PositiveInt
from torch import nn

from ssl_eeg.methods.networks import NetworkMethod, NetworkOptions, with_two_channels

_BLOCKS = 4
_KERNEL, _KERNEL_SECONDS = 10, 0.04


class Deep4(NetworkMethod):
    class Options(NetworkOptions):
        steps: PositiveInt | None = 500
        # Each is shortened where the epoch is too short for it.
        kernel: PositiveInt | None = None  # None: the published 10 samples, fewer under 250 Hz
        stride: PositiveInt = 3  # of the pools, and their length

    def build(self, shape: tuple[int, ...], n_classes: int) -> nn.Module:
        n_channels, n_samples = shape
        asked = self.options.kernel or min(_KERNEL, 1 + round(_KERNEL_SECONDS * self.layout.rate))
        kernel, stride = _fitting(asked, self.options.stride, n_samples)
        network = Deep4Net(
            n_chans=max(2, n_channels),
            n_outputs=n_classes,
            n_times=n_samples,
            filter_time_length=kernel,
            filter_length_2=kernel,
            filter_length_3=kernel,
            filter_length_4=kernel,
            pool_time_length=stride,
            pool_time_stride=stride,
        ).to(memory_format=torch.channels_last)  # a quarter faster on a CPU
        return with_two_channels(network, n_channels)


def _fitting(kernel: int, stride: int, n_samples: int) -> tuple[int, int]:
    """The longest stride, and then kernel, that leave two samples after the last block."""
    for shorter_stride in range(stride, 0, -1):
        for shorter_kernel in range(kernel, min(kernel, shorter_stride + 1) - 1, -1):
            left = n_samples
            for _ in range(_BLOCKS):
                left = (left - shorter_kernel + 1) // shorter_stride
            if left >= 2:
                return shorter_kernel, shorter_stride
    return 1, 1
