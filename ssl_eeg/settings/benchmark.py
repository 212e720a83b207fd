"""Settings of the benchmark."""

from typing import Any, Literal

from pydantic import Field, NonNegativeInt, PositiveInt

from ssl_eeg.settings.section import Section

Protocol = Literal[
    "cross-subject",
    "within-subject",
    "cross-session",
    "calibration",
    "few-shot",
    "training-subjects",
    "transfer-encoder",
    "transfer-classifier",
    "pooled",
]


class BenchmarkSettings(Section):
    protocols: tuple[Protocol, ...] = Field(("cross-subject",), min_length=1)
    methods: tuple[str, ...] | None = None  # None: ours, the control and the usual baselines
    options: dict[str, dict[str, Any]] = Field(default_factory=dict)  # by method or augmentation
    seeds: PositiveInt = 1  # how many, counting up from the recipe's seed

    folds: int | Literal["leave-one-out"] = 4  # of subjects
    train_fraction: float = Field(0.8, gt=0, lt=1)  # within-subject: the earliest trials
    sessions: Literal["last", "leave-one-out"] = "last"
    calibration_trials: tuple[NonNegativeInt, ...] = (0, 5, 10, 20, 40, 80)
    training_subjects: tuple[PositiveInt, ...] | None = None  # None: 1, 2, 4, ... and all
    pooled_splits: PositiveInt = 5
    pooled_test_fraction: float = Field(0.1, gt=0, lt=1)
    class_map: dict[str, str] = Field(default_factory=dict)  # class: what another data set calls it
    positive_class: str | None = None  # for TPR, TNR and precision; None: the rarest
