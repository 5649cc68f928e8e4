"""The Kuramoto-Sivashinsky equation on a periodic line."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._checks import count, positive
from ..rules import Flow
from ..solvers import ETDRK4


class PeriodicField(Flow):
    """A flow whose components are evenly spaced over the parameter `length`."""

    @property
    def coordinates(self) -> dict[str, np.ndarray]:
        length = float(self.params["length"])
        return {"position": np.linspace(0, length, self.u0.size, endpoint=False)}

    __repr__ = Flow.__repr__


def kuramoto_sivashinsky(length: float = 20 * math.pi, points: int = 128, dt: float = 0.25) -> Flow:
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
    Flow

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
    field: Any = PeriodicField  # mypy does not see that it inherits Flow's __init__
    return field(
        _kuramoto_sivashinsky,
        u0,
        {"length": positive("length", length)},
        dt=dt,
        solver=ETDRK4(_symbols, jnp.square),
        components=[f"u{i}" for i in range(points)],
    )


def _symbols(points: int, p: Any) -> tuple[Array, Array]:
    """Those of −∂² − ∂⁴, and of −∂/2, which acts on u²."""
    mode = jnp.arange(points // 2 + 1)
    wavenumber = mode * (2 * math.pi / p["length"])
    # The Nyquist mode has no odd derivative on the grid. It is still damped by the linear term.
    return wavenumber**2 - wavenumber**4, -0.5j * jnp.where(2 * mode == points, 0, wavenumber)


def _kuramoto_sivashinsky(u: Array, p: Any, t: Any) -> Array:
    linear, derivative = _symbols(u.size, p)
    modes, flux = jnp.fft.rfft(jnp.stack([u, u * u]))
    return jnp.fft.irfft(linear * modes + derivative * flux, u.size)
