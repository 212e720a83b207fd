"""Settings of pretraining."""

from typing import Any, Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from ssl_eeg.settings.section import Section

# These change what is shown and saved along the way, and never the weights.
MONITORING = frozenset({"probe", "save_every", "wandb"})


class PretrainSettings(Section):
    method: str = "planted"
    init: str | None = None  # a checkpoint to go on from, or "none"; None leaves it to the method
    encoder: dict[str, Any] = Field(default_factory=dict)  # the options of the method's encoder
    epochs: PositiveInt | None = None  # None picks by the size of the pool
    steps: PositiveInt | None = None  # the length of a run that has no `epochs`
    batch_size: PositiveInt = 64  # trials on one device at a time, at most
    accumulate: PositiveInt = 1  # batches on each device in one step
    optimiser: Literal["adamw", "adam"] = "adamw"
    learning_rate: float = Field(default=3e-3, gt=0, le=1e6)
    schedule: Literal["cosine", "constant"] = "cosine"  # cosine starts with a warm-up
    weight_decay: NonNegativeFloat = 0.05
    clip: PositiveFloat | None = None  # the gradient's greatest norm
    validation: float = Field(default=0.1, ge=0, le=0.5)  # the share of the subjects held out
    balance: float = Field(default=0, ge=0, le=1)  # 0 draws data sets by their size, 1 equally
    weights: dict[str, PositiveFloat] = Field(default_factory=dict)  # data set: a further factor
    probe: bool = False
    save_every: NonNegativeFloat = 60  # seconds between saves of the state to resume from
    wandb: str | None = None  # a project
