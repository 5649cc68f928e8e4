"""The points at which a sampled series crosses a surface, one for each passage under noise."""

from collections.abc import Iterator

import numpy as np

from ..data.timescales import runs, time_scale
from .crossings import HALVINGS, Hits, Section, halved

#: Noise is taken to reach this many of its standard deviations.
_REACH = 4
#: Eighth differences leave only noise, whose median size is then 0.6745 √12870 deviations.
_ORDER, _MEDIAN = 8, 76.52


def noise_margin(g: np.ndarray) -> float:
    """How far noise alone carries a signal back and forth within a part of its time scale."""
    g = g[np.isfinite(g)]
    if len(g) < 4 * _ORDER or not np.ptp(g):
        return 0.0
    stride = int(np.clip(time_scale(g[:, None]) / 4, 1, len(g) // (4 * _ORDER)))
    fine, coarse = (np.median(np.abs(np.diff(g[::n], _ORDER))) / _MEDIAN for n in (1, stride))
    # No noise grows faster than a random walk. What does is the signal's own fast motion.
    return float(min(_REACH * min(coarse, fine * stride**0.5), g.std() / 2))


def of_samples(
    time: np.ndarray, values: np.ndarray, section: Section, heights: np.ndarray, *, noisy: bool
) -> Hits:
    """The crossings in each stretch with no gap. `heights` is g, or for maxima the component."""
    margin = noise_margin(heights) if noisy else 0.0
    none = np.zeros(0), np.zeros((0, values.shape[1]))
    found = [none, *_stretches(time, values, section, heights, margin)]
    times, states = map(np.concatenate, zip(*found, strict=True))
    return Hits(times, states, values[-1])


def visited_maxima(time: np.ndarray, values: np.ndarray, column: int, margin: float = 0) -> Hits:
    """The samples that stand above their surroundings by twice the `margin`."""
    from scipy.signal import find_peaks

    rows = find_peaks(values[:, column], prominence=2 * margin)[0]
    return Hits(time[rows], values[rows], values[-1])


def _stretches(
    time: np.ndarray, values: np.ndarray, section: Section, heights: np.ndarray, margin: float
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    from scipy.interpolate import CubicSpline

    for start, stop in runs(np.isfinite(values).all(axis=1)):
        if stop - start < 2:
            continue
        t, y = time[start:stop], values[start:stop]
        g = CubicSpline(t, heights[start:stop]).derivative(int(section.of_maxima))
        rows = _passages(at := g(t), section, margin)
        low, high = t[rows], t[rows + 1]
        for _ in range(HALVINGS):
            low, high = halved(lambda t: section.is_crossed(at[rows], g(t)), (low, high), np)  # noqa: B023
        yield high, np.column_stack([CubicSpline(t, one)(high) for one in y.T])


def _passages(g: np.ndarray, section: Section, margin: float) -> np.ndarray:
    """The row before the middle crossing of each passage from clearly one side to the other."""
    rows = np.flatnonzero(section.is_crossed(g[:-1], g[1:]))
    # A surface near the edge of the orbit leaves less room on that side.
    clear = np.flatnonzero((g > min(margin, g.max() / 2)) | (g < max(-margin, g.min() / 2)))
    if not margin or not rows.size:
        return rows
    passes = section.is_crossed(g[clear[:-1]], g[clear[1:]])
    first, stop = (rows.searchsorted(ends[passes]) for ends in (clear[:-1], clear[1:]))
    return rows[(first + stop - 1) // 2]
