"""Bounds on what a `config.json` may claim, so that a damaged one is refused before it is built."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch.overrides import TorchFunctionMode

from ssl_eeg.checkpoints.manifest import Manifest
from ssl_eeg.data.io.contents import MAX_EPOCH_SECONDS
from ssl_eeg.models.features import MAX_EVOKED_SECONDS

MAX_CONFIG_BYTES = 10**7
_MAX_CHANNELS, _MAX_RATE = 1024, 20_000
_FACTORIES = {torch.empty, torch.zeros, torch.ones, torch.full, torch.rand, torch.randn}
_FACTORIES |= {torch.eye, torch.arange}
# Building makes copies, and buffers that are computed and not stored.
_GROWTH, _SPARE_VALUES, _SPARE_TENSORS = 4, 2**25, 2000


def check_layouts(manifest: Manifest, stored: Mapping[str, np.ndarray]) -> None:
    """Raise ValueError at a trial that no model reads, or at pools that the weights lack."""
    pools = {key.split(".")[1] for key in stored if key.startswith("pool.")}
    if len(manifest.pretraining.layouts) > len(pools) + 1:
        raise ValueError("it lists more layouts than the weights hold")
    for layout in manifest.pretraining.layouts + ((manifest.head.layout,) if manifest.head else ()):
        if not 0 < len(layout.channels) == len(layout.positions) <= _MAX_CHANNELS:
            raise ValueError(f"a layout needs 1 to {_MAX_CHANNELS} channels, each with a position")
        if not 0 < layout.rate <= _MAX_RATE or not math.isclose(layout.rate, manifest.encoder.rate):
            raise ValueError(f"a layout's rate of {layout.rate:g} Hz is not its encoder's")
        is_pool = layout in manifest.pretraining.layouts
        is_evoked = is_pool or (manifest.head is not None and manifest.head.kind == "evoked")
        seconds = MAX_EVOKED_SECONDS if is_evoked else MAX_EPOCH_SECONDS + 1
        if not 0 < layout.n_samples <= seconds * layout.rate or not abs(layout.tmin) <= 10**6:
            raise ValueError(f"trials of {layout.n_samples:,} samples from {layout.tmin:g} s")


class NoLargerThan(TorchFunctionMode):
    """While it is entered, making far more tensors or values than are `stored` is a ValueError."""

    def __init__(self, stored: Mapping[str, np.ndarray]) -> None:
        super().__init__()
        self._values = _GROWTH * sum(array.size for array in stored.values()) + _SPARE_VALUES
        self._tensors = _GROWTH * len(stored) + _SPARE_TENSORS

    def __torch_function__(
        self, func: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        kwargs = kwargs or {}
        if func in _FACTORIES:
            self._values -= _n_values(func, args, kwargs)
            self._tensors -= 1
            if min(self._values, self._tensors) < 0:
                raise ValueError("its layers are far larger than the weights beside it")
        return func(*args, **kwargs)


def _n_values(factory: Callable[..., Any], args: Any, kwargs: dict[str, Any]) -> int:
    """The size of the tensor that a call would make.

    Torch's meta device would tell it too, but imports the compiler, which takes seconds.
    """
    if factory is torch.eye:
        sizes = dict(zip(("n", "m"), args, strict=False)) | kwargs
        return sizes["n"] * sizes.get("m", sizes["n"])
    if factory is torch.arange:
        names = ("end",) if len(args) == 1 and "end" not in kwargs else ("start", "end", "step")
        span = dict(zip(names, args, strict=False)) | kwargs
        return math.ceil(
            abs(float(span["end"] - span.get("start", 0)) / float(span.get("step", 1)))
        )
    shape = kwargs.get("size", args[0] if args and isinstance(args[0], Sequence) else args)
    return math.prod(map(int, shape))
