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
from ssl_eeg.methods.ssl import CONTROL, GIVEN, PROBE, RANDOM_WEIGHTS, EncoderMethod
from ssl_eeg.settings.recipe import Recipe
from ssl_eeg.tasks import Task

Role = Literal["ours", "control", "baseline", "floor"]

_BASELINES = ("rlda", "riemann", "raw-mlp", "eegnet", "deep4", "shallow", "ctnet", "majority")
_REGRESSORS = ("ridge", "riemann", "band-power", "mean")
_ON_WAVEFORMS = ("rlda", "raw-mlp", "ridge")
OF_CHECKPOINT = "@"  # joins a method's name and its checkpoint's, where there are several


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
        self._rename(self.names)
        if settings.checkpoint and all(one.start != GIVEN for one in self._encoders().values()):
            self._rename([GIVEN, *self.names])
        if len(settings.checkpoints) > 1:
            # Their architectures may differ, so only each one's own control shows what it learnt.
            controls = [
                self._plain[name] + RANDOM_WEIGHTS
                for name, one in self.first.items()
                if isinstance(one, EncoderMethod) and one.start == GIVEN and not one.random_weights
            ]
            self._rename([*self.names, *controls])
        self._check_tasks()
        known = {*self.names, *registry.method_names(), *registry.augmentation_names()}
        for name, options in settings.options.items():
            if name not in known and "method" not in options and not {"+", ":"} & set(name):
                raise unknown_name("method in benchmark.options:", name, known)
        for name in {name for names in settings.leave_out.values() for name in names} - known:
            if name not in settings.options and not {"+", ":"} & set(name):
                raise unknown_name("method in benchmark.leave_out:", name, known)

    def add_specialists(
        self,
        trial_sets: Sequence[Trials],
        tasks: Sequence[Task] = (Task(),),
        states: Sequence[bool] = (False,),
    ) -> None:
        """Fit the default list to the data and to each data set's task. Named methods stay."""
        settings = self._recipe.benchmark
        if settings.methods:
            return
        added: list[str]
        if all(states) and "method" not in self._recipe.pretrain.model_fields_set:
            self.names = _default_names(self._recipe, "context")
        if tasks[0].regression:
            classifiers = [name for name in _BASELINES if name not in _REGRESSORS]
            reason = "The targets are numbers, which a classifier cannot predict."
            added, self.left_out = [], dict.fromkeys([*classifiers, *SPECIALISTS], reason)
        elif all(task.per_subject for task in tasks):
            reason = "Each subject has one label, and a specialist is for classes within a subject."
            added, self.left_out = [], dict.fromkeys(SPECIALISTS, reason)
        else:
            added, self.left_out = choose_specialists(
                trial_sets, settings.protocol, settings.options
            )
        unlocked = [
            lasting or task.per_subject for lasting, task in zip(states, tasks, strict=True)
        ]
        if any(unlocked):
            added += ["band-power", "feature-trees"]
            if any(
                lasting and not task.per_subject
                for lasting, task in zip(states, tasks, strict=True)
            ):
                added.append("feature-trees-past")
            if any(len(trials.layout.channels) > 1 for trials in trial_sets):
                added.append("filter-bank-riemann")
            if (start := self.names[0]) != CONTROL:
                added += [f"{start}-{PROBE}", f"{start}-{PROBE}{RANDOM_WEIGHTS}"]
        if all(unlocked) and not shows_response(trial_sets):
            reason = "A model of the waveform needs an evoked response, and none shows."
            unfit = [name for name in self.names if name in _ON_WAVEFORMS]
            self.left_out |= dict.fromkeys(unfit, reason)
        if (tasks[0].regression or all(unlocked)) and self._recipe.finetune.mode != "full":
            frozen = [name for name in self.names if name.endswith("-frozen")]
            self.left_out |= dict.fromkeys(frozen, "Fine-tuning is frozen for this task anyway.")
        self._rename([name for name in [*self.names, *added] if name not in self.left_out])

    def reasons(self) -> list[tuple[str, str]]:
        """The methods that were left out, listed together where the reason is the same."""
        return [
            (", ".join(name for name, why in self.left_out.items() if why == reason), reason)
            for reason in dict.fromkeys(self.left_out.values())
        ]

    def methods(self, seed: int, window: float | None = None) -> dict[str, Method]:
        """The same objects every time. With `window`, they take their trials for lasting states."""
        data = self._recipe.data
        window = data.window or window
        if (seed, window) not in self._built:
            data = data.model_copy(update={"window": window})
            recipe = self._recipe.model_copy(update={"seed": seed, "data": data})
            built = [(name, self._create(name, recipe)) for name in self.names]
            self._plain = {full: name for name, variants in built for full in variants}
            self._built[seed, window] = {k: v for _, variants in built for k, v in variants.items()}
        return self._built[seed, window]

    def names_under(self, protocol: str, seed: int) -> list[str]:
        """The methods that are run under this protocol with this seed."""
        settings = self._recipe.benchmark
        with_baselines = seed in self.seeds[: settings.baseline_seeds]
        return [
            name
            for name, role in self.roles().items()
            if self._plain[name] not in settings.leave_out.get(protocol, ())
            and (with_baselines or role == "ours")
        ]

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
                and self._plain[other].partition("+")[2] == self._plain[name].partition("+")[2]
            }
            untrained = next((other for other in alike if alike[other].start == CONTROL), None)
            random_weights = (
                other
                for other, control in alike.items()
                if control.random_weights
                and control.start == method.start
                and control.checkpoints() == method.checkpoints()
                and control.recipe.pretrain.encoder == method.recipe.pretrain.encoder
            )
            found[name] = Controls(
                untrained,
                next(random_weights, None),
                has_statistics=method.has_statistics,
                same_network=not untrained
                or alike[untrained].architecture() == method.architecture(),
                parent=next(iter(method.checkpoints()), None) if method.pretrains else None,
            )
        return found

    def _rename(self, names: Sequence[str]) -> None:
        self.names = list(dict.fromkeys(names))
        self._built: dict[tuple[int, float | None], dict[str, Method]] = {}
        self.first = self.methods(self._recipe.seed)

    def _create(self, name: str, recipe: Recipe) -> dict[str, Method]:
        """By name: the method, or if it starts from one of several checkpoints, one for each."""
        if name in self._objects:
            return {name: registry.from_estimator(name, self._objects[name], recipe)}
        variants = {}
        for label, source in recipe.benchmark.checkpoints.items():
            settings = recipe.benchmark.model_copy(update={"checkpoint": source})
            own = recipe.model_copy(update={"benchmark": settings})
            variants[name + OF_CHECKPOINT + label] = registry.create(name, own)
        if len({tuple(method.checkpoints()) for method in variants.values()}) > 1:
            return variants
        return {name: next(iter(variants.values()), None) or registry.create(name, recipe)}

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


