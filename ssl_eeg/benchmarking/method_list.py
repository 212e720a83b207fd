"""Which methods are compared, and the role of each in the verdict."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from ssl_eeg.data.trials import Trials
from ssl_eeg.errors import InputError, unknown_name
from ssl_eeg.methods import registry
from ssl_eeg.methods.base import Augmented, Method
from ssl_eeg.methods.baselines.linear import Majority
from ssl_eeg.methods.specialists import SPECIALISTS, choose_specialists, shows_response
from ssl_eeg.methods.ssl import CONTROL, GIVEN, RANDOM_WEIGHTS, EncoderMethod
from ssl_eeg.settings.recipe import Recipe
from ssl_eeg.tasks import Task

Role = Literal["ours", "control", "baseline", "floor"]

_BASELINES = ("rlda", "riemann", "raw-mlp", "eegnet", "deep4", "shallow", "ctnet", "majority")
_REGRESSORS = ("ridge", "riemann", "band-power", "mean")
_ON_WAVEFORMS = ("rlda", "raw-mlp")


@dataclass(frozen=True)
class Controls:
    """The methods that are fine-tuned like one of ours, and lack a part of its pretraining."""

    untrained: str | None = None  # has neither the pool's statistics nor trained weights
    random_weights: str | None = None  # has the statistics alone
    has_statistics: bool = True  # a checkpoint may hold weights alone
    same_network: bool = True  # whether `untrained` has the method's architecture
    parent: str | None = None  # the checkpoint whose weights pretraining goes on from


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
        self.left_out: dict[str, str] = {}  # method: why the default list lacks it
        self.first = self.methods(recipe.seed)
        if settings.checkpoint and all(one.start != GIVEN for one in self._encoders().values()):
            self.names.insert(0, GIVEN)
            self.first = self.methods(recipe.seed)
        self._check_tasks()
        known = {*self.names, *registry.method_names(), *registry.augmentation_names()}
        for name, options in settings.options.items():
            if name not in known and "method" not in options and not {"+", ":"} & set(name):
                raise unknown_name("method in benchmark.options:", name, known)

    def add_specialists(
        self, trial_sets: Sequence[Trials], tasks: Sequence[Task] = (Task(),)
    ) -> None:
        """Fit the default list to the data and to each data set's task. Named methods stay."""
        settings = self._recipe.benchmark
        if settings.methods:
            return
        if tasks[0].regression:
            classifiers = [name for name in _BASELINES if name not in _REGRESSORS]
            reason = "The targets are numbers, which a classifier cannot predict."
            added, self.left_out = [], dict.fromkeys([*classifiers, *SPECIALISTS], reason)
        elif all(task.per_subject for task in tasks):
            reason = "Each subject has one label, and a specialist is for classes within a subject."
            added, self.left_out = ["band-power"], dict.fromkeys(SPECIALISTS, reason)
            if not shows_response(trial_sets):
                reason = "A classifier of the waveform needs an evoked response, and none shows."
                self.left_out |= dict.fromkeys(_ON_WAVEFORMS, reason)
        else:
            added, self.left_out = choose_specialists(
                trial_sets, settings.protocol, settings.options
            )
            if self._recipe.data.window or any(task.per_subject for task in tasks):
                added.append("band-power")
        across = tasks[0].regression or all(task.per_subject for task in tasks)
        if across and self._recipe.finetune.mode != "full":
            frozen = [name for name in self.names if name.endswith("-frozen")]
            self.left_out |= dict.fromkeys(frozen, "Fine-tuning is frozen for this task anyway.")
        self.names = [name for name in [*self.names, *added] if name not in self.left_out]
        self.first = self.methods(self._recipe.seed)

    def reasons(self) -> list[tuple[str, str]]:
        """The methods that were left out, listed together where the reason is the same."""
        return [
            (", ".join(name for name, why in self.left_out.items() if why == reason), reason)
            for reason in dict.fromkeys(self.left_out.values())
        ]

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
        sources = (name for method in self.first.values() for name in method.checkpoints())
        return list(dict.fromkeys(sources))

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
            untrained = next((other for other in alike if alike[other].start == CONTROL), None)
            random_weights = (
                other
                for other, control in alike.items()
                if control.random_weights
                and control.start == method.start
                and control.recipe.pretrain.encoder == method.recipe.pretrain.encoder
            )
            found[name] = Controls(
                untrained,
                next(random_weights, None),
                has_statistics=method.start != GIVEN or bool(method.encoder.statistics),
                same_network=not untrained
                or alike[untrained].architecture() == method.architecture(),
                parent=next(iter(method.checkpoints()), None) if method.pretrains else None,
            )
        return found

    def _check_tasks(self) -> None:
        regression = self._recipe.finetune.task == "regression"
        for name, method in self.first.items():
            if regression and "regression" not in method.tasks:
                raise InputError(
                    f"The method {name!r} predicts classes. For regression, choose among our "
                    f"encoders, {', '.join(_REGRESSORS)} and scikit-learn's regressors."
                )
            if not regression and "classification" not in method.tasks:
                raise InputError(
                    f"The method {name!r} predicts numbers. Add --task regression, or leave it out."
                )

    def _encoders(self) -> dict[str, EncoderMethod]:
        found = {}
        for name, method in self.first.items():
            while isinstance(method, Augmented):
                method = method.inner
            if isinstance(method, EncoderMethod):
                found[name] = method
        return found


def _default_names(recipe: Recipe) -> list[str]:
    start = GIVEN if recipe.benchmark.checkpoint else recipe.pretrain.method
    ours = [] if start == CONTROL else [start, f"{start}-frozen", start + RANDOM_WEIGHTS]
    baselines = _REGRESSORS if recipe.finetune.task == "regression" else _BASELINES
    return [*ours, CONTROL, f"{CONTROL}-frozen", *baselines]
