"""Datasets, DataFrames and arrays as one kind of DataArray. Nothing is checked but the shape."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._checks import listing
from ..errors import InputError
from .grids import flattened, is_gridded
from .packing import with_gaps
from .sampling import is_time_name, scale_in, unit_in

#: The coordinate that holds each recording's own times, where they do not share a clock.
RUN_TIME = "run_time"
_ROLES = ("status_flag", "quality_flag", "standard_error", "number_of_observations")


def as_array(data: Any) -> xr.DataArray:
    """`data` with the dimensions (time, component), and whichever coordinates it has."""
    if isinstance(data, str | os.PathLike):
        raise InputError(f"Observations are data, not a path. Use read({str(data)!r}).")
    if isinstance(data, pd.Series | pd.DataFrame):
        return _from_frame(data.to_frame() if isinstance(data, pd.Series) else data)
    if is_gridded(data):
        data = flattened(data.drop_vars(ancillary(data)) if isinstance(data, xr.Dataset) else data)
    if isinstance(data, xr.Dataset):
        return _from_labelled(_stacked(data).assign_attrs(data.attrs))
    if isinstance(data, xr.DataArray):
        return _from_labelled(with_gaps(data))
    try:
        values = np.ma.filled(data * 1.0, np.nan) if np.ma.isMaskedArray(data) else np.asarray(data)
    except ValueError as error:
        raise InputError("The rows differ in length. Give a rectangular array.") from error
    if values.ndim not in (1, 2):
        raise InputError(
            "Observations are a Dataset, DataArray, DataFrame, Series, or an array of shape "
            f"(time,) or (time, component); got {type(data).__name__} of shape {values.shape}."
        )
    if values.dtype.names:
        return _from_frame(pd.DataFrame(values))
    if values.ndim == 2 and values.shape[1] > max(1024, 10 * len(values)):
        raise InputError(f"The array has shape {values.shape}. Transpose it: rows are times.")
    return xr.DataArray(values if values.ndim == 2 else values[:, None], dims=("time", "component"))


def ancillary(data: xr.Dataset) -> set[str]:
    """The variables that, by the CF conventions, describe others: flags, uncertainties, bounds."""
    abouts = {str(name): variable.attrs for name, variable in data.variables.items()}
    coded = {str(name) for name, array in data.items() if _is_coded(array)}
    return (ancillary_names(abouts) | coded) & set(map(str, data.data_vars))


def _is_coded(array: xr.DataArray) -> bool:
    """Whether its numbers stand for the words of an enumeration."""
    return "enum" in (getattr(array.encoding.get("dtype"), "metadata", None) or {})


def ancillary_names(abouts: Mapping[str, Mapping[str, object]]) -> set[str]:
    """The same, from each variable's attributes. One may be named by its path."""
    found = set()
    for name, about in abouts.items():
        role = str(about.get("standard_name", "")).replace(" ", "_")
        if {"flag_values", "flag_masks", "flag_meanings"} & set(about) or role.endswith(_ROLES):
            found.add(name)
        for key in ("ancillary_variables", "bounds", "climatology"):
            found |= {path.rpartition("/")[2] for path in str(about.get(key, "")).split()} - {name}
    return found


def _stacked(data: xr.Dataset) -> xr.DataArray:
    if "state" in data:
        return with_gaps(data["state"])
    data = data.drop_vars(ancillary(data)) if len(data) > 1 else data
    if len(data) == 1:
        return with_gaps(next(iter(data.values())))
    if len({v.dims for v in data.values()}) != 1 or next(iter(data.values())).ndim != 1:
        raise InputError(
            f"The Dataset has no variable `state`, and its variables ({listing(list(data))}) are "
            "not series along one dimension. Pass the one that holds the measurements."
        )
    return data.assign({k: with_gaps(v) for k, v in data.items()}).to_dataarray("component")


