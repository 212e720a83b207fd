"""The `ssl-eeg` command: find the subcommand, run it, and turn mistakes into short messages."""

import pkgutil
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

import ssl_eeg
from ssl_eeg.cli import commands
from ssl_eeg.cli.terminal import messages_on_stderr, printable
from ssl_eeg.errors import InputError

USAGE_ERROR, INTERRUPTED = 2, 130
COMMANDS = (
    *("inspect", "prepare", "pretrain", "finetune", "evaluate", "predict", "benchmark"),
    *("explain", "export", "publish", "stream", "demo"),
)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    words = sys.argv[1:] if arguments is None else [str(word) for word in arguments]
    try:
        with messages_on_stderr():
            _app(words[0] if words else "")(args=words, prog_name="ssl-eeg")
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else int(stop.code is not None)
    except KeyboardInterrupt:
        return INTERRUPTED
    except InputError as error:
        return _refuse(str(error))
    except OSError as error:
        cause = error.strerror or str(error)
        return _refuse(f"{error.filename}: {cause}." if error.filename else cause)
    except MemoryError:
        return _refuse("Out of memory. Use fewer subjects or a shorter window, or `prepare` first.")
    return 0


def _refuse(message: str) -> int:
    print(f"Error: {printable(message)}", file=sys.stderr)
    return USAGE_ERROR


def _app(wanted: str) -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_root)
    found = {module.name for module in pkgutil.iter_modules(commands.__path__)}
    names = [name for name in COMMANDS if name in found]
    for name in [wanted] if wanted in found else names:
        app.command(name)(getattr(import_module(f"{commands.__name__}.{name}"), name))
    return app


def _show_version(asked: bool) -> None:
    if asked:
        print(f"ssl-eeg {ssl_eeg.__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Pretrain an EEG encoder without labels, calibrate it on a few trials, see if it helped."""
