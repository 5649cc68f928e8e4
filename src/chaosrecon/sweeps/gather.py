"""Pieces put together as one Dataset, with a dimension for each key of the grid."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from .._checks import require_memory
from .grid import Grid
from .pieces import CELL

# What a cell without a result holds, by NumPy's kind of type. Integers become floats.
_BLANKS = {"b": False, "U": "", "M": "NaT", "m": "NaT"}
Placed = tuple[np.ndarray, xr.Dataset]


def gather(pieces: Sequence[xr.Dataset], grid: Grid) -> xr.Dataset:
    """Results whose labels differ from cell to cell are joined, and padded with NaN."""
    place = {cell.key: index for index, cell in enumerate(grid.cells)}
    failure = np.full(len(grid.cells), "", dtype=object)
    found: list[Placed] = []
    forms: dict[Hashable, object] = {}
    # Cells go in the grid's order, so that the result does not depend on which worker finished
    # first.
    located = [(np.array([place[key] for key in p[CELL].values]), p) for p in pieces]
    for rows, piece in sorted(located, key=lambda pair: pair[0][0]):
        failure[rows] = piece.variables["failure"].values
        if not (good := failure[rows] == "").any():
            continue
        if clash := _clash(piece, forms):
            failure[rows[good]] = clash
        else:
            found.append((rows[good], piece if good.all() else piece.isel({CELL: good})))
    found, labels = _on_shared_labels(found)
    attrs, varying = _split_attrs(found)
    columns: dict[Hashable, list[tuple[np.ndarray, xr.Variable]]] = {}
    for rows, piece in found:
        own: dict[Hashable, xr.Variable] = {
            name: xr.Variable(CELL, [piece.attrs.get(name, blank)] * rows.size)
            for name, blank in varying.items()
        }
        for name, variable in {**own, **piece.variables}.items():
            if CELL in variable.dims and name not in (CELL, "failure"):
                columns.setdefault(name, []).append((rows, variable))

    def free(name: Hashable) -> Hashable:
        return f"{name}_result" if name in grid.labels else name

    coords: dict[Hashable, object] = dict(grid.labels.items())
    coords |= {free(dim): (free(dim), v.values, v.attrs) for dim, v in labels.items()}
    coordinates = {name for _, piece in found for name in piece.coords}
    variables = {}
    for name, parts in columns.items():
        first = parts[0][1]
        inner = tuple(map(free, first.dims[1:]))
        about = {k: v for k, v in first.attrs.items() if k not in varying}
        if name in coordinates and inner and all(v.equals(first) for _, v in parts):
            coords[free(name)] = (inner, first.values[0], about)
        elif name not in grid.labels or name not in varying:
            values = _stack(parts, len(grid.cells))
            shaped = values.reshape(*grid.shape, *values.shape[1:])
            variables[free(name)] = ((*grid.labels, *inner), shaped, about)
    variables["failure"] = (tuple(grid.labels), failure.astype(str).reshape(grid.shape), {})
    return xr.Dataset(variables, coords, attrs)


def _clash(piece: xr.Dataset, forms: dict[Hashable, object]) -> str:
    """Why a piece cannot stand beside those before it, if it cannot. Adds its forms to `forms`."""
    own = {
        name: (v.dims, "number" if v.dtype.kind in "biufc" else v.dtype.kind)
        for name, v in piece.variables.items()
        if name not in (CELL, "failure")
    }
    for name, form in own.items():
        if forms.get(name, form) != form:
            return f"The result {name!r} has other dimensions or another type than in other cells."
    forms |= own
    return ""


def _on_shared_labels(found: list[Placed]) -> tuple[list[Placed], dict[Hashable, xr.Variable]]:
    labels = {}
    for dim in dict.fromkeys(dim for _, piece in found for dim in piece.dims if dim != CELL):
        own = [piece.variables.get(dim) for _, piece in found if dim in piece.dims]
        if not (present := [variable for variable in own if variable is not None]):
            continue
        first = present[0]
        if len(present) == len(own) and all(np.array_equal(v.data, first.data) for v in present):
            labels[dim] = first
            continue
        union = np.array(list(dict.fromkeys(x for v in present for x in v.values)))
        union = union if union.dtype.kind == "U" else np.sort(union)
        unique = all(np.unique(v.values).size == v.size for v in present)
        close = union.dtype.kind == "U" or union.size <= 2 * max(v.size for v in present)
        if len(present) == len(own) and unique and close:
            labels[dim] = xr.Variable(dim, union, first.attrs)
            found = [(rows, _reindexed(piece, dim, union)) for rows, piece in found]
        else:
            # Each cell has labels of its own, such as times: their union would be mostly NaN.
            found = [(rows, _unindexed(piece, dim)) for rows, piece in found]
    return found, labels


def _reindexed(piece: xr.Dataset, dim: Hashable, labels: np.ndarray) -> xr.Dataset:
    if dim not in piece.dims:
        return piece
    blanks = {k: _BLANKS[v.dtype.kind] for k, v in piece.variables.items() if v.dtype.kind in "bU"}
    return piece.reindex({dim: labels}, fill_value=blanks)


def _unindexed(piece: xr.Dataset, dim: Hashable) -> xr.Dataset:
    if dim not in piece.variables:
        return piece
    values = piece.variables[dim].set_dims({CELL: piece.sizes[CELL], dim: piece.sizes[dim]})
    return piece.drop_vars([dim]).assign({f"{dim}_value": values})


def _split_attrs(found: list[Placed]) -> tuple[dict[str, object], dict[str, object]]:
    """The attributes that all cells share, and blanks for those that must become variables."""
    shared: dict[str, object] = {}
    varying: dict[str, object] = {}
    for name in dict.fromkeys(name for _, piece in found for name in piece.attrs):
        values: list[Any] = [piece.attrs.get(name) for _, piece in found]
        given = [value for value in values if value is not None]
        if all(np.array_equal(value, given[0]) for value in values):
            shared[name] = given[0]
        elif any(name in piece.variables or name in piece.dims for _, piece in found):
            continue
        elif all(isinstance(value, str) for value in given):
            varying[name] = ""
        elif all(isinstance(value, int | float | np.number) for value in given):
            varying[name] = np.nan
    return shared, varying


def _stack(parts: list[tuple[np.ndarray, xr.Variable]], cells: int) -> np.ndarray:
    shapes = {variable.shape[1:] for _, variable in parts}
    shape = tuple(map(max, zip(*shapes, strict=True)))
    dtype = np.result_type(*{variable.dtype for _, variable in parts})
    whole = len(shapes) == 1 and sum(rows.size for rows, _ in parts) == cells
    dtype = np.dtype(float) if dtype.kind in "iu" and not whole else dtype
    require_memory(
        cells * dtype.itemsize * float(np.prod(shape)),
        "The gathered result",
        "Return less from each cell.",
    )
    blank = 0 if dtype.kind in "iu" else _BLANKS.get(dtype.kind, np.nan)
    values = np.full((cells, *shape), blank, dtype)
    for rows, variable in parts:
        corner: tuple[slice | np.ndarray, ...] = (rows, *map(slice, variable.shape[1:]))
        values[corner] = variable.values
    return values
