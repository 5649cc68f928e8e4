"""From a guess to the neighbourhood of the best fit, with the sensors' faults found on the way."""

from typing import Any, NamedTuple

import numpy as np

from ..._checks import listing
from ...systems.sensors import Sensor
from ..choice import Wanted, choose
from ..clock import require_right_clock
from ..filters.passes import Filter, Report
from ..model import Noise
from ..orbit import misfit, orbits
from ..problem import Problem, require_likely_interval
from ..record import leading, rows_in, within_limits
from ..tuning import Trial, forecast_error
from ..twins import MOST_MISFIT
from ..unknowns import Range, Unknowns, parameters_of
from .approach import approached, odd_sensors, tolerant
from .history import in_history
from .hypotheses import Fault, finer_step, other_lag, sensor_faults, soft_limits, suspects_of
from .likelihood import HELD, innovations
from .starts import BETTER, SURE, Fit, Searcher, moved, plain_filter, wants_ensemble

#: Nominal seconds for a pass over the opening: that aimed at, and the most that allows a search.
_PASS, _LONGEST = 0.03, 0.25
#: Forecasts that err by less than the signal's own spread.
_SKILFUL = 0.0


class Rival(NamedTuple):
    """Another answer that fits as well."""

    #: How it differs, and its RMS distance in each entry, in the user's units.
    words: str
    apart: np.ndarray


class Located(NamedTuple):
    #: In the units of what was found, with a filter that is tuned to it.
    problem: Problem
    unknowns: Unknowns
    filter: Filter
    #: The misfit of the equations as they were given, and the history's row for them.
    before: float
    first: dict[str, Any]
    #: What was found of sensors that had not been declared so.
    faults: frozenset[Fault] = frozenset()
    #: False if a lag may as well be a running average, which is half a sample ahead of it.
    timed: bool = True
    rivals: tuple[Rival, ...] = ()
    #: The sensors before any fault was tried, and the numbers of those that were suspected.
    declared: tuple[Sensor, ...] = ()
    suspects: tuple[int, ...] = ()


def locate(
    problem: Problem, ranges: dict[str, Range | None], clock: bool, report: Report
) -> Located:
    rng = np.random.default_rng([problem.seed, 6])
    searcher = Searcher(parameters_of(problem, ranges), clock, report, rng)
    vague = clock or any(ranges.values()) or any(one.unknown for one in problem.sensors.values())
    if vague:
        problem = searcher.guessed(problem)
    else:
        require_likely_interval(problem)
    if problem.space.large:
        return _of_large(problem, searcher)
    unknowns, (trial, given) = searcher.unknowns(problem), _tuned(problem, report)
    before, first = _as_given(trial.filter, given, unknowns, report)
    small, every = _abridged(problem, trial.filter.cost)
    if rows_in(small.record.opening) * trial.filter.cost > _LONGEST:
        if not vague:
            require_right_clock(given, trial.filter, before, report)
        return Located(given, unknowns, trial.filter, before, first)

    near = before < MOST_MISFIT / 5 and trial.held > 0.9
    noise = trial.filter.noise._replace(q=trial.filter.noise.q * every**0.5)
    part = small.record.opening[0]
    states = innovations(
        trial.filter._replace(space=small.space, noise=noise), [part], report
    ).states
    searcher.given = np.inf if vague else forecast_error(small.space, part, states)
    fit, others = searcher.fit(small, unknowns, noise if near else None), list[Fit]()
    # Where the likelihood leads away from a guess that can forecast, other starts would follow it.
    if not (fit.forecast > searcher.given and searcher.given < _SKILFUL):
        fit, others = searcher.best(fit)
    if not vague:
        require_right_clock(given, trial.filter, min(before, 1.5 * fit.misfit), report)
    fit = finer_step(searcher, soft_limits(searcher, fit))
    declared, (suspects, marked) = tuple(fit.problem.sensors.values()), suspects_of(fit)
    fit, faults = sensor_faults(searcher, fit, suspects, marked)
    if faults:
        fit, others = finer_step(searcher, fit), []
    # A search that has explained little has followed what the equations lack. The guess is safer.
    better = fit.forecast < searcher.given - BETTER and (faults or fit.misfit < before / 2)
    if not (vague or fit.exact or better):
        return Located(
            given,
            unknowns,
            trial.filter,
            before,
            first,
            declared=tuple(given.sensors.values()),
            suspects=suspects,
        )
    fit, mirrors = _upright(searcher, fit, faults)
    rivals, timed = (*mirrors, *_rivals(fit, others)), True
    if any(kind == "lag" for _, kind in faults):
        whole = _restored(problem, fit)
        rows = leading(whole.record.recordings, 10 * _PASS / fit.filter.cost)
        whole = whole._replace(record=whole.record._replace(opening=rows))
        noise = fit.filter.noise._replace(q=fit.filter.noise.q / every**0.5)
        fit, timed = other_lag(searcher, searcher.fit(whole, fit.unknowns, noise), faults)
    trial, problem = _tuned(_restored(problem, fit), report, fit.filter.noise)
    if trial.every > 1:
        trial, problem = _tuned(problem.thinned(trial.every), report, fit.filter.noise)
    return Located(
        problem,
        fit.unknowns,
        trial.filter,
        before,
        first,
        frozenset(faults),
        timed,
        rivals,
        declared,
        suspects,
    )


