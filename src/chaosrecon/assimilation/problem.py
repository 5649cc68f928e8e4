"""Equations and measurements, checked against each other and put in the filters' units."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import xarray as xr

from .._checks import listing, positive
from .._precision import precision
from ..data import timescales
from ..data.observations import as_recordings
from ..data.record import require_names
from ..errors import InputError, warn
from ..systems.protocol import System, require_system
from ..systems.rules import Flow, remake
from .climate import climate
from .filters.passes import Recording
from .filters.space import StateSpace
from .pace import ABSURD, slowness, wrong_interval

#: Fewer measured samples than this cannot show the noise.
LEAST_SAMPLES = 30


class Unsuitable(InputError):
    """A filter cannot be run, although nothing is wrong with the equations or the data."""


class Problem(NamedTuple):
    space: StateSpace
    #: The measurements as they were given, and as a filter reads them.
    data: list[xr.Dataset]
    recordings: list[Recording]
    #: The opening stretch, from which alone the scales and the noise are estimated.
    opening: Recording
    #: States on the equations' attractor, in the filters' units.
    anchors: np.ndarray
    #: The entry of the state that each component is.
    entries: np.ndarray
    #: The sensors' noise where the user gave it, and NaN elsewhere.
    given: np.ndarray
    #: Each sensor's standard deviation over all of the data, in the filters' units.
    signal: np.ndarray
    #: The equations' time scale over the data's.
    slowness: float

    @property
    def dt(self) -> float:
        return float(self.data[0].attrs["dt"])

    @property
    def observed(self) -> list[str]:
        return self.data[0].component.values.tolist()

    @property
    def time_unit(self) -> str:
        unit = self.data[0].attrs["time_unit"]
        return self.space.system.time_unit if unit in ("sample", "time unit") else unit

    def shares(self, r: np.ndarray) -> np.ndarray:
        """The sensors' noise as a share of the clean signal, as users give it."""
        return r / np.sqrt(np.maximum(self.signal**2 - r**2, 0.01 * self.signal**2))


def pose(
    system: System, observations: Any, dt: float | None, noise: Any, seed: int, share: float = 1.0
) -> Problem:
    """The opening stretch takes `share` of the longest recording at most."""
    entries = require_equations(system, "system")
    data = as_recordings(observations, dt=dt)
    require_columns(system, data[0].component.values.tolist(), bool(data[0].attrs["labelled"]))
    if not data[0].attrs["labelled"]:
        data = [one.assign_coords(component=list(system.components)) for one in data]
    names = data[0].component.values.tolist()
    system, steps = match_step(system, data[0].attrs["dt"], data[0].attrs["time_unit"])
    slots = entries[[system.components.index(name) for name in names]]

    longest = max(data, key=lambda one: int(one.state.count()))
    values, pace = _opening(longest, system.u0.size, share)
    spread = np.nanstd(values.state.values, axis=0)
    free = climate(system, int(min(20 * pace + 20, 2000)), steps, np.random.default_rng([seed, 0]))
    scale = _scale(free.spread, free.early, free.states, slots, spread)
    centre = np.nanmean(values.state.values, axis=0)
    _check_units(names, centre, spread, free.states[:, slots], free.spread[slots])

    def recording(one: xr.Dataset) -> Recording:
        return Recording(one.state.values / spread, one.time.values.astype(float))

    space = StateSpace(system, scale, slots, np.asarray(pace), steps)
    recordings, signal = list(map(recording, data)), longest.state.std("time").values / spread
    given, anchors = signal * _given_noise(noise, names), free.states / scale
    opening = recording(values)
    if not 1 / ABSURD < (factor := slowness(space, anchors, opening)) < ABSURD:
        raise wrong_interval(data[0].attrs["dt"], factor)
    return Problem(space, data, recordings, opening, anchors, entries, given, signal, factor)


def require_equations(system: Any, name: str) -> np.ndarray:
    """The entry of the state that each component is."""
    require_system(system, name)
    if system.reliability.learned:
        raise InputError(f"{name} must be equations, such as a Flow or a Map, and not a model.")
    size = system.u0.size
    with precision(64):
        found = np.asarray(system.physical(jnp.arange(size, dtype=float)))
        entries = np.clip(np.nan_to_num(found), 0, size - 1).astype(int)
        same = np.array_equal(system.physical(jnp.asarray(system.u0)), system.u0[entries])
    if not same or not np.array_equal(entries, found):
        raise Unsuitable(
            f"The components of {system.name} are not entries of its state, and a filter can "
            "measure only those. Add the measured quantity to the state."
        )
    return entries


def require_columns(system: System, names: list[str], named: bool) -> None:
    if not named and len(names) != len(system.components):
        raise InputError(
            "The observed columns have no names, so they cannot be matched to the components of "
            f"the equations ({listing(system.components)}). Name them (names=, --names)."
        )
    if named:
        require_names(names, system.components, "the equations")


