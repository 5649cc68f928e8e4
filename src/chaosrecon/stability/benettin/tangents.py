"""Kernels that carry states and tangent vectors forward, and make the vectors orthonormal.

They take a batch: every array, those of `systems` too, has a leading axis of members.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr
from jaxtyping import Array, Float, PyTree

from ..._arrays import AnyArray
from ...systems.protocol import System, Tangents
from ...xla.fusion import fits_a_kernel, fused, on_fast_path
from ...xla.lanes import Packed, widened
from ...xla.packing import evaluate
from ...xla.programs import equations
from .discretised import Discretised, original, spectral

States = Float[Array, "member n"]
Bundles = Float[Array, "member n k"]

#: Steps with these gain nothing from packing.
_UNPACKED = frozenset({"cond", "custom_linear_solve", "custom_vjp_call", "scan", "while"})
#: The most lanes in one tile: three of the widest SIMD registers.
_LANES = 24
#: A vector shorter than this has vanished: its square would underflow.
VANISHED = 1e-140


def advance_tangents(
    systems: System, u: States, vectors: Bundles, first: AnyArray, steps: Array
) -> tuple[States, Bundles]:
    """The states and the vectors `steps` steps after step number `first`."""
    if not isinstance(systems, Discretised):
        return _advance(systems, u, vectors, first, steps)
    u, moved = _advance(systems, u, vectors * systems.scale[..., None], first, steps)
    return u, moved * (1 / systems.scale[..., None])


def _advance(
    systems: System, u: States, vectors: Bundles, first: AnyArray, steps: Array
) -> tuple[States, Bundles]:
    members, size, k = vectors.shape
    flow: Any = original(systems)
    if on_fast_path() and spectral(flow) and flow.solver.leaps and not flow.inputs:
        return over_members(functools.partial(_advance_in_modes, steps=steps), systems, u, vectors)
    # With few vectors of many entries, the entries fill SIMD registers better than lanes do.
    wide = members > 1 or k >= (5 if size < 60 else 8)
    if wide and on_fast_path() and (program := _packable(systems, u)) is not None:
        return _advance_packed(program, systems, u, vectors, first, steps)
    return fused(_advance_apart, systems, u, vectors, first, steps)


def factorise(vectors: Tangents) -> tuple[Tangents, Float[Array, "k k"]]:
    """Q and R, with R's diagonal not negative."""
    size, k = vectors.shape
    if k <= 4:
        return _gram_schmidt(vectors)
    # LAPACK is no faster at these sizes. It cannot join a kernel, and its idle threads spin.
    if fits_a_kernel(size, k):
        return fused(_gram_schmidt, vectors)
    q, r = jnp.linalg.qr(vectors)
    sign = jnp.where(jnp.diagonal(r) < 0, -1.0, 1.0)
    return q * sign, r * sign[:, None]


def _gram_schmidt(vectors: Tangents) -> tuple[Tangents, Float[Array, "k k"]]:
    """The modified form, whose R is as accurate as Householder's."""
    size, k = vectors.shape
    # XLA removes a loop of one turn, and without AVX-512 its sums then take three times as long.
    width, chunk = (8 * math.ceil(k / 8), math.ceil(size / 2)) if k > 4 else (k, size)
    chunk = chunk if size <= 32 else 8
    rows, columns = chunk * math.ceil(size / chunk), np.arange(width)
    spare = np.pad(np.sin(np.arange(1.0, size + 1) ** 2), (0, rows - size))[:, None]

    def shadows(unit: Array, rest: Array) -> Array:
        def add(i: Array, total: Array) -> Array:
            a, b = (jax.lax.dynamic_slice_in_dim(x, chunk * i, chunk) for x in (unit, rest))
            return sum((a[row] * b[row] for row in range(chunk)), total)

        if k <= 4:
            return (unit * rest).sum(axis=0)
        # XLA would sum down each column in turn. Sums of whole rows fill the SIMD registers.
        return jax.lax.fori_loop(0, rows // chunk, add, jnp.zeros(width))

    def sweep(j: Array, now: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        rest, units, r = now
        column = jax.lax.dynamic_index_in_dim(rest, j, 1)
        height = jnp.sqrt((column**2).sum())
        unit = jnp.where(height < VANISHED, spare / np.linalg.norm(spare), column * (1 / height))
        unit = jax.lax.optimization_barrier(unit)
        shadow = shadows(unit, rest)
        row = jnp.where(columns > j, shadow, jnp.where(columns == j, height, 0))
        put = jax.lax.dynamic_update_index_in_dim
        return rest - unit * shadow, put(units, unit.T, j, 0), put(r, row, j, 0)

    padded = jnp.pad(vectors, ((0, rows - size), (0, width - k)))
    blank = padded, jnp.zeros((k, rows)), jnp.zeros((k, width))
    _, units, r = jax.lax.fori_loop(0, k, sweep, blank)
    return units.T[:size], r[:, :k]


def over_members(function: Callable[..., object], *members: object) -> PyTree:
    """`function` mapped over the leading axis; a single member is not batched at all."""
    arrays, static = eqx.partition(members, eqx.is_array)
    if len(jax.tree.leaves(arrays)[0]) > 1:
        return jax.vmap(lambda one: function(*eqx.combine(one, static)))(arrays)
    only = jax.tree.map(lambda leaf: leaf[0], arrays)
    return jax.tree.map(lambda leaf: leaf[None], function(*eqx.combine(only, static)))


def _packable(systems: System, u: States) -> ClosedJaxpr | None:
    """One member's step as a program of (state, step number, *arrays), if it is worth packing."""
    if type(original(systems)).tangent_step is not System.tangent_step or _leaps(systems):
        return None
    arrays, static = eqx.partition(systems, eqx.is_array)
    state, one = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), (u, arrays))

    def step(u: Array, i: Array, arrays: System) -> Array:
        system = eqx.combine(arrays, static)
        return system.step(u, system.t0 + i * system.dt)

    program = jax.make_jaxpr(step)(state, jax.ShapeDtypeStruct((), u.dtype), one)
    for equation in equations(program.jaxpr):
        kinds = {getattr(getattr(v.aval, "dtype", None), "kind", "?") for v in equation.outvars}
        if equation.primitive.name in _UNPACKED or not kinds or not kinds <= set("biufc"):
            return None
    return program


