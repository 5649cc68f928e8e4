"""Digests of functions and values that stay the same from one process to the next.

A stored cell may be reused only for the job that made it. A function's name does not identify a
job, so its code and every value that it refers to are digested. Comments and line numbers are not.

A store outlives a release, so what is chaosrecon's own counts by meaning and not by bytes: a
function or class by its name, and an instance by the fields that are not at their default.
"""

import contextlib
import copyreg
import dataclasses
import functools
import hashlib
import inspect
import numbers
import sys
import sysconfig
import tokenize
import types
from collections.abc import Callable, Iterator, Mapping
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._keys import key_of
from .former import as_known

_STANDARD = sysconfig.get_path("stdlib")
# This is CPython's flag Py_TPFLAGS_HEAPTYPE.
_WRITTEN_IN_PYTHON = 1 << 9
DEEPEST = 60


def digest(value: object) -> str:
    return Digester()(value)


def fingerprint(
    function: Callable[..., object], digester: Callable[[], "Digester"] | None = None
) -> dict[str, str]:
    """A digest for the function's code and one for each thing it uses, by name."""
    digester = digester or Digester
    parts: dict[str, object] = {}
    while isinstance(function, functools.partial):
        parts |= {"its arguments": function.args, **function.keywords}
        function = function.func
    if isinstance(function, types.FunctionType):
        code, references = digester().definition(function)
        parts |= {"its code": code, **references}
    else:
        parts["its code"] = function
    return {name: digester()(value) for name, value in parts.items()}


def names_of(
    function: Callable[..., object], keywords: Mapping[str, str]
) -> dict[str, dict[str, str]]:
    """A job's digests by its bytecode, and by its source, which all versions of Python share."""
    return {
        "bytecode": fingerprint(function) | dict(keywords),
        "source": fingerprint(function, _BySource) | dict(keywords),
    }


class Digester:
    """Digests values. The methods after `parts` say how chaosrecon's own things count."""

    def __init__(self) -> None:
        # The object is held beside its digest, so that its id is not reused meanwhile.
        self.seen: dict[int, tuple[object, str]] = {}
        self.depth = 0

    def __call__(self, value: object) -> str:
        value = as_known(value)
        if id(value) not in self.seen:
            self.seen[id(value)] = value, "cycle"
            total = hashlib.blake2b(self.kind(value).encode(), digest_size=12)
            self.depth += 1
            for part in self.parts(value) if self.depth < DEEPEST else ():
                total.update(part if isinstance(part, bytes) else self(part).encode())
            self.depth -= 1
            self.seen[id(value)] = value, total.hexdigest()
        return self.seen[id(value)][1]

    def parts(self, value: object) -> Iterator[object]:
        if isinstance(value, str | bytes | numbers.Number | PurePath | np.dtype | None):
            yield repr(value).encode()
        elif isinstance(value, list | tuple):
            yield from value
        elif isinstance(value, set | frozenset):
            yield from sorted(map(self, value))
        elif isinstance(value, xr.Dataset):
            yield dict(value.variables), self.attributes(value.attrs)
        elif isinstance(value, xr.DataArray):
            yield value.variable, dict(value.coords.variables)
        elif isinstance(value, xr.Variable):
            yield value.dims, value.values, self.attributes(value.attrs)
        elif isinstance(value, pd.DataFrame | pd.Series):
            table = pd.DataFrame(value)
            yield list(table.columns), pd.util.hash_pandas_object(table).to_numpy()
        elif hasattr(type(value), "__array__") and not isinstance(value, type):
            yield from _array_parts(value)
        elif isinstance(value, Mapping):
            yield from value.items()
        elif isinstance(value, types.CodeType):
            yield value.co_code, value.co_consts, value.co_names, value.co_varnames
        elif isinstance(value, types.ModuleType):
            yield value.__name__
        elif isinstance(value, types.FunctionType):
            yield self.definition(value)
        elif isinstance(value, types.MethodType):
            yield value.__func__, value.__self__
        elif isinstance(value, type):
            yield value.__qualname__
            if value.__flags__ & _WRITTEN_IN_PYTHON and not is_library(value):
                yield value.__bases__, _members(value)
        elif isinstance(value, property):
            yield value.fget
        elif (inner := inspect.getattr_static(value, "__wrapped__", None)) is not None:
            # This is a jitted or cached function, whose caches must not count.
            yield getattr(value, "__wrapped__", inner), getattr(value, "__dict__", {}).get("fn")
        else:
            yield from self.instance(value)

    def kind(self, value: object) -> str:
        # Stores know our solvers' classes by the metaclass that diffrax's solvers have.
        bases = value.__mro__ if isinstance(value, type) else ()
        if any(base.__name__ == "Unrolled" and _is_ours(base.__module__) for base in bases):
            return "_MetaAbstractSolver"
        return type(value).__name__

    def definition(self, function: types.FunctionType) -> tuple[object, dict[str, object]]:
        """What stands for a function's code, and the values that it uses."""
        name = own_name(function)
        if name is None or "<lambda>" in name:
            return function.__code__, _references(function)
        # What a module's function closes over was put there by a decorator.
        return name, _references(function) if "<locals>" in name else {}

    def attributes(self, attrs: Mapping[str, str | float]) -> Mapping[str, str | float]:
        if "chaosrecon_version" not in attrs:
            return attrs
        return {
            k: attrs[k] for k in sorted(attrs.keys() - {"chaosrecon_version", "summary"}, key=str)
        }

    def instance(self, value: object) -> Iterator[object]:
        if own_fields(value):
            unset = defaulted(value)
            yield type(value), dict(sorted(keyed(value, unset).items()))
        else:
            yield type(value), state(value)


