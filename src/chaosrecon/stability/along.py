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
from ..series.uncertainty import standard_error
from ..systems.evidence import Along
from ..systems.inputs import Drive
from ..systems.programs import pushforward
from ..systems.protocol import System, steps_over
from ._xla.fusion import Kernel
from .benettin.tangents import VANISHED, factorise

_BLOCKS = 32


class Stretch(NamedTuple):
    """Consecutive states of an orbit, their times, and which of them can be relied on."""

    states: np.ndarray
    time: np.ndarray
    sound: np.ndarray
    #: The time from each state to the next, if that is not one step; and the system's inputs.
    spans: np.ndarray | None = None
    drive: Drive | None = None


def exponents_along(
    system: System,
    stretches: Iterable[Stretch],
    k: int,
    report: Callable[[int], Any] = int,
    step: float | None = None,
) -> Along:
    """The first `k` exponents. A flow takes steps no longer than `step`, by default its own."""
    size, kept, longest = system.u0.size, [], np.asarray(step or system.dt, float)
    room = int(np.clip(2**21 // (size * k), 16, 1024))
    for states, time, sound, spans, drive in stretches:
        spans = np.full(len(time), system.dt) if spans is None else spans
        driven = system if drive is None else system._driven(drive, system.t0)
        Q, parts = np.linalg.qr(np.random.default_rng(0).standard_normal((size, k)))[0], []
        for start in range(0, len(states), room):
            rows, count = np.arange(start, start + room), min(room, len(states) - start)
            u, t, span = (table[rows.clip(max=len(time) - 1)] for table in (states, time, spans))
            with precision(64):
                found = _along(driven, Q, (u, t, span * (rows < len(time))), longest)
            Q, growth = jax.device_get(found)
            parts.append(growth[:count])
            report(count)
        growth = np.concatenate(parts)
        sound = sound & np.isfinite(growth).all(axis=1)
        # The vectors need some e-foldings to turn into the directions that they keep.
        rate = abs(growth[sound, 0].mean()) if sound.any() else 0.0
        sound[: int(min(len(sound) / 5, 8 / (rate + 1e-300)))] = False
        kept.append(np.column_stack([growth, spans])[sound])
    growth = np.concatenate(kept)
    if len(growth) < _BLOCKS:
        return Along((np.nan,) * k, (np.nan,) * k, float(system.dt), ((np.nan,) * k,))
    return averaged(growth)


def averaged(growth: np.ndarray, sort: bool = True) -> Along:
    """From a row for each interval: the log growth of each vector, and then its length of time."""
    totals = np.array([block.sum(axis=0) for block in np.array_split(growth, _BLOCKS)])
    sums, spans = totals[:, :-1], totals[:, -1]
    exponent, stderr = sums.sum(axis=0) / spans.sum(), standard_error(sums, spans)
    order = np.argsort(-exponent) if sort else np.arange(len(exponent))
    running = (np.cumsum(sums, axis=0) / np.cumsum(spans)[:, None])[:, order].tolist()
    errors = tuple(stderr[order].tolist())
    return Along(tuple(running[-1]), errors, float(spans.sum()), tuple(map(tuple, running)))


def tangent_step_by(system: Any, u: Array, vectors: Array, t: Any, dt: Any) -> tuple[Array, Array]:
    """`protocol.step_by`, and its derivative."""
    if not system._refinable:
        return system.tangent_step(u, vectors, t)
    return pushforward(lambda u: system.step_by(u, t, dt), u, vectors)


@Kernel
def _along(system: Any, Q: Array, rows: Any, longest: Array) -> tuple[Array, Array]:
    def one(Q: Array, row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        u, t, span = row
        steps, dt = steps_over(system, span, longest)

        def step(i: Array, pair: tuple[Array, Array]) -> tuple[Array, Array]:
            return tangent_step_by(system, *pair, t + i * dt, dt)

        moved, R = factorise(jax.lax.fori_loop(0, steps, step, (u, Q))[1])
        growth = jnp.log(jnp.maximum((R * np.eye(len(R))).sum(axis=0), VANISHED))
        return jnp.where(jnp.isfinite(moved).all(), moved, Q), growth

    return jax.lax.scan(one, Q, rows)
