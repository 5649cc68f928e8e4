"""What a job's digest passes over, such as a derivative's rule or an array's mask.

The digests in `fingerprint` name a job, and must stay as they are for old stores to open. What they
miss goes into a mark on the key of each cell. It is empty for a job that has no such thing, so only
cells that might be stale are computed again.
"""

import dis
import functools
import importlib.util
import inspect
import io
import logging
import numbers
import sys
import threading
import types
import uuid
import weakref
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from .fingerprint import DEEPEST, Digester, digest, is_library, is_library_path, names_in, state

#: Finds a mark in a key.
MARK = r"\[\w+\]"
#: They cannot be copied, and hold nothing that a result depends on.
_INERT = (io.IOBase, type(threading.Lock()), type(threading.RLock()), threading.local)
#: Wrappers that compute just what they wrap.
_TRANSPARENT = {"PjitFunction", "_JitWrapper", "_lru_cache_wrapper", "staticmethod", "classmethod"}
_COPIED = {*functools.WRAPPER_ASSIGNMENTS, "__wrapped__"}


class Mark(NamedTuple):
    text: str
    #: The kinds of object that could not be seen into. With any, `text` is new every time.
    opaque: tuple[str, ...] = ()


def mark(value: object) -> Mark:
    if type(value) in (int, float, str, bool):
        return Mark("")
    scrutiny = _Scrutiny()
    scrutiny(value)
    if scrutiny.opaque:
        return Mark(f"[{uuid.uuid4().hex}]", tuple(dict.fromkeys(scrutiny.opaque)))
    return Mark(f"[{digest(scrutiny.details)}]" if any(scrutiny.details) else "")


class _Scrutiny(Digester):
    """Walks a value as its digest does, and then whatever that leaves out."""

    def __init__(self) -> None:
        super().__init__()
        self.details: list[str] = []
        self.opaque: list[str] = []

    def parts(self, value: object) -> Iterator[object]:
        if self.depth == DEEPEST - 1:
            self.opaque.append("very deeply nested value")
        if isinstance(value, logging.Logger):  # It leads to every other logger.
            return
        yield from super().parts(value)
        if (more := _passed_over(value)) is not None:
            self.details.append(self(more) if more else "")

    def instance(self, value: object) -> Iterator[object]:
        seen = isinstance(value, (*_INERT, weakref.ref, types.GetSetDescriptorType))
        if not (seen or _is_libraries_own(value)) and state(value) is None:
            self.opaque.append(type(value).__name__)
        return super().instance(value)


def _passed_over(value: object) -> object:
    """What the digest misses: empty if this value has nothing, and None if its kind never has."""
    kind = type(value)
    if isinstance(value, type | types.MethodType | types.ModuleType | types.CodeType):
        return None
    if isinstance(value, types.FunctionType):
        return None if is_library(value) else _beyond_code(value)
    if isinstance(value, xr.DataArray):
        return [] if value.name in (None, "state") else [value.name]
    if isinstance(value, pd.DataFrame | pd.Series | pd.Index):
        return _beyond_cells(value)
    if isinstance(value, np.ma.MaskedArray):
        return [np.ma.getmaskarray(value), value.fill_value]
    if isinstance(value, weakref.ref):
        return [value()]
    if isinstance(value, functools.partial) and isinstance(value.func, functools.partial):
        return [value.args, value.keywords]
    if isinstance(value, str | bytes | numbers.Number | list | tuple | set | frozenset | Mapping):
        return _of_subclass(value)
    if hasattr(kind, "__array__"):
        return _of_subclass(value) or _beyond_numbers(value)
    if inspect.getattr_static(value, "__wrapped__", None) is None:
        return None
    if kind.__name__ in _TRANSPARENT or _is_libraries_own(value):
        return None
    return [
        kind,
        _attributes(value),
        getattr(value, "args", None),
        getattr(value, "keywords", None),
    ]


def _attributes(value: object) -> dict[str, object]:
    held = getattr(value, "__dict__", {})
    return {name: held[name] for name in sorted(held.keys() - _COPIED)}


def _of_subclass(value: object) -> list[object] | None:
    """A container of the user's own class has methods and attributes beside its items."""
    if factory := getattr(value, "default_factory", None):
        return [factory]
    kind = type(value)
    known = is_library(kind) or kind.__module__ in sys.stdlib_module_names
    return None if known else [kind, _attributes(value)]


def _beyond_numbers(array: object) -> list[object] | None:
    if isinstance(array, xr.Dataset | xr.Variable):
        return None
    if str(getattr(array, "dtype", "")).startswith("key<") and "..." in repr(array):
        return [sys.modules["jax"].random.key_data(array)]
    return [str(getattr(array, name)) for name in ("unit", "units") if hasattr(array, name)] or None


def _beyond_cells(table: pd.Series | pd.DataFrame) -> list[object]:
    """The names of the axes, and the units and zones of times, which hash as bare integers."""
    axes = [table] if isinstance(table, pd.Index) else table.axes
    names = [name for axis in axes for name in axis.names]
    kinds = [*np.ravel(getattr(table, "dtypes", [])), *(axis.dtype for axis in axes)]
    kinds = [str(kind) if kind.kind in "mM" or "period" in str(kind) else None for kind in kinds]
    attrs = getattr(table, "attrs", {})
    return [names, kinds, attrs] if attrs or any(one is not None for one in names + kinds) else []


def _beyond_code(function: types.FunctionType) -> dict[str, object]:
    """A function's attributes, what it reaches through a package, and what it imports itself."""
    names, found = sorted(names_in(function.__code__)), _attributes(function)
    cells = (cell for cell in function.__closure__ or () if cell != types.CellType())
    held = [*map(function.__globals__.get, names), *(cell.cell_contents for cell in cells)]
    modules: list[Any] = list(dict.fromkeys(filter(_is_users_module, held)))
    direct = len(modules)
    for place, module in enumerate(modules):
        used = {name: vars(module)[name] for name in names if name in vars(module)}
        modules += [one for one in used.values() if _is_users_module(one) and one not in modules]
        if place >= direct:
            found[module.__name__] = used
    for name in _imports(function.__code__, function.__globals__.get("__package__") or ""):
        if sources := _sources(name):
            found[f"import {name}"] = sources
    return found


def _is_users_module(value: object) -> bool:
    return isinstance(value, types.ModuleType) and not is_library(value)


def _imports(code: types.CodeType, package: str) -> Iterator[str]:
    """The top-level packages that some code imports as it runs."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for level, step in zip(steps, steps[2:], strict=False):
        if step.opname == "IMPORT_NAME":
            yield (package if level.argval else step.argval).partition(".")[0]
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            yield from _imports(inner, package)


def _sources(name: str) -> list[bytes]:
    """The text of a module of the user's, which may not have been imported yet."""
    try:
        spec = importlib.util.find_spec(name)
    except (ImportError, ValueError):
        return []
    if spec is None or not spec.has_location or is_library_path(name, str(spec.origin)):
        return []
    origin = Path(str(spec.origin))
    files = sorted(origin.parent.rglob("*.py")) if spec.submodule_search_locations else [origin]
    return [file.read_bytes() for file in files]


def _is_libraries_own(value: object) -> bool:
    """Whether an installed library holds this very object under its name, as with `jax.nn.relu`."""
    # These are JAX's compiled parts.
    if type(value).__name__ in ("Device", "nb_func", "nb_method"):
        return True
    module = sys.modules.get(str(getattr(value, "__module__", None)))
    name = str(getattr(value, "__name__", ""))
    return module is not None and is_library(module) and vars(module).get(name) is value
