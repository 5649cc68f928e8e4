"""`evaluate`: short forecasts, the reconstruction and long-run statistics against a true run."""

import math
from typing import Any

import numpy as np
import xarray as xr

from .. import statistics
from .._checks import Selection, count, listing, positions, positive, require_memory
from .._results import provenance
from .._types import Observations, TimeSeries
from ..data.axis import Axis
from ..data.observations import as_observations
from ..data.timescales import rest_begins
from ..errors import InputError
from ..observing import observe
from ..statistics.chance import chance_distances
from ..systems.instruments.sensors import Sensor, is_plain
from ..systems.protocol import System
from ..systems.remaking import remake
from ..systems.simulation import trajectory
from .predictor import Predictor, finished, predictor_of, require_predictive

#: A filter tunes itself on this share of the record at most, and no forecast starts within it.
_OPENING = 0.3
#: The quantiles of chance that bound the distance of a true system. They hold 95% of those of short
#: records, which are a little less regular than the draws.
_BAND = (0.005, 0.975)


def evaluate(
    system: System,
    truth: Observations,
    *,
    starts: int = 100,
    lyapunov_time: float | None = None,
    observations: Observations | None = None,
    observed: Selection | None = None,
    T: float | None = None,
    dt: float | None = None,
    progress: bool | None = None,
    **options: Any,
) -> xr.Dataset:
    """The measures of Özalp et al. (2023), on a run that `system` was not fitted to.

    Parameters
    ----------
    system : System
        Equations, calibrated or not, a model from `fit`, or a `Recurrent`.
    truth : Dataset or array
        The observed components, and any of the hidden ones.
    starts : int
        How many forecasts to make, from evenly spaced times. None uses later measurements.
    lyapunov_time : float, optional
        As for `forecast`.
    observations : Dataset or array, optional
        What the system reads, at the truth's times; noisy, say. By default the truth itself, or
        what the system's sensors would read of it.
    observed : labels or positions, optional
        Which columns equations read. By default calibrated ones read those that they were
        calibrated on, and others read all. A model always reads its own.
    T : float, optional
        The length of the free run that gives the statistics; by default that of the truth.
    dt, progress, **options
        As for `reconstruct`.

    Returns
    -------
    xarray.Dataset
        - `horizon(start)` in Lyapunov times and `horizon_time(start)`: how long forecasts hold;
        - `reconstruction_error(component)`: the RMS error over the truth's standard deviation;
        - `wasserstein(component)` between the truth and the free run, with `wasserstein_floor`,
          what two true runs of the truth's length would give as a rule, and the band from
          `wasserstein_low` to `wasserstein_high`, which holds a true system's 95% of the time;
        - `pdf`, `energy_pdf` and, for a field, `energy_spectrum`, each for both `source`s;
        - for equations, `coverage(component)`: the share of values within two standard errors.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> henon = cr.systems.henon()
    >>> truth = cr.trajectory(henon, 2000, transient=50)
    >>> x = cr.observe(truth, observed="x", noise=0.01)
    >>> bool(cr.evaluate(henon, truth, observations=x).horizon.mean() > 3)
    True
    """
    require_predictive(system)
    starts, span = count("starts", starts), None if T is None else positive("T", T)
    scale = None if lyapunov_time is None else positive("lyapunov_time", lyapunov_time)
    full = _recording(system, truth, dt)
    read = _what_is_read(system, truth, full, observations, observed, dt)
    predictor = predictor_of(system, read, None, progress, options, _OPENING)
    clock = predictor.data[0]
    if not full.attrs["labelled"] and full.sizes["component"] == len(system.components):
        full = full.assign_coords(component=list(system.components))
    if full.attrs["time_unit"] == "sample":
        full = as_observations(full, dt=clock.attrs["dt"])
    if not (shared := [name for name in system.components if name in full.component.values]):
        raise InputError(
            f"The truth has none of the components {listing(system.components)}. Rename them."
        )
    true = full.state.sel(component=shared)
    if clock.sizes["time"] != true.sizes["time"] or not np.allclose(clock.time, true.time):
        raise InputError("The observations and the truth differ in their times. Give the same.")
    if (rest := rest_begins(true.values)) is not None:
        predictor.notes.append(
            f"The truth has come to rest from t = {true.time.values[rest]:g} on, where any "
            "forecast is easy, so the horizons say little. Cut it there, or give another run."
        )
    scale = scale or predictor.lyapunov_time()
    if math.isnan(scale):
        predictor.notes.append(
            "The system is not chaotic, so horizon is NaN. Give lyapunov_time, or use horizon_time."
        )

    columns = [system.components.index(name) for name in shared]
    horizon = _horizons(predictor, true[:: predictor.thin], columns, starts, scale)
    span = span or true.sizes["time"] * clock.attrs["dt"]
    # Equations may start far from their attractor, and a model is warmed up on it.
    transient = 200 * system.dt if system._origin.learned else span / 10
    drive = None
    if system._rig.inputs:
        drive, covered = read, float(clock.time[-1] - clock.time[0]) - 2 * system.dt
        system, transient = remake(system, t0=float(clock.time[0])), min(transient, covered / 10)
        span = min(span, covered - transient)
    start = getattr(predictor, "running", system)
    free = trajectory(start, span, transient=transient, drive=drive, progress=progress)
    measures = {
        "horizon": (horizon / scale).assign_attrs(unit="Lyapunov time"),
        "horizon_time": horizon.assign_attrs(unit=predictor.time_unit),
        **_reconstruction(predictor, true, columns),
        **_statistics(system, true, free.state.sel(component=shared)),
    }
    result = xr.merge(
        [array.rename(name) for name, array in measures.items()], compat="override", join="exact"
    )
    result.attrs = provenance(
        **predictor.about, lyapunov_time=scale, time_unit=predictor.time_unit, starts=starts, T=span
    )
    reads = {
        column: one.reads
        for column, one in system._rig.sensors.items()
        if isinstance(one.reads, str)
    }
    shown = [reads.get(column, column) for column in predictor.observed]
    result = result.assign_coords(observed=("component", np.isin(shared, shown)))
    return finished(predictor, [result])


