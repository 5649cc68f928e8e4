"""Finds where an orbit only just touches an event's surface."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._arrays import AnyArray
from ..._precision import precision
from ...systems.protocol import System

#: An event is grazed at under this share of the greatest speed with which the orbit meets it.
_GRAZING, _STEPS = 0.02, 8192


def grazing(system: System, u: Array, first: int, steps: int) -> str:
    """A note if that happens within about `steps` steps from `u`, at step `first`."""
    if not system._jumps:
        return ""
    times, parts = system.t0 + (first + np.arange(-(-steps // _STEPS) * _STEPS)) * system.dt, []
    for part in times.reshape(-1, _STEPS):
        with precision(64):
            u, each = _speeds(system, u, part)
        parts.append(each)
    speeds = np.ma.masked_invalid(np.concatenate(parts)[:steps])
    shares = (speeds / speeds.max(axis=0)).filled(1)
    if shares.min() > _GRAZING:
        return ""
    row, event = np.unravel_index(shares.argmin(), shares.shape)
    return (
        f"The orbit grazes event {event + 1} at t = {times[row]:g}, with {shares.min():.2%} of its "
        "greatest speed there. Grazing stretches perturbations strongly. The exponents include "
        "that, but may change abruptly with a parameter."
    )


@eqx.filter_jit
def _speeds(system: System, u: Array, times: AnyArray) -> tuple[Array, Array]:
    def one(u: Array, t: Array) -> tuple[Array, Array]:
        assert system._jumps is not None
        return system.step(u, t), system._jumps.passage(u, t, system.dt).speed

    return jax.lax.scan(one, u, jnp.asarray(times))
