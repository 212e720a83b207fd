"""braindecode's convolutional networks, with kernels and pools cut to the epoch."""

import warnings

import torch
from braindecode.models import CTNet, Deep4Net, EEGNet, ShallowFBCSPNet
from pydantic import PositiveInt
from torch import nn

from ssl_eeg.methods.networks import NetworkMethod, NetworkOptions

_EEGNET_RATE = 128.0  # Hz, at which its sizes were published
_DEEP4_BLOCKS = 4
_DEEP4_KERNEL, _DEEP4_KERNEL_SECONDS = 10, 0.04
# The published 25, 75 and 15 samples at 250 Hz.
_SHALLOW_KERNEL_SECONDS, _SHALLOW_POOL_SECONDS, _SHALLOW_STRIDES_PER_POOL = 0.1, 0.3, 5
# The published 64 and 8 samples at 250 Hz, and 15 tokens.
_CTNET_KERNEL_SECONDS, _CTNET_POOL_SECONDS, _CTNET_TOKENS = 0.256, 0.032, 15


class ConvNetOptions(NetworkOptions):
    choose_length: bool = True


class EegNet(NetworkMethod):
    """EEGNet (Lawhern et al. 2018)."""

    Options = ConvNetOptions

    def build(self, shape: tuple[int, ...], n_classes: int) -> nn.Module:
        (n_channels, n_samples), rate = shape, self.layout_.rate
        first_pool = max(1, min(round(4 * rate / _EEGNET_RATE), n_samples // 32))
        pooled = n_samples // first_pool
        network = EEGNet(
            n_chans=n_channels,
            n_outputs=n_classes,
            n_times=n_samples,
            kernel_length=max(1, min(round(rate / 2), n_samples // 3)),
            pool1_kernel_size=first_pool,
            depthwise_kernel_length=max(1, min(16, pooled // 4)),
            pool2_kernel_size=max(1, min(8, pooled // 8)),
            # The published 0.01 leaves batch norm's statistics stale after a short schedule.
            batch_norm_momentum=0.1,
            final_layer_with_constraint=True,
            norm_rate=1.0,
        )
        return network.to(memory_format=torch.channels_last)  # a fifth faster on a CPU


class Deep4(NetworkMethod):
    """Deep4Net (Schirrmeister et al. 2017)."""

    class Options(ConvNetOptions):
        steps: PositiveInt | None = 500
        # Each is shortened where the epoch is too short for it.
        kernel: PositiveInt | None = None  # None: the published 10 samples, fewer under 250 Hz
        stride: PositiveInt = 3  # of the pools, and their length

    def build(self, shape: tuple[int, ...], n_classes: int) -> nn.Module:
        n_channels, n_samples = shape
        default = min(_DEEP4_KERNEL, 1 + round(_DEEP4_KERNEL_SECONDS * self.layout_.rate))
        kernel, stride = _deep4_sizes(
            self.options.kernel or default, self.options.stride, n_samples
        )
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
        return _with_two_channels(network, n_channels)


class Shallow(NetworkMethod):
    """ShallowFBCSPNet, from the same paper as Deep4Net."""

    Options = ConvNetOptions

    def build(self, shape: tuple[int, ...], n_classes: int) -> nn.Module:
        (n_channels, n_samples), rate = shape, self.layout_.rate
        pool = max(1, min(round(_SHALLOW_POOL_SECONDS * rate), n_samples // 5))
        network = ShallowFBCSPNet(
            n_chans=max(2, n_channels),
            n_outputs=n_classes,
            n_times=n_samples,
            filter_time_length=max(1, min(round(_SHALLOW_KERNEL_SECONDS * rate), n_samples // 4)),
            pool_time_length=pool,
            pool_time_stride=max(1, round(pool / _SHALLOW_STRIDES_PER_POOL)),
        )
        return _with_two_channels(network, n_channels)


class CtNet(NetworkMethod):
    """CTNet (Zhao et al. 2024): a convolutional front end, then a transformer."""

    class Options(ConvNetOptions):
        # The paper's sizes; braindecode's default is wider.
        heads: PositiveInt = 2
        head_width: PositiveInt = 8
        layers: PositiveInt = 6

    def build(self, shape: tuple[int, ...], n_classes: int) -> nn.Module:
        (n_channels, n_samples), rate, options = shape, self.layout_.rate, self.options
        first_pool = max(1, min(round(_CTNET_POOL_SECONDS * rate), n_samples // 32))
        # An odd kernel needs no padded copy of the input.
        kernel = min(round(_CTNET_KERNEL_SECONDS * rate), n_samples // 3) | 1
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # on its token count
            network = CTNet(
                n_chans=n_channels,
                n_outputs=n_classes,
                n_times=n_samples,
                kernel_size=kernel,
                pool_size_1=first_pool,
                pool_size_2=-(-(n_samples // first_pool) // _CTNET_TOKENS),
                num_heads=options.heads,
                embed_dim=options.heads * options.head_width,
                depth_multiplier=2 - options.heads * options.head_width % 2,
                num_layers=options.layers,
            )
        return network.to(memory_format=torch.channels_last)


def _deep4_sizes(kernel: int, stride: int, n_samples: int) -> tuple[int, int]:
    """The longest stride, and then kernel, that leave two samples after the last block."""
    for shorter_stride in range(stride, 0, -1):
        for shorter_kernel in range(kernel, min(kernel, shorter_stride + 1) - 1, -1):
            left = n_samples
            for _ in range(_DEEP4_BLOCKS):
                left = (left - shorter_kernel + 1) // shorter_stride
            if left >= 2:
                return shorter_kernel, shorter_stride
    return 1, 1


def _with_two_channels(network: nn.Module, n_channels: int) -> nn.Module:
    """braindecode's split first layer needs two channels, so a single one gets a zero twin."""
    return network if n_channels > 1 else nn.Sequential(nn.ZeroPad2d((0, 0, 0, 1)), network)
