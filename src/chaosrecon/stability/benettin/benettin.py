"""Benettin's algorithm, the one loop behind every spectrum.

The k columns of Q (`vectors`) are orthonormal perturbations of the state u. With F the system's
step taken over one QR interval, and J = ∂F/∂u, each interval does

    u ← F(u),    QR ← JQ,    growthᵢ ← growthᵢ + log Rᵢᵢ

where R (`r`) is upper triangular. Over a time T the exponents are

    λᵢ = Σ log Rᵢᵢ / T

The columns of JQ all turn towards the fastest direction, so Rᵢᵢ is a small difference of large
numbers. Rounding errors in it are magnified by exp(lossᵢ), where

    lossᵢ = log(‖column i of R‖ / Rᵢᵢ)

The loop sets its own QR interval to keep the loss near `AIM`, as an adaptive solver sets its step.
Every count in it is data, so one compiled program serves any span, start and parameters.

Benettin, Galgani, Giorgilli and Strelcyn (1980), Meccanica 15, 9.
"""

import functools
from types import ModuleType
from typing import Any, Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._arrays import AnyArray, ArrayT
from ...systems.protocol import State, System, Tangents, arguments, rate
from ...xla.fusion import QUICK_START, Kernel, fused
from ...xla.programs import pushforward
from ..field import traits
from .discretised import Discretised, original
from .tangents import VANISHED, advance_tangents, factorise, over_members

#: A run is tallied in this many blocks at most, whatever its length.
BLOCKS = 128
#: The loss in one QR that the interval aims at, and the most that is accepted. A loss of 36 would
#: take all 16 digits of float64, so five survive the worst accepted interval.
AIM, LIMIT = 16.0, 25.0
#: Beyond this nothing but rounding is left of a vector.
LOST = 33.0
#: Log growth that counts as a loss of 1, so that squares do not overflow within an interval.
_STRETCH = 12.0


class BenettinState(NamedTuple, Generic[ArrayT]):
    """The loop's state. Arrays have one row for each member of a batch; counts are shared."""

    u: Any
    vectors: ArrayT
    #: The step that the state is at, the block that it is in, and the next QR interval in steps.
    step: Any
    block: ArrayT
    interval: ArrayT
    #: How many QR factorisations were accepted.
    factorisations: ArrayT
    #: The logarithm of each vector's growth, by block.
    growth: ArrayT
    #: Some entries of the state at the end of each block.
    path: ArrayT
    #: For each vector, the number of steps in which it was lost to rounding.
    lost: ArrayT
    #: For each vector, the sum over steps of the equations' own rate of growth along it.
    rate: ArrayT
    #: Whether the equations were seen to depend on time.
    forced: ArrayT
    #: The step at which the state, or else the vectors, stopped being finite; -1 if neither did.
    ended: ArrayT


