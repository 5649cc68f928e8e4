"""Notices equations that fit badly, and would fit well at another sampling interval."""

import dataclasses

import numpy as np
from scipy.optimize import minimize_scalar

from ..stability.benettin.discretised import Discretised, refinable
from .filters.passes import Filter, Recording, Report, filtered
from .orbit import MOST_MISFIT, misfit, orbit
from .pace import wrong_interval
from .problem import Problem
from .tuning import Trial, first_noise, tune

#: A smaller factor than this may well be an error in the parameters, which calibration mends.
_SUSPECT = 1.3


def require_right_clock(problem: Problem, trial: Trial, left: float, report: Report) -> None:
    """`left` is the misfit of the `trial`."""
    space, system, guess = problem.space, problem.space.system, problem.slowness
    if left < MOST_MISFIT / 2 or max(guess, 1 / guess) < _SUSPECT or not refinable(system):
        return
    steps = int(np.ceil(space.steps * guess * _SUSPECT))

    def retimed(factor: float) -> tuple[Filter, Recording]:
        dt = np.asarray(system.dt * space.steps * factor / steps)
        moved = dataclasses.replace(space, system=Discretised(system, dt, space.scale), steps=steps)
        opening = problem.opening._replace(time=problem.opening.time * factor)
        return Filter(trial.filter.method, moved, first_noise(problem)), opening

    def loss(factor: float) -> float:
        rows = filtered(*retimed(factor), report)
        return float(np.nan_to_num(np.log1p(rows.square) + rows.volume, nan=1e3).mean())

    bounds = guess / _SUSPECT, guess * _SUSPECT
    factor = minimize_scalar(loss, bounds=bounds, options={"xatol": 0.005 * guess}).x
    filter, opening = retimed(factor)
    filter = tune(filter, opening, problem.given, True, report, factors=(3.0,)).filter
    better = misfit(filter, [orbit(filter, opening, report)]) < min(left / 3, MOST_MISFIT)
    if better and max(factor, 1 / factor) > _SUSPECT:
        raise wrong_interval(problem.dt, factor)
