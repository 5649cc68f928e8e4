"""What a pass of the filter says of the unknowns θ, and of a correction's weights.

A is the fall of the whitened innovations ε for a unit rise of θ. AᵀA is the information that a
sample holds on θ, and Aᵀε the way in which it pulls. S = ∂x/∂θ goes through the extended filter as
the state does, its gains held fixed:

    update:  A = WS + L⁻¹ ∂h/∂θ,   S ← S − KA          predict:  S ← JS + ∂F/∂θ

Gains depend on the units that the model error is given, and would lend θ information that the data
lacks. An ensemble builds none of these matrices: each column of S goes through the derivatives of h
and F, and through the ensemble's own gain.
"""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._precision import precision
from ...stability._xla.fusion import Kernel
from ...systems.programs import pushforward
from ...systems.protocol import step_by, steps_over
from ..filters.algebra import product, scan_rows
from ..filters.ensemble import Ensemble
from ..filters.extended import Extended
from ..filters.monitor import Row
from ..filters.passes import Filter, Report, forward
from ..model import StateSpace
from ..record import Recording
from ..unknowns import Unknowns, held, placed
from .correction import Correction, Terms
from .likelihood import (
    BLOCKS,
    HELD,
    Innovations,
    block_numbers,
    innovations,
)

#: The most terms that are weighed at once.
MOST_TERMS = 120


class Derivatives(NamedTuple):
    """What one pass says of θ."""

    #: −log p, ΣAᵀε and the number of measurements, for each block.
    loss: np.ndarray
    gradient: np.ndarray
    measured: np.ndarray
    #: ΣAᵀA over the blocks that train, and over those held out.
    information: np.ndarray
    #: The filter's states, and the correlation of each innovation with the one before.
    states: np.ndarray
    colour: float


def evidence(
    filter: Filter,
    recordings: list[Recording],
    unknowns: Unknowns,
    theta: np.ndarray,
    terms: Terms,
    report: Report,
) -> Derivatives:
    """θ is the `unknowns` and then the weights of the `terms`. The filter is at that θ already."""
    system: Any = filter.space.system
    correction, size = system.correction, len(theta)
    if correction is not None and not correction.weights.any():
        # The filter without it is the same, and has been compiled.
        plain = dataclasses.replace(system, correction=None, substeps=1)
        filter = filter._replace(space=filter.space.but(system=plain))
    known = np.concatenate([~np.isnan(one.y) for one in recordings])
    blocks = np.concatenate(block_numbers(filter, recordings))
    gradient, information = np.zeros((BLOCKS, size)), np.zeros((2, size, size))

    def add(found: Innovations, A: np.ndarray) -> Innovations:
        root = found.calm[:, None] * np.sqrt(found.weight)
        for b in np.unique(found.block[found.block >= 0]):
            own = found.block == b
            design = (A[own] * root[own, :, None]).reshape(root[own].size, size)
            if np.isfinite(design).all():
                information[int(HELD[b])] += design.T @ design
                gradient[b] += design.T @ (found.white * root)[own].ravel()
        return found

    if not size:
        found = innovations(filter, recordings, report)
    else:
        parts, done = [], 0
        for rows, A in carried(filter, recordings, unknowns, theta, terms, correction):
            at, done = slice(done, done + len(A)), done + len(A)
            parts.append(add(Innovations.of([rows], known[at], blocks[at]), A))
            report(len(A))
        found = Innovations(*map(np.concatenate, zip(*parts, strict=True)))
    count = found.by_block(found.known.sum(axis=1))
    return Derivatives(found.loss, gradient, count, information, found.states, found.colour)


def carried(
    filter: Filter,
    recordings: list[Recording],
    unknowns: Unknowns,
    theta: np.ndarray,
    terms: Terms,
    correction: Correction | None,
) -> Iterator[tuple[Row, np.ndarray]]:
    """The filter's rows and A, (sample, sensor, unknown), piece by piece."""
    # Like numbers of terms share a program.
    spare = -len(terms.column) % MOST_TERMS if len(terms.column) > MOST_TERMS / 2 else 0
    terms = Terms(np.pad(terms.rows, [(0, 0), (0, spare)]), np.pad(terms.column, (0, spare)))
    what = unknowns.paths, unknowns.slopes(theta), terms, correction
    for recording in recordings:
        S = np.zeros((filter.space.scale.size, len(theta) + spare))
        space = filter.space.following(recording.drive)
        for piece in forward(filter, recording):
            tables = piece.padded.mean, piece.tape, piece.time, piece.span
            with precision(64):
                if isinstance(filter.method, Extended):
                    found = _sensitivity(space, what, S, tables, piece.length)
                else:
                    found = _by_ensemble(filter.method, space, what, S, tables, piece.length)
            S, A = jax.device_get(found)
            yield piece.rows, A[: piece.length, :, : len(theta)]


