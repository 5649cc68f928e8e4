"""A model on measurements: the hidden state in open loop, and forecasts in closed loop."""

import dataclasses
import math
import weakref
from collections.abc import Iterator
from functools import cached_property
from itertools import cycle
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array

from .._checks import listing, require_memory
from .._precision import precision
from .._progress import progress_bar
from ..data.observations import as_observations, as_recordings
from ..data.timescales import bridge, runs
from ..errors import InputError, silenced, warn
from ..stability.along import Stretch
from ..stability.finite_time import Followed
from ..stability.spectrum import free_leading, free_spectrum
from ..systems.simulation import trajectory
from .model import FitReport, Model
from .network.lstm import LSTM, Memory, read_one
from .sensed import reading_label
from .training.validation import predict
from .training.windows import starts as unbroken_starts

_CHUNK = 2048
_own_lyapunov_time: weakref.WeakKeyDictionary[FitReport, float] = weakref.WeakKeyDictionary()


class ModelPredictor:
    """A model and the recordings that it reads."""

    reach = 15

    def __init__(
        self, model: Model, observations: Any, dt: float | None, progress: bool | None
    ) -> None:
        pairs = [matched(model, one, None) for one in as_recordings(observations, dt=dt)]
        self.system, self.progress, self.observed = model, progress, model.observed
        self.data, self.thin = [data for data, _ in pairs], pairs[0][1]
        self.step, self.time_unit = model.dt, self.data[0].attrs["time_unit"]
        self.about = {"model": repr(model)}
        self.estimates: dict[str, Any] = {}
        self.notes: list[str] = []
        self.doubts = list(model.reliability.doubts)

    def reconstruct(self, index: int, stop: int | None = None) -> dict[str, np.ndarray]:
        model, thin, data = self.system, self.thin, self.data[index].isel(time=slice(stop))
        inputs = normalised(model, data)
        values = np.empty((len(inputs), len(model.components)))
        with progress_bar(len(inputs), "reconstructing", self.progress) as bar:
            # A model that steps over several samples reads each of the interleaved series in turn.
            for phase in range(min(thin, len(inputs))):
                _read(model.lstm, inputs[phase::thin], values[phase::thin], bar.update)
        values *= model.scaling.scale
        values += model.scaling.mean
        first = data.state.values[:thin]
        values[:thin, model.lstm.observed] = np.where(
            np.isnan(first), values[:thin, model.lstm.observed], first
        )
        warmup = model.account.warmup * thin
        settled = _settled(inputs, warmup, thin)
        for start, end in runs(np.isnan(inputs).all(axis=1)):
            values[start + warmup // 3 : end] = np.nan
        if not settled.any():
            self.notes.append(
                f"The model needs {warmup} unbroken samples to find the state, and has had fewer."
            )
        return {"state": values, "settled": settled}

    def forecast(self, index: int, steps: int, drive: None = None) -> dict[str, np.ndarray]:
        model, thin, warmup = self.system, self.thin, self.system.account.warmup
        recent = slice(-(10 if model.settings.get("carry") else 1) * warmup * thin, None)
        inputs = normalised(model, self.data[index].isel(time=recent))[::-thin][::-1]
        whole = np.isfinite(inputs[-warmup:]).all(axis=1).sum()
        if whole < min(warmup, warmup // 3 + 8):
            self.notes.append(
                f"The model needs about {warmup * thin} recent samples to find the state, and has "
                f"{whole * thin}. The forecast starts from a poor estimate."
            )
        memory = _read(model.lstm, inputs, np.empty((len(inputs), len(model.components))), int)
        started = dataclasses.replace(model, u0=np.concatenate(memory))
        run = trajectory(started, steps * model.dt, progress=self.progress)
        return {"state": run.state.values[:-1]}

    @cached_property
    def _inputs(self) -> np.ndarray:
        return normalised(self.system, self.data[0])[:: self.thin]

    def starts(self) -> np.ndarray:
        """The last steps of stretches that are long enough to warm the memory up."""
        warmup = self.system.account.warmup
        return unbroken_starts(np.isfinite(self._inputs).all(axis=1), warmup) + warmup - 1

    def forecasts(self, rows: np.ndarray, lead: int) -> np.ndarray:
        """(lead, start, component), each from the measurements up to its row."""
        model = self.system
        require_memory(
            16 * len(rows) * lead * model.lstm.cells, "The forecasts", "Check lyapunov_time."
        )
        inputs = self._inputs[rows + np.arange(1 - model.account.warmup, 1)[:, None]]
        with precision(64):
            ahead = np.asarray(predict(model.lstm, inputs, lead))
        return model.scaling.mean + model.scaling.scale * ahead

    def orbits(self, index: int, draws: int, rng: np.random.Generator) -> Iterator[Followed]:
        model, data = self.system, self.data[index].isel(time=slice(None, None, self.thin))
        inputs = normalised(model, data)
        sound, noise = _settled(inputs, model.account.warmup, 1), 0.0
        networks = cycle((model, *model.reliability.replicas))
        for draw, network in zip(range(1 + draws), networks, strict=False):
            memories = np.empty((len(inputs), model.u0.size))
            _read(
                network.lstm,
                inputs + noise * rng.standard_normal(inputs.shape),
                memories,
                int,
                True,
            )
            yield Followed(network, Stretch(memories, data.time.values, sound), model.dt)
            if not draw and sound.any():
                with precision(64):
                    ahead = np.asarray(
                        model.lstm.read_out(jnp.asarray(memories[sound, model.lstm.cells :]))
                    )
                noise = (ahead[:, model.lstm.observed] - inputs[sound]).std(axis=0)

    def exponent_error(self, k: int) -> np.ndarray:
        """Only a model's whole verdict tells the system's modes from the network's own."""
        with silenced():
            found = free_spectrum(self.system, k=k, progress=self.progress)
        return np.where(found["trusted"], found["stderr"], np.inf)

    def lyapunov_time(self) -> float:
        """That of the model's equations, or else its own; NaN without chaos."""
        model = self.system
        if math.isfinite(model.account.lyapunov_time):
            return model.account.lyapunov_time
        if model.account not in _own_lyapunov_time:
            with silenced():
                span, transient = 30_000 * model.dt, 500 * model.dt
                leading = free_leading(model, span, transient=transient, progress=False)
            chaotic = leading > leading.stderr + 10 / leading.attrs["T"]
            _own_lyapunov_time[model.account] = 1 / float(leading) if chaotic else math.nan
        return _own_lyapunov_time[model.account]


def _settled(inputs: np.ndarray, warmup: int, thin: int) -> np.ndarray:
    """The rows at which the memory has found the state, from the start or after a gap."""
    settled = np.arange(len(inputs)) >= warmup
    for start, end in runs(np.isnan(inputs).any(axis=1)):
        settled[start : end + min(warmup, 10 * thin * (end - start))] = False
    return settled


def matched(model: Model, observations: Any, dt: float | None) -> tuple[xr.Dataset, int]:
    """The components that the model reads, and how many of their samples make one of its steps."""
    data = as_observations(observations, dt=dt)
    read = {name: reading_label(name) for name in data.component.values.tolist()}
    names = [label if label in model.observed else name for name, label in read.items()]
    data = data if {*read} & {*read.values()} else data.assign_coords(component=names)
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


def _read(
    lstm: LSTM, inputs: np.ndarray, out: np.ndarray, report: Any, whole: bool = False
) -> Memory:
    """Fill `out` with the prediction of each row from those before it; return the last memory.

    If `whole`, `out` gets the memory that makes each prediction.
    """
    memory: Any = (np.zeros(lstm.cells),) * 2
    for start in range(0, len(inputs), _CHUNK):
        part = inputs[start : start + _CHUNK]
        padded = np.pad(part, [(0, _CHUNK - len(part)), (0, 0)])
        with precision(64):
            memory, states = _read_chunk(lstm, memory, padded, np.asarray(len(part)), whole)
        out[start : start + _CHUNK] = np.asarray(states)[: len(part)]
        report(len(part))
    return jax.device_get(memory)


@eqx.filter_jit
def _read_chunk(
    lstm: LSTM, memory: Memory, inputs: Any, rows: Any, whole: bool
) -> tuple[Memory, Array]:
    def one(i: Array, carry: tuple[Memory, Array]) -> tuple[Memory, Array]:
        memory, states = carry
        predicted = lstm.read_out(memory[1])
        # In a gap the network reads its own prediction.
        y = jnp.where(jnp.isnan(inputs[i]), predicted[np.array(lstm.observed)], inputs[i])
        return read_one(lstm, memory, y), states.at[i].set(
            jnp.concatenate(memory) if whole else predicted
        )

    size = 2 * lstm.cells if whole else lstm.output_bias.size
    return jax.lax.fori_loop(0, rows, one, (memory, jnp.zeros((_CHUNK, size))))
