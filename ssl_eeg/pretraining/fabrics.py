"""Lightning Fabric, set up for one device or for one process of several."""

import os
from typing import Any

import torch
from lightning import Fabric
from lightning.fabric.plugins import MixedPrecision, Precision
from lightning.fabric.plugins.environments import (
    LightningEnvironment,
    SLURMEnvironment,
    TorchElasticEnvironment,
)
from lightning.fabric.strategies import DDPStrategy, SingleDeviceStrategy

from ssl_eeg.devices import device_for
from ssl_eeg.errors import InputError
from ssl_eeg.pretraining.launchers import Launcher, check_devices
from ssl_eeg.quiet import quiet
from ssl_eeg.settings.compute import ComputeSettings


def single_fabric(compute: ComputeSettings) -> Fabric:
    """For this process by itself, even within a job of torchrun's or SLURM's."""
    device = device_for(compute)
    if device.type != "cpu":
        device = torch.device(device.type, torch.accelerator.current_device_index())
    plugins: list[Any] = [LightningEnvironment(), _precision(compute.precision, device)]
    strategy = SingleDeviceStrategy(device)
    return Fabric(accelerator=device.type, strategy=strategy, devices=1, plugins=plugins)


def ddp_fabric(compute: ComputeSettings, launcher: Launcher) -> Fabric:
    """Connected to the other processes that `launcher` started."""
    cluster = TorchElasticEnvironment() if launcher == "torchrun" else SLURMEnvironment(False)
    size = cluster.world_size()
    devices = int(os.environ.get("LOCAL_WORLD_SIZE", compute.devices or 1))
    nodes = size // devices
    if (compute.nodes or nodes, compute.devices or devices, size % devices) != (nodes, devices, 0):
        raise InputError(
            f"{launcher} started {size} processes, which does not fit --nodes "
            f"{compute.nodes or nodes} and --devices {compute.devices or devices}. Start one for "
            "each device."
        )
    device = check_devices(compute, devices)
    plugins: list[Any] = [cluster, _precision(compute.precision, device)]
    fabric = Fabric(
        accelerator=device.type,
        strategy=DDPStrategy(),
        devices=devices,
        num_nodes=nodes,
        plugins=plugins,
    )
    with quiet("lightning.fabric"), quiet("lightning.pytorch"):
        fabric.launch()
    return fabric


class _Mixed(MixedPrecision):
    def convert_input(self, data: Any) -> Any:
        """Lightning would round the inputs, which are also the targets and the positions."""
        return data

    def unscale_gradients(self, optimizer: Any) -> None:
        """Lightning refuses this for a fused optimiser, though torch supports it."""
        if self.scaler is not None:
            self.scaler.unscale_(optimizer)


def _precision(precision: str, device: torch.device) -> Precision:
    if precision == "fp32":
        return Precision()
    if precision == "bf16":
        return _Mixed("bf16-mixed", device.type)
    return _Mixed("16-mixed", device.type, torch.amp.GradScaler(device.type))
