"""`reconstruct`: the whole state behind measurements."""

from typing import Any

import xarray as xr

from .._checks import require_memory
from .._types import Observations, SensorNoise
from ..data.continuation import axis_of, ending_of, packed
from ..errors import InputError
from ..systems.protocol import System
from .predictor import (
    Follower,
    as_series,
    axes_of,
    finished,
    follower_of,
    reader_of,
)


def reconstruct(
    system: System,
    observations: Observations,
    *,
    noise: SensorNoise | None = None,
    start: object = None,
    smooth: bool = True,
    after: xr.Dataset | None = None,
    dt: float | None = None,
    progress: bool | None = None,
    **options: Any,
) -> xr.Dataset:
    """All components at the times of the observations.

    Equations are followed by a Kalman filter, which is chosen and tuned from the data. A model
    reads the observations in turn, and estimates each state from the samples before it.

    Parameters
    ----------
    system : System
        Equations, calibrated or not, a model from `fit`, or a `Recurrent`.
    observations : Dataset, array or list of them
        One recording or several. Columns are matched by name to the system's sensors, inputs and
        components, and NaN is a gap. Equations take each sample at its own time, even or not.
    noise : float, "proportional", "counts" or dict, optional
        For equations: the sensors' noise as a share of each signal's standard deviation, or its
        kind as for a `Sensor`; for all or by name. It is estimated by default.
    start : dict or list of dict, optional
        For equations: the state at the system's `t0`, as for `calibrate`.
    smooth : bool
        For equations: whether later samples improve each estimate too.
    after : Dataset, optional
        An earlier reconstruction, which the observations follow. The filter or the network goes on
        from where that ended, even by one sample. The result has the new samples alone, and can
        be the next `after`. A filter is tuned again only while the record is still short.
    dt : float, optional
        The sampling interval, for observations that have no times.
    progress : bool, optional
        Whether to show progress; by default on a terminal only.
    **options
        For equations, to overrule the automatic choices: `method` ("extended" or "ensemble"),
        `members` (the ensemble's size), `model_error` (the random push on each variable from one
        sample to the next, in its standard deviations), `radius` (how far a sensor's influence
        reaches in a large system, in the unit of its positions; `inf` for no limit) and `seed`.

    Returns
    -------
    xarray.Dataset
        `state(time, component)`, and the coordinate `settled`, which is false while the state is
        being found: at the start, and after a gap or a lost track. Deep in a gap a model gives NaN.
        Equations also give `stderr`, `innovation` (each measurement less its forecast), and the
        `noise` and `model_error` that were used. Along `sensor` they give each `reading`, the
        `fitted_reading` of the estimated state, `sensor_innovation` and `sensor_noise`.
        Several recordings add a dimension `recording`.
        `attrs["notes"]` repeats the warnings.

    References
    ----------
    Särkkä and Svensson (2023), Bayesian Filtering and Smoothing.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> henon = cr.systems.henon()
    >>> truth = cr.trajectory(henon, 500, transient=50)
    >>> found = cr.reconstruct(henon, cr.observe(truth, observed="x", noise=0.01))
    >>> miss = (found.state - truth.state).sel(component="y").where(found.settled)
    >>> bool(miss.std() < 0.01 * truth.state.sel(component="y").std())
    True
    """
    options |= {"noise": noise, "start": start, "smooth": smooth}
    follower: Follower
    if after is None:
        follower = reader_of(system, observations, dt, progress, options)
        axis = axes_of(observations, follower)[0]
    elif earlier := ending_of(after):
        follower = follower_of(system, earlier, observations, progress, options)
        axis = axis_of(earlier)
    else:
        raise InputError(
            "after must be what reconstruct returned for one recording, up to its last sample. If "
            "it was cut or joined, give the last piece. From a file, open it with load. "
            "If its method is 'posterior', it cannot go on: give the whole record again."
        )
    size = sum(len(stamp.time) for stamp in follower.stamps) * len(system.components)
    require_memory(32 * size, f"A reconstruction of {size:,} values", "Do it in parts.")
    parts = []
    for index, stamp in enumerate(follower.stamps):
        tables = follower.reconstruct(index)
        coords = {"settled": ("time", tables.pop("settled"))}
        parts.append(as_series(system, follower, stamp, tables, coords))
    if len(parts) == 1 and (ending := follower.ending()):
        clock = {"raw_unit": axis.unit, "raw_origin": axis.origin, "factor": axis.factor}
        clock |= {"time": float(stamp.time[-1]), "dt": float(stamp.dt), "origin": stamp.origin}
        about = {"time_unit": follower.time_unit, "components": system.components}
        parts[0].attrs |= packed(ending | clock | about | {"size": system.u0.size})
    return finished(follower, parts)
