"""Settings of the benchmark."""

from pathlib import PurePath
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, NonNegativeInt, PositiveInt, field_validator

from ssl_eeg.errors import unknown_name
from ssl_eeg.settings.data import Names, Text
from ssl_eeg.settings.section import Section

PROTOCOLS = (
    "cross-subject",
    "within-subject",
    "cross-session",
    "calibration",
    "few-shot",
    "training-subjects",
    "label-efficiency",
    "transfer-encoder",
    "transfer-classifier",
    "pooled",
)


def _as_list(value: Any) -> Any:
    return str(value).split(",") if isinstance(value, str | int) else value


Counts = Annotated[tuple[NonNegativeInt, ...], BeforeValidator(_as_list), Field(min_length=1)]
Sizes = Annotated[tuple[PositiveInt, ...], BeforeValidator(_as_list), Field(min_length=1)]
Metric = Literal["auroc", "balanced_accuracy", "kappa", "r2"]


class BenchmarkSettings(Section):
    protocol: Names = ("cross-subject",)  # one or several
    methods: Names | None = None  # None: ours, its controls, and the baselines that fit the data
    options: dict[str, dict[str, Any]] = Field(default_factory=dict)  # by method or augmentation
    leave_out: dict[str, Names] = Field(default_factory=dict)  # protocol: methods not run under it
    checkpoint: Text | tuple[Text, ...] | None = (
        None  # encoders to test, as the method `checkpoint`
    )
    metric: Metric | None = None  # None: R² for numbers, kappa for lasting states, or else AUROC
    allow_overlap: bool = False  # score trials that training has seen, and mark the report
    seeds: PositiveInt = 1  # how many, counting up from the recipe's seed
    baseline_seeds: PositiveInt | None = None  # seeds for baselines and controls; None: all
    max_per_class: PositiveInt | None = None  # keep only so many of each subject's earliest trials

    folds: int | Literal["leave-one-out"] = 4  # of subjects
    shuffle_folds: bool = True  # deal the subjects anew for every seed but 0
    train_fraction: float = Field(default=0.8, gt=0, lt=1)  # within-subject: the earliest trials
    sessions: Literal["last", "leave-one-out"] = "last"
    # Within a subject or across sessions: other subjects' trials, or the subject's training ones.
    pretrain_on: Literal["others", "own"] = "others"
    calibration_trials: Counts = (0, 5, 10, 20, 40, 80)
    training_subjects: Sizes | None = None  # None: 1, 2, 4, ... and all
    labels: Sizes | None = (
        None  # label-efficiency: trials, or people; None: 10, 40, 160, ... and all
    )
    pooled_splits: PositiveInt = 5
    pooled_test_fraction: float = Field(default=0.1, gt=0, lt=1)
    class_map: dict[str, str] = Field(default_factory=dict)  # class: its name in another data set
    positive_class: str | None = None  # for TPR, TNR and precision; None: the rarest

    @property
    def checkpoints(self) -> dict[str, str]:
        """Each checkpoint, under the fewest last parts of its path that tell them all apart."""
        given = self.checkpoint or ()
        sources = [given] if isinstance(given, str) else given
        paths = [PurePath(source).parts for source in sources]
        for depth in range(1, max(map(len, paths), default=0)):
            names = ["/".join(parts[-depth:]) for parts in paths]
            if len(set(names)) == len(names):
                return dict(zip(names, sources, strict=True))
        return {source: source for source in sources}

    @field_validator("checkpoint")
    @classmethod
    def _one_or_several(cls, given: Any) -> Any:
        if not isinstance(given, tuple):
            return given
        distinct = tuple(dict.fromkeys(given))
        return distinct if len(distinct) > 1 else next(iter(distinct), None)

    @field_validator("metric", mode="before")
    @classmethod
    def _spelt(cls, given: Any) -> Any:
        return (
            given.lower().replace("-", "_").replace(" ", "_") if isinstance(given, str) else given
        )

    @field_validator("leave_out")
    @classmethod
    def _by_protocol(cls, given: dict[str, Any]) -> dict[str, Any]:
        return {cls._known((name,))[0]: methods for name, methods in given.items()}

    @field_validator("protocol")
    @classmethod
    def _known(cls, given: tuple[str, ...]) -> tuple[str, ...]:
        names = [name.lower().replace("_", "-") for name in given]
        for name in names:
            if name not in PROTOCOLS:
                raise unknown_name("protocol", name, PROTOCOLS)
        return tuple(dict.fromkeys(names))

    @field_validator("folds", mode="before")
    @classmethod
    def _two_or_more(cls, folds: Any) -> Any:
        if folds != "leave-one-out" and not (str(folds).isdecimal() and int(folds) >= 2):
            raise ValueError("takes a number from 2 up, or leave-one-out")
        return folds

    @field_validator("class_map", mode="before")
    @classmethod
    def _pairs(cls, value: Any) -> Any:
        if isinstance(value, dict):
            return {str(name): str(other) for name, other in value.items()}
        pairs = [[name.strip() for name in part.split("=")] for part in str(value).split(",")]
        if not all(len(pair) == 2 and all(pair) for pair in pairs):
            raise ValueError("takes pairs of class names, such as bad=lose,good=win")
        return dict(pairs)
