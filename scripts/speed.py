"""Training, prediction and calibration beside braindecode's networks, on the CPU.

    python scripts/speed.py [--method masked] [--only eegnet loop] [--threads 1] [--rounds 9]
    python scripts/speed.py --accelerator gpu [--config pretrain/context-large.yaml] [--steps 200]

Every round times each measure once, in turn. A ratio is the median of the rounds' own ratios, so
that a busy moment slows both of its sides. Peers have random weights and run at their own rates.
With --accelerator it times only pretraining from a store, on that device and by the wall clock.
"""

import argparse
import tempfile
from collections.abc import Callable
from functools import cache, partial
from itertools import cycle
from pathlib import Path
from time import perf_counter, process_time
from typing import Any

import noise
import numpy as np
import torch
from lightning import Callback, Trainer
from torch import nn
from torch.utils.flop_counter import FlopCounterMode

import ssl_eeg
from ssl_eeg.checkpoints.checkpoint import Checkpoint
from ssl_eeg.checkpoints.folder import read_checkpoint, write_checkpoint
from ssl_eeg.data.trials import Trials
from ssl_eeg.devices import cpu_threads, device_for
from ssl_eeg.finetuning.run import finetune_model
from ssl_eeg.inference.prediction import SubjectScorer
from ssl_eeg.pretraining.job import Job
from ssl_eeg.pretraining.objective import loss_of
from ssl_eeg.pretraining.pace import WARM_UP_STEPS, Pace
from ssl_eeg.pretraining.processes import ProcessGroup
from ssl_eeg.pretraining.run import Setup
from ssl_eeg.pretraining.state import RunFolder
from ssl_eeg.pretraining.trainer import keep_freed_memory
from ssl_eeg.settings.recipe import Recipe, load_recipe

BATCH, PEOPLE, TRIALS = 64, 10, 320
CALIBRATION_TRIALS, CALIBRATION_STEPS = 20, 15
MATRIX = 1024
PACKET = 2  # samples that an amplifier sends at a time: 20 ms
PEER_RATES = {"EEGNet": 128, "CBraMod": 200, "Labram": 200}  # Hz, by braindecode's names
# For each row of the table: its title, our measure, theirs, and their unit.
ROWS = {
    "eegnet": ("Training, against EEGNet", "train", "train EEGNet", "trials/s"),
    "cbramod": ("Training, against CBraMod", "train", "train CBraMod", "trials/s"),
    "labram": ("Training, against LaBraM", "train", "train Labram", "trials/s"),
    "matrix": ("Training, against a matrix product", "operation", "matrix product", "GFLOP/s"),
    "loop": ("Whole loop, against forward and backward", "loop", "bare", "trials/s"),
    "store": ("The same from a store", "loop from a store", "bare", "trials/s"),
    "planted": ("Training `planted`, against EEGNet", "train planted", "train EEGNet", "trials/s"),
    "context": ("`context`, against CBraMod", "train context", "encode CBraMod", "channel-s/s"),
    "push": ("A decision from `push`, against `predict_proba`", "push", "predict_proba", "ms"),
    "predict": ("One trial predicted, against CBraMod", "predict", "predict CBraMod", "ms"),
    "calibrate": ("Calibration, against EEGNet's steps", "calibrate", "calibrate EEGNet", "ms"),
    "few-shot": ("The same from `builtin:base`", "few-shot", "calibrate EEGNet", "ms"),
}
Measure = Callable[[], float]  # seconds for one unit of work


def clock() -> float:
    # One thread's own time leaves out other programs; several threads need the wall clock.
    return process_time() if torch.get_num_threads() == 1 else perf_counter()


def timed(work: Callable[[], object], repeats: int, units: float = 1) -> Measure:
    def measure() -> float:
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
    from braindecode import models

    rate = PEER_RATES[name]
    network = getattr(models, name)(n_chans=len(noise.CHANNELS), n_times=rate, n_outputs=2)
    names = {"ch_names": list(noise.CHANNELS)} if name == "Labram" else {}
    return network, partial(network, torch.randn(n_trials, len(noise.CHANNELS), rate), **names)


def peer_step(name: str, n_trials: int) -> Callable[[], object]:
    network, forward = peer(name, n_trials)
    targets = torch.arange(n_trials) % 2
    return stepping(network, lambda: nn.functional.cross_entropy(forward(), targets))


def peer_prediction(name: str) -> Callable[[], object]:
    network, forward = peer(name, 1)
    network.eval()
    return torch.inference_mode()(lambda: forward())


class Stopwatch(Callback):
    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        self.began = clock()

    def on_train_end(self, trainer: Trainer, module: Any) -> None:
        sampler = module.sampler
        n_trials = sampler.steps * sampler.trials_per_epoch / sampler.steps_per_epoch
        self.seconds_per_trial = (clock() - self.began) / n_trials


