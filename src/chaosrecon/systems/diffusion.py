"""Noise in the equations: du = f dt + g dW, in Itô's sense, with a W for each component.

Over one step W is taken to move in a straight line, which leaves an ordinary equation for any
solver and any event (Wong and Zakai 1965). Its limit is Stratonovich's, so Itô's term is taken off:

    du/dt = f + g ΔW / dt − ½ g ∂g/∂u

For geometric Brownian motion that is exact, and in general its error is of the order of dt.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._checks import count
from .events import Rate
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


def shaken(
    rate: Rate, g: Callable[[Array, Any], Array], key: Any, u: Array, t: Any, dt: Any, usual: float
) -> Rate:
    """The rate over one step. The draw depends on the time alone, so a step can be taken again."""
    tick = jnp.round(jax.lax.stop_gradient(t) / (_FINEST * usual))
    key = jax.random.wrap_key_data(jnp.asarray(key), impl="threefry2x32")
    for word in jnp.divmod(tick, 2.0**31):
        key = jax.random.fold_in(key, word.astype(np.int32).astype(np.uint32))
    draw = jax.random.normal(key, u.shape, u.dtype)
    signs, white = jnp.sign(draw), draw / jnp.sqrt(jnp.where(dt > 0, dt, 1).astype(u.dtype))

    def total(t: Any, u: Array) -> Array:
        # Independent signs pick the diagonal of ∂g/∂u, in the mean, from a single derivative.
        size, change = jax.jvp(lambda u: g(u, t), (u,), (signs * g(u, t),))
        return rate(t, u) + size * white - signs * change / 2

    return total
