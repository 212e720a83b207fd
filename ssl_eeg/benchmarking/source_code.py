"""A digest of the code that a method runs, so that an edit never reuses stale results.

The digest covers the modules that define the method and its parts, and whatever these import from
their own package, from ssl-eeg or from the user's other files. Comments and docstrings do not
count. Libraries count by their version, and weights that pretraining starts from by their content.

A user's classes and functions also count as they are loaded. A notebook has no file, and a file
may have been edited since it was imported.
"""

import ast
import dis
import hashlib
import inspect
import re
import site
import sys
import sysconfig
from argparse import Namespace
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import is_dataclass
from functools import cache, lru_cache, partial
from importlib.metadata import version
from importlib.util import find_spec, resolve_name
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import joblib
import numpy as np

from ssl_eeg.checkpoints.location import WEIGHTS, locate
from ssl_eeg.methods.base import Method
from ssl_eeg.methods.ssl import EncoderMethod
from ssl_eeg.pretraining.objective import OBJECTIVES
from ssl_eeg.settings.recipe import Recipe

_OURS, _SCRIPT = "ssl_eeg", "__main__"
_VERSIONED = ("ssl-eeg", "torch", "braindecode", "pyriemann", "scikit-learn", "mne", "numpy")
_LIBRARIES = {*_VERSIONED, *sys.stdlib_module_names, "sklearn", "scipy", "pydantic", "lightning"}
_INSTALLED = [*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib")]
_REGISTRY_ENTRY = re.compile(rf"({_OURS}(\.\w+)+)(:\w+|\.)?")
_SCALARS = (type(None), bool, int, float, complex, str, bytes, np.generic)


@cache
def library_versions() -> dict[str, str]:
    return {name: version(name) for name in _VERSIONED}


def code_digest(method: Method) -> str:
    facts = sorted(code_facts(method).items())
    return _sha256(repr(facts).encode())


def code_facts(method: Method) -> dict[str, str]:
    """A digest for each module that `method` depends on, and for its loaded code."""
    walk = _Walk()
    walk.visit(method)
    return walk.modules | {"<loaded>": _sha256(repr(walk.loaded).encode())}


class _Walk:
    """Follows attributes from an object to classes and functions, and from those to modules."""

    def __init__(self) -> None:
        self.modules: dict[str, str] = {}
        self.loaded: list[str] = []
        self._visited: dict[int, Any] = {}  # keeps each object alive, so that no id is reused

    def visit(self, item: Any) -> None:
        if isinstance(item, (*_SCALARS, np.ndarray)) or id(item) in self._visited:
            return
        self._visited[id(item)] = item
        if isinstance(item, ModuleType):
            self._add_import(item.__name__, "")
        elif isinstance(item, type):
            self._visit_class(item)
        elif isinstance(item, FunctionType):
            self._visit_function(item)
        else:
            if isinstance(item, Method):  # with the defaults, which no recipe shows
                self.loaded.append(_text(item.options.model_dump(mode="json")))
            if isinstance(item, EncoderMethod) and item.pretrains:
                self.visit(OBJECTIVES.load(item.start))  # it may be another package's
                for source in item.checkpoints():
                    self.loaded.append(_sha256((locate(source) / WEIGHTS).read_bytes()))
            for part in (type(item), *_parts(item)):
                self.visit(part)

    def _visit_class(self, cls: type) -> None:
        if self._add_definition(cls.__module__):
            for name, member in list(vars(cls).items()):
                if callable(member) or hasattr(member, "__get__"):
                    self.visit(member)
                elif cls.__module__ not in self.modules and not name.startswith("__"):
                    self._add_value(name, member, mutable=True)
        for base in cls.__bases__:
            self.visit(base)

    def _visit_function(self, function: FunctionType) -> None:
        self.visit(getattr(function, "__wrapped__", None))
        module = function.__globals__.get("__name__", _SCRIPT)
        if not self._add_definition(module):
            return
        values = {"defaults": function.__defaults__, **(function.__kwdefaults__ or {})}
        for name, cell in zip(
            function.__code__.co_freevars, function.__closure__ or (), strict=True
        ):
            with suppress(ValueError):  # not yet assigned
                values[name] = cell.cell_contents
        for step in _instructions(function.__code__):
            self.loaded.append(f"{step.opname} {_text(step.argval)}")
            if step.opname == "LOAD_GLOBAL" and step.argval in function.__globals__:
                values[step.argval] = function.__globals__[step.argval]
            elif step.opname == "IMPORT_NAME":
                self._add_import(step.argval, module)
        if any(value is sys.modules[_OURS] for value in values.values()):
            for name in function.__code__.co_names:
                self._add_import(f"{_OURS}.{name}", module)
        for name, value in values.items():
            self._add_value(name, value, mutable=module not in self.modules)

    def _add_value(self, name: str, value: Any, *, mutable: bool) -> None:
        """Where there is a source file, that stands for mutable values, which may be mere state."""
        if mutable or isinstance(value, (*_SCALARS, tuple)):
            self.loaded.append(f"{name} = {_text(value)}")
        self.visit(value)

    def _add_definition(self, module: str | None) -> bool:
        """Add the module that defines something, and say whether that is the user's code."""
        if module == _SCRIPT:  # most of a script is not the method, so its file does not count
            return True
        package = str(module).partition(".")[0]
        if package in _LIBRARIES:
            return False
        self._add_module(str(module))
        return package != _OURS and not _is_installed(package)

    def _add_import(self, module: str, importer: str) -> None:
        package = module.partition(".")[0]
        if package in (_OURS, importer.partition(".")[0]) or not (
            package in _LIBRARIES or _is_installed(package)
        ):
            self._add_module(_exports().get(module, module))

    def _add_module(self, module: str) -> None:
        if module.endswith(".*"):
            for name in _submodules(module.removesuffix(".*")):
                self._add_module(name)
            return
        if module in self.modules or module == _OURS or (file := _source_file(module)) is None:
            return
        package = module if file.name == "__init__.py" else module.rpartition(".")[0]
        self.modules[module], imports = _parse(file.read_bytes(), package)
        # Every method is handed the whole recipe, but imports only the sections that it reads.
        for name in () if module == Recipe.__module__ else imports:
            self._add_import(name, module)


def _parts(item: Any) -> list[Any]:
    """The objects that `item` holds."""
    if isinstance(item, dict):
        return list(item.values())
    if isinstance(item, list | tuple):
        return list(item)
    if isinstance(item, partial):
        return [item.func, item.args, item.keywords]
    if isinstance(item, MethodType | staticmethod | classmethod):
        return [item.__func__, getattr(item, "__self__", None)]
    if isinstance(item, property):
        return [item.fget]
    if isinstance(item, Recipe):  # `Method.identity` stands for it
        return []
    parts = list(getattr(item, "__dict__", {}).values())
    return parts if _holds_code(item) else []


def _holds_code(item: Any) -> bool:
    """Loggers, registries and the like lead to objects that have nothing to do with the method."""
    package = type(item).__module__.partition(".")[0]
    return callable(item) or package not in sys.stdlib_module_names


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    for step in dis.get_instructions(code):
        yield step
        if inspect.iscode(step.argval):
            yield from _instructions(step.argval)


def _text(value: Any, depth: int = 0) -> str:
    """Equal for equal values in any process, unlike `repr`."""
    if isinstance(value, _SCALARS):
        return repr(value)
    if isinstance(value, np.ndarray):
        return joblib.hash(value)
    if isinstance(value, dict):
        value = list(value.items())
    elif isinstance(value, Namespace | SimpleNamespace) or is_dataclass(type(value)):
        value = list(getattr(value, "__dict__", {}).items())
    elif hasattr(value, "get_params") and not isinstance(value, type):
        value = [type(value).__name__, value.get_params(deep=False)]
    if isinstance(value, list | tuple | set | frozenset) and depth < 20:
        texts = [_text(item, depth + 1) for item in value]
        return repr(sorted(texts) if isinstance(value, set | frozenset) else texts)
    return getattr(value, "__qualname__", type(value).__qualname__)


def _locations(package: str) -> list[Path]:
    """The folders of a top-level package, or the file of a lone module, without importing it."""
    loaded = sys.modules.get(package)
    if loaded is not None:
        places = getattr(loaded, "__path__", None) or [getattr(loaded, "__file__", None)]
    elif package.isidentifier() and (spec := find_spec(package)):
        places = spec.submodule_search_locations or [spec.origin]
    else:
        places = []
    return [Path(place) for place in places if place]


def _is_installed(package: str) -> bool:
    return any(path.is_relative_to(root) for path in _locations(package) for root in _INSTALLED)


def _source_file(module: str) -> Path | None:
    package, *rest = module.split(".")
    files = [Path(getattr(sys.modules.get(module), "__file__", None) or "")]
    for location in _locations(package):
        path = location.joinpath(*rest)
        files += [path / "__init__.py", path.with_suffix(".py")]
    return next((file for file in files if file.is_file()), None)


def _submodules(package: str) -> list[str]:
    if (init := _source_file(package)) is None:
        return []
    paths = (file.relative_to(init.parent).with_suffix("") for file in init.parent.rglob("*.py"))
    return [".".join((package, *path.parts)).removesuffix(".__init__") for path in paths]


@cache
def _exports() -> dict[str, str]:
    """`ssl_eeg.name`: its module. The package imports these lazily, so only its stub tells."""
    stub = ast.parse(Path(__file__).parents[1].joinpath("__init__.pyi").read_bytes())
    return {
        f"{_OURS}.{alias.name}": resolve_name("." * node.level + (node.module or ""), _OURS)
        for node in stub.body
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
    }


@lru_cache(1024)
def _parse(source: bytes, package: str) -> tuple[str, set[str]]:
    """A digest of a module's code, and the dotted names that it may import when it runs."""
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):
        return _sha256(source), set()
    imports: set[str] = set()
    for node in ast.walk(tree):
        match node:
            case ast.If(test=ast.Name(id="TYPE_CHECKING")):
                for statement in node.body:
                    if isinstance(statement, ast.Import | ast.ImportFrom):
                        statement.names = []
            case ast.Expr(value=ast.Constant(value=str()) as docstring):
                docstring.value = ""
            case ast.Import():
                imports.update(alias.name for alias in node.names)
            case ast.ImportFrom(names=[_, *_]) if package or not node.level:
                with suppress(ImportError):
                    base = resolve_name("." * node.level + (node.module or ""), package)
                    imports.update([base, *(f"{base}.{alias.name}" for alias in node.names)])
            case ast.Attribute(value=ast.Name(id="ssl_eeg")):
                imports.add(f"{_OURS}.{node.attr}")
            # Registries name a module in a string, or put the name together.
            case ast.Constant(value=str(text)) if entry := _REGISTRY_ENTRY.fullmatch(text):
                imports.add(f"{text}*" if text.endswith(".") else entry[1])
            case ast.JoinedStr(values=[ast.FormattedValue(value=ast.Name(id="__name__")), *_]):
                imports.add(f"{package}.*")
    return _sha256(ast.dump(tree).encode()), imports


def _sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
