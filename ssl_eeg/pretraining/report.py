"""Whether pretraining learnt anything: its loss beside a trivial predictor's, and the embedding."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ssl_eeg.data.trials import Trials
from ssl_eeg.inference.embedding import effective_rank, embed_trials
from ssl_eeg.inference.embedding_map import draw_embeddings
from ssl_eeg.outputs import atomic
from ssl_eeg.pretraining.dataset import group_by_layout
from ssl_eeg.pretraining.module import BatchReader, PoolDataModule, PretrainingModule
from ssl_eeg.pretraining.state import EMBEDDINGS, REPORT

logger = logging.getLogger(__name__)

MAX_DATASETS, MAX_FILES, MAX_WINDOWS = 20, 8, 128  # files of a data set; windows of a file
N_BATCHES, N_EMBEDDED = 6, 32  # of a data set; windows of a file
MAX_LOSS_RATIO = 0.98  # to the trivial predictor's loss, for something to have been learnt
MIN_RANK = 2.0


@dataclass
class Report:
    embeddings: np.ndarray  # (window, feature)
    groups: np.ndarray  # (window,) str: each one's data set, or subject if there is one data set
    lines: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    figures: dict[str, float] = field(default_factory=dict)

    def add_probe(self, metric: str, score: float, control: float) -> None:
        self.figures |= {"probe": score, "probe_random_weights": control}
        self.lines.append(
            f"Frozen probe: {metric} {score:.3f}, against {control:.3f} with random weights."
        )
        if not score > control:
            self.warnings.append(
                "The probe does no better than with random weights, so pretraining has not helped "
                "this task. Add recordings of the same kind of state, or train for longer."
            )

    def write(self, folder: Path) -> None:
        with atomic(folder / REPORT) as draft:
            draft.write_text("\n".join([*self.lines, *self.warnings, ""]), "utf-8", "replace")
        with atomic(folder / EMBEDDINGS) as draft:
            draw_embeddings(self.embeddings, self.groups, draft)

    def log(self) -> None:
        for line in self.lines:
            logger.info("%s", line)
        for warning in self.warnings:
            logger.warning("%s", warning)


def assess(module: PretrainingModule, data: PoolDataModule) -> Report:
    """On each data set's held-out subjects, or if it has none, on those that were trained on."""
    samples = {}
    for name in sorted({trials.dataset for trials in data.train_sets})[:MAX_DATASETS]:
        held_out = [trials for trials in data.validation_sets if trials.dataset == name]
        files = held_out or [trials for trials in data.train_sets if trials.dataset == name]
        files = files[:: -(-len(files) // MAX_FILES)]
        samples[name] = (
            [t.take(np.flatnonzero(t.usable)[:MAX_WINDOWS]) for t in files],
            bool(held_out),
        )
    shown = [
        trials.take(slice(None, None, -(-len(trials) // N_EMBEDDED)))
        for files, _ in samples.values()
        for trials in files
    ]
    with module.evaluating():
        embeddings = embed_trials(module.objective.encoder, shown, module.processes.device)
    names = [trials.dataset if len(samples) > 1 else trials.subject for trials in shown]
    report = Report(embeddings, np.repeat(names, [len(trials) for trials in shown]))
    ratios = []
    for name, (files, is_held_out) in samples.items():
        if losses := _losses(module, data, files):
            ratios.append(losses[0] / max(losses[1], 1e-30))
            report.lines.append(
                f"{name}: loss {losses[0]:.3f} on {'held-out' if is_held_out else 'training'} "
                f"subjects, against {losses[1]:.3f} for a trivial predictor."
            )
    if ratios:
        report.figures["loss_over_trivial"] = float(np.mean(ratios))
    if ratios and min(ratios) > MAX_LOSS_RATIO:
        report.warnings.append(
            "Nothing was learnt from this loss: it is no lower than a trivial predictor's. Train "
            "for longer, or check the recordings with `ssl-eeg inspect`."
        )
    rank = report.figures["effective_rank"] = effective_rank(embeddings)
    report.lines.append(
        f"The embedding has an effective rank of {rank:.1f}, in {embeddings.shape[1]} features "
        f"of {len(embeddings)} windows."
    )
    if rank < MIN_RANK < min(embeddings.shape) / 4:
        report.warnings.append(
            "The embedding has collapsed to one direction. Lower pretrain.learning_rate."
        )
    return report


def _losses(
    module: PretrainingModule, data: PoolDataModule, files: Sequence[Trials]
) -> tuple[float, float] | None:
    """The objective's and a trivial predictor's, or None if the objective knows no such thing."""
    objective, pairs = module.objective, []
    groups = group_by_layout(objective.encoder, files, align=objective.aligned_batches)
    for batch in BatchReader(groups, module.processes.device)(data.sample(groups, N_BATCHES)):
        module.seed_for(batch)
        with module.evaluating():
            pair = objective.against_trivial(batch.signal, batch.positions, batch.times)
        if pair is None:
            return None
        pairs.append([float(loss) for loss in pair])
    learnt, trivial = np.mean(pairs, axis=0)
    return float(learnt), float(trivial)
