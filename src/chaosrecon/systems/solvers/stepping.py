"""Our own solvers, and one step of any solver.

diffrax takes a fifth of a short run's time to import, so it waits until one of its solvers is used.
"""

from types import ModuleType

from jaxtyping import Array

from ..._arrays import Params, Real
from .unrolled import RK4, LoopedRK4, Solver, Term, Unrolled


def _diffrax_solvers() -> ModuleType:
    from . import diffrax_solvers

    return diffrax_solvers


def require_solver(solver: object) -> Solver:
    """`solver`, if it takes du/dt as a whole and the state alone decides its next step."""
    return solver if isinstance(solver, Unrolled) else _diffrax_solvers().require_solver(solver)


def adapts(solver: Solver) -> bool:
    """Whether `solver` chooses its own steps within `dt`."""
    return not isinstance(solver, Unrolled) and _diffrax_solvers().adapts(solver)


def looped(solver: object) -> Solver:
    """The same method, in the form that is faster under reverse-mode derivatives."""
    if isinstance(solver, Unrolled):
        return LoopedRK4() if type(solver) is RK4 else solver
    return _diffrax_solvers().looped(solver)


def solver_step(solver: Solver, term: Term, u: Array, t: Real, dt: Real, p: Params) -> Array:
    """The state `dt` later; not finite where the solver fails."""
    if isinstance(solver, Unrolled):
        return solver.advance(term, t, dt, u, p)
    return _diffrax_solvers().solver_step(solver, term, u, t, dt, p)
