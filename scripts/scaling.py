"""Memory and time of pretraining or fine-tuning from stores of two sizes, and under a limit.

    python scripts/scaling.py [--command pretrain|finetune] [--people 40] [--rounds 3]

Linux only. At the default size it writes 4 GB of noise to the temporary folder, and
fine-tuning adds a working copy.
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

import noise
import numpy as np

TRIALS, GROWTH = 400, 10  # of a person; how many times more people the larger store has
HEADROOM = 1.25  # the limit, over what the run on the smaller store asked of the kernel
COMMANDS = {"pretrain": ["pretrain", "--epochs", "1"], "finetune": ["finetune", "builtin:base"]}


def children_seconds() -> float:
    return os.times().children_user + os.times().children_system


def measure(name: str, store: Path, limit: int | None = None) -> tuple[float, int, int]:
    """The CPU seconds of one pass, and its peak private bytes: resident, and as limits count."""

    def restrict() -> None:
        if limit:
            resource.setrlimit(resource.RLIMIT_DATA, (limit, limit))

    command = [*COMMANDS[name], store, "--out", store.parent / name, "--overwrite"]
    began, peaks = children_seconds(), {"RssAnon": 0, "VmData": 0}
    run = subprocess.Popen(
        [sys.executable, "-m", "ssl_eeg", *command, "--accelerator", "cpu"],
        env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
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
        sys.exit(f"{name} from {store} ended with status {run.returncode}.")
    return children_seconds() - began, peaks["RssAnon"], peaks["VmData"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--command", choices=COMMANDS, default="pretrain")
    parser.add_argument("--people", type=int, default=40, help="in the smaller store")
    parser.add_argument("--rounds", type=int, default=3)
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        people = {
            Path(scratch, "small"): asked.people,
            Path(scratch, "large"): GROWTH * asked.people,
        }
        for store, count in people.items():
            noise.write_store(store, count, TRIALS)
        sizes = [sum(file.stat().st_size for file in store.rglob("*.npy")) for store in people]
        rounds = [[measure(asked.command, store) for store in people] for _ in range(asked.rounds)]
        small, large = np.median(rounds, axis=0)
        limit = int(HEADROOM * small[2])
        limited = measure(asked.command, Path(scratch, "large"), limit)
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
