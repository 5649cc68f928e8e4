"""Noise in the equations: du = f dt + g dW, in Itô's sense, with a W for each component.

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
from jaxtyping import Array

from .._checks import count
from .events import Passage, Rate, Surface
from .layout import Layout

#: Steps whose times differ by this share of the system's own step get other draws.
_FINEST = 2**-10


class Additive(eqx.Module):
    """A diffusion that does not depend on the state: one strength, or one for each entry."""

    strength: Any
    form: Layout = eqx.field(static=True)

    def __call__(self, u: Array, params: Any, t: Any) -> Array:
        return self.form.unflatten(self.strength * jnp.ones(self.form.size))


def as_key(seed: Any) -> np.ndarray:
    """The two words of a random key. They are data, so another seed compiles nothing."""
    return np.random.SeedSequence(count("seed", seed, least=0)).generate_state(2)


class Wiener(NamedTuple):
    """The strength g(u, t), and one step's draws: ΔW / dt, and a key for any others."""

    g: Callable[[Array, Any], Array]
    white: Array
    key: Array

    @classmethod
    def drawn(cls, g: Any, key: Any, u: Array, t: Any, dt: Any, usual: float) -> "Wiener":
        """The draw depends on the time alone, so a step can be taken again."""
        tick = jnp.round(jax.lax.stop_gradient(t) / (_FINEST * usual))
        key = jax.random.wrap_key_data(jnp.asarray(key), impl="threefry2x32")
        for word in jnp.divmod(tick, 2.0**31):
            key = jax.random.fold_in(key, word.astype(np.int32).astype(np.uint32))
        draw = jax.random.normal(key, u.shape, u.dtype)
        return cls(g, draw / jnp.sqrt(jnp.where(dt > 0, dt, 1).astype(u.dtype)), key)

    def added(self, rate: Rate, detour: Any = 0) -> Rate:
        """The rate while W moves in a straight line, with `detour` added to its slope."""
        signs = jnp.sign(self.white)

        def total(t: Any, u: Array) -> Array:
            # Independent signs pick the diagonal of ∂g/∂u, in the mean, from a single derivative.
            size, change = jax.jvp(lambda u: self.g(u, t), (u,), (signs * self.g(u, t),))
            return rate(t, u) + size * (self.white + detour) - signs * change / 2

        return total


def noisy_passage(
    noise: Wiener,
    rate: Rate,
    leg: Callable[[Rate, Array, Any, Any], Passage],
    surfaces: tuple[Surface, ...],
    u: Array,
    t: Any,
    dt: Any,
    upto: Any,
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
    noise: Wiener, rate: Rate, resets: list[Surface], u: Array, t: Any, dt: Any
) -> tuple[Array, Array]:
    """When W turns back from an event, and how far it then is from its straight line."""
    t, turn, detour = jnp.asarray(t, u.dtype), jnp.asarray(dt, u.dtype), jnp.zeros_like(u)
    velocity, strength = noise.added(rate)(t, u), noise.g(u, t)
    luck = jax.random.exponential(jax.random.fold_in(noise.key, 1), (len(resets),), u.dtype)
    for surface, draw in zip(resets, luck, strict=True):
        height, (normal, drift) = jax.value_and_grad(surface.when, (0, 1))(u, t)
        # All of these are measured towards the surface.
        lever = -jnp.sign(height) * normal * strength
        straight = -jnp.sign(height) * ((normal * velocity).sum() + drift) * dt
        furthest = (straight + jnp.sqrt(straight**2 + 2 * (lever**2).sum() * dt * draw)) / 2
        share = furthest / (2 * furthest - straight)
        missed = (straight < jnp.abs(height)) & (jnp.abs(height) < furthest)
        missed &= height * surface.direction <= 0
        turn = jnp.where(missed, share * dt, turn)
        detour = jnp.where(missed, (furthest - share * straight) * lever / (lever**2).sum(), detour)
    return turn, detour
