"""From equations, a record and what the user knows, to a model and its plainest candidate."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from ..._checks import listing
from ..._results import labels_of
from ...errors import InputError
from ...systems.driving import require_covered
from ...systems.protocol import System
from ...systems.sensors import LEARN, Sensor, is_prior, limits_of
from ..calibration.corrected import Corrected, named_parameters
from ..model import StateSpace, paths, run_on
from ..problem import as_run, require_equations, require_interval, require_whole_steps
from ..record import Measurements
from .likelihood import Model, Rows
from .unknowns import Candidate, Numbers, Unknown, as_prior, vague, vague_and_positive

#: The most steps of the solver from one reading to the next.
_LONGEST = 1e5


def posed(
    system: System, record: Measurements, priors: Mapping[str, Any], start: Any
) -> tuple[Model, Candidate]:
    """`priors` has the parameters to estimate, each with a range, a distribution or None."""
    sensors, about = record.sensors, record.data[0].attrs
    require_interval(system, about["dt"], about["time_unit"])
    run = Corrected.of(as_run(system, about["dt"], about["time_unit"])._keyed(None))
    starts = _starts(start, system.components, len(record.data))
    recordings = [_rows(run, record, i, bool(one)) for i, one in enumerate(starts)]
    entries, interval = require_equations(system, "system"), np.asarray(about["dt"], float)
    space = StateSpace.of(run, entries, sensors, interval=interval)
    space = space.but(
        lag=np.where(["lag" in s.unknown for s in sensors.values()], interval, space.lag)
    )
    first = np.array([_first(space, *pair) for pair in zip(recordings, starts, strict=True)])
    space, positive = _scaled(space, recordings, first[0])
    none = np.zeros(len(sensors))
    instruments = space.gain, space.offset, space.lag, none, none
    vector, places = _laid_out(Numbers(named_parameters(run), first, *instruments, 0.0))
    model = Model(space, places, positive, recordings)
    unknowns = (
        *_parameters(places, vector, priors),
        *_instruments(model, sensors),
        *_first_states(model, vector, starts),
    )
    return model, Candidate(vector, unknowns)


def _laid_out(numbers: Numbers) -> tuple[np.ndarray, Numbers]:
    """The flat vector, and where each number lies in it."""
    leaves, tree = jax.tree.flatten(numbers)
    vector = np.hstack([np.ravel(leaf) for leaf in leaves]).astype(float)
    parts = np.split(np.arange(len(vector)), np.cumsum([np.size(leaf) for leaf in leaves]))
    shaped = [part.reshape(np.shape(leaf)) for part, leaf in zip(parts, leaves, strict=False)]
    return vector, jax.tree.unflatten(tree, shaped)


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


def _rows(system: System, record: Measurements, number: int, stated: bool) -> Rows:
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
    if not system._refinable:
        require_whole_steps(system, time)
    if drive := record.drives[number]:
        require_covered(system._driven(drive, t0), time[0], time[-1])
    return Rows(time, y, drive)


def _shown(space: StateSpace, y: np.ndarray) -> np.ndarray:
    """The sensors that have readings, and read an entry of the state with no lag."""
    return np.flatnonzero(space.prompt & ~np.isnan(y).all(axis=0))


def _first(space: StateSpace, rows: Rows, stated: Mapping[str, Any]) -> np.ndarray:
    """A guess of the first state: what was stated, or else what was first read, or else `u0`."""
    state = np.array(space.system.u0, float)
    for j in () if stated else _shown(space, rows.y):
        reading = rows.y[np.isnan(rows.y[:, j]).argmin(), j]
        state[space.slots[j]] = (reading - space.offset[j]) / space.gain[j]
    for name, value in stated.items():
        if is_prior(value) or np.ndim(value):
            value = as_prior(f"the start of {name}", value).median()
        elif isinstance(value, str | bool | None) or not np.isfinite(value):
            raise InputError(
                f"The start of {name} must be a number, a range or a prior; got {value!r}."
            )
        state[space.system.components.index(name)] = value
    return state


def _scaled(
    space: StateSpace, recordings: list[Rows], first: np.ndarray
) -> tuple[StateSpace, np.ndarray]:
    """The space in units of each entry's size, and the entries that stay positive."""
    rows, x = recordings[0], np.pad(first, (0, len(space.slow)))[None]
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


def _parameters(places: Numbers, vector: np.ndarray, priors: Mapping[str, Any]) -> list[Unknown]:
    found = []
    for name, given in priors.items():
        at = places.params[name]
        for label, place in zip(labels_of(name, at), at.ravel(), strict=True):
            found.append(
                _unknown(label, place, given, vague(vector[place], abs(vector[place]) or 1))
            )
    return found


def _instruments(model: Model, sensors: Mapping[str, Sensor]) -> list[Unknown]:
    found, size = [], np.sqrt(np.nanmean(model.readings**2, axis=0))
    for j, (column, sensor) in enumerate(sensors.items()):
        lag = vague_and_positive(float(model.space.interval))
        usual = {"gain": vague(1, 1), "offset": vague(0, size[j]), "lag": lag}
        for kind in sensor.unknown:
            given, place = getattr(sensor, kind), getattr(model.places, kind)[j]
            given = None if given == LEARN else given
            found.append(_unknown(f"{kind} of {column}", place, given, usual[kind]))
    return found


def _first_states(
    model: Model, vector: np.ndarray, starts: list[Mapping[str, Any]]
) -> list[Unknown]:
    found, names = [], model.space.system.components
    for (number, i), place in np.ndenumerate(model.places.start):
        label = f"start of {names[i]}" + (f" in recording {number + 1}" if len(starts) > 1 else "")
        given, size, guess = starts[number].get(names[i]), model.space.scale[i], vector[place]
        if given is None or is_prior(given) or np.ndim(given):
            positive = model.positive[i] and guess > 0
            usual = vague_and_positive(guess) if positive else vague(guess, size)
            found.append(_unknown(label, place, given, usual))
    return found


def _unknown(label: str, place: Any, given: Any, usual: Any) -> Unknown:
    prior = usual if given is None else as_prior(label, given)
    return Unknown(label, int(place), prior, given is not None)
