"""The logistic map."""

from jaxtyping import Array

from ..._arrays import AnyArray, Params
from ..kinds.map import Map


def logistic(r: float = 4.0) -> Map:
    """The logistic map, x ← rx(1 − x). At r = 4 the exponent is ln 2.

    Parameters
    ----------
    r : float
        The rate of growth. The orbit is bounded for r from 0 to 4.

    Returns
    -------
    Map

    References
    ----------
    May (1976), Nature 261, 459.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> cr.systems.logistic(3.5)
    Map(logistic, r=3.5; x)
    """
    return Map(_logistic, 0.4, {"r": r}, components=("x",))


def _logistic(u: Array, p: Params, n: AnyArray) -> Array:
    return p["r"] * u * (1 - u)
