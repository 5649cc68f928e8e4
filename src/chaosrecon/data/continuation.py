"""What a reconstruction keeps so that it can go on, and the samples that follow it.

It is kept in two attributes, which a NetCDF file holds as they are: `ending` has all the numbers
end to end, and `ending_keys` says in JSON what they are.
"""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from .._checks import listing
from .._types import Observations
from ..errors import InputError, warn
from .axis import Axis
from .coercion import as_array, as_label
from .grids import is_gridded
from .observations import as_floats, unit_of
from .sampling import as_clock

#: Format 2 keeps the samples of a short record, so that its filter can be tuned again.
FORMAT = 2
ATTRIBUTES = ("ending", "ending_keys")
#: The most intervals that may pass in silence before the next sample.
_SILENCE = 10_000


class Stamp(NamedTuple):
    """The times of a recording, their usual step, and the date that zero stands for."""

    time: np.ndarray
    dt: float
    origin: str | None = None

    @classmethod
    def of(cls, data: xr.Dataset) -> "Stamp":
        return cls(data.time.values, data.attrs["dt"], data.attrs.get("time_origin"))


def packed(ending: Mapping[str, object]) -> dict[str, str | np.ndarray]:
    """The two attributes, for arrays and for plain values that JSON can hold."""
    arrays = {k: v for k, v in ending.items() if isinstance(v, np.ndarray)}
    keys = {
        "format": FORMAT,
        "arrays": [[name, one.dtype.str, one.shape] for name, one in arrays.items()],
        "plain": {k: v for k, v in ending.items() if k not in arrays},
    }
    numbers = np.concatenate([one.ravel() for one in arrays.values()], dtype=float)
    return {"ending": numbers, "ending_keys": json.dumps(keys, default=lambda one: one.item())}


def ending_of(result: xr.Dataset | pd.DataFrame) -> dict[str, object] | None:
    """What was packed, if `result` has it and still ends where it did."""
    if not isinstance(result, xr.Dataset) or not set(ATTRIBUTES) <= result.attrs.keys():
        return None
    keys, numbers = json.loads(result.attrs["ending_keys"]), np.ravel(result.attrs["ending"])
    if keys["format"] > FORMAT:
        raise InputError("This result was made by a later chaosrecon. Upgrade chaosrecon.")
    ending, at = keys["plain"], 0
    for name, dtype, shape in keys["arrays"]:
        ending[name] = numbers[at : (at := at + math.prod(shape))].reshape(shape).astype(dtype)
    time = np.ravel(result.variables["time"].values) if "time" in result.variables else np.zeros(0)
    return ending if len(time) and time[-1] == ending["time"] else None


def axis_of(ending: Mapping[str, Any]) -> Axis:
    return Axis(ending["raw_unit"], ending["raw_origin"], ending["factor"])


def following(
    data: Any, ending: Mapping[str, Any], columns: Sequence[str]
) -> tuple[Stamp, np.ndarray, np.ndarray]:
    """The new samples' stamp; and the times and `columns` of rows that fill any silence too."""
    if isinstance(data, xr.Dataset | xr.DataArray) and "time" in data.coords:
        data = data if "time" in data.dims or data["time"].ndim else data.expand_dims("time")
    elif isinstance(data, pd.Series | Mapping) and set(columns) <= set(data.keys()):
        data = _as_table(data)
    elif not isinstance(data, pd.Series | xr.Dataset | xr.DataArray | str) and np.ndim(data) < 2:
        data = np.reshape(data, (-1, 1) if len(columns) == 1 else (1, -1))
    array = _plainly(data) or _coerced(data)
    values, names, time, about = array
    if not values.size:
        raise InputError("There are no new samples. Give at least one.")
    if names is None and values.shape[1] == len(columns):
        names = list(columns)
    if names is None or not set(columns) <= set(names):
        raise InputError(
            f"The earlier result was made from {listing(columns)}, but the new samples have "
            f"{listing(names) if names else f'{values.shape[1]} columns with no names'}. Give the "
            "same columns, with NaN for a sensor that is silent."
        )
    values = as_floats(values[:, [names.index(name) for name in columns]], columns)
    end, dt = ending["time"], ending["dt"]
    # A table's row numbers say where rows were dropped, but not where it begins.
    counted = about.get("time_unit") == "sample" and not isinstance(data, xr.Dataset | xr.DataArray)
    if time is None or counted:
        time = end + dt * (1 + (np.arange(len(values)) if time is None else time))
    else:
        time = _on_axis(time, about, axis_of(ending))
    steps = np.diff(time, prepend=end) / dt
    if not (steps > 1e-6).all() or steps.max() > _SILENCE:
        row = int((~(steps > 1e-6) | (steps > _SILENCE)).argmax())
        raise InputError(
            f"The new samples do not follow the earlier result, which ends at t = {end:g}: row "
            f"{row} (counting from 0) is at t = {time[row]:g}. Give only later samples, in order, "
            "on the same clock; or leave out after, to begin anew."
        )
    stamp = Stamp(time, dt, ending["origin"])
    if steps.max() < 1.5 or np.abs(steps - steps.round()).max() > 0.02:
        return stamp, time, values
    rows = np.cumsum(steps.round().astype(int)) - 1
    if rows[0]:
        warn(f"{rows[0]:,} samples are missing since the earlier result. They count as a gap.")
    table = np.full((rows[-1] + 1, len(columns)), np.nan)
    table[rows] = values
    return stamp, np.interp(np.arange(len(table)), np.r_[-1, rows], np.r_[end, time]), table


def _plainly(
    data: Observations,
) -> tuple[np.ndarray, list[str], np.ndarray, Mapping[str, str | float]] | None:
    """A time series in our own form, without the milliseconds that xarray takes to tidy one."""
    if not isinstance(data, xr.Dataset) or is_gridded(data) or not data.attrs.get("labelled", 1):
        return None
    state, time, names = (data.variables.get(name) for name in ("state", "time", "component"))
    if state is None or time is None or names is None or state.dims != ("time", "component"):
        return None
    if state.attrs or "units" in time.attrs:
        return None
    return state.values, list(map(as_label, names.values)), time.values, data.attrs


def _coerced(
    data: Observations,
) -> tuple[np.ndarray, list[str] | None, np.ndarray | None, Mapping[str, str | None]]:
    array = as_array(data)
    named = "component" in array.coords and array.attrs.get("labelled", 1)
    names = list(map(as_label, array.component.values)) if named else None
    if "time" not in array.coords:
        return array.values, names, None, array.attrs
    return array.values, names, array.time.values, array.attrs | {"time_unit": unit_of(array)}


def _as_table(row: pd.Series | dict[str, float]) -> pd.DataFrame:
    """One row of a table, which has its time as an entry or as its name; or a dict of columns."""
    if not isinstance(row, pd.Series):
        return pd.DataFrame({name: np.ravel(values) for name, values in row.items()})
    return pd.DataFrame([row.to_dict()], None if row.name is None else [row.name])


def _on_axis(time: np.ndarray, about: Mapping[Any, Any], axis: Axis) -> np.ndarray:
    clock = as_clock(time, about.get("time_unit"))
    # Plain numbers go on from those of a record that has no dates, whatever theirs stand for.
    return axis.times(
        clock._replace(origin=clock.origin or (axis.origin and about.get("time_origin")))
    )
