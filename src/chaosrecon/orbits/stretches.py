"""Many short stretches of a system's motion side by side, each of any length."""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from .._precision import precision
from ..stability.cost import step_cost
from ..systems.failures import explained
from ..systems.protocol import System, advance
from ..xla.programs import pushforward

#: A system that cannot take part of a step is interpolated through this many of its states.
_POINTS = 6
_LAGRANGE = np.linalg.inv(np.vander(np.arange(_POINTS), increasing=True))


def lanes_for(system: System) -> int:
    """How many states one call takes. The number is fixed, so that one program serves."""
    return int(2 ** np.clip(np.log2(1e-4 / step_cost(system, system.u0.size)) // 1, 3, 8))


def in_lanes(
    kernel: Callable[..., object], system: System, *tables: np.ndarray
) -> list[np.ndarray]:
    """The outputs of a kernel of one state, for each row of the `tables`."""
    lanes, count, parts = lanes_for(system), len(tables[0]), []
    with precision(64), explained():
        for start in range(0, max(count, 1), lanes):
            rows = (
                np.resize(one[start : start + lanes], (lanes, *one.shape[1:])) for one in tables
            )
            parts.append([np.asarray(one) for one in _mapped(kernel, system, *rows)])
    return [np.concatenate(each)[:count] for each in zip(*parts, strict=True)]


@eqx.filter_jit
def _mapped(kernel: Callable[..., object], system: System, *rows: object) -> PyTree:
    return jax.vmap(functools.partial(kernel, system))(*rows)


def moved(system: System, u: Array, t: Array, span: Array) -> tuple[Array, Array]:
    """The state a time `span` later, and its components."""
    end = _over(system, (u,), t, span)[0][0]
    return end, system.physical(end)


def linearised(system: System, u: Array, t: Array, span: Array) -> tuple[Array, Array, Array]:
    """The state a time `span` later, and its derivatives in `u` and in `span`."""
    (end, jacobian), rate = _over(system, (u, jnp.eye(u.size)), t, span)
    return end, jacobian, rate


def resting(system: Any, u: Array, t: Array, span: Array) -> tuple[Array, ...]:
    """What `linearised` gives for Euler's step, whose fixed points are exactly the system's."""
    if system.velocity(u, t) is None:
        return *system.tangent_step(u, jnp.eye(u.size), t), 0 * u
    return *pushforward(lambda x: x + span * system.velocity(x, t), u, jnp.eye(u.size)), 0 * u


def _over(
    system: Any, state: tuple[Array, ...], t: Array, span: Array
) -> tuple[tuple[Array, ...], Array]:
    """A state, with or without tangent vectors, after the `span`; and its rate of change there."""

    def leap(state: tuple[Array, ...], t: Array, steps: Array) -> tuple[Array, ...]:
        if len(state) == 1:
            return (advance(system, state[0], t, steps),)
        u, vectors = state
        if own := system._stepping.tangent_leap:
            return own(u, vectors, t, steps)
        return pushforward(lambda u: advance(system, u, t, steps), u, vectors)

    steps = jnp.floor(span / system.dt + 1e-9).astype(int)
    if system.discrete:
        return leap(state, t, steps), 0 * state[0]
    if system._stepping.refinable:
        (u, *vectors), now = leap(state, t, steps), t + steps * system.dt

        def rest(x: Array) -> Array:
            return system.step_by(x, now, span - steps * system.dt)

        state = pushforward(rest, u, *vectors) if vectors else (rest(u),)
        return state, system.velocity(state[0], t + span)

    def onward(now: Any, i: Array) -> tuple[Any, Any]:
        now = leap(now, t + (i > 0) * (first + i - 1) * system.dt, jnp.where(i > 0, 1, first))
        return now, now

    def between(at: Array) -> tuple[Array, ...]:
        weights = jnp.stack([at**power for power in range(_POINTS)]) @ _LAGRANGE
        return tuple(jnp.tensordot(weights, one, 1) for one in samples)

    first = jnp.maximum(steps + 1 - _POINTS // 2, 0)
    samples = jax.lax.scan(onward, state, jnp.arange(_POINTS))[1]
    state, rates = jax.jvp(between, (span / system.dt - first,), (jnp.ones_like(span),))
    return state, rates[0] / system.dt
