"""The extended Kalman filter, and its smoother.

The belief about the state is a mean x and a covariance P. With e = y − h(x) the innovation,
H = ∂h/∂x, and S = HPHᵀ + R = LLᵀ the covariance of e, each sample does

    update:    W = L⁻¹H,   K = PWᵀ,   x ← x + K L⁻¹e,   P ← P − KKᵀ
    predict:   J = ∂F/∂x,             x ← F(x),          P ← JPJᵀ + q²I

The smoother runs backward and inverts nothing (the modified Bryson-Frazier form; Bierman 1977).
It gathers what later samples say of the state into a vector λ and a matrix Λ:

    λ ← Jᵀλ,   Λ ← JᵀΛJ;    the smoothed belief is x + Pλ and P − PΛP
    λ ← WᵀL⁻¹e + Cᵀλ,   Λ ← WᵀW + CᵀΛC,   where C = I − KW
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from ..._arrays import AnyArray, Real
from ...xla.programs import pushforward
from ..model import Noise, StateSpace
from .algebra import covariance_of, inverse_root, mirrored, product
from .monitor import Monitor, Row, innovation

#: The variance of a state that is not known at all: that of the gap between two random states.
_UNKNOWN = 2.0


class Analysis(NamedTuple):
    """What a backward pass needs of an update. `root` is L⁻¹, and `white` is L⁻¹e."""

    P: AnyArray
    root: AnyArray
    W: AnyArray
    K: AnyArray
    white: AnyArray


class Extended(eqx.Module):
    """`anchor` is a state on the attractor, from which the filter starts."""

    anchor: np.ndarray

    @property
    def name(self) -> str:
        return "extended"

    @property
    def footprint(self) -> int:
        """About how many numbers a sample's tape holds."""
        return 5 * self.anchor.size**2

    def start(self, x: AnyArray, variance: Real = _UNKNOWN) -> tuple[AnyArray, AnyArray]:
        return x, variance * np.eye(len(x))

    def update(
        self, space: StateSpace, noise: Noise, belief: PyTree, monitor: Monitor, y: Array, t: Array
    ) -> tuple[tuple[Array, Array], Array, Row, Analysis]:
        """The belief after a sample, the innovations, and what is kept of the sample."""
        x, P = belief
        known, eye = ~jnp.isnan(y), np.eye(len(x))
        forecast, push = jax.linearize(lambda x: space.read(x, t), x)
        times_H = jax.vmap(push, 1, 1)
        H, HP = times_H(jnp.asarray(eye)), times_H(P)
        HPH = times_H(HP.T)
        prior = (HPH * np.eye(len(y))).sum(axis=1)
        # A missing sensor gets a row and a column of the identity, which change nothing.
        e, R, spread = innovation(space, noise, monitor, y, forecast, prior)
        root, logs = inverse_root(HPH * known * known[:, None] + R * np.eye(len(y)))
        root = root * known
        white, W, K = product(root, e), product(root, H), product(root, HP).T
        x, P = x + product(K, white), P - product(K, K.T)
        row = Row(
            x,
            (P * eye).sum(axis=1),
            forecast,
            spread,
            white,
            logs,
            (white**2).sum(),
            logs.sum(),
            product(root.T, white) ** 2,
            (root**2).sum(axis=0),
            monitor.additive,
        )
        return (x, P), e, row, jax.tree.map(jnp.nan_to_num, Analysis(P, root, W, K, white))

    def predict(
        self,
        space: StateSpace,
        noise: Noise,
        belief: PyTree,
        q: Array,
        t: Array,
        span: Array,
        heard: Array,
    ) -> tuple[tuple[Array, Array], Array]:
        """The belief a `span` later, and J."""
        (x, P), eye = belief, np.eye(len(belief[0]))
        if space.system._noise and not space.iterates:
            # Half of the noise comes before the step and half after, which is of second order.
            P = P + covariance_of(space.shake(x, t, span)) / 2
        moved, J = pushforward(lambda x: space.move(x, t, span), x, jnp.asarray(eye))
        # Unmeasured, a variance would grow without bound, though the attractor bounds the error.
        grown = (product(J, P) * J).sum(axis=1)
        J = J * jnp.minimum(1, (4 * _UNKNOWN / jnp.maximum(grown, 1e-300)) ** 0.5)[:, None]
        ahead = product(product(J, P), J.T)
        if space.system._noise and space.iterates:
            ahead += covariance_of(space.shake(x, t, span))
        elif space.system._noise:
            ahead += covariance_of(space.shake(moved, t + span, span)) / 2
        return (moved, (ahead + ahead.T) / 2 + q**2 * eye), J

    def response(
        self, space: StateSpace, analysis: Analysis, t: Array, d: Array, seen: Array
    ) -> tuple[Array, Array]:
        """For columns of changes d of x and `seen` of h: those of h whitened, and of the update."""
        white = product(analysis.W, d) + product(analysis.root, seen)
        return white, product(analysis.K, white)

    def carried(
        self, space: StateSpace, J: Array, x: Array, t: Array, span: Array, d: Array
    ) -> Array:
        """Columns of changes of x, a `span` later."""
        return product(J, d)

    def about(self, centre: np.ndarray, rng: np.random.Generator) -> "Extended":
        return Extended(centre)

    def adjoint(self) -> tuple[np.ndarray, np.ndarray]:
        """λ and Λ when there are no later samples."""
        size = self.anchor.size
        return np.zeros(size), np.zeros((size, size))

    def smooth(
        self, later: tuple[Array, Array], mean: Array, tape: PyTree
    ) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        """λ and Λ for the sample before, and this one's smoothed mean and variance."""
        (P, _, W, K, white), J = tape
        λ, Λ = product(J.T, later[0]), product(J.T, product(later[1], J))
        eye = np.eye(len(mean))
        found = mean + product(P, λ), ((eye - product(P, Λ)) * P).sum(axis=1)
        C = eye - product(K, W)
        λ, Λ = product(W.T, white) + product(C.T, λ), product(W.T, W) + product(C.T, product(Λ, C))
        return (λ, (Λ + Λ.T) / 2), found

    def deviations(
        self, analysis: Analysis, rng: np.random.Generator, number: int | None
    ) -> np.ndarray:
        """Draws from a sample's belief, less its mean: a row each."""
        values, vectors = np.linalg.eigh(analysis.P)
        return mirrored(vectors.T * np.sqrt(values.clip(0))[:, None], rng, number or 200)
