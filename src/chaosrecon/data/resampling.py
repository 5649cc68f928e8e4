"""Unevenly timed samples on an even grid."""

import math

import numpy as np

from .._checks import require_memory
from ..errors import InputError
from .sampling import Clock, Where, require_times

#: A pause of more than this many usual steps is a gap, and is not filled in.
_LONGEST = 5


def resampled(
    clock: Clock, values: np.ndarray, dt: float | None, where: Where, late: float = 0.0
) -> tuple[float, np.ndarray]:
    """The step (the median one unless given) and the values on its grid, which starts `late`.

    Akima's cubic is local, so unlike a spline it does not ring around close, noisy samples.
    Rows with the same time are averaged. Waves that are too short for the grid are filtered out,
    since they would pass for long ones.
    """
    require_times(clock.times, where)
    if (back := np.diff(clock.times) < 0).any():
        raise InputError(
            f"Time goes back at {where(int(back.argmax()) + 1)}, so it cannot be resampled. "
            "Sort the rows, or put separate recordings in separate files. If only the clock "
            "slipped, ignore it with time=False and dt= (--time none --dt)."
        )
    times, slot = np.unique(clock.times - clock.times[0], return_inverse=True)
    if times.size < 3:
        raise InputError("There are fewer than three different times. Check the time column.")
    # Channels that take turns have more times between them than any has samples.
    own = (np.diff(times[np.unique(slot[~np.isnan(column)])]) for column in values.T)
    apart = not np.isfinite(values).all(axis=1).mean() > 0.5
    steps = [np.median(one) for one in own if one.size] if apart else []
    usual = float(min(steps, default=np.median(np.diff(times))))
    dt = dt or float(f"{usual:.3g}")
    size = int((times[-1] - late) / dt + 1e-6) + 1
    require_memory(8 * size * (values.shape[1] + 5), f"A grid of {size:,} times", "Raise dt.")
    grid = np.minimum(late + dt * np.arange(size), times[-1])
    result = np.full((size, values.shape[1]), np.nan)
    for j, column in enumerate(values.T):
        present = ~np.isnan(column)
        counts = np.bincount(slot[present], minlength=times.size)
        sums = np.bincount(slot[present], column[present], times.size)
        known, means = times[counts > 0], sums[counts > 0] / counts[counts > 0]
        if known.size < 3:
            continue
        after = np.clip(np.searchsorted(known, grid), 1, known.size - 1)
        longest = _LONGEST * np.median(np.diff(known))
        nearest = np.minimum(np.abs(grid - known[after - 1]), np.abs(known[after] - grid))
        filled = (known[after] - known[after - 1] <= longest) | (nearest <= 1e-6 * dt)
        result[filled, j] = _on_grid(known, means, grid, dt)[filled]
    return dt, result


def _on_grid(times: np.ndarray, values: np.ndarray, grid: np.ndarray, dt: float) -> np.ndarray:
    from scipy.interpolate import Akima1DInterpolator
    from scipy.signal import resample_poly

    curve = Akima1DInterpolator(times, values, method="makima")
    if (ratio := dt / np.median(np.diff(times))) < 1.25 or len(grid) < 2:
        return curve(grid)
    parts = math.ceil(ratio - 1e-6)
    fine = curve(
        (grid[0] + dt / parts * np.arange((len(grid) - 1) * parts + 1)).clip(*times[[0, -1]])
    )
    thinned = resample_poly(fine, 1, parts, window=("kaiser", 8), padtype="antireflect")
    return np.where(np.isnan(curve(grid)), np.nan, thinned)
