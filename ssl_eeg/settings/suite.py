"""A suite: a recipe with a section `datasets`, in which each data set has settings of its own."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ssl_eeg.errors import InputError, unknown_name
from ssl_eeg.settings.benchmark import BenchmarkSettings
from ssl_eeg.settings.data import DataSettings
from ssl_eeg.settings.recipe import Config, Recipe, load_recipe, read_yaml

# These keys may stand without their section.
_SECTION_OF = (
    dict.fromkeys(DataSettings.model_fields, "data")
    | dict.fromkeys(BenchmarkSettings.model_fields, "benchmark")
    | dict.fromkeys(("task", "head", "mode", "trial_selection"), "finetune")
)


@dataclass(frozen=True)
class SuiteEntry:
    name: str
    data: Any  # as `benchmark` takes it
    recipe: Recipe
    group: str  # data sets of one group are ranked together


def load_suite(suite: Config, config: Config = None, **flags: Any) -> list[SuiteEntry]:
    """Each data set, under `config`, the suite's settings, its own, and `load_recipe`'s `flags`."""
    if isinstance(suite, Mapping):
        written, origin, home = dict(suite), "The suite", Path()
    elif (path := Path(str(suite)).expanduser()).is_file():
        written, origin, home = dict(read_yaml(path)), str(path), path.parent
    else:
        raise InputError(f"There is no suite at {path}. Give --suite a YAML file.")
    datasets = written.pop("datasets", None)
    if not isinstance(datasets, Mapping) or not datasets:
        raise InputError(
            f"{origin} lists no data sets. Under 'datasets:', give each a name and its 'data:'."
        )
    shared = _under(load_recipe(config), written, origin)
    entries = []
    for name, given in datasets.items():
        own = dict(given) if isinstance(given, Mapping) else {"data": given}
        where, data, group = (
            f"{origin}, data set {name}",
            own.pop("data", None),
            own.pop("group", ""),
        )
        if not data or (isinstance(data, Mapping) and not isinstance(suite, Mapping)):
            raise InputError(
                f"{where}: give 'data:' a file, a folder, moabb:Name or a list of them."
            )
        recipe = _under(shared, own, where)
        if recipe.benchmark.checkpoint != shared.benchmark.checkpoint:
            raise InputError(f"{where}: checkpoints are for all data sets. Move them to the top.")
        recipe = load_recipe(recipe.model_dump(exclude_unset=True), **flags)
        entries.append(SuiteEntry(str(name), _beside(data, home), recipe, str(group or "")))
    return entries


def _under(recipe: Recipe, written: Mapping[Any, Any], origin: str) -> Recipe:
    """`recipe` with the settings in `written`, key by key."""
    sections: dict[str, Any] = {}
    for spelt, value in written.items():
        key = str(spelt).strip().lower().replace("-", "_")
        if key in _SECTION_OF:
            key, value = _SECTION_OF[key], {key: value}
        elif key not in Recipe.model_fields:
            known = [*_SECTION_OF, *Recipe.model_fields, "group"]
            raise InputError(f"{origin}: {unknown_name('key', key, known)}")
        both = isinstance(value, Mapping) and isinstance(sections.get(key), Mapping)
        sections[key] = {**sections[key], **value} if both else value
    try:
        own = load_recipe(sections).model_dump(exclude_unset=True)
        merged = recipe.model_dump(exclude_unset=True)
        for key, value in own.items():
            merged[key] = merged.get(key, {}) | value if isinstance(value, dict) else value
        return load_recipe(merged)
    except InputError as error:
        raise InputError(f"{origin}: {error}") from error


def _beside(data: Any, home: Path) -> Any:
    """A relative path is looked for beside the suite's file, and then in the working folder."""
    if isinstance(data, list):
        return [_beside(item, home) for item in data]
    data = str(data) if isinstance(data, int | float) else data
    return str(home / data) if isinstance(data, str) and (home / data).exists() else data