def _advance_in_modes(
    system: System, u: Array, vectors: Tangents, steps: Array
) -> tuple[Array, Tangents]:
    flow: Any = original(system)
    return flow.solver.tangent_leap(u, vectors, system.dt, steps, flow.params)


def _leaps(system: System) -> bool:
    return original(system)._stepping.tangent_leap is not None


def _advance_apart(
    systems: System, u: States, vectors: Bundles, first: Array, steps: Array
) -> tuple[States, Bundles]:
    def member(system: System, u: Array, vectors: Tangents) -> tuple[Array, Tangents]:
        if leap := original(system)._stepping.tangent_leap:
            return leap(u, vectors, system.t0 + first * system.dt, steps)

        # Vectors are carried as rows, the layout in which FFTs and `vmap` want them.
        def one(i: Array, pair: tuple[Array, Array]) -> tuple[Array, Array]:
            state, moved = system.tangent_step(pair[0], pair[1].T, system.t0 + i * system.dt)
            return state, moved.T

        u, rows = jax.lax.fori_loop(first, first + steps, one, (u, vectors.T))
        return u, rows.T

    return over_members(member, systems, u, vectors)


def _advance_packed(
    program: ClosedJaxpr,
    systems: System,
    u: States,
    vectors: Bundles,
    first: AnyArray,
    steps: Array,
) -> tuple[States, Bundles]:
    members, size, k = vectors.shape
    tiles, lanes = _tiling(program, members, k)
    tail = (lanes, members) if members > 1 else (lanes,)
    leaves = jax.tree.leaves(eqx.filter(systems, eqx.is_array))

    def loop(packed: Array, first: Array, steps: Array, leaves: list[Array]) -> Array:
        arrays = [
            Packed(jnp.moveaxis(leaf, 0, -1)[..., None, :], 2) if members > 1 else leaf[0]
            for leaf in leaves
        ]

        def one(i: Array, packed: Array) -> Array:
            [moved] = evaluate(program, Packed(packed, len(tail)), i.astype(u.dtype), *arrays)
            return widened(moved, tail)

        return jax.lax.fori_loop(first, first + steps, one, packed)

    def tile(columns: Array) -> Array:
        packed = jnp.concatenate([u.T[:, None], columns], axis=1).reshape(size, *tail)
        return fused(loop, packed, first, steps, leaves).reshape(size, lanes, members)

    padded = jnp.pad(jnp.moveaxis(vectors, 0, -1), ((0, 0), (0, tiles * (lanes - 1) - k), (0, 0)))
    stack = padded.reshape(size, tiles, lanes - 1, members).swapaxes(0, 1)
    moved = jax.lax.map(tile, stack) if tiles > 1 else tile(stack[0])[None]
    columns = moved[:, :, 1:].swapaxes(0, 1).reshape(padded.shape)
    return moved[0, :, 0].T, jnp.moveaxis(columns[:, :k], -1, 0)


def _tiling(program: ClosedJaxpr, members: int, k: int) -> tuple[int, int]:
    """Tiles that stay in cache, each with its own copy of the state, and their number of lanes."""
    if members > 1 or any(e.primitive.name == "fft" for e in equations(program.jaxpr)):
        return 1, k + 1
    tiles = math.ceil(k / (_LANES - 1))
    return tiles, 8 * math.ceil((math.ceil(k / tiles) + 1) / 8)
