"""Which methods are compared, and the part that each plays in the verdict."""

from collections.abc import Mapping
from typing import Any

from ssl_eeg.benchmarking.comparisons import Role
from ssl_eeg.errors import InputError, unknown_name
from ssl_eeg.methods import registry
from ssl_eeg.methods.augmented import Augmented
from ssl_eeg.methods.base import Method
from ssl_eeg.methods.baselines.majority import Majority
from ssl_eeg.methods.ssl import CONTROL, GIVEN, EncoderMethod
from ssl_eeg.settings.recipe import Recipe

_ENCODERS = ("masked", "autoencoder")
_BASELINES = ("rlda", "riemann", "raw-mlp", "eegnet", "deep4", "shallow", "majority")


class MethodList:
    """Builds every method at once, so that a mistaken name or option costs no waiting."""

    def __init__(self, recipe: Recipe, estimators: Mapping[str, Any]) -> None:
        self.seeds = range(recipe.seed, recipe.seed + recipe.benchmark.seeds)
        self._recipe, self._estimators = recipe, estimators
        self.names = _names(recipe)
        self.first = self.methods(recipe.seed)
        if recipe.benchmark.checkpoint and not self.given():
            self.names.insert(0, GIVEN)
            self.first = self.methods(recipe.seed)
        known = {*self.names, *registry.method_names(), *registry.augmentation_names()}
        for name, options in recipe.benchmark.options.items():
            if name not in known and "method" not in options and not {"+", ":"} & set(name):
                raise unknown_name("method in benchmark.options:", name, known)

    def methods(self, seed: int) -> dict[str, Method]:
        recipe = self._recipe.model_copy(update={"seed": seed})
        return {
            name: registry.from_estimator(name, self._estimators[name], recipe)
            if name in self._estimators
            else registry.create(name, recipe)
            for name in self.names
        }

    def given(self) -> EncoderMethod | None:
        """A method that starts from the user's checkpoint."""
        return next((each for each in self._encoders().values() if each.start == GIVEN), None)

    def roles(self) -> dict[str, Role]:
        roles: dict[str, Role] = {
            name: "floor" if isinstance(method, Majority) else "baseline"
            for name, method in self.first.items()
        }
        for name, method in self._encoders().items():
            roles[name] = "control" if method.start == CONTROL else "ours"
        return roles

    def controls(self) -> dict[str, str]:
        """For each of our methods, the untrained one that differs from it in pretraining alone."""
        encoders = self._encoders()
        tuning = {
            name: (method.recipe.finetune, name.partition("+")[2])
            for name, method in encoders.items()
        }
        untrained = [name for name, method in encoders.items() if method.start == CONTROL]
        return {
            name: control
            for name in encoders
            for control in reversed(untrained)
            if name not in untrained and tuning[name] == tuning[control]
        }

    def _encoders(self) -> dict[str, EncoderMethod]:
        found = {}
        for name, method in self.first.items():
            while isinstance(method, Augmented):
                method = method.inner
            if isinstance(method, EncoderMethod):
                found[name] = method
        return found


def _names(recipe: Recipe) -> list[str]:
    settings = recipe.benchmark
    if recipe.seed + settings.seeds > 2**32:
        raise InputError("--seed and --seeds together pass the largest seed. Use a smaller --seed.")
    if settings.methods:
        return list(dict.fromkeys(settings.methods))
    ours = [GIVEN] if settings.checkpoint else [recipe.pretrain.method, *_ENCODERS]
    starts = dict.fromkeys([*ours, CONTROL])
    return [*(start + ending for start in starts for ending in ("", "-frozen")), *_BASELINES]
