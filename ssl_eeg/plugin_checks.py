"""The contract that every encoder, objective, method and reader keeps."""

from collections.abc import Sequence
from copy import deepcopy
from functools import partial
from pathlib import Path
from typing import Any

import mne
import numpy as np
import safetensors.torch
import torch
from torch import Tensor, nn

from ssl_eeg.data.io.readers.base import Reader, endings_of, load_reader
from ssl_eeg.data.loading import load
from ssl_eeg.data.simulation import simulate_cohort
from ssl_eeg.data.trials import Trials
from ssl_eeg.devices import seeded
from ssl_eeg.errors import InputError
from ssl_eeg.methods.base import Method
from ssl_eeg.models.encoder import Encoder
from ssl_eeg.models.inputs import layout_for, usable_signal
from ssl_eeg.pretraining.objective import Objective
from ssl_eeg.settings.recipe import Recipe

Batch = tuple[Tensor, Tensor, Tensor]  # signal, positions, times


def check_contract(plugin: Any, data: Any, options: dict[str, Any], recipe: Recipe) -> None:
    """Raise an AssertionError with the first rule that the class breaks."""
    try:
        if issubclass(plugin, Reader):
            _check_reader(plugin, data)
            return
        source = simulate_cohort(3, 40, seed=0, effect=3) if data is None else data
        trial_sets = load(source, recipe.data, recipe.cleaning, purpose="train")
        trial_sets = [trials.take(trials.usable) for trials in trial_sets]
        if issubclass(plugin, Encoder):
            _check_encoder(plugin, options, trial_sets[0])
        elif issubclass(plugin, Objective):
            _check_objective(plugin, options, trial_sets)
        else:
            _check_method(plugin, options, recipe, trial_sets)
    except _BrokenRule as broken:
        raise AssertionError(f"{plugin.__name__} {broken}.") from None


class _BrokenRule(Exception):
    pass


def _require(holds: Any, rule: str) -> None:
    if not holds:
        raise _BrokenRule(rule)


def _close(first: Any, second: Any) -> bool:
    return first.shape == second.shape and np.allclose(first, second, rtol=1e-3, atol=1e-4)


def _batch(encoder: Encoder, trials: Trials) -> Batch:
    """Eight trials on the encoder's rate, at unit power if it expects aligned ones."""
    layout = layout_for(encoder, [trials])
    signal = usable_signal([trials.take(slice(8))], layout)
    signal = signal / signal.std() if encoder.aligned else signal
    as_tensor = partial(torch.tensor, dtype=torch.float32)
    return as_tensor(signal), as_tensor(layout.positions), as_tensor(layout.times)


def _check_encoder(cls: type[Encoder], options: Any, trials: Trials) -> None:
    with seeded(0):
        encoder = cls(cls.Options.model_validate(options)).eval()
    _require(hasattr(encoder, "width"), "must set `width`, the number of features in a token")
    signal, positions, times = _batch(encoder, trials)

    @torch.no_grad()
    def encode(signal: Tensor, positions: Tensor, times: Tensor, model: Any = encoder) -> Tensor:
        return model(signal.clone(), positions, times)

    given = signal.clone()
    tokens = encoder(given, positions, times).detach()
    _require(
        tokens.ndim == 3 and (len(tokens), tokens.shape[2]) == (len(signal), encoder.width),
        f"must return (batch, token, width) with width {encoder.width}, but returned "
        f"{tuple(tokens.shape)} for {len(signal)} trials",
    )
    _require(tokens.isfinite().all(), "must return finite tokens")
    _require(torch.equal(given, signal), "must not change its input")
    repeated = encode(signal, positions, times)
    _require(_close(repeated, tokens), "must not be random in evaluation mode")
    alone = encode(signal[:1], positions, times)
    _require(_close(alone, tokens[:1]), "must encode a trial alike in any batch")
    if encoder.channels is None:
        advice = "or else set `channels`"
        reordered = encode(signal.flip(1), positions.flip(0), times)
        _require(_close(reordered, tokens), f"must not depend on the channels' order, {advice}")
        fewer = encode(signal[:, :1], positions[:1], times)
        _require(
            fewer.shape == tokens.shape and fewer.isfinite().all(),
            f"must take any number of channels from one up, {advice}",
        )
    if encoder.window is None:
        n_samples = len(times) * 2 // 3
        shorter = encode(signal[..., :n_samples], positions, times[:n_samples])
        _require(shorter.isfinite().all(), "must take trials of any length, or else set `window`")
    with seeded(1):
        restored = cls(cls.Options.model_validate_json(encoder.options.model_dump_json())).eval()
    weights = {key: value.clone().contiguous() for key, value in encoder.state_dict().items()}
    restored.load_state_dict(safetensors.torch.load(safetensors.torch.save(weights)))
    _require(
        _close(encode(signal, positions, times, restored), tokens),
        "must be rebuilt by its options and `state_dict` alone; register other tensors as buffers",
    )


