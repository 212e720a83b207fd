"""braindecode's ShallowFBCSPNet (Schirrmeister et al. 2017), sized to the epoch."""

from braindecode.models import ShallowFBCSPNet
from torch import nn

from ssl_eeg.methods.networks import NetworkMethod, with_two_channels

# The published 25, 75 and 15 samples at 250 Hz.
_KERNEL_SECONDS, _POOL_SECONDS, _STRIDES_PER_POOL = 0.1, 0.3, 5


class Shallow(NetworkMethod):
    def build(self, shape: tuple[int, ...], n_classes: int) -> nn.Module:
        n_channels, n_samples = shape
        kernel = max(1, min(round(_KERNEL_SECONDS * self.layout.rate), n_samples // 4))
        pool = max(1, min(round(_POOL_SECONDS * self.layout.rate), n_samples // 5))
        network = ShallowFBCSPNet(
            n_chans=max(2, n_channels),
            n_outputs=n_classes,
            n_times=n_samples,
            filter_time_length=kernel,
            pool_time_length=pool,
            pool_time_stride=max(1, round(pool / _STRIDES_PER_POOL)),
        )
        return with_two_channels(network, n_channels)
