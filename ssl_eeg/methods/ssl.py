"""Our own encoders as methods, and their controls.

A name is an objective or `checkpoint`, then optionally a fine-tuning mode or `probe`, then
optionally `-random-weights`: for example `checkpoint-probe-random-weights`.
"""

import hashlib
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import Field

from ssl_eeg.checkpoints.checkpoint import Checkpoint
from ssl_eeg.checkpoints.folder import read_checkpoint, write_checkpoint
from ssl_eeg.data.trials import Trials
from ssl_eeg.devices import seeded
from ssl_eeg.errors import InputError
from ssl_eeg.finetuning.choice import MIN_TRIALS_FULL
from ssl_eeg.finetuning.run import finetune_model
from ssl_eeg.inference.prediction import (
    head_of,
    predict_probabilities,
    predict_values,
    prior_corrected,
)
from ssl_eeg.methods.base import Method
from ssl_eeg.models.encoder import build_encoder
from ssl_eeg.pretraining.objective import OBJECTIVES
from ssl_eeg.pretraining.run import Setup, pretrain_encoder
from ssl_eeg.settings.data import DataSettings
from ssl_eeg.settings.recipe import Recipe, load_recipe
from ssl_eeg.settings.section import Section

GIVEN, CONTROL = "checkpoint", "untrained"
PROBE, RANDOM_WEIGHTS = "probe", "-random-weights"


class Variant(NamedTuple):
    start: str  # an objective, or GIVEN
    mode: str | None  # of fine-tuning, or PROBE; None leaves it to the recipe
    random_weights: bool


def names() -> dict[str, Variant]:
    variants = [
        Variant(start, mode, random_weights)
        for start in (*OBJECTIVES.names(), GIVEN)
        for mode in (None, "frozen", "full", PROBE)
        for random_weights in ((False,) if start == CONTROL else (False, True))
    ]
    return {
        "-".join(filter(None, variant[:2])) + RANDOM_WEIGHTS * variant.random_weights: variant
        for variant in variants
    }


