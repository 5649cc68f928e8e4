"""What a system's sensors would record of a run."""

from typing import Any

import equinox as eqx
import jax
import numpy as np
import xarray as xr

from .._checks import Selection, listing
from .._precision import precision
from ..data import observations
from ..errors import InputError
from .driving import input_columns
from .inputs import drive_from
from .protocol import System, require_system
from .sensors import Sensor, require_known


def readings(
    data: Any,
    system: System,
    observed: Selection | None,
    hidden: Selection | None,
    noise: float,
    seed: int,
) -> xr.Dataset:
    """What the sensors of `system` read of the states in `data`, and then its inputs."""
    require_system(system)
    full, sensors = observations.as_observations(data, uneven=True), system._sensors
    if not full.attrs["labelled"] and full.sizes["component"] == len(system.components):
        full = full.assign_coords(component=list(system.components)).assign_attrs(labelled=1)
    time, inputs = full.time.values, {}
    if system._inputs:
        drive = drive_from(input_columns(system, data), system._inputs)
        system = system._driven(drive, system.t0)
        inputs = dict(zip(system._inputs, drive.at(time).T, strict=True))
    names = [name for name in full.component.values.tolist() if name not in inputs]
    # A component can be picked by name beside the sensors.
    extra = [
        name for name in names if name not in sensors and (observed is not None or not sensors)
    ]
    sensors = sensors | dict.fromkeys(extra, Sensor())
    clean = {column: _read(system, column, sensor, full) for column, sensor in sensors.items()}
    picked = observations.picked(_table(clean, full), observed, hidden, noise, seed)
    columns = {
        column: _limited(sensors[column], values)
        for column, values in zip(
            picked.component.values.tolist(), picked.state.values.T, strict=True
        )
    }
    return _table(columns | inputs, picked)


def _table(columns: dict[str, np.ndarray], like: xr.Dataset) -> xr.Dataset:
    state = ("time", "component"), np.column_stack(list(columns.values()))
    return xr.Dataset({"state": state}, {"time": like.time, "component": list(columns)}, like.attrs)


def _read(system: System, column: str, sensor: Sensor, full: xr.Dataset) -> np.ndarray:
    require_known(column, sensor)
    needed = list(system.components) if callable(sensor.reads) else [sensor.reads or column]
    if missing := [name for name in needed if name not in full.component.values]:
        raise InputError(f"Sensor {column!r} needs {listing(missing)}. Give the whole state.")
    values, time = full.state.sel(component=needed).values, full.time.values
    if callable(sensor.reads):
        with precision(64):
            values = np.asarray(_sensed(system, sensor.reads, values, time))[:, None]
    signal = values[:, 0]
    if sensor.lag:
        signal = _lagged(signal, time, sensor.lag, sensor.digital or system.discrete)
    return sensor.gain * signal + sensor.offset


@eqx.filter_jit
def _sensed(system: System, function: Any, states: Any, time: Any) -> jax.Array:
    return jax.vmap(lambda u, t: system._sensed(function, u, t))(states, time)


def _lagged(signal: np.ndarray, time: np.ndarray, lag: float, digital: bool) -> np.ndarray:
    """The sensor starts in step with its signal. Between samples the signal is a spline."""
    from scipy.interpolate import CubicSpline

    known = np.isfinite(signal)
    x, t = signal[known], time[known]
    decay = np.exp(-np.diff(t) / lag)
    if digital or len(t) < 2:
        push = (1 - decay) * x[1:]
    else:
        # With a cubic p for its signal, s = p − τp′ + τ²p″ − τ³p‴, and a part that decays.
        spline = CubicSpline(t, x)
        smooth = spline(t) - lag * spline(t, 1) + lag**2 * spline(t, 2)
        push = smooth[1:] - decay * smooth[:-1] - (1 - decay) * lag**3 * 6 * spline.c[0]
    for k in range(len(push)):
        x[k + 1] = decay[k] * x[k] + push[k]
    found = np.full(len(signal), np.nan)
    found[known] = x
    return found


def _limited(sensor: Sensor, values: np.ndarray) -> np.ndarray:
    if sensor.period:
        values = values % sensor.period
    return values.clip(*sensor.limits) if sensor.limits else values
