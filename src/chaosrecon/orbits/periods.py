"""What repeats in the equations themselves: an angle after a turn, and a forcing after a period."""

from typing import Any

import numpy as np

from .._checks import positive
from ..errors import InputError
from ..systems.protocol import System
from .stretches import in_lanes, lanes_for, moved


def size_of(system: System) -> np.ndarray:
    """The size of each entry of the start. The others stand in for one that is zero."""
    return np.where(system.u0, np.abs(system.u0), np.abs(system.u0).mean() or 1)


def _stepped(system: System, states: np.ndarray, times: float | np.ndarray) -> np.ndarray:
    spans = np.full(len(states), system.dt)
    return in_lanes(moved, system, states, times + 0 * spans, spans)[0]


@np.errstate(all="ignore")
def turns_of(system: System, rng: np.random.Generator) -> np.ndarray:
    """An entry is an angle if a whole turn of it changes nothing, while part of a turn does."""
    size, scale, turns = system.u0.size, size_of(system), np.array([2 * np.pi, 360, 1])
    if size > 64 or size != len(system.components) or system._origin.learned:
        return np.zeros(size)
    amounts = np.outer(turns, [0, 1, 0.382])[..., None, None, None]
    states = system.u0 + 0.01 * scale * rng.random((2, size)) + amounts * np.eye(size)[:, None]
    ends = _stepped(system, states.reshape(-1, size), system.t0).reshape(states.shape)
    shifts = ends - ends[:, :1]
    whole = turns[:, None, None, None]
    left = np.abs((shifts[:, 1] + whole / 2) % whole - whole / 2) / scale
    felt = np.abs(shifts[:, 2] - amounts[:, 2] * np.eye(size)[:, None]) / scale
    angle = left.max(axis=(2, 3)) < 1e-4 * np.minimum(felt.max(axis=(2, 3)), 1) - 1e-13
    # Numbers that have grown huge are all whole, and show nothing.
    angle &= (np.abs(shifts[:, 1]) < 100 * whole).all(axis=(2, 3))
    # A turn of one entry may move another by whole turns, but only if that is an angle too.
    passes = (np.abs(shifts[:, 1]) > whole / 2).any(axis=2)
    for _ in range(size):
        angle &= ~(passes & ~angle[:, None]).any(axis=2)
    # Of two turns that both serve, as 1 and 360 may, the smaller is the true one.
    return np.nan_to_num(np.where(angle, turns[:, None], np.inf).min(axis=0), posinf=0)


def forcing_of(
    system: System, u: np.ndarray, scale: np.ndarray, given: float | None, rng: np.random.Generator
) -> float:
    """The period with which a step from the state `u` depends on the time; zero if it does not."""
    weights = rng.standard_normal(len(u)) / scale

    def felt(times: np.ndarray) -> np.ndarray:
        return _stepped(system, np.tile(u, (len(times), 1)), system.t0 + times) @ weights

    times = system.dt * np.round(np.geomspace(1, 2**16, lanes_for(system)))
    if not (spread := np.ptp(felt(times))) > 1e-12:
        if given is not None:
            raise InputError("period is that of a forcing, and this system has none. Leave it out.")
        return 0.0
    times = np.unique(times)[:32] + system.dt * rng.integers(100, size=1)

    def misses(period: float | np.ndarray) -> np.ndarray:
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


def _periods(felt: Any, misses: object, dt: float) -> Any:
    """The lags at which the forcing nearly repeats, each refined between the steps."""
    from scipy.optimize import least_squares
    from scipy.signal import correlate, find_peaks

    signal = felt(dt * np.arange(2**16))
    signal -= signal.mean()
    likeness = correlate(signal, signal[: 2**15], "valid") / (signal[: 2**15] ** 2).sum()
    for lag in find_peaks(likeness, 0.8)[0][:8]:
        tight: dict[str, float] = {"xtol": 1e-15, "ftol": 1e-15, "gtol": 1e-15}
        yield least_squares(misses, lag * dt, bounds=((lag - 1) * dt, (lag + 1) * dt), **tight).x[0]