def whole_loop(pool: list[Trials] | Path, setup: Setup, scratch: Path) -> Measure:
    """The loop of `ssl-eeg pretrain`: reading, optimiser, validation, metrics and saving."""
    stopwatch = Stopwatch()
    job = Job(setup, RunFolder(scratch / "encoder"), overwrite=True, callbacks=[stopwatch])
    trial_sets = job.read_pool(pool) if isinstance(pool, Path) else pool

    def measure() -> float:
        with job.folder.locked(resume=False, overwrite=True):
            job.run(trial_sets, ProcessGroup(setup.recipe.compute))
        return stopwatch.seconds_per_trial

    return measure


def context_step() -> Measure:
    """For a second of one channel. A step draws a few channels, and only those count."""
    setup = Setup.of(load_recipe(pretrain={"method": "context"}))
    pool = [noise.person(0, 2 * BATCH, noise.WINDOWS)]
    objective, encoded = setup.build_objective(pool).train(), []
    grid = [torch.tensor(values).float() for values in (noise.POSITIONS, noise.WINDOWS.times)]
    signal = torch.from_numpy(pool[0].signal).unflatten(0, (BATCH, 2))
    step = stepping(objective, lambda: loss_of(objective(signal, *grid)))
    network = objective.encoder.channel_network
    with network.register_forward_pre_hook(lambda _, given: encoded.append(given[0].numel())):
        step()
    return timed(step, 30, sum(encoded) / noise.WINDOWS.rate)


def predictor_of(model: Checkpoint, scratch: Path) -> ssl_eeg.Predictor:
    write_checkpoint(model, scratch / "model")
    cap = {"channels": noise.CHANNELS, "rate": noise.LAYOUT.rate, "tmin": noise.LAYOUT.tmin}
    return ssl_eeg.Predictor(scratch / "model", unit="uV", **cap)


def pushing(predictor: ssl_eeg.Predictor, trials: np.ndarray) -> Measure:
    """The call that brings a trial's last packet, and returns its row."""
    marker = [(round(-noise.LAYOUT.tmin * noise.LAYOUT.rate), "error")]

    def measure() -> float:
        seconds = 0.0
        for trial in trials:
            predictor.push(trial[:, :-PACKET], marker)
            began = clock()
            table = predictor.push(trial[:, -PACKET:])
            seconds += clock() - began
            assert table.problem.tolist() == [""]
        return seconds / len(trials)

    return measure


def measures(recipe: Recipe, scratch: Path) -> dict[str, Callable[[], Measure]]:
    """What sets up each measure, so that only those that are asked for cost time."""
    setup, pool = Setup.of(recipe), [noise.person(number, TRIALS) for number in range(PEOPLE)]
    objective = setup.build_objective(pool).train()
    grid = [torch.tensor(values).float() for values in (noise.POSITIONS, noise.LAYOUT.times)]
    signal = torch.from_numpy(pool[0].signal[: setup.recipe.pretrain.batch_size] / 10)
    square, base = torch.randn(MATRIX, MATRIX), read_checkpoint("builtin:base")

    def loss() -> torch.Tensor:
        return loss_of(objective(signal, *grid))

    def operation() -> Measure:
        with FlopCounterMode(display=False) as counter:
            backward(objective, loss)()
        return timed(stepping(objective, loss), 60, counter.get_total_flops())

    def from_a_store() -> Measure:
        noise.write_store(scratch / "store", PEOPLE, TRIALS)
        return whole_loop(scratch / "store", setup, scratch)

    @cache
    def model() -> Checkpoint:
        """What `finetune` makes of many people's labels: every feature, and a token head."""
        brief = load_recipe(recipe.model_dump(exclude_unset=True), finetune={"steps": 5})
        return finetune_model(base, pool[:2], brief)

    def planted() -> Measure:
        other = Setup.of(load_recipe(pretrain={"method": "planted"})).build_objective(pool).train()
        return timed(stepping(other, lambda: loss_of(other(signal, *grid))), 10, len(signal))

    def predict() -> Measure:
        predictor, trials = SubjectScorer(model()), cycle(pool[-1].signal[:, None])
        return timed(lambda: predictor(next(trials)), 200)

    def predict_proba() -> Measure:
        predictor, trials = predictor_of(model(), scratch), cycle(pool[-1].signal)
        return timed(lambda: predictor.predict_proba(next(trials)), 100)

    new = [noise.person(PEOPLE, CALIBRATION_TRIALS)]
    return {
        "train": lambda: timed(stepping(objective, loss), 60, len(signal)),
        "train planted": planted,
        "train context": context_step,
        "encode CBraMod": lambda: timed(
            peer_step("CBraMod", BATCH), 1, BATCH * len(noise.CHANNELS)
        ),
        "push": lambda: pushing(predictor_of(model(), scratch), pool[-1].signal[:100]),
        "predict_proba": predict_proba,
        "few-shot": lambda: timed(partial(finetune_model, base, new, recipe), 3),
        "train EEGNet": lambda: timed(peer_step("EEGNet", BATCH), 5, BATCH),
        "train CBraMod": lambda: timed(peer_step("CBraMod", BATCH), 1, BATCH),
        "train Labram": lambda: timed(peer_step("Labram", BATCH), 1, BATCH),
        "operation": operation,
        "matrix product": lambda: timed(lambda: square @ square, 10, 2 * MATRIX**3),
        "loop": lambda: whole_loop(pool, setup, scratch),
        "bare": lambda: timed(backward(objective, loss), 200, len(signal)),
        "loop from a store": from_a_store,
        "predict": predict,
        "predict CBraMod": lambda: timed(peer_prediction("CBraMod"), 10),
        "calibrate": lambda: timed(partial(finetune_model, model(), new, recipe), 3),
        "calibrate EEGNet": lambda: timed(
            peer_step("EEGNet", CALIBRATION_TRIALS), CALIBRATION_STEPS, 1 / CALIBRATION_STEPS
        ),
    }