def _check_objective(cls: type[Objective], given: Any, pool: Sequence[Trials]) -> None:
    options = cls.Encoder.Options.model_validate(cls.architecture(given, pool))
    try:
        _check_encoder(cls.Encoder, options, pool[0])
    except _BrokenRule as broken:
        raise _BrokenRule(f"has the encoder {cls.Encoder.__name__}, which {broken}") from None
    if not cls.learns:
        return

    def step() -> tuple[nn.Module, Tensor]:
        with seeded(0):
            objective = cls(cls.Encoder(options)).train()
            signal, *coordinates = _batch(objective.encoder, pool[0])
            if cls.n_neighbours:
                signal = torch.stack([signal.roll(-n, 0) for n in range(1 + cls.n_neighbours)], 1)
            output = objective(signal, *coordinates)
        return objective.encoder, getattr(output, "loss", output)

    encoder, loss = step()
    _require(isinstance(loss, Tensor) and loss.ndim == 0, "must return its loss as a scalar tensor")
    _require(loss.isfinite(), "must return a finite loss")
    _require(
        torch.equal(step()[1], loss),
        "must draw random numbers from torch's global generator alone, or a run cannot be resumed",
    )
    if loss.requires_grad:
        loss.backward()
    gradients = [weight.grad for weight in encoder.parameters() if weight.grad is not None]
    _require(any(gradient.any() for gradient in gradients), "must send gradients to its encoder")
    _require(all(gradient.isfinite().all() for gradient in gradients), "must give finite gradients")


def _check_method(
    cls: type[Method], options: Any, recipe: Recipe, trial_sets: Sequence[Trials]
) -> None:
    test = trial_sets[-1]
    train = [trials for trials in trial_sets if trials.person != test.person]
    if not train:
        raise InputError("Checking a method needs `data` of two subjects or more.")
    unlabelled, half, before = test.without_labels(), len(test) // 2, deepcopy(trial_sets)

    def fitted() -> Method:
        method = cls(recipe, cls.Options.model_validate(options))
        method.pretrain([trials.without_labels() for trials in train])
        _require(method.fit(train) is method, "must return itself from `fit`")
        return method

    def predict(method: Method, trials: Trials = unlabelled) -> np.ndarray:
        probabilities = np.asarray(method.predict_proba([trials]))
        shape = (len(trials), len(method.classes_))
        _require(
            probabilities.shape == shape,
            f"must return (trial, class) = {shape}, but returned {probabilities.shape}",
        )
        _require(
            (probabilities >= 0).all() and np.allclose(probabilities.sum(axis=1), 1, atol=1e-4),
            "must return probabilities that sum to one for each trial",
        )
        return probabilities

    method = fitted()
    _require(hasattr(method, "classes_"), "must call `super().fit(trial_sets)`")
    expected = predict(method)
    _require(_close(predict(method), expected), "must keep no state between predictions")
    _require(_close(predict(fitted()), expected), "must take all randomness from `self.seed`")
    earlier = predict(method, unlabelled.take(slice(half)))
    _require(_close(earlier, expected[:half]), "must not let a trial depend on later trials")
    predict(method.calibrate([test.take(slice(half))]))
    _require(_close(predict(method), expected), "must calibrate a copy, and leave itself unchanged")
    _require(
        all(np.array_equal(a.signal, b.signal) for a, b in zip(before, trial_sets, strict=True)),
        "must not change the trials that it is given",
    )


def _check_reader(cls: type[Reader], file: str | Path | None) -> None:
    if file is None or not Path(file).exists():
        raise InputError(f"Checking {cls.__name__} needs a file that it reads. Give one as `data`.")
    _require(endings_of(cls), "must list the `endings` of its files")
    path, reader = Path(file), load_reader(cls)()
    _require(path.name.lower().endswith(endings_of(cls)), f"must list the ending of {path.name}")
    recording = reader.read(path)
    _require(
        isinstance(recording, mne.io.BaseRaw | mne.BaseEpochs),
        f"must return MNE's Raw or Epochs, but returned {type(recording).__name__}",
    )
    _require("eeg" in recording, "must give its EEG channels the type 'eeg'")
    signal = recording.get_data("eeg")
    spread = np.nanmedian(np.nanstd(signal, axis=-1))
    _require(1e-8 < spread < 1e-2, f"must return volts, but its channels vary by {spread:.2g}")
    again = reader.read(path).get_data("eeg")
    _require(np.array_equal(again, signal, equal_nan=True), "must read a file alike each time")
