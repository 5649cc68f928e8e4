"""`calibrate`: from rough equations and measurements to equations that fit."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..._checks import count, listing
from ..._progress import progress_bar
from ...errors import InputError, warn
from ...systems.delay import DelayFlow
from ...systems.protocol import System
from ...systems.sensors import LEARN, as_range, is_prior
from ..filters.passes import Filter, Report
from ..inference.scope import demand, may_grow_with_reading, require_within_scope
from ..inference.selection import PASSES
from ..problem import Problem, Unsuitable, pose, require_equations
from ..record import Recording, columns, leading, measurements, rows_in
from ..unknowns import PARAMETER, Range, Unknowns
from .assessment import assess
from .corrected import Corrected, named_parameters
from .correction import Terms
from .forcing import strengths, with_forcing
from .history import OWN, history_of, in_history
from .inferred import if_noise_grows, inferred
from .locate import locate
from .result import Calibrated
from .review import reviewed
from .search import Point, Search
from .selection import Choice, corrected

#: Nominal seconds for one pass of the search, and for the last one, which gives the exponents.
#: A longer record is used in part.
_PASS, _WHOLE = 0.6, 5.0
#: The choice of a correction is costly, and is made on this many rows and solver's steps at most.
_MOST_ROWS, _MOST_STEPS = 16_000, 80_000
#: With fewer samples, the blocks that are held out would be all but empty.
_LEAST_SAMPLES = 100
#: A calibration's usual work, in passes over the opening stretch: of a small system, and a large.
_PASSES = 400, 60


def calibrate(
    system: System,
    observations: Any,
    *,
    learn: str | Iterable[str] | Mapping[str, Any] | None = None,
    start: Any = None,
    correction: bool | str = "auto",
    noise: Any = None,
    seed: int = 0,
    dt: float | str | None = None,
    progress: bool | None = None,
) -> Calibrated:
    """Fit rough equations, and their sensors, to measurements.

    Parameters
    ----------
    system : System
        The equations, with any sensors and inputs. Their parameters are the first guess. It may be
        far off, but where the data says little it is taken to be good to about 30%.
    observations : Dataset, array or list of them
        One recording or several, at even times or not. Columns are matched by name to sensors,
        inputs and components, and NaN is a gap. Rows with the same time are replicates.
    learn : str, iterable of str or dict, optional
        The parameters to estimate. By default every one that has a name; `()` for none. In a
        dict, a pair `(low, high)` is the range in which to look for that parameter, and a
        frozen SciPy distribution is its prior: what was known of it before the record.
    start : dict or list of dict, optional
        The state at the system's `t0`, by component: numbers, ranges or priors. A list gives one
        dict for each recording. A component that is left out is estimated.
    correction : {"auto", True, False}
        Whether to add a learned term to the equations. "auto" does if held-out forecasts gain.
    noise : float, "proportional", "counts" or dict, optional
        The sensors' noise, if it is known: a share of each signal's standard deviation, or its kind
        as for a `Sensor`.
    seed : int
        For the starts of the filter, and the draws behind the errors.
    dt : float or "learn", optional
        The sampling interval in the equations' time, where the observations do not give it.
    progress : bool, optional
        Whether to show progress; by default on a terminal only.

    Returns
    -------
    Calibrated
        A system, with the estimates, their standard errors and a verdict.

    References
    ----------
    Ljung (1999), System Identification, chapter 7: the prediction-error method.
    Tipping (2001), Journal of Machine Learning Research 1, 211: sparse Bayesian learning.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> x = cr.observe(cr.trajectory(cr.systems.henon(), 1000), observed="x", noise=0.01)
    >>> calibrated = cr.calibrate(cr.systems.henon(a=1.3), x, learn="a", correction=False)
    >>> round(calibrated.parameters["a"], 2)
    1.4
    """
    require_equations(system, "system")
    ranges, seed = to_learn(system, learn), count("seed", seed, least=0)
    if not (isinstance(correction, bool | np.bool_) or correction == "auto"):
        raise InputError(f"correction must be True, False or 'auto'; got {correction!r}.")
    if isinstance(dt, str) and (dt != LEARN or not system._refinable):
        raise InputError(f'dt must be a number, or for a Flow "learn"; got {dt!r}.')
    clock = isinstance(dt, str)
    # A calibration's own clock is not applied to data whose clock is to be found anew.
    record = columns(_bare(system) if clock else system, observations, None if clock else dt)  # type: ignore[arg-type]
    priors = {k: v for k, v in learn.items() if is_prior(v)} if isinstance(learn, Mapping) else {}
    demanded = "A prior" if priors else demand(record, start, noise, _LEAST_SAMPLES)
    forced, result = correction != "auto" and bool(correction), None
    if demanded:
        require_within_scope(demanded, system, record)
        if forced or clock:
            what = "correction=True" if forced else 'dt="learn"'
            raise InputError(f"{demanded} does not go with {what}. Leave that out.")
    doubtful = noise is None and not (forced or clock) and may_grow_with_reading(system, record)
    if demanded or doubtful:
        with progress_bar(PASSES, "calibrating", progress, "pass") as bar:
            given = _bare(system), record, ranges | priors, start, noise, seed, bar.update
            result = inferred(*given) if demanded else if_noise_grows(*given)
    if result is None:
        measured = measurements(system, record, None)
        problem = pose(_bare(system), measured, noise, seed, clocked=not clock, wrap=Corrected.of)
        total = _PASSES[problem.space.large] * rows_in(problem.record.opening)
        with progress_bar(total, "calibrating", progress, "sample") as bar:
            result = calibrated(problem, ranges, clock, correction, bar.update)
    for doubt in result.report.doubts:
        warn(doubt)
    return result


def to_learn(system: System, learn: Any) -> dict[str, Range | None]:
    """The parameters to estimate, in alphabetical order, each with its range if it has one."""
    named, equations = named_parameters(system), getattr(system, "equations", system)
    delays = [name for name in getattr(equations, "given", ()) if isinstance(equations, DelayFlow)]
    names = [name for name in named if name not in delays]
    if learn is not None:
        names = [learn] if isinstance(learn, str) else list(learn)
    for name in names:
        if name not in named:
            have = f"They have {listing(list(named))}." if named else "Give them params as a dict."
            raise InputError(f"The equations have no parameter {name!r} to learn. {have}")
        if name in delays:
            raise InputError(
                f"The delay {name!r} cannot be learned. Calibrate at each of some values."
            )
    if (size := sum(named[name].size for name in set(names))) > 500:
        raise Unsuitable(f"The parameters hold {size:,} numbers. Name 500 at most, with learn.")
    values = learn if isinstance(learn, Mapping) else {}
    pairs = {k: v for k, v in values.items() if isinstance(v, tuple | list) and len(v) == 2}
    return {
        name: as_range(name, pairs[name]) if name in pairs else None for name in sorted(set(names))
    }


def first_guess(system: System, learn: str | Iterable[str] | None) -> dict[str, np.ndarray]:
    """The values that the parameters to estimate have now, for a training's history."""
    names = to_learn(system, learn)
    if taken := [name for name in names if name in OWN]:
        raise InputError(f"The history already has {taken[0]!r}. Rename that parameter.")
    return {name: np.asarray(named_parameters(system)[name], float) for name in names}


