"""Our own encoders as methods: a pretraining method's name, or `checkpoint`, and then a mode."""

import hashlib
from collections.abc import Sequence
from copy import copy
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import Field

from ssl_eeg.data.trials import Trials
from ssl_eeg.errors import InputError
from ssl_eeg.methods.base import Method
from ssl_eeg.pretraining.objective import OBJECTIVES
from ssl_eeg.settings.data import DataSettings
from ssl_eeg.settings.pretrain import PretrainSettings
from ssl_eeg.settings.recipe import Recipe, inherit, load_recipe
from ssl_eeg.settings.section import Section

if TYPE_CHECKING:  # torch is imported only once one of these methods runs
    from ssl_eeg.checkpoints.checkpoint import Checkpoint

GIVEN, CONTROL = "checkpoint", "untrained"


def names() -> dict[str, tuple[str, str | None]]:
    """name: what it starts from, and its fine-tuning mode (None leaves that to the recipe)."""
    return {
        f"{start}-{mode}" if mode else start: (start, mode)
        for start in (*OBJECTIVES.names(), GIVEN)
        for mode in (None, "frozen", "full")
    }


class EncoderMethod(Method):
    """Does what `pretrain`, `finetune` and `predict` do, in memory."""

    class Options(Section):
        # Changes to those sections of the recipe, for this method alone.
        pretrain: dict[str, Any] = Field(default_factory=dict)
        finetune: dict[str, Any] = Field(default_factory=dict)

    encoder: "Checkpoint"

    def __init__(self, recipe: Recipe, options: Any, *, name: str) -> None:
        self.start, mode = names()[name]
        written = recipe.model_dump(exclude_unset=True)
        for section, changes in options:
            written[section] = written.get(section, {}) | changes
        method = None if self.start == GIVEN else self.start
        own = load_recipe(written, pretrain={"method": method}, finetune={"mode": mode})
        # The trials come cut and named, and the protocol decides how many are learnt from.
        finetune = own.finetune.model_copy(update={"trials": None})
        super().__init__(
            own.model_copy(update={"data": DataSettings(), "finetune": finetune}), options
        )
        if self.start == GIVEN:
            from ssl_eeg.checkpoints.folder import read_checkpoint

            if recipe.benchmark.checkpoint is None:
                raise InputError(f"The method {name!r} needs an encoder. Add --checkpoint.")
            self.encoder = read_checkpoint(recipe.benchmark.checkpoint)

    @property
    def pretrains(self) -> bool:
        return self.start != GIVEN

    def settings(self) -> dict[str, Any]:
        settings = {"finetune": self.recipe.finetune.model_dump(mode="json")}
        if self.pretrains:
            objective = OBJECTIVES.load(self.start)
            pretrain = inherit(self.recipe.pretrain, PretrainSettings(**objective.defaults))
            settings["pretrain"] = pretrain.model_dump(mode="json")
        return settings

    def pretraining_identity(self) -> str:
        """Equal for methods that end with the same encoder, given the same pool."""
        return repr((self.start, self.seed, self.settings().get("pretrain")))

    def identity(self) -> str:
        digest = hashlib.sha256()
        if self.start == GIVEN:
            from ssl_eeg.checkpoints.folder import write_checkpoint

            with TemporaryDirectory() as scratch:  # the original may be on the Hub
                write_checkpoint(self.encoder, Path(scratch, GIVEN))
                for file in sorted(Path(scratch, GIVEN).iterdir()):
                    digest.update(file.read_bytes())
        return super().identity() + digest.hexdigest()

    def pretrain(self, pool: Sequence[Trials]) -> None:
        from ssl_eeg.pretraining.run import pretrain_encoder

        if self.pretrains:
            self.encoder = pretrain_encoder(pool, self.recipe)

    def learn(self, recordings: Sequence[Trials]) -> None:
        self.model = self._finetuned(self.encoder, recordings, new_head=True)

    def calibrate(self, recordings: Sequence[Trials]) -> Self:
        calibrated = copy(self)
        calibrated.model = self._finetuned(self.model, recordings, new_head=False)
        return calibrated

    def predict(self, recordings: Sequence[Trials]) -> np.ndarray:
        from ssl_eeg.inference.prediction import head_of, predict_probabilities, prior_corrected

        head = head_of(self.model, self.start)
        probabilities = prior_corrected(predict_probabilities(self.model, recordings), head)
        return probabilities[:, [head.classes.index(name) for name in self.classes]]

    def _finetuned(
        self, start: "Checkpoint", recordings: Sequence[Trials], *, new_head: bool
    ) -> "Checkpoint":
        from ssl_eeg.data.augmentation import augment
        from ssl_eeg.finetuning.run import finetune_model

        settings = self.recipe.finetune.model_copy(update={"new_head": new_head})
        joined = augment(recordings, settings.augment, self.seed) if settings.augment else ()
        recipe = self.recipe.model_copy(update={"finetune": settings})
        return finetune_model(start, recordings, recipe, joined[len(recordings) :])
