"""How the time and memory of the commands grow with the data, which is simulated noise.

    python scripts/scaling.py [--command pretrain|finetune] [--people 40] [--rounds 3]
    python scripts/scaling.py --night

The first runs from stores of two sizes, and under a memory limit. At the default size it writes
4 GB to the temporary folder, and fine-tuning adds a working copy. The second runs on one night of
8 hours and six channels, and on windows of two lengths. Linux only.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import mne
import noise
import numpy as np

TRIALS, GROWTH = 400, 10  # of a person; how many times more people the larger store has
HEADROOM = 1.25  # the limit, over what the run on the smaller store asked of the kernel
RATE, NIGHT_CHANNELS = 200, ["F3", "F4", "C3", "C4", "O1", "O2"]  # Hz
STAGES = ["W", "N1", "N2", "N3", "REM"]
COMMANDS = {"pretrain": ["pretrain", "--epochs", "1"], "finetune": ["finetune", "builtin:base"]}


def children_seconds() -> float:
    return os.times().children_user + os.times().children_system


def measure(command: list[str | Path], limit: int | None = None) -> tuple[float, int, int]:
    """The CPU seconds of one command, and its peak private bytes: resident, and as limits count."""

    def restrict() -> None:
        if limit:
            resource.setrlimit(resource.RLIMIT_DATA, (limit, limit))

    began, peaks = children_seconds(), {"RssAnon": 0, "VmData": 0}
    run = subprocess.Popen(
        [sys.executable, "-m", "ssl_eeg", *command],
        env=os.environ
        | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "CUDA_VISIBLE_DEVICES": ""},
        stdout=subprocess.DEVNULL,
        preexec_fn=restrict,
    )
    while run.poll() is None:
        with suppress(OSError):
            for line in Path(f"/proc/{run.pid}/status").read_text().splitlines():
                name, _, kilobytes = line.removesuffix(" kB").partition(":")
                if name in peaks:
                    peaks[name] = max(peaks[name], 1024 * int(kilobytes))
        time.sleep(0.01)
    if run.returncode:
        sys.exit(f"{command[0]} ended with status {run.returncode}.")
    return children_seconds() - began, peaks["RssAnon"], peaks["VmData"]


def on_store(name: str, store: Path) -> list[str | Path]:
    return [*COMMANDS[name], store, "--out", store.parent / name, "--overwrite"]


def write_night(path: Path, hours: float, page: int = 30) -> int:
    """A recording whose stage changes every ten pages of `page` seconds. Returns its samples."""
    seconds = round(3600 * hours)
    volts = 2e-5 * np.random.default_rng(0).standard_normal((len(NIGHT_CHANNELS), RATE * seconds))
    raw = mne.io.RawArray(volts, mne.create_info(NIGHT_CHANNELS, RATE, "eeg"), verbose=False)
    onsets = np.arange(0, seconds, 10 * page)
    lengths = np.diff(onsets, append=seconds)
    raw.set_annotations(mne.Annotations(onsets, lengths, np.resize(STAGES, len(onsets))))
    raw.save(path, verbose=False)
    return volts.size


def night(folder: Path) -> None:
    def cost(*words: str | Path, out: str) -> tuple[float, int, int]:
        return measure([*words, "--out", folder / out, "--overwrite"])

    whole, brief = folder / "night_raw.fif", folder / "brief_raw.fif"
    n_samples = write_night(whole, 8) - write_night(brief, 0.1)
    prepare, idle = (
        cost("prepare", file, "--window", "30", out="store") for file in (whole, brief)
    )
    finetune = cost("finetune", "builtin:base", whole, "--window", "30", out="model")[0]
    predict = cost("predict", folder / "model", whole, out="night.csv")[0]
    by_length = []
    for page in (3, 30):  # as many windows, of ten times the length
        write_night(file := folder / f"{page}_raw.fif", 400 * page / 3600, page)
        by_length.append(
            cost("finetune", "builtin:base", file, "--window", str(page), out="model")[0]
        )
    print("| Measure | Value | At most |\n|---|--:|--:|")
    print(f"| `prepare`, CPU seconds | {prepare[0]:.1f} | |")
    print(f"| `finetune`, over `prepare` | {finetune / prepare[0]:.1f} | 5 |")
    print(f"| `predict`, over `prepare` | {predict / prepare[0]:.1f} | 2.5 |")
    print(f"| `finetune` on windows ten times as long | {by_length[1] / by_length[0]:.1f} | 10 |")
    print(
        f"| Bytes of memory for each sample read | {(prepare[1] - idle[1]) / n_samples:.1f} | 12 |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--command", choices=COMMANDS, default="pretrain")
    parser.add_argument("--people", type=int, default=40, help="in the smaller store")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--night", action="store_true")
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if asked.night:
            night(Path(scratch))
            return
        people = {
            Path(scratch, "small"): asked.people,
            Path(scratch, "large"): GROWTH * asked.people,
        }
        for store, count in people.items():
            noise.write_store(store, count, TRIALS)
        sizes = [sum(file.stat().st_size for file in store.rglob("*.npy")) for store in people]
        rounds = [
            [measure(on_store(asked.command, store)) for store in people]
            for _ in range(asked.rounds)
        ]
        small, large = np.median(rounds, axis=0)
        limit = int(HEADROOM * small[2])
        limited = measure(on_store(asked.command, Path(scratch, "large")), limit)
    print("| Store | Trials | CPU seconds | Peak private memory |\n|---|---|---|---|")
    names = [f"{size / 1e9:.2f} GB" for size in sizes]
    names.append(f"{names[1]}, with {limit / 1e9:.2f} GB allowed")
    counts = [TRIALS * asked.people * factor for factor in (1, GROWTH, GROWTH)]
    for name, count, (seconds, private, _) in zip(
        names, counts, (small, large, limited), strict=True
    ):
        print(f"| {name} | {count:,} | {seconds:.1f} | {private / 1e6:.0f} MB |")
    longer, larger, _ = large / small
    print(f"| Ratio of the first two | {GROWTH} | {longer:.2f} | {larger:.2f} |")


if __name__ == "__main__":
    main()
