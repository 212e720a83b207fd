"""Settings of fine-tuning and calibration."""

from typing import Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from ssl_eeg.settings.section import Section


class FinetuneSettings(Section):
    mode: Literal["auto", "frozen", "full"] = "auto"
    head: Literal["linear", "mlp"] = "linear"
    hidden: tuple[PositiveInt, ...] = Field(default=(64,), min_length=1)  # layers of the MLP head
    new_head: bool = False  # start from a model's encoder alone
    trials: PositiveInt | None = None  # of each subject
    # Which ones: the earliest of every class in equal numbers, or simply the first.
    trial_selection: Literal["balanced", "first"] = "balanced"
    augment: str | None = None
    # Gradient training: of an MLP head, and of the encoder in `full` mode.
    steps: PositiveInt | None = None  # None picks by the number of trials
    batch_size: PositiveInt = 64
    learning_rate: PositiveFloat = 3e-3
    weight_decay: NonNegativeFloat = 0.05
