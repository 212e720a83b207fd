"""Encoders, objectives, benchmark methods and readers by name: ours, and other packages'."""

import re
from collections.abc import Mapping
from importlib.metadata import EntryPoint, entry_points
from typing import Generic, TypeVar

from ssl_eeg.errors import InputError, unknown_name

T = TypeVar("T")


class Registry(Generic[T]):
    """The classes of one kind: built in, installed through an entry point, or passed from Python.

    A name is only ever looked up, so a name from a user's file cannot import anything else.
    """

    def __init__(self, kind: str, group: str, builtin: Mapping[str, str]) -> None:
        """`group` is the entry point group, and `builtin` maps names to `module:Class`."""
        self.kind, self.group = kind, group
        self._builtin = {name: EntryPoint(name, path, group) for name, path in builtin.items()}
        self._registered: dict[str, type[T]] = {}

    def names(self) -> list[str]:
        return list(dict.fromkeys([*self._builtin, *self._installed(), *self._registered]))

    def load(self, name: str) -> type[T]:
        if name in self._builtin:
            return self._builtin[name].load()
        if name in self._registered:
            return self._registered[name]
        entry = self._installed().get(name)
        if entry is None:
            raise unknown_name(self.kind, name, self.names())
        try:
            return entry.load()
        except (ImportError, AttributeError) as error:
            raise InputError(
                f"The {self.kind} {name!r} of the package {self.package(name)} cannot be loaded "
                f"({error}). Install that package again."
            ) from error

    def register(self, cls: type[T]) -> str:
        """The name of `cls`. A class that has none gets one, for as long as this process lasts.

        That name is the class's own in lower case with dashes: `MyEncoder` is `my-encoder`.
        """
        path = f"{cls.__module__}:{cls.__qualname__}"
        for name, entry in self._builtin.items():
            if entry.value == path:
                return name
        installed = self._installed()
        for name, entry in installed.items():
            # An entry point may name the class by a module that only imports it.
            same_package = entry.module.partition(".")[0] == cls.__module__.partition(".")[0]
            if same_package and self.load(name) is cls:
                return name
        name = re.sub(r"(?<=[a-z0-9])(?=[A-Z])|_", "-", cls.__name__).lower()
        if name in self._builtin or name in installed:
            raise InputError(
                f"There is already another {self.kind} called {name!r}. Rename {cls.__name__}."
            )
        self._registered[name] = cls
        return name

    def package(self, name: str) -> str | None:
        """The installed package that offers `name`; None if it is built in or passed as a class."""
        entry = self._installed().get(name)
        return entry.dist.name if entry and entry.dist else None

    def _installed(self) -> dict[str, EntryPoint]:
        found = entry_points(group=self.group)
        return {entry.name: entry for entry in found if entry.name not in self._builtin}
