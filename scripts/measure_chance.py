"""How many subjects `evaluate` finds better than chance when their labels are shuffled.

    python scripts/measure_chance.py DATA...

Each DATA is a folder of MNE epochs files.
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import mne
import numpy as np

import ssl_eeg


def main(*folders: str) -> None:
    random = np.random.default_rng(0)
    for folder in map(Path, folders):
        with TemporaryDirectory() as shuffled, TemporaryDirectory() as out:
            for file in sorted(folder.glob("*-epo.fif")):
                epochs = mne.read_epochs(file, verbose="error")
                epochs.events[:, 2] = random.permutation(epochs.events[:, 2])
                epochs.save(Path(shuffled, file.name), verbose="error")
            p_values = ssl_eeg.evaluate("builtin:base", shuffled, out).results.p_value
        print(f"{folder.name}: p < 0.05 for {(p_values < 0.05).sum()} of {p_values.count()}")


if __name__ == "__main__":
    main(*sys.argv[1:])
