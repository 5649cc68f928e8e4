"""Fixed points and periodic orbits, on a phase portrait."""

from typing import Any

import numpy as np
import xarray as xr

from .._checks import listing
from .._results import series
from ..errors import InputError
from . import _style as style

#: More orbits than this could not be told apart.
_MOST = 6


def is_skeleton(result: xr.Dataset) -> bool:
    state = result.get("state") if isinstance(result, xr.Dataset) else None
    return state is not None and "time" not in state.dims and "stable" in result


def blank_series(result: xr.Dataset) -> xr.Dataset:
    """A series with the result's components and no values, for a portrait of the result alone."""
    names = result["component"].values.tolist()
    unit = result.attrs.get("time_unit", "time unit")
    return series(np.full((2, len(names)), np.nan), np.arange(2), names, dt=1, time_unit=unit)


def draw_skeleton(axes: Any, result: xr.Dataset, names: list[str], delay: float) -> None:
    """Draw points and cycles. With a `delay`, the one component is drawn against its own past."""
    if not is_skeleton(result) or not set(names) <= set(result["component"].values):
        raise InputError(
            f"Give results of fixedpoints and periodicorbits that have {listing(names)}."
        )
    along = "orbit" if "phase" in result.dims else "point"
    result = result.sel(component=names)
    result = result if along in result.dims else result.expand_dims(along)
    if along == "point":
        for stable, face in ((True, "black"), (False, "white")):
            if len(rows := result["state"].values[result["stable"].values == stable]):
                look = {"marker": "o", "mec": "black", "mfc": face, "linestyle": "none"}
                label = "stable point" if stable else "unstable point"
                axes.plot(*np.tile(rows, 2 if delay else 1).T, label=label, zorder=4, **look)
    for i in range(min(_MOST, result.sizes.get("orbit", 0))):
        rows, period = result["state"].values[i], float(result["period"][i])
        rows = rows[~np.isnan(rows[:, 0])]
        if delay:
            times = np.arange(len(rows)) * period / len(rows)
            rows = np.column_stack(
                [np.interp(times - delay, times, rows[:, 0], period=period), rows]
            )
        dotted = result.attrs.get("time_unit") == "iteration"
        look = {"marker": "o", "linestyle": "none"} if dotted else {}
        # An angle that turns over does not come back to its start.
        steps = np.abs(np.diff(rows, axis=0)).max(initial=0)
        closed = np.vstack([rows, rows[:1]]) if abs(rows[0] - rows[-1]).max() < 2 * steps else rows
        axes.plot(*closed.T, color=style.colour(i), label=f"period {period:.4g}", zorder=3, **look)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small", frameon=False)
