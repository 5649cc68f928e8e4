"""Records with several readings at one time."""

from typing import Any

import numpy as np
import xarray as xr

from .coercion import as_array
from .observations import as_floats, is_several, made_up

#: Rows with one time are not replicates if they follow the signal by this many standard errors.
_TREND = 4.0
#: Repeats in a smaller share of the rows are a logger's slips, and are refused by their row.
_SLIPS = 0.02


def averaged(data: Any) -> tuple[Any, list[xr.DataArray | None]]:
    """The data with one row for each time, and the readings of each recording that had more.

    Those have the coordinate `row`, which says where in the averaged recording each belongs.
    """
    if is_several(data):
        parts = [averaged(one) for one in data]
        return [one for one, _ in parts], [each for _, some in parts for each in some]
    if isinstance(data, xr.Dataset | xr.DataArray) and "recording" in data.dims:
        return data, [None] * data.sizes["recording"]
    array = as_array(data)
    if "time" not in array.coords or not array.size:
        return data, [None]
    times = array.indexes["time"]
    if not times.is_monotonic_increasing or times.duplicated().mean() < _SLIPS:
        return data, [None]
    row = np.cumsum(~times.duplicated()) - 1
    array = array.copy(data=as_floats(array.values, made_up(array.shape[1])))
    table = array.to_pandas().groupby(row).mean().to_numpy()
    if _trends(array.values, table, row):
        return data, [None]
    means = array.isel(time=~times.duplicated()).copy(data=table)
    return means, [array.assign_coords(row=("time", row))]


def _trends(values: np.ndarray, means: np.ndarray, row: np.ndarray) -> bool:
    """Whether rows with one time move as the signal does. Then the clock is merely coarse."""
    within = np.diff(row) == 0
    slopes = np.gradient(means, axis=0) if len(means) > 1 else 0 * means
    moves = np.diff(values, axis=0)[within] * slopes[row[1:][within]]
    signs = np.sign(np.nan_to_num(moves))
    return bool((signs.sum(axis=0) > _TREND * np.sqrt((signs**2).sum(axis=0))).any())