def named_methods(methods: Any) -> tuple[str | list[str] | None, dict[str, Any]]:
    """Every method's name, and by name the objects that the registry does not know."""
    if methods is None or isinstance(methods, str):
        return methods, {}
    if isinstance(methods, Mapping):
        methods = list(methods.items())
    names, objects, given = [], {}, set()
    for method in methods if isinstance(methods, list | tuple) else [methods]:
        if isinstance(method, str):
            names.append(method)
            continue
        if isinstance(method, type) and issubclass(method, Method):
            name = registry.METHODS.register(method)  # so that `name+emd` and variants find it too
        else:
            name, method = (
                method if isinstance(method, tuple) else (registry.default_name(method), method)
            )
            name = str(name).strip()
            objects[name] = method
        if name in given:
            raise InputError(f"Two methods are called {name!r}. Give (name, classifier) pairs.")
        given.add(name)
        names.append(name)
    return names, objects


def _default_names(recipe: Recipe, objective: str | None = None) -> list[str]:
    start = GIVEN if recipe.benchmark.checkpoint else objective or recipe.pretrain.method
    ours = [] if start == CONTROL else [start, f"{start}-frozen", start + RANDOM_WEIGHTS]
    baselines = _REGRESSORS if recipe.finetune.task == "regression" else _BASELINES
    return [*ours, CONTROL, f"{CONTROL}-frozen", *baselines]
