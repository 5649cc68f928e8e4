"""The digests under which a store of format 1 knows a job and its cells.

That format digested chaosrecon's own bytecode, class names and fields as they were in 0.1.0. What
it saw of them is frozen here and in `format1.json`, which holds the digest of each function's code
on each version of Python. Neither is ever brought up to date.
"""

import functools
import json
import sys
import types
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

from .._keys import field_of
from .fingerprint import Digester, defaulted, fingerprint, keyed, own_fields, own_name, state
from .grid import Grid, cell_keys

RELEASE = "0.1.0"
#: The entry that only a job of format 1 has.
VERSION = "the version of chaosrecon"

_FORMER_NAMES = {"FitReport": "Account"}
#: In the order in which the constructors set them.
_FIELDS = {
    "Flow": "rule u0 params components dt solver",
    "Map": "rule u0 params components dt",
    "ETDRK4": "symbols flux",
    "LSTM": "input_weight hidden_weight bias output_weight output_bias observed",
    "Model": "lstm u0 scaling dt components account",
    "FitReport": "kind settings history score parameters time_unit coordinates warmup bridge "
    "physics lyapunov_time replicas doubts floor modes duration expected along_data",
}


def jobs(function: Callable[..., object], keywords: Mapping[str, str]) -> Iterator[dict[str, str]]:
    """The digests that the job may have had."""
    for digester in _DIGESTERS:
        yield {**fingerprint(function, digester), **keywords, VERSION: RELEASE}


def keys(grid: Grid) -> dict[str, str]:
    """Today's key of a cell, by each key that it may have had before."""
    found: dict[str, str] = {}
    for digester in _DIGESTERS:
        former = cell_keys(grid.values, digester.anew)
        found |= {key: cell.key for key, cell in zip(former, grid.cells, strict=True)}
    return found


class _Frozen(str):
    """A digest that is known already."""


class _AsReleased(Digester):
    """Takes an instance's fields in the order that they have, which JAX changes as it copies."""

    @classmethod
    def anew(cls, value: object) -> str:
        return cls()(value)

    def __call__(self, value: object) -> str:
        return str(value) if isinstance(value, _Frozen) else super().__call__(value)

    def parts(self, value: object) -> Iterator[object]:
        if isinstance(value, type) and (name := _former_name(value)) != value.__name__:
            return iter([name])
        return super().parts(value)

    def kind(self, value: object) -> str:
        return super().kind(value) if isinstance(value, type) else _former_name(type(value))

    def definition(self, function: types.FunctionType) -> tuple[object, dict[str, object]]:
        code, references = super().definition(function)
        known = _code_digests().get(own_name(function) or "")
        return (code if known is None else _Frozen(known)), references

    def attributes(self, attrs: Mapping[str, str | float]) -> Mapping[str, str | float]:
        return {**attrs, "chaosrecon_version": RELEASE} if "chaosrecon_version" in attrs else attrs

    def instance(self, value: object) -> Iterator[object]:
        recipe = state(value)
        if own_fields(value) and isinstance(recipe, list):
            names = next(
                (_FIELDS[c.__name__].split() for c in type(value).__mro__ if c.__name__ in _FIELDS),
                [],
            )
            # A later field that is set stays in, and makes this a job that no such store has.
            later = defaulted(value) - set(map(field_of, names))
            held = keyed(value, later)
            recipe[2] = self.ordered(held, names) or None
        yield type(value), recipe

    def ordered(self, held: dict[str, object], names: list[str]) -> dict[str, object]:
        return held


class _AsConstructed(_AsReleased):
    """Takes them in the order that the release's constructors gave."""

    def ordered(self, held: dict[str, object], names: list[str]) -> dict[str, object]:
        return {name: held[name] for name in names if name in held} | held


_DIGESTERS = (_AsConstructed, _AsReleased)


def _former_name(cls: type) -> str:
    ours = cls.__module__.startswith("chaosrecon.")
    return _FORMER_NAMES.get(cls.__name__, cls.__name__) if ours else cls.__name__


@functools.cache
def _code_digests() -> dict[str, str]:
    table = json.loads(Path(__file__).with_name("format1.json").read_bytes())
    python = "{}.{}".format(*sys.version_info)
    if python not in table["python"]:
        return {}
    return {name: row.split()[table["python"].index(python)] for name, row in table["code"].items()}
