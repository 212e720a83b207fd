"""The exception that a user's mistake raises, shared checks, and silencing needless warnings."""

import functools
import inspect
import logging
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")

_TRUTH_VALUES = dict.fromkeys(("true", "t", "yes", "y", "on", "1"), True)
_TRUTH_VALUES |= dict.fromkeys(("false", "f", "no", "n", "off", "0", ""), False)


class InputError(ValueError):
    """Input that cannot be used. The message names the file, the cause and the fix.

    On the command line it is printed without a traceback, and the exit status is 2.

    Examples:
        >>> try:
        ...     ssl_eeg.predict("no-such-model", "new-person")
        ... except ssl_eeg.InputError as error:
        ...     print(error)
        There is no folder no-such-model. ...
    """


def unknown_name(kind: str, given: str, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one that is."""
    names = sorted(known)
    nearest = get_close_matches(given, names, n=1, cutoff=0.4)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return InputError(f"Unknown {kind} {given!r}.{hint} Known: {', '.join(names)}.")


def as_bool(name: str, value: Any) -> Any:
    """Text such as "False", from a settings file or the environment, as the value that it names.

    Python would take any such text as true. Values other than text pass unchanged.
    """
    if not isinstance(value, str):
        return value
    if (word := value.strip().lower()) not in _TRUTH_VALUES:
        raise InputError(f"{name} must be True or False, but it is {value!r}.")
    return _TRUTH_VALUES[word]


def parses_booleans(function: Callable[P, T]) -> Callable[P, T]:
    """Apply `as_bool` to each argument that is annotated as `bool` or `bool | None`."""
    signature = inspect.signature(function)
    kinds = (bool, bool | None, "bool", "bool | None")
    names = {name for name, given in signature.parameters.items() if given.annotation in kinds}

    @functools.wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> T:
        places = [*signature.parameters, *[""] * len(args)]
        values = [
            as_bool(name, value) if name in names else value
            for name, value in zip(places, args, strict=False)
        ]
        parsed = {name: as_bool(name, kwargs[name]) for name in names & kwargs.keys()}
        return function(*values, **(kwargs | parsed))  # type: ignore[arg-type]

    return checked


@contextmanager
def quiet(logger_name: str) -> Iterator[None]:
    """Silence Python's warnings, and all but the errors of one logger."""
    logger = logging.getLogger(logger_name)
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.setLevel(level)
