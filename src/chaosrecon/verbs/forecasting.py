"""`forecast`: the whole state after the last measurement."""

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._checks import count, positive, require_memory
from .._results import QUANTILES
from .._types import Observations, TimeSeries
from ..data.axis import Axis
from ..data.continuation import Stamp, axis_of, ending_of
from ..errors import InputError, warn
from ..systems.instruments.driving import input_log
from ..systems.instruments.inputs import Drive, drive_through, undriven
from ..systems.protocol import System
from .predictor import (
    Follower,
    as_series,
    axes_of,
    finished,
    follower_of,
    obstacle,
    reader_of,
    require_predictive,
)


def forecast(
    system: System,
    observations: Observations,
    T: float,
    *,
    runs: int | None = None,
    drive: TimeSeries | None = None,
    dt: float | None = None,
    lyapunov_time: float | None = None,
    progress: bool | None = None,
    **options: Any,
) -> xr.Dataset:
    """All components over a span `T` after the last observation.

    Parameters
    ----------
    system, dt, progress
        As for `reconstruct`.
    observations : Dataset, array or list of them
        Measurements, as for `reconstruct`; or its result, from whose end the forecast starts.
    runs : int, optional
        For equations: how many runs to return, each as likely as the others.
    T : float
        How far to forecast.
    drive : Dataset, DataFrame or Series, optional
        For a system with inputs: their values from the last observation on, with times.
    lyapunov_time : float, optional
        1/λ1. By default that of the equations, or for a model without any, its own.
    **options
        For equations: `noise`, `start`, and the filter's options as for `reconstruct`.

    Returns
    -------
    xarray.Dataset
        `state(time, component)`, where `time` goes on from the observations' clock. `lead` is the
        time since the last of them, and `lyapunov_times` is the lead over `lyapunov_time` (NaN
        without chaos). Equations also give `stderr`: the RMS distance from the forecast of other
        runs that the data allows as well; `quantiles(quantile, time, component)`: the values below
        which 5%, 25%, 50%, 75% and 95% of those runs lie; and `fitted_reading(time, sensor)`: what
        the sensors would read. With `runs`, there is also `run(member, time, component)`.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> henon = cr.systems.henon()
    >>> x = cr.observe(cr.trajectory(henon, 500, transient=50), observed="x", noise=0.01)
    >>> ahead = cr.forecast(henon, x, 30, lyapunov_time=2.4).sel(component="x")
    >>> bool(ahead.stderr[0] < 0.1 < ahead.stderr[-1])
    True
    """
    T = positive("T", T)
    scale = None if lyapunov_time is None else positive("lyapunov_time", lyapunov_time)
    require_predictive(system)
    if system._rig.inputs and drive is None:
        raise undriven(system._rig.inputs)
    runs = None if runs is None else count("runs", runs)
    follower: Follower
    if (ending := ending_of(observations)) and not obstacle(system, ending, options):
        follower, axes = follower_of(system, ending, None, progress, options), [axis_of(ending)]
    else:
        data = observations if system._origin.learned else _measured(observations)
        follower = reader_of(system, data, dt, progress, options)
        axes = [] if drive is None else axes_of(data, follower)
    steps = math.floor(T / follower.step + 1e-6)
    if not steps:
        raise InputError(f"T = {T:g} is less than one step, {follower.step:g}. Lengthen T.")
    size = steps * len(system.components) * len(follower.stamps)
    require_memory(64 * size, f"A forecast of {size:,} values", "Shorten T.")
    lead, scale = follower.step * np.arange(1, steps + 1), scale or follower.lyapunov_time()
    parts = []
    for index, (time, _, origin) in enumerate(follower.stamps):
        ahead = None if drive is None else _after(system, drive, axes[index], follower, index)
        tables = follower.forecast(index, steps, ahead, runs)
        coords: dict[str, Any] = {"lead": ("time", lead), "lyapunov_times": ("time", lead / scale)}
        if "quantiles" in tables:
            coords["quantile"] = list(QUANTILES)
        stamp = Stamp(time[-1] + lead, follower.step, origin)
        parts.append(as_series(system, follower, stamp, tables, coords, T=T, lyapunov_time=scale))
    return finished(follower, parts)


def _measured(data: Observations) -> xr.Dataset | pd.DataFrame:
    """The measurements, also of a reconstruction that cannot simply go on, as if it was cut."""
    if not isinstance(data, xr.Dataset) or not {"stderr", "innovation"} <= data.keys():
        return data
    if "reading" not in data:
        warn(
            "This reconstruction does not hold its measurements, so its estimates are taken for "
            "them, and the errors are too narrow. Forecast from the measurements."
        )
        return data
    about = {k: data.attrs[k] for k in ("dt", "time_unit", "time_origin") if k in data.attrs}
    readings = data["reading"].reset_coords(drop=True).rename(sensor="component")
    return readings.to_dataset(name="state").assign_attrs(about)


def _after(system: System, table: pd.DataFrame, axis: Axis, follower: Any, index: int) -> Drive:
    """The inputs after a recording."""
    (time, values), before = input_log(system, table, axis), follower.last_inputs(index)
    # A table that starts after the record ends needs the record's last values to lead into it.
    if time[0] > before[0][-1]:
        time, values = np.r_[before[0], time], np.vstack([before[1], values])
    return drive_through(time, values, system._rig.inputs)
