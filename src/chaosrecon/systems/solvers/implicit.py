"""One step of an implicit solver, which adapts within it to a tolerance free of units."""

from collections.abc import Callable

import diffrax
import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..._arrays import Params, Real
from ...xla.programs import pushforward
from . import MOST_STEPS


def implicit_step(
    solver: diffrax.AbstractSolver, field: Callable[[Real, Array], Array], u: Array, dt: Real
) -> Array:
    """The solution of u′ = field(s, u) at s = dt; infinite if it blows up, NaN if it stalls."""
    precision = jnp.finfo(u.dtype)
    # Newton's iteration fails across the sharp fronts of a stiff system unless the step adapts.
    rtol = max(1e-8, 100 * float(precision.eps))
    reach = max(1e6, float(precision.max) ** 0.1)
    alive = jnp.isfinite(u).all()
    start = jnp.where(alive, u, 1)
    scale = jax.lax.stop_gradient(_sizes(field, jax.lax.stop_gradient(start), dt))

    def tamed(s: Real, y: Array, args: Params) -> Array:
        # The derivative of a trial step raises if Newton's iteration overflows, even though the
        # step is then rejected. Far from u, where no accepted step goes, the rule is held finite.
        value = field(s * dt, scale * jnp.where(jnp.abs(y) < reach, y, reach)) * (dt / scale)
        return jnp.where(alive, jnp.where(jnp.abs(value) < reach**3, value, reach), 0)

    one = jnp.ones((), u.dtype)
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(tamed),
        solver,
        0 * one,
        one,
        one,
        start / scale,
        stepsize_controller=diffrax.PIDController(rtol=rtol, atol=rtol / 100),
        adjoint=diffrax.DirectAdjoint(),
        max_steps=MOST_STEPS,
        throw=False,
    )
    last = solution.ys[-1]
    bounded = (jnp.abs(last) < reach).all() & jnp.isfinite(field(dt, scale * last)).all()
    solved = solution.result == diffrax.RESULTS.successful
    failure = jnp.where(bounded & (jnp.abs(last).max() < 1e6), jnp.nan, jnp.inf)
    return jnp.where(alive, jnp.where(bounded & solved, scale * last, failure), u)


def _sizes(field: Callable[[Real, Array], Array], u: Array, dt: Real) -> Array:
    """A size for each component, in its own unit: itself, and what its terms can add in a step."""
    slope, jacobian = pushforward(lambda y: field(0 * dt, y), u, jnp.eye(u.size, dtype=u.dtype))
    coupling = jnp.nan_to_num(jnp.abs(jacobian), posinf=0)
    # A component that relaxes within the step is driven only for as long as that takes.
    span = dt / (1 + dt * jnp.diagonal(coupling))
    size = jnp.abs(u) + span * (jnp.abs(slope) + coupling @ jnp.abs(u))
    # One that is zero and not yet driven is fed by the others, if at all.
    size = jnp.where(size > 0, size, span * jnp.abs(field(dt, u + span * slope)))
    size = jnp.where(size > 0, size, span * (coupling @ size))
    least = jnp.where(size > 0, size, jnp.inf).min()
    size = jnp.where(size > 0, size, least)
    return jnp.where(jnp.isfinite(size), jnp.maximum(size, jnp.finfo(u.dtype).tiny ** 0.5), 1)
