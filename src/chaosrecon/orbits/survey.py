"""What a few runs show of a system: its scales, its angles, and the period of any forcing."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._checks import listing, positive
from .._precision import precision
from ..errors import InputError
from ..systems.failures import explained
from ..systems.protocol import System, advance, require_system
from .stretches import in_lanes, lanes_for, moved

#: The largest state, since Newton's method here holds whole Jacobians.
LARGEST = 1000
#: The samples in a piece of a run, and the most steps between them in the trial runs.
SAMPLES, _SPARSEST = 512, 256


class Survey(NamedTuple):
    system: System
    #: (sample, run, entry) of the trial runs, with NaN where one has diverged; and as components.
    states: np.ndarray
    shown: np.ndarray
    #: The usual spread of each entry; and a whole turn of it if it is an angle, else zero.
    scale: np.ndarray
    turn: np.ndarray
    #: The usual time from one maximum of a component to the next, and that component.
    loop: float
    marker: int
    #: The period of the forcing, or zero.
    forcing: float

    def apart(self, a: np.ndarray, b: Any) -> np.ndarray:
        """a − b in units of the scale, without whole turns."""
        turns = np.round((a - b) / np.where(self.turn > 0, self.turn, np.inf))
        return (a - b - turns * self.turn) / self.scale

    def turns_in(self, states: np.ndarray) -> np.ndarray:
        """What must be taken from each angle to bring it into the range that the runs use."""
        low, high = (f(self.states, axis=(0, 1)) for f in (np.nanmin, np.nanmax))
        start = self.turn * np.where((low >= 0) & (high <= self.turn), -1e-6, 1e-6 - 0.5)
        return self.turn * np.floor((states - start) / np.where(self.turn > 0, self.turn, np.inf))

    def scattered(self, count: int, reach: float, rng: np.random.Generator) -> np.ndarray:
        """States of the runs, moved at random by amounts of up to `reach` times the scale."""
        rows = self.states[np.isfinite(self.states[..., 0])]
        sizes = np.geomspace(0.02, reach, count)[:, None] * self.scale
        return rng.choice(rows, count) + sizes * rng.standard_normal((count, len(self.scale)))


def surveyed(system: System, period: float | None, rng: np.random.Generator) -> Survey:
    require_system(system)
    if system._inputs:
        raise InputError(
            f"The system is driven by {listing(list(system._inputs))}, and a logged input does not "
            "repeat. Write a periodic forcing as a function of t."
        )
    if system.u0.size > LARGEST:
        raise InputError(
            f"The state has {system.u0.size:,} entries, and orbits can be found for {LARGEST:,} at "
            "most. Use a coarser grid, a longer step for a delay, or a smaller network."
        )
    system = (system._evidence.draws or [system])[0]._keyed(None)
    turn = _turns(system, rng)
    states, shown, loop, marker = _trial_runs(system, turn, rng)
    low, high = (f.reduce(f.reduce(states)) for f in (np.fmin, np.fmax))
    size = np.maximum(np.abs(low), np.abs(high))
    # An entry that hardly moves shows no scale, so its size stands in.
    scale = np.where(high - low > 1e-2 * size, (high - low) / 4, np.where(size > 0, size, 1))
    scale = np.maximum(scale, scale.mean()) if system._learned or system._history else scale
    scale = np.where(turn > 0, np.minimum(scale, turn / 4), scale)
    survey = Survey(system, states, shown, scale, turn, loop, marker, 0.0)
    return survey._replace(forcing=_forcing(survey, period, rng))


def sampled(system: System, u: np.ndarray, first: int, every: int) -> tuple[np.ndarray, np.ndarray]:
    """A piece of a run from each row of `u`, at step `first`: the states, and their components."""
    with precision(64), explained():
        states, shown = map(np.array, _pieces(system, u, np.array([first, every])))
    lost = ~(np.abs(states).max(axis=2) < 1e9 * (1 + np.abs(system.u0).max()))
    states[lost], shown[lost] = np.nan, np.nan
    return states, shown


@eqx.filter_jit
def _pieces(system: System, u: Any, counts: Any) -> tuple[Array, Array]:
    def one(u: Array, i: Array) -> tuple[Array, Any]:
        t = system.t0 + (counts[0] + i * counts[1]) * system.dt
        later = jax.vmap(lambda x: advance(system, x, t, counts[1]))(u)
        return later, (u, jax.vmap(system.physical)(u))

    return jax.lax.scan(one, u, jnp.arange(SAMPLES))[1]


def waves(shown: np.ndarray, turn: np.ndarray) -> np.ndarray:
    """The components, with each angle as its sine, since one that turns over has no maxima."""
    turn = np.resize(turn, shown.shape[-1])
    return (
        np.where(turn > 0, np.sin(2 * np.pi * shown / (turn + (turn == 0))), shown)
        if turn.any()
        else shown
    )


def is_maximum(x: np.ndarray) -> np.ndarray:
    """For each sample but the first and the last. Rounding errors at rest do not count."""
    least = 1e-7 * np.abs(x[1:-1]) + 1e-100
    return (x[1:-1] > x[:-2]) & (x[1:-1] >= x[2:]) & (2 * x[1:-1] - x[:-2] - x[2:] > least)


def _trial_runs(
    system: System, turn: np.ndarray, rng: np.random.Generator
) -> tuple[Any, Any, float, int]:
    """They are sampled more and more sparsely, until they hold some loops or have come to rest."""
    runs, size = min(lanes_for(system), 32), _size(system)
    u = system.u0 + 1e-3 * size * rng.standard_normal((runs, system.u0.size))
    pieces, first, every = [], 0, 1
    while True:
        pieces.append(sampled(system, u, first, every))
        states, shown = pieces[-1]
        counts = is_maximum(waves(shown[SAMPLES // 2 :], turn)).sum(axis=0).mean(axis=0)
        moving = np.flatnonzero(counts)
        marker = int(moving[np.argsort(counts[moving])[len(moving) // 2]]) if len(moving) else 0
        lost, still = np.isnan(states[-1]).all(), np.allclose(states[-1], states[-2], 1e-9, 1e-100)
        if counts[marker] >= 8 or lost or still or every == _SPARSEST:
            break
        u, first, every = states[-1], first + (SAMPLES - 1) * every, 4 * every
    states, shown = map(np.concatenate, zip(*pieces, strict=True))
    if lost:  # Only the first part of a run that diverges says anything of the scale.
        far = ~(np.abs(states) < 10 * size.max()).all(axis=2)
        states[far], shown[far] = np.nan, np.nan
    return states, shown, SAMPLES / 2 * every * system.dt / (counts[marker] or 8), marker


def _size(system: System) -> np.ndarray:
    return np.abs(system.u0) + (np.abs(system.u0).mean() or 1)


def _stepped(system: System, states: np.ndarray, times: Any) -> np.ndarray:
    spans = np.full(len(states), system.dt)
    return in_lanes(moved, system, states, times + 0 * spans, spans)[0]


@np.errstate(all="ignore")
def _turns(system: System, rng: np.random.Generator) -> np.ndarray:
    """An entry is an angle if a whole turn of it changes nothing, while part of a turn does."""
    size, scale, turns = system.u0.size, _size(system), np.array([2 * np.pi, 360, 1])
    if size > 64 or system._learned:
        return np.zeros(size)
    amounts = np.outer(turns, [0, 1, 0.382])[..., None, None, None]
    states = system.u0 + 0.2 * scale * rng.random((2, size)) + amounts * np.eye(size)[:, None]
    ends = _stepped(system, states.reshape(-1, size), system.t0).reshape(states.shape)
    shifts = ends - ends[:, :1]
    whole = turns[:, None, None, None]
    left = np.abs((shifts[:, 1] + whole / 2) % whole - whole / 2) / scale
    felt = np.abs(shifts[:, 2] - amounts[:, 2] * np.eye(size)[:, None]) / scale
    angle = left.max(axis=(2, 3)) < 1e-4 * np.minimum(felt.max(axis=(2, 3)), 1) - 1e-13
    # A turn of one entry may move another by whole turns, but only if that is an angle too.
    passes = (np.abs(shifts[:, 1]) > whole / 2).any(axis=2)
    for _ in range(size):
        angle &= ~(passes & ~angle[:, None]).any(axis=2)
    # Of two turns that both serve, as 1 and 360 may, the smaller is the true one.
    return np.nan_to_num(np.where(angle, turns[:, None], np.inf).min(axis=0), posinf=0)


def _forcing(survey: Survey, given: float | None, rng: np.random.Generator) -> float:
    system, u = survey.system, survey.scattered(2, 0.5, rng)[1]
    weights = rng.standard_normal(len(u)) / survey.scale

    def felt(times: np.ndarray) -> np.ndarray:
        return _stepped(system, np.tile(u, (len(times), 1)), system.t0 + times) @ weights

    times = system.dt * np.round(np.geomspace(1, 2**16, lanes_for(system)))
    if not (spread := np.ptp(felt(times))) > 1e-12:
        if given is not None:
            raise InputError("period is that of a forcing, and this system has none. Leave it out.")
        return 0.0
    times = np.unique(times)[:32] + system.dt * rng.integers(100, size=1)

    def misses(period: Any) -> np.ndarray:
        return (felt(times + period) - felt(times)) / spread

    guesses = (
        [positive("period", given)] if given is not None else _periods(felt, misses, system.dt)
    )
    for period in guesses:
        if np.median(np.abs(misses(period))) < 1e-5 and np.abs(misses(period)).mean() < 1e-2:
            return float(period)
    raise InputError(
        "The system depends on the time, and "
        + ("no period was found in that" if given is None else f"does not repeat after {given:g}")
        + ". If its forcing is periodic, give the exact period, as period=."
    )


def _periods(felt: Any, misses: Any, dt: float) -> Any:
    """The lags at which the forcing nearly repeats, each refined between the steps."""
    from scipy.optimize import least_squares
    from scipy.signal import correlate

    signal = felt(dt * np.arange(2**16))
    signal -= signal.mean()
    likeness = correlate(signal, signal[: 2**15], "valid") / (signal[: 2**15] ** 2).sum()
    for lag in 1 + np.flatnonzero(is_maximum(likeness) & (likeness[1:-1] > 0.8))[:8]:
        tight: Any = {"xtol": 1e-15, "ftol": 1e-15, "gtol": 1e-15}
        yield least_squares(misses, lag * dt, bounds=((lag - 1) * dt, (lag + 1) * dt), **tight).x[0]
