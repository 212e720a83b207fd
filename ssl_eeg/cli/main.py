"""The `ssl-eeg` command: find the subcommand, run it, and turn mistakes into short messages."""

import errno
import pkgutil
import sys
from collections.abc import Callable, Sequence
from importlib import import_module
from inspect import getmembers, isfunction
from typing import Annotated

import typer

import ssl_eeg
from ssl_eeg.cli import commands
from ssl_eeg.cli.terminal import messages_on_stderr, printable
from ssl_eeg.errors import InputError

USAGE_ERROR, INTERRUPTED = 2, 130
# In the order of `--help`. Each is the function of that name in a module of `cli.commands`.
COMMANDS = (
    *("demo", "inspect", "prepare", "pretrain", "embed", "finetune", "evaluate", "predict"),
    *("select", "stream", "benchmark", "explain", "export", "publish"),
)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    words = sys.argv[1:] if arguments is None else [str(word) for word in arguments]
    try:
        with messages_on_stderr():
            build_app()(args=words, prog_name="ssl-eeg")
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else int(stop.code is not None)
    except KeyboardInterrupt:
        return INTERRUPTED
    except InputError as error:
        return _refuse(str(error))
    except OSError as error:
        cause = error.strerror or str(error)
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            cause += ". Free some space, or choose another --out"
        return _refuse(f"{error.filename}: {cause}." if error.filename else cause)
    except MemoryError:
        return _refuse("Out of memory. Use fewer subjects or a shorter window, or `prepare` first.")
    return 0


def _refuse(message: str) -> int:
    print(f"Error: {printable(message)}", file=sys.stderr)
    return USAGE_ERROR


def build_app() -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_root)
    found: dict[str, Callable[..., None]] = {}
    for info in pkgutil.iter_modules(commands.__path__, f"{commands.__name__}."):
        functions = getmembers(import_module(info.name), isfunction)
        found |= {name: value for name, value in functions if value.__module__ == info.name}
    for name in COMMANDS:
        if name in found:
            app.command(name)(found[name])
    return app


def _show_version(requested: bool) -> None:
    if requested:
        print(f"ssl-eeg {ssl_eeg.__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Pretrain an EEG encoder without labels, calibrate it on a few trials, see if it helped."""
