"""What started this process, and whether the devices that were asked for are there."""

import os
from typing import Literal

import torch

from ssl_eeg.devices import device_for
from ssl_eeg.errors import InputError
from ssl_eeg.settings.compute import ComputeSettings

Launcher = Literal["torchrun", "srun"]


def find_launcher(compute: ComputeSettings) -> Launcher | None:
    """What started this process as one of a team, if anything did."""
    if "TORCHELASTIC_RUN_ID" in os.environ:
        return "torchrun"
    # Unless a team was asked for, the tasks of one `srun` may be separate runs.
    several = (compute.nodes or 1) * (compute.devices or 1) > 1
    if several and os.environ.get("SLURM_STEP_NUM_TASKS", "1") != "1":
        return "srun"
    if (compute.nodes or 1) > 1:
        raise InputError(
            f"--nodes {compute.nodes} needs one process for each device, started by torchrun or "
            "srun. Start it so, or leave the flag out."
        )
    return None


def check_devices(compute: ComputeSettings, wanted: int) -> torch.device:
    """The kind of device to train on, if this machine has `wanted` of them."""
    device = device_for(compute)
    if device.type != "cpu" and wanted > (found := torch.accelerator.device_count()):
        raise InputError(
            f"--devices {wanted} was asked for, but torch finds {found} here. Ask for fewer, or "
            "give --accelerator cpu."
        )
    return device
