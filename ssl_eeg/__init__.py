"""Self-supervised EEG pretraining, few-trial calibration, and a fair benchmark.

The names in `__all__` are the public interface; every submodule is private. They are listed in
`__init__.pyi` and imported on first use, so that `ssl-eeg --help` need not import torch.
"""

import inspect as _inspect
import typing as _typing

import lazy_loader as _lazy_loader

from ssl_eeg import errors as _errors

__version__ = "0.3.0"

_load, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)

# Only one of pretraining's processes may take the lock, and a stream outlives the call.
_LOCK_THEMSELVES = ("pretrain", "stream")


def __getattr__(name: str) -> _typing.Any:
    public = _load(name)
    if _inspect.isfunction(public):
        # Done here, so that no public function can take overwrite="False" as true.
        public = _errors.parses_booleans(public)
        if "out" in _inspect.signature(public).parameters and name not in _LOCK_THEMSELVES:
            from ssl_eeg.outputs import locks_output

            public = locks_output(public)
        public.__module__ = __name__  # where pickle will look for it
    globals()[name] = public
    return public
