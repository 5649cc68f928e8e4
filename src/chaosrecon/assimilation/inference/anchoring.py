"""The first state of each recording, where it is stated or is to be estimated as an unknown."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._checks import listing
from ...errors import InputError
from ...systems.instruments.driving import require_covered
from ...systems.instruments.sensors import is_prior, limits_of
from ...systems.protocol import System, keyed
from ..model import StateSpace, paths, run_on
from ..problem import as_run, require_equations, require_interval, require_whole_steps
from ..record import Measurements, Recording
from . import priors
from .anchored import Anchored
from .unknowns import PRIOR, Unknown

#: The most steps of the solver from one reading to the next.
_LONGEST = 1e5


def anchored_space(
    system: System, record: Measurements, start: object
) -> tuple[StateSpace, list[Recording], np.ndarray, np.ndarray]:
    """The state space, the recordings, a guess of their first states, and what stays positive."""
    sensors, about = record.sensors, record.data[0].attrs
    require_interval(system, about["dt"], about["time_unit"])
    run = keyed(as_run(system, about["dt"], about["time_unit"]), None)
    starts = _starts(start, system.components, len(record.data))
    recordings = [_rows(run, record, i, bool(one)) for i, one in enumerate(starts)]
    entries, interval = require_equations(system, "system"), np.asarray(about["dt"], float)
    # With so long a time scale, no gap between samples counts as a pause.
    space = StateSpace.of(run, entries, sensors, interval=interval, timescale=np.asarray(1e9))
    space = space.but(
        lag=np.where(["lag" in s.unknown for s in sensors.values()], interval, space.lag)
    )
    first = np.array([_first(space, *pair) for pair in zip(recordings, starts, strict=True)])
    space, positive = _scaled(space, recordings, first[0])
    return space, recordings, first, positive[: space.size]


def first_states(model: Anchored, vector: np.ndarray, start: object) -> list[Unknown]:
    """The entries of the first states that were not given as numbers, as unknowns."""
    found, names = [], model.space.system.components
    starts = _starts(start, names, len(model.recordings))
    for (number, i), place in np.ndenumerate(model.places.start):
        given, guess = starts[number].get(names[i]), vector[place]
        if given is not None and (is_prior(given) or np.ndim(given)):
            found.append(Unknown(int(place), priors.as_prior(model.labels[place], given), PRIOR))
        elif given is None and model.positive[i] and guess > 0:
            found.append(Unknown(int(place), priors.positive(guess)))
        elif given is None:
            found.append(Unknown(int(place), priors.vague(guess, model.space.scale[i])))
    return found


def _starts(start: Any, components: tuple[str, ...], recordings: int) -> list[Mapping[str, Any]]:
    several = isinstance(start, list | tuple)
    starts = list(start) if several else [{} if start is None else start] * recordings
    if not all(isinstance(one, Mapping) for one in starts) or len(starts) != recordings:
        raise InputError(
            f"start is a dict by component, such as {{{components[0]!r}: 1.5}}, or a list with one "
            f"such dict for each recording, of which there are {recordings}."
        )
    if odd := [name for one in starts for name in one if name not in components]:
        raise InputError(
            f"start names {odd[0]!r}, which is no component. Use {listing(components)}."
        )
    return starts


def _rows(system: System, record: Measurements, number: int, stated: bool) -> Recording:
    """A recording from its first reading, or from `t0` if the state then is `stated`."""
    time, y, t0 = record.data[number].time.values.astype(float), record.values[number], system.t0
    if (replicates := record.replicates[number]) is not None:
        time, y = time[replicates[0]], replicates[1]
    low, high = limits_of(record.sensors)
    y = np.where((y > low) & (y < high), y, np.nan)
    if stated and time[0] < t0:
        raise InputError(
            f"start is the state at t0 = {t0:g}, but the record begins before that, at "
            f"t = {time[0]:g}. Give the equations that t0, or leave the earlier samples out."
        )
    if stated:
        time, y = np.r_[t0, time], np.vstack([np.nan * y[0], y])
    if (gaps := np.diff(time) / system.dt).max(initial=0) > _LONGEST:
        raise InputError(
            f"From t = {time[gaps.argmax()]:g} to the next sample is {gaps.max():,.0f} steps of "
            "the equations. Check t0 and the times, or lengthen the step."
        )
    if not system._stepping.refinable:
        require_whole_steps(system, time)
    if drive := record.drives[number]:
        require_covered(system._rig.driven(drive, t0), time[0], time[-1])
    return Recording(y, time, drive)


def _shown(space: StateSpace, y: np.ndarray) -> np.ndarray:
    """The sensors that have readings, and read an entry of the state with no lag."""
    return np.flatnonzero(space.prompt & ~np.isnan(y).all(axis=0))


def _first(space: StateSpace, rows: Recording, stated: Mapping[str, Any]) -> np.ndarray:
    """A guess of the first state: what was stated, or else what was first read, or else `u0`."""
    state = np.array(space.system.u0, float)
    for j in () if stated else _shown(space, rows.y):
        reading = rows.y[np.isnan(rows.y[:, j]).argmin(), j]
        state[space.slots[j]] = (reading - space.offset[j]) / space.gain[j]
    for name, value in stated.items():
        if is_prior(value) or np.ndim(value):
            value = priors.as_prior(f"the start of {name}", value).value(np.array(0.0))
        elif isinstance(value, str | bool | None) or not np.isfinite(value):
            raise InputError(
                f"The start of {name} must be a number, a range or a prior; got {value!r}."
            )
        state[space.system.components.index(name)] = value
    return state


def _scaled(
    space: StateSpace, recordings: list[Recording], first: np.ndarray
) -> tuple[StateSpace, np.ndarray]:
    """The space in units of each entry's size, and the entries that stay positive."""
    rows, x = recordings[0], space.widened(first)[None]
    driven, time = space.following(rows.drive), np.append(rows.time, rows.time[-1])
    path = np.vstack([x, *paths(driven, x, time[:, None])])
    y = np.vstack([one.y for one in recordings])
    shown, limit = _shown(space, y), np.full(x.size, 1e100)
    seen = ((y - space.offset) / space.gain)[:, shown]
    # Equations with a poor guess may run away, and that part of the path says nothing of sizes.
    limit[space.slots[shown]] = 30 * np.nanmax(np.abs(seen), axis=0)
    path = path[: max(1, np.logical_and.accumulate((np.abs(path) <= limit).all(axis=1)).sum())]
    size = np.sqrt(np.mean(path**2, axis=0))
    size[space.slots[shown]] = np.sqrt(np.nanmean(seen**2, axis=0))
    # A quantity is taken to be positive if it is so at first, and the equations cannot carry it
    # through zero: from states of the path with that entry set to zero, it never falls.
    entries, some = len(size), path[:: 1 + len(path) // 8]
    floors = np.where(np.eye(entries)[:, None], 0, some).reshape(-1, entries)
    moved = run_on(driven, floors, time[0], space.system.dt).states.reshape(entries, -1, entries)
    positive = (np.diagonal(moved, axis1=0, axis2=2) >= 0).all(axis=0) & (path >= 0).all(axis=0)
    positive &= np.arange(entries) < space.size
    # Noise makes some readings of a positive quantity negative, but not by much.
    positive[space.slots[shown]] &= np.nanmin(seen, axis=0) > -0.3 * np.nanmax(seen, axis=0)
    return space.but(scale=np.where(size > 0, size, size.max() or 1)), positive
