"""Draws from a posterior, and its evidence, by sequential Monte Carlo.

The draws start from Student's t about the peak, and are weighted by how far the posterior differs
from that. If it is nearly Gaussian, that is all. Otherwise the weights are brought in by degrees,
and after each degree the draws take Metropolis steps (Del Moral, Doucet and Jasra 2006).
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammaln, logsumexp, softmax

from .model import Model
from .optimiser import Peak, heights, root_of
from .valleys import along_valleys, is_stuck

#: Tails this heavy cover those of a posterior whose noise is known from a few samples alone.
_FREEDOM = 6
#: Each degree keeps this share of the draws effective, and is followed by this many steps.
_KEPT, _STEPS = 0.4, 8
_MOST_DEGREES = 20


class Sample(NamedTuple):
    #: A row for each draw.
    z: np.ndarray
    log_evidence: float


def sample(model: Model, peak: Peak, number: int, rng: np.random.Generator) -> Sample:
    """`number` draws that are equally likely."""
    if not (size := len(peak.z)):
        return Sample(np.zeros((number, 0)), peak.height)
    root = root_of(peak.information)

    def densities(w: np.ndarray) -> np.ndarray:
        """The log densities of Student's t and of the posterior, at z = the peak + root w."""
        posterior = heights(model, peak.candidate, peak.z + w @ root.T) + np.linalg.slogdet(root)[1]
        t = (
            gammaln((_FREEDOM + size) / 2)
            - gammaln(_FREEDOM / 2)
            - size / 2 * np.log(_FREEDOM * np.pi)
        )
        t -= (_FREEDOM + size) / 2 * np.log1p((w**2).sum(axis=1) / _FREEDOM)
        return np.stack([t, posterior - size / 2 * np.log(2 * np.pi)])

    w = rng.standard_normal((number, size)) / np.sqrt(
        rng.chisquare(_FREEDOM, (number, 1)) / _FREEDOM
    )
    logs, done, evidence = densities(w), 0.0, 0.0
    for degree in range(_MOST_DEGREES + 1):
        ratio = np.maximum(logs[1] - logs[0], -1e300)
        share = 1 - done if degree == _MOST_DEGREES else _degree(ratio, 1 - done)
        evidence, done = evidence + logsumexp(share * ratio) - np.log(number), done + share
        kept = _resampled(softmax(share * ratio), rng)
        w, logs, finished = w[kept], logs[:, kept], done > 1 - 1e-9
        for _ in range(0 if finished and not degree else _STEPS):
            # The difference of two draws suits the posterior's shape (ter Braak 2006).
            length = rng.choice([0.1, 0.4, 1.0], (number, 1)) * 2.38 / np.sqrt(2 * size)
            moved = w + length * (rng.permutation(w) - rng.permutation(w))
            theirs = densities(moved)
            taken = np.log(rng.random(number)) < np.array([1 - done, done]) @ (theirs - logs)
            w[taken], logs[:, taken] = moved[taken], theirs[:, taken]
        if finished:
            break
    z = peak.z + rng.permutation(w) @ root.T
    if is_stuck(peak, z):
        return Sample(along_valleys(model, peak, z, rng), peak.log_evidence)
    return Sample(z, float(evidence))


def _degree(ratio: np.ndarray, most: float) -> float:
    """The largest power of the weights, up to `most`, that keeps enough draws effective."""
    possible = ratio[ratio > -1e300]

    def surplus(log_power: float) -> float:
        return 1 / (softmax(np.exp(log_power) * possible) ** 2).sum() - _KEPT * len(possible)

    if not possible.size or surplus(np.log(most)) >= 0:
        return most
    return float(np.exp(brentq(surplus, -700, np.log(most))))


def _resampled(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Systematic resampling, which adds the least scatter."""
    marks = (np.arange(len(weights)) + rng.random()) / len(weights)
    return np.cumsum(weights).searchsorted(marks).clip(max=len(weights) - 1)
