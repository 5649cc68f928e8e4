"""How a filter's innovations respond to small changes of the model, with its gains held fixed.

Each change moves the filter's state by some d. With H and J the Jacobians of the sensors and of the
equations, K the gain, and Δh and ΔF what the change does by itself, each sample does

    Δe = −(H d + Δh),        d ← J (d + K Δe) + ΔF

Hundreds of changes cost about as much as a few whole passes.
"""

from itertools import accumulate
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from ..._precision import precision
from ..calibration.corrected import innermost
from ..calibration.correction import Correction
from ..calibration.formula import Formula
from ..filters.algebra import scan_rows
from ..filters.passes import Filter, Report, forward
from ..model import StateSpace, run_on
from ..record import Recording

#: With more additive inflation than this, the filter has lost the track.
_LOST = 0.1


class Changes(NamedTuple):
    """Changes to the model, of four kinds. Their responses come in this order."""

    #: State spaces that differ a little from the filter's.
    spaces: list[StateSpace]
    #: Lags of sensors that have none, as (change, sensor).
    lags: np.ndarray
    #: Terms, each with a coefficient of 1.
    terms: Formula | None
    #: Weights of 1 in a correction: its form, and each one's feature and equations.
    weights: tuple[Correction, np.ndarray, np.ndarray] | None


def responses(filter: Filter, recording: Recording, changes: Changes, report: Report) -> np.ndarray:
    """Δe / √S, as (change, row, sensor)."""
    space, named = filter.space.following(recording.drive), len(changes.spaces) + len(changes.lags)
    # The number of changes is rounded up, so that similar fits share one compiled program.
    spare, size, sensors = -named % 8 + 8 * (not named), len(space.scale), len(space.slots)
    count = named + spare + (len(changes.terms.equation) if changes.terms else 0)
    count += len(changes.weights[1]) if changes.weights else 0
    carry, parts = (np.zeros((size, count)), np.zeros((size + sensors, named + spare))), []
    for piece in forward(filter, recording, report):
        x, time, span = piece.rows.mean, piece.time[: piece.length], piece.span[: piece.length]
        own = np.hstack(run_on(space, x, time, span)[:2])
        table = np.zeros((len(piece.time), size + sensors, named + spare))
        for i, other in enumerate(changes.spaces):
            table[: len(x), :, i] = (
                np.hstack(run_on(other.following(recording.drive), x, time, span)[:2]) - own
            )
        if len(changes.lags):
            table[: len(x), size:, len(changes.spaces) : named] = (
                _lagging(space, own[:, size:])[..., None] * changes.lags.T
            )
        ahead = np.pad(own[:, :size], [(0, len(table) - len(x)), (0, 0)])
        rows = piece.padded.mean, ahead, piece.tape, piece.time, piece.span, _finite(table)
        with precision(64):
            carry, found = jax.device_get(
                _carried(filter.method, space, *changes[2:], carry, rows, piece.length)
            )
        parts.append((piece.rows.additive < _LOST)[:, None, None] * _finite(found[: len(x)]))
    return np.delete(np.concatenate(parts).transpose(2, 0, 1), range(named, named + spare), axis=0)


def _lagging(space: StateSpace, h: np.ndarray) -> np.ndarray:
    """What a usual lag does to the readings h, for each unit of it.

    A very short lag only shifts the record in time, which no autonomous equations could notice.
    """
    interval, steps = float(space.clock * space.interval), _finite(space.miss(h[1:], h[:-1], np))
    kept = np.exp(-interval / usual_lag(space))
    behind = accumulate(steps, lambda past, step: kept * past + step, initial=0 * h[0])
    return (kept - 1) / interval * np.array(list(behind))


def usual_lag(space: StateSpace) -> float:
    return float(
        space.clock
        * space.interval
        * np.clip(space.timescale / 4, 0.5, 30 if space.timescale < 1e8 else 1)
    )


def _finite(table: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(table), table, 0)


@eqx.filter_jit
def _carried(
    method: Any,
    space: StateSpace,
    terms: Any,
    weights: object,
    carry: PyTree,
    rows: tuple[PyTree, ...],
    count: Any,
) -> tuple[tuple[Array, Array], Array]:
    """The carry is d, and ΔF and the change of the forecast readings that the named changes add."""
    size, named = len(space.scale), carry[1].shape[1]

    def one(carry: PyTree, row: tuple[PyTree, ...]) -> tuple[tuple[Array, Array], Array]:
        (d, direct), (x, ahead, (analysis, link), t, span, table) = carry, row
        direct = jnp.pad(direct, [(0, 0), (0, d.shape[1] - named)])
        white, change = method.response(space, analysis, t, d, direct[size:])
        # A term acts half before the step and half after; in a map, all of it comes after.
        first, last = (
            _pushes(space, terms, weights, *at, named) for at in ((x, t), (ahead, t + span))
        )
        half = space.clock * span / 2
        early, late = (0, first) if space.iterates else (half * first, half * last)
        d = method.carried(space, link, x, t, span, d + direct[:size] - change + early) + late
        # A filter that starts again has forgotten the change.
        alive = (link != 0).any() & jnp.isfinite(d).all()
        return (jnp.where(alive, d, 0), jnp.where(alive, table, 0)), -white

    return scan_rows(one, carry, rows, count)


def _pushes(
    space: StateSpace, terms: Formula | None, weights: Any, x: Array, t: Array, named: int
) -> Array:
    """What each term and weight adds to the rule at x, as (entry, change)."""
    size, equations = len(space.entries), innermost(space.drifted(x).timed)
    u, parts = (x * space.scale)[:size], [jnp.zeros((size, named))]
    if terms is not None:
        parts.append(terms.values(u, terms.own(equations, u, space.clock * t)).T)
    if weights is not None:
        correction, feature, rows = weights
        parts.append(correction.rate[:, None] * correction.features(u)[:, feature] * rows)
    return jnp.pad(jnp.hstack(parts), [(0, len(x) - size), (0, 0)]) / space.scale[:, None]
