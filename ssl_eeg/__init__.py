"""Self-supervised EEG pretraining, few-trial calibration, and a fair benchmark.

The names in `__all__` are the public interface; every submodule is private.
"""

from importlib import import_module
from typing import Any

from ssl_eeg.errors import InputError

__version__ = "0.1.0"

# Resolved on first use, so that `ssl-eeg --help` need not import torch.
_HOMES = {
    "inspect": "api.inspect",
    "prepare": "api.prepare",
    "pretrain": "api.pretrain",
    "finetune": "api.finetune",
    "predict": "api.predict",
    "benchmark": "api.benchmark",
    "explain": "api.explain",
    "export": "api.export",
    "publish": "api.publish",
    "stream": "api.stream",
    "demo": "api.demo",
    "Classifier": "api.classifier",
    "Embedder": "api.embedder",
    "load_encoder": "api.load_encoder",
}
__all__ = ["InputError", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'ssl_eeg' has no attribute {name!r}")
    return getattr(import_module(f"ssl_eeg.{_HOMES[name]}"), name)
