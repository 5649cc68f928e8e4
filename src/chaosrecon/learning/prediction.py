"""A network on measurements: the hidden state in open loop, and forecasts in closed loop."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import cycle
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array

from .._arrays import AnyArray
from .._checks import listing, require_memory
from .._precision import precision
from .._progress import progress_bar
from .._types import Observations
from ..data.continuation import Stamp, following
from ..data.observations import as_observations, as_recordings
from ..data.timescales import bridge, runs
from ..errors import InputError, silenced, warn
from ..stability.along import Stretch
from ..stability.finite_time import Followed
from ..stability.lyapunov_time import own_lyapunov_time
from ..stability.spectrum import free_spectrum
from ..systems.instruments.inputs import Drive
from ..systems.remaking import replaced
from ..systems.simulation import trajectory
from .protocol import Network
from .sensed import reading_label
from .training.windows import starts as unbroken_starts

_CHUNK = 2048


class NetworkPredictor:
    """A network and the recordings that it reads, from a blank memory or an earlier `ending`."""

    reach = 15

    def __init__(
        self,
        network: Network,
        observations: Observations,
        dt: float | None,
        progress: bool | None,
        ending: Mapping[str, Any] | None = None,
    ) -> None:
        self.system, self.progress, self.observed = network, progress, network.observed
        self.step, self.habits, self.earlier = network.dt, network._habits, ending
        self.given, self.about = network, {"model": repr(network)}
        self.estimates: dict[str, object] = {}
        self.places: dict[str, object] = {}
        self.notes: list[str] = []
        self.doubts = list(network._evidence.doubts)
        if ending is None:
            pairs = [matched(network, one) for one in as_recordings(observations, dt=dt)]
            self.data, self.thin = [data for data, _ in pairs], pairs[0][1]
            self.time_unit = self.data[0].attrs["time_unit"]
            self.stamps = [Stamp.of(one) for one in self.data]
            self.values = [one.state.values for one in self.data]
            self.system = network._suited_to(self.values[0][:: self.thin])
            self.habits = self.system._habits
            self.shown: slice | np.ndarray = slice(None)
            self.memories, self.wait = [network._blank] * self.thin, self.habits.warmup * self.thin
            return
        self.memories, self.wait = list(ending["memories"]), ending["wait"]
        self.habits = self.habits._replace(warmup=ending["warmup"])
        self.thin, self.time_unit = len(self.memories), ending["time_unit"]
        self.stamps = [Stamp(np.array([ending["time"]]), ending["dt"], ending["origin"])]
        self.values = [np.zeros((0, len(self.observed)))]
        if observations is not None:
            stamp, time, values = following(observations, ending, ending["columns"])
            if np.abs(np.diff(time, prepend=ending["time"]) / stamp.dt - 1).max() > 0.02:
                raise InputError(f"A network needs its samples {stamp.dt:g} apart. Resample them.")
            self.stamps, self.values, self.shown = [stamp], [values], time.searchsorted(stamp.time)

    def reconstruct(self, index: int, stop: int | None = None) -> dict[str, np.ndarray]:
        network, thin, given = self.system, self.thin, self.values[index][:stop]
        inputs, warmup, memories = self._inputs(given), self.habits.warmup * self.thin, []
        values = np.empty((len(inputs), len(network.components)))
        with progress_bar(len(inputs), "reconstructing", self.progress) as bar:
            # A network that steps over several samples reads the interleaved series in turn.
            for phase, u in enumerate(self.memories):
                memories.append(
                    _read(network, u, inputs[phase::thin], values[phase::thin], bar.update)
                )
        if self.earlier is None:
            first, fed = given[:thin], network._fed
            values[:thin, fed] = np.where(np.isnan(first), values[:thin, fed], first)
        settled, later = np.split(_settled(inputs, warmup, thin, self.wait), [len(inputs)])
        rows, heard = np.arange(len(inputs)), ~np.isnan(inputs).all(axis=1)
        before = self.earlier["silent"] if self.earlier else 0
        silent = rows - np.maximum.accumulate(np.where(heard, rows, -1 - before))
        values[silent > max(1, warmup // 3)] = np.nan
        memory = np.roll(memories, -len(inputs), axis=0)
        self.last = {"memories": memory, "wait": int((~later).sum()), "silent": int(silent[-1])}
        if not settled.any() and self.earlier is None:
            self.notes.append(
                f"The model needs {warmup} unbroken samples to find the state, and has had fewer."
            )
        return {"state": values[self.shown], "settled": settled[self.shown]}

    def ending(self) -> dict[str, object]:
        """The memories in the order in which they next read, and the samples until they settle."""
        columns = self.earlier["columns"] if self.earlier else self.data[0].column.values.tolist()
        return self.last | {"columns": columns, "warmup": self.habits.warmup}

    def warmed(self, index: int) -> Network:
        """The network, with the memory that it has at the end of a recording."""
        network, thin, warmup = self.system, self.thin, self.habits.warmup
        inputs = self._inputs(self.values[index][-self.habits.history * thin :])[::-thin][::-1]
        whole = np.isfinite(inputs[-warmup:]).all(axis=1).sum() + warmup - self.wait // thin
        if whole < min(warmup, warmup // 3 + 8):
            self.notes.append(
                f"The model needs about {warmup * thin} recent samples to find the state, and has "
                f"{whole * thin}. The forecast starts from a poor estimate."
            )
        unused = np.empty((len(inputs), len(network.components)))
        return replaced(network, u0=_read(network, self.memories[-1], inputs, unused, int))

    def forecast(
        self, index: int, steps: int, drive: Drive | None = None, runs: int | None = None
    ) -> dict[str, np.ndarray]:
        if runs:
            raise InputError(
                "runs is for equations: a network does not know how uncertain its memory is. Leave "
                "it out, and see from evaluate how long its forecasts hold."
            )
        run = trajectory(self.warmed(index), steps * self.step, progress=self.progress)
        return {"state": run.state.values[:-1]}

    def _inputs(self, values: np.ndarray) -> np.ndarray:
        """The network's inputs, with short gaps bridged."""
        inputs, (middle, far) = bridge(values, self.habits.bridge), self.habits.usual
        # A few samples may well lie far out.
        size = np.nansum(np.abs(inputs - middle) / far, axis=0) / np.isfinite(inputs).sum(0).clip(9)
        if size.max() > 1:
            warn(
                f"Column {self.observed[size.argmax()]!r} lies far outside the range that the "
                "model was trained on, so the result means little. Check its unit."
            )
        return inputs

    @cached_property
    def _stepped(self) -> np.ndarray:
        return self._inputs(self.values[0])[:: self.thin]

    def starts(self) -> np.ndarray:
        """The last steps of stretches that are long enough to warm the memory up."""
        warmup = self.habits.warmup
        return unbroken_starts(np.isfinite(self._stepped).all(axis=1), warmup) + warmup - 1

    def forecasts(self, rows: np.ndarray, lead: int) -> np.ndarray:
        """Forecasts as (lead, start, component), each from the measurements up to its row."""
        network = self.system
        size = 8 * len(rows) * lead * len(network.components)
        require_memory(size, "The forecasts", "Check lyapunov_time.")
        inputs = self._stepped[rows[:, None] + np.arange(1 - self.habits.warmup, 1)]
        with precision(64):
            ahead = np.asarray(_forecasts(network._bare, network._blank, inputs, lead))
        return np.nan_to_num(ahead, nan=1e100).clip(-1e100, 1e100)

    def orbits(self, index: int, draws: int, rng: np.random.Generator) -> Iterator[Followed]:
        own, warmup = self.system, self.habits.warmup
        inputs, time = self._inputs(self.values[index][:: self.thin]), self.stamps[index].time
        sound, noise = _settled(inputs, warmup, 1, warmup)[: len(inputs)], np.zeros(())
        networks = cycle((own, *own._evidence.replicas))
        for draw, network in zip(range(1 + draws), networks, strict=False):
            memories = np.empty((len(inputs), own.u0.size))
            noisy = inputs + noise * rng.standard_normal(inputs.shape)
            _read(network, network._blank, noisy, memories, int, True)
            yield Followed(network, Stretch(memories, time[:: self.thin], sound), own.dt)
            if not draw and sound.any():
                ahead = np.empty((len(inputs), len(own.components)))
                _read(own, own._blank, inputs, ahead, int)
                noise = (ahead[:, own._fed] - inputs)[sound].std(axis=0)

    def exponent_error(self, k: int) -> np.ndarray:
        """Only a network's whole verdict tells the system's modes from its own."""
        with silenced():
            found = free_spectrum(self.running, k=k, progress=self.progress)
        return np.where(found["trusted"], found["stderr"], np.inf)

    @property
    def running(self) -> Network:
        """The network on its attractor, where the start of a user's own network need not lie."""
        return self.system if self.system._on_attractor else self.warmed(0)

    def lyapunov_time(self) -> float:
        """The Lyapunov time of its equations, or else its own. It is NaN without chaos."""
        if math.isfinite(self.habits.lyapunov_time):
            return self.habits.lyapunov_time
        span = {"T": 30_000 * self.step, "transient": 500 * self.step}
        return own_lyapunov_time(self.running, False, self.given, **span)[0]


