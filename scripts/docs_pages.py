"""MkDocs hooks: the pages that are generated at build time, and links that leave docs/.

The reference is made from the commands' help, the settings' comments and the docstrings.
"""

import inspect
import json
import posixpath
import re
import textwrap
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import typer
from mkdocs.structure.files import File, Files
from pydantic import BaseModel

import ssl_eeg
from ssl_eeg.cli.main import build_app
from ssl_eeg.data.augmentation import AUGMENTATIONS
from ssl_eeg.methods.arrays import ArrayOptions
from ssl_eeg.methods.networks import NetworkOptions
from ssl_eeg.methods.registry import METHODS
from ssl_eeg.settings.data import DataSettings
from ssl_eeg.settings.recipe import Recipe

ROOT = Path(__file__).parents[1]
ROOT_PAGES = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}
# In the repository, a link to the reference leads to the code that it is generated from.
SOURCES = {
    "ssl_eeg/cli/commands": "reference/commands.md",
    "ssl_eeg/settings": "reference/recipes.md",
    "ssl_eeg/methods": "reference/methods.md",
    "ssl_eeg/api": "reference/python.md",
}
LINK = re.compile(r"(!?)\[([^\]]*)\]\((?!\w+:|#)([^)#\s]+)(#[^)]*)?\)")


def on_files(files: Files, config: Any) -> Files:
    pages = {page: (ROOT / name).read_text("utf-8") for name, page in ROOT_PAGES.items()}
    for lines in (commands, recipes, methods, python):
        pages[f"reference/{lines.__name__}.md"] = "\n".join(lines()) + "\n"
    for page, text in pages.items():
        files.append(File.generated(config, page, content=text))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """Links are written for the repository. One to a file that the site lacks keeps its text."""
    here = posixpath.dirname(page.file.src_uri)
    written_in = "" if page.file.src_uri in ROOT_PAGES.values() else posixpath.join("docs", here)

    def relink(link: re.Match[str]) -> str:
        image, text, target, anchor = link.groups("")
        path = posixpath.normpath(posixpath.join(written_in, target))
        if path in ROOT_PAGES | SOURCES or path.startswith("docs/"):
            on_site = (ROOT_PAGES | SOURCES).get(path, path.removeprefix("docs/"))
            return f"{image}[{text}]({posixpath.relpath(on_site, here or '.')}{anchor})"
        return text if (ROOT / path).exists() else link[0]

    return LINK.sub(relink, markdown)


def commands() -> Iterator[str]:
    yield "# Commands\n"
    yield "`ssl-eeg COMMAND --help` prints the same. Exit status 2 means that input was refused."
    shared = {
        p.name: p for p in _commands()["inspect"].params if p.name in DataSettings.model_fields
    }
    for name, command in _commands().items():
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        options = [p for p in command.params if p.param_type_name == "option" and not p.hidden]
        usage = [p.metavar or p.name.upper() for p in arguments]
        usage += [_spelling(option) for option in options if option.required]
        yield f"\n## {name}\n\n{_escaped(inspect.cleandoc(command.help))}\n"
        yield f"```text\nssl-eeg {name} {' '.join(usage)} [OPTIONS]\n```\n"
        reads_data = shared.keys() <= {option.name for option in options}
        own = [option for option in options if not (reads_data and option.name in shared)]
        yield from _arguments_table([*arguments, *own])
        if reads_data:
            yield "\nIt also takes the [flags for reading data](#flags-for-reading-data)."
    yield "\n## Flags for reading data\n"
    yield from _arguments_table(shared.values())


def recipes() -> Iterator[str]:
    yield "# Recipes\n"
    yield "Every key of a [recipe](../formats.md#recipe), with its default. Flags override keys."
    yield "\n## Top level\n"
    yield from _settings_table(Recipe, "pretrain")
    for name, field in Recipe.model_fields.items():
        if _is_section(field.annotation):
            yield f"\n## {name}\n\n{_escaped(inspect.cleandoc(field.annotation.__doc__ or ''))}\n"
            yield from _settings_table(field.annotation, name)
            for key, inner in field.annotation.model_fields.items():
                if _is_section(inner.annotation):
                    about = _escaped(inspect.cleandoc(inner.annotation.__doc__ or ""))
                    yield f"\n### `{key}`\n\n{about}\n"
                    yield from _settings_table(inner.annotation)


