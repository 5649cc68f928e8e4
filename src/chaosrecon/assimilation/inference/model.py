"""The statistical model: a vector of numbers gives a state space, and that gives a likelihood."""

import dataclasses
import functools
from types import ModuleType
from typing import Any, Self

import jax
import numpy as np

from ...systems.instruments.sensors import CONSTANT, COUNTS, Sensor
from ...systems.remaking import replaced
from ..calibration.correction import Correction
from ..calibration.formula import Formula
from ..model import StateSpace
from ..orbit import Orbit
from ..record import Recording
from .likelihood import Likelihood
from .unknowns import Numbers

#: The most terms in a formula. A short record's program has room for one more, which is tried.
MOST_TERMS = 4
#: The saturation of a sensor that has none.
UNBOUNDED = 1e300


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Model(Likelihood):
    #: Its system is a `Corrected`. The vector's numbers replace its own.
    space: StateSpace
    sensors: dict[str, Sensor]
    recordings: list[Recording]
    #: Where each number lies in a vector, and what each is called.
    places: Numbers
    labels: list[str]
    #: The terms that may be added, and the form of a flexible correction.
    dictionary: Formula | None = None
    blank: Correction | None = None

    @property
    def noises(self) -> set[int]:
        return self.places.noises

    def cost(self, vector: np.ndarray) -> float:
        """Nominal seconds for a pass."""
        raise NotImplementedError

    def responses(self, vector: np.ndarray, nudged: np.ndarray) -> np.ndarray:
        """Δe / √S alone, for many vectors. They may have terms or lags that `vector` lacks."""
        raise NotImplementedError

    def orbits(self, vectors: np.ndarray) -> list[list[Orbit]]:
        """For each vector, the smoothed orbit through each recording."""
        raise NotImplementedError

    def twins(self, vector: np.ndarray, rng: np.random.Generator) -> list[Self]:
        """The model on simulated records, if its filter is far enough from exact to be biased."""
        raise NotImplementedError

    @functools.cached_property
    def readings(self) -> np.ndarray:
        """All the readings as (row, sensor), in the record's units."""
        return np.vstack([one.y for one in self.recordings]) * self.space.unit

    @functools.cached_property
    def counted(self) -> np.ndarray:
        """Which of the readings the likelihood takes in."""
        return ~np.isnan(self.readings)

    @functools.cached_property
    def spreads(self) -> np.ndarray:
        """A usual size for the changes of each sensor's readings."""
        y = np.ma.masked_invalid(self.readings)
        return np.where(y.std(axis=0) > 0, y.std(axis=0), np.abs(y).max(axis=0).filled(1) + 1e-300)

    def noise_shares(self, vector: np.ndarray) -> np.ndarray:
        """Each sensor's RMS noise, as a share of the standard deviation of its clean signal."""
        y, kind = self.readings, vector[self.places.kind]
        level = vector[self.places.level] * vector[self.places.loudness]
        variance = np.where(kind == CONSTANT, level + 0 * y, level * y) ** 2 + (kind == COUNTS) * y
        share = np.nanmean(variance, axis=0) / np.nanvar(y, axis=0)
        return np.sqrt(share / np.maximum(1 - share, 0.01))

    def table(self, values: np.ndarray) -> np.ndarray:
        """A table (row, sensor) of a value for each reading that counts, with NaN elsewhere."""
        table = np.full(self.counted.shape, np.nan)
        table[self.counted] = values
        return table

    def numbers(self, vectors: np.ndarray, recording: int = 0) -> Numbers:
        """One recording's numbers, as `placed` takes them. The vectors' axis comes first."""
        n = jax.tree.map(lambda at: vectors[..., at], self.places)
        used = np.argsort(n.terms == 0, axis=-1, kind="stable")[
            ..., : MOST_TERMS + (self.width > 1)
        ]
        level, brief = n.level * n.loudness[..., None], 1e-12 * self.space.interval
        return n._replace(
            params=n.params | {name: each[..., recording] for name, each in n.each.items()},
            start=n.start[..., recording, :],
            lag=np.maximum(n.lag, brief),
            level=level * np.sqrt(1 - n.lasting),
            lasting=level * np.sqrt(n.lasting),
            memory=np.maximum(n.memory, brief),
            push=n.push * n.loudness,
            terms=self.dictionary
            and self.dictionary.only(used, np.take_along_axis(n.terms, used, -1)),
        )

    def structure(self, vectors: np.ndarray) -> StateSpace:
        """The least state space that holds all these vectors."""
        space, vectors = self.space, np.atleast_2d(vectors)
        used: Any = jax.tree.map(lambda at: vectors[:, at].any(axis=0), self.places)
        slow, coloured = (tuple(np.flatnonzero(one).tolist()) for one in (used.lag, used.lasting))
        drifts: Any = {name: None for name, one in used.drifts.items() if one[1]}
        blank, weighted = self.blank, used.weights.any(axis=0)
        system: Any = replaced(
            space.system,
            formula=self.dictionary if used.terms.any() else None,
            correction=blank.using(weighted) if blank and weighted.any() else None,
            drifts=drifts or None,
        )
        if used.driving or used.own_driving.any():
            system = system.shaken(0.0, bool(used.relative))
        shown = (self.spreads / np.abs(space.gain))[list(slow)]
        shown = np.where(space.direct[list(slow)], space.scale[space.slots[list(slow)]], shown)
        scale = np.r_[space.scale[: space.size], shown, np.ones(len(coloured) + len(drifts))]
        saturates = (np.abs(vectors[:, self.places.saturation]) < UNBOUNDED).any()

        def room(needed: bool | tuple[int, ...]) -> np.ndarray | None:
            return np.zeros(0) if needed else None

        return space.but(
            system=system,
            slow=slow,
            coloured=coloured,
            scale=scale,
            turn=np.pad(space.turn[: space.size], (0, len(scale) - space.size)),
            colour=room(coloured),
            unsteady=room(used.unsteady.any()),
            saturation=room(saturates),
            kinds=room((vectors[:, self.places.kind] != CONSTANT).any()),
        )

    def placed(self, vector: np.ndarray, recording: int = 0) -> StateSpace:
        numbers = jax.tree.map(np.asarray, self.numbers(vector, recording))
        return placed(self.structure(vector), numbers, np)


