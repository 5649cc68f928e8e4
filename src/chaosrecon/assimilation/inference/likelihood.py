"""The likelihood of a record, which is always a filter's.

Each reading's density, given those before it, is that of its innovation e with the variance S.
`Anchored`, `Tracked` and `Stretched` differ in the filter alone.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np


class Innovations(NamedTuple):
    """e, S and the log density, each as (vector, reading), in the record's units."""

    miss: np.ndarray
    variance: np.ndarray
    log_density: np.ndarray

    @property
    def white(self) -> np.ndarray:
        return self.miss / np.sqrt(self.variance)

    @property
    def log_likelihood(self) -> np.ndarray:
        total = self.log_density.sum(axis=-1)
        return np.where(np.isfinite(total), total, -np.inf)

    def of(self, lane: int | np.ndarray) -> "Innovations":
        return Innovations(*(table[lane] for table in self))


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Likelihood:
    """All that the optimiser needs."""

    #: Called with the number of samples that have just been filtered.
    report: Callable[[int], object] = int

    #: So many vectors are tried at once.
    width = 1

    @property
    def noises(self) -> set[int]:
        """The places in a vector that describe a noise."""
        raise NotImplementedError

    def innovations(self, vectors: np.ndarray) -> Innovations:
        raise NotImplementedError

    def density(self, vector: np.ndarray, miss: np.ndarray, variance: np.ndarray) -> np.ndarray:
        return -(miss**2 / variance + np.log(2 * np.pi * variance)) / 2

    def changes(self, vector: np.ndarray, nudged: np.ndarray, here: Innovations) -> np.ndarray:
        """Δe / √S and Δ log S from `vector`, which gave `here`, to each of the `nudged` vectors."""
        there = self.innovations(nudged)
        a, b = (there.miss - here.miss) / here.variance**0.5, np.log(there.variance / here.variance)
        return np.nan_to_num([a, b], posinf=0, neginf=0).clip(-1e50, 1e50)

    def nudges(self, vector: np.ndarray, places: list[int]) -> np.ndarray:
        """A change of z for each place, that is small enough for a derivative."""
        return np.full(len(places), 1e-6)

    def tolerance(self, vector: np.ndarray) -> float:
        """A gain in log likelihood that is not worth another step."""
        return 1e-3

    def but(self, **changes: Any) -> Self:
        return dataclasses.replace(self, **changes)


def tempered(changes: np.ndarray, jump: float) -> np.ndarray:
    """A filter that restarts jumps, and one that is losing the track magnifies any change."""
    changes = changes * (np.abs(changes).sum(axis=0) < jump)
    power = (changes**2).sum(axis=0)
    size = np.mean(power / (np.quantile(power, 0.9, axis=1, keepdims=True) + 1e-24), axis=0)
    return changes / np.maximum(1, size**0.5 / 30)
