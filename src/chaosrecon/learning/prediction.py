"""A model on measurements: the hidden state in open loop, and forecasts in closed loop."""

import dataclasses
import math
import weakref
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array

from .._checks import listing, positive, require_memory
from .._precision import precision
from .._progress import progress_bar
from .._results import series
from ..data.observations import as_observations
from ..data.timescales import bridge, runs
from ..errors import InputError, silenced, warn
from ..stability.spectrum import lyapunov
from ..systems.simulation import trajectory
from .model import FitReport, Model
from .network.lstm import LSTM, Memory, read_one

_CHUNK = 2048


def reconstruct(
    model: Model, observations: Any, *, dt: float | None = None, progress: bool | None = None
) -> xr.Dataset:
    """All components at the observations' times, each from the observations before it.

    The network starts from a blank memory and needs some steps to find the state, and so it does
    after a gap. The coordinate `settled` is false on those rows. Deep in a gap the state is NaN.
    """
    data, thin = matched(model, observations, dt)
    inputs = normalised(model, data)
    size = len(inputs) * len(model.components)
    require_memory(16 * size, f"A reconstruction of {size:,} values", "Do it in parts.")
    values = np.empty((len(inputs), len(model.components)))
    with progress_bar(len(inputs), "reconstructing", progress) as bar:
        # A model that steps over several samples reads each of the interleaved series in turn.
        for phase in range(min(thin, len(inputs))):
            _read(model.lstm, inputs[phase::thin], values[phase::thin], bar.update)
    values *= model.scaling.scale
    values += model.scaling.mean
    first = data.state.values[:thin]
    values[:thin, model.lstm.observed] = np.where(
        np.isnan(first), values[:thin, model.lstm.observed], first
    )
    warmup, settled = model.account.warmup * thin, np.ones(len(inputs), bool)
    settled[:warmup] = False
    for start, stop in runs(np.isnan(inputs).any(axis=1)):
        settled[start : stop + min(warmup, 10 * thin * (stop - start))] = False
    for start, stop in runs(np.isnan(inputs).all(axis=1)):
        values[start + warmup // 3 : stop] = np.nan
    if not settled.any():
        warn(f"The model needs {warmup} unbroken samples to find the state, and has had fewer.")
    result = series(
        values,
        data.time.values,
        model.components,
        dt=data.attrs["dt"],
        time_unit=data.attrs["time_unit"],
        coordinates=model.coordinates,
        model=repr(model),
        time_origin=data.attrs.get("time_origin"),
    )
    return result.assign_coords(settled=("time", settled))


def forecast(
    model: Model,
    observations: Any,
    T: float,
    *,
    dt: float | None = None,
    lyapunov_time: float | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """All components over a span `T` after the last observation, in closed loop.

    `time` goes on from the observations' clock. `lead` is the time since the last of them, and
    `lyapunov_times` is the lead over `lyapunov_time`: by default that of the model's equations,
    or its own if it had none (NaN if it is not chaotic).
    """
    data, thin = matched(model, observations, dt)
    steps = math.floor(positive("T", T) / model.dt + 1e-6)
    if not steps:
        raise InputError(f"T = {T:g} is less than the model's step, {model.dt:g}. Lengthen T.")
    warmup = model.account.warmup
    recent = data.isel(
        time=slice(-(10 if model.settings.get("carry") else 1) * warmup * thin, None)
    )
    inputs = normalised(model, recent)[::-thin][::-1]
    if (whole := np.isfinite(inputs[-warmup:]).all(axis=1).sum()) < min(warmup, warmup // 3 + 8):
        warn(
            f"The model needs about {warmup * thin} recent samples to find the state, and has "
            f"{whole * thin}. The forecast starts from a poor estimate."
        )
    memory = _read(model.lstm, inputs, np.empty((len(inputs), len(model.components))), int)
    started = dataclasses.replace(model, u0=np.concatenate(memory))
    run = trajectory(started, steps * model.dt, progress=progress)
    lead = model.dt * np.arange(1, steps + 1)
    scale = chosen_lyapunov_time(model, lyapunov_time)
    result = series(
        run.state.values[:-1],
        data.time.values[-1] + lead,
        model.components,
        dt=model.dt,
        time_unit=data.attrs["time_unit"],
        coordinates=model.coordinates,
        model=repr(model),
        T=float(T),
        lyapunov_time=scale,
        time_origin=data.attrs.get("time_origin"),
    )
    return result.assign_coords(lead=("time", lead), lyapunov_times=("time", lead / scale))


_own_lyapunov_time: weakref.WeakKeyDictionary[FitReport, float] = weakref.WeakKeyDictionary()


def chosen_lyapunov_time(model: Model, given: float | None) -> float:
    """The one given, or that of the model's equations, or the model's own, or NaN."""
    if given is not None:
        return positive("lyapunov_time", given)
    if math.isfinite(model.account.lyapunov_time):
        return model.account.lyapunov_time
    if model.account not in _own_lyapunov_time:
        with silenced():
            leading = lyapunov(model, 30_000 * model.dt, transient=500 * model.dt, progress=False)
        chaotic = leading > leading.stderr + 10 / leading.attrs["T"]
        _own_lyapunov_time[model.account] = 1 / float(leading) if chaotic else math.nan
    return _own_lyapunov_time[model.account]


def matched(model: Model, observations: Any, dt: float | None) -> tuple[xr.Dataset, int]:
    """The components that the model reads, and how many of their samples make one of its steps."""
    if not isinstance(model, Model):
        raise InputError(f"model must come from fit or load; got {type(model).__name__}.")
    data = as_observations(observations, dt=dt)
    names = data.component.values.tolist()
    if not set(model.observed) <= set(names):
        raise InputError(
            f"The model reads {listing(model.observed)}, but the observations have "
            f"{listing(names)}. Columns are matched by name: rename them to match."
        )
    if not data.attrs["labelled"] and len(names) != len(model.observed) != len(model.components):
        warn(f"The columns have no names, so they are taken to be {listing(names)}.")
    if data.attrs["time_unit"] == "sample" and model.time_unit != "sample":
        # With no times, the samples are taken to be spaced as those that the model learned from.
        data = as_observations(data, dt=model.dt / model.settings.get("thin", 1))
        data.attrs["time_unit"] = model.time_unit
    units = {data.attrs["time_unit"], model.time_unit} - {"time unit"}
    ratio = model.dt / data.attrs["dt"]
    if len(units) > 1 or round(ratio) < 1 or abs(ratio - round(ratio)) > 1e-3 * ratio:
        raise InputError(
            f"The model steps by {model.dt:g} ({model.time_unit}), which is not a whole number of "
            f"samples of {data.attrs['dt']:g} ({data.attrs['time_unit']}). Resample the "
            "observations, or give their true interval (dt=, --dt)."
        )
    return data.sel(component=list(model.observed)), round(ratio)


def normalised(model: Model, data: xr.Dataset) -> np.ndarray:
    """What the network reads of `matched` data."""
    mean, scale = model.scaling.pick(model.lstm.observed)
    inputs = (bridge(data.state.values, model.account.bridge) - mean) / scale
    size = np.ma.masked_invalid(np.abs(inputs)).mean(axis=0).filled(0)
    if size.max() > 5 * model.settings.get("amplitude", 1):
        warn(
            f"Column {model.observed[size.argmax()]!r} lies far outside the range that the model "
            "was trained on, so the result means little. Check its unit."
        )
    return inputs


def _read(lstm: LSTM, inputs: np.ndarray, out: np.ndarray, report: Any) -> Memory:
    """Fill `out` with the prediction of each row from those before it; return the last memory."""
    memory: Any = (np.zeros(lstm.cells),) * 2
    for start in range(0, len(inputs), _CHUNK):
        part = inputs[start : start + _CHUNK]
        padded = np.pad(part, [(0, _CHUNK - len(part)), (0, 0)])
        with precision(64):
            memory, states = _read_chunk(lstm, memory, padded, np.asarray(len(part)))
        out[start : start + _CHUNK] = np.asarray(states)[: len(part)]
        report(len(part))
    return jax.device_get(memory)


@eqx.filter_jit
def _read_chunk(lstm: LSTM, memory: Memory, inputs: Any, rows: Any) -> tuple[Memory, Array]:
    def one(i: Array, carry: tuple[Memory, Array]) -> tuple[Memory, Array]:
        memory, states = carry
        predicted = lstm.read_out(memory[1])
        # In a gap the network reads its own prediction.
        y = jnp.where(jnp.isnan(inputs[i]), predicted[np.array(lstm.observed)], inputs[i])
        return read_one(lstm, memory, y), states.at[i].set(predicted)

    return jax.lax.fori_loop(0, rows, one, (memory, jnp.zeros((_CHUNK, lstm.output_bias.size))))
