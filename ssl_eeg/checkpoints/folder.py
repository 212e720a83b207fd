"""A checkpoint on disk: its manifest, weights and model card. Reading runs no code from them."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from pydantic import ValidationError
from safetensors import SafetensorError
from safetensors.numpy import load_file, save

from ssl_eeg.checkpoints.card import model_card
from ssl_eeg.checkpoints.checkpoint import Checkpoint, build_head
from ssl_eeg.checkpoints.limits import MAX_CONFIG_BYTES, NoLargerThan, check_layouts
from ssl_eeg.checkpoints.location import CARD, CONFIG, WEIGHTS, locate
from ssl_eeg.checkpoints.manifest import FORMAT, FORMAT_VERSION, Manifest
from ssl_eeg.devices import seeded
from ssl_eeg.errors import InputError
from ssl_eeg.models.encoder import ENCODERS, build_encoder
from ssl_eeg.models.features import build_features
from ssl_eeg.outputs import check_free
from ssl_eeg.priors.statistics import Statistics

SIGNATURES = "signatures."  # the prefix of their keys among the weights


def check_writable(folder: Path, *, overwrite: bool) -> None:
    """Refuse a place for a checkpoint that would destroy something: another tool's model too."""
    if (folder / CONFIG).is_file() and FORMAT.encode() not in (folder / CONFIG).read_bytes():
        raise InputError(f"{folder} holds other files. Give --out a new or empty folder.")
    check_free(folder, overwrite=overwrite, marker=CONFIG)


def write_checkpoint(checkpoint: Checkpoint, folder: Path) -> None:
    """Write into `folder`, which the caller gets from `outputs.atomic`."""
    folder.mkdir(exist_ok=True)
    for name, content in files_of(checkpoint, model_card(checkpoint)).items():
        (folder / name).write_bytes(content)


def files_of(checkpoint: Checkpoint, card: str) -> dict[str, bytes]:
    """All that a checkpoint consists of, by file name."""
    manifest = checkpoint.manifest.model_copy(update={"format_version": FORMAT_VERSION})
    return {
        CARD: card.encode(errors="replace"),
        CONFIG: (manifest.model_dump_json(indent=1) + "\n").encode(),
        WEIGHTS: save(_arrays(checkpoint)),
    }


def read_checkpoint(source: str | Path) -> Checkpoint:
    """From a folder, or from a Hub id with an optional revision: `owner/name@v1`."""
    folder = locate(source)
    manifest = read_manifest(folder)
    try:
        stored = load_file(folder / WEIGHTS)
    except (SafetensorError, OSError, TypeError) as error:
        raise InputError(
            f"{folder / WEIGHTS} is missing, cut short or damaged ({error}). Copy it again."
        ) from error
    signatures = {
        key.removeprefix(SIGNATURES): stored.pop(key)
        for key in list(stored)
        if key.startswith(SIGNATURES)
    }
    _check_encoder_is_installed(manifest, folder)
    try:
        check_layouts(manifest, stored)
        with NoLargerThan(stored):
            blank = _blank(manifest)
    except (ValueError, LookupError, RuntimeError, ArithmeticError, TypeError) as error:
        raise InputError(f"{folder / CONFIG} describes no model that works: {error}") from error
    if "labelled" in stored:
        blank = replace(blank, labelled=blank.fingerprints)
    _check_weights(stored, _arrays(blank), folder / WEIGHTS)
    module, prefix = (blank.head, "") if blank.head else (blank.encoder, "encoder.")
    module.load_state_dict(
        {key: torch.tensor(stored[_stored_name(prefix + key)]) for key in module.state_dict()}
    )
    statistics = {
        layout: Statistics.from_arrays({key: stored[f"pool.{i}.{key}"] for key in pool.arrays()})
        for i, (layout, pool) in enumerate(blank.statistics.items())
    }
    return replace(
        blank,
        statistics=statistics,
        fingerprints=stored["fingerprints"],
        signatures=signatures,
        labelled=stored.get("labelled"),
    )