@Kernel
def _sensitivity(
    space: StateSpace, what: Any, S: Array, tables: Any, count: Array
) -> tuple[Array, Array]:
    paths, slopes, terms, correction = what

    def one(S: Array, row: Any) -> tuple[Array, Array]:
        x, (analysis, J), t, span = row
        before = x - product(analysis.K, analysis.white)
        forcing, read = _by_unknowns(space, paths, slopes, before, x, t, span)
        read = jnp.pad(product(analysis.root, read), [(0, 0), (0, len(terms.column))])
        A = product(analysis.W, S) + read
        forcing = jnp.concatenate(
            [forcing, _by_weights(space, correction, terms, x, t, span)], axis=1
        )
        moved = product(J, S - product(analysis.K, A)) + forcing
        # A filter that starts again has forgotten θ.
        alive = (J != 0).any() & jnp.isfinite(moved).all()
        return jnp.where(alive, moved, 0), A

    return scan_rows(one, S, tables, count)


@Kernel
def _by_ensemble(
    method: Ensemble, space: StateSpace, what: Any, S: Array, tables: Any, count: Array
) -> tuple[Array, Array]:
    paths, slopes, terms, correction = what
    named = sum(slope.size for slope in slopes)

    def through(function: Any, x: Array, S: Array) -> Array:
        """The change of `function(space, x)` with each column of S, and with its unknown."""
        push = jax.linearize(
            lambda x, shift: function(_shifted(space, paths, slopes, shift), x), x, jnp.zeros(named)
        )[1]
        return jax.vmap(push, 1, 1)(S, np.eye(named, S.shape[1]))

    def one(S: Array, row: Any) -> tuple[Array, Array]:
        x, (analysis, link), t, span = row
        seen = through(lambda space, x: space.read(x, t), analysis.before, S)
        S -= method.correction(analysis, seen)
        moved = through(lambda space, x: space.move(x, t, span), x, S)
        moved += jnp.pad(_by_weights(space, correction, terms, x, t, span), [(0, 0), (named, 0)])
        alive = (link != 0).any() & jnp.isfinite(moved).all()
        return jnp.where(alive, moved, 0), analysis.sharpness[:, None] * seen

    return scan_rows(one, S, tables, count)


def _shifted(space: StateSpace, paths: Any, slopes: list[Array], shift: Array) -> StateSpace:
    """With θ changed a little."""
    parts = jnp.split(shift, np.cumsum([slope.size for slope in slopes], dtype=int))
    each = zip(paths, slopes, parts, strict=False)
    return placed(space, paths, [held(space, *at) + s * d.reshape(s.shape) for at, s, d in each])


def _by_unknowns(
    space: StateSpace,
    paths: Any,
    slopes: list[Array],
    before: Array,
    x: Array,
    t: Array,
    span: Array,
) -> tuple[Array, Array]:
    """∂F/∂θ at the state x after an update, and ∂h/∂θ at that `before` it."""
    if not slopes:
        return jnp.zeros((len(x), 0)), jnp.zeros((len(space.slots), 0))

    def both(shift: Array) -> tuple[Array, Array]:
        other = _shifted(space, paths, slopes, shift)
        return other.move(x, t, span), other.read(before, t)

    return jax.jacfwd(both)(jnp.zeros(sum(slope.size for slope in slopes)))


def _by_weights(
    space: Any, correction: Any, terms: Terms, x: Array, t: Array, span: Array
) -> Array:
    """The features' push, carried through each of the solver's steps."""
    if not len(terms.column):
        return jnp.zeros((len(x), 0))
    system, size, t = space.timed, space.size, space.clock * t
    steps, dt = steps_over(system, space.clock * span, system.dt / space.refinement)

    def push(u: Array) -> Array:
        features = correction.features(u)[:, terms.column]
        return dt * correction.rate[:, None] * features * terms.rows

    def one(i: Array, now: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        u, total, before = now
        total, few = total if system.discrete else total + before / 2, size < total.shape[1]
        u, moved = pushforward(
            lambda u: step_by(system, u, t + i * dt, dt), u, jnp.eye(size) if few else total
        )
        after, moved = push(u), product(moved, total) if few else moved
        return u, moved + (before if system.discrete else after / 2), after

    u = (x * space.scale)[:size]
    total = jax.lax.fori_loop(0, steps, one, (u, jnp.zeros(terms.rows.shape), push(u)))[1]
    return jnp.pad(total, [(0, len(x) - size), (0, 0)]) / space.scale[:, None]