def _recording(system: System, data: TimeSeries, dt: float | None) -> xr.Dataset:
    found = as_observations(data, dt=dt, uneven=not system._origin.learned)
    return (dt is None and system._origin.on_clock(found)) or found


def _what_is_read(
    system: System,
    truth: Observations,
    full: xr.Dataset,
    observations: Observations | None,
    observed: Selection | None,
    dt: float | None,
) -> xr.Dataset:
    """`full` is the `truth` as a recording."""
    data = full if observations is None else _recording(system, observations, dt)
    data = Axis.of(full).holding(data) if "time_origin" in full.attrs else data
    names = data.component.values.tolist()
    if system._origin.learned:
        if observed is not None:
            raise InputError("A model reads the components that it was trained on. Drop observed.")
        if observations is None and (absent := set(system.observed) - set(names)):  # type: ignore[attr-defined]
            raise InputError(
                f"The model reads {absent.pop()!r}, which the truth lacks. Give observations."
            )
        return data
    if not data.attrs["labelled"] and len(names) == len(system.components):
        names = list(system.components)
        data = data.assign_coords(component=names).assign_attrs(labelled=1)
    sensors, inputs = system._rig.sensors, list(system._rig.inputs)
    if observations is None and data.attrs["labelled"]:
        if observed is None:
            wanted = list(getattr(system, "observed", sensors or system.components))
            observed = [
                name
                for name in wanted
                if name in names or not is_plain(name, sensors.get(name, Sensor()))
            ] or None
        # A column of the truth that is named after a component is that component, not a reading.
        unread = [c for c in sensors if c not in names or c in system.components]
        if any(not is_plain(c, sensors[c]) for c in unread) or not set(inputs) <= set(names):
            return _recording(system, observe(truth, system=system, observed=observed), dt)
    if observed is None:
        return data
    kept = [names[i] for i in positions(observed, names)]
    return observe(data, observed=[*kept, *(name for name in inputs if name not in kept)])


