"""Train the encoder that ships as `builtin:base`, by pretrain/builtin-base.yaml.

    python scripts/build_base.py OPEN_DATA --out base

OPEN_DATA holds a folder of epochs for each data set that the recipe names. To ship the result, copy
the folder to ssl_eeg/checkpoints/builtin under a new version's name: released weights never change.
"""

import argparse
import logging
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import yaml

import ssl_eeg
from ssl_eeg.checkpoints.folder import check_writable, read_checkpoint, write_checkpoint
from ssl_eeg.outputs import atomic

RECIPE = Path(__file__).parents[1] / "pretrain" / "builtin-base.yaml"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--out", type=Path, required=True)
    arguments = parser.parse_args()
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    check_writable(arguments.out, overwrite=False)
    names = yaml.safe_load(RECIPE.read_text())["pretrain"]["weights"]
    with TemporaryDirectory() as scratch:
        folders = [arguments.data / name for name in names]
        encoder = read_checkpoint(ssl_eeg.pretrain(folders, Path(scratch, "base"), config=RECIPE))
    # The statistics describe these tasks' responses, which say nothing about a user's own.
    pretraining = encoder.manifest.pretraining.model_copy(update={"layouts": ()})
    manifest = encoder.manifest.model_copy(update={"pretraining": pretraining, "licence": "mit"})
    with atomic(arguments.out) as draft:
        write_checkpoint(replace(encoder, manifest=manifest, statistics={}), draft)


if __name__ == "__main__":
    main()