def _from_labelled(array: xr.DataArray) -> xr.DataArray:
    if array.ndim not in (1, 2):
        raise InputError(
            f"One recording has a time dimension and at most one other; got {array.dims}. "
            "Select or stack the rest."
        )
    if RUN_TIME in array.coords and array[RUN_TIME].dims == ("time",):
        own = ("time", array[RUN_TIME].values, array.time.attrs)
        array = array.drop_vars(RUN_TIME).assign_coords(time=own).isel(time=~np.isnan(own[1]))
    timed = [d for d in array.dims if is_time_name(d) or array[d].dtype.kind in "mM"]
    others = [d for d in array.dims if d != "component"] or list(array.dims)
    time = timed[0] if timed else max(others, key=lambda d: array.sizes[d])
    coords = {"time": _times(array[time].values, array[time].attrs)} if time in array.coords else {}
    if array.ndim == 1:
        name = array.component.item() if "component" in array.coords else array.name
        named = {} if name in (None, "state") else {"component": [name]}
        return xr.DataArray(
            array.values[:, None], {**coords, **named}, ("time", "component"), attrs=array.attrs
        )
    (other,) = (d for d in array.dims if d != time)
    beside: dict[Any, Any] = {
        "component" if name == other else name: ("component", coord.values)
        for name, coord in array.coords.items()
        if coord.dims == (other,)
    }
    if other in array.coords and array[other].dtype.kind in "iuf":
        numbers = beside.pop("component")
        if array[other].dtype.kind == "f":
            beside.setdefault("position", numbers)
    values = array.transpose(time, other).values
    return xr.DataArray(values, {**coords, **beside}, ("time", "component"), attrs=array.attrs)


def _times(
    values: np.ndarray, about: Mapping[str, str | None]
) -> tuple[str, np.ndarray, dict[str, str | None]]:
    """The coordinate, in whole units if its `units` are such as "0.01 s"."""
    if values.dtype.kind not in "iuf" or (scale := scale_in(about.get("units"))) == 1:
        return "time", values, dict(about)
    return "time", scale * values.astype(float), {**about, "units": unit_in(about["units"])}


def _from_frame(frame: pd.DataFrame) -> xr.DataArray:
    """Time is a column or the index, if it has dates or says so by name, or a float index."""

    def is_time(name: str | None, values: Any) -> bool:
        dated = values.dtype.kind in "mM" or isinstance(values.dtype, pd.PeriodDtype)
        # A column T that rises and falls is a temperature.
        return dated or (is_time_name(name) and (name != "T" or values.is_monotonic_increasing))

    column = next((name for name, values in frame.items() if is_time(name, values)), None)
    if column is not None and frame.shape[1] > 1:
        frame = frame.set_index(column)
    index, coords = frame.index, dict[str, Any]()
    attrs: dict[str, object] = {}
    if len(index) and (is_time(index.name, index) or index.dtype.kind == "f"):
        if isinstance(index, pd.PeriodIndex):
            index = index.to_timestamp()
        elif index.dtype.kind == "O":
            dates = pd.to_datetime(index, format="ISO8601", errors="coerce", utc=True)
            index = index if dates.hasnans else dates
        if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
            index = index.tz_convert(None)
        coords["time"] = _times(
            index.to_numpy(), {"unit": unit_in(index.name), "units": index.name}
        )
    elif index.dtype.kind in "iu" and index.is_monotonic_increasing and index.is_unique:
        # Row numbers show where rows were dropped, but say nothing of the step.
        steps = np.diff(index)
        coords["time"] = (index - index[0]) // np.gcd.reduce(steps) if steps.size else index
        coords["time"], attrs["time_unit"] = np.asarray(coords["time"]), "sample"
    if list(frame.columns) != list(range(frame.shape[1])):
        coords["component"] = [as_label(name) for name in frame.columns]
    plain = all(dtype.kind == "f" and isinstance(dtype, np.dtype) for dtype in frame.dtypes)
    values = frame.to_numpy() if plain else frame.astype(np.dtype(object)).to_numpy(na_value=np.nan)
    return xr.DataArray(values, coords, ("time", "component"), attrs=attrs)


def as_label(label: object) -> str:
    return label.decode(errors="replace") if isinstance(label, bytes) else str(label)
