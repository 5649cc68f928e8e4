"""The first steps for a large system, on which a search from many starts would cost too much.

A filter with a wide model error follows the data whatever the parameters are. A few Gauss-Newton
steps with it come near enough for a filter to be worth choosing and tuning.
"""

import dataclasses

import numpy as np

from ...systems.sensors import LEARN
from ..filters.passes import Filter, Report, filtered
from ..problem import Problem
from ..tuning import first_noise
from ..unknowns import Unknowns
from .correction import Terms
from .hypotheses import Fault
from .search import covariance
from .sensitivity import evidence
from .starts import moved, plain_filter

#: The model error over one time scale; and a step of θ below which the fit is near.
_WIDE, _NEAR = 0.25, 0.05
#: A sensor is suspected at this many standard errors, and so many are at most.
_ODD, _SUSPECTS = 6.0, 8


def tolerant(problem: Problem) -> Filter:
    noise = first_noise(problem, _WIDE / (problem.record.timescale + 1) ** 0.5)
    return plain_filter(problem, noise._replace(r=np.hypot(noise.r, noise.q)))


def approached(problem: Problem, filter: Filter, unknowns: Unknowns, report: Report) -> Problem:
    """With values of the unknowns that are near the best."""
    theta = start = unknowns.theta(filter.space)
    none = Terms(np.zeros((problem.space.size, 0), bool), np.zeros(0, int))
    for _ in range(8 if unknowns.size else 0):
        found = evidence(filter, problem.record.opening, unknowns, theta, none, report)
        H, alpha = found.information.sum(axis=0), unknowns.precision(theta)
        step = covariance(H, alpha) @ (found.gradient.sum(axis=0) - alpha * theta)
        theta = theta + step / max(1, 2 * np.abs(step).max())
        filter = filter._replace(space=unknowns.placed(filter.space, theta))
        if np.abs(step).max() < _NEAR or step @ H @ step < 4 * len(step):
            break
    far = np.abs(theta - start).max(initial=0) > _NEAR
    return moved(problem, filter.space) if far else problem._replace(space=filter.space)


def odd_sensors(problem: Problem, filter: Filter, report: Report) -> tuple[Problem, set[Fault]]:
    """With gain and offset set free where the innovations ask for it far more than elsewhere."""
    recording = problem.record.opening[0]
    rows = filtered(filter, recording, report)
    late = slice(recording.burn_in(filter.space.timescale, 0.4), None)
    known = ~np.isnan(recording.y[late])
    white, shape = np.nan_to_num(rows.white[late]), known * np.nan_to_num(rows.forecast[late])
    shape = known * (shape - shape.sum(axis=0) / known.sum(axis=0).clip(1))
    gradients = np.array(
        [
            (white * one).sum(axis=0) / (np.linalg.norm(one, axis=0) + 1e-300)
            for one in (shape, known)
        ]
    )
    gradients -= np.median(gradients, axis=1, keepdims=True)
    scores = np.abs(gradients) / np.maximum(
        1, 1.48 * np.median(np.abs(gradients), axis=1, keepdims=True)
    )
    sensors, faults, worst = dict(problem.sensors), set[Fault](), scores.max(axis=0)
    for j in np.argsort(-worst)[: min(_SUSPECTS, (worst > _ODD).sum())].tolist():
        column = list(sensors)[j]
        kinds = [kind for kind in ("gain", "offset") if kind not in sensors[column].unknown]
        sensors[column] = dataclasses.replace(sensors[column], **dict.fromkeys(kinds, LEARN))  # type: ignore[arg-type]
        faults |= {(j, kind) for kind in kinds}
    measured = problem.record.measurements._replace(sensors=sensors)
    return problem._replace(record=problem.record._replace(measurements=measured)), faults
