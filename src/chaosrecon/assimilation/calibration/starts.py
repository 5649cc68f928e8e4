"""The likeliest unknowns, from a guess that may be far off.

The model error is held large at first. The filter then follows the data whatever the parameters
are, which smooths the likelihood. Where that finds no exact fit, other starts are tried, each with
parameters and a first state of its own.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from ...errors import DivergenceError
from ..filters.extended import Extended
from ..filters.passes import Filter, Report
from ..first_states import needed, with_first_states
from ..localisation import candidates, ensemble_of
from ..model import Noise, StateSpace
from ..orbit import Orbit, held_share, misfit, orbits
from ..problem import Problem
from ..record import Recording, leading
from ..tuning import COLOURED, LEAST_ERROR, forecast_error
from ..twins import MOST_MISFIT, ROUGH
from ..unknowns import CLOCK, Unknown, Unknowns, instruments_of
from .likelihood import innovations, maximise

#: A gain in log likelihood that is not chance: with one more unknown, 1 in 16,000 would reach it.
SURE = 8.0
#: A fall in `Fit.forecast` that counts: a tenth of the RMS error.
BETTER = 0.2
#: The most starts, and the nominal seconds after which no other is begun; twice as many if
#: something had no guess.
_STARTS, _BUDGET = 16, 8.0
#: A delay equation with more entries than this gets an ensemble.
_LONG_HISTORY = 48
#: A misfit that only a record without noise can show, and that rounding may cause.
_NONE = 1e-7


class Fit(NamedTuple):
    """A maximum of the likelihood over the problem's opening."""

    problem: Problem
    unknowns: Unknowns
    filter: Filter
    covariance: np.ndarray
    #: −log p of each block, and the number of readings in all.
    loss: np.ndarray
    measured: int
    orbits: list[Orbit]
    #: `orbit.misfit`; no less than the most that fits, if the track is often lost.
    misfit: float
    #: Whether the data is as likely with no model error to speak of.
    exact: bool
    #: `tuning.forecast_error`. On a smooth record, senseless equations can be the likeliest from
    #: one sample to the next. They cannot forecast.
    forecast: float

    @property
    def merit(self) -> float:
        return float(self.loss.sum()) + self.unknowns.penalty(
            self.unknowns.theta(self.filter.space)
        )

    def beats(self, other: "Fit") -> bool:
        """A model error stands for what the equations lack, and makes the loss itself uncertain."""
        if self.exact:
            return self.merit < other.merit - SURE
        likelier = self.merit < other.merit - max(SURE, 0.02 * self.measured)
        return likelier and self.forecast < other.forecast + BETTER

    @property
    def good(self) -> bool:
        return self.exact or (self.misfit < ROUGH and self.forecast < np.log(MOST_MISFIT**2))


