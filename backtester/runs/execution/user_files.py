"""Gather the user's code that a run depends on, to notice when it changes and to send it to workers."""

import ast
import contextlib
import importlib.abc
import importlib.util
import sys
import types
from collections.abc import Iterable
from pathlib import Path
from typing import Any, ClassVar

from backtester.ground.user_code import UserFile, defining

OURS = ("backtester", "strategies", "data_feeds")


def user_files(classes: Iterable[type]) -> tuple[UserFile, ...]:
    """The user's files that define these classes, after the files in their folders that they import."""
    files = defining(classes)
    imported: dict[str, UserFile] = {}
    waiting = [(file, Path(file.path).parent) for file in files]
    while waiting:
        file, folder = waiting.pop()
        for name in sorted(_imports(file) - imported.keys()):
            if (path := _file_in(folder, name)) is not None:
                imported[name] = UserFile(name, str(path), path.read_bytes())
                waiting.append((imported[name], folder))
    return (*imported.values(), *files)


def _imports(file: UserFile) -> set[str]:
    """Every module that a file may import, inside its functions too, and their packages."""
    package = file.module if file.is_package else file.module.rpartition(".")[0]
    names: list[str] = []
    with contextlib.suppress(SyntaxError, ValueError, ImportError):  # importing it will say what is wrong
        for node in ast.walk(ast.parse(file.source)):
            if isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                names += [f"{base}.{alias.name}" for alias in node.names]
    return {name.rsplit(".", cut)[0] for name in names for cut in range(name.count(".") + 1)}


def _file_in(folder: Path, name: str) -> Path | None:
    """The file in `folder` that a module's name stands for, unless an installed package has that name."""
    top, stem = name.partition(".")[0], folder.joinpath(*name.split("."))
    path = next((path for path in (stem / "__init__.py", stem.with_suffix(".py")) if path.is_file()), None)
    if path is None or top in OURS or (spec := importlib.util.find_spec(top)) is None:
        return None
    places = spec.submodule_search_locations or [spec.origin or ""]
    return path if any(Path(place).resolve().parent == folder for place in places) else None


class _SentFiles(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Serves imports from the files that another process sent."""

    files: ClassVar[dict[str, UserFile]] = {}

    def find_spec(self, name: str, *_: Any, **__: Any) -> Any:
        file, has_parts = self.files.get(name), any(other.startswith(f"{name}.") for other in self.files)
        if file is None and not has_parts:
            return None
        return importlib.util.spec_from_loader(name, self, is_package=file is None or file.is_package)

    def exec_module(self, module: types.ModuleType) -> None:
        if (file := self.files.get(module.__name__)) is not None:
            module.__file__ = file.path
            exec(compile(file.source, file.path, "exec"), vars(module))


def receive(files: Iterable[UserFile]) -> None:
    """Make these files importable here, in place of any that an earlier run sent."""
    if not any(isinstance(finder, _SentFiles) for finder in sys.meta_path):
        sys.meta_path.insert(0, _SentFiles())
    for name, module in list(sys.modules.items()):
        if isinstance(getattr(module, "__dict__", {}).get("__loader__"), _SentFiles):
            del sys.modules[name]
    _SentFiles.files = {file.module: file for file in files}
    for name in _SentFiles.files:
        if name.startswith("user_code_"):
            _SentFiles.files[name].load()
