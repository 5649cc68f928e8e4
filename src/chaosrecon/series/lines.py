"""Lines in a power spectrum. Regular motion has nothing else, and chaos has a continuum."""

import numpy as np
from scipy.ndimage import median_filter
from scipy.signal import periodogram

#: A line is this many times as high as its surroundings, which span this many frequencies.
_LINE, _SURROUNDINGS = 40, 61
#: A continuum counts if its power passes this share of the white noise's, and of the signal's.
_OF_NOISE, _OF_SIGNAL = 0.25, 1e-6


def _filled(time: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, float]:
    """The samples on an even grid, and its step."""
    time, y = time[~np.isnan(y)], y[~np.isnan(y)]
    step = float(np.median(np.diff(time)))
    return np.interp(
        time[0] + step * np.arange(min(np.ptp(time) / step, 2 * len(y))), time, y
    ), step


def strongest_lines(time: np.ndarray, y: np.ndarray, most: int = 3) -> np.ndarray:
    """The lines' angular frequencies, in the spectrum of the signal's rate of change."""
    y, step = _filled(time, y)
    f, power = periodogram(np.diff(y), 1 / step, "hann", 8 * len(y))
    peaks = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] > power[2:]))
    peaks = peaks[power[peaks] > _LINE * median_filter(power, 8 * _SURROUNDINGS)[peaks]]
    return 2 * np.pi * f[peaks[np.argsort(-power[peaks])[:most]]]


def has_continuum(time: np.ndarray, y: np.ndarray) -> bool:
    """Whether there is more than lines and white noise. Even the weakest chaos leaves some."""
    y = _filled(time, y)[0]
    # This window leaks so little that a line leaves the running median alone.
    power = periodogram(y, window=("kaiser", 12))[1]
    between = median_filter(power, _SURROUNDINGS, mode="mirror")
    floor = np.median(between[len(between) // 2 :])
    # The median of so few independent values passes three times its mean only by rare chance.
    continuum = np.mean(np.maximum(between - 3 * floor, 0))
    return bool(continuum > _OF_NOISE * floor + _OF_SIGNAL * power.mean())
