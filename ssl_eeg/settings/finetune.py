"""Settings of fine-tuning and calibration."""

from typing import Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from ssl_eeg.settings.constants import HeadConstants
from ssl_eeg.settings.section import Section

TrialSelection = Literal["balanced", "first", "random"]


class FinetuneSettings(Section):
    """How an encoder is fitted to labels, and how a model is calibrated."""

    # Whether the labels are classes or numbers: `auto` takes classes, or a model's own kind.
    task: Literal["auto", "classification", "regression"] = "auto"
    # Whether the encoder is trained too: `auto` does so from 200 trials on, or 2,000 for a model.
    mode: Literal["auto", "frozen", "full"] = "auto"
    # A new head: `linear` or `mlp` for trials at events, `state` for lasting states, or `probe` for
    # the frozen embedding alone. `auto` takes `state` for windows, and otherwise `linear`.
    head: Literal["auto", "linear", "mlp", "state", "probe"] = "auto"
    # The sizes of the hidden layers of an `mlp` head.
    hidden: tuple[PositiveInt, ...] = Field(default=(64,), min_length=1)
    # Whether to drop a model's head and start again from its encoder.
    new_head: bool = False
    # How many labelled trials of each subject to use; all if unset.
    trials: PositiveInt | None = None
    # Which those are: the earliest or `random` ones of every class in equal numbers, or the first.
    trial_selection: TrialSelection = "balanced"
    # An augmentation that adds synthetic trials: emd, dcgan, serial or parallel.
    augment: str | None = None
    # Gradient steps for an `mlp` head or mode `full`; chosen by the number of trials if unset.
    steps: PositiveInt | None = None
    # Trials in one gradient step.
    batch_size: PositiveInt = 64
    # AdamW's peak learning rate.
    learning_rate: PositiveFloat = 6e-3
    # AdamW's weight decay.
    weight_decay: NonNegativeFloat = 0.5
    # The tuned constants of a new head, for ablations. A model's config.json lists them.
    constants: HeadConstants = HeadConstants()