def read_manifest(folder: Path) -> Manifest:
    path = folder / CONFIG
    if not path.is_file():
        raise InputError(
            f"{folder} is not a checkpoint: it holds no {CONFIG}. Give the folder that "
            "`pretrain` or `finetune` wrote."
        )
    if path.stat().st_size > MAX_CONFIG_BYTES:
        raise InputError(f"{path} is over {MAX_CONFIG_BYTES / 1e6:g} MB, as no checkpoint's is.")
    try:
        written = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON ({error}). Copy it again.") from error
    if not isinstance(written, dict) or written.get("format") != FORMAT:
        raise InputError(f"{path} does not describe an ssl-eeg checkpoint.")
    found = written.get("format_version")
    if found not in range(1, FORMAT_VERSION + 1):
        newer = isinstance(found, int) and found > FORMAT_VERSION
        advice = "It is from a newer release: upgrade ssl-eeg." if newer else "Copy it again."
        raise InputError(f"{path} has format version {found!r}, not {FORMAT_VERSION}. {advice}")
    try:
        return Manifest.model_validate(written)
    except ValidationError as error:
        fault = error.errors()[0]
        key = ".".join(map(str, fault["loc"]))
        raise InputError(f"{path} is damaged at {key}: {fault['msg']}. Copy it again.") from error


def _check_encoder_is_installed(manifest: Manifest, folder: Path) -> None:
    name, package = manifest.encoder.name, manifest.encoder.package
    if name in ENCODERS.names():
        return
    if package:
        raise InputError(
            f"{folder} needs the encoder {name!r} of the package {package!r}, which is not "
            "installed. Install that package if you trust it."
        )
    raise InputError(
        f"{folder} needs the encoder {name!r}, which no installed package offers. If it is your "
        f"own class, list it under the entry point group {ENCODERS.group} and install its package."
    )


def _blank(manifest: Manifest) -> Checkpoint:
    """A checkpoint with every array that `manifest` calls for, in its shape."""
    with seeded(0):
        encoder = build_encoder(manifest.encoder.name, manifest.encoder.options).eval()
        config = manifest.head
        if config and not encoder.aligned:  # formats 1 and 2 left this to the encoder
            config = config.model_copy(update={"input_policy": "microvolts"})
            manifest = manifest.model_copy(update={"head": config})
        head = build_head(encoder, config) if config else None
    statistics = {
        layout: Statistics.uninformed(
            build_features(encoder, np.array(layout.positions), layout.times)
        )
        for layout in manifest.pretraining.layouts
    }
    return Checkpoint(manifest, encoder, statistics, np.empty(0, np.uint64), head)


def _arrays(checkpoint: Checkpoint) -> dict[str, np.ndarray]:
    if checkpoint.head is None:
        state = checkpoint.encoder.state_dict(prefix="encoder.")
    else:
        state = checkpoint.head.state_dict()
    arrays = {_stored_name(key): tensor.cpu().numpy() for key, tensor in state.items()}
    for i, statistics in enumerate(checkpoint.statistics.values()):
        arrays |= {f"pool.{i}.{k}": v.astype(np.float32) for k, v in statistics.arrays().items()}
    arrays["fingerprints"] = checkpoint.fingerprints
    arrays |= {SIGNATURES + key: array for key, array in checkpoint.signatures.items()}
    if checkpoint.labelled is not None:
        arrays["labelled"] = checkpoint.labelled
    return {key: np.array(array, order="C") for key, array in arrays.items()}


def _stored_name(key: str) -> str:
    """The name in the file of an entry of a state dict. Files keep the names of version 1."""
    key = key.removeprefix("network.")
    return re.sub(r"^projections\.", "readouts.", "plasticity" if key == "update_variance" else key)


def _check_weights(stored: dict[str, np.ndarray], blank: dict[str, np.ndarray], path: Path) -> None:
    faults = [f"{key} is missing" for key in sorted(blank.keys() - stored.keys())]
    faults += [f"{key} is not expected" for key in sorted(stored.keys() - blank.keys())]
    for key in sorted(blank.keys() & stored.keys()):
        found, wanted = stored[key], blank[key]
        shape = (found.size,) if key in ("fingerprints", "labelled") else wanted.shape
        if (found.shape, found.dtype) != (shape, wanted.dtype):
            faults.append(f"{key} is {found.dtype} {found.shape}, not {wanted.dtype} {shape}")
        elif not np.isfinite(found).all():
            faults.append(f"{key} is not finite")
    if faults:
        more = f", and {len(faults) - 3} more" if len(faults) > 3 else ""
        raise InputError(
            f"{path} does not fit its {CONFIG}: {'; '.join(faults[:3])}{more}. Copy both again."
        )
