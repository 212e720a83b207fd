"""The parts of a model card that say how a checkpoint was built and trained."""

from collections.abc import Iterable

import torch

from ssl_eeg.checkpoints.checkpoint import Checkpoint
from ssl_eeg.checkpoints.manifest import Manifest, Pretraining
from ssl_eeg.checkpoints.markdown import as_text, listed_text, table
from ssl_eeg.heads.config import DataSize, HeadConfig
from ssl_eeg.models.encoder import Encoder

_HEADS = {
    "evoked": "A linear layer over the encoder's tokens and hand-made features",
    "probe": "A kernel ridge regression on the frozen embedding",
    "state": "A kernel ridge regression on the embedding, spectra and the shape of the waves",
}


def pretraining_runs(last: Pretraining) -> list[Pretraining]:
    """Oldest first."""
    return [*(run for earlier in last.earlier for run in pretraining_runs(earlier)), last]


def architecture_rows(checkpoint: Checkpoint) -> Iterable[tuple[str, str]]:
    stored, encoder = checkpoint.manifest.encoder, checkpoint.encoder
    n_weights = sum(parameter.numel() for parameter in encoder.parameters())
    yield "Encoder", f"{as_text(stored.name)}, with {n_weights:,} weights"
    sizes = [f"{key} {value}" for key, value in stored.options.items() if type(value) is int]
    if sizes:
        yield "Its sizes", listed_text(sizes)
    if width := _embedding_width(encoder):
        yield "Embedding", f"(window, {width}) float32"
    if checkpoint.manifest.head:
        yield "Head", _head(checkpoint.manifest.head)


@torch.no_grad()
def _embedding_width(encoder: Encoder) -> int | None:
    """None for another package's encoder that cannot take a blank second of signal."""
    n_channels = len(encoder.channels or "x")
    n_samples = encoder.window[1] if encoder.window else round(encoder.rate)
    positions = torch.tensor([[0.0, 0.0, 1.0]]).expand(n_channels, 3)
    signal, times = torch.zeros(1, n_channels, n_samples), torch.arange(n_samples) / encoder.rate
    try:
        return encoder.embed_window(signal, positions, times).numel()
    except (RuntimeError, ValueError):
        return None


def _head(head: HeadConfig) -> str:
    sentences = [f"{head.name}. {_HEADS[head.kind]}"]
    if head.hidden:
        sentences.append(f"A network on the tokens has hidden layers of {list(head.hidden)} units")
    if head.landmarks:
        sentences.append(f"It compares each window with {head.landmarks:,} training windows")
    if head.kind == "state" and len(head.layout.channels) > 1:
        sentences.append("Linear members read the cross-spectra")
    if head.half_life:
        sentences.append(
            f"Earlier windows count too, with a half-life of {head.half_life:g} s, until a gap"
        )
    return as_text(". ".join(sentences))


def corpora_table(manifest: Manifest) -> list[str]:
    runs = pretraining_runs(manifest.pretraining)
    if not any(len(run.corpora) > 1 or corpus.name for run in runs for corpus in run.corpora):
        return []
    rows = [
        (
            as_text(run.method),
            as_text(c.name or "not named"),
            c.data.subjects,
            f"{c.data.hours:.3g}",
        )
        for run in runs
        for c in run.corpora
    ]
    columns = ("Pretraining", "Data set", "Subjects", "Hours")
    return ["The data sets of the stages that recorded them:", table(columns, rows)]


def progress_section(manifest: Manifest) -> list[str]:
    def change(losses: tuple[float, float] | None) -> str:
        return "{:.3f} to {:.3f}".format(*losses) if losses else "not measured"

    rows = [
        (
            as_text(run.method),
            p.steps,
            p.trials_per_step,
            change(p.train_loss),
            change(p.validation_loss),
        )
        for run in pretraining_runs(manifest.pretraining)
        if (p := run.progress)
    ]
    columns = ("Method", "Steps", "Trials in a step", "Training loss", "Loss on held-out subjects")
    about = "Losses are from the first validation to the last, and do not compare across methods."
    return ["## Pretraining", about, table(columns, rows)] if rows else []


def training_table(manifest: Manifest) -> list[str]:
    runs, head = pretraining_runs(manifest.pretraining), manifest.head
    rows = [_stage(f"Pretraining ({as_text(r.method)})", r.data, r.data_licence) for r in runs]
    rows += [_stage("An earlier task", run.data, run.data_licence) for run in manifest.inherited]
    for index, run in enumerate(head.history if head else ()):
        assert head is not None
        counts = (f"{n} {name}" for n, name in zip(run.class_counts, head.classes, strict=True))
        labels = listed_text(counts) or "regression"
        stage = f"{'Calibration' if index else 'Fine-tuning'} ({run.mode}; {labels})"
        rows.append(_stage(stage, run.data, run.data_licence))
    columns = ("Stage", "Data sets", "Subjects", "Trials", "Hours", "Licence and credit")
    parts = [table(columns, rows)]
    shapes = dict.fromkeys(
        f"{len(layout.channels)} channels from {layout.tmin:g} to {layout.tmax:g} s"
        for run in runs
        for layout in run.layouts
    )
    return [*parts, f"Pretraining saw trials of {'; '.join(shapes)}."] if shapes else parts


def _stage(name: str, data: DataSize, licence: str | None) -> tuple[object, ...]:
    sizes = (data.datasets, data.subjects, data.trials, f"{data.hours:.3g}")
    return name, *sizes, as_text(licence or "not given")