def _horizons(
    predictor: Predictor, true: xr.DataArray, columns: list[int], starts: int, lyapunov_time: float
) -> xr.DataArray:
    last, step = predictor.starts(), predictor.step
    reach = 500 if math.isnan(lyapunov_time) else math.ceil(predictor.reach * lyapunov_time / step)
    lead = max(2, min(reach, int(len(true) - 1 - last.min(initial=len(true))) // 2))
    last = last[last + lead < len(true)]
    if len(last) < starts:
        raise InputError(
            f"The truth has room for {len(last)} starts, since each needs earlier samples to "
            f"find the state; {starts} were asked for. Give a longer run, or lower starts."
        )
    last, rows = last[np.linspace(0, len(last) - 1, starts).round().astype(int)], min(starts, 20)
    require_memory(48 * rows * lead * len(columns), "The forecasts", "Check lyapunov_time.")
    clock = float(np.diff(true.time).mean()) * np.arange(lead + 1)
    # Errors count against the size of the state. Beside a large offset no forecast would ever fail.
    centre, variance = true.mean("time").values, float(true.var("time").sum())
    if offset := 8 * variance < centre @ centre + variance:
        predictor.notes.append(
            "The truth lies far from zero, so the horizon counts errors against its distance from "
            "its mean, and not against its size."
        )

    def labelled(values: np.ndarray, time: np.ndarray) -> xr.DataArray:
        coords = {"time": time, "lead": ("time", time), "component": true.component.values}
        return xr.DataArray(values - offset * centre, coords, ("time", "start", "component"))

    parts = []
    for some in np.resize(last, (math.ceil(starts / rows), rows)):
        guess = predictor.forecasts(some, lead)[..., columns]
        actual = true.values[some + np.arange(lead + 1)[:, None]]
        parts.append(statistics.horizon(labelled(actual, clock), labelled(guess, clock[1:])))
    horizon = xr.concat(parts, "start")[:starts]
    if censored := int(horizon.censored.sum()):
        predictor.notes.append(
            f"{censored} of {starts} forecasts still held when they ended, so their horizons are "
            "lower bounds. If the truth is meant to be chaotic, check that it has not come to rest."
        )
    return horizon.assign_coords(start=true.time.values[last])


def _reconstruction(
    predictor: Predictor, true: xr.DataArray, columns: list[int]
) -> dict[str, xr.DataArray]:
    # The error has settled long before this many samples.
    found = predictor.reconstruct(0, 50_000 * predictor.thin)
    part = true[: len(found["settled"])]
    miss = (found["state"][:, columns] - part).where(found["settled"][:, None])
    measures = {"reconstruction_error": np.sqrt((miss**2).mean("time")) / true.std("time")}
    if "stderr" in found:
        within = (np.abs(miss) <= 2 * found["stderr"][:, columns]).where(miss.notnull())
        measures["coverage"] = within.mean("time")
    return measures


def distances(true: xr.DataArray, free: xr.DataArray) -> dict[str, xr.DataArray]:
    """The Wasserstein distance, and what chance would make it."""
    ratio = float(np.ptp(free.time.values) / np.ptp(true.time.values))
    bounds = [
        [np.median(alike), *np.quantile(alike, _BAND) * (0.5 + 0.5 / ratio) ** 0.5]
        for alike in map(chance_distances, true.values.T)
    ]
    found = statistics.wasserstein(true, free)
    each = zip(("floor", "low", "high"), np.transpose(bounds), strict=True)
    return {"wasserstein": found} | {f"wasserstein_{k}": found.copy(data=v) for k, v in each}


def _statistics(system: System, true: xr.DataArray, free: xr.DataArray) -> dict[str, xr.DataArray]:
    sources = {"truth": true, "model": free}
    measures = distances(true, free) | {
        "pdf": statistics.pdf(sources),
        "energy_pdf": statistics.energy_pdf(sources),
    }
    periodic = system._fields or ("position" in system.coordinates and system._space is None)
    if periodic and true.sizes["component"] == len(system.components):
        places = {name: ("component", values) for name, values in system.coordinates.items()}
        fields = {name: one.assign_coords(places) for name, one in sources.items()}
        measures["energy_pdf"] = statistics.energy_pdf(fields)
        measures["energy_spectrum"] = statistics.energy_spectrum(fields)
    return measures
