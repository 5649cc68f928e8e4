"""The numbers of the model, those of them that are unknown, and candidates that free some more.

Every number has a place in one flat vector. An unknown is such a place with a prior. Searches work
on z, which is standard normal under the prior.
"""

import dataclasses
import functools
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .priors import Prior

RANGE, PRIOR = "range", "prior"


class Numbers(NamedTuple):
    """All that a likelihood depends on. As a table of places, it lays out the flat vector."""

    params: dict[str, np.ndarray]
    #: The value in each recording, of the parameters that have one.
    each: dict[str, np.ndarray]
    #: For each single parameter, as in `Corrected.drifts`.
    drifts: dict[str, np.ndarray]
    #: The first state, as (recording, component), where the filter does not find it.
    start: Any
    #: For each sensor, its settings. `saturation` has two rows.
    gain: np.ndarray
    offset: np.ndarray
    lag: np.ndarray
    digital: np.ndarray
    saturation: np.ndarray
    #: For each sensor, its noise: the kind, the level, the share of the variance that lasts and for
    #: how long, and `Sensor.unsteady`.
    kind: np.ndarray
    level: np.ndarray
    lasting: np.ndarray
    memory: np.ndarray
    unsteady: np.ndarray
    #: The model error: a random push that stands for all that the equations lack.
    push: np.ndarray
    #: A factor on every level and on the push.
    loudness: np.ndarray
    #: A noise that drives the system: its strength in every equation, what each one adds to that,
    #: and whether it is a share of the state.
    driving: np.ndarray
    own_driving: np.ndarray
    relative: np.ndarray
    #: As in `StateSpace`.
    clock: np.ndarray
    refinement: np.ndarray
    #: The coefficient of each term in the dictionary, and the weights of a flexible correction.
    terms: np.ndarray
    weights: np.ndarray

    @property
    def noises(self) -> set[int]:
        """The places that describe a noise, if these numbers are a table of places."""
        sensors = self.level, self.lasting, self.memory, self.unsteady
        system = self.push, self.loudness, self.driving, self.own_driving, *self.drifts.values()
        return set(np.hstack([*sensors, *system]).tolist())


class Unknown(NamedTuple):
    place: int
    prior: Prior
    #: If the user gave that prior: `RANGE` or `PRIOR`.
    stated: str = ""


class Hypothesis(NamedTuple):
    """One way in which a record may depart from the plain model."""

    #: What it is, the sensor or the equation that it concerns, and both in words.
    kind: str
    subject: str
    words: str
    unknowns: tuple[Unknown, ...]
    #: The places that it governs, with their values without it. Those that are not among its
    #: unknowns are held. Two hypotheses that govern one place exclude each other.
    null: Mapping[int, float]
    #: The values from which a search starts.
    first: Mapping[int, float]
    #: The odds against it beforehand, and how many numbers it adds. Odds of 1 mean it is declared.
    odds: float
    numbers: float = 1
    #: If it changes the forecasts in proportion to its one unknown: a usual size for that.
    size: float = 0.0


@dataclasses.dataclass(frozen=True, eq=False)
class Candidate:
    """The model with some unknowns freed. `vector` has all other numbers, and the first guesses."""

    vector: np.ndarray
    #: The unknowns of the plain model.
    own: tuple[Unknown, ...]
    departures: tuple[Hypothesis, ...] = ()
    #: The Cholesky factor of the prior's correlations among the first unknowns.
    mixing: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros((0, 0)))

    @functools.cached_property
    def unknowns(self) -> tuple[Unknown, ...]:
        governed = {place for one in self.departures for place in one.null}
        added = (unknown for one in self.departures for unknown in one.unknowns)
        return (*(one for one in self.own if one.place not in governed), *added)

    @property
    def places(self) -> list[int]:
        return [one.place for one in self.unknowns]

    @property
    def key(self) -> frozenset[str]:
        return frozenset(one.words for one in self.departures)

    def has(self, *kinds: str) -> list[Hypothesis]:
        return [one for one in self.departures if one.kind in kinds]

    def but(self, **changes: Any) -> "Candidate":
        return dataclasses.replace(self, **changes)

    def under(self, departures: Iterable[Hypothesis]) -> "Candidate":
        """The candidate with just these departures. Of two that conflict, the later one stays."""
        kept: list[Hypothesis] = []
        for new in departures:
            kept = [one for one in kept if not one.null.keys() & new.null.keys()] + [new]
        vector, words = self.vector.copy(), {one.words for one in kept}
        changes = [one.null for one in self.departures if one.words not in words]
        for values in [*changes, *(one.first for one in kept if one.words not in self.key)]:
            vector[list(values)] = list(values.values())
        return self.but(vector=vector, departures=tuple(kept))

    def values(self, z: np.ndarray) -> np.ndarray:
        """The unknowns for each row of z."""
        z, mixed = z.copy(), len(self.mixing)
        z[:, :mixed] = z[:, :mixed] @ self.mixing.T
        for i, one in enumerate(self.unknowns):
            z[:, i] = one.prior.value(z[:, i])
        return z

    def vectors(self, z: np.ndarray) -> np.ndarray:
        """A whole vector for each row of z."""
        vectors = np.tile(self.vector, (len(z), 1))
        vectors[:, self.places] = self.values(z)
        return vectors

    def z(self, vector: np.ndarray | None = None) -> np.ndarray:
        """The z of a vector. A value that its prior all but excludes is replaced by the median."""
        vector = self.vector if vector is None else vector
        z = np.array([one.prior.z(vector[one.place]) for one in self.unknowns], float)
        limits = [8 if one.stated else 40 for one in self.unknowns]
        z, mixed = np.where(np.abs(z) < limits, z, 0), len(self.mixing)
        z[:mixed] = np.linalg.solve(self.mixing, z[:mixed])
        return z