def _as_given(
    filter: Filter, problem: Problem, unknowns: Unknowns, report: Report
) -> tuple[float, dict[str, Any]]:
    """`Located.before` and `Located.first`."""
    opening = problem.record.opening
    found = innovations(filter, opening, report)
    counts = found.by_block(found.known.sum(axis=1))
    return misfit(problem.space, orbits(filter, opening, report)), {
        "loss": found.loss[~HELD].sum() / counts[~HELD].sum(),
        "validation": found.loss[HELD].sum() / max(1, counts[HELD].sum()),
        "model_error": float(filter.noise.q),
        **in_history(unknowns.parameters(unknowns.values(np.zeros(unknowns.size)))),
    }


def _of_large(problem: Problem, searcher: Searcher) -> Located:
    report, declared = searcher.report, tuple(problem.sensors.values())
    unknowns, filter = searcher.unknowns(problem), tolerant(problem)
    before, first = _as_given(filter, problem, unknowns, report)
    problem, faults = odd_sensors(problem, filter, report)
    unknowns = searcher.unknowns(problem)
    trial, problem = choose(approached(problem, filter, unknowns, report), Wanted(), report=report)
    return Located(
        problem, unknowns, trial.filter, before, first, frozenset(faults), declared=declared
    )


def _upright(searcher: Searcher, fit: Fit, faults: set[Fault]) -> tuple[Fit, tuple[Rival, ...]]:
    """Gains declared unknown are tried with the opposite sign. In a tie, the positive is kept."""
    space = fit.filter.space
    gains = [one.name for one in fit.unknowns.each if one.kind == "gain" and not one.bounds]
    if fit.misfit >= MOST_MISFIT or all((j, "gain") in faults for j in gains):
        return fit, ()
    signs = np.where(np.isin(np.arange(len(space.gain)), gains), -1, 1)
    mirror = moved(fit.problem, space.but(gain=signs * space.gain))
    filters = fit.filter, plain_filter(mirror, fit.filter.noise)
    opening = [one.recording._replace(first=None) for one in fit.orbits]
    own, other = (innovations(one, opening, searcher.report) for one in filters)
    if other.loss.sum() > own.loss.sum() + max(SURE, 0.02 * fit.measured):
        return fit, ()
    apart = distance(own.states * space.scale, other.states * mirror.space.scale, space.size)
    words = "a mirror image of the state and the opposite gain, which a range would rule out"
    if space.gain[gains[0]] < 0:
        fit = searcher.fit(mirror, fit.unknowns, fit.filter.noise)
    return fit, (Rival(words, apart),)


def _rivals(fit: Fit, others: list[Fit]) -> tuple[Rival, ...]:
    """Another maximum that is as high, if there is one."""
    space, unknowns = fit.filter.space, fit.unknowns
    theta = unknowns.theta(space)
    for rival in sorted(others, key=lambda one: one.merit):
        gap = unknowns.theta(rival.filter.space) - theta
        distinct = (np.abs(gap) > 5 * np.diag(fit.covariance) ** 0.5 + 0.1).any()
        same_signs = (rival.filter.space.gain * space.gain > 0).all()
        if rival.merit < fit.merit + SURE / 2 and distinct and same_signs:
            a, b = (one.orbits[0].states * one.filter.space.scale for one in (fit, rival))
            values = unknowns.parameters(unknowns.values(theta + gap))
            words = listing([f"{k} = {v:.4g}" for k, v in values.items() if not v.ndim], 8)
            return (Rival(words or "other sensors", distance(a, b, space.size)),)
    return ()


def distance(a: np.ndarray, b: np.ndarray, size: int) -> np.ndarray:
    """The RMS distance of two filters' states in the first `size` entries, once they are found."""
    return np.sqrt(
        np.ma.masked_invalid((a - b)[len(a) // 3 :, :size] ** 2).mean(axis=0).filled(np.nan)
    )


def _tuned(problem: Problem, report: Report, noise: Noise | None = None) -> tuple[Trial, Problem]:
    if wants_ensemble(problem.space):
        return choose(problem, Wanted(members=24), report=report, noise=noise)
    return choose(problem, Wanted("extended"), report=report, noise=noise)


def _abridged(problem: Problem, cost: float) -> tuple[Problem, int]:
    """The problem with an opening that is quick to pass over, and by how much it was thinned."""
    every = problem.spare
    problem = problem.thinned(every)
    timescale = problem.record.timescale
    rows = max(min(_PASS / cost / every, 3000), 100 * timescale + 200)
    opening = leading(sorted(problem.record.recordings, key=lambda one: -len(one.y)), rows)
    return problem._replace(record=problem.record._replace(opening=opening)), every


def _restored(problem: Problem, fit: Fit) -> Problem:
    """What a fit found, on the whole record of `problem`."""
    record = within_limits(problem.record._replace(measurements=fit.problem.record.measurements))
    space = fit.filter.space.but(interval=record.interval, timescale=record.timescale)
    return fit.problem._replace(space=space, record=record)
