"""Costs around a step that a small model would feel."""

from contextlib import AbstractContextManager

import numpy as np
import torch
from threadpoolctl import ThreadpoolController
from torch.optim.adam import adam

_PASSED_ON = ("lr", "weight_decay", "decoupled_weight_decay", "eps", "amsgrad", "maximize", "fused")


@torch.no_grad()
def adam_step(optimiser: torch.optim.Optimizer) -> None:
    """`optimiser.step()`, less the hooks and checks that it repeats for each weight each time."""
    (group,) = optimiser.param_groups
    weights = group["params"]
    gradients = [each.grad for each in weights]
    if len(optimiser.state) < len(weights) or any(each is None for each in gradients):
        optimiser.step()  # it starts the moments, and skips unused weights
        return
    states = [optimiser.state[each] for each in weights]
    adam(
        weights,
        gradients,
        [state["exp_avg"] for state in states],
        [state["exp_avg_sq"] for state in states],
        [],
        [state["step"] for state in states],
        beta1=group["betas"][0],
        beta2=group["betas"][1],
        **{key: group[key] for key in _PASSED_ON},
    )


def numpy_on_one_thread() -> AbstractContextManager[object]:
    """One trial's product is too small to share out, and NumPy's threads fight with torch's."""
    return ThreadpoolController().select(prefix="libscipy_openblas").limit(limits=1)


def keep_freed_memory() -> None:
    """Stop glibc from giving a step's memory back to the system, only to fault it in again.

    It keeps twice the largest block that has been freed, up to 32 MB. This one is never touched.
    """
    np.empty(31 * 2**20, np.uint8)
