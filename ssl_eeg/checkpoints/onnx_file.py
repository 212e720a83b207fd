"""A model or an encoder as one ONNX file that says what input it expects."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import onnxruntime
import torch

from ssl_eeg.checkpoints.checkpoint import Checkpoint
from ssl_eeg.checkpoints.graph import STATE, EmbeddingStep, PredictionStep
from ssl_eeg.data.preprocessing.filters import causal_sections, is_causal
from ssl_eeg.data.sequences import window_step
from ssl_eeg.data.trials import Layout
from ssl_eeg.errors import quiet

FORMAT, FORMAT_VERSION = "ssl-eeg-onnx", 1
OPSET = 18
_ABOUT_ENCODER = "Call once for each trial. The metadata's values are JSON."
_ABOUT_MODEL = (
    "Call once for each trial, in time order. For each person start covariance, weight and powers "
    "at zero, then feed back the next_ outputs. If half_life is above 0, call every step seconds, "
    "and start at zero again after a gap. The metadata's values are JSON."
)


def onnx_bytes(
    model: Checkpoint, source: Layout, channels: Sequence[str], rows: tuple[int, ...]
) -> bytes:
    """For trials whose rows are `channels`; those at `rows` are the channels of `source`."""
    step: torch.nn.Module
    if head := model.manifest.head:
        step = scoring = PredictionStep(model, source, rows)
        state = dict(zip(STATE, scoring.first_state(), strict=True))
        output = "value" if head.target else "probabilities"
    else:
        step, state, output = EmbeddingStep(model.encoder, source, rows), {}, "embedding"
    with quiet("torch.onnx"), quiet("onnxscript"):  # they warn of their own internals
        program = torch.onnx.export(
            step.eval(),
            (torch.zeros(len(channels), source.n_samples), *state.values()),
            input_names=["trial", *state],
            output_names=[output, *(f"next_{name}" for name in state)],
            opset_version=OPSET,
            dynamo=True,
            verbose=False,
        )
    assert program is not None
    proto = program.model_proto
    graph = proto.graph
    # The exporter notes each node's stack trace, with the paths of this machine.
    for part in (graph, *graph.node, *graph.input, *graph.output, *graph.initializer):
        part.ClearField("metadata_props")
    graph.ClearField("value_info")
    proto.doc_string = _ABOUT_MODEL if head else _ABOUT_ENCODER
    described = _metadata(model, source, channels)
    onnx.helper.set_model_props(proto, {key: json.dumps(value) for key, value in described.items()})
    return proto.SerializeToString()


def run_onnx(content: bytes, trials: np.ndarray) -> np.ndarray:
    """(trial, output) for one person's (trial, channel, sample), as onnxruntime computes it."""
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(content, options, ["CPUExecutionProvider"])
    state = {node.name: np.zeros(node.shape) for node in session.get_inputs()[1:]}
    outputs = []
    for trial in trials:
        row, *new = session.run(None, {"trial": trial, **state})
        state = dict(zip(state, new, strict=True))
        outputs.append(row)
    return np.array(outputs)


def how_to_run(file: Path) -> str:
    """What an exported file takes, and a few lines of Python that run it."""
    about = {entry.key: json.loads(entry.value) for entry in onnx.load(file).metadata_props}
    lines = [
        f"It takes one trial a call, in µV: {about['n_samples']} samples at {about['rate']:g} Hz, "
        f"from {about['tmin']:g} s.",
        f"The rows must be in this order: {', '.join(about['channels'])}.",
        "",
        "import numpy as np, onnxruntime",
        f"session = onnxruntime.InferenceSession({str(file)!r})",
        f'trials = epochs.get_data({about["channels"]!r}, units="uV").astype(np.float32)',
    ]
    if about["task"] == "embedding":
        lines.append('embeddings = [session.run(None, {"trial": trial})[0] for trial in trials]')
    else:
        lines += [
            "state = {node.name: np.zeros(node.shape) for node in session.get_inputs()[1:]}",
            "for trial in trials:",
            '    answer, *new = session.run(None, {"trial": trial, **state})',
            "    state = dict(zip(state, new))",
        ]
    return "\n".join(lines)


def _metadata(model: Checkpoint, source: Layout, channels: Sequence[str]) -> dict[str, Any]:
    head, cleaning = model.manifest.head, model.manifest.cleaning
    task: dict[str, Any] = {"task": "embedding"}
    if head:
        task = {
            "task": "regression" if head.target else "classification",
            "classes": head.classes,
            "class_shares": head.class_shares,
            "half_life": head.half_life,
            "step": window_step(model.manifest.data, head.layout) if head.half_life else None,
        }
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        **task,
        "channels": list(channels),
        "rate": source.rate,
        "tmin": source.tmin,
        "n_samples": source.n_samples,
        "unit": "uV",
        "filter": {
            "causal": is_causal(cleaning),
            "highpass": cleaning.drift,
            "notch": cleaning.notch,
            "bandpass": cleaning.bandpass,
            # Filters run before `cleaning.resample`, at a rate that this file does not know.
            "sos": None
            if cleaning.resample
            else causal_sections(cleaning, source.rate, drift=True).tolist(),
        },
        "cleaning": cleaning.model_dump(mode="json", exclude={"equalise"}),
    }
