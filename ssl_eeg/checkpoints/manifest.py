"""`config.json`: everything about a checkpoint but its numbers."""

from functools import cache
from importlib.metadata import version
from typing import Any

from pydantic import (
    Field,
    NonNegativeInt,
    PositiveInt,
)

from ssl_eeg.data.trials import Layout
from ssl_eeg.heads.config import DataSize, Finetuning, HeadConfig
from ssl_eeg.settings.data import CleaningSettings, DataSettings
from ssl_eeg.settings.section import Section

FORMAT = "ssl-eeg-checkpoint"
FORMAT_VERSION = 3  # each adds fields and arrays to the earlier ones, which are read as they are
FIRST_RELEASE = "0.3.0"  # that reads this version


class Architecture(Section):
    name: str  # in `models.encoder.ENCODERS`
    package: str | None = None  # the installed package that offers the encoder, if not ours
    options: dict[str, Any]
    rate: float  # Hz


class Corpus(Section):
    """One data set of a pretraining run."""

    name: str | None  # only if the user gave one for the card: a folder's name may be private
    data: DataSize


class Progress(Section):
    """How far a pretraining run went. Each loss is that at its first validation, and its last."""

    steps: NonNegativeInt
    trials_per_step: PositiveInt  # at most, over all devices
    train_loss: tuple[float, float] | None = None
    validation_loss: tuple[float, float] | None = None  # None if no subject was held out


class Pretraining(Section):
    method: str
    seed: int
    data: DataSize
    data_licence: str | None = None
    corpora: tuple[Corpus, ...] = ()
    progress: Progress | None = None
    settings: dict[str, Any] = Field(default_factory=dict)  # for the record; never read back
    layouts: tuple[Layout, ...] = ()  # those whose statistics are among the weights
    earlier: tuple["Pretraining", ...] = ()  # the runs that this one went on from, oldest first


class SummaryRow(Section):
    """What a benchmark's summary says of one method on one data set."""

    metric: str
    score: float
    low: float | None  # of the 95% interval
    high: float | None
    ranking: str  # the data sets and protocol that the next two are over
    mean_rank: float | None
    mean_normalised_score: float | None  # from chance (0) to perfect (100)


class Score(Section):
    """One method's mean over the subjects of a benchmark."""

    dataset: str
    protocol: str
    method: str
    own: bool  # whether the method started from this checkpoint
    subjects: PositiveInt
    auroc: float | None  # None for regression, as is the balanced accuracy
    auroc_error: float | None  # the standard error over subjects; None for one subject
    balanced_accuracy: float | None
    fair: bool  # False if training had seen the scored trials or subjects
    summary: SummaryRow | None = None  # of a curve, only the point that was tested has one


_version = cache(version)  # each lookup searches the installed packages


def library_versions() -> dict[str, str]:
    return {name: _version(name) for name in ("ssl-eeg", "torch", "lightning", "mne", "numpy")}


class Manifest(Section):
    format: str = FORMAT
    format_version: int = FORMAT_VERSION
    encoder: Architecture
    pretraining: Pretraining
    inherited: tuple[Finetuning, ...] = ()  # runs that trained the encoder under an earlier head
    head: HeadConfig | None = None  # None in a bare encoder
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