def _settled(inputs: np.ndarray, warmup: int, thin: int, wait: int) -> np.ndarray:
    """The rows at which the memory has found the state, and `warmup` more that have no gap."""
    settled = np.arange(len(inputs) + warmup) >= wait
    for start, end in runs(np.isnan(inputs).any(axis=1)):
        wait = end + min(warmup, max(0, wait - start) + 10 * thin * (end - start))
        settled[start:wait] = False
    return settled


def matched(network: Network, data: xr.Dataset) -> tuple[xr.Dataset, int]:
    """The components that it reads, and how many of their samples make one of its steps."""
    observed, names = network.observed, data.component.values.tolist()
    data = data.assign_coords(column=("component", names))
    read = {name: reading_label(name) for name in names}
    if not {*read} & {*read.values()}:
        names = [label if label in observed else name for name, label in read.items()]
    if not data.attrs["labelled"] and not set(observed) <= set(names):
        names = next(
            (list(one) for one in (observed, network.components) if len(one) == len(names)), names
        )
    if not set(observed) <= set(names):
        raise InputError(
            f"The model reads {listing(observed)}, but the observations have "
            f"{listing(names)}. Columns are matched by name: rename them to match."
        )
    if not data.attrs["labelled"] and len(names) != len(observed) != len(network.components):
        warn(f"The columns have no names, so they are taken to be {listing(names)}.")
    data = data.assign_coords(component=names)
    if data.attrs["time_unit"] == "sample" and network.time_unit != "sample":
        # With no times, the samples are taken to be spaced as those that it learned from.
        data = as_observations(data, dt=network.dt / network._habits.thin)
        data.attrs["time_unit"] = network.time_unit
    units = {data.attrs["time_unit"], network.time_unit} - {"time unit"}
    ratio = network.dt / data.attrs["dt"]
    if len(units) > 1 or round(ratio) < 1 or abs(ratio - round(ratio)) > 1e-3 * ratio:
        raise InputError(
            f"The model steps by {network.dt:g} ({network.time_unit}), which is not a whole "
            f"number of samples of {data.attrs['dt']:g} ({data.attrs['time_unit']}). "
            "Resample the observations, or give their true interval (dt=, --dt)."
        )
    return data.sel(component=list(observed)), round(ratio)


