"""Mackey and Glass's 1977 model of the production of blood cells."""

import jax.numpy as jnp
from jaxtyping import Array

from ..._arrays import Params, Real
from ..kinds.delay import DelayFlow


def mackey_glass(
    beta: float = 0.2, gamma: float = 0.1, n: float = 10.0, tau: float = 17.0, dt: float = 0.5
) -> DelayFlow:
    """The Mackey-Glass delay equation, x′ = β x(t − τ) / (1 + x(t − τ)ⁿ) − γx.

    It starts from the constant history x = 1.2.

    Parameters
    ----------
    beta, gamma, n, tau : float
        At the defaults the leading exponents are 0.0052, 0 and −0.039.
    dt : float
        The step; `tau` need not be a multiple of it.

    Returns
    -------
    DelayFlow

    References
    ----------
    Mackey and Glass (1977), Science 197, 287.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> cr.systems.mackey_glass(tau=30)
    DelayFlow(mackey_glass, beta=0.2, gamma=0.1, n=10, tau=30, dt=0.5; x)
    """
    params = {"beta": beta, "gamma": gamma, "n": n, "tau": tau}
    return DelayFlow(_mackey_glass, 1.2, params, delays="tau", dt=dt, components="x")


def _mackey_glass(u: Array, past: Array, p: Params, t: Real) -> Array:
    return p["beta"] * past[0] / (1 + jnp.power(past[0], p["n"])) - p["gamma"] * u