def match_step(system: Any, dt: float, time_unit: str) -> tuple[System, int]:
    """The equations, and how many of their steps make an interval `dt` of the measurements."""
    if time_unit == "sample" and system.dt != 1:
        raise InputError(
            "The observations have no times, so they cannot be held against the equations. Give "
            f"their sampling interval (dt=, --dt); the solver's step is {system.dt:g}."
        )
    ratio = dt / system.dt
    if ratio > 10_000:
        raise InputError(
            f"One sampling interval, {dt:g}, is {ratio:,.0f} steps of the equations. Give the "
            "interval in the equations' unit of time (dt=, --dt), or lengthen their step."
        )
    if round(ratio) >= 1 and abs(ratio - round(ratio)) < 1e-4 * ratio:
        return system, round(ratio)
    steps = int(np.ceil(ratio))
    if hasattr(system, "with_step") and isinstance(system.equations, Flow):
        return system.with_step(dt / steps), steps
    if not isinstance(system, Flow):
        raise InputError(
            f"The sampling interval, {dt:g}, is not a whole multiple of the system's step, "
            f"{system.dt:g}. Give the right interval (dt=, --dt)."
        )
    return remake(system, dt=dt / steps), steps


def _opening(data: xr.Dataset, size: int, share: float) -> tuple[xr.Dataset, float]:
    """A stretch that is long enough to show the noise, and its time scale in samples."""
    known = ~np.isnan(data.state.values)
    rows = np.flatnonzero(known.any(axis=1))
    if share * len(rows) < LEAST_SAMPLES:
        raise InputError(
            f"There are only {len(rows)} measured samples, and this needs at least "
            f"{round(LEAST_SAMPLES / share)}. Record for longer."
        )
    rows = rows[: int(share * len(rows))]
    # A small state costs little, and has few sensors to learn from.
    least, scales = (3000, 200) if size <= 8 else (1000, 80)
    pace = timescales.filled_time_scale(data.state.values[rows[0] : rows[:least][-1] + 1])
    last = rows[: int(np.clip(scales * pace, least, 10 * least))][-1]
    # Every sensor must have spoken, even one that starts late.
    for name, column in zip(data.component.values.tolist(), known.T, strict=True):
        if column.sum() < 3:
            raise InputError(f"Column {name!r} has under 3 samples. Leave it out (--columns).")
        last = max(last, np.flatnonzero(column)[:LEAST_SAMPLES][-1])
    opening = data.isel(time=slice(rows[0], last + 1))
    values = opening.state.values
    if (flat := np.nanstd(values, axis=0) <= 1e-14 * np.nanmax(np.abs(values), axis=0)).any():
        raise InputError(
            f"Column {data.component.values[flat.argmax()]!s} is constant over its first "
            f"{len(values):,} samples. Leave it out (columns=, --columns), or check the sensor."
        )
    return opening, timescales.filled_time_scale(values)


def _scale(
    spread: np.ndarray, early: np.ndarray, states: np.ndarray, slots: np.ndarray, seen: np.ndarray
) -> np.ndarray:
    """The standard deviation of each entry: the data's where measured, and else the equations'."""
    if (spread[slots] < 0.05 * seen).all():
        # The equations come to rest and the data does not. Only proportions can be had of them.
        spread = early * np.median(seen / (early[slots] + 1e-300))
    size = np.abs(states).mean(axis=0)
    usable = np.isfinite(spread) & (spread > 1e-9 * size) & (spread < 1e100)
    scale = np.where(usable, spread, np.where(size > 1e-100, size, seen.mean()))
    scale[slots] = seen
    return scale


def _check_units(
    names: list[str], centre: np.ndarray, seen: np.ndarray, states: np.ndarray, spread: np.ndarray
) -> None:
    ratio = np.hypot(centre, seen) / (np.hypot(states.mean(axis=0), spread) + 1e-300)
    for name, times, moving in zip(
        names, ratio, spread > 1e-6 * np.abs(states).max(0), strict=True
    ):
        if moving and 1e-20 < times < 1e20 and not 1 / 30 < times < 30:
            warn(f"Column {name!r} is {times:.2g} times what the equations give. Check its unit.")


def _given_noise(noise: Any, names: list[str]) -> np.ndarray:
    """As a share of each column's standard deviation, its noise included."""
    if isinstance(noise, Mapping):
        require_names(list(noise), names, "the observations")
        levels = [noise.get(name) for name in names]
    else:
        levels = [noise] * len(names)
    shares = np.array([np.nan if x is None else positive("noise", x, or_zero=True) for x in levels])
    return shares / np.hypot(1, shares)
