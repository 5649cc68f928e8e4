"""What a calibration may change, as one vector θ that is zero at the first guess.

A number with a guess p₀ is p = s sinh(θ + asinh(p₀ / s)). Well above its scale s that is p₀ exp θ,
and below it p moves in steps of s, so a guess of zero or of the wrong sign is no trap. A
parameter's s is the change that begins to tell on the forecasts. A number with a range follows a
logistic curve from one end to the other. θ's prior is Student's t with 25 degrees of freedom.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from ..systems.sensors import LEARN
from .model import StateSpace, run_on
from .problem import Problem

PARAMETER, CLOCK, DIFFUSION = "parameter", "clock", "diffusion"
#: The width of θ's prior: for a parameter's guess, and for a number that had no guess to speak of.
PRIOR, VAGUE = 0.3, 1.0
#: A change of s moves the state by this many standard deviations in one time scale.
_TELLING = 0.03
#: Few enough that a far guess biases nothing, and enough to stop a slide along a valley of the fit.
_FREEDOM = 25

Range = tuple[float, float]


class Unknown(NamedTuple):
    #: PARAMETER and its name; "gain", "offset" or "lag" and the sensor's number; CLOCK; or
    #: DIFFUSION.
    kind: str
    name: Any
    guess: np.ndarray
    scale: float
    prior: float
    bounds: Range | None = None
    #: Where the steps of s are counted from.
    origin: float = 0.0
    #: What the user gave, where that could not serve as the guess.
    replaced: np.ndarray | None = None

    @property
    def given(self) -> np.ndarray:
        return self.guess if self.replaced is None else self.replaced

    def value(self, theta: np.ndarray) -> np.ndarray:
        angle = theta + self.angle(self.guess)
        if self.bounds is None:
            return np.where(theta == 0, self.guess, self.origin + self.scale * np.sinh(angle))
        low, high = self._even(np.array(self.bounds))
        even = low + (high - low) * expit(angle)
        return np.exp(even) if self.bounds[0] > 0 else even

    def theta(self, value: np.ndarray) -> np.ndarray:
        return self.angle(value) - self.angle(self.guess)

    def angle(self, value: np.ndarray) -> np.ndarray:
        if self.bounds is None:
            return np.arcsinh((value - self.origin) / self.scale)
        low, high = self._even(np.array(self.bounds))
        share = (self._even(np.clip(value, *self.bounds)) - low) / (high - low)
        return logit(np.clip(share, 1e-9, 1 - 1e-9))

    def _even(self, value: np.ndarray) -> np.ndarray:
        """A positive range is spread evenly over its decades."""
        return np.log(value) if self.bounds and self.bounds[0] > 0 else value


@dataclasses.dataclass(frozen=True)
class Unknowns:
    """The parameters in alphabetical order, then the sensors' numbers, then the clock."""

    each: tuple[Unknown, ...]

    @property
    def size(self) -> int:
        return sum(one.guess.size for one in self.each)

    @property
    def paths(self) -> tuple[tuple[str, Any], ...]:
        return tuple((one.kind, one.name) for one in self.each)

    @property
    def prior(self) -> np.ndarray:
        return self.joined([np.full(one.guess.size, one.prior) for one in self.each])

    def precision(self, theta: np.ndarray) -> np.ndarray:
        """That of the Gaussian which pulls on θ as its prior does."""
        return 1 / (self.prior**2 + theta[: self.size] ** 2 / _FREEDOM)

    def penalty(self, theta: np.ndarray) -> float:
        """−log of the prior."""
        return float(
            _FREEDOM / 2 * np.log1p((theta[: self.size] / self.prior) ** 2 / _FREEDOM).sum()
        )

    def split(self, theta: np.ndarray) -> list[np.ndarray]:
        """The first entries of a vector like θ, shaped as the unknowns are."""
        parts = np.split(theta, np.cumsum([one.guess.size for one in self.each], dtype=int))
        return [part.reshape(one.guess.shape) for one, part in zip(self.each, parts, strict=False)]

    @staticmethod
    def joined(parts: list[np.ndarray]) -> np.ndarray:
        return np.concatenate([np.zeros(0), *map(np.ravel, parts)])

    def values(self, theta: np.ndarray) -> list[np.ndarray]:
        return [one.value(part) for one, part in zip(self.each, self.split(theta), strict=True)]

    def slopes(self, theta: np.ndarray) -> list[np.ndarray]:
        """dp/dθ."""
        pairs = zip(self.values(theta + 1e-6), self.values(theta - 1e-6), strict=True)
        return [np.asarray((high - low) / 2e-6) for high, low in pairs]

    def parameters(self, parts: list[np.ndarray]) -> dict[str, np.ndarray]:
        """Of a value for each unknown, those of the equations' own parameters, by name."""
        pairs = zip(self.each, parts, strict=True)
        return {one.name: part for one, part in pairs if one.kind == PARAMETER}

    def placed(self, space: StateSpace, theta: np.ndarray) -> StateSpace:
        return placed(space, self.paths, self.values(theta))

    def theta(self, space: StateSpace) -> np.ndarray:
        """That of the values which `space` has."""
        return self.joined([one.theta(held(space, one.kind, one.name)) for one in self.each])


