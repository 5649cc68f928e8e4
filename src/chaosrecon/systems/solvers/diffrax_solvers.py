"""One step of a diffrax solver. This module is imported only once a user gives one.

diffrax's own Runge-Kutta methods loop over a tableau, which costs several times more under `jvp`
than stages written out.
"""

from typing import Any

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._arrays import Params, Real
from ...errors import InputError
from .implicit import implicit_step
from .unrolled import Solver, Term, Unrolled


class _Tableau(Unrolled):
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

    def advance(self, terms: Term, t: Real, h: Real, y: Array, args: Params) -> Array:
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

    def advance(self, terms: Term, t: Real, h: Real, y: Array, args: Params) -> Array:
        a, b, c = (jnp.asarray(part, y.dtype) for part in self.butcher())

        def stage(slopes: Array, i: Array) -> tuple[Array, None]:
            slope = terms.vf(t + c[i] * h, y + h * (a[i, :, None] * slopes).sum(axis=0), args)
            return slopes.at[i].set(slope), None

        slopes = jax.lax.scan(stage, jnp.zeros((len(b), y.size), y.dtype), jnp.arange(len(b)))[0]
        return y + h * (b[:, None] * slopes).sum(axis=0)


def require_solver(solver: object) -> Solver:
    """`solver`, if it takes du/dt as a whole and the state alone decides its next step."""
    if isinstance(solver, Unrolled):
        return solver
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


def looped(solver: Any) -> Any:
    """The same method, in the form that is faster under reverse-mode derivatives."""
    if type(solver) is diffrax.HalfSolver:
        return diffrax.HalfSolver(looped(solver.solver))
    return _LoopedTableau(type(solver)) if _has_tableau(solver) else solver


def solver_step(solver: Any, term: Term, u: Array, t: Real, dt: Real, p: Params) -> Array:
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
    if isinstance(solver, Unrolled):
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
