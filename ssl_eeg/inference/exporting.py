"""A checkpoint as ONNX for the user's trials, checked against `predict` or `embed`."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from scipy.signal import lfilter

from ssl_eeg.checkpoints import onnx_file
from ssl_eeg.checkpoints.checkpoint import Checkpoint
from ssl_eeg.data.findings import Findings, log_findings
from ssl_eeg.data.io.contents import refuse_oversized_trials
from ssl_eeg.data.montage.channels import find_cap
from ssl_eeg.data.montage.interpolation import SLACK_SAMPLES
from ssl_eeg.data.preprocessing.epoching import as_trials, window_at
from ssl_eeg.data.preprocessing.filters import is_causal
from ssl_eeg.data.preprocessing.windows import window_span
from ssl_eeg.data.sequences import window_step
from ssl_eeg.data.trials import Layout
from ssl_eeg.errors import InputError
from ssl_eeg.inference.embedding import embed_trials
from ssl_eeg.inference.prediction import predict_outputs
from ssl_eeg.settings.data import DataSettings

logger = logging.getLogger(__name__)

TOLERANCE = 1e-4  # of a probability, or as a share of the outputs' scale
_TEST_TRIALS = 12


def checked_onnx(checkpoint: Checkpoint, settings: DataSettings) -> bytes:
    """`settings` give the channels, montage, rate and window of the user's trials."""
    head = checkpoint.manifest.head
    source, names, rows = _input_layout(checkpoint, settings)
    if not is_causal(checkpoint.manifest.cleaning):
        logger.warning("Its cleaning looks ahead in time, so the file suits offline use only.")
    noise = np.random.default_rng(0).normal(0, 10, (_TEST_TRIALS, len(names), source.n_samples))
    noise = lfilter([1], [1, -0.97], noise).astype(np.float32)  # slow waves, at any length
    trials = as_trials(noise[:, rows], source, "The input")
    if head:
        step = window_step(checkpoint.manifest.data, head.layout)
        trials = replace(trials, onsets=step * np.arange(len(trials)))
        expected, original = predict_outputs(checkpoint, [trials]), "predict"
        scale = head.target.deviation + 0.01 * abs(head.target.mean) if head.target else 1.0
    else:
        expected, original = (
            embed_trials(checkpoint.encoder, [trials], torch.device("cpu")),
            "embed",
        )
        scale = float(np.abs(expected).max())
    content = onnx_file.onnx_bytes(checkpoint, source, names, rows)
    difference = np.abs(onnx_file.run_onnx(content, noise) - expected).max()
    if not difference <= TOLERANCE * scale:
        raise RuntimeError(f"The ONNX file would differ from `{original}` by {difference:.2g}.")
    logger.info("On test noise the file is within %.0e of `%s`.", difference, original)
    if not settings.channels and len(names) > 1:
        logger.warning(
            "The file takes its rows in the order %s, which need not be that of your recordings. "
            "Give --channels to choose another.",
            ", ".join(names),
        )
    return content


def _input_layout(
    checkpoint: Checkpoint, settings: DataSettings
) -> tuple[Layout, Sequence[str], tuple[int, ...]]:
    """The layout of the user's trials, the names of all their rows, and the rows that are EEG."""
    head, encoder = checkpoint.manifest.head, checkpoint.encoder
    names = settings.channels or (head.layout.channels if head else encoder.channels)
    if not names:
        raise InputError(
            "An encoder takes any cap, but its ONNX file takes one. Name your trials' rows with "
            "--channels, and give their --rate and --window."
        )
    rows, sites = tuple(range(len(names))), names
    known = dict(zip(head.layout.channels, head.layout.positions, strict=True)) if head else {}
    if len(known.keys() & set(names)) == len(names):
        positions = tuple(known[name] for name in names)
    else:
        findings = Findings("--channels")
        cap = find_cap(names, DataSettings(montage=settings.montage), findings)
        log_findings([findings])
        rows, sites, positions = cap.rows, cap.names, cap.positions
    rate = settings.rate or (head.layout.rate if head else encoder.rate)
    return (
        Layout(sites, positions, rate, *_span(checkpoint, settings, rate, len(names))),
        names,
        rows,
    )


def _span(
    checkpoint: Checkpoint, settings: DataSettings, rate: float, n_channels: int
) -> tuple[float, int]:
    """The `tmin` in seconds and the samples of the user's trials."""
    head, stored = checkpoint.manifest.head, checkpoint.manifest.data
    if head:
        own = head.layout.n_samples / head.layout.rate
        if settings.window and abs(settings.window - own) > SLACK_SAMPLES / head.layout.rate:
            raise InputError(f"The model's trials last {own:g} s. Leave --window out.")
        if not settings.rate:
            return head.layout.tmin, head.layout.n_samples
        if not (stored.window or settings.window):
            return window_at(rate, n_channels, stored)
        data = stored.model_copy(update={"window": stored.window or settings.window})
    elif window := settings.window or stored.window:
        data = DataSettings(window=window)
    elif tied := checkpoint.encoder.window:
        last = tied[0] + (tied[1] - 1) / checkpoint.encoder.rate
        return window_at(rate, n_channels, DataSettings(tmin=tied[0], tmax=last))
    else:
        raise InputError(
            "An encoder's ONNX file takes trials of one length. Give --window SECONDS."
        )
    first, n_samples = window_span(data, rate)
    refuse_oversized_trials(1, n_channels, n_samples, n_samples / rate)
    return first / rate, n_samples
