"""Closed orbits by multiple shooting with Newton's method. A fixed point has a single node.

An orbit is M nodes uⱼ, a time τ apart. With F the motion over τ, it is closed when each gap
rⱼ = F(uⱼ) − uⱼ₊₁ is zero. Newton's corrections then obey

    δⱼ₊₁ = Jⱼ δⱼ + vⱼ δτ + rⱼ,    δ_M = δ₀

where J = ∂F/∂u and v = ∂F/∂τ. Going once round leaves one linear system, for δ₀ and δτ. If the
period is free, δ₀ is kept at a right angle to the motion, which fixes the phase.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from ..systems.protocol import keyed
from ..systems.remaking import replaced
from .stretches import in_lanes, linearised, moved, resting
from .survey import Survey

#: An orbit is accepted if its gaps and its last correction are below this share of the scale.
CLOSED = 1e-4
#: The most entries in the matrix whose eigenvalues give the Floquet exponents.
_CYCLIC = 400


class Orbits(NamedTuple):
    #: (orbit, node, entry).
    nodes: np.ndarray
    period: np.ndarray
    #: From the last of Newton's steps: the larger of gap and correction, the least singular value
    #: of the linear system, and the Jacobian of each stretch in units of the scale.
    error: Any = None
    weakest: Any = None
    jacobians: Any = None

    def only(self, rows: np.ndarray | slice | list[int]) -> "Orbits":
        tables: list[Any] = [None if table is None else table[rows] for table in self]
        return Orbits(*tables)


def is_free(survey: Survey) -> bool:
    """Whether the period of a cycle is an unknown, and not a whole number of given ones."""
    return not (survey.forcing or survey.system.discrete)


@np.errstate(all="ignore")
def refined(
    survey: Survey, seeds: Orbits, at_rest: bool = False, report: Callable[[int], object] = int
) -> Orbits:
    """Each seed as Newton's method leaves it. Its error says whether it has closed."""
    nodes, period = seeds.nodes.copy(), seeds.period.astype(float)
    (count, length, size), free = nodes.shape, is_free(survey) and not at_rest
    error, weakest = np.full((2, count), np.inf)
    jacobians, going = np.zeros((count, length, size, size)), np.arange(count)
    for _ in range(50 if at_rest else 15 if free else 25):
        if not len(going):
            break
        gaps, J, v = _stretches(survey, nodes[going], period[going], at_rest)
        change, stretch, gap, weakest[going] = _correction(gaps, J, v * free, at_rest)
        longest = np.maximum(np.abs(change).max(axis=(1, 2)), 3 * np.abs(stretch))
        before, error[going], jacobians[going] = error[going], np.maximum(longest, gap), J
        share = np.minimum(1, (10 if at_rest else 0.5) / longest)
        nodes[going] += share[:, None, None] * change * survey.scale
        period[going] *= 1 + share * stretch
        # A model of few digits stops improving long before a precise one does.
        done = (error[going] < 1e-10) | ((error[going] < CLOSED) & (error[going] > 0.9 * before))
        astray = ~np.isfinite(error[going]) | (abs(np.log(period / seeds.period))[going] > 0.4)
        error[going[astray]] = np.inf
        report(int((done | astray).sum()))
        going = going[~done & ~astray]
    return Orbits(nodes, period, error, weakest, jacobians)


