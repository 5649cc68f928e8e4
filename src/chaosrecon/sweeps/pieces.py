"""Finished cells in one form, whatever the function returned.

A piece is a Dataset along the dimension `CELL`, labelled by the cells' keys, with the variable
`failure`. It is what a worker sends back and what the store keeps.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..errors import InputError

CELL = "sweep_cell"
#: The bytes of a model's file, which travel and are stored in the piece that holds its score.
MODEL = "sweep_model"


def as_piece(key: str, result: Any) -> xr.Dataset:
    """The piece for one cell's number, array, DataArray, Dataset or dict of those."""
    if isinstance(result, xr.DataArray):
        name = str(result.name or "value")
        result = result.to_dataset(name=f"{name}_value" if name in result.coords else name)
        attrs = next(iter(result.data_vars.values())).attrs
    elif isinstance(result, xr.Dataset):
        attrs = result.attrs
    else:
        named = result if isinstance(result, Mapping) else {"value": result}
        arrays = {str(name): _labelled(str(name), value) for name, value in named.items()}
        result = xr.Dataset(arrays)
        attrs = {k: v for array in arrays.values() for k, v in array.attrs.items()}
    variables = {}
    for name, variable in result.variables.items():
        values = _storable(str(name), variable.values)
        about = _storable_attrs(variable.attrs)
        if name in result.dims:
            variables[name] = xr.Variable(variable.dims, values, about)
        else:
            name = "failure_result" if name == "failure" else name
            variables[name] = xr.Variable((CELL, *variable.dims), values[None], about)
    variables["failure"] = xr.Variable(CELL, [""])
    piece = xr.Dataset(variables, {CELL: [key]}, _storable_attrs(attrs))
    return piece.set_coords([name for name in result.coords if name in piece])


def failed(keys: Sequence[str], error: BaseException) -> xr.Dataset:
    """The piece for cells that raised."""
    text = " ".join(str(error).split()).encode(errors="replace").decode().replace("\0", "")
    reason = text if isinstance(error, InputError) else f"{type(error).__name__}: {text}"
    return xr.Dataset({"failure": (CELL, [reason[:600]] * len(keys))}, {CELL: list(keys)})


def _labelled(name: str, value: object) -> xr.DataArray:
    if isinstance(value, xr.DataArray):
        return value
    if value is None or isinstance(value, xr.Dataset | Mapping):
        raise InputError(
            f"The function gave {type(value).__name__} for {name!r}. Return a number, an array, a "
            "DataArray, a flat dict of those, a Dataset, a system or a model."
        )
    values = np.asarray(value)
    return xr.DataArray(values, dims=[f"{name}_dim_{i}" for i in range(values.ndim)])


def _storable(name: str, values: np.ndarray) -> np.ndarray:
    if values.dtype.kind in "OT" and all(isinstance(item, str) for item in values.flat):
        return np.array(values.tolist(), dtype=str).reshape(values.shape)
    if values.dtype.kind not in "biufcUMm":
        raise InputError(f"The result {name!r} holds Python objects. Return numbers or text.")
    return values


def _storable_attrs(attrs: Mapping[str, str | float]) -> dict[str, str | float]:
    """Attributes that NetCDF can hold."""

    def convert(value: str | float) -> str | float:
        if isinstance(value, bool | np.bool_):
            return int(value)
        if isinstance(value, str | int | float | np.number):
            return value
        flat = isinstance(value, list | tuple | np.ndarray) and len(np.shape(value)) == 1
        return np.asarray(value) if flat and np.asarray(value).dtype.kind in "iuf" else str(value)

    return {str(name): convert(value) for name, value in attrs.items() if value is not None}
