"""Rössler's 1976 system."""

import jax.numpy as jnp
from jaxtyping import Array

from ..._arrays import Params, Real
from ..kinds.flow import Flow


def rossler(a: float = 0.2, b: float = 0.2, c: float = 5.7, dt: float = 0.02) -> Flow:
    """Rössler's system: x′ = −y − z, y′ = x + ay, z′ = b + z(x − c).

    At the defaults λ1 = 0.071.

    Parameters
    ----------
    a, b, c : float
        The parameters of the equations.
    dt : float
        The step of RK4.

    Returns
    -------
    Flow

    References
    ----------
    Rössler (1976), Physics Letters A 57, 397.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> cr.systems.rossler(c=4)
    Flow(rossler, a=0.2, b=0.2, c=4, dt=0.02; x, y, z)
    """
    params = {"a": a, "b": b, "c": c}
    return Flow(_rossler, [-6.0, 0.0, 0.02], params, dt=dt, components=("x", "y", "z"))


def _rossler(u: Array, p: Params, t: Real) -> Array:
    x, y, z = u
    return jnp.stack([-y - z, x + p["a"] * y, p["b"] + z * (x - p["c"])])