@dataclasses.dataclass
class Searcher:
    """What stays the same from start to start."""

    parameters: tuple[Unknown, ...]
    #: Whether the clock is unknown.
    clock: bool
    progress: Report
    rng: np.random.Generator
    #: `Fit.forecast` of the equations as they were given.
    given: float = np.inf
    #: The samples that have been filtered so far.
    done: int = 0

    def report(self, samples: int) -> None:
        self.done += samples
        self.progress(samples)

    def unknowns(self, problem: Problem) -> Unknowns:
        return Unknowns(self.parameters + instruments_of(problem, self.clock))

    def guessed(self, problem: Problem, theta: np.ndarray | None = None) -> Problem:
        """With the parameters of `theta`, and the sensors and the clock that the data suggests."""
        own = Unknowns(self.parameters)
        problem = moved(
            problem, own.placed(problem.space, np.zeros(own.size) if theta is None else theta)
        )
        # Equations at rest show no size or speed to match, so the nearest that move are sought.
        matching = self.clock or any("gain" in one.unknown for one in problem.sensors.values())
        for width in (
            np.geomspace(0.1, 2, 24) if matching and own.size and not needed(problem) else ()
        ):
            if not problem.free.rests or problem.record.opening[0].drive:
                break
            other = moved(problem, own.placed(problem.space, self._drawn(own, width)))
            problem = problem if other.free.rests else other
        for _ in range(1 + self.clock):
            problem = _matched(problem)
            if self.clock:
                problem = moved(
                    problem, problem.space.but(clock=problem.space.clock * problem.slowness)
                )
        return problem

    def fit(self, problem: Problem, unknowns: Unknowns, noise: Noise | None = None) -> Fit:
        """From the problem's own values. Without a `noise` to start from, they may be far off."""
        given, timescale = problem.record.given, problem.record.timescale
        filter = plain_filter(problem, noise)
        if noise is None:
            short = self._with_first_states(
                problem, filter, leading(problem.record.opening, 80 * timescale + 200)
            )
            filter = maximise(filter, short, unknowns, given, self.report, tied=True).filter
            problem = moved(problem, filter.space)
            filter = plain_filter(problem, filter.noise)
        opening, rounds = problem.record.opening, 4 if needed(problem) else 1
        for done in range(rounds + 2):
            opening = self._with_first_states(problem, filter, opening)
            filter, found, covariance = maximise(filter, opening, unknowns, given, self.report)
            problem, paths = (
                problem._replace(space=filter.space),
                orbits(filter, opening, self.report),
            )
            # The model error and the misfit are in units of the state, which moves with the fit.
            if done <= rounds and (rescaled := _in_units_of(problem, paths)):
                problem, opening = rescaled, problem.record.opening
                filter = plain_filter(problem, filter.noise)
            elif done + 1 >= rounds:
                break
        left = max(misfit(filter.space, paths), MOST_MISFIT * (held_share(paths) < 0.8))
        strict = filter.noise._replace(q=np.maximum(filter.noise.q / 5, LEAST_ERROR))
        cost = (
            innovations(filter._replace(noise=strict), opening, self.report).loss - found.loss
        ).sum()
        # What a filter takes for noise may be a fault, but it is then not white.
        exact = bool(
            (left < MOST_MISFIT and found.colour < COLOURED and cost < SURE) or left < _NONE
        )
        ahead = forecast_error(filter.space, opening[0], found.states)
        count = int(found.known.sum())
        return Fit(
            problem, unknowns, filter, covariance, found.loss, count, paths, left, exact, ahead
        )

    def _with_first_states(
        self, problem: Problem, filter: Filter, recordings: list[Recording]
    ) -> list[Recording]:
        if not needed(problem):
            return recordings
        return with_first_states(filter, recordings, problem.anchors, self.report)

    def best(self, first: Fit, starts: int = _STARTS) -> tuple[Fit, list[Fit]]:
        """The best of `first` and of fits from other starts; and the others."""
        fits, best, unknowns, spent = [first], first, first.unknowns, self.done
        own, vague = Unknowns(self.parameters), (unknowns.prior > 0.5).any()
        for start in range(starts):
            # A near miss that is found again is the equations' own, and no matter of the start.
            again = (
                sum(not (best.beats(one) or best.forecast < one.forecast - BETTER) for one in fits)
                - 1
            )
            enough = again >= (3 if best.misfit > MOST_MISFIT / 2 else 2 if vague else 1)
            if (
                best.good
                or enough
                or (self.done - spent) * first.filter.cost > _BUDGET * (1 + vague)
            ):
                break
            problem = self.guessed(first.problem, self._drawn(own, 0.25 * (start + 1) ** 0.75))
            problem = self._varied(problem, unknowns, start)
            fits.append(fit := self.fit(problem, unknowns))
            # The first guess has the benefit of any doubt.
            best = fit if fit.beats(best) else best
        return best, [one for one in fits if one is not best]

    def _drawn(self, own: Unknowns, width: float) -> np.ndarray:
        """Evenly over a range, and else about the guess."""
        return own.joined([
            self.rng.logistic(size=one.guess.shape) - one.angle(one.guess)
            if one.bounds else width * self.rng.standard_normal(one.guess.shape)
            for one in own.each
        ])  # fmt: skip

    def _varied(self, problem: Problem, unknowns: Unknowns, start: int) -> Problem:
        """With another first state, and perhaps another clock or sign of a gain."""
        space = problem.space
        for one in unknowns.each:
            if (
                one.kind == "gain"
                and start % 2 == 0
                and self.rng.random() < 0.5 + 0.5 * (not start)
            ):
                space = flipped(space, problem, one.name)
            if one.kind == CLOCK:
                space = space.but(
                    clock=space.clock * np.exp(0.1 * start * self.rng.standard_normal())
                )
        problem = problem if space is problem.space else moved(problem, space)
        states = np.roll(problem.free.states, start + 1, axis=0)
        return problem._replace(free=problem.free._replace(states=states))


