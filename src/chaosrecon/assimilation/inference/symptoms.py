"""What a fit's innovations show of causes that change their variances, and not their means.

Each symptom is about the log likelihood that its cause would gain, less what chance gives.
"""

import numpy as np
from scipy.spatial import KDTree
from scipy.special import chdtrc, ndtri

from .model import Model
from .optimiser import Peak

#: The chance with which true noise fails a test.
_CHANCE = 1e-3
#: A slow change is looked for among this many parts of the record.
_PARTS = 8


def standard(model: Model, peak: Peak) -> np.ndarray:
    """The innovations as (row, sensor): of unit variance, and zero where they do not count."""
    white = np.nan_to_num(model.table(peak.found.white)).clip(-4, 4)
    return white / (np.sqrt((white**2).sum(axis=0) / model.counted.sum(axis=0).clip(1)) + 1e-300)


def _correlations(white: np.ndarray, lags: int) -> np.ndarray:
    """Each column's autocorrelation as (lag, sensor), in standard errors."""
    found = np.zeros((lags, white.shape[1]))
    for j, column in enumerate(white.T):
        e = column[column != 0]
        for lag in range(1, lags + 1):
            products = e[lag:] * e[:-lag]
            found[lag - 1, j] = products.sum() / np.sqrt((products**2).sum() + 1e-300)
    return found


def memory(white: np.ndarray) -> np.ndarray:
    """For each sensor."""
    return (_correlations(white, 6) ** 2 - 1).sum(axis=0) / 2


def unsteadiness(white: np.ndarray) -> np.ndarray:
    """For each sensor: the gain from a variance of its own for each part of the record."""
    parts = np.array_split(white, _PARTS)
    power = np.array([(part**2).sum(axis=0) for part in parts])
    count = np.array([(part != 0).sum(axis=0) for part in parts])
    return -(count * np.log((power + 1e-9) / (count + 1e-9)) + 1).sum(axis=0) / 2


def growth(white: np.ndarray, y: np.ndarray) -> np.ndarray:
    """For each sensor: the gain from a variance that rises with the reading."""
    known = white != 0
    level = known * np.nan_to_num(y - np.nanmean(y, axis=0))
    score = ((white**2 - 1) * level).sum(axis=0)
    return score.clip(0) ** 2 / (4 * (level**2).sum(axis=0) + 1e-300)


def drift(peak: Peak) -> np.ndarray:
    """For each unknown: the gain from a value of its own for each part of the record."""
    parts = peak.scores.reshape(_PARTS, -1, len(peak.z)).sum(axis=1)
    return _PARTS * (_PARTS * parts.var(axis=0) / np.diag(peak.information) - 1) / 2


def excess(model: Model, peak: Peak) -> float:
    """The factor by which the information overstates what is known, if the model is wrong."""
    means, readings = (
        ~np.isin(peak.candidate.places, list(model.places.noises)),
        len(peak.found.miss),
    )
    # With few readings, the noise that is left seems smaller than it is (Bartlett 1937).
    least = readings / max(1, readings - min(len(peak.z), readings // 2))
    if not means.any() or readings < 200:
        return least
    scores, information = peak.scores[:, means], peak.information[np.ix_(means, means)]
    scores, inverse = scores - scores.mean(axis=0), np.linalg.pinv(information, 1e-14, True)
    expected = max(float(np.sum(1 - np.diag(inverse))), 1.0)
    ratio = float(np.sum(scores @ inverse * scores)) / expected
    return max(least, ratio if ratio > 1 + 2 * (2 / len(scores) / expected) ** 0.5 else 1)


def is_white(white: np.ndarray, timescale: float, slack: float = 0.0) -> bool:
    """Box and Pierce's (1970) test over two time scales, and of the sum of those correlations.

    Earlier innovations may foretell the share `slack` of the variance, and still pass.
    """
    z = _correlations(white, int(np.clip(2 * timescale, 4, 40)))
    allowed = slack * (white != 0).sum(axis=0)
    each, summed = (z**2).sum(axis=0) - allowed, z.sum(axis=0) ** 2 / len(z) - allowed
    chances = chdtrc(len(z), each.clip(0)), chdtrc(1, summed.clip(0))
    return bool(np.min(chances) * white.shape[1] > _CHANCE)


def is_stateless(white: np.ndarray, states: np.ndarray, slack: float) -> bool:
    """Whether like states, long apart in time, are followed by unrelated innovations."""
    white, states, half = white[1:], np.nan_to_num(states[:-1]), len(white) // 2
    near = KDTree(states[:half]).query(states[half:], min(16, half))[1]
    products = (white[half:] * white[near].mean(axis=1)).sum(axis=1)
    # Given the first half, the second's innovations are independent, and so are these products.
    chance = -ndtri(_CHANCE) * np.sqrt((products**2).sum())
    return bool(products.sum() < chance + slack * (white[half:] ** 2).sum())
