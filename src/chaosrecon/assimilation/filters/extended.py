"""The extended Kalman filter, and its smoother.

The belief about the state is a mean x and a covariance P. With e = y − Hx the innovation, and
S = HPHᵀ + R = LLᵀ its covariance, each sample does

    update:    W = L⁻¹H,   K = PWᵀ,   x ← x + K L⁻¹e,   P ← P − KKᵀ
    forecast:  J = ∂F/∂x,             x ← F(x),          P ← JPJᵀ + q²I

The smoother runs backward and inverts nothing (the modified Bryson-Frazier form; Bierman 1977).
It gathers what later samples say of the state into a vector λ and a matrix Λ:

    λ ← Jᵀλ,   Λ ← JᵀΛJ;    the smoothed belief is x + Pλ and P − PΛP
    λ ← WᵀL⁻¹e + Cᵀλ,   Λ ← WᵀW + CᵀΛC,   where C = I − KW
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .algebra import inverse_root, product
from .space import Noise, Row, StateSpace, Watch, escaped, restarted, sensor_variance, watched

#: The variance of a state that is not known at all: that of the gap between two random states.
_UNKNOWN = 2.0


class Tape(NamedTuple):
    """What a backward pass needs of one sample. `white` is L⁻¹e."""

    P: Any
    J: Any
    W: Any
    K: Any
    white: Any


class Extended(eqx.Module):
    """`anchor` is a state on the attractor, from which the filter starts."""

    anchor: np.ndarray

    @property
    def name(self) -> str:
        return "extended"

    @property
    def footprint(self) -> int:
        """About how many numbers a sample's tape holds."""
        return 4 * self.anchor.size**2

    def start(self) -> tuple[Any, Any]:
        return self.anchor, _UNKNOWN * np.eye(self.anchor.size)

    def cycle(
        self, space: StateSpace, noise: Noise, carry: tuple[Any, Watch], y: Array, t: Array
    ) -> tuple[tuple[Any, Watch], tuple[Row, Tape]]:
        (x, P), watch = carry
        known, eye = ~jnp.isnan(y), np.eye(len(x))
        H = (space.slots[:, None] == np.arange(len(x))).astype(x.dtype)
        forecast, HPH = x[space.slots], P[space.slots][:, space.slots]
        e, prior = jnp.where(known, y - forecast, 0), (HPH * np.eye(len(y))).sum(axis=1)
        # A missing sensor gets a row and a column of the identity, which change nothing.
        R = jnp.where(known, sensor_variance(noise, watch, e, prior), 1)
        root, volume = inverse_root(HPH * known * known[:, None] + R * np.eye(len(y)))
        root = root * known
        white, W = product(root, e), product(root, H)
        K = product(P, W.T)
        x, P = x + product(K, white), P - product(K, K.T)
        row = Row(
            x,
            (P * eye).sum(axis=1),
            forecast,
            prior + sensor_variance(noise, watch, 0 * e, prior),
            (white**2).sum(),
            volume,
            product(root.T, white) ** 2,
            (root**2).sum(axis=0),
            watch.doubt,
        )
        watch, q = watched(space, noise, watch, e, known, row)

        moved, push = jax.linearize(lambda x: space.move(x, t), x)
        J = jax.vmap(push, 0, 1)(jnp.asarray(eye))
        # Unmeasured, a variance would grow without bound, though the attractor bounds the error.
        grown = (product(J, P) * J).sum(axis=1)
        J = J * jnp.minimum(1, (4 * _UNKNOWN / jnp.maximum(grown, 1e-300)) ** 0.5)[:, None]
        ahead = product(product(J, P), J.T)
        ahead = (ahead + ahead.T) / 2 + q**2 * eye
        failed = escaped(x, moved) | ~jnp.isfinite(ahead).all()
        belief = (
            jnp.where(failed, restarted(space, self.anchor, y), moved),
            jnp.where(failed, _UNKNOWN * eye, ahead),
        )
        watch = Watch(*(jnp.where(failed, 1, value) for value in watch))
        tape = jax.tree.map(jnp.nan_to_num, Tape(P, jnp.where(failed, 0, J), W, K, white))
        return (belief, watch), (row, tape)

    def hindsight(self) -> tuple[Any, Any]:
        """λ and Λ when there are no later samples."""
        size = self.anchor.size
        return np.zeros(size), np.zeros((size, size))

    def smooth(self, later: tuple[Any, Any], mean: Array, tape: Tape) -> tuple[Any, Any]:
        """λ and Λ for the sample before, and this one's smoothed mean and variance."""
        P, J, W, K, white = tape
        λ, Λ = product(J.T, later[0]), product(J.T, product(later[1], J))
        eye = np.eye(len(mean))
        found = mean + product(P, λ), ((eye - product(P, Λ)) * P).sum(axis=1)
        C = eye - product(K, W)
        λ, Λ = product(W.T, white) + product(C.T, λ), product(W.T, W) + product(C.T, product(Λ, C))
        return (λ, (Λ + Λ.T) / 2), found

    def deviations(self, tape: Tape, rng: np.random.Generator) -> np.ndarray:
        """Draws from a sample's belief, less its mean: a row each."""
        values, vectors = np.linalg.eigh(tape.P)
        half = rng.standard_normal((100, len(values))) * np.sqrt(values.clip(0)) @ vectors.T
        return np.concatenate([half, -half])
