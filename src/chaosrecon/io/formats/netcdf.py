"""NetCDF files, whatever their dimensions are called and however they are ordered."""

import dataclasses
from pathlib import Path
from typing import IO, Any

import numpy as np
import xarray as xr

from ..._checks import listing, require_memory
from ...data.coercion import RUN_TIME, ancillary
from ...data.grids import AXES, place_label
from ...data.packing import unpacked
from ...data.sampling import is_time_name, unit_in
from ...errors import InputError
from ..tables.roles import is_recording_name
from ..tables.table import Column, Options, Table
from .arrays import real, stated_step
from .cf import time_column
from .groups import opened

#: NetCDF keeps "/" for groups, so a name that has one is stored with the division slash.
SLASH = "\u2215"


def read_netcdf(file: IO[bytes] | Path, engine: str, options: Options) -> Table:
    with opened(file, engine, options.variable) as (data, variable, notes):
        table = _table(data, dataclasses.replace(options, variable=variable))
    table.notes += notes
    return table


def _table(data: xr.Dataset, options: Options) -> Table:
    ours = "chaosrecon_version" in data.attrs
    plane = set(data.dims) >= {"time", "x", "y"} and "mode" not in data.dims
    if ours and not (plane or "state" in data) and options.variable is None:
        raise InputError(
            "It is a saved model or a result, not a time series. Open a model with load and "
            "a result with xarray, or pick one of its variables with variable= (--variable)."
        )
    clock, along = _time(data, options)
    names = _variables(data, clock, along, options.variable)
    size = sum(data[name].size for name in names)
    require_memory(24 * size, f"Reading {size:,} values", "Save a part of the file.")
    first = data[names[0]]
    runs = next((d for d in first.dims if is_recording_name(d) and d != along), None)
    rows = [along] if runs is None else [runs, along]
    notes = [f"variable {names[0]}"] * (len(names) == 1 < len(data) and not ours)
    # Flags beside plain series keep their place in the file, and can be asked for.
    flags = _flags(data) if options.variable is None and set(first.dims) == set(rows) else set()
    flags = {n for n in flags if data[n].dims == first.dims and data[n].dtype.kind in "biuf"}
    columns = [
        dataclasses.replace(column, ancillary=name in flags)
        for name in map(str, data)
        if name in names or name in flags
        for column in _columns(data[name], rows, ours, len(names) > 1)
    ]
    repeats = 1 if runs is None else data.sizes[runs]
    if clock is not None:
        times = time_column(clock, _unpacked(data[clock]), data[clock].attrs)
        unit = data[clock].attrs.get("unit") if ours else times.unit
        own = runs is not None and RUN_TIME in data.coords
        every = (
            data[RUN_TIME].transpose(*rows).values.ravel()
            if own
            else np.tile(times.values, repeats)
        )
        columns.append(dataclasses.replace(times, values=every, unit=unit))
    if runs is not None:
        columns.append(Column("recording", np.repeat(np.arange(repeats), data.sizes[along])))
    scalars = {str(k): _unpacked(v) for k, v in data.items() if not v.ndim}
    attrs = stated_step({**scalars, **data.attrs})
    if len(names) == 1 and len(set(AXES) & set(first.dims)) > 1 and not ours:
        attrs["field"] = names[0]
    if clock is None and not is_time_name(along):
        notes.append(f"time along {along}")
    length = data.sizes[along]
    return Table(
        columns,
        lambda row: f"{along} index {row % length}",
        notes,
        {**attrs, **data.attrs} if ours else attrs,
        time_is_settled=isinstance(options.time, str),
    )


def _time(data: xr.Dataset, options: Options) -> tuple[str | None, str]:
    """The variable that holds the times, if any, and the dimension that time runs along."""
    vectors = {str(name): data[name] for name in data.variables if data[name].ndim == 1}
    if isinstance(options.time, str):
        for name in [*vectors, *map(str, data.dims)]:
            if name.lower() == options.time.lower():
                return (name, str(vectors[name].dims[0])) if name in vectors else (None, name)
        known = list(dict.fromkeys([*data.dims, *vectors]))
        raise InputError(f"There is no time {options.time!r}. Pick from {listing(known)}.")

    def evidence(name: str) -> int:
        about = {key: str(value) for key, value in vectors[name].attrs.items()}
        declared = about.get("axis") == "T" or " since " in about.get("units", "")
        described = any(is_time_name(about.get(key, "")) for key in ("standard_name", "long_name"))
        if name not in data.coords:
            return 2 * declared + (is_time_name(name) and name != "T")
        measured = about.get("units", "").isalpha() and unit_in(about["units"]) is not None
        return 2 * (declared + is_time_name(name) + described) + measured

    candidates = [name for name in vectors if evidence(name) and vectors[name].size > 1]
    if candidates or any(map(evidence, vectors)):
        clock = max(candidates or vectors, key=lambda name: (evidence(name), name in data.coords))
        return clock, str(vectors[clock].dims[0])
    if not data.dims:
        raise InputError("It holds no variable with a dimension. Check that it is the right file.")
    dims = sorted(map(str, data.dims), key=lambda d: -data.sizes[d])
    marked = [d for d in dims if is_time_name(d) or d in data.encoding.get("unlimited_dims", ())]
    if not marked and len(dims) > 1 and data.sizes[dims[0]] < 4 * data.sizes[dims[1]]:
        raise InputError(
            f"Any of the dimensions {listing(dims)} could be time. Name it with time= (--time)."
        )
    along = (marked or dims)[0]
    return (along if along in vectors and vectors[along].dtype.kind in "iuf" else None), along