def _read(
    network: Network, u: Any, inputs: np.ndarray, out: np.ndarray, report: Any, whole: bool = False
) -> np.ndarray:
    """Fill `out` with the prediction of each row from those before it; return the last memory.

    If `whole`, `out` gets the memory that makes each prediction.
    """
    for start in range(0, len(inputs), _CHUNK):
        part = inputs[start : start + _CHUNK]
        padded = np.pad(part, [(0, _CHUNK - len(part)), (0, 0)])
        with precision(64):
            u, states = _read_chunk(network._bare, u, padded, np.asarray(len(part)), whole)
        out[start : start + _CHUNK] = np.asarray(states)[: len(part)]
        report(len(part))
    return np.asarray(u)


@eqx.filter_jit
def _read_chunk(
    network: Network, u: Array, inputs: AnyArray, rows: AnyArray, whole: bool
) -> tuple[Array, Array]:
    def one(i: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        u, states = now
        shown = u if whole else network.physical(u)
        return network._read(u, network._or_own(u, inputs[i])), states.at[i].set(shown)

    size = u.size if whole else len(network.components)
    return jax.lax.fori_loop(0, rows, one, (u, jnp.zeros((_CHUNK, size))))


@eqx.filter_jit
def _forecasts(network: Network, blank: Any, inputs: Array, lead: int) -> Array:
    def one(read: Array) -> Array:
        u = jax.lax.scan(lambda u, y: (network._read(u, y), None), blank, read)[0]
        return jax.lax.scan(lambda u, _: (network.step(u, 0), network.physical(u)), u, length=lead)[
            1
        ]

    return jax.vmap(one, out_axes=1)(inputs)
