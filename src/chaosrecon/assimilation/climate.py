"""What the equations do when left to run: states to start a filter from, and their spread."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._precision import precision
from ..errors import DivergenceError
from ..systems.protocol import System, advance

_RUNS = 40


class Climate(NamedTuple):
    """Late states of independent runs, (run, entry), and the standard deviation of each entry."""

    states: np.ndarray
    spread: np.ndarray
    #: The spread just after the start, which says something even of runs that come to rest.
    early: np.ndarray


def climate(system: System, samples: int, steps: int, rng: np.random.Generator) -> Climate:
    """From runs that start beside `u0`, in rounds of `samples` samples, until they have parted."""
    u0 = system.u0
    size = np.where(u0 == 0, np.abs(u0).min(initial=1, where=u0 != 0), np.abs(u0))
    states, t = u0 + 1e-2 * size * rng.standard_normal((_RUNS, u0.size)), float(system.t0)
    early, parted = None, 0
    for _ in range(30):
        states, variance = run_on(system, states, t, samples, steps)
        t += samples * steps * system.dt
        alive = np.flatnonzero(np.isfinite(states + variance).all(axis=1))
        if len(alive) < _RUNS / 2:
            raise DivergenceError(
                f"The equations diverge before t = {t:g} when started near u0. Check their "
                "parameters and u0, and try a smaller dt or an implicit solver."
            )
        states, between = states[np.resize(alive, _RUNS)], states[alive].var(axis=0)
        within = variance[alive].mean(axis=0)
        early = np.sqrt(np.maximum(between, within)) if early is None else early
        parted += bool(np.median(between / (within + 1e-300)) > 0.7)
        if parted == 2:
            break
    assert early is not None
    return Climate(states, np.sqrt(np.maximum(between, within)), early)


def run_on(
    system: System, states: np.ndarray, t: Any, samples: int, steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """The states `samples` samples later, and each run's variance on the way.

    `t` is the time of the start: one for all runs, or one for each.
    """
    t = np.broadcast_to(np.asarray(t, float), len(states))
    with precision(64):
        found = _run_on(system, states, t, np.asarray(samples), steps)
    return np.asarray(found[0]), np.asarray(found[1])


@eqx.filter_jit
def _run_on(system: System, states: Any, t: Any, samples: Any, steps: int) -> tuple[Array, Array]:
    def one(i: Array, now: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        u = jax.vmap(lambda u, t: advance(system, u, t + i * steps * system.dt, steps))(now[0], t)
        return u, now[1] + (u - states), now[2] + (u - states) ** 2

    u, first, second = jax.lax.fori_loop(0, samples, one, (states, *[jnp.zeros_like(states)] * 2))
    return u, jnp.maximum(second / samples - (first / samples) ** 2, 0)
