"""An encoder's frozen probe, beside that of the same architecture with random weights."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from sklearn.metrics import balanced_accuracy_score, r2_score

from ssl_eeg.checkpoints.checkpoint import Checkpoint
from ssl_eeg.data.splitting import Origins, validation_folds
from ssl_eeg.data.trials import Trials, pick
from ssl_eeg.devices import seeded
from ssl_eeg.errors import InputError, quiet
from ssl_eeg.finetuning.run import finetune_model
from ssl_eeg.finetuning.selection import files_named, labelled_trials, task_of
from ssl_eeg.inference.prediction import predict_outputs, prior_corrected
from ssl_eeg.settings.finetune import FinetuneSettings
from ssl_eeg.settings.recipe import Recipe

N_FOLDS = 4
MAX_WINDOWS = 4000  # which bounds the cost


@dataclass
class EncoderProbe:
    """It checks the labels as it is made, so that a mistake shows before pretraining starts."""

    trial_sets: Sequence[Trials]
    recipe: Recipe

    def __post_init__(self) -> None:
        asked = self.recipe.finetune.task
        with quiet("ssl_eeg"):
            labelled = labelled_trials(self.trial_sets, regression=asked == "regression")
            step = -(-sum(map(len, labelled)) // MAX_WINDOWS)
            self.trial_sets = [trials.take(slice(None, None, step)) for trials in labelled]
            self._task = task = task_of(self.trial_sets, asked)
        self._targets = task.targets(self.trial_sets)
        self._folds = validation_folds(
            Origins.of(self.trial_sets),
            self._targets,
            N_FOLDS,
            regression=task.regression,
            per_subject=task.per_subject,
        )
        if not self._folds:
            raise InputError(
                f"--probe {files_named(self.trial_sets)} has too few subjects, blocks or classes "
                "to hold any out. Give it labelled recordings of two classes or more."
            )

    def __call__(self, checkpoint: Checkpoint) -> tuple[str, float, float]:
        """The metric's name, the encoder's score over all held-out windows, and the control's."""
        with seeded(self.recipe.seed):
            control = type(checkpoint.encoder)(checkpoint.encoder.options).eval()
        metric = "R²" if self._task.regression else "balanced accuracy"
        return metric, self._score(checkpoint), self._score(replace(checkpoint, encoder=control))

    def _score(self, checkpoint: Checkpoint) -> float:
        settings = FinetuneSettings(head="probe", task=self.recipe.finetune.task)
        recipe, rows = (
            self.recipe.model_copy(update={"finetune": settings}),
            np.arange(len(self._targets)),
        )
        predicted = np.empty_like(self._targets)
        for fitted, held_out in self._folds:
            with quiet("ssl_eeg"):
                model = finetune_model(
                    checkpoint, pick(self.trial_sets, np.isin(rows, fitted)), recipe
                )
                outputs = predict_outputs(model, pick(self.trial_sets, np.isin(rows, held_out)))
            head = model.manifest.head
            assert head is not None
            if head.target:
                predicted[held_out] = outputs[:, 0]
            else:
                predicted[held_out] = np.array(head.classes)[
                    prior_corrected(outputs, head).argmax(axis=1)
                ]
        score = r2_score if self._task.regression else balanced_accuracy_score
        return float(score(self._targets, predicted))