class EncoderMethod(Method):
    """Does what `pretrain`, `finetune` and `predict` do, in memory.

    Pretraining gives an encoder two things: weights, and statistics of the pool. The variant
    with `random_weights` keeps only the statistics, which shows what the weights add.
    """

    class Options(Section):
        # Changes to those sections of the recipe, for this method alone.
        pretrain: dict[str, Any] = Field(default_factory=dict)
        finetune: dict[str, Any] = Field(default_factory=dict)

    tasks = ("classification", "regression")
    encoder: Checkpoint

    def __init__(self, recipe: Recipe, options: Any, *, name: str) -> None:
        self.start, mode, self.random_weights = names()[name]
        sections = recipe.model_dump(exclude_unset=True)
        for section, changes in options:
            sections[section] = sections.get(section, {}) | changes
        objective = None if self.start == GIVEN else self.start
        fitting = {"head": PROBE, "mode": "frozen"} if mode == PROBE else {"mode": mode}
        merged = load_recipe(sections, pretrain={"method": objective}, finetune=fitting)
        # The trials arrive cut and labelled, and the protocol decides how many are used.
        finetune = merged.finetune.model_copy(update={"trials": None})
        # Fine-tuning has to know of windows, to keep overlapping ones out of its own folds.
        data = DataSettings(window=recipe.data.window) if recipe.data.window else DataSettings()
        super().__init__(merged.model_copy(update={"data": data, "finetune": finetune}), options)
        if self.start == GIVEN:
            if recipe.benchmark.checkpoint is None:
                raise InputError(f"The method {name!r} needs an encoder. Add --checkpoint.")
            self.encoder = read_checkpoint(self.checkpoints()[0])
            if self.random_weights:
                self.encoder = _reinitialised(self.encoder, self.seed)

    @property
    def pretrains(self) -> bool:
        return self.start != GIVEN

    @property
    def has_statistics(self) -> bool:
        """Whether the encoder comes with statistics of a pool. Windows give none."""
        if self.start == GIVEN:
            return bool(self.encoder.statistics)
        return not self.setup.objective_class.n_neighbours

    def uses_seed(self, trial_sets: Sequence[Trials]) -> bool:
        """Only gradient steps and new weights are random. It errs towards True."""
        settings = self.recipe.finetune
        if self.pretrains or self.random_weights or settings.augment or settings.head == "mlp":
            return True
        if settings.mode != "auto":
            return settings.mode == "full"
        states = settings.head == "state" or (
            settings.head == "auto" and self.sees_states(trial_sets)
        )
        return not states and sum(map(len, trial_sets)) >= MIN_TRIALS_FULL

    @cached_property
    def setup(self) -> Setup:
        """What pretraining starts from. Its `parent` is any checkpoint that it continues."""
        return Setup.of(self.recipe)

    def checkpoints(self) -> list[str]:
        if self.start == GIVEN:
            return list(self.recipe.benchmark.checkpoints.values())
        if self.setup.parent is None:
            return []
        return [str(self.recipe.pretrain.init or self.setup.objective_class.default_init)]

    def architecture(self) -> tuple[type, dict[str, Any]]:
        """The encoder's class, and those of its options that are not the defaults."""
        if source := self.encoder if self.start == GIVEN else self.setup.init:
            kind, options = type(source.encoder), dict(source.encoder.options)
        else:
            kind, options = self.setup.objective_class.Encoder, self.recipe.pretrain.encoder
        defaults = {name: field.default for name, field in kind.Options.model_fields.items()}
        return kind, {name: value for name, value in options.items() if value != defaults.get(name)}

    def settings(self) -> dict[str, Any]:
        settings = {"finetune": self.recipe.finetune.model_dump(mode="json")}
        if self.pretrains:
            used = {"method", "encoder", "init"} if self.random_weights else None
            settings["pretrain"] = self.setup.recipe.pretrain.model_dump(mode="json", include=used)
        return settings

    def pretraining_identity(self) -> str:
        """Equal for methods that end with the same encoder, given the same pool."""
        source = self.setup.parent_digest()
        settings = self.settings().get("pretrain"), self.recipe.compute.precision
        return repr((self.start, self.random_weights, self.seed, settings, source))

    def identity(self) -> str:
        digest = hashlib.sha256(bytes([self.random_weights]))
        if self.start == GIVEN:
            with TemporaryDirectory() as scratch:  # the original may be on the Hub
                write_checkpoint(self.encoder, Path(scratch, GIVEN))
                for file in sorted(Path(scratch, GIVEN).iterdir()):
                    digest.update(file.read_bytes())
        elif self.setup.init:
            digest.update(
                repr((self.setup.init.manifest.encoder, self.setup.parent_digest())).encode()
            )
        return super().identity() + digest.hexdigest()

    def pretrain(self, pool: Sequence[Trials]) -> None:
        if self.pretrains and self.random_weights:
            self.encoder = _statistics_only(pool, self.setup)
        elif self.pretrains:
            self.encoder = pretrain_encoder(pool, self.recipe)

    def fit(self, trial_sets: Sequence[Trials]) -> Self:
        super().fit(trial_sets)
        self.model_ = self._finetune(self.encoder, trial_sets, new_head=True)
        return self

    def calibrate(self, trial_sets: Sequence[Trials]) -> Self:
        calibrated = copy(self)
        calibrated.model_ = self._finetune(self.model_, trial_sets, new_head=False)
        return calibrated

    def predict_proba(self, trial_sets: Sequence[Trials]) -> np.ndarray:
        head = head_of(self.model_, self.start)
        probabilities = prior_corrected(predict_probabilities(self.model_, trial_sets), head)
        return probabilities[:, [head.classes.index(name) for name in self.classes_]]

    def predict(self, trial_sets: Sequence[Trials]) -> np.ndarray:
        return predict_values(self.model_, trial_sets)

    def _finetune(
        self, start: Checkpoint, trial_sets: Sequence[Trials], *, new_head: bool
    ) -> Checkpoint:
        settings = self.recipe.finetune.model_copy(update={"new_head": new_head})
        recipe = self.recipe.model_copy(update={"finetune": settings})
        return finetune_model(start, trial_sets, recipe)


def _statistics_only(pool: Sequence[Trials], setup: Setup) -> Checkpoint:
    """The objective's encoder at random weights, with the pool's statistics."""
    with seeded(setup.recipe.seed):
        objective = setup.build_objective(pool)
    if setup.init:
        objective.encoder = _reinitialised(setup.init, setup.recipe.seed).encoder
    return setup.checkpoint(objective, pool)


def _reinitialised(checkpoint: Checkpoint, seed: int) -> Checkpoint:
    """The checkpoint's architecture and stored statistics, with new weights and no classifier."""
    architecture = checkpoint.manifest.encoder
    with seeded(seed):
        encoder = build_encoder(architecture.name, architecture.options).eval()
    manifest = checkpoint.manifest.model_copy(update={"head": None, "inherited": ()})
    return replace(checkpoint, manifest=manifest, encoder=encoder, head=None)
