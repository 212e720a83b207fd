"""Where the arithmetic runs."""

from typing import Literal

from pydantic import Field, PositiveInt

from ssl_eeg.settings.section import Section


class ComputeSettings(Section):
    accelerator: Literal["auto", "cpu", "gpu", "cuda", "mps"] = "auto"
    threads: PositiveInt | None = None  # on the CPU, in each process; None suits the model
    # The rest concerns pretraining alone.
    devices: PositiveInt | None = None  # on each node; None is one, or as many as torchrun started
    nodes: PositiveInt | None = None
    precision: Literal["fp32", "bf16", "fp16"] = "fp32"
    compile: bool = False
    readers: int | None = Field(default=None, ge=0, le=64)  # threads; None is 4 with a GPU, else 0
