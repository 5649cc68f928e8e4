"""Growth and covariant vectors at each state of a given orbit: Ginelli's two passes along it."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._precision import precision
from ..systems.failures import explained
from ..systems.instruments.inputs import Drive
from ..systems.protocol import System, shown, steps_over
from ..xla.fusion import Kernel
from ..xla.programs import pushforward
from .benettin.tangents import VANISHED, factorise
from .clv.ginelli import backward, shown_size


class Stretch(NamedTuple):
    """Consecutive states of an orbit, their times, and which of them can be relied on."""

    states: np.ndarray
    time: np.ndarray
    sound: np.ndarray
    #: The time from each state to the next, if that is not one step; and the system's inputs.
    spans: np.ndarray | None = None
    drive: Drive | None = None


class Followed(NamedTuple):
    """A system, an orbit that it follows closely, and the longest step to take along it."""

    system: System
    stretch: Stretch
    step: float


class Local(NamedTuple):
    """A row for each state. Growth is a logarithm, up to the next state."""

    state: np.ndarray
    #: That of the orthonormal vectors.
    growth: np.ndarray
    #: Unit covariant vectors (time, component, mode) and their growth, if they were asked for.
    vectors: np.ndarray
    stretching: np.ndarray


def local(
    followed: Followed,
    k: int,
    covariant: bool,
    rng: np.random.Generator,
    report: Callable[[int], object],
) -> Local:
    """Both passes start at random, so the rows near each end differ from one call to the next."""
    system, (states, time, _, spans, drive), step = followed
    system = system if drive is None else system._rig.driven(drive, system.t0)
    spans = np.full(len(time), system.dt) if spans is None else spans
    room = int(np.clip(2**20 // (system.u0.size * k), 16, 1024))
    Q, parts, growth = np.linalg.qr(rng.standard_normal((system.u0.size, k)))[0], [], []
    for start in range(0, len(time), room):
        rows, count = np.arange(start, start + room), min(room, len(time) - start)
        u, t, span = (table[rows.clip(max=len(time) - 1)] for table in (states, time, spans))
        with precision(64), explained():
            found = _forward(system, Q, (u, t, span * (rows < len(time))), np.asarray(step, float))
        Q, (state, basis, R, logs) = jax.device_get(found)
        parts.append((state[:count], basis[:count], R) if covariant else (state[:count],))
        growth.append(logs[:count])
        report(count)
    state = np.concatenate([part[0] for part in parts])[:, : len(system.components)]
    vectors, stretching = (
        np.empty((len(time) * covariant, shown_size(system), k)),
        np.zeros((len(time), k)),
    )
    last = np.triu(rng.standard_normal((k, k)))
    for i, (_, basis, R) in reversed(list(enumerate(parts))) if covariant else ():
        at = slice(i * room, i * room + len(basis))
        with precision(64):
            C, logs = (
                np.asarray(one)[: len(basis)] for one in backward(R, last, np.array(len(basis)))
            )
        vectors[at], stretching[at], last = basis @ C, logs, C[0]
    if covariant:
        # A network's vectors are unit in its memory; growth is wanted in physical length.
        lengths = np.linalg.norm(vectors, axis=1) + VANISHED
        stretching[:-1] += np.diff(np.log(lengths), axis=0)
        vectors /= lengths[:, None]
    return Local(state, np.concatenate(growth), vectors, stretching)


@Kernel
def _forward(
    system: Any, Q: Array, rows: tuple[Array, Array, Array], longest: Array
) -> tuple[Array, tuple[Array, Array, Array, Array]]:
    eye = np.eye(Q.shape[1])

    def one(
        Q: Array, row: tuple[Array, Array, Array]
    ) -> tuple[Array, tuple[Array, Array, Array, Array]]:
        u, t, span = row
        steps, dt = steps_over(system, span, longest)

        # Samples may lie far apart, so the vectors are made orthonormal at each step between them.
        def step(i: Array, now: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            if system._stepping.refinable:
                u, moved = pushforward(lambda u: system.step_by(u, t + i * dt, dt), *now[:2])
            else:
                u, moved = system.tangent_step(*now[:2], t + i * dt)
            moved, R = factorise(moved)
            return u, moved, R @ now[2]

        _, moved, R = jax.lax.fori_loop(0, steps, step, (u, Q, jnp.asarray(eye)))
        finite = jnp.isfinite(moved).all() & jnp.isfinite(R).all()
        growth = jnp.where(finite, jnp.log(jnp.maximum((R * eye).sum(axis=0), VANISHED)), np.nan)
        state, basis = pushforward(partial(shown, system), u, Q)
        return jnp.where(finite, moved, Q), (state, basis, jnp.where(finite, R, eye), growth)

    return jax.lax.scan(one, Q, rows)
