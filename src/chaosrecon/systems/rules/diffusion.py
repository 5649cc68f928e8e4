"""Noise in the equations: du = f dt + g dW, in Itô's sense.

A vector g gives each component a W of its own. A matrix has a column for each W that they share.

Over one step W is taken to move in a straight line, which leaves an ordinary equation for any
solver and any event (Wong and Zakai 1965). Its limit is Stratonovich's, so Itô's term is taken off:

    du/dt = f + g ΔW / dt − ½ g ∂g/∂u

For geometric Brownian motion that is exact, and in general its error is of the order of dt.

A straight line would miss the events that the true W reaches and leaves again within a step, which
is an error of the order of √dt. So the furthest that W goes towards an event is drawn too, from the
law of a Brownian bridge. If that reaches the event, W goes there and back in two straight lines.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from ..._arrays import Real
from ..._checks import count
from .events import Passage, Rate, Surface
from .layout import Layout

#: Steps whose times differ by this share of the system's own step get other draws.
_FINEST = 2**-10


class Additive(eqx.Module):
    """A diffusion of one strength, or of one for each entry. It may be `relative` to the state."""

    strength: np.ndarray
    form: Layout = eqx.field(static=True)
    relative: bool = eqx.field(static=True, default=False)

    def __call__(self, u: Array, *others: object) -> Array:
        g = self.form.unflatten(self.strength * jnp.ones(self.form.size))
        return g * u if self.relative else g


def as_key(seed: int) -> np.ndarray:
    """The two words of a random key. They are data, so another seed compiles nothing."""
    return np.random.SeedSequence(count("seed", seed, least=0)).generate_state(2)


def loaded(g: Array, w: Array) -> Array:
    """g w, for a vector g or a matrix."""
    return g * w if g.ndim == 1 else (g * w).sum(axis=1)


class Wiener(NamedTuple):
    """The strength g(u, t), and one step's draws: ΔW / dt, and a key for any others."""

    g: Callable[[Array, Real], Array]
    white: Array
    key: Array

    @classmethod
    def drawn(cls, g: Any, key: Array, u: Array, t: ArrayLike, dt: Real, usual: float) -> "Wiener":
        """The draw depends on the time alone, so a step can be taken again."""
        tick = jnp.round(jax.lax.stop_gradient(t) / (_FINEST * usual))
        key = jax.random.wrap_key_data(jnp.asarray(key), impl="threefry2x32")
        for word in jnp.divmod(tick, 2.0**31):
            key = jax.random.fold_in(key, word.astype(np.int32).astype(np.uint32))
        draw = jax.random.normal(key, jax.eval_shape(g, u, t).shape[-1:], u.dtype)
        return cls(g, draw / jnp.sqrt(jnp.where(dt > 0, dt, 1).astype(u.dtype)), key)

    def added(self, rate: Rate, detour: Real = 0) -> Rate:
        """The rate while W moves in a straight line, with `detour` added to its slope."""
        signs = jnp.sign(self.white)

        def total(t: Real, u: Array) -> Array:
            # Independent signs pick each W's own term of g ∂g/∂u, in the mean, from one derivative.
            g = self.g(u, t)
            change = jax.jvp(lambda u: loaded(self.g(u, t), signs), (u,), (loaded(g, signs),))[1]
            return rate(t, u) + loaded(g, self.white + detour) - change / 2

        return total


def noisy_passage(
    noise: Wiener,
    rate: Rate,
    leg: Callable[[Rate, Array, Any, Any], Passage],
    surfaces: tuple[Surface, ...],
    u: Array,
    t: Any,
    dt: Real,
    upto: Real,
) -> Passage:
    """The part `upto` of a step `dt`. `leg(rate, u, t, h)` follows an ordinary equation."""
    if not (resets := [one for one in surfaces if one.then is not None]):
        return leg(noise.added(rate), u, t, upto)
    turn, detour = jax.lax.stop_gradient(_detour(noise, rate, resets, u, t, dt))

    def line(back: Array, before: Passage) -> Passage:
        start, end = back * turn, jnp.where(back, upto, jnp.minimum(turn, upto))
        slope = detour / jnp.where(back, turn - dt, turn + 1e-300)
        return before.then(leg(noise.added(rate, slope), before.state, t + start, end - start))

    return jax.lax.fori_loop(0, 1 + (turn < upto), line, Passage.at(u, len(surfaces)))


def _detour(
    noise: Wiener, rate: Rate, resets: list[Surface], u: Array, t: Real, dt: Real
) -> tuple[Array, Array]:
    """When W turns back from an event, and how far it then is from its straight line."""
    t, turn, detour = jnp.asarray(t, u.dtype), jnp.asarray(dt, u.dtype), 0 * noise.white
    velocity, strength = noise.added(rate)(t, u), noise.g(u, t)
    luck = jax.random.exponential(jax.random.fold_in(noise.key, 1), (len(resets),), u.dtype)
    for surface, draw in zip(resets, luck, strict=True):
        height, (normal, drift) = jax.value_and_grad(surface.when, (0, 1))(u, t)
        # All of these are measured towards the surface.
        lever = -jnp.sign(height) * loaded(strength.T, normal)
        straight = -jnp.sign(height) * ((normal * velocity).sum() + drift) * dt
        furthest = (straight + jnp.sqrt(straight**2 + 2 * (lever**2).sum() * dt * draw)) / 2
        share = furthest / (2 * furthest - straight)
        missed = (straight < jnp.abs(height)) & (jnp.abs(height) < furthest)
        missed &= height * surface.direction <= 0
        turn = jnp.where(missed, share * dt, turn)
        detour = jnp.where(missed, (furthest - share * straight) * lever / (lever**2).sum(), detour)
    return turn, detour
