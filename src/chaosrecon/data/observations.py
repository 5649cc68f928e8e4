"""Measurements in their one form, `state(time, component)`, from whatever holds them."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._checks import Selection, count, listing, positions, positive
from .._results import provenance, series
from .._types import Observations
from ..errors import DivergenceError, InputError
from .coercion import as_array, as_label
from .sampling import Grid, as_clock, even_grid, unit_in, usual_step

_REMEDY = "interpolate onto an even grid, as read(path, resample=True) does."


def picked(
    data: Observations,
    observed: Selection | None,
    hidden: Selection | None,
    noise: float | str,
    seed: int,
    kinds: Mapping[str, str | float | None] | None = None,
) -> xr.Dataset:
    """A copy of some columns, with noise added. `kinds` has the `noise` of their sensors."""
    counted = isinstance(noise, str) and noise == "counts"
    if isinstance(noise, str) and noise == "proportional":
        raise InputError(
            'Proportional noise needs its size. Give the system a Sensor(noise="proportional"), '
            "and here the share of each reading, such as noise=0.05."
        )
    share = 0.0 if counted else positive("noise", noise, or_zero=True)
    rng = np.random.default_rng(count("seed", seed, least=0))
    if observed is not None and hidden is not None:
        raise InputError("Give the observed components or the hidden ones, not both.")
    full = as_observations(data, uneven=True)
    labels = full.component.values.tolist()
    if observed is None:
        left_out = set(positions(() if hidden is None else hidden, labels))
        kept = [i for i in range(len(labels)) if i not in left_out]
    else:
        kept = positions(observed, labels)
    if not kept:
        raise InputError("No component is left to observe. Keep at least one.")
    result = full.isel(component=kept).copy(deep=True)
    values, kinds = result.state.values, kinds or {}
    own = ["counts" if counted else kinds.get(labels[i]) for i in kept]
    if share or any(own):
        normal = rng.standard_normal(values.shape)
        for column, kind, one in zip(values.T, own, normal.T, strict=True):
            column[:] = _noisy(column, kind, share, one, rng)
    result.attrs.pop("summary", None)
    return result.assign_attrs(provenance(noise=noise if counted else share, seed=seed))


def _noisy(
    y: np.ndarray,
    kind: str | float | None,
    share: float,
    normal: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    if kind == "counts":
        if (y < 0).any():
            raise InputError(
                f"A count's mean cannot be negative, and one is {np.nanmin(y):g}. "
                "Pick columns that stay positive."
            )
        return rng.poisson(np.nan_to_num(y)) + 0 * y
    if kind == "proportional":
        return y * np.exp(share * normal)
    if kind is not None and not share:
        return y + kind * normal
    # Dividing by a power of two adds no rounding, and keeps the squares from overflowing.
    size = 2.0 ** np.frexp(np.nanmax(np.abs(y)))[1]
    return y + share * (size * np.nanstd(y / size)) * normal


def as_observations(
    data: Observations, *, dt: float | None = None, uneven: bool = False
) -> xr.Dataset:
    """One recording as float64 `state(time, component)` on an even grid, with NaN in its gaps.

    `data` is a Dataset, DataArray, DataFrame, Series, or an array with time along its rows.
    `dt` replaces the data's own step. `attrs["labelled"]` is 0 if the labels were made up.
    The values may share memory with `data`. With `uneven`, times that lie on no grid are kept as
    they are, and `attrs["dt"]` is their usual step.
    """
    dt = None if dt is None else positive("dt", dt)
    array = as_array(data)
    if not array.size:
        raise InputError(f"The observations are empty: their shape is {array.shape}.")
    named = "component" in array.coords
    labels = [as_label(v) for v in array.component.values] if named else made_up(array.shape[1])
    if repeated := [label for label, n in Counter(labels).items() if n > 1]:
        raise InputError(f"Two columns are named {repeated[0]!r}. Give each its own name.")
    values = as_floats(array.values, labels)
    if (empty := np.isnan(values).all(axis=0)).any():
        raise InputError(f"Column {labels[empty.argmax()]!r} holds only NaN. Leave it out.")
    grid, unit, origin = _sampling(array, uneven)
    if dt is not None and not math.isclose(dt, grid.dt, rel_tol=1e-9):
        grid, unit, origin = Grid(grid.start * dt / grid.dt, dt, grid.slots), "time unit", None
        array = array.assign_attrs(time_origin=None)
    elif dt is not None and unit == "sample":
        unit = "time unit"
    even = grid.slots.dtype.kind != "f"
    time = grid.start + grid.dt * (np.arange(grid.slots[-1] + 1) if even else grid.slots)
    if time.size > len(values):
        values, present = np.full((time.size, len(labels)), np.nan), values
        values[grid.slots] = present
    elif "time" in array.coords and array.time.dtype == float:
        # Times that are already even stay the same to the bit, so that results align with them.
        exact = np.abs(array.time.values - time).max() <= 1e-6 * grid.dt
        time = array.time.values if exact else time
    beside = {
        str(name): coord.values
        for name, coord in array.coords.items()
        if coord.dims == ("component",) and name != "component"
    }
    result = series(values, time, labels, dt=grid.dt, time_unit=unit, coordinates=beside)
    kept = {k: v for k, v in array.attrs.items() if isinstance(v, str | int | float | np.number)}
    kept.pop("ending_keys", None)
    labelled = named and bool(array.attrs.get("labelled", 1))
    result.attrs = provenance(**{**kept, **result.attrs, "labelled": labelled})
    return result if origin is None else result.assign_attrs(time_origin=origin)


def as_recordings(data: Any, *, dt: float | None = None, uneven: bool = False) -> list[xr.Dataset]:
    """Recordings of one system, with the same components, in one order, and the same step.

    `data` is one recording, a list of them, or has a `recording` dimension. With `uneven`, each
    keeps its own times and step.
    """
    if isinstance(data, xr.Dataset | xr.DataArray) and "recording" in data.dims:
        parts = [data.isel(recording=i, drop=True) for i in range(data.sizes["recording"])]
        recordings = [_unpadded(as_observations(part, dt=dt, uneven=uneven)) for part in parts]
    elif is_several(data):
        recordings = [one for part in data for one in as_recordings(part, dt=dt, uneven=uneven)]
    else:
        return [as_observations(data, dt=dt, uneven=uneven)]
    if not recordings:
        raise InputError("There are no recordings. Give at least one.")
    first = recordings[0]
    labels = first.component.values.tolist()
    for number, other in enumerate(recordings[1:], 2):
        if set(theirs := other.component.values.tolist()) != set(labels):
            raise InputError(
                f"Recording {number} has {listing(theirs)}, but the first has {listing(labels)}. "
                "Give the same columns in each."
            )
        units = {one.time_unit for one in (first, other)} - {"time unit"}
        alike = math.isclose(other.attrs["dt"], first.attrs["dt"], rel_tol=1e-3)
        if len(units) > 1 or not (alike or uneven):
            raise InputError(
                f"Recording {number} has a step of {other.attrs['dt']:g} ({other.time_unit}), but "
                f"the first has {first.attrs['dt']:g} ({first.time_unit}). Resample them alike."
            )
    shared = {key: first.attrs[key] for key in ("dt", "time_unit")[uneven:]}
    return [one.sel(component=labels).assign_attrs(shared) for one in recordings]


def made_up(size: int) -> list[str]:
    """Labels for columns that have none."""
    return [f"x{i}" for i in range(size)]


def is_several(data: Observations) -> bool:
    """Whether a list holds recordings, and not the rows of one."""
    if not isinstance(data, list | tuple) or not data:
        return False
    labelled = xr.Dataset | xr.DataArray | pd.DataFrame | pd.Series
    if any(isinstance(part, labelled) or getattr(part, "ndim", 0) > 1 for part in data):
        return True
    return all(getattr(part, "ndim", 0) == 1 and len(part) > len(data) for part in data)


def _unpadded(recording: xr.Dataset) -> xr.Dataset:
    """The recording without the empty rows that pad it to the length of the longest."""
    filled = np.flatnonzero(~np.isnan(recording.state.values).all(axis=1))
    return recording.isel(time=slice(filled[0], filled[-1] + 1))


def unit_of(array: xr.DataArray) -> str | None:
    """The unit that its times are said to have."""
    about = array.time.attrs
    return array.attrs.get("time_unit") or about.get("unit") or unit_in(about.get("units"))


def _sampling(array: xr.DataArray, uneven: bool) -> tuple[Grid, str, str | None]:
    """The grid, its unit and the date that it starts on."""
    rows, stated = np.arange(len(array)), array.attrs.get("dt")
    stated = float(stated) if isinstance(stated, int | float | np.number) and stated > 0 else None
    if "time" not in array.coords:
        unit = array.attrs.get("time_unit", "time unit") if stated else "sample"
        return Grid(0.0, stated or 1.0, rows), unit, None
    clock = as_clock(array.time.values, unit_of(array))
    if len(array) == 1:
        return Grid(float(clock.times[0]), stated or 1.0, rows), clock.unit, clock.origin
    try:
        grid = even_grid(clock, lambda row: f"row {row} (counting from 0)", _REMEDY)
    except InputError:
        times, steps = clock.times, np.diff(clock.times)
        if not (uneven and (steps > 0).all()):
            raise
        step = usual_step(times)
        return Grid(float(times[0]), step, (times - times[0]) / step), clock.unit, clock.origin
    # The attribute is exact, but goes stale when the series is thinned.
    if stated and math.isclose(stated, grid.dt, rel_tol=1e-6):
        grid = grid._replace(dt=stated)
    return grid, clock.unit, clock.origin


def as_floats(values: np.ndarray, labels: Sequence[str]) -> np.ndarray:
    if values.dtype.kind in "mM":
        raise InputError(f"Column {labels[0]!r} holds times, not measurements. Pass another.")
    if values.dtype.kind not in "biuf":
        columns = []
        for label, column in zip(labels, values.T, strict=True):
            numbers = pd.to_numeric(column.astype(object), errors="coerce")
            wrong = (pd.isna(numbers) & ~pd.isna(column)) | np.iscomplexobj(numbers)
            if wrong.any():
                raise InputError(
                    f"Column {label!r} holds {column[wrong.argmax()]!s} at row {wrong.argmax()} "
                    "(counting from 0), which is not a real number. Drop or convert the column."
                )
            columns.append(numbers)
        values = np.column_stack(columns)
    values = np.asarray(values, dtype=float)
    if (infinite := np.isinf(values)).any():
        row, column = np.argwhere(infinite)[0]
        raise DivergenceError(
            f"Column {labels[column]!r} is infinite at row {row} (counting from 0). "
            "Put NaN there to mark a gap."
        )
    return values
