"""Lorenz's 1963 model of convection."""

import jax.numpy as jnp
from jaxtyping import Array

from ..._arrays import Params, Real
from ..kinds.flow import Flow


def lorenz63(sigma: float = 10.0, rho: float = 28.0, beta: float = 8 / 3, dt: float = 0.01) -> Flow:
    """Lorenz's model of convection: x′ = σ(y − x), y′ = x(ρ − z) − y, z′ = xy − βz.

    At the defaults λ1 = 0.906.

    Parameters
    ----------
    sigma, rho, beta : float
        The parameters of the equations.
    dt : float
        The step of RK4.

    Returns
    -------
    Flow

    References
    ----------
    Lorenz (1963), Journal of the Atmospheric Sciences 20, 130.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> cr.systems.lorenz63(rho=35)
    Flow(lorenz63, sigma=10, rho=35, beta=2.66667, dt=0.01; x, y, z)
    """
    params = {"sigma": sigma, "rho": rho, "beta": beta}
    return Flow(_lorenz63, [-5.9, -5.5, 24.6], params, dt=dt, components=("x", "y", "z"))


def _lorenz63(u: Array, p: Params, t: Real) -> Array:
    x, y, z = u
    return jnp.stack([p["sigma"] * (y - x), x * (p["rho"] - z) - y, x * y - p["beta"] * z])
