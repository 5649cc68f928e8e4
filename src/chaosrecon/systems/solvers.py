"""Our own solvers, and one step of any solver.

diffrax takes a fifth of a short run's time to import, so it waits until one of its solvers is used.
"""

import importlib
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

#: The most steps that an implicit solver may try within one `dt`.
MOST_STEPS = 16**4


class Term(NamedTuple):
    """du/dt = vf(t, u, params), as in a term of diffrax."""

    vf: Callable[[Any, Array, Any], Array]


class Unrolled(eqx.Module):
    """A fixed-step solver that keeps no state between steps. `diffrax.diffeqsolve` takes it too."""

    @property
    def term_structure(self) -> Any:
        return importlib.import_module("diffrax").ODETerm

    @property
    def interpolation_cls(self) -> Any:
        return importlib.import_module("diffrax").LocalLinearInterpolation

    @property
    def term_compatible_contr_kwargs(self) -> dict[str, Any]:
        return {}

    def error_order(self, terms: Any) -> int:
        return self.order(terms)

    def order(self, terms: Any) -> int:
        return 4

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> None:
        return None

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any
    ) -> Any:
        y1 = self.advance(terms, t0, t1 - t0, y0, args)
        return (
            y1,
            None,
            {"y0": y0, "y1": y1},
            None,
            importlib.import_module("diffrax").RESULTS.successful,
        )

    def advance(self, terms: Any, t: Any, h: Any, y: Array, args: Any) -> Array:
        raise NotImplementedError


class RK4(Unrolled):
    """The classical Runge-Kutta method."""

    def advance(self, terms: Any, t: Any, h: Any, y: Array, args: Any) -> Array:
        k1 = terms.vf(t, y, args)
        k2 = terms.vf(t + h / 2, y + h / 2 * k1, args)
        k3 = terms.vf(t + h / 2, y + h / 2 * k2, args)
        k4 = terms.vf(t + h, y + h * k3, args)
        return y + h / 6 * (k1 + 2 * (k2 + k3) + k4)


class LoopedRK4(RK4):
    """The same method, for reverse-mode derivatives.

    There XLA would fuse unrolled stages, and compute each again inside the gradient of the next.
    """

    def advance(self, terms: Any, t: Any, h: Any, y: Array, args: Any) -> Array:
        def stage(carry: tuple[Array, Array], row: Array) -> tuple[tuple[Array, Array], None]:
            slope = terms.vf(t + row[0] * h, y + row[0] * h * carry[0], args)
            return (slope, carry[1] + row[1] * slope), None

        tableau = jnp.array([[0, 1], [0.5, 2], [0.5, 2], [1, 1]], y.dtype)
        return y + h / 6 * jax.lax.scan(stage, (jnp.zeros_like(y),) * 2, tableau)[0][1]


class ETDRK4(Unrolled):
    """Cox and Matthews' (2002) exponential method for a periodic field, u_t = L u + D f(u).

    `symbols(points, params)` gives L (real) and D on the modes of a real FFT, and `flux` is f,
    point by point. L is integrated exactly, so its stiffness does not limit the step.
    """

    symbols: Callable[[int, Any], tuple[Array, Array]]
    flux: Callable[[Array], Array]

    def advance(self, terms: Any, t: Any, h: Any, y: Array, args: Any) -> Array:
        # One call for both: large FFTs that run at once can deadlock XLA's thread pool.
        modes, flux = jnp.fft.rfft(jnp.stack([y, self.flux(y)]))
        step, _ = self._in_modes(self.flux, y, h, args)
        return jnp.fft.irfft(step(modes, flux), y.shape[-1])

    def tangent_leap(
        self, u: Array, vectors: Array, h: Any, steps: Array, args: Any
    ) -> tuple[Array, Array]:
        """Many steps of a state and its tangent vectors, which stay in Fourier modes meanwhile."""

        def flux(rows: Array) -> Array:
            value, slope = jax.jvp(self.flux, (rows[0],), (jnp.ones_like(u),))
            return jnp.where(jnp.arange(len(rows))[:, None] == 0, value, slope * rows)

        step, transform = self._in_modes(flux, u, h, args)
        modes = jnp.fft.rfft(jnp.concatenate([u[None], vectors.T]))
        modes = jax.lax.fori_loop(0, steps, lambda _, v: step(v, transform(v)), modes)
        rows = jnp.fft.irfft(modes, u.size)
        return rows[0], rows[1:].T

    def _in_modes(
        self, flux: Callable[[Array], Array], like: Array, h: Any, args: Any
    ) -> tuple[Callable[[Array, Array], Array], Callable[[Array], Array]]:
        """The step, from the modes of u and of f(u); and the modes of f(u), from those of u."""
        points = like.shape[-1]
        linear, derivative = self.symbols(points, args)
        z = (h * linear).astype(like.dtype)
        half, gain = jnp.exp(z / 2), h / 2 * _phi(z / 2)[0] * derivative
        phi1, phi2, phi3 = (h * phi * derivative for phi in _phi(z))
        first, middle, last = phi1 - 3 * phi2 + 4 * phi3, 2 * phi2 - 4 * phi3, 4 * phi3 - phi2

        def transform(modes: Array) -> Array:
            return jnp.fft.rfft(flux(jnp.fft.irfft(modes, points)))

        def step(v: Array, fv: Array) -> Array:
            a = half * v + gain * fv
            fa = transform(a)
            fb = transform(half * v + gain * fa)
            fc = transform(half * a + gain * (2 * fb - fv))
            return half * half * v + first * fv + middle * (fa + fb) + last * fc

        return step, transform


def _phi(z: Array) -> tuple[Array, Array, Array]:
    """φ1, φ2 and φ3 of exponential integrators. The closed forms cancel near zero: use series."""
    small = jnp.abs(z) < 1
    near, far = jnp.where(small, z, 0), jnp.where(small, 1, z)
    series3 = jnp.zeros_like(z)
    for power in range(16, -1, -1):
        series3 = series3 * near + 1 / math.factorial(power + 3)
    series2 = 0.5 + near * series3
    closed1 = jnp.expm1(far) / far
    closed2 = (closed1 - 1) / far
    return (
        jnp.where(small, 1 + near * series2, closed1),
        jnp.where(small, series2, closed2),
        jnp.where(small, series3, (closed2 - 0.5) / far),
    )


def _diffrax_solvers() -> Any:
    from . import diffrax_solvers

    return diffrax_solvers


def require_solver(solver: Any) -> Any:
    """`solver`, if it takes du/dt as a whole and the state alone decides its next step."""
    return solver if isinstance(solver, Unrolled) else _diffrax_solvers().require_solver(solver)


def adapts(solver: Any) -> bool:
    """Whether `solver` chooses its own steps within `dt`."""
    return not isinstance(solver, Unrolled) and _diffrax_solvers().adapts(solver)


def looped(solver: Any) -> Any:
    """The same method, in the form that is faster under reverse-mode derivatives."""
    if isinstance(solver, Unrolled):
        return LoopedRK4() if type(solver) is RK4 else solver
    return _diffrax_solvers().looped(solver)


def solver_step(solver: Any, term: Term, u: Array, t: Any, dt: Any, p: Any) -> Array:
    """The state `dt` later; not finite where the solver fails."""
    if isinstance(solver, Unrolled):
        # `step` would take (t + dt) - t, and lose digits of dt late in a long run.
        return solver.advance(term, t, dt, u, p)
    return _diffrax_solvers().solver_step(solver, term, u, t, dt, p)
