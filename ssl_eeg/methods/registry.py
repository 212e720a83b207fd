"""From a name to a method."""

import warnings
from typing import TYPE_CHECKING, Any

from pydantic import ValidationError

from ssl_eeg.data.augmentation import AUGMENTATIONS, load_augmentation
from ssl_eeg.errors import InputError, unknown_name
from ssl_eeg.methods import ssl as encoders
from ssl_eeg.methods.augmented import Augmented
from ssl_eeg.methods.base import Method
from ssl_eeg.plugins import Registry
from ssl_eeg.settings.section import Section

if TYPE_CHECKING:
    from ssl_eeg.settings.recipe import Recipe


METHODS: Registry[Method] = Registry(
    "method",
    "ssl_eeg.methods",
    {
        "ana-e-lda": "ssl_eeg.methods.baselines.ana_e_lda:AnaELda",
        "ana-e-mlp": "ssl_eeg.methods.baselines.ana_e_mlp:AnaEMlp",
        "bilstm": "ssl_eeg.methods.baselines.bilstm:BiLstm",
        "braindecode": "ssl_eeg.methods.baselines.braindecode:Braindecode",
        "deep4": "ssl_eeg.methods.baselines.deep4:Deep4",
        "eegnet": "ssl_eeg.methods.baselines.eegnet:EegNet",
        "feature-forest": "ssl_eeg.methods.baselines.feature_forest:FeatureForest",
        "forest+riemann": "ssl_eeg.methods.baselines.forest_plus_riemann:ForestPlusRiemann",
        "grid-search": "ssl_eeg.methods.baselines.grid_search:GridSearch",
        "majority": "ssl_eeg.methods.baselines.majority:Majority",
        "pooled-mlp": "ssl_eeg.methods.baselines.pooled_mlp:PooledMlp",
        "raw-lda": "ssl_eeg.methods.baselines.raw_lda:RawLda",
        "raw-mlp": "ssl_eeg.methods.baselines.raw_mlp:RawMlp",
        "riemann": "ssl_eeg.methods.baselines.riemann:Riemann",
        "rlda": "ssl_eeg.methods.baselines.rlda:ShrinkageLda",
        "shallow": "ssl_eeg.methods.baselines.shallow:Shallow",
        "window-lda": "ssl_eeg.methods.baselines.window_lda:WindowLda",
        "window-qda": "ssl_eeg.methods.baselines.window_qda:WindowQda",
    },
)


def method_names() -> list[str]:
    return list(dict.fromkeys([*encoders.names(), *METHODS.names()]))


def augmentation_names() -> list[str]:
    return list(AUGMENTATIONS)


def create(name: str, recipe: "Recipe", within: tuple[str, ...] = ()) -> Method:
    """The unfitted method called `name`, or `<method>+<augmentation>`, with its options.

    An entry of `benchmark.options` with a `method` key is a variant under a name of its own.
    """
    if name in within:
        raise InputError(f"benchmark.options.{name} is built from itself. Name another method.")
    given = dict(recipe.benchmark.options.get(name, {}))
    kind = str(given.pop("method", name))
    if kind.lower() in method_names():
        kind = kind.lower()
    if kind.startswith("braindecode:") and "+" not in kind:
        kind, given["model"] = kind.split(":", 1)
    if kind in METHODS.names():
        # On import, braindecode warns of deprecations in its own code.
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            method = METHODS.load(kind)
        return method(recipe, _options(method.Options, given, name))
    if kind in encoders.names():
        options = _options(encoders.EncoderMethod.Options, given, name)
        return encoders.EncoderMethod(recipe, options, name=kind)
    inner, plus, last = kind.rpartition("+")
    if not plus:
        raise unknown_name("method", kind, method_names())
    module = load_augmentation(last)
    given = {**recipe.benchmark.options.get(last, {}), **given}
    options = _options(module.Options, given, last)
    return Augmented(create(inner, recipe, (*within, name)), module.augment, options)


def from_estimator(name: str, estimator: Any, recipe: "Recipe") -> Method:
    """A scikit-learn classifier, with the array options that are given under `name`."""
    from ssl_eeg.methods.estimators import EstimatorMethod

    if isinstance(estimator, type) or not all(hasattr(estimator, a) for a in ("fit", "get_params")):
        raise InputError(f"The method {name!r} is neither a name nor a scikit-learn classifier.")
    given = recipe.benchmark.options.get(name, {})
    return EstimatorMethod(recipe, estimator, _options(EstimatorMethod.Options, given, name))


def _options(kind: type[Section], given: dict[str, Any], name: str) -> Section:
    for key in given.keys() - kind.model_fields.keys():
        raise unknown_name(f"key in benchmark.options.{name}:", key, kind.model_fields)
    try:
        return kind(**given)
    except ValidationError as error:
        fault = error.errors()[0]
        key = ".".join(map(str, ("benchmark.options", name, *fault["loc"])))
        raise InputError(f"{key}: {fault['msg']}, but it is {fault['input']!r}.") from error
