"""What can be read off a measured series before any fit: its pace, its noise and its stretches."""

import math

import numpy as np


def time_scale(values: np.ndarray) -> float:
    """The samples in which the signal turns by about a radian; NaN rows are skipped.

    It is twice the lag at which the mean squared change reaches a quarter of the variance. The
    change over one sample is taken off first, so that white noise does not shorten it.
    """
    values = values[:200_000]
    spread = np.nanstd(values, axis=0)
    values = values[:, spread > 0] / spread[spread > 0]

    def change(lag: int) -> float:
        squares = (values[lag:] - values[:-lag]) ** 2
        return float(np.nanmean(squares)) if np.isfinite(squares).any() else math.inf

    first, second = change(1), change(2)
    noise = min(max(0.0, (4 * first - second) / 3), first)
    level = noise + 0.25 * (1 - noise / 2)
    if first >= level or noise > 1.5:
        return 1.0
    lag, below = 1, first
    while (later := max(lag + 1, round(1.2 * lag))) < len(values) // 4:
        if (above := change(later)) >= level:
            return 2 * (lag + (later - lag) * (level - below) / (above - below))
        lag, below = later, above
    return 2.0 * lag


def roughness(values: np.ndarray) -> np.ndarray:
    """The variance of the white noise that would give these sixth differences along axis 0."""
    squares = np.diff(values, 6, axis=0) ** 2
    return np.nanmean(squares.reshape(-1, values.shape[-1]), axis=0) / math.comb(12, 6)


def runs(mask: np.ndarray) -> np.ndarray:
    """The start and stop of each run of True, one row each."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def bridge(values: np.ndarray, longest: int) -> np.ndarray:
    """`values` with each gap of at most `longest` samples filled by a cubic spline."""
    if not longest or not np.isnan(values).any():
        return values
    from scipy.interpolate import CubicSpline

    filled = values.copy()
    for column in filled.T:
        missing = np.isnan(column)
        short = np.zeros_like(missing)
        for start, stop in runs(missing):
            short[start:stop] = stop - start <= longest and start > 0 and stop < len(column)
        if short.any():
            spline = CubicSpline(np.flatnonzero(~missing), column[~missing])
            column[short] = spline(np.flatnonzero(short))
    return filled


def longest_bridge(scale: float) -> int:
    """The longest gap that a spline spans safely, for a signal of this `time_scale`."""
    return int(scale / 3)


def stuck(values: np.ndarray, scale: float) -> np.ndarray:
    """Rows in a long run where nothing changes, as when a sensor is off."""
    mask = np.zeros(len(values), bool)
    still = runs((np.diff(values, axis=0) == 0).all(axis=1))
    lengths = still[:, 1] - still[:, 0]
    # A coarsely rounded, spiking signal rests often; a fault stands out from its other rests.
    usual = np.median(lengths[lengths > 10]) if (lengths > 10).sum() > 10 else 0
    for start, stop in still[lengths > max(50, 10 * scale, 10 * usual)]:
        mask[start : stop + 1] = True
    return mask


def transient_length(values: np.ndarray, scale: float) -> int:
    """How many leading rows are far quieter than the second half, or far outside its range."""
    size = max(50, round(20 * scale))
    blocks = values[: len(values) // size * size].reshape(-1, size, values.shape[1])
    whole = np.isfinite(blocks).all(axis=(1, 2))
    half = len(blocks) // 2
    late = blocks[half:][whole[half:]]
    if len(late) < 5:
        return 0
    low, high = late.min(axis=(0, 1)), late.max(axis=(0, 1))
    margin = 0.5 * (high - low)
    outside = ((blocks < low - margin) | (blocks > high + margin)).any(axis=(1, 2))
    quiet = (blocks.std(axis=1) < 0.3 * late.std(axis=1).min(axis=0)).all(axis=1)
    odd = np.append((outside | quiet)[:half], False)
    # The block after the last odd one holds the tail of the transient.
    return (int(odd.argmin()) + 1) * size if odd[0] else 0


def filled_time_scale(values: np.ndarray) -> float:
    """`time_scale` of channels that may each have gaps, or be sampled at a rate of their own."""
    if not np.isnan(values).any():
        return time_scale(values)
    scales = []
    for column in values.T:
        rows = np.flatnonzero(~np.isnan(column))
        if len(rows) > 8:
            scales.append(time_scale(column[rows, None]) * np.median(np.diff(rows)))
    return float(np.median(scales)) if scales else 1.0


def lag_correlation(values: np.ndarray) -> float:
    """The correlation of zero-mean samples with the next ones, over all columns and around NaN."""
    pairs = values[1:] * values[:-1]
    power = np.where(np.isnan(pairs), 0, values[1:] ** 2 + values[:-1] ** 2).sum() / 2
    return float(np.nansum(pairs) / power) if power else 0.0


def rest_begins(values: np.ndarray) -> int | None:
    """The row from which a series hardly moves any more, if that is a twentieth of it or more."""
    blocks = np.array_split(np.ma.masked_invalid(values), min(20, len(values) // 2 or 1))
    motion = np.array([block.std(axis=0).filled(np.inf) for block in blocks])
    usual = np.ma.masked_invalid(motion).max(axis=0).filled(0)
    size = np.ma.masked_invalid(np.abs(values)).max(axis=0).filled(0)
    still = (motion <= np.maximum(0.01 * usual, 1e-9 * size)).all(axis=1)
    moving = len(blocks) - int(np.logical_and.accumulate(still[::-1]).sum())
    return None if moving == len(blocks) else sum(map(len, blocks[:moving]))
