"""From a name, a `Method` subclass or a scikit-learn estimator to a method with its options."""

import re
import warnings
from typing import Any

from pydantic import ValidationError

from ssl_eeg.data.augmentation import AUGMENTATIONS, load_augmentation
from ssl_eeg.errors import InputError, unknown_name
from ssl_eeg.methods import ssl
from ssl_eeg.methods.arrays import EstimatorMethod
from ssl_eeg.methods.base import Augmented, Method
from ssl_eeg.plugins import Registry
from ssl_eeg.settings.recipe import Recipe
from ssl_eeg.settings.section import Section

_BUILTIN = {
    "majority": "baselines.linear:Majority",
    "mean": "baselines.linear:Mean",
    "ridge": "baselines.linear:WaveformRidge",
    "band-power": "baselines.linear:LogBandPower",
    "feature-trees": "baselines.states:FeatureTrees",
    "feature-trees-past": "baselines.states:FeatureTreesWithPast",
    "filter-bank-riemann": "baselines.states:FilterBankRiemann",
    "rlda": "baselines.linear:ShrinkageLda",
    "toeplitz-lda": "baselines.linear:ToeplitzLda",
    "riemann": "baselines.covariance:Riemann",
    "mdwm": "baselines.covariance:Mdwm",
    "csp": "baselines.covariance:Csp",
    "cca": "baselines.ssvep:FilterBankCca",
    "trca": "baselines.ssvep:Trca",
    "eegnet": "baselines.convnets:EegNet",
    "deep4": "baselines.convnets:Deep4",
    "shallow": "baselines.convnets:Shallow",
    "ctnet": "baselines.convnets:CtNet",
    "braindecode": "baselines.braindecode:Braindecode",
    "ana-e-lda": "papers.christopoulos:AnaELda",
    "ana-e-mlp": "papers.christopoulos:AnaEMlp",
    "raw-lda": "papers.christopoulos:RawLda",
    "raw-mlp": "papers.christopoulos:RawMlp",
    "feature-forest": "papers.segerie:FeatureForest",
    "forest+riemann": "papers.segerie:ForestPlusRiemann",
    "bilstm": "papers.ancau:BiLstm",
    "window-lda": "papers.ancau:WindowLda",
    "window-qda": "papers.ancau:WindowQda",
    "pooled-mlp": "papers.batmanova:PooledMlp",
    "grid-search": "grid_search:GridSearch",
}
METHODS: Registry[Method] = Registry(
    "method",
    "ssl_eeg.methods",
    {name: f"ssl_eeg.methods.{path}" for name, path in _BUILTIN.items()},
)


def method_names() -> list[str]:
    return list(dict.fromkeys([*ssl.names(), *METHODS.names()]))


def augmentation_names() -> list[str]:
    return list(AUGMENTATIONS)


def create(name: str, recipe: Recipe, parents: tuple[str, ...] = ()) -> Method:
    """The unfitted method called `name`, or `<method>+<augmentation>`, with its options.

    An entry of `benchmark.options` with a `method` key is a variant under a name of its own.
    """
    if name in parents:
        raise InputError(f"benchmark.options.{name} is built from itself. Name another method.")
    given = _given_options(name, recipe)
    kind = str(given.pop("method", name))
    if kind.lower() in method_names():
        kind = kind.lower()
    if kind.startswith("braindecode:") and "+" not in kind:
        kind, given["model"] = kind.split(":", 1)
    if kind in METHODS.names():
        # On import, braindecode warns of deprecations in its own code.
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            cls = METHODS.load(kind)
        return _instantiate(cls, recipe, given, name)
    if kind in ssl.names():
        options = _validate(ssl.EncoderMethod.Options, given, name)
        return ssl.EncoderMethod(recipe, options, name=kind)
    inner, plus, suffix = kind.rpartition("+")
    if not plus:
        raise unknown_name("method", kind, method_names())
    augmentation = load_augmentation(suffix)
    given = {**recipe.benchmark.options.get(suffix, {}), **given}
    options = _validate(augmentation.Options, given, suffix)
    return Augmented(create(inner, recipe, (*parents, name)), augmentation.augment, options)


def from_estimator(name: str, estimator: Any, recipe: Recipe) -> Method:
    """A `Method` subclass or a scikit-learn estimator, with the options given under `name`."""
    given = dict(recipe.benchmark.options.get(name, {}))
    if isinstance(estimator, type) and issubclass(estimator, Method):
        return _instantiate(estimator, recipe, given, name)
    if isinstance(estimator, Method):
        raise InputError(
            f"The method {name!r} is an instance. Pass the class {type(estimator).__name__} "
            "itself, and give its options under benchmark.options."
        )
    if isinstance(estimator, type) or not all(hasattr(estimator, a) for a in ("fit", "get_params")):
        raise InputError(
            f"The method {name!r} is neither a name nor a scikit-learn classifier or regressor, "
            "nor a subclass of ssl_eeg.Method."
        )
    return EstimatorMethod(recipe, estimator, _validate(EstimatorMethod.Options, given, name))


def default_name(estimator: Any) -> str:
    """`my-method` for the class `MyMethod`, and an estimator's own class name."""
    if isinstance(estimator, type):
        return re.sub(r"(?<=[a-z0-9])(?=[A-Z])|_", "-", estimator.__name__).lower()
    return type(estimator).__name__


def _given_options(name: str, recipe: Recipe) -> dict[str, Any]:
    """The options under `name`. A random-weights control inherits those of its method."""
    options = recipe.benchmark.options
    controlled = name.removesuffix(ssl.RANDOM_WEIGHTS)
    inherited = dict(options.get(controlled, {})) if controlled != name else {}
    if "method" in inherited:
        inherited["method"] = f"{inherited['method']}{ssl.RANDOM_WEIGHTS}"
    return inherited | options.get(name, {})


def _instantiate(cls: type[Method], recipe: Recipe, given: dict[str, Any], name: str) -> Method:
    if not (isinstance(cls, type) and issubclass(cls, Method)):
        raise InputError(f"The method {name!r} is not a subclass of ssl_eeg.Method.")
    if missing := sorted(cls.__abstractmethods__):
        raise InputError(f"The method {name!r} does not implement {' or '.join(missing)}.")
    return cls(recipe, _validate(cls.Options, given, name))


def _validate(model: type[Section], given: dict[str, Any], name: str) -> Section:
    for key in given.keys() - model.model_fields.keys():
        raise unknown_name(f"key in benchmark.options.{name}:", key, model.model_fields)
    try:
        return model(**given)
    except ValidationError as error:
        fault = error.errors()[0]
        key = ".".join(map(str, ("benchmark.options", name, *fault["loc"])))
        raise InputError(f"{key}: {fault['msg']}, but it is {fault['input']!r}.") from error
