"""A model against a true run: short forecasts, the reconstruction and long-run statistics."""

import math
from typing import Any

import numpy as np
import xarray as xr

from .. import statistics
from .._checks import count, positive, require_memory
from .._precision import precision
from .._results import provenance
from ..data.observations import as_observations
from ..errors import InputError, warn
from ..systems.simulation import trajectory
from .model import Model
from .prediction import chosen_lyapunov_time, matched, normalised, reconstruct
from .training.validation import predict
from .training.windows import starts as unbroken_starts

#: Forecasts run for this many Lyapunov times, where the truth is long enough.
_REACH = 15


def evaluate(
    model: Model,
    truth: Any,
    *,
    starts: int = 100,
    lyapunov_time: float | None = None,
    observations: Any = None,
    T: float | None = None,
    dt: float | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """The paper's measures of `model` on `truth`, a run that it was not trained on.

    - `horizon(start)` in Lyapunov times and `horizon_time(start)`, from evenly spaced starts;
    - `reconstruction_error(component)`: the RMS error over the truth's standard deviation;
    - `wasserstein(component)` between the truth and a free run of length `T` (by default the
      truth's), with `wasserstein_floor`, what two true runs of the truth's length would give;
    - `pdf`, `energy_pdf` and, for a field, `energy_spectrum`, each for both `source`s.

    The model reads the truth's own observed components, or `observations` at the same times if
    they are given, as noisy ones would be. For `lyapunov_time` see `forecast`.
    """
    starts = count("starts", starts)
    span = None if T is None else positive("T", T)
    clock, thin = matched(model, truth, dt)
    full = as_observations(truth, dt=clock.attrs["dt"])
    shared = [name for name in model.components if name in full.component.values]
    true = full.state.sel(component=shared)
    read = clock if observations is None else matched(model, observations, dt)[0]
    if read.sizes["time"] != true.sizes["time"] or not np.allclose(read.time, true.time):
        raise InputError("The observations and the truth differ in their times. Give the same.")
    scale = chosen_lyapunov_time(model, lyapunov_time)
    if math.isnan(scale):
        warn(
            "The model is not chaotic, so horizon is NaN. Give lyapunov_time, or use horizon_time."
        )

    horizon = _horizons(model, true[::thin], normalised(model, read)[::thin], starts, scale)
    # The error has settled long before this many samples.
    part = read.isel(time=slice(50_000 * thin))
    found = reconstruct(model, part, progress=progress)
    miss = found.state.sel(component=shared).where(found.settled) - true.values[: part.time.size]
    error = np.sqrt((miss**2).mean("time")) / true.std("time")

    span = span or true.sizes["time"] * clock.attrs["dt"]
    free = trajectory(model, span, transient=200 * model.dt, progress=progress)
    sources = {"truth": true, "model": free.state.sel(component=shared)}
    half = true.sizes["time"] // 2
    measures = {
        "horizon": (horizon / scale).assign_attrs(unit="Lyapunov time"),
        "horizon_time": horizon.assign_attrs(unit=model.time_unit),
        "reconstruction_error": error,
        "wasserstein": statistics.wasserstein(*sources.values()),
        "wasserstein_floor": statistics.wasserstein(true[:half], true[half:]) / math.sqrt(2),
        "pdf": statistics.pdf(sources),
        "energy_pdf": statistics.energy_pdf(sources),
    }
    if "position" in model.coordinates and len(shared) == len(model.components):
        position = ("component", model.coordinates["position"])
        fields = {name: one.assign_coords(position=position) for name, one in sources.items()}
        measures["energy_spectrum"] = statistics.energy_spectrum(fields)
    attrs = provenance(
        model=repr(model), lyapunov_time=scale, time_unit=model.time_unit, starts=starts, T=span
    )
    result = xr.merge(
        [array.rename(name) for name, array in measures.items()], compat="override", join="exact"
    )
    result.attrs = attrs
    return result.assign_coords(observed=("component", np.isin(shared, model.observed)))


def _horizons(
    model: Model, true: xr.DataArray, inputs: np.ndarray, starts: int, lyapunov_time: float
) -> xr.DataArray:
    warmup = model.account.warmup
    reach = 500 if math.isnan(lyapunov_time) else math.ceil(_REACH * lyapunov_time / model.dt)
    lead = max(2, min(reach, (len(inputs) - warmup) // 2))
    first = unbroken_starts(np.isfinite(inputs).all(axis=1), warmup)
    first = first[first + warmup + lead <= len(inputs)]
    if len(first) < starts:
        raise InputError(
            f"The truth has room for {len(first)} starts, since each needs {warmup} steps of the "
            f"model to warm up; {starts} were asked for. Give a longer run, or lower starts."
        )
    first = first[np.linspace(0, len(first) - 1, starts).round().astype(int)]
    width = 2 * model.lstm.cells + 4 * len(model.components)
    rows = min(starts, 20)
    require_memory(8 * rows * lead * width, "The forecasts", "Check lyapunov_time.")
    columns = [model.components.index(name) for name in true.component.values]
    clock = model.dt * np.arange(lead + 1)

    def labelled(values: np.ndarray, time: np.ndarray) -> xr.DataArray:
        coords = {"time": time, "lead": ("time", time), "component": true.component.values}
        return xr.DataArray(values, coords, ("time", "start", "component"))

    parts = []
    for some in np.resize(first, (math.ceil(starts / rows), rows)):
        with precision(64):
            ahead = np.asarray(predict(model.lstm, inputs[some + np.arange(warmup)[:, None]], lead))
        guess = (model.scaling.mean + model.scaling.scale * ahead)[..., columns]
        actual = true.values[some + np.arange(warmup - 1, warmup + lead)[:, None]]
        parts.append(statistics.horizon(labelled(actual, clock), labelled(guess, clock[1:])))
    horizon = xr.concat(parts, "start")[:starts]
    if censored := int(horizon.censored.sum()):
        warn(
            f"{censored} of {starts} forecasts still held when they ended, so their horizons are "
            "lower bounds. If the truth is meant to be chaotic, check that it has not come to rest."
        )
    return horizon.assign_coords(start=true.time.values[first + warmup - 1])