class _BySource(Digester):
    def parts(self, value: object) -> Iterator[object]:
        if isinstance(value, types.CodeType):
            # Code that was typed at a prompt has no source, and a file may have been edited since.
            with contextlib.suppress(OSError, SyntaxError, tokenize.TokenError):
                return iter([inspect.getsource(value)])
        return super().parts(value)


def own_name(function: types.FunctionType) -> str | None:
    """The name of a function of ours, which stays the same when its file moves."""
    module = str(function.__globals__.get("__name__"))
    if not _is_ours(module):
        return None
    # These two repeat names of each other and of the verbs.
    space = next((f"{s}." for s in ("plot", "statistics") if s in module.split(".")[1:2]), "")
    return space + function.__qualname__


def own_fields(value: object) -> set[str]:
    """The fields that an instance has from a class of ours."""
    classes = (cls for cls in type(value).__mro__ if _is_ours(cls.__module__))
    return {f.name for c in classes if dataclasses.is_dataclass(c) for f in dataclasses.fields(c)}


def keyed(value: object, without: set[str]) -> dict[str, object]:
    """An instance's fields, with our own under the keys that stores know them by."""
    ours = own_fields(value)
    return {key_of(k) if k in ours else k: v for k, v in vars(value).items() if k not in without}


def defaulted(value: object) -> set[str]:
    """The fields of ours that hold their default, or that of the argument of their name."""
    defaults = {}
    for cls in reversed(type(value).__mro__):
        if _is_ours(cls.__module__) and dataclasses.is_dataclass(cls):
            arguments = inspect.signature(cls.__init__).parameters
            for field in dataclasses.fields(cls):
                if field.default_factory is not dataclasses.MISSING:
                    defaults[field.name] = field.default_factory()
                elif field.default is not dataclasses.MISSING:
                    defaults[field.name] = field.default
                elif field.name in arguments:
                    defaults[field.name] = arguments[field.name].default
    held = vars(value)
    return {name for name in defaults.keys() & held.keys() if _same(held[name], defaults[name])}


def _same(value: Any, default: Any) -> bool:
    # A number may be kept as an array, so that a new value does not compile again.
    value, default = (v.item() if getattr(v, "shape", None) == () else v for v in (value, default))
    return type(value) is type(default) and digest(value) == digest(default)


def _is_ours(module: str | None) -> bool:
    return str(module).partition(".")[0] in ("chaosrecon", "chaosrecon_cli")


def _array_parts(value: object) -> Iterator[object]:
    try:
        array = np.asarray(value)
    except TypeError:
        # NumPy cannot convert a JAX random key.
        yield repr(value)
    else:
        yield array.dtype, array.shape, array.tolist() if array.dtype == object else array.tobytes()


def is_library(thing: types.FunctionType | types.ModuleType | type) -> bool:
    """Whether it was installed, and so is not what the user edits between two runs."""
    if isinstance(thing, types.FunctionType):
        name, path = thing.__globals__.get("__name__"), thing.__code__.co_filename
    else:
        name = thing.__module__ if isinstance(thing, type) else thing.__name__
        path = getattr(sys.modules.get(name), "__file__", None) or ""
    built_in = isinstance(thing, types.ModuleType) and name in sys.stdlib_module_names
    return built_in or is_library_path(name, path)


def is_library_path(name: str | None, path: str) -> bool:
    installed = {"site-packages", "dist-packages"} & set(PurePath(path).parts)
    return _is_ours(name) or bool(installed) or path.startswith((_STANDARD, "<frozen"))


def _references(function: types.FunctionType) -> dict[str, object]:
    """The values that a function closes over, has as defaults and reads from its module."""
    code = function.__code__
    found = {}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        try:
            found[name] = cell.cell_contents
        except ValueError:
            # The closure's variable has not been assigned yet.
            continue
    if is_library(function):
        return found
    names = sorted(names_in(code))
    found |= {name: function.__globals__[name] for name in names if name in function.__globals__}
    for name, value in list(found.items()):
        if isinstance(value, types.ModuleType) and not is_library(value):
            found |= {f"{name}.{key}": vars(value)[key] for key in names if key in vars(value)}
    return {**found, "its defaults": (function.__defaults__, function.__kwdefaults__)}


def names_in(code: types.CodeType) -> set[str]:
    inner = (names_in(const) for const in code.co_consts if isinstance(const, types.CodeType))
    return set(code.co_names).union(*inner)


def _members(cls: type) -> dict[str, object]:
    """A class's methods and constants, without what Python adds to it."""
    return {
        name: member
        for name, member in vars(cls).items()
        if callable(member) or not name.startswith(("__", "_abc"))
    }


def state(value: Any) -> Any:
    """What a copy of `value` would be made from; nothing for a lock, a socket or a file."""
    try:
        reduce = copyreg.dispatch_table.get(type(value), lambda v: v.__reduce_ex__(4))
        recipe = reduce(value)
    except Exception:
        return None
    if isinstance(recipe, str):
        return recipe
    return [list(part) if isinstance(part, Iterator) else part for part in recipe]
