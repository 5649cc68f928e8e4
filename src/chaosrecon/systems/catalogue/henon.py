"""Hénon's 1976 map."""

import jax.numpy as jnp
from jaxtyping import Array

from ..._arrays import AnyArray, Params
from ..kinds.map import Map


def henon(a: float = 1.4, b: float = 0.3) -> Map:
    """The Hénon map, (x, y) ← (1 − ax² + y, bx). At the defaults λ1 = 0.419.

    Parameters
    ----------
    a, b : float
        The parameters of the equations.

    Returns
    -------
    Map

    References
    ----------
    Hénon (1976), Communications in Mathematical Physics 50, 69.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> cr.systems.henon(a=1.2)
    Map(henon, a=1.2, b=0.3; x, y)
    """
    return Map(_henon, [0.1, 0.1], {"a": a, "b": b}, components=("x", "y"))


def _henon(u: Array, p: Params, n: AnyArray) -> Array:
    x, y = u
    return jnp.stack([1 - p["a"] * x * x + y, p["b"] * x])
