"""Training, prediction and calibration beside braindecode's networks, on the CPU.

    python scripts/speed.py [--threads 1] [--rounds 9]

Every round times each measure once, in turn. A ratio is the median of the rounds' own ratios, so
that a busy moment slows both of its sides. Peers have random weights and run at their own rates.
"""

import argparse
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from time import perf_counter, process_time

import noise
import numpy as np
import torch
from braindecode.models import CBraMod, EEGNet, Labram
from threadpoolctl import threadpool_limits
from torch import nn
from torch.utils.flop_counter import FlopCounterMode

from ssl_eeg.checkpoints.checkpoint import Checkpoint
from ssl_eeg.data.trials import Trials
from ssl_eeg.finetuning.run import finetune_model
from ssl_eeg.inference.prediction import Predictor
from ssl_eeg.pretraining.folder import RunFolder
from ssl_eeg.pretraining.overheads import keep_freed_memory
from ssl_eeg.pretraining.run import pretrain_encoder, start
from ssl_eeg.pretraining.sharing import read_pool
from ssl_eeg.pretraining.state import new_record
from ssl_eeg.pretraining.supervision import Supervision
from ssl_eeg.pretraining.team import Team
from ssl_eeg.pretraining.training import Training
from ssl_eeg.settings.recipe import Recipe, load_recipe

BATCH, PEOPLE, TRIALS = 64, 10, 320
CALIBRATION_TRIALS, CALIBRATION_STEPS = 20, 15
MATRIX = 1024
PEERS = {"EEGNet": (EEGNet, 128), "CBraMod": (CBraMod, 200), "LaBraM": (Labram, 200)}  # Hz
Measure = Callable[[], float]  # seconds for one unit of work


def timed(work: Callable[[], object], repeats: int, units: int = 1) -> Measure:
    def measure() -> float:
        # One thread's own time leaves out other programs; several threads need the wall clock.
        clock = process_time if torch.get_num_threads() == 1 else perf_counter
        began = clock()
        for _ in range(repeats):
            work()
        return (clock() - began) / repeats / units

    return measure


def backward(module: nn.Module, loss: Callable[[], torch.Tensor]) -> Callable[[], None]:
    parameters = list(module.parameters())

    def work() -> None:
        for parameter in parameters:
            parameter.grad = None
        loss().backward()

    return work


def stepping(module: nn.Module, loss: Callable[[], torch.Tensor]) -> Callable[[], object]:
    optimiser, gradients = (
        torch.optim.AdamW(module.parameters(), fused=True),
        backward(module, loss),
    )
    return lambda: (gradients(), optimiser.step())


def peer(name: str, n_trials: int) -> tuple[nn.Module, Callable[[], torch.Tensor]]:
    """The network, and its forward pass over one batch."""
    kind, rate = PEERS[name]
    network = kind(n_chans=len(noise.CHANNELS), n_times=rate, n_outputs=2)
    names = {"ch_names": list(noise.CHANNELS)} if name == "LaBraM" else {}
    return network, partial(network, torch.randn(n_trials, len(noise.CHANNELS), rate), **names)


def peer_step(name: str, n_trials: int) -> Callable[[], object]:
    network, forward = peer(name, n_trials)
    targets = torch.arange(n_trials) % 2
    return stepping(network, lambda: nn.functional.cross_entropy(forward(), targets))


def peer_prediction(name: str) -> Callable[[], object]:
    network, forward = peer(name, 1)
    network.eval()
    return torch.inference_mode()(lambda: forward())


def whole_loop(pool: list[Trials], recipe: Recipe, scratch: Path) -> Measure:
    """The loop of `ssl-eeg pretrain`: reading, optimiser, validation, metrics and saving."""

    def measure() -> float:
        folder = RunFolder(scratch / "encoder")
        with folder.claimed(resume=False, overwrite=True), ExitStack() as stack:
            training = Training(start(pool, recipe)[0], pool, recipe, Team(recipe.compute))
            supervision = Supervision(training, folder, new_record(pool, recipe, 1), stack)
            plan = training.plan
            trials = plan.steps * plan.trials_a_pass // plan.steps_a_pass
            return timed(supervision.train, 1, trials)()

    return measure


def fitted_model(pool: list[Trials]) -> Checkpoint:
    """What `finetune` makes of many people's labels: every view, and a token head."""
    brief = load_recipe(
        compute={"accelerator": "cpu"}, pretrain={"steps": 5}, finetune={"steps": 5}
    )
    return finetune_model(pretrain_encoder(pool[:2], brief), pool[:2], brief)


