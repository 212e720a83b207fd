"""`ssl_eeg.export`: a model as one ONNX file."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ssl_eeg.checkpoints.checkpoint import Checkpoint
from ssl_eeg.checkpoints.folder import read_checkpoint
from ssl_eeg.checkpoints.graph import window_step
from ssl_eeg.data.findings import Findings, log_findings
from ssl_eeg.data.montage.channels import find_cap
from ssl_eeg.data.preprocessing.epoching import as_trials, window_at
from ssl_eeg.data.preprocessing.filters import is_causal
from ssl_eeg.data.trials import Layout
from ssl_eeg.errors import InputError
from ssl_eeg.inference.prediction import head_of, predict_outputs
from ssl_eeg.outputs import atomic, check_free
from ssl_eeg.settings.data import DataSettings
from ssl_eeg.settings.recipe import load_recipe

logger = logging.getLogger(__name__)
TOLERANCE = 1e-4
_PROBE_TRIALS = 12


def export(
    model: str | Path,
    out: str | Path,
    *,
    channels: str | Sequence[str] | None = None,
    montage: str | Path | None = None,
    rate: float | None = None,
    overwrite: bool = False,
) -> Path:
    """Write a model as ONNX, which scores one trial a call with no torch.

    Its first output is `probabilities`, or `value` for a regression model.

    Args:
        model: A folder that `finetune` wrote, or a Hub id.
        out: The file to write.
        channels: The rows of your trials, in order. By default, the model's own channels.
        montage: Places those channels, if their names do not.
        rate: Of your trials, in Hz; the file then resamples them. By default, the model's own.
        overwrite: Replace `out` if it exists.

    Returns:
        The file `out`.

    Examples:
        >>> ssl_eeg.export("model", "model.onnx", rate=128).name
        'model.onnx'
    """
    settings = load_recipe(data={"channels": channels, "montage": montage, "rate": rate}).data
    try:
        from ssl_eeg.checkpoints.onnx_file import onnx_bytes, run_onnx
    except ModuleNotFoundError as error:
        raise InputError(f'Export needs {error.name}. Run pip install "ssl-eeg[onnx]".') from error
    check_free(Path(out), overwrite=overwrite)
    checkpoint = read_checkpoint(model)
    head = head_of(checkpoint, model, regression=True)
    source, names, rows = _input_layout(checkpoint, head.layout, settings)
    if not is_causal(checkpoint.manifest.cleaning):
        logger.warning("Its cleaning looks ahead in time, so the file suits offline use only.")
    probe = np.random.default_rng(0).normal(0, 10, (_PROBE_TRIALS, len(names), source.n_samples))
    probe = probe.cumsum(axis=-1).astype(np.float32)
    trials = as_trials(probe[:, rows], source, "The input")
    trials = replace(trials, onsets=window_step(checkpoint) * np.arange(len(trials)))
    expected = predict_outputs(checkpoint, [trials])
    content = onnx_bytes(checkpoint, source, names, rows)
    difference = np.abs(run_onnx(content, probe) - expected).max()
    scale = head.target.deviation + 0.01 * abs(head.target.mean) if head.target else 1.0
    if not difference <= TOLERANCE * scale:
        raise RuntimeError(f"The ONNX file would differ from `predict` by {difference:.2g}.")
    with atomic(Path(out)) as draft:
        draft.write_bytes(content)
    logger.info(
        "It takes %d channels by %d samples at %g Hz, from %g s. On test noise it is within %.0e "
        "of `predict`.",
        *(len(names), source.n_samples, source.rate, source.tmin, difference),
    )
    return Path(out)


def _input_layout(
    model: Checkpoint, layout: Layout, settings: DataSettings
) -> tuple[Layout, Sequence[str], tuple[int, ...]]:
    """The layout of the user's trials, the names of all their rows, and the rows that are EEG."""
    names = sites = settings.channels or layout.channels
    rows, known = (
        tuple(range(len(names))),
        dict(zip(layout.channels, layout.positions, strict=True)),
    )
    if len(known.keys() & set(names)) == len(names):
        positions = tuple(known[name] for name in names)
    else:
        findings = Findings("--channels")
        cap = find_cap(names, DataSettings(montage=settings.montage), findings)
        log_findings([findings])
        rows, sites, positions = cap.rows, cap.names, cap.positions
    window = (layout.tmin, layout.n_samples)
    if settings.rate:
        window = window_at(settings.rate, len(names), model.manifest.data)
    return Layout(sites, positions, settings.rate or layout.rate, *window), names, rows
