"""`reconstruct`: the whole state behind measurements."""

from typing import Any

import xarray as xr

from .._checks import require_memory
from .._results import series
from ..systems.protocol import System
from .predictor import finished, labelled, model_means_system, predictor_of


@model_means_system
def reconstruct(
    system: System,
    observations: Any,
    *,
    noise: Any = None,
    smooth: bool = True,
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
        Equations, calibrated or not, or a model from `fit`.
    observations : Dataset, array or list of them
        One recording or several. Columns are matched by name to the system's sensors, inputs and
        components, and NaN is a gap. Equations take each sample at its own time, even or not.
    noise : float or dict, optional
        For equations: the sensors' noise as a share of each signal's standard deviation, for all
        or by name. It is estimated by default.
    smooth : bool
        For equations: whether later samples improve each estimate too.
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
    predictor = predictor_of(
        system, observations, dt, progress, {"noise": noise, "smooth": smooth, **options}
    )
    size = sum(data.sizes["time"] for data in predictor.data) * len(system.components)
    require_memory(32 * size, f"A reconstruction of {size:,} values", "Do it in parts.")
    parts = []
    for index, data in enumerate(predictor.data):
        tables = predictor.reconstruct(index)
        result = series(
            tables.pop("state"),
            data.time.values,
            system.components,
            dt=data.attrs["dt"],
            time_unit=predictor.time_unit,
            coordinates=system.coordinates,
            time_origin=data.attrs.get("time_origin"),
            **predictor.about,
        ).assign_coords(settled=("time", tables.pop("settled")))
        parts.append(result.assign(labelled(tables)))
    return finished(predictor, parts)
