"""Notices equations that fit badly, and would fit well at another sampling interval."""

import numpy as np
from scipy.optimize import minimize_scalar

from .filters.passes import Filter, Report, filtered
from .orbit import misfit, orbits
from .problem import Problem
from .speed import wrong_interval
from .tuning import first_noise, tune
from .twins import MOST_MISFIT

#: A smaller factor than this may well be an error in the parameters, which calibration mends.
_SUSPECT = 1.3


def require_right_clock(problem: Problem, filter: Filter, left: float, report: Report) -> None:
    """`left` is the least misfit that could be had at the interval as it is."""
    space, record = problem.space, problem.record
    if left < MOST_MISFIT / 2 or not space.system._stepping.refinable:
        return
    if max(guess := problem.slowness, 1 / guess) < _SUSPECT:
        return

    def retimed(factor: float) -> Filter:
        return Filter(filter.method, space.but(clock=factor), first_noise(problem))

    def loss(factor: float) -> float:
        rows = filtered(retimed(factor), record.opening[0], report)
        return float(np.nan_to_num(np.log1p(rows.square) + rows.volume, nan=1e3).mean())

    bounds = guess / _SUSPECT, guess * _SUSPECT
    factor = float(minimize_scalar(loss, bounds=bounds, options={"xatol": 0.005 * guess}).x)
    tuned = tune(retimed(factor), record.opening, record.given, True, report, (3.0,)).filter
    better = misfit(tuned.space, orbits(tuned, record.opening, report)) < min(left / 3, MOST_MISFIT)
    if better and max(factor, 1 / factor) > _SUSPECT:
        raise wrong_interval(record.interval, factor)