# A trial may overflow on the way. It then counts as a poor one, which needs no warning.
@np.errstate(all="ignore")
def calibrated(
    problem: Problem,
    ranges: dict[str, Range | None],
    clock: bool,
    correction: bool | str,
    report: Report,
) -> Calibrated:
    """Of a problem that was posed on a `Corrected` system."""
    _require_calibrable(problem, correction)
    stated = strengths(problem.space, ranges)
    ranges = {k: v for k, v in ranges.items() if k not in {one.name for one in stated}}
    located = locate(problem, ranges, clock, report)
    problem, unknowns, filter = located.problem, located.unknowns, located.filter
    points: list[dict[str, Any]] = [located.first]
    # They lead θ, whichever of the sensors' numbers follow.
    own = Unknowns(tuple(one for one in unknowns.each if one.kind == PARAMETER))

    def record(point: Point) -> None:
        points.append(point.summary() | in_history(own.parameters(own.values(point.theta))))

    problem.warn_if_coarse()
    rows = min(_MOST_ROWS, max(_MOST_STEPS / filter.space.steps, 200 * problem.record.timescale))
    opening, given = problem.record.opening, problem.record.given
    search = Search(
        unknowns,
        leading(_affordable(problem, filter, _PASS), rows),
        opening,
        given,
        report,
        record,
    )
    none, theta = (
        Terms(np.zeros((problem.space.size, 0), bool), np.zeros(0, int)),
        unknowns.theta(filter.space),
    )
    start = search.at(filter, theta, unknowns.precision(theta), none)
    record(start)
    plain = search.descend(start, 15) if unknowns.size else start
    choice, forced = Choice(plain, plain, plain), correction != "auto"
    if correction and not _uncorrectable(problem):
        choice = corrected(search, plain, forced, problem.seed)
        # One term for all the sites of a ring cannot stand in for one sensor's fault.
        if choice.kept.singles_out(search.named):
            located, search, choice = reviewed(located, search, choice, forced)
    kept = choice.kept
    # Once the choices are made, the held-out blocks can serve the estimate too.
    recordings = _affordable(problem, kept.filter, _PASS)
    if rows_in(recordings) > len(kept.evidence.states):
        search = dataclasses.replace(search, recordings=recordings)
        kept = search.at(kept.filter, kept.theta, kept.alpha, kept.terms)
    search = dataclasses.replace(search, whole=True)
    final, forcing = with_forcing(search, search.descend(kept, 6), stated, problem.seed)
    record(final)
    # Where noise explains all, no missing term is left to stand in for a parameter.
    alone = choice.tried is choice.kept or (forcing.white and final.system.correction is None)
    choice = choice._replace(kept=final, tried=final if alone else choice.tried)
    whole = _affordable(problem, final.filter, _WHOLE)
    return assess(located, search, whole, choice, history_of(points), forcing)


def _bare(system: System) -> System:
    return system.bare() if isinstance(system, Calibrated) else system


def _uncorrectable(problem: Problem) -> str:
    """The kind of system, if a correction's terms know nothing of it."""
    space, geometry = problem.space, problem.space.system._space
    if space.size != len(space.entries):
        return "a delay equation"
    plane = space.large and geometry is not None and len(geometry.periods) > 1
    return "a field on more than one axis" * plane


def _require_calibrable(problem: Problem, correction: bool | str) -> None:
    if correction != "auto" and correction and (what := _uncorrectable(problem)):
        raise InputError(f"No correction can be added to {what}. Leave out correction.")
    samples = sum(int((~np.isnan(one.y)).any(axis=1).sum()) for one in problem.record.recordings)
    if samples < _LEAST_SAMPLES:
        raise Unsuitable(
            f"The record is too short to calibrate on: it has {samples:,} samples, and needs "
            f"{_LEAST_SAMPLES} or more. Record for longer."
        )


def _affordable(problem: Problem, filter: Filter, seconds: float) -> list[Recording]:
    """The recordings, cut short if a pass over them would take too long."""
    least = rows_in(problem.record.opening)
    return leading(
        problem.record.recordings, max(seconds / filter.cost, least * (1 + problem.space.large))
    )
