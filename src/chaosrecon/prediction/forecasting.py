"""`forecast`: the whole state after the last measurement."""

import math
from typing import Any

import numpy as np
import xarray as xr

from .._checks import positive, require_memory
from .._results import series
from ..data.observations import as_recordings
from ..errors import InputError
from ..systems.driving import input_columns
from ..systems.inputs import Drive, drive_from, undriven
from ..systems.protocol import System
from .predictor import finished, labelled, model_means_system, predictor_of, require_predictive


@model_means_system
def forecast(
    system: System,
    observations: Any,
    T: float,
    *,
    drive: Any = None,
    dt: float | None = None,
    lyapunov_time: float | None = None,
    progress: bool | None = None,
    **options: Any,
) -> xr.Dataset:
    """All components over a span `T` after the last observation.

    Parameters
    ----------
    system, observations, dt, progress
        As for `reconstruct`.
    T : float
        How far to forecast.
    drive : Dataset, DataFrame or Series, optional
        For a system with inputs: their values from the last observation on, with times.
    lyapunov_time : float, optional
        1/λ1. By default that of the equations, or for a model without any, its own.
    **options
        For equations: `noise`, and the filter's options as for `reconstruct`.

    Returns
    -------
    xarray.Dataset
        `state(time, component)`, where `time` goes on from the observations' clock. `lead` is the
        time since the last of them, and `lyapunov_times` is the lead over `lyapunov_time` (NaN
        without chaos). Equations also give `stderr`: the RMS distance from the forecast of other
        runs that the data allows as well; and `fitted_reading(time, sensor)`: what their sensors
        would read.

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
    if system._inputs and drive is None:
        raise undriven(system._inputs)
    predictor = predictor_of(system, observations, dt, progress, options)
    steps = math.floor(T / predictor.step + 1e-6)
    if not steps:
        raise InputError(f"T = {T:g} is less than one step, {predictor.step:g}. Lengthen T.")
    size = steps * len(system.components) * len(predictor.data)
    require_memory(24 * size, f"A forecast of {size:,} values", "Shorten T.")
    lead, scale = predictor.step * np.arange(1, steps + 1), scale or predictor.lyapunov_time()
    parts = []
    for index, data in enumerate(predictor.data):
        tables = predictor.forecast(index, steps, _after(system, drive, observations, dt, index))
        result = series(
            tables.pop("state"),
            data.time.values[-1] + lead,
            system.components,
            dt=predictor.step,
            time_unit=predictor.time_unit,
            coordinates=system.coordinates,
            T=T,
            lyapunov_time=scale,
            time_origin=data.attrs.get("time_origin"),
            **predictor.about,
        ).assign_coords(lead=("time", lead), lyapunov_times=("time", lead / scale))
        parts.append(result.assign(labelled(tables)))
    return finished(predictor, parts)


def _after(system: System, table: Any, observations: Any, dt: Any, index: int) -> Drive | None:
    """The inputs after a recording."""
    if table is None:
        return None
    later = input_columns(system, table)
    earlier = as_recordings(observations, dt=dt, uneven=True)[index]
    earlier = (dt is None and system._on_clock(earlier)) or earlier
    gap = float(later.time[0] - earlier.time[-1]) / later.attrs["dt"]
    # A table that takes up where the record ends needs the record's last values to lead into it.
    if 0 < gap < 1.5 and set(system._inputs) <= {*earlier.component.values} & {
        *later.component.values
    }:
        parts = [one.state.sel(component=list(system._inputs)) for one in (earlier, later)]
        later = xr.concat([parts[0][-16:], parts[1]], "time").to_dataset().assign_attrs(later.attrs)
    return drive_from(later, system._inputs)
