"""Finds where an orbit crosses a jump in its rule, which the rule's derivative does not show.

Over a step from a to b, a smooth rule has f(b) − f(a) ≈ ½ (f′(a) + f′(b)) (b − a). Halving the
step cuts what is left over by eight, and at a kink by two. At a jump it stays.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._precision import precision
from ...systems.programs import pushforward
from ...systems.protocol import System
from ...systems.rules import Flow
from ...systems.solvers import adapts
from ..field import arguments, slope, traits

#: Operations that can make a jump, and those that can make a switch too steep for the step.
_HARD = frozenset(
    """abs argmax argmin atan2 ceil cond convert_element_type eq floor ge gt le lt ne rem round
    rsqrt select_n sign sqrt""".split()  # noqa: SIM905
)
_STEEP = frozenset({"atan", "clamp", "erf", "logistic", "max", "min", "tanh"})
#: The least jump that counts, as a share of the range of that component of the rule.
_LEAST = 1e-3
#: Halvings of a step: a switch that outlasts the first is steep, and the second, a jump.
_FEW, _MANY = 4, 32


def find_switch(system: System, u: np.ndarray, first: int, steps: int) -> str:
    """A note if the orbit from `u`, at step `first`, meets a switch within about `steps` steps."""
    adaptive = isinstance(system, Flow) and adapts(system.solver)
    if not traits(system).operations & (_HARD if adaptive else _HARD | _STEEP):
        return ""
    length = int(np.clip(2**17 // len(system.components), 16, 256 if adaptive else 2048))
    for step in range(first, first + steps, length):
        with precision(64):
            found = _search(system, u, np.array(step), length)
        u, steep, jump, at = map(np.asarray, found)
        sizes = jump if jump.max() > _LEAST or adaptive else steep
        if sizes.max() > _LEAST:
            row, entry = np.unravel_index(sizes.argmax(), sizes.shape)
            when = system.t0 + (step + at[row]) * system.dt
            named = system.components[entry] if sizes.shape[1] == len(system.components) else entry
            return _note(system, f"{named}′", when, sizes is jump)
    return ""


def _note(system: System, rate: str, when: float, jump: bool) -> str:
    if jump:
        return (
            f"The rule jumps: {rate} is discontinuous where the orbit passes at t = {when:g}. The "
            "derivative misses what a jump does to nearby orbits, so no exponent is trusted. "
            "Smooth it, as with tanh(x / w) for sign(x), and use a dt that resolves the width w."
        )
    return (
        f"The rule switches within a fraction of the step dt = {system.dt:g}, as if it jumped: see "
        f"{rate} at t = {when:g}. No exponent is trusted. Use a smaller dt, or a gentler switch."
    )


@eqx.filter_jit
def _search(system: System, u: Any, first: Any, length: int) -> tuple[Array, ...]:
    """The last state; and of the roughest steps, what outlasts few and many halvings, and when."""
    times = system.t0 + (first + jnp.arange(length + 1)) * system.dt

    def one(u: Array, t: Array) -> tuple[Array, Array]:
        return system.step(u, t), arguments(system, u)

    u, path = jax.lax.scan(one, u, times[:-1])
    slopes = jax.vmap(lambda x, t: slope(system, x, t))(path, times[:-1])
    spread = jnp.ptp(slopes, axis=0)
    # A component that moves at a constant rate is a clock: no perturbation moves its crossings.
    chords = jnp.where(spread > 0, jnp.diff(path, axis=0), 0)
    size = jnp.where(spread > 0, spread + 1e-6 * jnp.abs(slopes).max(axis=0), jnp.inf)

    def halved(start: Array, chord: Array, t: Array, count: Any) -> tuple[Array, Array]:
        def at(share: Array) -> Array:
            line = pushforward(
                lambda x: slope(system, x, t), start + share * chord, chord[..., None]
            )
            return jnp.stack([line[0], line[1][:, 0]])

        def left_over(a: Array, b: Array, width: Any) -> Array:
            return jnp.nan_to_num(jnp.abs(b[0] - a[0] - width * (a[1] + b[1]) / 2) / size)

        def halve(i: Array, now: tuple[Array, ...]) -> tuple[Array, ...]:
            low, a, b, _ = now
            width = 0.5 ** (i + 1)
            middle = at(low + width)
            lower, upper = left_over(a, middle, width), left_over(middle, b, width)
            options = (low, a, middle, lower), (low + width, middle, b, upper)
            return jax.tree.map(lambda x, y: jnp.where(lower.max() > upper.max(), x, y), *options)

        a, b = jax.vmap(at)(jnp.array([0.0, 1.0]))
        whole = left_over(a, b, 1.0)
        return whole, jax.lax.fori_loop(0, count, halve, (jnp.zeros(()), a, b, whole))[3]

    each = jax.vmap(halved, (0, 0, 0, None))
    whole, few = each(path[:-1], chords, times[:-2], _FEW)
    worst = jnp.argsort(-few.max(axis=1))[:8]
    many = each(path[worst], chords[worst], times[worst], _MANY)[1]
    # Rounding beside a state at rest is no jump, nor is a pole that a chord happens to cross.
    moving = jnp.abs(chords[worst]) > 1e-12 * jnp.abs(path[worst])
    real = moving.any(axis=(1, 2))[:, None] & (many < 100)
    steep = jnp.where(real & (few[worst] > 0.5 * whole.max(axis=0)), few[worst] / 20, 0)
    return u, steep, jnp.where(real, many, 0), worst
