"""Small pools of smooth noise on several caps and grids, and ways to break a run on them."""

import multiprocessing
from pathlib import Path

import numpy as np
from safetensors.numpy import load_file

from ssl_eeg.data.montage.positions import standard_positions
from ssl_eeg.data.trials import Layout, Trials
from ssl_eeg.pretraining.module import PoolDataModule, PretrainingModule
from ssl_eeg.pretraining.processes import ProcessGroup
from ssl_eeg.pretraining.run import Setup
from ssl_eeg.pretraining.trainer import fit
from ssl_eeg.settings.recipe import load_recipe

TINY = {"method": "masked", "encoder": {"maps": 4, "width": 8, "depth": 1}, "batch_size": 8}


def recording(subject, n_trials, channels="Fz Cz Pz", n_samples=40, rate=100.0, dataset="a"):
    names = tuple(channels.split())
    positions = tuple(tuple(standard_positions()[name].tolist()) for name in names)
    rng = np.random.default_rng([subject, n_trials, len(names)])
    signal = rng.standard_normal((n_trials, len(names), n_samples)).cumsum(axis=-1)
    signal += rng.standard_normal((n_trials, 1, n_samples)).cumsum(axis=-1)
    return Trials(
        signal=(3 * signal).astype(np.float32),
        layout=Layout(names, positions, rate, -0.1, n_samples),
        labels=np.array(["correct", "error"])[np.arange(n_trials) % 2],
        problems=np.full(n_trials, ""),
        numbers=np.arange(n_trials),
        fingerprints=rng.integers(2**63, size=n_trials, dtype=np.uint64),
        dataset=dataset,
        subject=f"person{subject}",
        session="",
        file=f"secret-{subject}.fif",
    )


def mixed_pool():
    """Three caps, two rates and three lengths, in sizes that no batch size divides."""
    return [
        recording(1, 23),
        recording(2, 17, "Pz Cz Fz"),
        recording(3, 19, n_samples=103, rate=256.0),
        recording(4, 13, "Oz", n_samples=75, dataset="b"),
        recording(5, 11, "C3 C4 Cz Fz Oz", n_samples=120, dataset="b"),
        recording(6, 9, "C3 C4 Cz Fz Oz", n_samples=120, dataset="b"),
    ]


def config(compute=None, **pretrain):
    return {"compute": {"accelerator": "cpu", **(compute or {})}, "pretrain": TINY | pretrain}


def recipe(compute=None, seed=0, **pretrain):
    return load_recipe(config(compute, **pretrain), seed=seed)


def fitted(pool, recipe, *callbacks):
    """The module and the data module after a run in memory."""
    setup, processes = Setup.of(recipe), ProcessGroup(recipe.compute)
    with setup.objective_for(pool, processes.device) as objective:
        data = PoolDataModule(objective, pool, setup.recipe, processes)
        module = PretrainingModule(objective, setup.recipe, data.sampler, processes)
        fit(module, data, callbacks=callbacks)
    return module, data


def weights(checkpoint):
    """Of a folder, or of a checkpoint in memory."""
    if isinstance(checkpoint, Path):
        stored = load_file(checkpoint / "model.safetensors")
        return {key: stored[key] for key in stored if key.startswith("encoder.")}
    return {k: v.numpy() for k, v in checkpoint.encoder.state_dict(prefix="encoder.").items()}


def same(one, other, tolerance=0.0):
    one, other = weights(one), weights(other)
    assert one.keys() == other.keys() and one
    return all(np.abs(one[key] - other[key]).max() <= tolerance for key in one)


def in_new_process(function, *arguments):
    """Its exit status. The process is forked from one that has done the slow imports."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["ssl_eeg.api.pretrain", "ssl_eeg.pretraining.callbacks"])
    process = context.Process(target=function, args=arguments)
    process.start()
    process.join(300)
    process.kill()
    return process.exitcode
