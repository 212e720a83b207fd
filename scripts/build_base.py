"""Train the encoder that ships as `builtin:base-v2`, by pretrain/builtin-base-v2-*.yaml.

    python scripts/build_base.py OPEN_TRIALS OPEN_STATES --out base

Each of the two holds a folder of epochs for each data set that its recipe names. The first stage
trains the part for trials at events, and the second the network for lasting states. To ship the
result, copy the folder to ssl_eeg/checkpoints/builtin under a new version's name: released weights
never change.
"""

import argparse
import logging
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import yaml

import ssl_eeg
from ssl_eeg.checkpoints.checkpoint import Checkpoint, architecture_of
from ssl_eeg.checkpoints.folder import check_writable, read_checkpoint, write_checkpoint
from ssl_eeg.devices import seeded
from ssl_eeg.models.encoder import build_encoder
from ssl_eeg.outputs import atomic

RECIPES = Path(__file__).parents[1] / "pretrain"


def recipe_of(stage: str) -> dict[str, Any]:
    return yaml.safe_load((RECIPES / f"builtin-base-v2-{stage}.yaml").read_text())


def train(stage: str, data: Path, out: Path, init: Path | None = None) -> Checkpoint:
    recipe = recipe_of(stage)
    folders = [data / name for name in recipe["pretrain"]["weights"]]
    return read_checkpoint(ssl_eeg.pretrain(folders, out, init=init, config=recipe))


def with_channel_network(events: Checkpoint) -> Checkpoint:
    """The same weights, beside a random network for lasting states."""
    options = events.manifest.encoder.options | recipe_of("states")["pretrain"]["encoder"]
    with seeded(0):
        encoder = build_encoder("channel-conv", options).eval()
    encoder.load_state_dict(encoder.state_dict() | events.encoder.state_dict())
    # The statistics describe these tasks' responses, which say nothing about a user's own.
    pretraining = events.manifest.pretraining.model_copy(update={"layouts": ()})
    changes = {"pretraining": pretraining, "encoder": architecture_of(encoder)}
    return replace(
        events, manifest=events.manifest.model_copy(update=changes), encoder=encoder, statistics={}
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("trials", type=Path)
    parser.add_argument("states", type=Path)
    parser.add_argument("--first-stage", type=Path, help="its result, if it has already run")
    parser.add_argument("--out", type=Path, required=True)
    given = parser.parse_args()
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    check_writable(given.out, overwrite=False)
    with TemporaryDirectory() as scratch:
        if given.first_stage:
            events = read_checkpoint(given.first_stage)
        else:
            events = train("events", given.trials, Path(scratch, "events"))
        write_checkpoint(with_channel_network(events), start := Path(scratch, "start"))
        encoder = train("states", given.states, Path(scratch, "states"), init=start)
    manifest = encoder.manifest.model_copy(update={"licence": "mit"})
    with atomic(given.out) as draft:
        write_checkpoint(replace(encoder, manifest=manifest), draft)


if __name__ == "__main__":
    main()