def _stretches(
    survey: Survey, nodes: np.ndarray, period: np.ndarray, at_rest: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """r, J and τv, in units of the scale."""
    (count, length, size), scale = nodes.shape, survey.scale
    spans = np.repeat(period / length, length)
    times = survey.system.t0 + spans * np.tile(np.arange(length), count)
    kernel = resting if at_rest else linearised
    ends, J, v = in_lanes(kernel, survey.system, nodes.reshape(-1, size), times, spans)
    ends, later = ends.reshape(nodes.shape), np.roll(nodes, -1, axis=1)
    J, v = J * scale / scale[:, None], v * spans[:, None] / scale
    return survey.apart(ends, later), J.reshape(*nodes.shape, size), v.reshape(nodes.shape)


def _correction(
    gaps: np.ndarray, J: np.ndarray, v: np.ndarray, at_rest: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """δ, δτ/τ, the largest gap, and the least singular value."""
    count, length, size = gaps.shape
    # Its columns say how δⱼ depends on δ₀, on δτ/τ and on nothing.
    carried = np.tile(np.eye(size, size + 2), (count, 1, 1))
    for j in range(length):
        carried = J[:, j] @ carried
        carried[..., -2] += v[:, j]
        carried[..., -1] += gaps[:, j]
    rows = carried - np.eye(size, size + 2)
    if at_rest:
        # An equation's slope turns its residual into a distance, whatever its time scale.
        rows /= np.linalg.norm(rows[..., :size], axis=2, keepdims=True) + 1e-14
    speed = np.linalg.norm(v[:, -1], axis=1, keepdims=True)
    phase = np.hstack([v[:, -1] / (speed + 1e-300), speed == 0, 0 * speed])
    rows = np.concatenate([rows, phase[:, None]], axis=1)
    finite: Any = np.isfinite(rows).all(axis=(1, 2))
    left, values, right = np.linalg.svd(np.where(finite[:, None, None], rows[..., :-1], 0))
    # Along a family of orbits there is nothing to correct, so such a direction is left alone.
    inverse = np.where(values > (1e-10 if at_rest else CLOSED), -1 / values, 0)
    solution = (right.mT @ (inverse[..., None] * (left.mT @ rows[..., -1:])))[..., 0]
    change, stretch = np.empty_like(gaps), solution[:, -1]
    change[:, 0] = solution[:, :-1]
    for j in range(length - 1):
        change[:, j + 1] = (J[:, j] @ change[:, j, :, None])[..., 0] + gaps[:, j]
        change[:, j + 1] += v[:, j] * stretch[:, None]
    gap = np.abs(rows[..., -1:] if at_rest else gaps).max(axis=(1, 2))
    return change, stretch, np.where(finite, gap, np.inf), values[:, -1]


def states_at(survey: Survey, orbits: Orbits, phases: np.ndarray) -> list[np.ndarray]:
    """The states (orbit, phase, entry) at those shares of the period, and their components."""
    (count, length, size), period = orbits.nodes.shape, orbits.period[:, None]
    before = np.floor(phases * length + 1e-12).astype(int)
    starts, spans = period * before / length, period * (phases - before / length).clip(0)
    tables = orbits.nodes[:, before].reshape(-1, size), survey.system.t0 + starts.ravel()
    found = in_lanes(moved, survey.system, *tables, spans.ravel())
    return [one.reshape(count, len(phases), one.shape[1]) for one in found]


def shown_at(survey: Survey, orbits: Orbits, phases: int) -> np.ndarray:
    """The components at evenly spaced phases, with any angles in their usual range."""
    states, shown = states_at(survey, orbits, np.arange(phases) / phases)
    if not survey.turn.any():
        return shown
    if not survey.system.discrete:
        # A flow's angle runs on along the orbit, with no jumps.
        steps = survey.apart(states[:, 1:], states[:, :-1]) * survey.scale
        whole = np.concatenate([states[:, :1], steps], axis=1).cumsum(axis=1)
        return whole - survey.turns_in(whole.mean(axis=1, keepdims=True))
    # A map's own step says which turn a point is in, but rounding can send zero to a whole turn.
    folded = Orbits(states - survey.turns_in(states), orbits.period)
    images = np.roll(states_at(survey, folded, (np.arange(phases) + 1 - 1e-10) / phases)[0], 1, 1)
    return np.where(np.abs(images - survey.turn) < 1e-9 * survey.turn, 0, images)


@np.errstate(divide="ignore")
def floquet(orbits: Orbits) -> np.ndarray:
    """The real parts of the Floquet exponents, the largest first; NaN where rounding hides one.

    The product of all the Jacobians would lose a strong contraction. A matrix that holds B partial
    products in a ring has the B-th roots of the multipliers as its eigenvalues, and keeps it.
    """
    count, length, size, _ = orbits.jacobians.shape
    parts = np.array_split(np.arange(length), np.clip(_CYCLIC // size, 1, length))
    ring = np.zeros((count, len(parts), size, len(parts), size))
    for b, part in enumerate(parts):
        ring[:, (b + 1) % len(parts), :, b] = product(orbits.jacobians[:, part])
    roots = np.linalg.eigvals(ring.reshape(count, len(parts) * size, len(parts) * size))
    logs = -np.sort(-np.log(np.abs(roots)), axis=1).reshape(count, size, len(parts)).mean(axis=2)
    return np.where(logs > logs[:, :1] - 30, logs, np.nan) * len(parts) / orbits.period[:, None]


def product(jacobians: np.ndarray) -> np.ndarray:
    whole = jacobians[:, 0]
    for j in range(1, jacobians.shape[1]):
        whole = jacobians[:, j] @ whole
    return whole


def errors_over(
    draws: tuple[Any, ...], survey: Survey, orbits: Orbits, at_rest: bool, values: Any
) -> dict[str, np.ndarray]:
    """The standard errors of `values(survey, orbits)`, a dict, from a calibration's other draws.

    An orbit that one of the draws lacks has infinite errors.
    """
    if len(draws) < 2:
        return {}
    own, squares = values(survey, orbits), []
    for draw in draws[1:]:
        # A draw starts at another time, which would move the phase of a forcing.
        other = survey._replace(system=keyed(replaced(draw, t0=survey.system.t0), None))
        near = refined(other, orbits, at_rest)
        closed = near.error < CLOSED
        for name, table in values(other, near.only(closed)).items():
            squares.append((name, square := np.full(own[name].shape, np.inf)))
            square[closed] = np.abs(table - own[name][closed]) ** 2
    # Two standard errors then make the 95% interval of Student's t.
    widening = stdtrit(len(draws) - 1, 0.975) / 2
    return {
        name: widening * np.sqrt(np.mean([one for key, one in squares if key == name], axis=0))
        for name in own
    }
