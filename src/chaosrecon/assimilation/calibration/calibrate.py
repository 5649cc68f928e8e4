"""`calibrate`: from rough equations and measurements to equations that fit."""

import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from ..._checks import count, listing, require_memory
from ..._progress import progress_bar
from ..._results import provenance
from ...errors import InputError, warn
from ...systems.delay import DelayFlow
from ...systems.protocol import System
from ..clock import require_right_clock
from ..filters.passes import Filter, Recording, Report
from ..orbit import misfit, orbit
from ..problem import Problem, Unsuitable, pose, require_equations
from ..tuning import Trial, choose
from .assessment import assess
from .calibrated import Calibrated
from .corrected import Corrected, named_parameters
from .correction import Terms
from .search import PRIOR, Point, Search, on_system
from .selection import corrected

#: The history's own variables, which no parameter may be named after.
RESERVED = ("loss", "validation", "model_error", "update")
#: Nominal seconds for one pass of the search. A longer record is searched in part.
_PASS = 0.6
#: A record must span this many time scales, and hold this many samples.
_LEAST_SCALES, _LEAST_SAMPLES = 20, 150


def calibrate(
    system: System,
    observations: Any,
    *,
    learn: str | Iterable[str] | None = None,
    correction: bool | str = "auto",
    noise: Any = None,
    seed: int = 0,
    dt: float | None = None,
    progress: bool | None = None,
) -> Calibrated:
    """Fit rough equations to measurements of some of their variables.

    Parameters
    ----------
    system : System
        The equations. Their parameters are the first guess, taken to be good to about 30%.
    observations : Dataset, array or list of them
        One recording or several. Columns are matched to components by name, and NaN is a gap.
    learn : str or iterable of str, optional
        The parameters to estimate. By default every one that has a name; `()` for none.
    correction : {"auto", True, False}
        Whether to add a learned term to the equations. "auto" does if held-out forecasts gain.
    noise : float or dict, optional
        The sensors' noise as a share of each signal's standard deviation, if it is known.
    seed : int
        For the starts of the filter, and the draws behind the errors.
    dt : float, optional
        The sampling interval, for observations that have no times.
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
    guess, seed = first_guess(system, learn), count("seed", seed, least=0)
    if not (isinstance(correction, bool | np.bool_) or correction == "auto"):
        raise InputError(f"correction must be True, False or 'auto'; got {correction!r}.")
    problem = pose(
        system.bare() if isinstance(system, Calibrated) else system, observations, dt, noise, seed
    )
    with progress_bar(None, "calibrating", progress, "sample") as bar:
        trial = first_filter(problem, seed, bar.update)
        result = calibrated(problem, trial, guess, correction, seed, bar.update)
    for doubt in result.report.doubts:
        warn(doubt)
    return result


def first_guess(system: System, learn: str | Iterable[str] | None) -> dict[str, np.ndarray]:
    """The parameters to estimate, in alphabetical order."""
    named = named_parameters(system)
    names = list(named) if learn is None else [learn] if isinstance(learn, str) else list(learn)
    for name in names:
        if name not in named:
            have = f"They have {listing(list(named))}." if named else "Give them params as a dict."
            raise InputError(f"The equations have no parameter {name!r} to learn. {have}")
        if name in RESERVED and learn is not None:
            raise InputError(f"The history already has {name!r}. Rename that parameter.")
    names = [name for name in names if name not in RESERVED]
    if (size := sum(named[name].size for name in set(names))) > 500:
        raise Unsuitable(f"The parameters hold {size:,} numbers. Name 500 at most, with learn.")
    return {name: np.asarray(named[name], float) for name in sorted(set(names))}


def first_filter(problem: Problem, seed: int, report: Report) -> Trial:
    """The extended filter, tuned to the equations as they were given."""
    size, pace = problem.space.scale.size, float(problem.space.pace)
    if isinstance(problem.space.system, DelayFlow):
        raise Unsuitable("A delay equation cannot be calibrated. Use reconstruct to test a guess.")
    require_memory(8 * 400 * size**2, f"Calibrating {size:,} variables", "Use a coarser grid.")
    samples = sum(int((~np.isnan(one.y)).any(axis=1).sum()) for one in problem.recordings)
    rows = sum(len(one.y) for one in problem.recordings)
    if samples < _LEAST_SAMPLES or rows < _LEAST_SCALES * pace:
        raise Unsuitable(
            f"The record is too short to calibrate on: it has {samples:,} samples, and needs "
            f"{max(_LEAST_SAMPLES, round(_LEAST_SCALES * pace * samples / rows)):,} or more. "
            "Record for longer."
        )
    return choose(problem, "extended", seed=seed, report=report)


def calibrated(
    problem: Problem,
    trial: Trial,
    guess: dict[str, np.ndarray],
    correction: bool | str,
    seed: int,
    report: Report,
) -> Calibrated:
    filter = on_system(trial.filter, Corrected.of(problem.space.system))
    points: list[dict[str, Any]] = []

    def record(point: Point) -> None:
        points.append(point.summary() | search.parameters(point.theta))

    recordings = _affordable(problem, filter, _PASS)
    search = Search(guess, recordings, problem.opening, problem.given, report, record)
    before = misfit(trial.filter, [orbit(trial.filter, problem.opening, report)])
    require_right_clock(problem, trial, before, report)
    none = Terms(np.zeros((filter.space.scale.size, 0), bool), np.zeros(0, int))
    start = search.at(filter, np.zeros(search.named), np.full(search.named, PRIOR**-2), none)
    record(start)
    plain = search.descend(start, 15) if guess else start
    kept, tried, gain = plain, plain, 0.0
    if correction:
        kept, tried, gain = corrected(search, plain, correction != "auto", seed)
    # Once the choices are made, the held-out blocks can serve the estimate too.
    search = dataclasses.replace(search, whole=True)
    final = search.descend(kept, 2)
    record(final)
    tried = final if tried is kept else tried
    whole = _affordable(problem, final.filter, 3 * _PASS)
    return assess(problem, search, whole, plain, final, tried, before, gain, _history(points), seed)


def _affordable(problem: Problem, filter: Filter, seconds: float) -> list[Recording]:
    """The recordings, each cut by the same share if a pass over them would take too long."""
    total = sum(len(one.y) for one in problem.recordings)
    share = max(seconds / filter.cost, len(problem.opening.y)) / total
    firsts = [int((~np.isnan(one.y)).any(axis=1).argmax()) for one in problem.recordings]
    return [
        one.part(first, first + int(np.ceil(share * len(one.y))))
        for one, first in zip(problem.recordings, firsts, strict=True)
    ]


def _history(points: list[dict[str, Any]]) -> xr.Dataset:
    variables = {}
    for name in points[0]:
        values = np.array([point[name] for point in points])
        variables[name] = (("update", *(f"{name}_axis{i}" for i in range(values.ndim - 1))), values)
    return xr.Dataset(variables, {"update": np.arange(len(points))}, provenance())