def placed(space: StateSpace, n: Numbers, xp: ModuleType = jax.numpy) -> StateSpace:
    """A `structure` with the numbers of one vector, which may be traced."""
    system: Any = space.system
    correction, shaken = system.correction, getattr(system.equations, "diffusion", None)
    if correction is not None:
        # The first row of the weights is shared by all equations.
        weights = n.weights[0] + (n.weights[1:] if len(n.weights) > 1 else 0 * correction.weights)
        correction = dataclasses.replace(correction, weights=weights)
    system = replaced(
        system,
        params=system.params | n.params,
        formula=system.formula and n.terms,
        correction=correction,
        drifts=system.drifts and {name: n.drifts[name] for name in system.drifts},
    )
    # A strength that is a plain number is the room that `structure` has made.
    if isinstance(getattr(shaken, "strength", None), float):
        system = system.shaken(n.driving + n.own_driving, shaken.relative)  # type: ignore[union-attr]
    optional = {
        "colour": xp.stack([n.lasting, n.memory]),
        "unsteady": n.unsteady,
        "saturation": n.saturation,
        "kinds": n.kind,
    }
    return space.but(
        system=system,
        gain=n.gain,
        offset=n.offset,
        lag=n.lag * np.isin(np.arange(len(space.slots)), space.slow),
        digital=n.digital > 0,
        clock=n.clock,
        refinement=n.refinement,
        **{name: value for name, value in optional.items() if getattr(space, name) is not None},
    )
