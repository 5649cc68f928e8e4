"""What the statistics take: labelled values, matched by name."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import xarray as xr

from .._checks import listing
from .._types import Data, Observations
from ..data.grids import flattened, is_gridded
from ..errors import InputError


def values_of(data: Any, name: str, *dims: str) -> xr.DataArray:
    """A time series' `state`, or a DataArray as it is. It must have the dimensions `dims`."""
    if is_gridded(data) and (isinstance(data, xr.DataArray) or "state" in data):
        data = flattened(data)
    if isinstance(data, xr.Dataset) and "state" in data:
        data = data["state"].assign_attrs(data.attrs)
    if not isinstance(data, xr.DataArray):
        raise InputError(
            f"{name} must be a time series (a Dataset with `state`) or a DataArray, not "
            f"{type(data).__name__}. Pick one variable, or wrap an array in xarray.DataArray."
        )
    if data.dtype.kind not in "iuf" or not data.size:
        raise InputError(f"{name} must hold real numbers; it has {data.size} of {data.dtype}.")
    if missing := [dim for dim in dims if dim not in data.dims]:
        raise InputError(
            f"{name} has no dimension {missing[0]!r}, only ({listing(data.dims)}). "
            "Pass a result of trajectory, forecast or read."
        )
    return data


def sources_of(data: Observations, *dims: str) -> dict[str, xr.DataArray] | None:
    """The values of a dict of named series; None for a single series."""
    if isinstance(data, xr.Dataset) or not isinstance(data, Mapping):
        return None
    if not data:
        raise InputError("The dict of series is empty. Pass {'truth': ..., 'model': ...}.")
    return {str(name): values_of(one, str(name), *dims) for name, one in data.items()}


def sample_dims(array: xr.DataArray) -> list[Hashable]:
    """The dimensions that are pooled into one sample."""
    if "time" in array.dims:
        return [dim for dim in array.dims if dim in ("time", "start", "recording")]
    return [dim for dim in array.dims if dim not in ("component", "pair", "mode")]


def matched(arrays: Sequence[xr.DataArray], dim: Hashable) -> list[xr.DataArray]:
    """The arrays on the labels of whichever has fewest along `dim`; the others must have those."""
    if any(dim not in array.dims for array in arrays):
        raise InputError(f"Only some of the inputs have a dimension {dim!r}. Select along it.")
    labels = [array[dim].values.tolist() for array in arrays]
    fewest = min(labels, key=len)
    for own in labels:
        if len(set(own)) < len(own) or not set(fewest) <= set(own):
            raise InputError(
                f"The {dim} labels do not match: {listing(fewest)} against {listing(own)}. "
                "They are matched by name: rename them, or select the ones to compare."
            )
    return [
        array if own == fewest else array.isel({dim: [own.index(label) for label in fewest]})
        for array, own in zip(arrays, labels, strict=True)
    ]


def require_same_unit(a: Data, b: Data) -> str:
    """The time unit of two results, which must not differ."""
    units = list(dict.fromkeys(x.attrs["time_unit"] for x in (a, b) if "time_unit" in x.attrs))
    if len(units) > 1:
        raise InputError(
            f"One input counts time by the {units[0]} and the other by the {units[1]}. Give both "
            "the same dt; if the units are the same thing, set attrs['time_unit'] alike."
        )
    return units[0] if units else "time unit"