def measures(scratch: Path, steps: int | None) -> tuple[dict[str, Measure], float]:
    """Each measure, and the multiplications and additions in training on one trial."""
    recipe = load_recipe(compute={"accelerator": "cpu"}, pretrain={"steps": steps})
    pool = [noise.person(number, TRIALS) for number in range(PEOPLE)]
    noise.write_store(scratch / "store", PEOPLE, TRIALS)
    objective = start(pool, recipe)[0]
    grid = [torch.tensor(each).float() for each in (noise.POSITIONS, noise.LAYOUT.times)]
    signal = torch.from_numpy(pool[0].signal[:BATCH] / 10)
    bare = backward(objective, lambda: objective(signal, *grid).loss)
    with FlopCounterMode(display=False) as counter:
        bare()
    model, new = fitted_model(pool), noise.person(PEOPLE, CALIBRATION_TRIALS)
    predictor, arriving = (
        Predictor(model),
        iter(np.random.default_rng(0).integers(TRIALS, size=10**6)),
    )
    square = torch.randn(MATRIX, MATRIX)
    return {
        "matrix product": timed(lambda: square @ square, 10, 2 * MATRIX**3),
        "train": timed(stepping(objective, lambda: objective(signal, *grid).loss), 60, BATCH),
        "train EEGNet": timed(peer_step("EEGNet", BATCH), 5, BATCH),
        "train CBraMod": timed(peer_step("CBraMod", BATCH), 1, BATCH),
        "train LaBraM": timed(peer_step("LaBraM", BATCH), 1, BATCH),
        "loop": whole_loop(pool, recipe, scratch),
        "bare": timed(bare, 200, BATCH),
        "loop from a store": whole_loop(read_pool(scratch / "store", recipe), recipe, scratch),
        "predict": timed(lambda: predictor(pool[-1].signal[next(arriving)][None]), 200),
        "predict CBraMod": timed(peer_prediction("CBraMod"), 10),
        "calibrate": timed(lambda: finetune_model(model, [new], recipe), 10),
        "calibrate EEGNet": timed(peer_step("EEGNet", CALIBRATION_TRIALS), CALIBRATION_STEPS),
    }, counter.get_total_flops() / BATCH


def report(seconds: dict[str, np.ndarray], operations: float) -> None:
    def rate(name: str) -> str:
        return f"{1 / np.median(seconds[name]):,.0f} trials/s"

    def wait(name: str) -> str:
        return f"{1e3 * np.median(seconds[name]):.3g} ms"

    def flops(name: str) -> str:
        return f"{1e-9 / np.median(seconds[name]):.0f} GFLOP/s"

    seconds["calibrate EEGNet"] *= CALIBRATION_STEPS
    seconds["operation"] = seconds["train"] / operations
    lines = [
        *((f"Training, against {name}", "train", f"train {name}", rate) for name in PEERS),
        ("Whole loop, against forward and backward", "loop", "bare", rate),
        ("The same from a store", "loop from a store", "bare", rate),
        ("Training, against a matrix product", "operation", "matrix product", flops),
        ("One trial predicted, against CBraMod", "predict", "predict CBraMod", wait),
        ("Calibration, against EEGNet's steps", "calibrate", "calibrate EEGNet", wait),
    ]
    print("| Measure | Ours | Theirs | Ratio | Lowest to highest |\n|---|---|---|---|---|")
    for title, ours, theirs, shown in lines:
        ratios = seconds[theirs] / seconds[ours]
        cells = [title, shown(ours), shown(theirs), f"{np.median(ratios):.3g}"]
        print("|", " | ".join(cells), f"| {ratios.min():.3g} to {ratios.max():.3g} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--rounds", type=int, default=9)
    parser.add_argument("--steps", type=int, help="of the whole loop; by default as in `pretrain`")
    asked = parser.parse_args()
    torch.set_num_threads(asked.threads)
    torch.manual_seed(0)
    keep_freed_memory()  # for the peers too
    with threadpool_limits(asked.threads), tempfile.TemporaryDirectory() as scratch:
        each, operations = measures(Path(scratch), asked.steps)
        rounds = [{name: run() for name, run in each.items()} for _ in range(1 + asked.rounds)]
    print(f"torch {torch.__version__}, {asked.threads} thread(s), {asked.rounds} rounds\n")
    report({name: np.array([one[name] for one in rounds[1:]]) for name in each}, operations)


if __name__ == "__main__":
    main()
