"""The Kuramoto-Sivashinsky equation on a periodic line."""

import math

import numpy as np
from jaxtyping import Array

from ..._arrays import Params
from ..._checks import count, positive
from ..kinds.fields import PeriodicField
from ..solvers.fourier import Grid
from ..solvers.spectral import Flux


def kuramoto_sivashinsky(
    length: float = 20 * math.pi, points: int = 128, dt: float = 0.25
) -> PeriodicField:
    """The Kuramoto-Sivashinsky equation on a periodic line: u_t = −u u_x − u_xx − u_xxxx.

    Derivatives are taken by Fourier transform. The solver is ETDRK4, a Runge-Kutta method that
    treats the linear terms exactly. The components u0, u1, … have a coordinate `position`.

    At the defaults λ1 = 0.086; `length=22` gives about 0.047. The mean of u is conserved, which
    adds a zero exponent. At the default length chaos is a long transient: after some 10⁴ to 10⁵
    time units a run may fall onto a steady cellular state.

    Parameters
    ----------
    length : float
        The period of the line.
    points : int
        The size of the grid, at least 8.
    dt : float
        The step.

    Returns
    -------
    PeriodicField

    References
    ----------
    Cox and Matthews (2002), Journal of Computational Physics 176, 430, for ETDRK4.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> cr.systems.kuramoto_sivashinsky(length=22, points=32).u0.shape
    (32,)
    """
    points = count("points", points, least=8)
    modes = np.arange(1, min(9, points // 2))[:, None]
    angle = np.linspace(0, 2 * math.pi, points, endpoint=False)
    u0 = 0.3 * np.cos(modes * angle + modes**2).sum(axis=0)
    params, flux = {"length": positive("length", length)}, Flux(_kuramoto_sivashinsky)
    return PeriodicField(_growth, flux, u0, params, length="length", dt=dt, dealias=False)


def _growth(grid: Grid, p: Params) -> Array:
    return grid.k[0] ** 2 - grid.k[0] ** 4


def _kuramoto_sivashinsky(u: Array) -> Array:
    return -0.5 * u * u
