"""Kolmogorov flow: a fluid in a periodic square, pushed by a steady sine wave."""

import math

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._arrays import Params, Real
from ..._checks import count, positive
from ...errors import InputError
from ..kinds.fields import PeriodicField
from ..solvers.fourier import Grid


def kolmogorov(
    Re: float = 34.0,
    points: int = 32,
    wavenumber: int = 4,
    drag: float = 0.0,
    dt: float | None = None,
) -> PeriodicField:
    """The Navier-Stokes equations on [0, 2π]², with the force sin(wavenumber · y) along x.

    The state is the vorticity ω = ∂v/∂x − ∂u/∂y, indexed [x, y], where u and v are the velocities
    along x and y. With n for the wavenumber,

        ω_t + u ω_x + v ω_y = ∇²ω / Re − drag · ω − n cos(n y)

    A `Sensor` can read "vorticity", "u" or "v" anywhere. At the defaults the flow is weakly
    turbulent.

    Parameters
    ----------
    Re : float
        The Reynolds number: one over the viscosity.
    points : int
        The size of the grid along each axis. A higher Re needs more.
    wavenumber : int
        The number of the force's waves.
    drag : float
        The rate of friction with the bottom.
    dt : float, optional
        The step; by default one that suits the grid.

    Returns
    -------
    PeriodicField

    References
    ----------
    Chandler and Kerswell (2013), Journal of Fluid Mechanics 722, 554.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> flow = cr.remake(cr.systems.kolmogorov(), sensors={"probe": cr.Sensor("u", at=(1, 2))})
    >>> cr.gridded(cr.trajectory(flow, 1)).state.dims
    ('time', 'x', 'y')
    """
    points, wavenumber = count("points", points, least=8), count("wavenumber", wavenumber, least=1)
    if 3 * wavenumber >= points:
        raise InputError(
            f"A grid of {points} points is too coarse for a force of {wavenumber} waves. Take "
            f"points={8 * wavenumber} or more."
        )
    params = {"Re": positive("Re", Re), "drag": positive("drag", drag, or_zero=True)}
    x, y = np.indices((points, points)) * (2 * math.pi / points)
    # The start is irregular, since a symmetric one would stay in a smaller invariant subspace.
    waves = [(a, b) for a in range(3) for b in range(-2, 3) if (a, b) > (0, 0)]
    u0 = sum(0.5 * np.cos(a * x + b * y + (3 * a + b) ** 2) for a, b in waves)
    # Every default step divides 0.5, and moves the fluid by less than a cell.
    step = 0.5 / math.ceil(points / 3.2) if dt is None else dt
    fields = {"u": _u, "v": _v}
    return PeriodicField(
        _friction, _Kolmogorov(wavenumber), u0, params,
        length=2 * math.pi, dt=step, names="vorticity", fields=fields,
    )  # fmt: skip


def _friction(grid: Grid, p: Params) -> Array:
    # A periodic flow has no mean vorticity. Left neutral, that would add a zero exponent.
    return -jnp.where(grid.k2 > 0, grid.k2, grid.k2.max()) / p["Re"] - p["drag"]


def _stream(grid: Grid) -> Array:
    """The stream function's modes, for each unit of the vorticity's."""
    return 1 / jnp.where(grid.k2 > 0, grid.k2, jnp.inf)


def _u(modes: Array, grid: Grid, p: Params) -> Array:
    return (grid.d[1] * _stream(grid)) * modes


def _v(modes: Array, grid: Grid, p: Params) -> Array:
    return (-grid.d[0] * _stream(grid)) * modes


class _Kolmogorov(eqx.Module):
    wavenumber: int = eqx.field(static=True)
    __name__ = "kolmogorov"

    def __call__(self, modes: Array, grid: Grid, p: Params, t: Real) -> Array:
        """Basdevant's (1983) form of the advection, which takes four transforms."""
        (kx, ky), (nx, ny) = grid.k, grid.numbers
        u, v = grid.values(jnp.stack([_u(modes, grid, p), _v(modes, grid, p)]))
        shear, stretch = grid.modes(jnp.stack([u * v, v * v - u * u]))
        force = -self.wavenumber * math.prod(grid.shape) / 2 * ((nx == 0) & (ny == self.wavenumber))
        return (kx**2 - ky**2) * shear + kx * ky * stretch + force