def plain_filter(problem: Problem, noise: Noise | None = None) -> Filter:
    """The filter that calibration uses. By default it trusts neither equations nor sensors."""
    space, level = problem.space, np.asarray(0.15)
    noise = noise or Noise(np.full(len(space.slots), level), level, np.asarray(1.0))
    if not wants_ensemble(space):
        return Filter(Extended(problem.anchors[0]), space, noise)
    inflation = np.asarray(1 + 0.05 / (float(space.timescale) + 1))
    kind = next(candidates(problem, None, None)) if space.large else ensemble_of(problem, 24)
    return Filter(kind, space, noise._replace(inflation=inflation))


def wants_ensemble(space: StateSpace) -> bool:
    """A large state needs one. A long history has few directions in which errors last."""
    return space.large or space.size > max(len(space.entries), _LONG_HISTORY)


def moved(problem: Problem, space: StateSpace) -> Problem:
    """Equations that diverge when left to run can still be filtered, in the units so far."""
    try:
        return problem.on(space)
    except DivergenceError:
        return problem._replace(space=space)


def _in_units_of(problem: Problem, paths: list[Orbit]) -> Problem | None:
    """With the spread and the states of orbits through the data, if its units are far off."""
    space, states = problem.space, np.concatenate([one.states[one.sound] for one in paths])
    if len(states) < 50:
        return None
    spread = states.std(axis=0)
    factor = np.where((spread > 1e-6) & (space.turn == 0), spread, 1).clip(1 / 30, 30)
    if np.abs(np.log(factor)).max() < np.log(1.5):
        return None
    anchors = states[np.linspace(0, len(states) - 1, len(problem.anchors)).astype(int)]
    free = problem.free._replace(states=space.difference(anchors, 0 * anchors) * space.scale)
    return problem._replace(space=space.but(scale=space.scale * factor), free=free)


def flipped(space: StateSpace, problem: Problem, j: int) -> StateSpace:
    """Sensor j with the opposite gain, and with the same mean if its offset is free."""
    this = np.arange(len(space.slots)) == j
    free = this * ("offset" in list(problem.sensors.values())[j].unknown)
    offset = np.where(free, 2 * problem.record.centre - space.offset, space.offset)
    return space.but(gain=np.where(this, -space.gain, space.gain), offset=offset)


def _matched(problem: Problem) -> Problem:
    """With the gains and offsets that give a free run the record's spread and mean."""
    space, record, free = problem.space, problem.record, problem.free
    gains, offsets = (
        np.array([kind in one.unknown for one in problem.sensors.values()])
        for kind in ("gain", "offset")
    )
    if not (gains | offsets).any():
        return problem
    usable = (free.seen > 0) & (space.period == 0) & (space.turn[space.slots] * space.direct == 0)
    mean = (free.centre - space.offset) / space.gain
    gain = np.where(
        gains & usable, np.abs(space.gain) * record.unit / (free.seen + 1e-300), space.gain
    )
    # With no offset to make up for it, a mean on the other side of zero shows the gain's sign.
    opposite = (record.centre - space.offset) * mean * np.abs(gain) < -(record.unit**2)
    gain = np.where(gains & ~offsets & opposite, -np.abs(gain), gain)
    turned = gains & (space.period > 0) & (space.turn[space.slots] * space.direct > 0)
    gain = np.where(turned, space.period / (2 * np.pi), gain)
    offset = np.where(offsets & usable, record.centre - gain * mean, space.offset)
    return moved(problem, space.but(gain=gain, offset=offset))
