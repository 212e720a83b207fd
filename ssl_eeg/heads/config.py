"""What a checkpoint's `config.json` says about its head, and about the runs that fitted it."""

from typing import Any, Literal, Self

from pydantic import (
    Field,
    FiniteFloat,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    model_validator,
)

from ssl_eeg.data.trials import Layout
from ssl_eeg.models.inputs import InputPolicy
from ssl_eeg.settings.constants import HeadConstants
from ssl_eeg.settings.section import Section
from ssl_eeg.tasks import Task

HeadKind = Literal["evoked", "probe", "state"]
FeatureName = Literal["tokens", "waveform", "band_power", "spectrum", "whitened_spectrum"]
MAX_LANDMARKS = 2**16


class DataSize(Section):
    """How much data a stage saw. It names nobody."""

    datasets: NonNegativeInt
    subjects: NonNegativeInt
    trials: NonNegativeInt
    hours: NonNegativeFloat


class Estimate(Section):
    """How well a run's model is expected to do, from trials that were held out."""

    metric: str
    score: float | None  # None, as are the next three, if the trials were too few
    low: float | None
    high: float | None
    p_value: float | None
    summary: str
    warnings: tuple[str, ...] = ()
    # Over all held-out trials, or subjects if each has one label. For lasting states:
    kappa: float | None = None
    balanced_accuracy: float | None = None
    confusion: dict[str, dict[str, NonNegativeInt]] | None = None  # true class: predicted: count
    # For numbers:
    r2: float | None = None
    mae: float | None = None


class Finetuning(Section):
    """One run of `finetune`."""

    mode: Literal["frozen", "full"]
    seed: int
    data: DataSize
    class_counts: tuple[NonNegativeInt, ...]
    # The same for all trials recorded up to the last one used. Formats 1 and 2 lack them.
    elapsed_counts: tuple[NonNegativeInt, ...] = ()
    data_licence: str | None = None
    estimate: Estimate | None = None


class TargetScale(Section):
    """The number that a regression model predicts. The network gives its z-score."""

    mean: FiniteFloat
    deviation: PositiveFloat


class HeadConfig(Section):
    kind: HeadKind = "evoked"
    input_policy: InputPolicy
    layout: Layout
    recorded_rate: NonNegativeFloat  # Hz: the lowest among the recordings it was first fitted on
    classes: tuple[str, ...]  # none for regression
    # The type of the labels that a `Classifier` was given, whose texts the classes are.
    label_type: Literal["str", "int", "float", "bool"] = "str"
    reference: str = ""  # that of most of its first training trials: see `Trials.reference`
    target: TargetScale | None = None
    per_subject: bool = False  # whether each training subject had one label
    history: tuple[Finetuning, ...] = Field(min_length=1)
    constants: HeadConstants = HeadConstants()
    # Seconds after which an earlier window counts half as much; 0 if none counts at all.
    half_life: NonNegativeFloat = 0

    # Of an evoked head:
    views: tuple[FeatureName, ...] = ()  # the features of the linear layer
    cross_spectra: bool = False  # whether the linear layer reads those too
    hidden: tuple[PositiveInt, ...] | None = None  # the token head's layers; None if it has none
    # Further copies of the encoder and token head, whose logits are averaged.
    members: int = Field(default=0, ge=0, le=32)

    # Of a probe or a state head: the windows that its kernel compares a new one with.
    landmarks: int = Field(default=0, ge=0, le=MAX_LANDMARKS)

    @model_validator(mode="before")
    @classmethod
    def _from_earlier_formats(cls, values: Any) -> Any:
        """Formats 1 and 2 had two flags in place of the input policy and the constants."""
        if not isinstance(values, dict) or "input_policy" in values:
            return values
        values = dict(values)
        policy = "aligned" if values.pop("aligned", True) else "standardised"
        constants = {
            "front_end": values.pop("front_end", False),
            "hypernetwork_share": 0.65,
            "min_evidence": None,
        }
        return values | {"input_policy": policy, "constants": constants}

    @model_validator(mode="after")
    def _counts_fit(self) -> Self:
        if any(
            len(counts) != len(self.classes)
            for run in self.history
            for counts in (run.class_counts, run.elapsed_counts or run.class_counts)
        ):
            raise ValueError("the class counts do not fit the classes")
        if self.classes if self.target else len(self.classes) < 2:
            raise ValueError("a model has either a numeric target, or two classes or more")
        return self

    @property
    def name(self) -> str:
        """As `--head` names it."""
        return self.kind if self.kind != "evoked" else "mlp" if self.hidden else "linear"

    @property
    def time_locked(self) -> bool:
        """Whether it tells a person's trials apart by their course from the event."""
        return self.kind == "evoked" and self.input_policy != "standardised"

    @property
    def needs_every_class(self) -> bool:
        """To be calibrated. A night may never reach one of its sleep stages."""
        return self.kind == "evoked"

    @property
    def task(self) -> Task:
        return Task(self.target is not None, self.per_subject)

    @property
    def max_frequency(self) -> float:
        """Hz, above which its training trials held nothing."""
        return min(self.recorded_rate, self.layout.rate) / 2

    @property
    def n_outputs(self) -> int:
        return len(self.classes) or 1

    @property
    def class_counts(self) -> list[int]:
        """Of all the labelled trials so far."""
        return [sum(runs) for runs in zip(*(r.class_counts for r in self.history), strict=True)]

    @property
    def class_shares(self) -> list[float]:
        """How common the probabilities take each class to be.

        A paradigm fixes the share of its events. How long a state lasts depends on the recording,
        so the heads for states take their classes as equally common.
        """
        counts = self.class_counts if self.kind == "evoked" else [1] * len(self.classes)
        return [count / sum(counts) for count in counts]
