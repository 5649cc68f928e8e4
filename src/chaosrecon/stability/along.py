"""Lyapunov exponents along a given orbit, in place of a run of the system's own.

With u[k] the orbit, and J the Jacobian of the system over the interval between two of its states,

    J(u[k]) Q[k] = Q[k+1] R[k],        λᵢ = Σ log R[k]ᵢᵢ / T

An orbit that follows measurements visits the states that the real system visits. The run of a
fitted system need not: it can come to rest, or fall into a periodic window.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._precision import precision
from ..systems.protocol import System
from ..systems.reliability import Along
from ._xla.fusion import Kernel
from .benettin.tangents import VANISHED, factorise
from .trust.uncertainty import standard_error

_BLOCKS = 32


class Stretch(NamedTuple):
    """Consecutive states of an orbit, their times, and which of them can be relied on."""

    states: np.ndarray
    time: np.ndarray
    sound: np.ndarray


def exponents_along(
    system: System, stretches: Iterable[Stretch], steps: int, k: int, report: Callable[[int], Any]
) -> Along:
    """The first `k` exponents, from states that lie `steps` steps apart."""
    size, kept = system.u0.size, []
    room = int(np.clip(2**22 // (size * k * steps), 16, 1024))
    for states, time, sound in stretches:
        Q, parts = np.linalg.qr(np.random.default_rng(0).standard_normal((size, k)))[0], []
        for start in range(0, len(states), room):
            u, t = states[start : start + room], time[start : start + room]
            padded = np.pad(u, [(0, room - len(u)), (0, 0)], "edge"), np.resize(t, room)
            with precision(64):
                Q, growth = jax.device_get(_along(system, Q, *padded, steps))
            parts.append(growth[: len(u)])
            report(len(u))
        growth = np.concatenate(parts)
        sound = sound & np.isfinite(growth).all(axis=1)
        # The vectors need some e-foldings to turn into the directions that they keep.
        rate = abs(growth[sound, 0].mean()) if sound.any() else 0.0
        sound[: int(min(len(sound) / 5, 8 / (rate + 1e-300)))] = False
        kept.append(growth[sound])
    growth, interval = np.concatenate(kept), steps * system.dt
    if len(growth) < _BLOCKS:
        return Along((np.nan,) * k, (np.nan,) * k, interval, ((np.nan,) * k,))
    blocks = np.array_split(growth, _BLOCKS)
    sums, spans = (
        np.array([b.sum(axis=0) for b in blocks]),
        interval * np.array([*map(len, blocks)]),
    )
    exponent, stderr = sums.sum(axis=0) / spans.sum(), standard_error(sums, spans)
    order = np.argsort(-exponent)
    running = (np.cumsum(sums, axis=0) / np.cumsum(spans)[:, None])[:, order].tolist()
    errors = tuple(stderr[order].tolist())
    return Along(tuple(running[-1]), errors, float(spans.sum()), tuple(map(tuple, running)))


@Kernel
def _along(system: System, Q: Array, states: Array, time: Array, steps: int) -> tuple[Array, Array]:
    def one(Q: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        def step(i: Array, pair: tuple[Array, Array]) -> tuple[Array, Array]:
            return system.tangent_step(*pair, row[1] + i * system.dt)

        moved, R = factorise(jax.lax.fori_loop(0, steps, step, (row[0], Q))[1])
        growth = jnp.log(jnp.maximum((R * np.eye(len(R))).sum(axis=0), VANISHED))
        return jnp.where(jnp.isfinite(moved).all(), moved, Q), growth

    return jax.lax.scan(one, Q, (states, time))
