"""The processes of one run, on Lightning Fabric: one for each device."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from typing import Any, TypeVar

import torch
from lightning import Fabric
from lightning.fabric.plugins import ClusterEnvironment
from lightning.fabric.plugins.environments import (
    LightningEnvironment,
    SLURMEnvironment,
    TorchElasticEnvironment,
)
from lightning.fabric.strategies import DDPStrategy, SingleDeviceStrategy
from torch import distributed

from ssl_eeg.errors import InputError
from ssl_eeg.models.devices import device_for
from ssl_eeg.pretraining.module import precision_plugin
from ssl_eeg.settings.compute import ComputeSettings

Result = TypeVar("Result")
PATIENCE = timedelta(hours=24)  # for the first process to read the data; a death is seen at once


class Team:
    """Every process must make the same calls in the same order."""

    def __init__(self, fabric: Fabric, channel: distributed.ProcessGroup | None = None) -> None:
        self.fabric, self._channel = fabric, channel
        self.rank, self.size = fabric.global_rank, fabric.world_size

    @classmethod
    def alone(cls, compute: ComputeSettings) -> "Team":
        """This process by itself, even within a job of torchrun's or SLURM's."""
        device = device_for(compute)
        if device.type != "cpu":
            device = torch.device(device.type, torch.accelerator.current_device_index())
        strategy = SingleDeviceStrategy(device)
        plugins: list[Any] = [LightningEnvironment(), precision_plugin(compute.precision, device)]
        return cls(Fabric(accelerator=device.type, strategy=strategy, devices=1, plugins=plugins))

    def gather(self, own: Result) -> list[Result]:
        """What each process gives."""
        everyone = [own] * self.size
        if self.size > 1:
            distributed.all_gather_object(everyone, own, self._channel)
        return everyone

    def each(self, work: Callable[[], Result]) -> list[Result]:
        """What `work` gives in each process. A mistake that one meets is raised in all."""
        if self.size == 1:
            return [work()]
        try:
            own: Any = work()
        except (InputError, OSError) as error:
            own = error
        outcomes = self.gather(own)
        for outcome in outcomes:
            if isinstance(outcome, Exception):
                raise outcome
        return outcomes

    def first(self, work: Callable[[], Result]) -> Result:
        """What `work` gives in the first process, for which the others wait."""
        outcomes: list[Any] = self.each(lambda: work() if self.rank == 0 else None)
        return outcomes[0]

    def map(self, function: Callable[[Any], Result], items: Sequence[Any]) -> list[Result]:
        """`function` of every item, each worked out in one process only."""
        shares = self.each(lambda: [function(item) for item in items[self.rank :: self.size]])
        return [shares[place % self.size][place // self.size] for place in range(len(items))]


def cluster_for(compute: ComputeSettings) -> ClusterEnvironment | None:
    """What started this process as one of several, if anything did."""
    if TorchElasticEnvironment.detect():
        return TorchElasticEnvironment()
    several = (compute.nodes or 1) * (compute.devices or 1) > 1
    if several and int(os.environ.get("SLURM_STEP_NUM_TASKS", 1)) > 1:
        return SLURMEnvironment(auto_requeue=False)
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
        raise InputError(f"--devices {wanted} was asked for, but torch finds {found} here.")
    return device


@contextmanager
def joined(compute: ComputeSettings, cluster: ClusterEnvironment | None) -> Iterator[Team]:
    """The team of all the processes that `cluster` started."""
    if cluster is None:
        yield Team.alone(compute)
        return
    size = cluster.world_size()
    devices = int(os.environ.get("LOCAL_WORLD_SIZE", compute.devices or 1))
    nodes = size // devices
    if (compute.nodes or nodes, compute.devices or devices, size % devices) != (nodes, devices, 0):
        raise InputError(
            f"{size} processes were started, which does not fit --nodes {compute.nodes or nodes} "
            f"and --devices {compute.devices or devices}. Start one for each device."
        )
    device = check_devices(compute, devices)
    # Buffers are not sent round at each step, since only the first process's are kept.
    strategy = DDPStrategy(broadcast_buffers=False, gradient_as_bucket_view=True)
    plugins: list[Any] = [cluster, precision_plugin(compute.precision, device)]
    fabric = Fabric(
        accelerator=device.type,
        strategy=strategy,
        devices=devices,
        num_nodes=nodes,
        plugins=plugins,
    )
    fabric.launch()
    try:
        yield Team(fabric, distributed.new_group(backend="gloo", timeout=PATIENCE))
    finally:
        distributed.destroy_process_group()
