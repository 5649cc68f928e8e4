"""Small matrices inside a compiled loop, where a call to a library costs more than the sums."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from ..._arrays import AnyArray, Real
from ...xla.fusion import fused


def product(a: Any, b: Any) -> Array:
    """`a @ b`, for a matrix `a`."""
    if b.ndim == 1:
        return (a * b).sum(axis=1)
    if a.shape[1] <= 6:
        return sum(a[:, i, None] * b[i] for i in range(a.shape[1]))  # type: ignore[return-value]
    return a @ b


def covariance_of(g: Array) -> Array:
    """The covariance of the noise g ε, where g is a vector of standard deviations or a matrix."""
    return g**2 * np.eye(len(g)) if g.ndim == 1 else product(g, g.T)


def inverse_root(matrix: Any) -> tuple[Array, Array]:
    """L⁻¹ and log Lᵢᵢ², for a positive definite matrix LLᵀ with L lower triangular."""
    size = len(matrix)
    if size == 1:
        return matrix**-0.5, jnp.log(matrix[0])
    if size > 64:
        root = jnp.linalg.cholesky(matrix)
        inverse = jax.scipy.linalg.solve_triangular(root, jnp.eye(size), lower=True)
    else:
        inverse = fused(_eliminated, matrix)
    return inverse, -2 * jnp.log((inverse * np.eye(size)).sum(axis=1))


def _eliminated(matrix: AnyArray) -> Array:
    """Gaussian elimination in place: each column, once cleared, holds that column of L⁻¹."""
    index = np.arange(len(matrix))

    def clear(j: Array, table: Array) -> Array:
        row = jax.lax.dynamic_index_in_dim(table, j, 0, keepdims=False)
        factor = jnp.where(index > j, row / row[j], 0)
        factor, row = jax.lax.optimization_barrier((factor, jnp.where(index == j, row + 1, row)))
        return table - factor[:, None] * row

    table = jax.lax.fori_loop(0, len(matrix), clear, matrix)
    pivots = (table * np.eye(len(matrix))).sum(axis=1, keepdims=True)
    return (jnp.tril(table, -1) + np.eye(len(matrix))) * pivots**-0.5


def scan_rows(
    function: Callable[[PyTree, PyTree], tuple[PyTree, PyTree]],
    carry: PyTree,
    rows: PyTree,
    count: Array,
    reverse: bool = False,
) -> tuple[PyTree, PyTree]:
    """`lax.scan` over the first `count` rows only, so that one program serves every length."""

    def pick(i: Real) -> PyTree:
        return jax.tree.map(lambda table: jax.lax.dynamic_index_in_dim(table, i, 0, False), rows)

    def one(done: Array, state: tuple[Any, Any]) -> tuple[Any, Any]:
        i = count - 1 - done if reverse else done
        carry, found = function(state[0], pick(i))
        put = jax.lax.dynamic_update_index_in_dim
        return carry, jax.tree.map(lambda table, row: put(table, row, i, 0), state[1], found)

    room = len(jax.tree.leaves(rows)[0])
    shapes = jax.eval_shape(function, carry, pick(0))[1]
    tables = jax.tree.map(lambda row: jnp.zeros((room, *row.shape), row.dtype), shapes)
    return jax.lax.fori_loop(0, count, one, (carry, tables))


def mirrored(root: AnyArray, rng: np.random.Generator, number: int) -> np.ndarray:
    """Gaussian draws of covariance rootᵀ root, in opposite pairs, so that their mean is zero."""
    half = rng.standard_normal((-(-number // 2), len(root))) @ root
    return np.concatenate([half, -half])[:number]
