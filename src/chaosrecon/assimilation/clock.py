"""Notices a sampling interval that does not suit the equations, such as one in the wrong unit."""

import dataclasses

import numpy as np

from ..errors import InputError
from ..systems.rules import Flow, remake
from .climate import run_on
from .filters.passes import Report
from .problem import Problem
from .tuning import Trial, tune

#: Paces that differ by the first factor are looked into, and by the second are refused outright.
_SUSPECT, _ABSURD = 1.35, 12.0
#: The most solver steps for which the equations are watched.
_PATIENCE = 20_000


def slowness(problem: Problem) -> float:
    """The equations' time scale over the data's; 1 if the equations come to rest and have none."""
    space, pace = problem.space, float(problem.space.pace)
    start = problem.anchors * space.scale
    spread = start[:, space.slots].std(axis=0)
    if space.system.discrete or (spread < 0.2 * space.scale[space.slots]).any():
        return 1.0
    # As `time_scale` does: twice the lag at which the mean squared change is a quarter.
    states, done, before = start, 0, 0.0
    while done < _PATIENCE:
        more = max(1, done // 4)
        states = run_on(space.system, states, space.system.t0 + done * space.system.dt, more, 1)[0]
        change = float(np.nanmean(((states - start)[:, space.slots] / spread) ** 2))
        if change >= 0.25:
            lag = done + more * (0.5 - before**0.5) / (change**0.5 - before**0.5)
            # Data that is sampled coarsely shows no time scale below a sample or two.
            return max(2 * lag / space.steps, 2.0) / max(pace, 2.0)
        done, before = done + more, change
    return 1.0


def require_right_clock(problem: Problem, trial: Trial, report: Report) -> None:
    """Raises if the equations fit badly, and would fit well at another sampling interval."""
    space, noise = problem.space, trial.filter.noise
    if noise.q * space.pace < 0.05 and noise.r.max() < 0.4 and trial.held > 0.9:
        return
    system, factor = space.system, slowness(problem)
    # In a unit far too large the equations hardly move, and their runs never part.
    if not system.discrete and (moved := _motion(problem)) < 1 / (3 * _ABSURD):
        factor = 1 / moved if moved > 1e-12 else 1.0
    apart = max(factor, 1 / factor)
    if _SUSPECT < apart < _ABSURD and isinstance(system, Flow):
        steps = int(np.ceil(space.steps * factor))
        retimed = remake(system, dt=system.dt * space.steps * factor / steps)
        filter = trial.filter._replace(
            space=dataclasses.replace(space, system=retimed, steps=steps)
        )
        recording = problem.opening._replace(time=problem.opening.time * factor)
        other = tune(filter, recording, problem.given, True, report, factors=(3.0,))
        apart = (
            np.inf if other.loss < trial.loss - 0.1 and other.filter.noise.q < noise.q / 2 else 1
        )
    if apart >= _ABSURD:
        raise InputError(
            f"The sampling interval, {problem.dt:g}, does not suit the equations: the data moves "
            f"as if it were about {problem.dt * factor:.2g}. Give it in the equations' unit of "
            "time (dt=, --dt). If it is right, check the equations' rates."
        )


def _motion(problem: Problem) -> float:
    """How far the equations move the measured entries in one time scale of the data."""
    space = problem.space
    start = problem.anchors.copy()
    y = problem.opening.y[np.linspace(0, len(problem.opening.y) - 1, len(start)).astype(int)]
    start[:, space.slots] = np.where(np.isnan(y), start[:, space.slots], y)
    end = run_on(space.system, start * space.scale, space.system.t0, 1, space.steps)[0]
    return float(np.sqrt(np.nanmean((end / space.scale - start) ** 2, axis=0).max()) * space.pace)
