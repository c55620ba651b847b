"""Pickle running state so that it goes on exactly as it would have, which a plain pickle does not."""

import importlib
import io
import pickle
import sys
import types
from collections.abc import Iterable, Mapping
from typing import Any

import cloudpickle
import numpy as np

from backtester.models.history import read_only
from backtester.runs.execution.user_files import OURS

Places = Mapping[int, tuple[Any, ...]]
"""By an object's `id`: its module, its name there, and its key if that names a table."""


def dumps(value: Any, shared: Places | None = None) -> bytes:
    """The `shared` objects are stored by their place, so that they load as the very same objects."""
    _Pickler(file := io.BytesIO(), shared or {}).dump(value)
    return file.getvalue()


def constants(users: Iterable[types.ModuleType]) -> Places:
    """Our modules' constants, such as the table of distributions, and the globals of the user's."""
    ours = [module for name, module in list(sys.modules.items()) if name.partition(".")[0] in OURS]
    named = [(module, name) for module in ours for name in vars(module) if name.isupper()]
    named += [(module, name) for module in users for name in vars(module) if not name.startswith("__")]
    places: dict[int, tuple[Any, ...]] = {}
    for module, name in named:
        value = vars(module)[name]
        places.setdefault(id(value), (module.__name__, name))
        for key, item in value.items() if type(value) is dict else ():
            if isinstance(key, str):
                places.setdefault(id(item), (module.__name__, name, key))
    return places


class _Pickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO, shared: Places) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self._shared = shared

    def reducer_override(self, value: Any) -> Any:
        if id(value) in self._shared and not isinstance(value, type):
            return _constant, self._shared[id(value)]
        if type(value) is not np.ndarray or value.dtype.hasobject or not value.size:
            return super().reducer_override(value)
        # A view of another array stays one. As a copy it would go stale.
        root = value
        base: Any = value.base
        while isinstance(base, np.ndarray | memoryview):
            root, base = (base, base.base) if isinstance(base, np.ndarray) else (root, base.obj)
        if root is value or not root.flags.forc:
            return NotImplemented
        offset = value.ctypes.data - root.ctypes.data
        return _view, (root, value.shape, value.dtype, offset, value.strides, value.flags.writeable)


def _constant(module: str, name: str, key: str | None = None) -> Any:
    value = getattr(importlib.import_module(module), name)
    return value if key is None else value[key]


def _view(
    root: np.ndarray, shape: tuple, dtype: np.dtype, offset: int, strides: tuple, writeable: bool
) -> Any:
    view: np.ndarray = np.ndarray(shape, dtype, root.ravel("K"), offset, strides)
    if not writeable:
        view.flags.writeable = False
    return view if writeable or dtype.kind in "mM" else read_only(view)