def methods() -> Iterator[str]:
    yield "# Method options\n"
    yield "The options of [the benchmark's methods](../baselines.md), with their defaults."
    shared = {"every baseline": ArrayOptions, "every network": NetworkOptions}
    classes = {name: METHODS.load(name).Options for name in METHODS.names()}
    classes |= {name: augmentation.Options for name, augmentation in AUGMENTATIONS.items()}
    for name, options in (shared | classes).items():
        bases = {title: base for title, base in shared.items() if issubclass(options, base)}
        bases.pop(name, None)
        inherited = {
            key: value for base in bases.values() for key, value in _defaults(base).items()
        }
        own = [key for key, value in _defaults(options).items() if inherited.get(key) != value]
        yield f"\n## {name.capitalize() if name in shared else name}\n"
        if bases:
            yield f"It takes the options of {' and '.join(bases)}{', and these' * bool(own)}.\n"
        if own:
            yield from _settings_table(options, keys=own)
        elif not bases:
            yield "It has no options."


def python() -> Iterator[str]:
    yield "# Python\n"
    yield "These names are the public interface. The examples assume `import ssl_eeg`, and run in"
    yield "a folder that holds `recordings/`, `new-person/`, an `encoder/` and a `model/`."
    for name in sorted(ssl_eeg.__all__, key=lambda name: (name[0].isupper(), name)):
        yield f"\n::: ssl_eeg.{name}"


def _commands() -> dict[str, Any]:
    return typer.main.get_command(build_app()).commands


def _arguments_table(parameters: Iterable[Any]) -> Iterator[str]:
    yield "| Argument | Meaning |\n|---|---|"
    for parameter in parameters:
        spelling = _spelling(parameter).replace("|", "/")
        yield f"| `{spelling}` | {_escaped(parameter.help or '')} |"


def _spelling(parameter: Any) -> str:
    if parameter.param_type_name == "argument":
        return parameter.metavar or parameter.name.upper()
    if parameter.is_flag:
        return ", ".join(parameter.opts + parameter.secondary_opts)
    return f"{parameter.opts[0]} {parameter.metavar or 'VALUE'}"


def _is_section(annotation: Any) -> bool:
    return isinstance(annotation, type) and issubclass(annotation, BaseModel)


def _defaults(section: type[BaseModel]) -> dict[str, str]:
    """Each key but the nested sections, with its default as YAML."""
    return {
        key: "required"
        if field.is_required()
        else json.dumps(field.get_default(call_default_factory=True)).replace('"', "")
        for key, field in section.model_fields.items()
        if not _is_section(field.annotation)
    }


def _settings_table(
    section: type[BaseModel], command: str | None = None, keys: Iterable[str] | None = None
) -> Iterator[str]:
    """A key's meaning is the comment beside or above it, else the help of the flag of its name."""
    classes = [cls for cls in section.__mro__ if cls.__module__.startswith("ssl_eeg.")]
    source = "".join(textwrap.dedent(inspect.getsource(cls)) for cls in classes)
    defaults, flags = _defaults(section), {}
    if command:
        commands = _commands()
        searched = [*commands.values(), commands.get(command, commands["pretrain"])]
        flags = {parameter.name: parameter.help for found in searched for parameter in found.params}
    yield "| Key | Default | Meaning |\n|---|---|---|"
    for key in keys or defaults:
        field = section.model_fields[key]
        found = re.search(rf"(?m)((?:^ {{4}}# .*\n)*)^ {{4}}{key}:.*?(?:  # (.*))?$", source)
        comment = found and (found[2] or " ".join(found[1].replace("# ", "").split()))
        meaning = field.description or comment or flags.get(key) or ""
        meaning = re.sub(r"(^|\. )None\b", r"\1Null", meaning).replace("Null: ", "If null, ")
        meaning = re.sub(r"\bNone\b", "null", meaning).partition(" [default:")[0].rstrip(".")
        sentences = [_escaped(meaning[:1].upper() + meaning[1:]) + "."] * bool(meaning)
        if len(choices := _choices(field.annotation)) > 1:
            sentences.append(f"One of {', '.join(f'`{choice}`' for choice in choices)}.")
        yield f"| `{key}` | `{defaults[key]}` | {' '.join(sentences)} |"


def _choices(annotation: Any) -> tuple[Any, ...]:
    if get_origin(annotation) is Literal:
        return get_args(annotation)
    return tuple(choice for inner in get_args(annotation) for choice in _choices(inner))


def _escaped(text: str) -> str:
    """Help text in which nothing outside backticks is taken for a link, a tag or a table's cell."""
    parts = text.split("`")
    parts[::2] = [re.sub(r"[\[\]|*]", r"\\\g<0>", p).replace("<", "&lt;") for p in parts[::2]]
    return "`".join(parts)
