"""Draws along a narrow and curved valley, where the data fixes only a combination of unknowns.

Straight steps leave such a valley at once, so Monte Carlo stays near the peak and its errors are
too small. Here each draw is a fit of its own, to readings with fresh noise and a prior with a fresh
centre. That is exact for a linear model (Oliver, He and Reynolds 1996), and it follows any curve.
"""

from collections.abc import Callable

import numpy as np

from .model import Model
from .optimiser import Peak, heights

#: The most draws that are fitted; the steps in which each centre is brought in, and those after.
_MOST, _LEADING, _SETTLING = 256, 15, 5
_NUDGE, _REACH = 1e-6, 0.3
#: Over a step of z this short, a curved valley can be taken for straight.
STRAIGHT = 0.01


def is_stuck(peak: Peak, z: np.ndarray) -> bool:
    """Whether draws have under half the spread that the information allows, along some axis."""
    values, axes = np.linalg.eigh(peak.information)
    return bool(((z @ axes).std(axis=0) * values.clip(0) ** 0.5 < 0.5).any())


def within_valley(
    steps: np.ndarray, information: np.ndarray, fall: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Steps from a peak, cut short along their long axes where they would leave a curved valley.

    The dynamics do not change along a valley, so that part of a step can be shortened. They do
    change across it, so that part is kept. `fall` gives the log probability that each step loses.
    If even the shortest step loses too much, no valley is to blame, and the whole step is kept.
    """
    axes = np.linalg.eigh(information)[1]
    allowed = 2 * np.einsum("di,ij,dj->d", steps, information, steps) + 5
    found, far = steps.copy(), fall(steps) > allowed
    limit = np.abs(steps @ axes).max()
    while far.any() and limit > STRAIGHT:
        limit /= 2
        shorter = (steps @ axes).clip(-limit, limit) @ axes.T
        mended = far & (fall(shorter) <= allowed)
        found[mended], far = shorter[mended], far & ~mended
    return found


def along_valleys(
    model: Model, peak: Peak, draws: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """New draws, each of which keeps the noises of an old one and refits its other unknowns."""
    candidate, first = peak.candidate, draws[:_MOST]
    free = np.array([one.place not in model.places.noises for one in candidate.unknowns])
    if not free.any():
        return draws
    z, size = first.copy(), int(free.sum())
    scale = np.sqrt(model.innovations(candidate.vectors(z)).variance)
    noise, centre = rng.standard_normal(scale.shape), rng.standard_normal((len(z), size))
    nudges = np.vstack([np.zeros(len(free)), _NUDGE * np.eye(len(free))[free]])[:, None]
    for step in range(1, _LEADING + _SETTLING + 1):
        vectors = candidate.vectors((z + nudges).reshape(-1, len(free)))
        misses = model.innovations(vectors).miss.reshape(size + 1, *scale.shape) / scale
        misses = np.nan_to_num(misses).clip(-1e6, 1e6)
        slopes = ((misses[1:] - misses[0]) / _NUDGE).swapaxes(0, 1)
        target = first[:, free] + min(1, step / _LEADING) * (centre - first[:, free])
        pull = (target - z[:, free])[..., None] - slopes @ (misses[0] - noise)[..., None]
        move = (np.linalg.pinv(slopes @ slopes.swapaxes(1, 2) + np.eye(size)) @ pull)[..., 0]
        z[:, free] += move / np.maximum(1, np.abs(move).max(axis=1, keepdims=True) / _REACH)
    # A fit that has lost the valley is far less likely than any draw, and gives way to its start.
    lost = heights(model, candidate, z) < heights(model, candidate, first).min() - 10
    return np.resize(np.where(lost[:, None], first, z), draws.shape)
