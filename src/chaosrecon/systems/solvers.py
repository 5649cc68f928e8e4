"""One step of a diffrax solver, and our own solvers.

diffrax's own Runge-Kutta methods loop over a tableau, which costs several times more under `jvp`
than stages written out.
"""

import math
from collections.abc import Callable
from typing import Any, ClassVar

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..errors import InputError
from .implicit import implicit_step


class _Unrolled(diffrax.AbstractSolver):
    """A fourth-order, fixed-step solver that keeps no state between steps."""

    term_structure: ClassVar = diffrax.ODETerm
    interpolation_cls: ClassVar = diffrax.LocalLinearInterpolation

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
        return y1, None, {"y0": y0, "y1": y1}, None, diffrax.RESULTS.successful

    def advance(self, terms: Any, t: Any, h: Any, y: Array, args: Any) -> Array:
        raise NotImplementedError


class RK4(_Unrolled):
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


class _Tableau(_Unrolled):
    """One of diffrax's explicit Runge-Kutta methods, with its stages written out."""

    method: Any = eqx.field(static=True)

    def butcher(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A, b and c, without the last stages if they only estimate the error."""
        tableau = self.method.tableau
        b = np.trim_zeros(np.asarray(tableau.b_sol, float), "b")
        a = np.zeros((len(b), len(b)))
        for i in range(1, len(b)):
            a[i, :i] = tableau.a_lower[i - 1]
        return a, b, np.append(tableau.c1, tableau.c)[: len(b)]

    def advance(self, terms: Any, t: Any, h: Any, y: Array, args: Any) -> Array:
        a, b, c = (part.tolist() for part in self.butcher())
        slopes: list[Array] = []

        def moved(weights: list[float]) -> Array:
            parts = [weight * k for weight, k in zip(weights, slopes, strict=False) if weight]
            return y + h * sum(parts[1:], parts[0]) if parts else y

        for row, node in zip(a, c, strict=True):
            slopes.append(terms.vf(t + node * h, moved(row), args))
        return moved(b)


class _LoopedTableau(_Tableau):
    """See `LoopedRK4`."""

    def advance(self, terms: Any, t: Any, h: Any, y: Array, args: Any) -> Array:
        a, b, c = (jnp.asarray(part, y.dtype) for part in self.butcher())

        def stage(slopes: Array, i: Array) -> tuple[Array, None]:
            slope = terms.vf(t + c[i] * h, y + h * (a[i, :, None] * slopes).sum(axis=0), args)
            return slopes.at[i].set(slope), None

        slopes = jax.lax.scan(stage, jnp.zeros((len(b), y.size), y.dtype), jnp.arange(len(b)))[0]
        return y + h * (b[:, None] * slopes).sum(axis=0)


class ETDRK4(_Unrolled):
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


def require_solver(solver: Any) -> diffrax.AbstractSolver:
    """`solver`, if it takes du/dt as a whole and the state alone decides its next step."""
    if not isinstance(solver, diffrax.AbstractSolver):
        raise InputError(f"solver must be a diffrax solver, as in Tsit5(); got {solver!r}.")
    if type(solver) is diffrax.HalfSolver:
        require_solver(solver.solver)
        return solver
    remedy = "Use diffrax.Tsit5(), or for stiff equations diffrax.Kvaerno5()."
    name, terms = type(solver).__name__, solver.term_structure
    if not (isinstance(terms, type) and issubclass(diffrax.ODETerm, terms)):
        raise InputError(
            f"The solver {name} needs equations split into several terms, or with noise, and a "
            f"Flow has one rule. {remedy}"
        )
    # All that a Runge-Kutta method keeps is a slope that it can compute again.
    if not isinstance(solver, diffrax.AbstractRungeKutta):
        term = diffrax.ODETerm(lambda t, y, args: -y)
        memory = eqx.filter_eval_shape(lambda: solver.init(term, 0.0, 1.0, jnp.ones(1), None))
        if jax.tree.leaves(memory):
            raise InputError(
                f"The solver {name} remembers earlier steps, but a system's next state must follow "
                f"from its present one. {remedy}"
            )
    return solver


def adapts(solver: diffrax.AbstractSolver) -> bool:
    """Whether `solver` chooses its own steps within `dt`."""
    inner = solver.solver if type(solver) is diffrax.HalfSolver else None
    return adapts(inner) if inner else isinstance(solver, diffrax.AbstractImplicitSolver)


def looped(solver: diffrax.AbstractSolver) -> diffrax.AbstractSolver:
    """The same method, in the form that is faster under reverse-mode derivatives."""
    if type(solver) is diffrax.HalfSolver:
        return diffrax.HalfSolver(looped(solver.solver))
    if type(solver) is RK4:
        return LoopedRK4()
    return _LoopedTableau(type(solver)) if _has_tableau(solver) else solver


def solver_step(
    solver: diffrax.AbstractSolver, term: diffrax.ODETerm, u: Array, t: Any, dt: Any, p: Any
) -> Array:
    """The state `dt` later; not finite where the solver fails."""
    if adapts(solver):
        # Halving adds nothing to a solver that already meets a tolerance.
        while type(solver) is diffrax.HalfSolver:
            solver = solver.solver
        return implicit_step(solver, lambda s, y: term.vf(t + s, y, p), u, dt)
    if type(solver) is diffrax.HalfSolver:
        middle = solver_step(solver.solver, term, u, t, dt / 2, p)
        return solver_step(solver.solver, term, middle, t + dt / 2, dt / 2, p)
    if _has_tableau(solver):
        solver = _Tableau(type(solver))
    if isinstance(solver, _Unrolled):
        # (t + dt) - t would lose digits of dt late in a long run.
        return solver.advance(term, t, dt, u, p)
    if isinstance(solver, diffrax.AbstractRungeKutta):
        # Of diffrax's loops over stages, only this one has derivatives in both modes.
        solver = eqx.tree_at(lambda s: s.scan_kind, solver, "bounded", is_leaf=lambda x: x is None)
    shifted = diffrax.ODETerm(lambda s, y, args: term.vf(t + s, y, args))
    start, end = jnp.zeros((), u.dtype), jnp.asarray(dt, u.dtype)
    state = solver.init(shifted, start, end, u, p)
    return solver.step(shifted, start, end, u, p, state, False)[0]


def _has_tableau(solver: diffrax.AbstractSolver) -> bool:
    """Whether it is an explicit Runge-Kutta method that its tableau describes in full."""
    return isinstance(solver, diffrax.AbstractERK) and type(solver).step is diffrax.AbstractERK.step
