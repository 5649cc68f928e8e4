"""A labelled grid and its cells."""

import inspect
import itertools
import math
import numbers
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from .._checks import require_memory
from ..errors import InputError
from .fingerprint import digest
from .scrutiny import mark


class Cell(NamedTuple):
    #: Depends on the values alone, so a stored cell is found again in a grid that has grown.
    key: str
    values: dict[str, object]


class Grid(NamedTuple):
    labels: dict[str, np.ndarray]
    values: dict[str, list[object]]
    #: In row-major order.
    cells: list[Cell]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.labels.values()))

    def labels_of(self, index: int) -> dict[str, float]:
        where = np.unravel_index(index, self.shape)
        return {k: v[i].item() for (k, v), i in zip(self.labels.items(), where, strict=True)}

    def describe(self, index: int) -> str:
        return ", ".join(f"{name}={label!r}" for name, label in self.labels_of(index).items())


def as_grid(grid: object, function: Callable[..., object]) -> Grid:
    """The cells of `grid`, checked against the function that will be called on them."""
    if not callable(function):
        raise InputError(
            f"function must be callable; got {type(function).__name__}. To scan a system, pass "
            "lambda rho: remake(system, rho=rho)."
        )
    if not isinstance(grid, Mapping) or not grid or not all(isinstance(k, str) for k in grid):
        raise InputError("grid must be a dict from names to values, such as {'rho': [24, 28]}.")
    if "failure" in grid:
        raise InputError("The name 'failure' is taken by the result. Rename that key.")
    _check_signature(function, list(grid))
    axes = {name: _axis(name, values) for name, values in grid.items()}
    size = math.prod(len(values) for _, values in axes.values())
    require_memory(2000 * size, f"A grid of {size:,} cells", "Use fewer values.")
    columns = {name: values for name, (_, values) in axes.items()}
    rows = zip(cell_keys(columns, digest), itertools.product(*columns.values()), strict=True)
    cells = [Cell(key, dict(zip(columns, row, strict=True))) for key, row in rows]
    return Grid({name: labels for name, (labels, _) in axes.items()}, columns, cells)


def cell_keys(values: Mapping[str, list[object]], digest: Callable[[object], str]) -> list[str]:
    """The key of each cell, in row-major order."""
    columns = [[digest((name, v)) + mark(v).text for v in axis] for name, axis in values.items()]
    return ["".join(sorted(row)) for row in itertools.product(*columns)]


def _check_signature(function: Callable[..., object], names: list[str]) -> None:
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        # Some compiled functions have no signature.
        return
    try:
        signature.bind(**dict.fromkeys(names))
    except TypeError as error:
        raise InputError(
            f"The function is called with the keywords {', '.join(names)}, and cannot take them "
            f"({error}). Name its arguments as the grid's keys."
        ) from error


def _axis(name: str, given: object) -> tuple[np.ndarray, list[object]]:
    """The labels and the values along one key."""
    if hasattr(given, "__array__"):
        given = np.asarray(given)[()]
    if isinstance(given, str | bytes | set | frozenset) or not isinstance(given, Iterable):
        raise InputError(f"grid[{name!r}] must be a list of values; got {given!r}.")
    values = list(given.values() if isinstance(given, Mapping) else given)
    values = [value.item() if isinstance(value, np.number | np.str_) else value for value in values]
    names = list(given) if isinstance(given, Mapping) else values
    numeric = all(isinstance(label, numbers.Real | np.bool_) for label in names)
    labels = np.array(names) if numeric else np.array([_label(label) for label in names])
    if not values:
        raise InputError(f"grid[{name!r}] is empty. Give it at least one value.")
    if labels.dtype == object or np.unique(labels).size < labels.size:
        raise InputError(
            f"grid[{name!r}] has values that cannot be told apart by their labels. List each "
            "once, or give a dict from labels to values."
        )
    return labels, values


def _label(value: object) -> str:
    return str(getattr(value, "__name__", value))
