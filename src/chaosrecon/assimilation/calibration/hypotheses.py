"""Plain explanations of a misfit: a gain, an offset, a lag, clipping, or a step that is too long.

A correction to the equations could absorb any of them, by changing what every variable means. So
they are tried first. One is believed if it helps on held-out data, and accounts for most of the
misfit: a missing term makes each of them help a little.
"""

import dataclasses
from typing import Any

import numpy as np

from ...systems.sensors import LEARN, NEUTRAL, Sensor
from ..model import StateSpace
from ..orbit import jumps, readings
from ..problem import Problem
from ..record import within_limits
from ..screening import CLIPPING, Finding, plateaus
from ..twins import MOST_MISFIT
from .likelihood import HELD, innovations
from .starts import BETTER, SURE, Fit, Searcher

#: A sensor's number, and "gain", "offset" or "lag".
Fault = tuple[int, str]
#: The share of a misfit that may be left by what is said to explain it.
_LEFT = 0.5
#: A fault lies at least this many standard errors from none.
CLEAR = 3.0
#: A correction is only approximate, and can lean on a sensor by up to about this share of its
#: signal's standard deviation.
_LEANING = 0.03
#: The most sensors that are tried, and the most steps that may replace one of the solver's.
_SUSPECTS, _FINEST = 3, 16


def is_slight(fault: Fault, change: Any, space: StateSpace) -> bool:
    """Whether a correction alone could have moved a gain or an offset by so much."""
    j, kind = fault
    return kind != "lag" and abs(change) < _LEANING * abs(
        space.gain[j] if kind == "gain" else space.unit[j]
    )


def explains(new: Fit, old: Fit) -> bool:
    gain = old.loss - new.loss
    sure = gain.sum() > SURE and gain[HELD].sum() > 0
    most = (
        new.misfit < min(_LEFT * old.misfit, MOST_MISFIT) and new.forecast < old.forecast - BETTER
    )
    return bool(sure and (new.exact or most))


def finer_step(searcher: Searcher, fit: Fit) -> Fit:
    """With the solver's step halved until that changes nothing, if the data is better for it."""
    space, opening = fit.filter.space, [one.recording for one in fit.orbits]

    def white(refinement: float) -> np.ndarray:
        filter = fit.filter._replace(space=space.but(refinement=refinement))
        return innovations(filter, opening, searcher.report).white

    if not space.system._refinable:
        return fit
    # A step that is longer than the interval is never taken.
    first = max(float(space.refinement), space.system.dt / float(space.clock * space.interval))
    refinement, now = first, white(first)
    while refinement < _FINEST * first and ((now - (now := white(2 * refinement))) ** 2).sum() > 1:
        refinement *= 2
    if refinement == first:
        return fit
    problem = fit.problem._replace(space=space.but(refinement=refinement))
    finer = searcher.fit(problem, fit.unknowns, fit.filter.noise)
    return finer if explains(finer, fit) else fit


def soft_limits(searcher: Searcher, fit: Fit) -> Fit:
    """With the limits of sensors that clip before their noise is added, which blurs the limit.

    A signal may also dwell at its extreme. It was clipped if the equations, fitted to the other
    samples, go well beyond.
    """
    record = fit.problem.record
    for j, (column, sensor) in enumerate(fit.problem.sensors.items()):
        values = np.concatenate([one[:, j] for one in record.measurements.values])
        limits, blur = plateaus(values)
        if fit.exact or sensor.limits or np.isinf(limits).all():
            continue
        inner = (limits[0] + 3 * blur, limits[1] - 3 * blur)
        where = " and ".join(f"{end:.3g}" for end in limits if np.isfinite(end))
        words = f"Column {column!r} is clipped near {where}. The samples there count as gaps."
        before = fit.problem.record
        measured = before.measurements._replace(
            sensors=fit.problem.sensors | {column: dataclasses.replace(sensor, limits=inner)},
            findings=[*before.measurements.findings, Finding(CLIPPING, column, words)],
        )
        problem = fit.problem._replace(record=within_limits(before._replace(measurements=measured)))
        other = searcher.fit(searcher.guessed(problem), fit.unknowns)
        path = other.orbits[0]
        fitted = readings(other.filter.space, path.states, path.recording)[:, j] * record.unit[j]
        beyond = np.maximum(limits[0] - fitted, fitted - limits[1])[path.settled]
        if other.misfit < _LEFT * fit.misfit and (beyond > 3 * blur).sum() > (beyond > 0).sum() / 3:
            fit = other
    return fit