def _variables(data: xr.Dataset, clock: str | None, along: str, variable: str | None) -> list[str]:
    bounds = {data[name].attrs.get("bounds") for name in data.variables}
    names = [
        str(name)
        for name, array in data.items()
        if along in array.dims and array.dtype.kind in "biufc" and name not in {clock, *bounds}
    ]
    if variable is not None:
        if found := [n for n in names if n == variable] or [
            n for n in names if n.lower() == variable.lower()
        ]:
            return found[:1]
        raise InputError(f"There is no series {variable!r}. Pick from {listing(names)}.")
    names = [name for name in names if " since " not in str(data[name].attrs.get("units"))]
    if not names:
        raise InputError(f"No variable runs along {along}. Name the time with time= (--time).")
    if (aside := _flags(data)).issuperset(names):
        raise InputError(
            f"It holds only flags or uncertainties: {listing(names)}. To read one all the same, "
            "pick it with variable= (--variable)."
        )
    names = [name for name in names if name not in aside]
    if "state" in names and data["state"].ndim > 1:
        return ["state"]
    spans = [{d for d in data[n].dims if data.sizes[d] > 1 and d != along} for n in names]
    plain = all(span == spans[0] and all(map(is_recording_name, span)) for span in spans)
    fields = all(span == spans[0] for span in spans) and {"x", "y"} <= spans[0] <= set(AXES)
    if len(names) > 1 and not (plain or (fields and spans[0] <= set(data.coords))):
        raise InputError(
            f"Several variables could be the measurements: {listing(names)}. Pick one with "
            "variable= (--variable)."
        )
    return names


def _flags(data: xr.Dataset) -> set[str]:
    """Variables that are only true or false count as flags, unless there is nothing else."""
    plain = {str(name) for name, array in data.items() if array.ndim and array.dtype != bool}
    truths = {str(name) for name, array in data.items() if array.dtype == bool}
    return ancillary(data) | (truths if any(not is_time_name(n) for n in plain) else set())


def _columns(array: xr.DataArray, rows: list[Any], ours: bool, several: bool) -> list[Column]:
    """One column for each place in the other dimensions. Text labels them, or else their fields."""
    name = str(array.name).replace(SLASH, "/")
    others = [d for d in array.dims if d not in rows]
    values = real(name, _unpacked(array.transpose(*rows, *others)))
    values = values.reshape(int(np.prod([array.sizes[d] for d in rows])), -1)
    wide = [d for d in others if array.sizes[d] > 1] or others[:1]
    beside = [
        _unpacked(c)
        for key, c in array.coords.items()
        if len(wide) == 1 and c.dims == (wide[0],) and not (ours and key == "field")
    ]
    texts: list[np.ndarray] = [c for c in beside if c.dtype.kind in "OSUT"]
    places = _places(array, wide, ours)
    labels = [name if values.shape[1] == 1 else ""] * values.shape[1]
    if "component" in array.coords and set(array["component"].dims) == set(wide) and ours:
        texts = [array["component"].transpose(*wide).values.ravel()] * (name == "state")
    if len(wide) > 1 and not texts and (several or ours):
        each = zip(*(places[axis] for axis in AXES if axis in places), strict=True)
        labels = [place_label(name, at) for at in each] or labels
    if texts:
        labels = [v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in texts[0]]
    return [
        Column(
            label,
            values[:, j],
            array.attrs.get("units"),
            places={k: v[j] for k, v in places.items()},
        )
        for j, label in enumerate(labels)
    ]


def _places(array: xr.DataArray, wide: list[object], ours: bool) -> dict[str, list[object]]:
    """Where each column is: its `position` on a line, or else its coordinates by their names."""
    sizes = {dim: array.sizes[dim] for dim in wide}
    found = {
        str(name): xr.Variable(c.dims, _unpacked(c)).set_dims(sizes).transpose(*wide).values.ravel()
        for name, c in array.coords.items()
        if c.dims
        and set(c.dims) <= set(wide)
        and c.dtype.kind in "iuf"
        and name not in ("time", "component")
    }
    if len(wide) == 1 and not ours:
        found = dict([("position", v) for v in found.values() if v.dtype.kind == "f"][:1])
    places = {name: values.astype(float).tolist() for name, values in found.items()}
    if ours and "field" in array.coords and array.name == "state":
        fields = array["field"].variable.set_dims(sizes).transpose(*wide)
        places["field"] = fields.values.ravel().tolist()
    return places


def _unpacked(array: xr.DataArray) -> np.ndarray:
    return unpacked(array.values, array.attrs, prefilled=True)
