"""Our own solvers, whose stages are written out."""

from collections.abc import Callable
from typing import TYPE_CHECKING, ClassVar, NamedTuple, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..._arrays import Params, Real

if TYPE_CHECKING:
    import diffrax


class Term(NamedTuple):
    """du/dt = vf(t, u, params), as in a term of diffrax."""

    vf: Callable[[Real, Array, Params], Array]
    #: The parameters with the inputs at a time, for a solver that does not call `vf`.
    at: Callable[[Real], Params] | None = None


class Unrolled(eqx.Module):
    """A fixed-step solver that keeps no state between steps."""

    #: False for a solver that has the equations built in.
    calls_rule: ClassVar[bool] = True

    def advance(self, terms: Term, t: Real, h: Real, y: Array, args: Params) -> Array:
        raise NotImplementedError


Solver: TypeAlias = "Unrolled | diffrax.AbstractSolver"


class RK4(Unrolled):
    """The classical Runge-Kutta method."""

    def advance(self, terms: Term, t: Real, h: Real, y: Array, args: Params) -> Array:
        k1 = terms.vf(t, y, args)
        k2 = terms.vf(t + h / 2, y + h / 2 * k1, args)
        k3 = terms.vf(t + h / 2, y + h / 2 * k2, args)
        k4 = terms.vf(t + h, y + h * k3, args)
        return y + h / 6 * (k1 + 2 * (k2 + k3) + k4)


class LoopedRK4(RK4):
    """The same method, for reverse-mode derivatives.

    There XLA would fuse unrolled stages, and compute each again inside the gradient of the next.
    """

    def advance(self, terms: Term, t: Real, h: Real, y: Array, args: Params) -> Array:
        def stage(carry: tuple[Array, Array], row: Array) -> tuple[tuple[Array, Array], None]:
            slope = terms.vf(t + row[0] * h, y + row[0] * h * carry[0], args)
            return (slope, carry[1] + row[1] * slope), None

        tableau = jnp.array([[0, 1], [0.5, 2], [0.5, 2], [1, 1]], y.dtype)
        return y + h / 6 * jax.lax.scan(stage, (jnp.zeros_like(y),) * 2, tableau)[0][1]
