"""How a filter's innovations change with the unknowns θ, its gains held fixed.

S = ∂x/∂θ goes through the filter as the state does (the letters are those of `extended`):

    update:  A = WS,   S ← S − KA          forecast:  S ← JS + ∂F/∂θ

A is the fall of the whitened innovations ε for a unit rise of θ. AᵀA is the information that the
sample holds on θ, and Aᵀε the way in which it pulls.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._precision import precision
from ...data import timescales
from ...stability._xla.fusion import Kernel
from ..filters.algebra import product, scan_rows
from ..filters.passes import Filter, Recording, Report, forward
from ..filters.space import StateSpace
from .correction import Terms

#: The samples are summed in this many blocks, of which every fifth is held out.
BLOCKS = 40
HELD = np.arange(BLOCKS) % 5 == 4


class Evidence(NamedTuple):
    """What one pass says of θ."""

    #: −log p, ΣAᵀε and the number of measurements, for each block.
    loss: np.ndarray
    pull: np.ndarray
    measured: np.ndarray
    #: ΣAᵀA over the blocks that train, and over those held out.
    information: np.ndarray
    #: The filter's states, and the correlation of each innovation with the one before.
    states: np.ndarray
    colour: float


def evidence(
    filter: Filter,
    recordings: list[Recording],
    slopes: dict[str, np.ndarray],
    terms: Terms,
    report: Report,
) -> Evidence:
    """θ is the named parameters, each entry in steps of its `slopes`, and then the `terms`."""
    unknowns = sum(slope.size for slope in slopes.values()) + len(terms.column)
    loss, count, pull = np.zeros(BLOCKS), np.zeros(BLOCKS), np.zeros((BLOCKS, unknowns))
    information, states, residuals = np.zeros((2, unknowns, unknowns)), [], []
    for recording, blocks in zip(recordings, block_numbers(filter, recordings), strict=True):
        S = np.zeros((filter.space.scale.size, unknowns))
        for piece in forward(filter, recording, report):
            rows, known, block = piece.rows, ~np.isnan(recording.y[piece.at]), blocks[piece.at]
            tables = piece.padded.mean, piece.tape, piece.time
            with precision(64):
                S, A = jax.device_get(
                    _sensitivity(filter.space, slopes, terms, S, tables, piece.length)
                )
            white = np.asarray(piece.tape.white)[: len(block)]
            # Student's t with 25 degrees of freedom: what is far off counts for less.
            each = 13 * np.log1p(white**2 / 25).sum(axis=1) + rows.volume / 2
            root = (rows.doubt < 0.1)[:, None] / np.sqrt(1 + white**2 / 25)
            for b in np.unique(block[block >= 0]):
                own = np.flatnonzero(block == b)
                design = (A[own] * root[own, :, None]).reshape(root[own].size, unknowns)
                loss[b] += np.nan_to_num(each[own], nan=1e3).sum()
                count[b] += known[own].sum()
                if np.isfinite(design).all():
                    information[int(HELD[b])] += design.T @ design
                    pull[b] += design.T @ (white * root)[own].ravel()
            states.append(rows.mean)
            residuals.append(np.where(known & (block >= 0)[:, None], white, np.nan))
    colour = timescales.lag_correlation(np.concatenate(residuals))
    return Evidence(loss, pull, count, information, np.concatenate(states), colour)


def block_numbers(filter: Filter, recordings: list[Recording]) -> list[np.ndarray]:
    """Each sample's block, or −1 while the filter is finding the state."""
    lengths = [len(recording.y) for recording in recordings]
    burn = 20 * float(filter.space.pace) + 20
    scored = np.concatenate([np.arange(n) >= min(burn, n / 4) for n in lengths])
    blocks = np.where(scored, (np.cumsum(scored) - 1) * BLOCKS // scored.sum(), -1)
    return np.split(blocks, np.cumsum(lengths)[:-1])


@Kernel
def _sensitivity(
    space: StateSpace, slopes: dict[str, Array], terms: Terms, S: Array, tables: Any, count: Array
) -> tuple[Array, Array]:
    def one(S: Array, row: Any) -> tuple[Array, Array]:
        x, tape, t = row
        A = product(tape.W, S)
        forcing = [_by_parameters(space, slopes, x, t), _by_weights(space, terms, x, t)]
        moved = product(tape.J, S - product(tape.K, A)) + jnp.concatenate(forcing, axis=1)
        # A filter that starts again has forgotten θ.
        alive = (tape.J != 0).any() & jnp.isfinite(moved).all()
        return jnp.where(alive, moved, 0), A

    return scan_rows(one, S, tables, count)


def _by_parameters(space: Any, slopes: dict[str, Array], x: Array, t: Array) -> Array:
    def moved(shifts: list[Array]) -> Array:
        params = dict(space.system.params)
        for name, shift in zip(sorted(slopes), shifts, strict=True):
            params[name] = params[name] + shift * slopes[name]
        return eqx.tree_at(lambda s: s.system.params, space, params).move(x, t)

    if not slopes:
        return jnp.zeros((len(x), 0))
    columns = jax.jacfwd(moved)([jnp.zeros_like(slopes[name]) for name in sorted(slopes)])
    return jnp.concatenate([column.reshape(len(x), -1) for column in columns], axis=1)


def _by_weights(space: Any, terms: Terms, x: Array, t: Array) -> Array:
    """The features' push, carried through each of the solver's steps."""
    system, size = space.system, len(x)
    if not len(terms.column):
        return jnp.zeros((size, 0))

    def push(u: Array) -> Array:
        features = system.correction.features(u)[:, terms.column]
        return system.dt * system.correction.rate[:, None] * features * terms.rows

    def one(i: Array, now: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        u, total, before = now
        u, J = system.tangent_step(u, jnp.eye(size), t + i * system.dt)
        after = push(u)
        if system.discrete:
            return u, product(J, total) + before, after
        return u, product(J, total + before / 2) + after / 2, after

    u = x * space.scale
    start = u, jnp.zeros(terms.rows.shape), push(u)
    return jax.lax.fori_loop(0, space.steps, one, start)[1] / space.scale[:, None]
