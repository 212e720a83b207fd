"""Which methods are compared, and the role of each in the verdict."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from ssl_eeg.data.trials import Trials
from ssl_eeg.errors import InputError, unknown_name
from ssl_eeg.methods import registry
from ssl_eeg.methods.base import Augmented, Method
from ssl_eeg.methods.baselines.linear import Majority
from ssl_eeg.methods.specialists import choose_specialists
from ssl_eeg.methods.ssl import CONTROL, GIVEN, RANDOM_WEIGHTS, EncoderMethod
from ssl_eeg.pretraining.objective import OBJECTIVES
from ssl_eeg.settings.recipe import Recipe

Role = Literal["ours", "control", "baseline", "floor"]

_BASELINES = ("rlda", "riemann", "raw-mlp", "eegnet", "deep4", "shallow", "ctnet", "majority")


@dataclass(frozen=True)
class Controls:
    """The methods that are fine-tuned like one of ours, and lack a part of its pretraining."""

    untrained: str | None = None  # has neither the pool's statistics nor trained weights
    random_weights: str | None = None  # has the statistics alone
    has_statistics: bool = True  # a checkpoint may hold weights alone


class MethodList:
    """Builds every method at once, so that a mistaken name or option is refused without delay."""

    def __init__(self, recipe: Recipe, objects: Mapping[str, Any]) -> None:
        """`objects` holds the estimators and `Method` subclasses given from Python, by name."""
        settings = recipe.benchmark
        if recipe.seed + settings.seeds > 2**32:
            raise InputError(
                "--seed and --seeds together pass the largest seed. Use a smaller --seed."
            )
        self._recipe, self._objects = recipe, objects
        self.seeds = range(recipe.seed, recipe.seed + settings.seeds)
        self.names = list(dict.fromkeys(settings.methods or _default_names(recipe)))
        self.left_out: dict[str, str] = {}  # specialist: why the default list lacks it
        self.first = self.methods(recipe.seed)
        if settings.checkpoint and all(one.start != GIVEN for one in self._encoders().values()):
            self.names.insert(0, GIVEN)
            self.first = self.methods(recipe.seed)
        known = {*self.names, *registry.method_names(), *registry.augmentation_names()}
        for name, options in settings.options.items():
            if name not in known and "method" not in options and not {"+", ":"} & set(name):
                raise unknown_name("method in benchmark.options:", name, known)

    def add_specialists(self, trial_sets: Sequence[Trials]) -> None:
        """Add those that fit the data, unless the user named the methods."""
        settings = self._recipe.benchmark
        if not settings.methods:
            names, self.left_out = choose_specialists(
                trial_sets, settings.protocol, settings.options
            )
            self.names += names
            self.first = self.methods(self._recipe.seed)

    def methods(self, seed: int) -> dict[str, Method]:
        recipe = self._recipe.model_copy(update={"seed": seed})
        return {
            name: registry.from_estimator(name, self._objects[name], recipe)
            if name in self._objects
            else registry.create(name, recipe)
            for name in self.names
        }

    def checkpoints(self) -> list[str]:
        """Every checkpoint that a method starts from."""
        sources = map(initial_checkpoint, self._encoders().values())
        return list(dict.fromkeys(filter(None, sources)))

    def roles(self) -> dict[str, Role]:
        roles: dict[str, Role] = {
            name: "floor" if isinstance(method, Majority) else "baseline"
            for name, method in self.first.items()
        }
        for name, method in self._encoders().items():
            roles[name] = "control" if method.start == CONTROL or method.random_weights else "ours"
        return roles

    def controls(self) -> dict[str, Controls]:
        """For each of our methods."""
        encoders, found = self._encoders(), {}
        for name, method in encoders.items():
            if method.start == CONTROL or method.random_weights:
                continue
            alike = {
                other: control
                for other, control in encoders.items()
                if control.recipe.finetune == method.recipe.finetune
                and other.partition("+")[2] == name.partition("+")[2]
            }
            untrained = (other for other, control in alike.items() if control.start == CONTROL)
            random_weights = (
                other
                for other, control in alike.items()
                if control.random_weights
                and control.start == method.start
                and control.recipe.pretrain.encoder == method.recipe.pretrain.encoder
            )
            has_statistics = method.start != GIVEN or bool(method.encoder.statistics)
            found[name] = Controls(
                next(untrained, None), next(random_weights, None), has_statistics
            )
        return found

    def _encoders(self) -> dict[str, EncoderMethod]:
        found = {}
        for name, method in self.first.items():
            while isinstance(method, Augmented):
                method = method.inner
            if isinstance(method, EncoderMethod):
                found[name] = method
        return found


def initial_checkpoint(method: EncoderMethod) -> str | None:
    """The checkpoint that `method` is fine-tuned from, or goes on pretraining from."""
    if method.start == GIVEN:
        return method.recipe.benchmark.checkpoint
    objective, settings = OBJECTIVES.load(method.start), method.recipe.pretrain
    source = settings.init or (None if settings.encoder else objective.default_init)
    return source if source and source.lower() != "none" and objective.learns else None


def _default_names(recipe: Recipe) -> list[str]:
    start = GIVEN if recipe.benchmark.checkpoint else recipe.pretrain.method
    ours = [] if start == CONTROL else [start, f"{start}-frozen", start + RANDOM_WEIGHTS]
    return [*ours, CONTROL, f"{CONTROL}-frozen", *_BASELINES]