def report(rows: list[str], seconds: dict[str, np.ndarray]) -> None:
    def shown(name: str, unit: str) -> str:
        median = np.median(seconds[name])
        if unit == "ms":
            return f"{1e3 * median:.3g} ms"
        return f"{(1e-9 if unit == 'GFLOP/s' else 1) / median:,.0f} {unit}"

    print("| Measure | Ours | Theirs | Ratio | Lowest to highest |\n|---|---|---|---|---|")
    for title, ours, theirs, unit in map(ROWS.__getitem__, rows):
        ratios = seconds[theirs] / seconds[ours]
        cells = [title, shown(ours, unit), shown(theirs, unit), f"{np.median(ratios):.3g}"]
        print("|", " | ".join(cells), f"| {ratios.min():.3g} to {ratios.max():.3g} |")


def on_device(accelerator: str, config: Path | None, method: str | None, steps: int) -> None:
    """Pretrain from a store of noise, and print how fast that goes."""
    recipe = load_recipe(
        config,
        compute={"accelerator": accelerator},
        pretrain={"method": method, "steps": WARM_UP_STEPS + steps},
    )
    device, pace = device_for(recipe.compute), Pace(steps)
    with tempfile.TemporaryDirectory() as scratch:
        noise.write_store(Path(scratch, "store"), PEOPLE, TRIALS, noise.WINDOWS)
        ssl_eeg.pretrain(
            Path(scratch, "store"),
            Path(scratch, "e"),
            config=recipe.model_dump(exclude_unset=True),
            callbacks=pace,
        )
    name = torch.cuda.get_device_name(device) if device.type == "cuda" else device.type.upper()
    print(
        f"{recipe.pretrain.method} on {name}, torch {torch.__version__}, {recipe.compute.precision}"
    )
    print(f"Throughput: {pace.trials_per_second:,.0f} windows/s, of 56 channels × 4 s")
    print(f"Waiting for data: {pace.waiting:.0%} of the time")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--method", help="by default masked, or with --accelerator context")
    parser.add_argument("--accelerator", choices=("cpu", "gpu", "cuda", "mps"))
    parser.add_argument("--config", type=Path, help="a recipe, for --accelerator")
    parser.add_argument("--only", nargs="+", choices=ROWS, default=list(ROWS), help="these rows")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--rounds", type=int, default=9)
    parser.add_argument("--steps", type=int, help="of the whole loop; by default as in `pretrain`")
    asked = parser.parse_args()
    if asked.accelerator:
        method = asked.method or (None if asked.config else "context")
        try:
            return on_device(asked.accelerator, asked.config, method, asked.steps or 200)
        except ssl_eeg.InputError as error:
            parser.error(str(error))
    recipe = load_recipe(
        compute={"accelerator": "cpu", "threads": asked.threads},
        pretrain={"method": asked.method or "masked", "steps": asked.steps},
    )
    torch.manual_seed(0)
    keep_freed_memory()  # for the peers too
    with cpu_threads(asked.threads), tempfile.TemporaryDirectory() as scratch:
        names = dict.fromkeys(name for row in asked.only for name in ROWS[row][1:3])
        available = measures(recipe, Path(scratch))
        chosen = {name: available[name]() for name in names}
        rounds = [{name: run() for name, run in chosen.items()} for _ in range(1 + asked.rounds)]
    print(f"{recipe.pretrain.method}, torch {torch.__version__}, ", end="")
    print(f"{asked.threads} thread(s), {asked.rounds} rounds\n")
    report(asked.only, {name: np.array([times[name] for times in rounds[1:]]) for name in names})
    return None


if __name__ == "__main__":
    main()
