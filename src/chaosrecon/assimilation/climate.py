"""What the equations do when left to run: states to start a filter from, and their spread."""

from typing import NamedTuple

import numpy as np

from .._precision import precision
from ..errors import DivergenceError
from ..systems.kinds.flow import Flow
from ..systems.kinds.map import Map
from .calibration.corrected import innermost
from .model import FEWEST, Runs, StateSpace, run_on
from .record import Record

_RUNS = 40
#: Runs start about 1% away from u0. If the state has a large offset, that can be so far from the
#: attractor that they diverge. They are then started again, a millionth away.
_BESIDE, _CLOSE = 1e-2, 1e-6
#: The most entries that are tried for being angles or levels, and the spread of a free angle.
_PROBED, _ANGLE = 64, np.pi / 3**0.5


class Climate(NamedTuple):
    """The statistics of free runs, in the user's units."""

    #: States of independent runs, (run, entry), and the standard deviation of each entry.
    states: np.ndarray
    spread: np.ndarray
    #: The mean and the standard deviation of each sensor's readings.
    centre: np.ndarray
    seen: np.ndarray
    #: Whether the runs come to rest. All of the above then describes their way there.
    rests: bool


def climate(
    space: StateSpace, record: Record, rng: np.random.Generator, reach: float = _BESIDE
) -> Climate:
    """Run from beside `u0`, in rounds of 20 time scales, until the runs have parted."""
    # A large system takes its states from fewer runs, at the ends of several short rounds.
    number = FEWEST if space.large else _RUNS
    opening, kept = record.opening[0], _RUNS // number
    samples = int(min(20 * record.timescale + 20, 2000) / kept)
    space = space.but(scale=np.ones_like(space.scale), unit=np.ones_like(space.unit))
    space, t = space.following(opening.drive), opening.time[0]
    start = _beside_u0(space, number, rng, reach)
    states, rounds, parted = start, [], 0
    for _ in range(30):
        runs = run_on(space, states, t, record.interval, samples, rng)
        t += samples * record.interval
        alive = np.flatnonzero(np.isfinite(np.hstack(runs)).all(axis=1))
        if len(alive) < number / 2:
            if reach > _CLOSE:
                return climate(space, record, rng, _CLOSE)
            raise DivergenceError(
                f"The equations diverge before t = {t * space.clock:g} when started near u0. Check "
                "their parameters and u0, and try a smaller dt or an implicit solver."
            )
        rounds.append(runs := Runs(*(table[np.resize(alive, number)] for table in runs)))
        states, within = runs.states, runs.state_variance.mean(axis=0)
        parted += bool(np.median(states.var(axis=0) / (within + 1e-300)) > 0.7)
        # An input ends with its record.
        if parted > kept or (opening.drive and t + samples * record.interval > opening.drive.end):
            break
    last = rounds[len(rounds) // 4 :] if opening.drive else rounds[-kept:]
    runs = Runs(*map(np.concatenate, zip(*last, strict=True)))
    states, start = (np.resize(x, (_RUNS, x.shape[1])) for x in (runs.states[-_RUNS:], start))
    (spread, seen), (early, early_seen) = _spreads(runs), _spreads(rounds[0])
    known = np.array(["gain" not in one.unknown for one in record.measurements.sensors.values()])
    data = np.where(known, record.unit, early_seen)
    if (seen < 0.05 * data).all() or (seen < 0.3 * np.minimum(data, early_seen)).all():
        # The data moves and the equations come to rest. Only proportions can be had of them.
        ratio = np.median(data / (early_seen + 1e-300))
        spans = np.round(np.linspace(0, 1, _RUNS) ** 2 * samples / 4) * record.interval
        path = run_on(space, start, opening.time[0], spans).states
        path = np.where(np.isfinite(path), path, start)
        if not 1 / 5 < ratio < 5:
            path = states + ratio * (path - states)
        return Climate(path, early * ratio, runs.readings.mean(axis=0), early_seen * ratio, True)
    states = space.difference(states, 0 * states)
    return Climate(states, spread, runs.readings.mean(axis=0), seen, False)


def scale_of(space: StateSpace, record: Record, free: Climate) -> np.ndarray:
    """The standard deviation of each entry: the data's where measured, and else the equations'."""
    size, shown = np.abs(free.states).mean(axis=0), record.unit / np.abs(space.gain)
    usable = np.isfinite(free.spread) & (free.spread > 1e-9 * size) & (free.spread < 1e100)
    scale = np.where(usable, free.spread, np.where(size > 1e-100, size, shown.mean()))
    scale[space.slots[space.direct]] = shown[space.direct]
    if space.large and space.system._fields:
        # The points of a field share one unit, though its runs may keep to one pattern.
        own, names = scale[: space.size], getattr(space.system._space, "fields", None)
        for name in [None] if names is None else np.unique(names):
            at = np.full(space.size, True) if names is None else names == name
            pattern = free.states[:, : space.size][:, at].std()
            own[at] = max(np.sqrt(np.mean(own[at] ** 2)), pattern)
    scale[space.size :] = np.append(shown[list(space.slow)], np.ones(space.wandering))
    return np.where(space.turn > 0, np.minimum(scale, _ANGLE), scale)


def probed(space: StateSpace, t: float) -> StateSpace:
    """The space with its angles marked, and the entries that must stay positive."""
    size, equations = space.size, innermost(space.system)
    plain = isinstance(equations, Flow | Map) and not equations.layout
    if not plain or size > _PROBED:
        return space
    x = _beside_u0(space, 1, np.random.default_rng(0))[0]
    x[:size] = np.where(space.system.u0 == 0, 10 * np.abs(x[:size]), x[:size])
    each = np.eye(size, len(x))
    starts = np.vstack([x, x + 2 * np.pi * each, x + 2 * each, x - 2 * each * np.abs(x)])
    change = (run_on(space, starts, t, space.system.dt / space.clock).states - starts)[:, :size]
    turned, shifted, negated = np.split(change[1:] - change[0], 3)
    tiny = 1e-11 * (1 + np.abs(x).max())
    # A rule may wrap an angle itself.
    same = (
        np.abs(turned - 2 * np.pi * np.round(turned / (2 * np.pi)) * each[:, :size]) < tiny
    ).all(axis=1)
    angle = same & (np.abs(shifted) > 1e3 * tiny).any(axis=1)
    positive = np.isnan(negated).any(axis=1) & np.isfinite(change[0]).all()
    for entry in np.flatnonzero(positive):
        # A step may also fail by overshooting. Only the rule itself shows where it is undefined.
        below = np.where(np.arange(size) == entry, -1e-9, 1) * np.abs(x[:size])
        with precision(64):
            time = np.asarray(t * space.clock)
            positive[entry] = np.isnan(equations.apply(below, equations.params, time)).any()
    turn = np.pad(2 * np.pi * angle, (0, len(space.scale) - size))
    return space.but(turn=turn, positive=positive if positive.any() else None)


def _beside_u0(
    space: StateSpace, number: int, rng: np.random.Generator, reach: float = _BESIDE
) -> np.ndarray:
    u0 = space.system.u0
    size = np.where(u0 == 0, np.abs(u0).min(initial=1, where=u0 != 0), np.abs(u0))
    return space.widened(u0 + reach * size * rng.standard_normal((number, u0.size)))


def _spreads(runs: Runs) -> tuple[np.ndarray, np.ndarray]:
    """The spreads of entries and readings: between the runs, or along them if that is more."""
    states, readings = (
        np.sqrt(np.maximum(ends.var(axis=0), along.mean(axis=0)))
        for ends, along in zip(runs[:2], runs[2:], strict=True)
    )
    return states, readings
