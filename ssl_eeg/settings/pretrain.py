"""Settings of pretraining."""

from typing import Any, Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from ssl_eeg.settings.section import Section

# These change what is shown and saved along the way, and never the weights.
MONITORING = frozenset({"probe", "save_every", "wandb"})


class PretrainSettings(Section):
    """How an encoder is pretrained. `context`, `planted` and `ana-e` change some defaults."""

    # The objective: planted, context, masked, autoencoder, ana-e, untrained, or one from a plug-in.
    # If it is left out, windows get `context`.
    method: str = "planted"
    # A checkpoint to go on from, or `none` for random weights. By default the method decides.
    init: str | None = None
    # The architecture. For `masked`: maps (16), width (64), depth (2) and patch (5). `planted` adds
    # hypernetwork_width (48), and `context` channel_width (96), channel_depth (2) and
    # channel_expansion (2) too. For `autoencoder`: maps (16), width (64) and latent (8).
    encoder: dict[str, Any] = Field(default_factory=dict)
    # Passes over the data. Without this or `steps`, about 600 steps and at least three passes.
    epochs: PositiveInt | None = None
    # The length of a run that has no `epochs`. `planted` sets 100, and `ana-e` 400. `context` sets
    # 300, or 2,000 from random weights.
    steps: PositiveInt | None = None
    # The most trials on one device at a time.
    batch_size: PositiveInt = 64
    # How many batches each device adds up in one step.
    accumulate: PositiveInt = 1
    # The optimiser. `ana-e` sets `adam`.
    optimiser: Literal["adamw", "adam"] = "adamw"
    # The peak learning rate, on any number of devices. `planted` sets 0.0001, `ana-e` 0.001,
    # and `context` 0.0005 unless it starts from random weights.
    learning_rate: float = Field(default=3e-3, gt=0, le=1e6)
    # The learning rate's course. `cosine` warms up over a tenth of the run; `ana-e` is `constant`.
    schedule: Literal["cosine", "constant"] = "cosine"
    # The optimiser's weight decay. `ana-e` sets 0.000001.
    weight_decay: NonNegativeFloat = 0.05
    # The norm at which the gradient is clipped. `planted` sets 0.3, and `context` 1.
    clip: PositiveFloat | None = None
    # The share of the subjects held out, which comes to between 1 and 50 of them; 0 for none.
    validation: float = Field(default=0.1, ge=0, le=0.5)
    # A data set's share of an epoch is its size to the power 1 - balance, so 1 makes them equal.
    balance: float = Field(default=0, ge=0, le=1)
    # Further factors on those shares, by a folder's or MOABB's name, as `{BNCI2015_013: 2}`.
    weights: dict[str, PositiveFloat] = Field(default_factory=dict)
    # Whether to track the held-out AUROC of a ridge classifier on the frozen tokens. It is fitted
    # on up to 2,000 labelled trials, and averaged over up to four data sets.
    probe: bool = False
    # Seconds between saves of the state to resume from.
    save_every: NonNegativeFloat = 60
    # The Weights & Biases project to log to.
    wandb: str | None = None