def landmarks(u: ArrayT) -> ArrayT:
    """At most 64 entries of a state: enough to tell whether and how it moves."""
    return u[..., :: -(-u.shape[-1] // 64)]


@functools.partial(Kernel, **QUICK_START)  # type: ignore[call-arg, arg-type]
def propagate(
    systems: System, state: BenettinState[Array], edges: Array, limits: Array
) -> BenettinState[Array]:
    """Go on to step `limits[0]` or just past it, with QR every `limits[1]` steps or sooner.

    `systems` has a leading axis of members on each array. Block b ends at step `edges[b]`. The
    result does not depend on where a run is paused.
    """
    return fused(_loop, systems, state, edges, limits)


def _loop(
    systems: System, state: BenettinState[Array], edges: Array, limits: Array
) -> BenettinState[Array]:
    stop, longest = limits

    def unfinished(now: BenettinState[Array]) -> Array:
        return (now.step < stop) & (now.ended < 0).any()

    def attempt(now: BenettinState[Array]) -> BenettinState[Array]:
        steps = jnp.minimum(now.interval, edges[now.block] - now.step)
        u, stretched = advance_tangents(systems, now.u, now.vectors, now.step, steps)
        vectors, r = over_members(factorise, stretched)
        growth, loss = measured(r)
        local, forced = over_members(
            functools.partial(_rates, step=now.step + steps), systems, u, vectors
        )
        alive = now.ended < 0
        finite = jnp.isfinite(u).all(axis=1) & jnp.isfinite(growth).all(axis=1)
        strain = jnp.maximum(loss, jnp.abs(growth) / _STRETCH).max(axis=1)
        strain = jnp.where(alive, jnp.where(finite, strain, jnp.inf), 0).max()
        # A failed interval is tried again shorter, which also finds the step of a divergence.
        accepted = (strain <= LIMIT) | (steps == 1)
        scaled = jnp.clip(steps * AIM / strain, steps / 4, 2 * now.interval)
        kept = (accepted & alive)[:, None]
        step = now.step + jnp.where(accepted, steps, 0)
        u = jnp.where(kept, u, now.u)
        return BenettinState(
            u=u,
            vectors=jnp.where(kept[:, None], vectors, now.vectors),
            step=step,
            block=now.block + (step == edges[now.block]),
            interval=jnp.clip(scaled.astype(steps.dtype), 1, longest),
            factorisations=now.factorisations + accepted,
            growth=_put(now.growth, now.block, now.growth[now.block] + jnp.where(kept, growth, 0)),
            path=_put(now.path, now.block, landmarks(u)),
            lost=now.lost + (kept & (loss > LOST)),
            rate=now.rate + jnp.where(kept, steps * local, 0),
            forced=now.forced | (kept[:, 0] & forced),
            ended=jnp.where(accepted & alive & ~finite, step, now.ended),
        )

    return jax.lax.while_loop(unfinished, attempt, state)


def measured(r: AnyArray, xp: ModuleType = jnp) -> tuple[AnyArray, AnyArray]:
    """Each vector's log growth and its loss of precision, from the R of a QR factorisation."""
    length, height = xp.sqrt((r**2).sum(axis=-2)), (r * xp.eye(r.shape[-1])).sum(axis=-2)
    growth = xp.log(xp.maximum(height, VANISHED))
    loss = xp.log(xp.maximum(length, VANISHED)) - growth
    return growth, xp.where(height < VANISHED, 2 * LOST, loss)


def _put(table: AnyArray, row: AnyArray, values: AnyArray) -> Array:
    return jax.lax.dynamic_update_index_in_dim(table, values, row, 0)


def _rates(system: System, u: State, vectors: Tangents, step: AnyArray) -> tuple[Array, Array]:
    """A differential equation's qᵀJq for each vector, and whether its rule has changed since t0."""
    growth, forced = jnp.zeros(vectors.shape[1]), jnp.array(False)
    inner, t = original(system), system.t0 + step * system.dt
    if not (kind := traits(inner)).differential:
        return growth, forced
    if not kind.autonomous:
        times = t, system.t0 + 0 * t
        now, then = jnp.array([rate(inner, arguments(inner, u), when) for when in times])
        # Noise and events that are not autonomous leave the rule itself the same at all times.
        forced = (jnp.abs(now - then) > 1e-9 * jnp.abs(now)).any() | bool(inner._noise)
        forced |= bool(inner._jumps)
    if type(inner).velocity is not System.velocity:
        scale = system.scale[:, None] if isinstance(system, Discretised) else 1.0
        velocity: Any = inner.velocity
        pushed = pushforward(lambda state: velocity(state, t), u, vectors * scale)[1]
        growth = (vectors * pushed / scale).sum(axis=0)
    return growth, forced


def block_edges(steps: int, most: int = BLOCKS) -> np.ndarray:
    """Blocks of slightly uneven length, so that no period of the orbit hides between them."""
    # Each block ends in a QR, so a short run has fewer.
    blocks = min(most, max(BLOCKS // 4, steps // 200))
    index = np.arange(blocks + 1)
    jitter = np.where(index % blocks, 0.3 * np.sin(index**2.0), 0) * (steps > blocks)
    return np.unique(np.round((index + jitter) * (steps / blocks)).astype(np.int64))
