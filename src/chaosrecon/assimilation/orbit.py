"""The smoothed orbit through a recording, and how far it strays from the equations."""

from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array
from scipy.ndimage import maximum_filter1d

from .._arrays import AnyArray
from .._precision import precision
from ..stability import along
from ..systems.evidence import Along
from ..systems.protocol import keyed
from ..systems.rules.diffusion import as_key
from .filters.passes import Filter, Report, smoothed
from .model import StateSpace, run_on
from .record import Recording
from .track import held_rows, settled_rows


class Orbit(NamedTuple):
    """The states along one recording, in the filters' units."""

    states: np.ndarray
    recording: Recording
    #: Where the track was not lost; where the state had been found; and where besides it is outside
    #: any gap and well known.
    held: np.ndarray
    settled: np.ndarray
    sound: np.ndarray
    #: Each entry's RMS standard error.
    error: np.ndarray

    def part(self, start: int, stop: int | None = None) -> "Orbit":
        rows, recording = slice(start, stop), self.recording.part(start, stop)
        marks = self.held[rows], self.settled[rows], self.sound[rows]
        return Orbit(self.states[rows], recording, *marks, self.error)


def orbit(filter: Filter, recording: Recording, report: Report = int) -> Orbit:
    parts = [(x, v, piece.rows.additive) for piece, x, v in smoothed(filter, recording, report)]
    states, variance, additive = map(np.concatenate, zip(*parts, strict=True))
    space, finite = filter.space, np.isfinite(states).all(axis=1)
    settled = settled_rows(filter, additive)[0] & finite
    heard = maximum_filter1d(~np.isnan(recording.y).all(axis=1), 2 * int(2 * space.timescale) + 1)
    measured = variance.min(axis=1) if space.indirect else variance[:, space.slots].mean(axis=1)
    sound = settled & heard & (measured < 0.3**2)
    error = np.sqrt(np.abs(variance[sound if sound.any() else slice(None)]).mean(axis=0))
    return Orbit(states, recording, held_rows(filter, additive) & finite, settled, sound, error)


def orbits(filter: Filter, recordings: list[Recording], report: Report = int) -> list[Orbit]:
    return [orbit(filter, one, report) for one in recordings]


def typical_error(found: list[Orbit]) -> np.ndarray:
    return np.sqrt(np.mean([one.error**2 for one in found], axis=0))


def held_share(found: list[Orbit]) -> float:
    """How much of the time the track was held, once there had been time to find it."""
    return float(np.concatenate([one.held[len(one.held) // 3 :] for one in found]).mean())


def readings(space: StateSpace, states: AnyArray, recording: Recording) -> np.ndarray:
    """What the sensors would read of states at the recording's times."""
    if space.indirect or len(space.scale) > space.size or space.saturation is not None:
        return run_on(space.following(recording.drive), states, recording.time, 0, 0).readings
    return (
        space.gain * (states[:, space.slots] * space.scale[space.slots]) + space.offset
    ) / space.unit


def jumps(space: StateSpace, found: Orbit) -> np.ndarray:
    """x[k+1] − F(x[k]): what the equations lack at each sample. Zero where the orbit is unsound."""
    time, driven = found.recording.time, space.following(found.recording.drive)
    moved = run_on(driven, found.states, time, np.append(space.spans(time), 0)).states[:-1]
    sound = found.sound[1:] & found.sound[:-1]
    with np.errstate(invalid="ignore"):
        gaps = space.difference(found.states[1:], moved)
    return np.nan_to_num(np.where(sound[:, None], gaps, 0), posinf=0, neginf=0)


def stretch_of(space: StateSpace, found: Orbit) -> along.Stretch:
    """The orbit of the system alone, without its sensors, in its own units and time."""
    time, drive = found.recording.time, found.recording.drive
    states = (found.states * space.scale)[:, : space.size]
    spans = np.append(space.spans(time), 0) * space.clock
    drive = drive and drive.rescaled(space.clock)
    return along.Stretch(states, time * space.clock, found.sound, spans, drive)


def exponents_along(space: StateSpace, found: list[Orbit], k: int, report: Report = int) -> Along:
    step, stretches = space.system.dt / space.refinement, [stretch_of(space, one) for one in found]
    # Noise that depends on the state stretches perturbations too. Any draw does so alike.
    return along.exponents_along(keyed(space.system, as_key(0)), stretches, k, report, float(step))


def misfit(space: StateSpace, found: list[Orbit]) -> float:
    """How far the equations stray from the data in one time scale, in standard deviations.

    Jumps are added up over that time, so that a steady push counts in full and a jitter does not.
    A filter can also leave the fault in the measurements, so what is slow in their residuals counts
    too. It counts by half, since it may be the sensor's own.
    """
    return misfit_with_scatter(space, found)[0]


def misfit_with_scatter(space: StateSpace, found: list[Orbit]) -> tuple[float, float]:
    """`misfit`, and its standard error as a share of it: large if it rests on a few jumps."""
    width, squares, variance, count = max(1, round(float(space.timescale))), 0.0, 0.0, 0
    for one in found:
        # A filter that has only just found the state still jumps, whatever the equations.
        if one.recording.first is None:
            latest = int(len(one.sound) * (0.75 if space.large else 0.5))
            one = one.part(min(int(one.sound.argmax()) + 20 * width, latest))
        total = np.cumsum(jumps(space, one)[:, space.entries], axis=0)
        each = (total[width:] - total[:-width]) ** 2
        squares += np.maximum(each.sum(axis=0) - _of_noise(space, one, width), 0).mean()
        variance += width * (each.mean(axis=1) ** 2).sum()
        with np.errstate(invalid="ignore"):
            residual = space.miss(one.recording.y, readings(space, one.states, one.recording), np)
        residual[~one.sound] = np.nan
        squares += 0.5**2 * _slow_power(residual, width) * one.sound.sum()
        count += int(one.sound.sum())
    if not count:
        return np.inf, 0.0
    scatter = min(1, np.sqrt(variance) / (squares + 1e-100)) / 2
    return float(np.sqrt(squares / count)), float(scatter)


def _of_noise(space: StateSpace, found: Orbit, width: int) -> float:
    """The most that a system's own noise adds to the squares of such sums, in each entry."""
    if not space.system._noise or not (rows := int(found.sound.sum())):
        return 0.0
    driven, time = space.following(found.recording.drive), found.recording.time[found.sound]
    with precision(64):
        each = np.asarray(_shakes(driven, found.states[found.sound], time))[:, space.entries]
    return width * (each**2).sum(axis=0) * (1 + 3 * np.sqrt(2 * width / rows))


@eqx.filter_jit
def _shakes(space: StateSpace, states: Array, time: Array) -> Array:
    g = jax.vmap(space.shake, (0, 0, None))(states, time, space.interval)
    return g if g.ndim == 2 else (g**2).sum(axis=2) ** 0.5


def _slow_power(residual: np.ndarray, width: int) -> float:
    """The mean product of different samples within a window, which is zero for white noise."""
    windows = residual[: len(residual) // width * width].reshape(-1, width, residual.shape[1])
    known = (~np.isnan(windows)).sum(axis=1)
    products = np.nansum(windows, axis=1) ** 2 - np.nansum(windows**2, axis=1)
    error = 2 * np.sqrt((products**2).sum())
    return max(0.0, float(products.sum() - error) / max(1, (known * (known - 1)).sum()))
