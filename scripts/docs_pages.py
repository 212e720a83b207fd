"""MkDocs hooks: the pages that are generated at build time, and links that leave docs/.

The reference is made from the commands' help, the settings' comments and the docstrings.
"""

import inspect
import json
import posixpath
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import typer
from mkdocs.structure.files import File, Files
from pydantic import BaseModel

import ssl_eeg
from ssl_eeg.cli.main import build_app
from ssl_eeg.settings.recipe import Recipe

ROOT = Path(__file__).parents[1]
ROOT_PAGES = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}
LINK = re.compile(r"(!?)\[([^\]]*)\]\((?!\w+:|#)([^)#\s]+)(#[^)]*)?\)")


def on_files(files: Files, config: Any) -> Files:
    pages = {page: (ROOT / name).read_text("utf-8") for name, page in ROOT_PAGES.items()}
    for name, lines in (("commands", commands()), ("recipes", recipes()), ("python", python())):
        pages[f"reference/{name}.md"] = "\n".join(lines) + "\n"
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
        if path in ROOT_PAGES or path.startswith("docs/"):
            on_site = ROOT_PAGES.get(path, path.removeprefix("docs/"))
            return f"{image}[{text}]({posixpath.relpath(on_site, here or '.')}{anchor})"
        return text if (ROOT / path).exists() else link[0]

    return LINK.sub(relink, markdown)


def commands() -> Iterator[str]:
    yield "# Commands\n"
    yield "`ssl-eeg COMMAND --help` prints the same. Exit status 2 means that input was refused."
    for name, command in _commands().items():
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        options = [p for p in command.params if p.param_type_name == "option" and not p.hidden]
        usage = [p.metavar or p.name.upper() for p in arguments]
        usage += [_spelling(option) for option in options if option.required]
        yield f"\n## {name}\n\n{_escaped(inspect.cleandoc(command.help))}\n"
        yield f"```text\nssl-eeg {name} {' '.join(usage)} [OPTIONS]\n```\n"
        yield "| Argument | Meaning |\n|---|---|"
        for parameter in (*arguments, *options):
            spelling = _spelling(parameter).replace("|", "/")
            yield f"| `{spelling}` | {_escaped(parameter.help or '')} |"


def recipes() -> Iterator[str]:
    yield "# Recipes\n"
    yield "Every key of a [recipe](../formats.md), with its default. A flag overrides its key."
    yield "\n## Top level\n"
    yield from _settings_table(Recipe, "pretrain")
    for name, field in Recipe.model_fields.items():
        if _is_section(field.annotation):
            yield f"\n## {name}\n\n{_escaped(inspect.cleandoc(field.annotation.__doc__ or ''))}\n"
            yield from _settings_table(field.annotation, name)


def python() -> Iterator[str]:
    yield "# Python\n"
    yield "These names are the public interface. The examples assume `import ssl_eeg`, and run in"
    yield "a folder that holds `recordings/`, `new-person/`, an `encoder/` and a `model/`."
    for name in sorted(ssl_eeg.__all__, key=lambda name: (name[0].isupper(), name)):
        yield f"\n::: ssl_eeg.{name}"


def _commands() -> dict[str, Any]:
    return typer.main.get_command(build_app()).commands


def _spelling(parameter: Any) -> str:
    if parameter.param_type_name == "argument":
        return parameter.metavar or parameter.name.upper()
    if parameter.is_flag:
        return ", ".join(parameter.opts + parameter.secondary_opts)
    return f"{parameter.opts[0]} {parameter.metavar or 'VALUE'}"


def _is_section(annotation: Any) -> bool:
    return isinstance(annotation, type) and issubclass(annotation, BaseModel)


def _settings_table(section: type[BaseModel], command: str) -> Iterator[str]:
    """A key's meaning is the comment beside or above it, else the help of the flag of its name."""
    source, commands = inspect.getsource(section), _commands()
    searched = [*commands.values(), commands.get(command, commands["pretrain"])]
    flags = {parameter.name: parameter.help for found in searched for parameter in found.params}
    yield "| Key | Default | Meaning |\n|---|---|---|"
    for key, field in section.model_fields.items():
        if _is_section(field.annotation):
            continue
        found = re.search(rf"(?m)((?:^ {{4}}# .*\n)*)^ {{4}}{key}:.*?(?:  # (.*))?$", source)
        comment = found and (found[2] or " ".join(found[1].replace("# ", "").split()))
        meaning = field.description or comment or flags.get(key) or ""
        meaning = re.sub(r"\bNone\b", "null", meaning).partition(" [default:")[0].rstrip(".")
        sentences = [_escaped(meaning[:1].upper() + meaning[1:]) + "."] * bool(meaning)
        if len(choices := _choices(field.annotation)) > 1:
            sentences.append(f"One of {', '.join(f'`{choice}`' for choice in choices)}.")
        default = json.dumps(field.get_default(call_default_factory=True)).replace('"', "")
        yield f"| `{key}` | `{default}` | {' '.join(sentences)} |"


def _choices(annotation: Any) -> tuple[Any, ...]:
    if get_origin(annotation) is Literal:
        return get_args(annotation)
    return tuple(choice for inner in get_args(annotation) for choice in _choices(inner))


def _escaped(text: str) -> str:
    """Help text in which nothing outside backticks is taken for a link, a tag or a table's cell."""
    parts = text.split("`")
    parts[::2] = [re.sub(r"[\[\]|*]", r"\\\g<0>", p).replace("<", "&lt;") for p in parts[::2]]
    return "`".join(parts)