def held(space: Any, kind: str, name: Any) -> Any:
    if kind == PARAMETER:
        return space.system.params[name]
    if kind == DIFFUSION:
        return np.asarray(space.system.equations.diffusion.strength)
    return space.clock if kind == CLOCK else getattr(space, kind)[name]


def placed(space: Any, paths: tuple[tuple[str, Any], ...], values: list[Any]) -> StateSpace:
    """`space` with other values, which may be traced."""
    params, changes = dict(space.system.params), {}
    for (kind, name), value in zip(paths, values, strict=True):
        if kind == PARAMETER:
            params[name] = value
        elif kind == CLOCK:
            changes[kind] = value
        elif kind == DIFFUSION:
            space = space.but(system=space.system.shaken(value))
        else:
            old, this = changes.get(kind, getattr(space, kind)), np.arange(len(space.slots)) == name
            changes[kind] = old * ~this + value * this
    return space.but(system=dataclasses.replace(space.system, params=params), **changes)


def parameters_of(problem: Problem, ranges: Mapping[str, Range | None]) -> tuple[Unknown, ...]:
    """The equations' own unknowns, each guessed as the problem has it."""
    guesses = {name: np.asarray(held(problem.space, PARAMETER, name), float) for name in ranges}
    return tuple(
        ranged(PARAMETER, name, guess, bounds)
        if (bounds := ranges[name])
        else Unknown(PARAMETER, name, guess, _telling_change(problem, name, guess), PRIOR)
        for name, guess in sorted(guesses.items())
    )


def instruments_of(problem: Problem, clock: bool) -> tuple[Unknown, ...]:
    """What the sensors have yet to learn, and perhaps the clock, guessed as they now are."""
    found, space = [], problem.space
    for j, sensor in enumerate(problem.sensors.values()):
        for kind in sensor.unknown:
            guess = np.asarray(held(space, kind, j), float)
            if (setting := getattr(sensor, kind)) != LEARN:
                found.append(ranged(kind, j, guess, setting))
            elif kind == "offset":
                found.append(
                    Unknown(kind, j, guess, float(space.unit[j]), VAGUE, None, float(guess))
                )
            else:
                # A gain may change its sign at a price, and a lag in effect may not.
                found.append(
                    Unknown(
                        kind,
                        j,
                        guess,
                        abs(float(guess)) * (1e-2 if kind == "gain" else 1e-9),
                        VAGUE,
                    )
                )
    if clock:
        found.append(Unknown(CLOCK, None, space.clock, 1e-9 * float(space.clock), VAGUE))
    return tuple(found)


def ranged(kind: str, name: Any, guess: np.ndarray, bounds: Range) -> Unknown:
    """A guess that is not well inside its range gives way to the middle."""
    unknown = Unknown(kind, name, guess, 1.0, 1.5 * VAGUE, bounds)
    angle = unknown.angle(guess)
    inside = np.where(np.abs(angle) < 4, guess, unknown.value(-angle))
    return unknown._replace(guess=inside, replaced=guess)


def _telling_change(problem: Problem, name: str, guess: np.ndarray) -> float:
    space, t = problem.space, problem.record.opening[0].time[0]
    size = float(np.abs(guess).max()) or 1.0
    nudge = 1e-7 * size * np.random.default_rng(0).choice([-1, 1], guess.shape)
    samples = max(1, round(float(space.timescale)))
    before, after = (
        np.hstack(run_on(one, problem.anchors, t, space.interval, samples)[:2])
        for one in (space, placed(space, ((PARAMETER, name),), [np.asarray(guess + nudge)]))
    )
    change = np.ma.masked_invalid((after - before) ** 2).mean(axis=0).filled(0).max() ** 0.5
    return _TELLING * 1e-7 * size / change if change > 1e-14 else size
