"""Lorenz's 1996 model of a latitude circle."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._arrays import Params, Real
from ..._checks import count
from ..kinds.flow import Flow


def lorenz96(dim: int = 20, forcing: float = 8.0, dt: float = 0.01) -> Flow:
    """Lorenz-96: xᵢ′ = (xᵢ₊₁ − xᵢ₋₂)xᵢ₋₁ − xᵢ + F on a ring of `dim` sites.

    At the defaults six exponents are positive and λ1 = 1.55.

    Parameters
    ----------
    dim : int
        The number of sites, at least 4. They are named x0, x1 and so on.
    forcing : float
        The constant F.
    dt : float
        The step of RK4.

    Returns
    -------
    Flow

    References
    ----------
    Lorenz (1996), Predictability: a problem partly solved. ECMWF Seminar on Predictability.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> cr.systems.lorenz96(4)
    Flow(lorenz96, forcing=8, dt=0.01; x0, x1, x2, x3)
    """
    # The start is irregular, since a symmetric one would stay in a smaller invariant subspace.
    u0 = 2.0 + 3.0 * np.sin(np.arange(1, count("dim", dim, least=4) + 1) ** 2)
    return Flow(_lorenz96, u0, {"forcing": forcing}, dt=dt)


def _lorenz96(u: Array, p: Params, t: Real) -> Array:
    ring = jnp.concatenate([u[-2:], u, u[:1]])
    return (ring[3:] - ring[:-3]) * ring[1:-2] - u + p["forcing"]
