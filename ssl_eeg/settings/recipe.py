"""A recipe: every setting of a run, from a YAML file and from flags."""

import math
import re
import reprlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, TypeVar, get_args

import yaml
from pydantic import BaseModel, Field, ValidationError

from ssl_eeg.errors import InputError, unknown_name
from ssl_eeg.settings.benchmark import BenchmarkSettings
from ssl_eeg.settings.compute import ComputeSettings
from ssl_eeg.settings.data import CleaningSettings, DataSettings
from ssl_eeg.settings.finetune import FinetuneSettings
from ssl_eeg.settings.pretrain import PretrainSettings
from ssl_eeg.settings.section import Section
from ssl_eeg.text import read_text

Config = str | Path | Mapping[str, Any] | None
MAX_BYTES, MAX_DEPTH, MAX_VALUES = 200_000, 20, 50_000  # of a recipe, with its aliases written out
AnySection = TypeVar("AnySection", bound=Section)
_SHORT = reprlib.Repr()
_SHORT.maxstring = _SHORT.maxother = 200


class CardSettings(Section):
    """What only the user can tell a model card."""

    # The licence of this run's recordings, and whom to credit for them, in the user's words.
    data_licence: str | None = Field(default=None, min_length=1, max_length=2000)
    # Public names for pretraining's data sets, by a folder's or MOABB's name, as `{ward-7: Sleep
    # study 2024}`. The card names no other data set.
    corpora: dict[str, str] = Field(default_factory=dict)


class Recipe(Section):
    version: Literal[1] = 1  # the version of the recipe's format
    seed: int = Field(default=0, ge=0, lt=2**32)  # the same seed gives the same result
    data: DataSettings = Field(default_factory=DataSettings)
    cleaning: CleaningSettings = Field(default_factory=CleaningSettings)
    compute: ComputeSettings = Field(default_factory=ComputeSettings)
    pretrain: PretrainSettings = Field(default_factory=PretrainSettings)
    finetune: FinetuneSettings = Field(default_factory=FinetuneSettings)
    benchmark: BenchmarkSettings = Field(default_factory=BenchmarkSettings)
    card: CardSettings = Field(default_factory=CardSettings)


def load_recipe(config: Config = None, **overrides: Any) -> Recipe:
    """The recipe in `config`, under `overrides`: `seed=1`, or a mapping for a section.

    An override of None was not given. Each section's `model_fields_set` holds what the user set.
    """
    origin = "" if config is None or isinstance(config, Mapping) else f"{config}: "
    written = config if isinstance(config, Mapping) else read_yaml(Path(config)) if config else {}
    if isinstance(version := written.get("version"), int) and version > 1:
        raise InputError(f"{origin}The recipe is from a newer release. Upgrade ssl-eeg.")
    values = _known_keys(written, Recipe, origin)
    values = {key: value for key, value in values.items() if value is not None}
    flags: set[tuple[str, ...]] = set()
    for key, override in overrides.items():
        if isinstance(override, Mapping):
            given = _known_keys({key: override}, Recipe, "")[key]
            given = {name: value for name, value in given.items() if value is not None}
            flags |= {(key, name) for name in given}
            if isinstance(values.setdefault(key, {}), Mapping):
                values[key] = {**values[key], **given}
        elif override is not None:
            flags.add((key,))
            values[key] = override
    try:
        return Recipe.model_validate(values)
    except ValidationError as error:
        first = error.errors()[0]
        place = first["loc"][:2]
        if place in flags:
            name = "--" + str(place[-1]).replace("_", "-")
        else:
            name = origin + ".".join(map(str, place))
        cause = first["msg"].removeprefix("Value error, ")
        shown = (
            "" if isinstance(first["input"], Mapping) else f" (got {_SHORT.repr(first['input'])})"
        )
        raise InputError(f"{name}: {cause}{shown}.") from error


def inherit(own: AnySection, stored: AnySection) -> AnySection:
    """`own`, with whatever the user did not set taken from `stored`."""
    values = stored.model_dump(exclude_defaults=True) | own.model_dump(exclude_unset=True)
    try:
        return type(own).model_validate(values)
    except ValidationError as error:
        cause = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise InputError(f"With the settings that were stored, {cause}. Give both.") from error


