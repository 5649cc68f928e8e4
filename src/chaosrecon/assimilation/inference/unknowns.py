"""The numbers of the model, and those of them that are unknown.

Every number has a place in one flat vector. An unknown is such a place with a prior. Searches work
on z, which is standard normal under the prior: the unknown is the prior's quantile at Φ(z).
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from scipy.special import ndtr, ndtri

from ...errors import InputError
from ...systems.sensors import as_range, is_prior


class Numbers(NamedTuple):
    """All that a likelihood depends on. As a table of places, it lays out the flat vector."""

    params: dict[str, Any]
    #: The first state of each recording, as (recording, component).
    start: Any
    #: For each sensor: its settings, and the kind and the level of its noise.
    gain: Any
    offset: Any
    lag: Any
    kind: Any
    level: Any
    #: The random push on the state over a usual interval, as a share of a flow's change in that
    #: time, or of a map's state.
    driving: Any

    @property
    def noises(self) -> set[int]:
        """The places that hold the size of a noise, if these numbers are a table of places."""
        return {*self.level, int(self.driving)}


class Unknown(NamedTuple):
    label: str
    place: int
    #: A frozen SciPy distribution.
    prior: Any
    #: Whether the user gave that prior.
    stated: bool = False


class Candidate(NamedTuple):
    """The model with some unknowns freed. `vector` has all other numbers, and the first guesses."""

    vector: np.ndarray
    unknowns: tuple[Unknown, ...]
    #: How it departs from the plain model, in words, and the log of its odds against that.
    departures: tuple[str, ...] = ()
    log_odds: float = 0.0
    #: The Cholesky factor of the prior's correlations among the first unknowns.
    mixing: np.ndarray = np.zeros((0, 0))

    def vectors(self, z: np.ndarray) -> np.ndarray:
        """A whole vector for each row of z."""
        vectors, z, mixed = np.tile(self.vector, (len(z), 1)), z.copy(), len(self.mixing)
        z[:, :mixed] = z[:, :mixed] @ self.mixing.T
        for (_, place, prior, _), column in zip(self.unknowns, z.T, strict=True):
            # Each tail is taken from its own side, where a small probability keeps its digits.
            tail = ndtr(-np.abs(column))
            vectors[:, place] = np.where(column < 0, prior.ppf(tail), prior.isf(tail))
        return vectors

    def z(self, vector: np.ndarray) -> np.ndarray:
        """The z of a vector. A value that its prior all but excludes is replaced by the median."""
        z = np.array([ndtri(one.prior.cdf(vector[one.place])) for one in self.unknowns], float)
        z, mixed = np.where(np.abs(z) < 8, z, 0), len(self.mixing)
        z[:mixed] = np.linalg.solve(self.mixing, z[:mixed])
        return z


def vague(guess: float, size: float) -> Any:
    """A prior that is nearly flat within `size` of the guess, and falls off slowly beyond."""
    return stats.johnsonsu(0, 2 / 3, guess, size)


def vague_and_positive(guess: float) -> Any:
    """A log-normal prior, in which two standard deviations are a factor of about 150."""
    return stats.lognorm(2.5, scale=guess)


def as_prior(name: str, given: Any) -> Any:
    """The prior for a range or a distribution. A positive range is uniform in the logarithm."""
    if not is_prior(given):
        low, high = as_range(name, given)
        return stats.loguniform(low, high) if low > 0 else stats.uniform(low, high - low)
    try:
        usable = np.ndim(middle := given.ppf(0.5)) == 0 and given.pdf(middle) > 0
    except (TypeError, AttributeError):
        usable = False
    if not usable:
        raise InputError(
            f"The prior of {name} must be one continuous distribution with valid parameters, such "
            "as scipy.stats.lognorm(0.5, scale=2)."
        )
    return given
