"""`config.json`: everything about a checkpoint but its numbers."""

from importlib.metadata import version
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
from ssl_eeg.settings.data import CleaningSettings, DataSettings
from ssl_eeg.settings.section import Section
from ssl_eeg.tasks import Task

FORMAT = "ssl-eeg-checkpoint"
FORMAT_VERSION = 2  # adds fields and arrays to version 1, which is read as it is
FeatureName = Literal["tokens", "waveform", "band_power", "spectrum", "whitened_spectrum"]


class Architecture(Section):
    name: str  # in `models.encoder.ENCODERS`
    package: str | None = None  # the installed package that offers the encoder, if not ours
    options: dict[str, Any]
    rate: float  # Hz


class DataSize(Section):
    """How much data a stage saw. It names nobody."""

    datasets: NonNegativeInt
    subjects: NonNegativeInt
    trials: NonNegativeInt
    hours: NonNegativeFloat


class Pretraining(Section):
    method: str
    seed: int
    data: DataSize
    data_licence: str | None = None
    settings: dict[str, Any] = Field(default_factory=dict)  # for the record; never read back
    layouts: tuple[Layout, ...] = ()  # those whose statistics are among the weights
    earlier: tuple["Pretraining", ...] = ()  # the runs that this one went on from, oldest first


class Estimate(Section):
    """How well a run's model is expected to do, from trials that were held out."""

    metric: str
    score: float | None  # None, as are the next three, if the trials were too few
    low: float | None
    high: float | None
    p_value: float | None
    summary: str
    warnings: tuple[str, ...] = ()


class Finetuning(Section):
    """One run of `finetune`."""

    mode: Literal["frozen", "full"]
    seed: int
    data: DataSize
    class_counts: tuple[NonNegativeInt, ...]
    data_licence: str | None = None
    estimate: Estimate | None = None


class Target(Section):
    """The number that a regression model predicts. The network gives its z-score."""

    mean: FiniteFloat
    deviation: PositiveFloat


class Head(Section):
    layout: Layout
    recorded_rate: NonNegativeFloat  # Hz: the lowest among the recordings it was first fitted on
    classes: tuple[str, ...]  # none for regression
    views: tuple[FeatureName, ...]  # the features of the linear layer
    front_end: bool = False  # whether they whiten by frequency and limit amplitudes
    hidden: tuple[PositiveInt, ...] | None  # the token head's hidden layers; None if it has none
    # Further copies of the encoder and token head, whose logits are averaged.
    members: int = Field(default=0, ge=0, le=32)
    history: tuple[Finetuning, ...] = Field(min_length=1)
    target: Target | None = None
    per_subject: bool = False  # whether each training subject had one label
    aligned: bool = True  # if not, each trial is only scaled, and depends on no other
    cross_spectra: bool = False  # whether the linear layer reads those too

    @model_validator(mode="after")
    def _counts_fit(self) -> Self:
        if any(len(run.class_counts) != len(self.classes) for run in self.history):
            raise ValueError("the class counts do not fit the classes")
        if self.classes if self.target else len(self.classes) < 2:
            raise ValueError("a model has either a numeric target, or two classes or more")
        if not (self.views or self.cross_spectra):
            raise ValueError("a model needs a feature")
        return self

    @property
    def task(self) -> Task:
        return Task(self.target is not None, self.per_subject)

    @property
    def n_outputs(self) -> int:
        return len(self.classes) or 1

    @property
    def class_shares(self) -> list[float]:
        """How common each class was in all the labelled trials so far."""
        counts = [sum(runs) for runs in zip(*(r.class_counts for r in self.history), strict=True)]
        return [count / sum(counts) for count in counts]


class Score(Section):
    """One method's mean over the subjects of a benchmark."""

    dataset: str
    protocol: str
    method: str
    own: bool  # whether the method started from this checkpoint
    subjects: PositiveInt
    auroc: float
    auroc_error: float | None  # the standard error over subjects; None for one subject
    balanced_accuracy: float
    fair: bool  # False if training had seen the scored trials or subjects


def library_versions() -> dict[str, str]:
    return {name: version(name) for name in ("ssl-eeg", "torch", "lightning", "mne", "numpy")}


class Manifest(Section):
    format: str = FORMAT
    format_version: int = FORMAT_VERSION
    encoder: Architecture
    pretraining: Pretraining
    inherited: tuple[Finetuning, ...] = ()  # runs that trained the encoder under an earlier head
    head: Head | None = None  # None in a bare encoder
    data: DataSettings  # only the portable part
    cleaning: CleaningSettings
    licence: str | None = None  # of the weights
    scores: tuple[Score, ...] = ()
    libraries: dict[str, str] = Field(default_factory=library_versions)

    @property
    def finetunings(self) -> tuple[Finetuning, ...]:
        """Every run that has left its mark on the weights, in order."""
        return self.inherited + (self.head.history if self.head else ())

    @property
    def personal(self) -> bool:
        """Whether any stage saw one person alone."""
        runs: list[Pretraining | Finetuning]
        runs = [*self.pretraining.earlier, self.pretraining, *self.finetunings]
        return any(run.data.subjects == 1 for run in runs)
