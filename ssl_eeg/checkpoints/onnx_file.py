"""A model as one ONNX file that says what input it expects."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import onnx
import onnxruntime
import torch

from ssl_eeg.checkpoints.checkpoint import Checkpoint
from ssl_eeg.checkpoints.graph import STATE, PredictionStep
from ssl_eeg.data.preprocessing.filters import causal_sections, is_causal
from ssl_eeg.data.trials import Layout
from ssl_eeg.errors import quiet

FORMAT, FORMAT_VERSION = "ssl-eeg-onnx", 1
OPSET = 18
_ABOUT = (
    "Call once for each trial, in time order. For each person start covariance, weight and powers "
    "at zero, then feed back the next_ outputs. The metadata's values are JSON."
)


def onnx_bytes(
    model: Checkpoint, source: Layout, channels: Sequence[str], rows: tuple[int, ...]
) -> bytes:
    """For trials whose rows are `channels`; those at `rows` are the channels of `source`."""
    step = PredictionStep(model, source, rows).eval()
    with quiet("torch.onnx"):  # the exporter warns of its own internals
        program = torch.onnx.export(
            step,
            (torch.zeros(len(channels), source.n_samples), *step.first_state()),
            input_names=["trial", *STATE],
            output_names=[
                "value" if step.target else "probabilities",
                *(f"next_{name}" for name in STATE),
            ],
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
    proto.doc_string = _ABOUT
    described = _metadata(model, source, channels)
    onnx.helper.set_model_props(proto, {key: json.dumps(value) for key, value in described.items()})
    return proto.SerializeToString()


def run_onnx(content: bytes, trials: np.ndarray) -> np.ndarray:
    """(trial, output) for one person's (trial, channel, sample), as onnxruntime computes it."""
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(content, options, ["CPUExecutionProvider"])
    state = [np.zeros(tensor.shape) for tensor in session.get_inputs()[1:]]
    probabilities = []
    for trial in trials:
        row, *state = session.run(None, {"trial": trial, **dict(zip(STATE, state, strict=True))})
        probabilities.append(row)
    return np.array(probabilities)


def _metadata(model: Checkpoint, source: Layout, channels: Sequence[str]) -> dict[str, Any]:
    head, cleaning = model.manifest.head, model.manifest.cleaning
    assert head is not None
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "task": "regression" if head.target else "classification",
        "classes": head.classes,
        "class_shares": head.class_shares,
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
