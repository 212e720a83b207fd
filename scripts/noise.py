"""Noise in the shape of EEG, for the speed benchmarks. Speed does not depend on the content."""

from pathlib import Path

import numpy as np

from ssl_eeg.data.findings import Findings
from ssl_eeg.data.montage.positions import standard_positions
from ssl_eeg.data.store import format as store
from ssl_eeg.data.trials import Layout, Trials
from ssl_eeg.settings.data import CleaningSettings, DataSettings

ROWS = ("F", "FC", "C", "CP", "P", "PO")
CHANNELS = (
    *(f"{row}{place}" for row in ROWS for place in ("z", 1, 2, 3, 4, 5, 6)),
    *("Fp1", "Fp2", "AF3", "AF4", "F7", "F8", "T7", "T8", "P7", "P8", "PO7", "PO8", "O1", "O2"),
)
POSITIONS = tuple(tuple(standard_positions()[name].tolist()) for name in CHANNELS)
LAYOUT = Layout(CHANNELS, POSITIONS, rate=100.0, tmin=-0.2, n_samples=100)  # 56 channels × 1 s
WINDOWS = Layout(CHANNELS, POSITIONS, rate=100.0, tmin=0.0, n_samples=400)  # × 4 s


def person(number: int, n_trials: int, layout: Layout = LAYOUT) -> Trials:
    """Two classes that differ by a slow wave on some channels."""
    rng = np.random.default_rng(number)
    signal = rng.standard_normal((n_trials, len(CHANNELS), layout.n_samples), np.float32)
    is_error = np.arange(n_trials) % 3 == 0
    signal[is_error, :14] += 0.05 * np.sin(2 * np.pi * layout.times).astype(np.float32)
    return Trials(
        signal=10 * signal,
        layout=layout,
        labels=np.where(is_error, "error", "correct"),
        problems=np.full(n_trials, ""),
        numbers=np.arange(n_trials),
        fingerprints=rng.integers(2**63, size=n_trials, dtype=np.uint64),
        dataset="noise",
        subject=str(number),
        session="",
        file=f"noise-{number}",
    )


def write_store(folder: Path, n_people: int, n_trials: int, layout: Layout = LAYOUT) -> None:
    names = tuple(f"person{number}" for number in range(n_people))
    for number, name in enumerate(names):
        trials = person(number, n_trials, layout)
        store.write_entry(folder / store.ENTRIES / name, [trials], Findings(name))
    store.write_index(folder, store.Index(DataSettings(), CleaningSettings(), names, complete=True))
