"""The likelihood of a long record, from the filters that find the state by themselves."""

import dataclasses
import functools
from typing import Any, Self

import numpy as np

from ...systems.instruments.sensors import CONSTANT
from ..filters.ensemble import Ensemble
from ..filters.extended import Extended
from ..filters.monitor import Row
from ..filters.passes import Filter, filtered
from ..localisation import ensemble_of
from ..model import Noise
from ..orbit import Orbit, orbit, typical_error
from ..problem import Problem
from ..record import leading, rows_in
from ..tuning import LEAST_ERROR, LEAST_NOISE, forecast_error
from ..twins import Fitness, fitness, twins_of
from .likelihood import Innovations, tempered
from .model import MOST_TERMS, Model
from .responses import Changes, responses

#: The gains are held fixed if a pass for each unknown takes more nominal seconds, or passes.
_PASSES, _MANY = 0.4, 30
#: The most nominal seconds for a pass over a twin.
_TWIN_PASS = 0.05


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Tracked(Model):
    """The push is the filters' model error q."""

    problem: Problem
    #: None for the extended filter.
    ensemble: Ensemble | None = None
    inflation: float = 1.0

    def posed(self, vector: np.ndarray, recording: int = 0) -> Problem:
        space, free = self.placed(vector, recording), self.problem.free
        states = space.widened(free.states)
        return self.problem._replace(space=space, free=free._replace(states=states))

    def filter(self, vector: np.ndarray, recording: int = 0) -> Filter:
        problem, n = self.posed(vector, recording), self.numbers(vector)
        method: Extended | Ensemble = self.ensemble or Extended(problem.anchors[0])
        if isinstance(method, Ensemble) and len(method.anchor) != len(problem.space.scale):
            key = problem.space.slow, problem.space.wandering
            if key not in self._kept:
                self._kept[key] = ensemble_of(problem, len(method.members))
            method = self._kept[key]
        r = np.clip(n.level / np.where(n.kind == CONSTANT, self.space.unit, 1), LEAST_NOISE, 1)
        q, inflation = np.asarray(np.clip(n.push, LEAST_ERROR, 1)), np.asarray(self.inflation)
        return Filter(method, problem.space, Noise(r, q, inflation))

    @functools.cached_property
    def _kept(self) -> dict[Any, Any]:
        """Ensembles and verdicts that are costly, and are wanted again."""
        return {}

    def filters(self, vector: np.ndarray) -> list[Filter]:
        """One for each recording."""
        if self.places.each:
            return [self.filter(vector, i) for i in range(len(self.recordings))]
        return [self.filter(vector)] * len(self.recordings)

    def cost(self, vector: np.ndarray) -> float:
        return self.filter(vector).cost * rows_in(self.recordings)

    def rows(self, vector: np.ndarray) -> Row:
        each = zip(self.filters(vector), self.recordings, strict=True)
        passes = [filtered(filter, one, self.report) for filter, one in each]
        return Row(*map(np.concatenate, zip(*passes, strict=True)))

    @functools.cached_property
    def counted(self) -> np.ndarray:
        """Readings do not count while the filter is first finding the state."""
        timescale = self.space.timescale
        late = [np.arange(len(one.y)) >= one.burn_in(timescale, 0.25) for one in self.recordings]
        return ~np.isnan(self.readings) & np.concatenate(late)[:, None]

    @functools.cached_property
    def spreads(self) -> np.ndarray:
        return self.space.unit

    def innovations(self, vectors: np.ndarray) -> Innovations:
        miss, variance = np.empty((2, len(vectors), self.counted.sum()))
        for i, vector in enumerate(vectors):
            rows = self.rows(vector)
            failed = ~np.isfinite(rows.white + rows.logs)
            variance[i] = (np.exp(np.where(failed, 10, rows.logs)) * self.space.unit**2)[
                self.counted
            ]
            miss[i] = np.where(failed, 5, rows.white)[self.counted] * variance[i] ** 0.5
        return Innovations(miss, variance, self.density(vectors[0], miss, variance))

    def changes(self, vector: np.ndarray, nudged: np.ndarray, here: Innovations) -> np.ndarray:
        whole, changes = np.ones(len(nudged), bool), np.zeros((2, len(nudged), len(here.miss)))
        if self.ensemble or len(nudged) > _MANY or len(nudged) * self.cost(vector) > _PASSES:
            means = ~(nudged != vector)[:, list(self.places.noises)].any(axis=1)
            changes[0, means] = self.responses(vector, nudged[means])
            # What moves no forecast sets the size of a noise, and needs a whole pass.
            whole = ~changes[0].any(axis=1) & (~means | bool(self.space.system._noise))
        if whole.any():
            changes[:, whole] = super().changes(vector, nudged[whole], here)
        return tempered(changes, 1 if self.ensemble else 0.05)

    def responses(self, vector: np.ndarray, nudged: np.ndarray) -> np.ndarray:
        """Each of the `nudged` vectors differs from `vector` in one place."""
        places, at = self.places, (nudged != vector).argmax(axis=1)
        amounts = (nudged - vector)[np.arange(len(at)), at]
        lags = np.isin(at, places.lag[vector[places.lag] == 0])
        terms, weights = np.isin(at, places.terms), np.isin(at, places.weights)
        named = ~(lags | terms | weights)
        corrected: Any = None
        if weights.any():
            row, feature = np.divmod(at[weights] - places.weights[0, 0], places.weights.shape[1])
            corrected = (
                self.blank,
                feature,
                (row == 0) | (row == 1 + np.arange(self.space.size)[:, None]),
            )
        lagging = (at[lags, None] == places.lag) * amounts[lags, None]
        dictionary, rows = None, np.searchsorted(places.terms, at[terms])
        if self.dictionary and len(rows) > MOST_TERMS:
            dictionary = self.dictionary
        elif self.dictionary and len(rows):
            # A fit needs its own few terms alone. They are repeated, so that one program serves.
            few = np.resize(rows, MOST_TERMS)
            dictionary, rows = self.dictionary.only(few, 0.0 * few), np.arange(len(rows))
        parts = []
        for i, pair in enumerate(zip(self.filters(vector), self.recordings, strict=True)):
            changes = Changes(
                [self.placed(one, i) for one in nudged[named]], lagging, dictionary, corrected
            )
            parts.append(responses(*pair, changes, self.report))
        table = np.concatenate(parts, axis=1)[:, self.counted]
        found, first = np.empty((len(at), table.shape[1])), named.sum() + lags.sum()
        found[named], found[lags] = np.split(table[:first], [named.sum()])
        found[terms] = table[first + rows] * amounts[terms, None]
        found[weights] = table[len(table) - weights.sum() :] * amounts[weights, None]
        return found

    def nudges(self, vector: np.ndarray, places: list[int]) -> np.ndarray:
        noise = self.filter(vector).noise
        small = min(1e-6, 1e-4 * float(np.hypot(noise.r.min(), noise.q)))
        # An ensemble's likelihood is rough, since its members are chaotic too.
        return np.where(
            np.isin(places, list(self.places.noises)), 0.02 if self.ensemble else 1e-5, small
        )

    def tolerance(self, vector: np.ndarray) -> float:
        """While the equations are far off, the last few nats say nothing."""
        push = min(float(self.numbers(vector).push), 0.04)
        return (1 if self.ensemble else 0.1) + 0.05 * push * int(self.counted.sum())

    def orbits(self, vectors: np.ndarray) -> list[list[Orbit]]:
        return [
            [
                orbit(*pair, self.report)
                for pair in zip(self.filters(one), self.recordings, strict=True)
            ]
            for one in vectors
        ]

    def forecast_error(self, vector: np.ndarray) -> float:
        """A second test of a fit, since on a smooth record senseless equations can be likeliest."""
        filter, first = self.filter(vector), self.recordings[0]
        return forecast_error(filter.space, first, filtered(filter, first, self.report).mean)

    def fitness(self, vector: np.ndarray, found: list[Orbit] | None = None) -> Fitness:
        """An excess that is small beside the state's own errors counts as none."""
        if (key := vector.tobytes()) not in self._kept:
            found = found or self.orbits(vector[None])[0]
            alike = found[:1] if self.places.each else found
            fit = fitness(self.filter(vector), alike, self.problem.seed, self.report)
            faint = not fit.objection and 2 * fit.excess < typical_error(found).min()
            self._kept[key] = fit._replace(excess=0.0) if faint else fit
        return self._kept[key]

    def strays(self, vector: np.ndarray) -> bool:
        return self.fitness(vector).excess > 0

    def twins(self, vector: np.ndarray, rng: np.random.Generator) -> list[Self]:
        filters = self.filters(vector)
        if self.ensemble or filters[0].cost * rows_in(self.problem.record.opening) > _TWIN_PASS:
            return []
        shorter = self.but(recordings=leading(self.recordings, _TWIN_PASS / filters[0].cost))
        found = shorter.orbits(vector[None])[0]
        each = [twins_of(*pair, rng) for pair in zip(filters, found, strict=False)]
        twins = [self.but(recordings=list(twin)) for twin in zip(*each, strict=True)]
        # A twin whose run has diverged has no readings left.
        twins = [twin for twin in twins if twin.counted.any()]
        return twins if len(twins) > 1 else []
