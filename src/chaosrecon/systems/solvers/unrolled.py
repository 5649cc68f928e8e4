"""Our own solvers, whose stages are written out."""

import importlib
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array


class Term(NamedTuple):
    """du/dt = vf(t, u, params), as in a term of diffrax."""

    vf: Callable[[Any, Array, Any], Array]
    #: The parameters with the inputs at a time, for a solver that does not call `vf`.
    at: Callable[[Any], Any] | None = None


class Unrolled(eqx.Module):
    """A fixed-step solver that keeps no state between steps. `diffrax.diffeqsolve` takes it too."""

    #: False for a solver that has the equations built in.
    calls_rule: ClassVar[bool] = True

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
        # Going backwards, diffrax negates the times, and only the term's control has the sign.
        h = terms.contr(t0, t1)
        sign = jnp.where(h < 0, -1, 1).astype(jnp.result_type(h))
        term = Term(lambda t, y, args: terms.vf(sign * t, y, args))
        y1 = self.advance(term, sign * t0, h, y0, args)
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
