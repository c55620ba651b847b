"""Find a class that a scenario names: in a user's file, or through an entry point."""

import hashlib
import inspect
import sys
import traceback
import types
from collections.abc import Iterable
from dataclasses import dataclass
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from backtester.ground.errors import InputError, suggest
from backtester.ground.files_read import watch_reads


def registered(group: str) -> list[str]:
    """The names that installed packages, ours among them, offer in an entry-point group."""
    return sorted(entry_points(group=group).names)


def split_reference(reference: str, base: Path) -> tuple[Path, str] | None:
    """The file and the class in "my_rules.py:Momentum", or None if the text has another form."""
    file, _, name = reference.rpartition(":")
    if not file.lower().endswith(".py"):
        return None
    return base / Path(file.replace("\\", "/")).expanduser(), name


def find_class(reference: str, group: str, parent: type, base: Path) -> Any:
    """The subclass of `parent` that "file.py:Class" (relative to `base`) or a registered name stands for."""
    noun = parent.__name__.lower().removeprefix("risk")
    if (place := split_reference(reference, base)) is None:
        for point in entry_points(group=group, name=reference):
            return point.load()
        remedy = suggest(reference, registered(group))
        raise InputError(f"unknown {noun} '{reference}'. {remedy} Your own is written 'file.py:Class'.")
    path, name = place
    module = _read(path, reference)
    offered = {
        key: value
        for key, value in vars(module).items()
        if isinstance(value, type) and issubclass(value, parent) and value is not parent
    }
    if name not in offered:
        home = "backtester.models" if noun == "model" else "backtester"
        remedy = suggest(name, offered) if offered else f"Derive it from {home}.{parent.__name__}."
        raise InputError(f"{path.name} has no {parent.__name__} class '{name}'. {remedy}")
    return offered[name]


@dataclass(frozen=True)
class UserFunction:
    """A function in a user's file. Another process finds it by name, once it has been sent the file."""

    module: str
    name: str

    def __call__(self, argument: Any) -> Any:
        return self.found()(argument)

    def found(self) -> Any:
        return getattr(sys.modules[self.module], self.name)


def find_function(path: Path, name: str, reference: str) -> UserFunction:
    """The function of one argument that "file.py:function" stands for."""
    module = _read(path, reference)
    offered = {
        key: value
        for key, value in vars(module).items()
        if callable(value) and not isinstance(value, type) and not key.startswith("__")
    }
    if name not in offered:
        raise InputError(f"{path.name} has no function '{name}'. {suggest(name, offered)}")
    try:
        inspect.signature(offered[name]).bind(None)
    except (TypeError, ValueError):
        raise InputError(f"{reference} should take one argument. Write `def {name}(view):`.") from None
    return UserFunction(module.__name__, name)


def _read(path: Path, reference: str) -> types.ModuleType:
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path in '{reference}'.") from None
    return _load(path.resolve(), source)


def constructor_parameters(cls: Any) -> list[inspect.Parameter]:
    """Those of `__init__`, even if a parent class has a `__new__` that takes anything."""
    if hasattr(cls, "__signature__"):
        return list(inspect.signature(cls).parameters.values())
    if cls.__init__ is object.__init__:
        return []
    return list(inspect.signature(cls.__init__).parameters.values())[1:]


@dataclass(frozen=True)
class UserFile:
    """A user's Python file, which can be run again in a process that has no access to it."""

    module: str
    path: str
    source: bytes

    @property
    def is_package(self) -> bool:
        return Path(self.path).name == "__init__.py"

    def load(self) -> types.ModuleType:
        module = sys.modules[self.module] = types.ModuleType(self.module)
        module.__file__ = self.path
        try:
            exec(compile(self.source, self.path, "exec"), vars(module))
        except (Exception, SystemExit) as error:
            del sys.modules[self.module]
            name = Path(self.path).name
            raise InputError(f"{name} could not be loaded: {describe(error)}. Correct the file.") from None
        return module


_loaded: dict[str, UserFile] = {}


def _load(path: Path, source: bytes) -> types.ModuleType:
    """Run a user's file under a name made from its content, so that `strategies.py` hides nothing of ours."""
    file = UserFile(f"user_code_{hashlib.sha256(bytes(path) + source).hexdigest()[:16]}", str(path), source)
    if _loaded.get(file.path) != file:
        # Last in the search path: the file may import its neighbours, and they cannot shadow a package.
        if str(path.parent) not in sys.path:
            sys.path.append(str(path.parent))
        watch_reads()
        file.load()
        _loaded[file.path] = file
    return sys.modules[file.module]


def defining(classes: Iterable[Any]) -> list[UserFile]:
    """The user's files that define these classes and functions."""
    modules = {cls.module if isinstance(cls, UserFunction) else cls.__module__ for cls in classes}
    return [file for file in _loaded.values() if file.module in modules]


def describe(error: BaseException) -> str:
    """An exception in one line, with the last place in the user's code that it passed through."""
    place = ""
    for frame, line in traceback.walk_tb(error.__traceback__):
        if frame.f_globals.get("__name__", "").startswith(("user_code_", "__main__")):
            place = f" ({Path(frame.f_code.co_filename).name}, line {line})"
    return f"{type(error).__name__}: {error}{place}"
