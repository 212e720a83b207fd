"""A stand-in for a GPU: it computes on the CPU, but holds tensors to a GPU's rules.

It poses as Apple's, the strictest. It shows where tensors live, and nothing about real kernels.
"""

import torch
from lightning.fabric.accelerators import MPSAccelerator
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves

DEVICE = torch.device("mps", 0)
# Each makes the host wait for the device.
WAITS = {"item", "tolist", "cpu", "__bool__", "__float__", "__int__", "nonzero", "masked_select"}
MAY_MIX = {"copy_", "__getitem__", "__set__", "_has_compatible_shallow_copy_type"}


def _is_on_gpu(tensor):
    return getattr(tensor.untyped_storage(), "on_pretend_gpu", False)


def _tensors(values):
    return [leaf for leaf in tree_leaves(values) if isinstance(leaf, torch.Tensor)]


class PretendGPU(TorchFunctionMode):
    def __init__(self, monkeypatch):
        super().__init__()
        self.calls, self.waits = [], []  # names of functions
        monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
        monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
        monkeypatch.setattr(MPSAccelerator, "is_available", staticmethod(lambda: True))
        monkeypatch.setattr(torch.accelerator, "current_device_index", lambda: 0)
        monkeypatch.setattr(torch.accelerator, "device_count", lambda: 1)
        # Its random numbers come from the CPU's generator.
        monkeypatch.setattr(torch.mps, "get_rng_state", lambda device: None)
        monkeypatch.setattr(torch.mps, "set_rng_state", lambda state, device: None)

    def __torch_function__(self, function, types, arguments=(), keywords=None):
        keywords, name = dict(keywords or {}), function.__name__
        given = _tensors((arguments, keywords))
        on_gpu = any(map(_is_on_gpu, given))
        if function == torch.Tensor.device.__get__ and on_gpu:
            return DEVICE
        if on_gpu:
            self._check(name, given)
        if name in ("to", "cpu"):
            return self._moved(name, arguments, keywords)
        if given == [] and name in ("device", "_parse_to"):
            return function(*arguments, **keywords)
        if keywords.get("device") is not None:
            on_gpu, keywords["device"] = torch.device(keywords["device"]).type == "mps", "cpu"
        result = function(*arguments, **keywords)
        if name == "__getitem__" and on_gpu and not _is_on_gpu(arguments[0]):
            raise RuntimeError("a tensor on the CPU is indexed by one on the GPU")
        for tensor in _tensors(result) if on_gpu and name != "copy_" else ():
            self._place(tensor)
        return result

    def _check(self, name, given):
        self.calls.append(name)
        masked = name.endswith("item__") and any(index.dtype == torch.bool for index in given[1:])
        self.waits += [name] * (name in WAITS or masked)
        if name in ("numpy", "__array__"):
            raise TypeError("a tensor on the GPU cannot become an array")
        if name not in {*MAY_MIX, "to"} and any(t.dim() and not _is_on_gpu(t) for t in given):
            raise RuntimeError(f"{name} got tensors on two devices")

    def _moved(self, name, arguments, keywords):
        tensor, *rest = arguments
        device, dtype, *_ = torch._C._nn._parse_to(*(rest if name == "to" else ["cpu"]), **keywords)
        on_gpu = _is_on_gpu(tensor) if device is None else device.type == "mps"
        moved = tensor.to(dtype or tensor.dtype, copy=on_gpu != _is_on_gpu(tensor))
        return self._place(moved) if on_gpu else moved

    def _place(self, tensor):
        if tensor.dtype == torch.float64:
            raise TypeError("this GPU has no float64")
        tensor.untyped_storage().on_pretend_gpu = True
        return tensor
