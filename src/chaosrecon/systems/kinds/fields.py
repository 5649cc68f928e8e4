"""`PeriodicField`: a partial differential equation on a periodic line, square or cube."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import numpy.typing as npt
from jaxtyping import Array, ArrayLike

from ..._arrays import Params
from ..._checks import listing, positive
from ...data.grids import AXES
from ...errors import InputError
from ..instruments.space import Space, lattice
from ..parts import Fields
from ..rules.layout import as_array, layout_of
from ..solvers.spectral import ETDRK4, Spectral
from .flow import Flow


class PeriodicField(Flow):
    """A field on a periodic grid, whose Fourier modes obey dû/dt = linear · û + nonlinear(û).

    The solver is ETDRK4, a Runge-Kutta method that treats the linear part exactly. Both functions
    are given a `grid`, which has, for each axis, the wavenumbers `k[axis]`, the factor `d[axis]`
    that takes a derivative, and the positions `x[axis]`. `grid.k2` is the squared wavenumber,
    `grid.values(modes)` gives the field at the points, and `grid.modes(values)` goes back.

    Parameters
    ----------
    linear : callable
        `(grid, params)` gives the factor on each mode, such as `-grid.k2` for diffusion.
    nonlinear : callable
        `(modes, grid, params, t)` gives the modes of all other terms.
    u0 : array_like
        The values at the start, real or complex, with an axis for each of x, y and z. Several
        fields go along a further, first axis.
    params : dict, optional
        As for `Flow`.
    length : float, str or tuple of them
        The period of every axis, or of each. A string names a parameter.
    dt : float
        The step.
    names : str or sequence of str
        The field's name, or one for each field.
    fields : dict, optional
        Further fields that a `Sensor` can read. Each is a function `(modes, grid, params)` that
        gives its modes.
    dealias : bool
        Whether the nonlinear part leaves out the shortest waves. On the grid, a product of those
        would pass for a long one.
    t0, sensors, inputs
        As for `Flow`.

    Examples
    --------
    Burgers' equation, u_t = ν u_xx − u u_x, loses energy:

    >>> import numpy as np
    >>> import chaosrecon as cr
    >>> def burgers(modes, grid, p, t):
    ...     return -grid.d[0] * grid.modes(grid.values(modes) ** 2) / 2
    >>> u0 = np.sin(np.arange(64) * 2 * np.pi / 64)
    >>> field = cr.PeriodicField(
    ...     lambda grid, p: -p["nu"] * grid.k2, burgers, u0, {"nu": 0.2}, length=2 * np.pi, dt=0.05
    ... )
    >>> cr.statistics.kinetic_energy(cr.trajectory(field, 1))[[0, -1]].values.round(2).tolist()
    [0.25, 0.16]
    """

    names: tuple[str, ...] = eqx.field(static=True, kw_only=True, default=("u",))
    derived: dict[str, Callable[..., ArrayLike]] = eqx.field(kw_only=True, default_factory=dict)

    def __init__(
        self,
        linear: Callable[..., object],
        nonlinear: Callable[..., object],
        u0: npt.ArrayLike,
        params: Params = None,
        *,
        length: str | float | tuple[str | float, ...],
        dt: float,
        names: str | Sequence[str] = "u",
        fields: Mapping[str, Callable[..., ArrayLike]] | None = None,
        dealias: bool = True,
        t0: float | None = None,
        sensors: Mapping[str, object] | None = None,
        inputs: Sequence[str] | Mapping[str, str] = (),
    ) -> None:
        layout, several = layout_of(as_array(u0)), not isinstance(names, str)
        self.names = tuple(map(str, names)) if several else (str(names),)
        self.derived, shape = dict(fields or {}), layout.shape[several:]
        lengths = tuple(length) if isinstance(length, tuple | list) else (length,) * len(shape)
        counted = not several or layout.shape[:1] == (len(self.names),)
        if not (counted and 1 <= len(shape) == len(lengths) <= len(AXES)):
            raise InputError(
                f"u0 has the shape {layout.shape}, which does not suit the names "
                f"{listing(self.names)} and {len(lengths)} lengths. It needs an axis for each "
                "length, three at most, after one for the fields if names is a list."
            )
        for one in lengths:
            if isinstance(one, str) and one not in (params or {}):
                raise InputError(f"length names {one!r}, which is not among the parameters.")
        if not all(map(callable, (linear, nonlinear, *self.derived.values()))):
            raise InputError("linear, nonlinear and each of the fields must be a function.")
        lengths = tuple(one if isinstance(one, str) else positive("length", one) for one in lengths)
        equation = Spectral(linear, nonlinear, layout, lengths, bool(dealias))
        points = ["_".join(map(str, index)) for index in np.ndindex(shape)]
        labels = [name + point for name in self.names for point in points]
        settings: Any = {"t0": t0, "sensors": sensors, "inputs": inputs, "components": labels}
        super().__init__(equation, u0, params, dt=dt, solver=ETDRK4(equation), **settings)

    @property
    def name(self) -> str:
        nonlinear: Any = self.solver.equation.nonlinear
        return getattr(getattr(nonlinear, "function", nonlinear), "__name__", "field").strip("_<>")

    @property
    def _space(self) -> Space:
        return lattice(self.form, self.solver.equation.grid(self.params).lengths, self.names)

    @property
    def _fields(self) -> Fields:
        parts = ("_re", "_im") if self.form.complex else ("",)
        names = tuple(name + part for name in (*self.names, *self.derived) for part in parts)
        return Fields(names, self._field, self._unresolved)

    def _field(self, name: str, u: Array, t: ArrayLike, at: ArrayLike | None = None) -> Array:
        p, state = self._at(self.params, t), self.form.unflatten(u)
        grid = self.solver.equation.grid(p)
        whole, part = (name[:-3], name[-3:]) if self.form.complex else (name, "")
        if whole in self.names:
            values = state.reshape(-1, *grid.shape)[self.names.index(whole)]
        else:
            values = grid.values(self.derived[whole](grid.modes(state), grid, p))
        values = jnp.imag(values) if part == "_im" else jnp.real(values)
        return values if at is None else grid.at(values, at)

    def _unresolved(self, states: np.ndarray) -> float:
        grid, values = self.solver.equation.grid(self.params), np.array(states, float)
        values = (values.view(complex) if self.form.complex else values).reshape(
            len(states), -1, *grid.shape
        )
        axes = tuple(range(2, values.ndim))
        power = (np.abs(np.fft.fftn(values, axes=axes)) ** 2).sum(axis=0)
        waves = np.meshgrid(*(np.abs(np.fft.fftfreq(n)) for n in grid.shape), indexing="ij")
        # Near the end of the spectrum, what is left beyond a wave is about as much as is lost.
        short = power[:, np.max(waves, axis=0) > 0.375].sum(axis=1)
        return float(np.sqrt(short / (power.reshape(len(power), -1).sum(axis=1) + 1e-300)).max())

    __repr__ = Flow.__repr__
