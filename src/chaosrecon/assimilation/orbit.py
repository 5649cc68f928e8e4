"""The smoothed orbit through a recording, and how far it strays from the equations."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from ..stability.along import Stretch
from .climate import run_on
from .filters.passes import Filter, Recording, Report, smoothed
from .track import settled_rows

#: Equations with a larger `misfit` than this do not describe the data.
MOST_MISFIT = 0.1
#: With a larger one than this they describe it only roughly.
ROUGH = 0.005
_ROWS = 1024


class Orbit(NamedTuple):
    """In the filters' units."""

    states: np.ndarray
    time: np.ndarray
    #: Where the track was held, and where besides it is outside any gap and well known.
    settled: np.ndarray
    sound: np.ndarray
    #: Each entry's RMS standard error.
    error: np.ndarray
    #: The measurements less the orbit, where it is sound.
    residual: np.ndarray

    def stretch(self, scale: np.ndarray) -> Stretch:
        return Stretch(self.states * scale, self.time, self.sound)


def orbit(filter: Filter, recording: Recording, report: Report = int) -> Orbit:
    parts = [(x, v, piece.rows.doubt) for piece, x, v in smoothed(filter, recording, report)]
    states, variance, doubt = map(np.concatenate, zip(*parts, strict=True))
    settled = settled_rows(filter, doubt)[0] & np.isfinite(states).all(axis=1)
    heard = maximum_filter1d(~np.isnan(recording.y).all(axis=1), 2 * int(2 * filter.space.pace) + 1)
    sound = settled & heard & (variance[:, filter.space.slots].mean(axis=1) < 0.3**2)
    error = np.sqrt(np.abs(variance[sound if sound.any() else slice(None)]).mean(axis=0))
    residual = np.where(sound[:, None], recording.y - states[:, filter.space.slots], np.nan)
    return Orbit(states, recording.time, settled, sound, error, residual)


def jumps(filter: Filter, found: Orbit) -> np.ndarray:
    """x[k+1] − F(x[k]): what the equations lack at each sample. Zero where the orbit is unsound."""
    space, moved = filter.space, np.empty_like(found.states)
    for start in range(0, len(moved), _ROWS):
        rows = np.arange(start, start + _ROWS).clip(max=len(moved) - 1)
        states = found.states[rows] * space.scale
        moved[rows] = (
            run_on(space.system, states, found.time[rows], 1, space.steps)[0] / space.scale
        )
    sound = found.sound[1:] & found.sound[:-1]
    return np.nan_to_num(
        np.where(sound[:, None], found.states[1:] - moved[:-1], 0), posinf=0, neginf=0
    )


def misfit(filter: Filter, orbits: list[Orbit]) -> float:
    """How far the equations stray from the data in one time scale, in standard deviations.

    Jumps are added up over that time, so that a steady push counts in full and a jitter does not.
    A filter can also leave the fault in the measurements, so what is slow in their residuals counts
    too. It counts by half, since it may be the sensor's own.
    """
    width, squares, count = max(1, round(float(filter.space.pace))), 0.0, 0
    for found in orbits:
        # A filter that has only just found the state still jumps, whatever the equations.
        early = min(int(found.sound.argmax()) + 20 * width, len(found.sound) // 2)
        found = Orbit(*(part if part is found.error else part[early:] for part in found))
        total = np.cumsum(jumps(filter, found), axis=0)
        squares += ((total[width:] - total[:-width]) ** 2).mean(axis=1).sum()
        squares += 0.5**2 * _slow_power(found.residual, width) * found.sound.sum()
        count += int(found.sound.sum())
    return float(np.sqrt(squares / count)) if count else np.inf


def _slow_power(residual: np.ndarray, width: int) -> float:
    """The mean product of different samples within a window, which is zero for white noise."""
    windows = residual[: len(residual) // width * width].reshape(-1, width, residual.shape[1])
    known = (~np.isnan(windows)).sum(axis=1)
    products = np.nansum(windows, axis=1) ** 2 - np.nansum(windows**2, axis=1)
    error = 2 * np.sqrt((products**2).sum())
    return max(0.0, float(products.sum() - error) / max(1, (known * (known - 1)).sum()))


def objection(filter: Filter, orbits: list[Orbit], misfit: float) -> str:
    """Why the equations do not describe the data; empty if they do."""
    held = np.concatenate([found.settled[len(found.time) // 3 :] for found in orbits]).mean()
    if held < 0.8:
        sign = f"a filter on them loses track of the data {1 - held:.0%} of the time"
    elif filter.noise.r.min() > 0.75:
        sign = "they explain less than half of the variance"
    elif misfit > MOST_MISFIT:
        sign = f"they stray from the data by {misfit:.2g} standard deviations in one time scale"
    else:
        return ""
    return (
        f"The equations do not fit the measurements: {sign}. Check the equations and their "
        "parameters, dt, the units and the columns' names."
    )
