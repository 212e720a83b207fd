"""Where the arithmetic runs."""

from typing import Literal

from pydantic import Field, PositiveInt

from ssl_eeg.settings.section import Section


class ComputeSettings(Section):
    """The hardware. Only pretraining follows more than `accelerator` and `threads`."""

    # Where to compute. `auto` takes a GPU if there is one.
    accelerator: Literal["auto", "cpu", "gpu", "cuda", "mps"] = "auto"
    # CPU threads in each process. By default `OMP_NUM_THREADS`, or else one for each 250,000
    # weights, within the CPUs allowed. A Python caller's own setting is restored afterwards.
    threads: PositiveInt | None = None
    # GPUs or CPU processes on each node. By default one, or as many as torchrun started.
    devices: PositiveInt | None = None
    # The number of machines, under srun or torchrun.
    nodes: PositiveInt | None = None
    # Mixed precision. Weights, alignment, positions, targets and the loss stay in float32.
    precision: Literal["fp32", "bf16", "fp16"] = "fp32"
    # Whether to use `torch.compile`. A pool of many caps and lengths makes it compile again.
    compile: bool = False
    # Threads that read batches ahead. By default four with a GPU, and otherwise none.
    readers: int | None = Field(default=None, ge=0, le=64)
