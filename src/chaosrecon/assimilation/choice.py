"""Chooses the filter that suits a problem: extended, an ensemble, or a localised ensemble."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._checks import require_memory
from .filters.ensemble import Ensemble
from .filters.extended import Extended
from .filters.localised import Localised
from .filters.passes import Filter, Report
from .first_states import needed, with_first_states
from .localisation import candidates, ensemble_of
from .model import Noise, run_on
from .problem import Problem
from .record import Recording
from .tuning import COLOURED, LOUD, Trial, first_noise, judged, tune

#: The most entries for which the extended filter is tried, and the most members of an ensemble.
_SMALL, _MOST_MEMBERS = 32, 320
#: With errors under this many standard deviations, the equations are as good as linear.
_LINEAR = 0.01
#: An error that ever grows to this, as in a relaxation oscillator's jump, is far from linear.
_BENT = 0.1
#: Nominal seconds a sample above which a small state gets a small ensemble.
_COSTLY = 2e-4
#: A large system is tuned on this many openings: with patches, and with one cheap update.
_PATCHED, _WHOLE = 5 / 3, 6


class Wanted(NamedTuple):
    """What the user has chosen of a filter."""

    method: str = "auto"
    members: int | None = None
    radius: float | None = None
    #: What suited these equations and sensors on another record, and the radius then.
    known: tuple[Noise, float] | None = None


def choose(
    problem: Problem,
    wanted: Wanted,
    model_error: float | None = None,
    report: Report = int,
    noise: Noise | None = None,
) -> tuple[Trial, Problem]:
    """The tuned filter that suits the problem, and the problem with any first states it needs."""
    noise = noise or first_noise(problem, model_error)
    method, members, radius, _ = wanted
    if method != "extended" and (problem.space.large or math.isfinite(radius or math.inf)):
        return _for_large(problem, wanted, model_error is None, noise, report), problem
    if not needed(problem) or method == "ensemble" or members is not None:
        return _for_any_noise(problem, method, members, model_error is None, noise, report), problem
    record, opening = problem.record, problem.record.opening
    filter = Filter(Extended(problem.anchors[0]), problem.space, noise)
    for _ in range(2):
        opening = with_first_states(filter, opening, problem.anchors, report)
        trial = tune(filter, opening, record.given, model_error is None, report)
        filter = trial.filter
    opening, recordings = (
        with_first_states(filter, some, problem.anchors, report)
        for some in (opening, record.recordings)
    )
    return trial, problem._replace(record=record._replace(opening=opening, recordings=recordings))


def _for_any_noise(
    problem: Problem, method: str, members: int | None, vary_q: bool, noise: Noise, report: Report
) -> Trial:
    """Noise that lasts from sample to sample passes for motion, and a filter then follows it.

    Samples that lie further apart are free of that. If they show much more noise, the filter is
    tuned to them, and each n of the samples count as one.
    """
    record, every = problem.record, problem.spare
    if (
        every > 1
        and vary_q
        and not problem.space.coloured
        and np.isnan(record.given).all()
        and problem.space.size <= _SMALL
    ):
        thin, kind = problem.thinned(every), Extended(problem.anchors[0])
        dense, sparse = (
            tune(
                Filter(kind, one.space, noise),
                one.record.opening,
                record.given,
                True,
                report,
                (4.0,),
                False,
            )
            for one in (problem, thin)
        )
        lasting = (dense.filter.noise.r < sparse.filter.noise.r / 2).all()
        if lasting and abs(sparse.colour) < COLOURED:
            trial = _chosen(thin, method, members, True, sparse.filter.noise, report)
            r, q, inflation = trial.filter.noise
            noise = Noise(r * every**0.5, q / every**0.5, inflation ** (1 / every))
            return trial._replace(
                filter=Filter(trial.filter.method, problem.space, noise), every=every
            )
        noise = dense.filter.noise
    return _chosen(problem, method, members, vary_q, noise, report)


def _chosen(
    problem: Problem, method: str, members: int | None, vary_q: bool, noise: Noise, report: Report
) -> Trial:
    size, record = problem.space.scale.size, problem.record

    def tuned(kind: Extended | Ensemble, noise: Noise) -> Trial:
        first = Filter(kind, problem.space, noise)
        return tune(first, record.opening, record.given, vary_q, report)

    extended = None
    if method == "extended" or (method == "auto" and members is None and size <= _SMALL):
        extended = tuned(Extended(problem.anchors[0]), noise)
        precise = extended.error.max() < _LINEAR and extended.peak < _BENT and extended.held == 1
        # An ensemble's smoother cannot tell an entry that noise renews from those that last.
        if (
            method == "extended"
            or problem.space.wandering
            or _is_linear(problem)
            or (precise and not _has_gaps(problem))
        ):
            return extended
        noise = extended.filter.noise

    noise = noise._replace(inflation=np.asarray(1 + 0.05 / (float(problem.space.timescale) + 1)))
    number = members or 40
    if members is None and Filter(ensemble_of(problem, 40), problem.space, noise).cost > _COSTLY:
        number = min(40, 8 + 2 * size)
    best = tuned(ensemble_of(problem, number), noise)
    # An ensemble must outnumber the directions in which errors grow.
    while members is None and number < min(size, _MOST_MEMBERS) and _is_strained(best):
        number *= 2
        larger = tuned(ensemble_of(problem, number), noise)
        if best.held > 0.9 and larger.loss > best.loss - 0.05:
            break
        best = larger
    # An ensemble is the sturdier, and alone knows how errors saturate where no sensor reaches.
    unbounded = _has_gaps(problem) or best.error.max() > 0.5
    if extended is None:
        return best
    margin = 0.5 if unbounded or extended.peak > _BENT else 0.02
    return extended if extended.loss < best.loss - margin else best


def _for_large(
    problem: Problem, wanted: Wanted, vary_q: bool, noise: Noise, report: Report
) -> Trial:
    """The first of some ensembles that holds the track, or else the one that misses least."""
    record, trials = problem.record, []
    noise = noise._replace(inflation=np.asarray(1 + 0.15 / (float(problem.space.timescale) + 1)))
    for one in candidates(problem, wanted.members, wanted.radius):
        remedy = "Take fewer members, or a coarser grid."
        require_memory(8 * 64 * one.footprint, f"An {one.name}", remedy)
        starts = [(part, None) for part in record.opening]
        trials.append(judged(Filter(one, problem.space, noise), starts, False, report))
        if trials[-1].held <= 0.5 and len(trials) == 1 and (loud := noise.r == LOUD).any():
            # No filter holds a track whose sensors are far noisier than it believes.
            noise = noise._replace(r=np.where(loud, trials[-1].suggested.r.clip(LOUD, 1), noise.r))
            trials.append(judged(Filter(one, problem.space, noise), starts, False, report))
        # It is enough to have found the state by the end of the opening, where tuning starts.
        if found := trials[-1].held > 0.5:
            break
    best = trials[-1] if found else min(trials, key=lambda one: one.miss)
    filter, stretch = best.filter, [tuned_on(problem, best.filter)]
    if not isinstance(kind := filter.method, Localised):
        return tune(filter, stretch, record.given, vary_q, report)
    trial = None
    if wanted.known and wanted.known[1] <= kind.patches.widest:
        start = Filter(kind.within(wanted.known[1]), problem.space, wanted.known[0])
        trial = tune(filter, stretch, record.given, vary_q, report, (), start=start)
    if trial is None or trial.held < 1:
        free = wanted.radius is None
        trial = tune(filter, stretch, record.given, vary_q, report, (4.0,), vary_radius=free)
    samples = min(1.25 * best.found + 3 * problem.space.timescale + 5, len(record.opening[0].y))
    method: Any = trial.filter.method
    searching = trial.filter._replace(method=method.searching(samples * vary_q, noise))
    return trial._replace(filter=searching)


def tuned_on(problem: Problem, filter: Filter) -> Recording:
    """The stretch of the longest recording that `choose` has looked at."""
    factor = _PATCHED if filter.local else _WHOLE
    return problem.record.lengthened(factor if problem.space.large else 1)


def _is_strained(trial: Trial) -> bool:
    """Whether an ensemble holds the track badly, or only by doubting the equations."""
    noise, timescale = trial.filter.noise, float(trial.filter.space.timescale)
    wide = noise.q * timescale**0.5 > max(0.2 * noise.r.mean(), 1e-4)
    return trial.held < 1 or bool(wide) or bool((noise.inflation - 1) * timescale > 0.5)


def _has_gaps(problem: Problem) -> bool:
    """Whether all sensors are ever silent for so long that the state may be forgotten."""
    times = (one.time[~np.isnan(one.y).all(axis=1)] for one in problem.record.recordings)
    longest = max(problem.space.spans(time).max(initial=0) for time in times)
    return bool(longest > (10 * problem.space.timescale + 1) * problem.space.interval)


def _is_linear(problem: Problem) -> bool:
    """The extended filter is then exact, and no ensemble can do better."""
    # A rule may be straight in pieces, so the trials range over the attractor and beyond it.
    anchors, rng = problem.anchors[:13], np.random.default_rng(0)
    a, b = anchors + rng.standard_normal((2, *anchors.shape))
    t, span = problem.record.opening[0].time[0], problem.space.interval
    moved = np.hstack(run_on(problem.space, np.vstack([a, b, 0.3 * a + 0.7 * b]), t, span)[:2])
    a, b, between = np.split(moved, 3)
    return bool(np.abs(0.3 * a + 0.7 * b - between).max() < 1e-10 * max(1, np.abs(moved).max()))