def _known_keys(values: Mapping[Any, Any], model: type[BaseModel], origin: str) -> dict[str, Any]:
    """`values` with the keys as `model` spells them, whatever their case or dashes."""
    normalised: dict[str, Any] = {}
    for written, value in values.items():
        key = re.sub(r"[- ]", "_", str(written).strip().lower())
        if key not in model.model_fields:
            sections = [
                name for name, inner in _sections(Recipe).items() if key in inner.model_fields
            ]
            if sections:
                raise InputError(f"{origin}The key {written!r} belongs under '{sections[0]}:'.")
            raise InputError(f"{origin}{unknown_name('key', key, model.model_fields)}")
        if key in normalised:
            raise InputError(f"{origin}The key {key!r} is given twice. Keep one.")
        inner = _sections(model).get(key)
        if inner and isinstance(value, Mapping):
            value = _known_keys(value, inner, origin)
        elif isinstance(value, str):
            value = _matching_choice(value, model.model_fields[key].annotation)
        normalised[key] = value
    return normalised


def _sections(model: type[BaseModel]) -> dict[str, type[BaseModel]]:
    return {
        name: kind
        for name, field in model.model_fields.items()
        for kind in (field.annotation, *get_args(field.annotation))
        if isinstance(kind, type) and issubclass(kind, BaseModel)
    }


def _matching_choice(value: str, annotation: Any) -> str:
    """The choice that `value` names in another letter case, or `value`."""
    choices = (choice for choice in get_args(annotation) if isinstance(choice, str))
    return next((choice for choice in choices if choice.lower() == value.lower()), value)


class _Loader(yaml.SafeLoader):
    """YAML without its traps: a repeated key is an error; `010`, `no` and `1:30` stay text.

    The settings' own types turn such text into a number or a truth value where one is wanted.
    """

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise yaml.MarkedYAMLError(None, None, f"{key.value!r} repeats", key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)

    def plain(self, node: Any) -> int | bool | str:
        text = str(node.value)
        if re.fullmatch(r"-?(0|[1-9]\d*)", text):
            return int(text)
        return {"true": True, "false": False}.get(text.lower(), text)


for _kind in ("int", "bool", "timestamp"):
    _Loader.add_constructor(f"tag:yaml.org,2002:{_kind}", _Loader.plain)


def read_yaml(path: Path) -> Mapping[str, Any]:
    if not path.is_file():
        raise InputError(f"There is no recipe at {path}. Give --config a YAML file.")
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path} is over {MAX_BYTES // 1000} kB. Is it a recipe? Check --config.")
    text = re.sub(r"(?m)(?<![^:\s])\t|\t+(?=#|$)", "    ", read_text(path))
    text = re.sub(r"(?m)^([^#\n\[{]*:\s+-?\d+),(\d+)\s*$", _decimal_comma, text)
    try:
        _check_size(text, path)
        written = yaml.load(text, _Loader)
    except InputError:
        raise
    except (yaml.YAMLError, ValueError) as error:
        mark, cause = getattr(error, "problem_mark", None), getattr(error, "problem", error)
        line = f", line {mark.line + 1}" if mark else ""
        raise InputError(f"{path}{line} is not valid YAML: {cause}.") from error
    if not isinstance(written, Mapping | None):
        raise InputError(f"{path} is not a recipe. It should hold sections such as 'data:'.")
    return written or {}


def _check_size(text: str, path: Path) -> None:
    """Refuse deep nesting, and aliases that multiply, before anything is built from them."""
    anchors: dict[str | None, tuple[float, float]] = {}  # each one's values and depth
    opened: list[tuple[str | None, float]] = []  # each open list's anchor, and the values before it
    reached: list[float] = [0]  # the greatest depth within each open list
    values: float = 0
    for event in yaml.parse(text, _Loader):
        if isinstance(event, yaml.CollectionStartEvent):
            anchors[event.anchor] = (math.inf, 0)  # an alias within its own anchor never ends
            opened.append((event.anchor, values))
            reached.append(len(opened))
            values += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            (anchor, before), depth = opened.pop(), reached.pop()
            anchors[anchor] = (values - before, depth - len(opened))
            reached[-1] = max(reached[-1], depth)
        elif isinstance(event, yaml.NodeEvent):
            is_alias = isinstance(event, yaml.AliasEvent)
            size, depth = anchors.get(event.anchor, (1, 0)) if is_alias else (1, 0)
            values, reached[-1] = values + size, max(reached[-1], len(opened) + depth)
        if reached[-1] > MAX_DEPTH or values > MAX_VALUES:
            raise InputError(
                f"{path} is nested over {MAX_DEPTH} deep, or with its aliases written out holds "
                f"over {MAX_VALUES:,} values. Simplify it."
            )


def _decimal_comma(line: re.Match[str]) -> str:
    """`tmax: 0,6` as a number, but not `subjects: 1,2` or `notch: 50,100`, which are lists."""
    key = line[1].split(":")[0].strip().lower()
    is_number = key in ("tmin", "tmax") or re.search(r"\s-?0$", line[1]) is not None
    return (
        f"{line[1]}.{line[2]}"
        if is_number and key not in ("subjects", "events", "seeds")
        else line[0]
    )
