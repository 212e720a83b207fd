"""Parts that are found by their files' names, so that adding one means adding one file."""

import pkgutil
from importlib import import_module
from types import ModuleType

from ssl_eeg.errors import unknown_name


def plugin_names(package: str) -> list[str]:
    """The package's modules, with a dash for each underscore."""
    files = pkgutil.iter_modules(import_module(package).__path__)
    return [file.name.replace("_", "-") for file in files]


def plugin(package: str, name: str, kind: str) -> ModuleType:
    """The module called `name`. A name from a user's file can reach nothing outside `package`."""
    if name not in plugin_names(package):
        raise unknown_name(kind, name, plugin_names(package))
    return import_module(f"{package}.{name.replace('-', '_')}")