def sensor_faults(
    searcher: Searcher, plain: Fit, suspects: tuple[int, ...], marked: tuple[int, ...]
) -> tuple[Fit, set[Fault]]:
    """The fit with those faults of its sensors that are believed, each to be learned.

    A lag needs a filter of its own, so it is tried only on those `suspects` that are `marked`.
    """
    declared = list(plain.problem.sensors.items())
    possible = {
        (j, kind) for j in suspects for kind in NEUTRAL if kind not in declared[j][1].unknown
    }
    lags = {
        (j, kind)
        for j, kind in possible
        if kind == "lag" and j in marked and not declared[j][1].lag
    }

    def with_faults(problem: Problem, faults: set[Fault], slow: set[Fault]) -> Problem:
        # The sensors in `slow` keep their place in the state, so that nothing compiles again.
        idle = 1e-4 * float(problem.space.clock * problem.space.interval)
        sensors = {}
        for j, (column, sensor) in enumerate(declared):
            changes: Any = {"lag": idle} if (j, "lag") in slow else {}
            changes |= {kind: LEARN for kind in NEUTRAL if (j, kind) in faults}
            sensors[column] = dataclasses.replace(sensor, **changes)
        return problem.seen_by(sensors)

    def near(fit: Fit, faults: set[Fault], slow: set[Fault]) -> Fit:
        problem = with_faults(fit.problem, faults, slow)
        return searcher.fit(problem, searcher.unknowns(problem), fit.filter.noise)

    def tried(fit: Fit, faults: set[Fault], slow: set[Fault]) -> Fit:
        found = near(fit, faults, slow)
        if found.good or (slow and not found.beats(fit)):
            return found
        # The parameters have been bent to the fault, so the first guess is the better start.
        problem = searcher.guessed(with_faults(plain.problem, faults, slow))
        other = searcher.fit(problem, searcher.unknowns(problem))
        return other if other.beats(found) or other.forecast < found.forecast - BETTER else found

    faults, slow = {one for one in possible if one[1] != "lag"}, set[Fault]()
    best = tried(plain, faults, slow) if faults else plain
    hopeful = min(best.forecast, plain.forecast) < searcher.given + BETTER
    if lags and not best.exact and (hopeful or best.misfit > MOST_MISFIT):
        lagging = tried(best if explains(best, plain) else plain, faults | lags, lags)
        if explains(lagging, best):
            best, faults, slow = lagging, faults | lags, lags
    if best.misfit > MOST_MISFIT / 2 and best.beats(plain) and best.forecast < searcher.given:
        best = searcher.best(best, 6)[0]
    if not explains(best, plain):
        return plain, set()

    # What is not needed is dropped: all that is within its errors at once, and then one by one.
    faint = {one for one, score in _scores(best, declared).items() if score < CLEAR}
    if len(faint) > 1 and not explains(best, fewer := near(best, faults - faint, slow)):
        best, faults = fewer, faults - faint
    needed: set[Fault] = set()
    while faults - needed:
        scores = _scores(best, declared)
        weakest = min(sorted(faults - needed), key=scores.__getitem__)
        fewer = near(best, faults - {weakest}, slow) if len(faults) > 1 else plain
        if scores[weakest] > CLEAR and explains(best, fewer):
            needed.add(weakest)
        else:
            # What was needed beside that one may not be without it.
            best, faults, needed = fewer, faults - {weakest}, set()
    if not faults:
        return plain, faults
    if slow - faults:
        best = near(best, faults, slow & faults)
    return best, faults


def other_lag(searcher: Searcher, fit: Fit, faults: set[Fault]) -> tuple[Fit, bool]:
    """The likelier of a lag in continuous time and a running average, and whether that is sure."""
    sensors = {
        column: dataclasses.replace(sensor, digital=True) if (j, "lag") in faults else sensor
        for j, (column, sensor) in enumerate(fit.problem.sensors.items())
    }
    if sensors == fit.problem.sensors or fit.filter.space.system.discrete:
        return fit, True
    other = searcher.fit(fit.problem.seen_by(sensors), fit.unknowns, fit.filter.noise)
    gain = float((fit.loss - other.loss).sum())
    return other if gain > 0 else fit, abs(gain) > SURE / 2 and (other if gain > 0 else fit).exact


def _scores(fit: Fit, declared: list[tuple[str, Sensor]]) -> dict[Fault, float]:
    """How many standard errors each of the sensors' numbers lies from what was declared."""
    unknowns = fit.unknowns
    theta, errors = unknowns.theta(fit.filter.space), unknowns.split(np.diag(fit.covariance) ** 0.5)
    rows = zip(unknowns.each, unknowns.values(theta), unknowns.slopes(theta), errors, strict=True)
    return {
        (one.name, one.kind): float(
            abs(value - getattr(declared[one.name][1], one.kind)) / abs(slope * error)
        )
        for one, value, slope, error in rows
        if one.kind in NEUTRAL and one.kind not in declared[one.name][1].unknown
    }


def suspects_of(fit: Fit) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The sensors that fit worst, by their residuals and their jumps; and those that stand out."""
    space, found = fit.filter.space, fit.orbits[0]
    every = tuple(range(len(space.slots)))
    if len(every) <= _SUSPECTS + 1:
        return every, every
    fitted = readings(space, found.states, found.recording)
    residual = np.nan_to_num(space.miss(found.recording.y, fitted, np))[1:] * found.sound[1:, None]
    pushes, width = (
        jumps(space, found)[:, space.slots] * space.direct,
        round(float(space.timescale)) + 1,
    )
    totals = np.cumsum([residual / width, pushes], axis=1)
    power = ((totals[:, width:] - totals[:, :-width]) ** 2).mean(axis=1)
    worst = (power / power.mean(axis=1, keepdims=True).clip(1e-300)).sum(axis=0)
    order = np.argsort(-worst)[:_SUSPECTS].tolist()
    return tuple(sorted(order)), tuple(j for j in order if worst[j] > 2 * np.median(worst))
