"""A square-root ensemble Kalman filter, and its smoother.

The belief is a mean x and a few rows B, with covariance BᵀB, which is never built: the state is
x + Bᵀξ for a standard normal ξ. The members' readings have a mean, which misses y by e, and
rows D in place of B. With Y = DR^(−1/2) and LLᵀ = I + YYᵀ:

    update:    w = (LLᵀ)⁻¹ Y R^(−1/2) e,    x ← x + Bᵀw,    B ← TB,  where T = ΩL⁻¹
    predict:   each member of x + UB goes through F, which gives the new x and B;  B ← aB + qZ

U turns the rows into members of zero mean, a is the inflation, and Z is noise. Ω is a random
rotation: it leaves the covariance alone, and keeps the members from bunching (Sakov and Oke 2008).

The smoother carries the mean μ and the covariance Σ of ξ backward. ρ² is the share of a forecast's
variance that came from the sample before, and not from a and q:

    μ ← ρμ,   Σ ← ρ²Σ + (1 − ρ²)I;    the smoothed belief is x + Bᵀμ and BᵀΣB
    μ ← w + Tᵀμ,   Σ ← TᵀΣT
"""

import dataclasses
from types import ModuleType
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree
from scipy.linalg import helmert

from ..._arrays import AnyArray
from ...xla.programs import pushforward
from ..model import Noise, StateSpace
from .algebra import inverse_root, mirrored, product
from .monitor import Monitor, Row, innovation

#: The rows of B that a small state gets at most. Their number cubed is the cost of an update.
_RANK = 63
#: A belief that is this many standard deviations wide is far from Gaussian.
_WIDE = 0.2


class Analysis(NamedTuple):
    """What a backward pass needs of an update."""

    B: Any
    T: AnyArray
    w: AnyArray
    #: For sensitivities: x before the update, DR⁻¹, and one over each innovation's spread.
    before: Array
    weighted: Array
    sharpness: AnyArray
    #: If it is localised: how far each patch kept to its short radius.
    caution: Any = None


class Ensemble(eqx.Module):
    """The first members, and a bank of rotations: fresh ones would double a sample's cost."""

    members: np.ndarray
    U: np.ndarray
    rotations: np.ndarray
    Z: np.ndarray
    #: For a periodic field: the size of each Fourier mode in its noise, (field, *grid, part).
    colour: np.ndarray | None
    #: For how many samples it searches for the state, and its least q and inflation meanwhile.
    search: np.ndarray

    @classmethod
    def of(
        cls, members: np.ndarray, rng: np.random.Generator, colour: np.ndarray | None = None
    ) -> "Ensemble":
        freedom, size = len(members) - 1, members.shape[1]
        rank = min(freedom, max(_RANK, 2 * size))
        rotations = [np.linalg.qr(rng.standard_normal((rank, rank)))[0] for _ in range(13)]
        Z = _coloured(rng.standard_normal((rank, size)), colour, np)
        U = helmert(freedom + 1).T * freedom**0.5
        if rank < freedom:
            U = U @ np.linalg.qr(rng.standard_normal((freedom, rank)))[0]
        return cls(
            members, U, np.array(rotations), Z / np.linalg.norm(Z, axis=0), colour, np.zeros(3)
        )

    @property
    def name(self) -> str:
        return f"ensemble of {len(self.members)}"

    @property
    def footprint(self) -> int:
        """About how many numbers a sample's tape holds."""
        return 2 * self.members.size + len(self.Z) ** 2

    @property
    def anchor(self) -> AnyArray:
        return self.members.mean(axis=0)

    def start(
        self, x: AnyArray, variance: float | np.ndarray | None = None
    ) -> tuple[Any, Any, Any]:
        # The noise gives every direction some spread, even if the equations come to rest.
        B = self._factored(self.members)[1] + 0.3 * self.Z
        return x, B if variance is None else variance**0.5 * self.Z, np.array(0)

    def _factored(self, members: AnyArray) -> tuple[Any, Any]:
        x = members.mean(axis=0)
        return x, self.U.T @ (members - x) / (len(self.U) - 1)

    def _readings(self, space: StateSpace, x: Array, B: Array, t: Array) -> tuple[Array, Array]:
        """The mean of the members' readings, and D."""
        centre, push = jax.linearize(lambda x: space.read(x, t), x)
        if not space.indirect:
            return centre, jax.vmap(push)(B)
        each = jax.vmap(space.read, (0, None))(x + self.U @ B, t)
        return self._factored(centre + space.miss(each, centre))

    def update(
        self, space: StateSpace, noise: Noise, belief: PyTree, monitor: Monitor, y: Array, t: Array
    ) -> tuple[PyTree, Array, Row, Analysis]:
        """The belief after a sample, the innovations, and what is kept of the sample."""
        (x, B, turn), known = belief, ~jnp.isnan(y)
        forecast, seen = self._readings(space, x, B, t)
        prior = (seen**2).sum(axis=0)
        e, R, spread = innovation(space, noise, monitor, y, forecast, prior)
        sharpness = known * R**-0.5
        Y, d = seen * sharpness, e * sharpness
        root, logs = inverse_root(np.eye(len(B)) + Y @ Y.T)
        # In a gap the members are left on the attractor, which a rotation would take them off.
        T = jnp.where(known.any(), self.rotations[turn % len(self.rotations)] @ root, root)
        w = product(root.T, product(root, product(Y, d)))
        left = d - product(Y.T, w)
        before, x, B = x, x + product(B.T, w), T @ B
        after = T @ seen if space.indirect else self._readings(space, x, B, t)[1]
        row = Row(
            x,
            (B**2).sum(axis=0),
            forecast,
            spread,
            # Sensors are whitened one by one, since no matrix of their number is built.
            e * (prior + R) ** -0.5,
            known * jnp.log(prior + R),
            (left**2).sum() + (w**2).sum(),
            logs.sum() + jnp.log(R).sum(),
            (left * sharpness) ** 2,
            (1 - (after**2).sum(axis=0) / R) * sharpness**2,
            monitor.additive,
        )
        return (
            (x, B, turn),
            e,
            row,
            Analysis(B, T, w, before, Y * sharpness, known * (prior + R) ** -0.5),
        )

    def predict(
        self,
        space: StateSpace,
        noise: Noise,
        belief: PyTree,
        q: Array,
        t: Array,
        span: Array,
        heard: Array,
    ) -> tuple[PyTree, Array]:
        """The belief a `span` later, and ρ. `heard` says whether any sensor spoke at `t`."""
        x, B, turn, *others = belief
        members = jax.vmap(space.move, (0, None, None))(x + self.U @ B, t, span)
        moved, spread = self._factored(members)
        if len(B) < len(members) - 1:
            # What the equations have bent out of the rows' reach counts as noise.
            bent = members - moved - self.U @ spread
            q = jnp.sqrt(q**2 + (bent**2).sum(axis=0) / (len(members) - 1))
        searching = turn < self.search[0]
        q = jnp.maximum(q, searching * self.search[1])
        inflation = jnp.maximum(noise.inflation, searching * self.search[2])
        g = space.shake(x, t, span) if space.system._noise else None
        if g is not None and g.ndim == 1:
            q, g = jnp.hypot(q, g), None
        grown = (spread**2).sum(axis=0)
        # Inflation makes up for what updates take away, so it stops at the attractor's own spread.
        a = 1 + (inflation - 1) * heard * jnp.clip(1 - grown, 0, 1)
        B = a * spread + q * _coloured(_coins(turn, B.shape), self.colour) / len(B) ** 0.5
        if g is not None:
            B += _coins(-1 - turn, (len(B), g.shape[1])) @ g.T / len(B) ** 0.5
            q = jnp.sqrt(q**2 + (g**2).sum(axis=1))
        return (moved, B, turn + 1, *others), self._link(space, grown, a, q)

    def _link(self, space: StateSpace, grown: Array, a: Array, q: Array) -> Array:
        width = (grown if space.indirect else grown[space.slots]).mean()
        return link(grown, a, q, width, space.timescale)

    def response(
        self, space: StateSpace, analysis: Analysis, t: Array, d: Array, seen: Array
    ) -> tuple[AnyArray, Array]:
        """For columns of changes d of x and `seen` of h: those of h whitened, and of the update."""
        seen += pushforward(lambda x: space.read(x, t), analysis.before, d)[1]
        return analysis.sharpness[:, None] * seen, self._correction(analysis, seen)

    def carried(
        self, space: StateSpace, link: Array, x: Array, t: Array, span: Array, d: Array
    ) -> Array:
        """Columns of changes of x, a `span` later."""
        return pushforward(lambda x: space.move(x, t, span), x, d)[1]

    def _correction(self, analysis: Analysis, misses: Array) -> Array:
        return analysis.B.T @ (analysis.T @ (analysis.weighted @ misses))

    def about(self, centre: np.ndarray, rng: np.random.Generator) -> "Ensemble":
        """The same filter, with its first members drawn close about another state."""
        new = Ensemble.of(centre + 0.5 * (self.members - self.anchor), rng, self.colour)
        return dataclasses.replace(self, members=new.members, rotations=new.rotations, Z=new.Z)

    def searching(self, samples: float, noise: Noise) -> Self:
        """The filter with `noise` for its first samples, since tuned noise finds a track slowly."""
        search = np.array([samples, noise.q, noise.inflation], float)
        return dataclasses.replace(self, search=search)

    def adjoint(self) -> tuple[np.ndarray, np.ndarray]:
        """μ and Σ when there are no later samples."""
        return np.zeros(len(self.Z)), np.eye(len(self.Z))

    def smooth(
        self, later: tuple[AnyArray, AnyArray], mean: Array, tape: PyTree
    ) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        """μ and Σ for the sample before, and this one's smoothed mean and variance."""
        (B, T, w, *_), rho = tape
        μ = jnp.where(rho > 0, rho * later[0], 0)
        Σ = jnp.where(rho > 0, rho**2 * later[1], 0) + (1 - rho**2) * np.eye(len(B))
        found = mean + product(B.T, μ), (B * (Σ @ B)).sum(axis=0)
        return (w + product(T.T, μ), T.T @ Σ @ T), found

    def deviations(
        self, analysis: Analysis, rng: np.random.Generator, number: int | None
    ) -> np.ndarray:
        """Draws from a sample's belief, less its mean: a row each. By default, the members."""
        members = self.U @ analysis.B
        # The members of a widely spread ensemble lie on the attractor, and mixtures of them do not.
        if number is None or members.std(axis=0).max() > _WIDE:
            return members[np.arange(number or len(members)) % len(members)]
        return mirrored(analysis.B, rng, number)


def link(grown: Array, a: Array, q: Array, width: Array, timescale: AnyArray) -> Array:
    """ρ, from the variances along the last axis as they have `grown` in the forecast."""
    kept = grown * (1 - jnp.minimum(grown, 0.99))
    # Half of the inflation counts as noise. All of it would leave the errors too wide.
    rho = jnp.sqrt(kept.sum(axis=-1) / (kept * a + q**2 + 1e-300).sum(axis=-1))
    # A widely spread ensemble moves nonlinearly, so its linear regression on the sample before
    # means little.
    return rho * jnp.exp(-4 * width / (timescale + 1))


def _coloured(white: AnyArray, colour: AnyArray | None, xp: ModuleType = jnp) -> AnyArray:
    """White noise would lie almost all in short waves, which a field soon forgets."""
    if colour is None:
        return white
    axes = tuple(range(2, colour.ndim))
    modes = xp.fft.fftn(white[:, : colour.size].reshape(-1, *colour.shape), axes=axes) * colour
    waves = xp.fft.ifftn(modes, axes=axes).real.reshape(len(white), -1)
    return xp.concatenate([waves, white[:, colour.size :]], axis=1)


def _coins(turn: Array, shape: tuple[int, ...]) -> Array:
    """±1, independent for each turn and place. A short hash costs far less than `jax.random`."""
    places = np.arange(np.prod(shape), dtype=np.uint32).reshape(shape)
    bits = places * np.uint32(0x9E3779B1) + turn.astype(np.uint32) * np.uint32(0x632BE5AB)
    for factor in (0x85EBCA6B, 0xC2B2AE35):
        bits = (bits ^ (bits >> 15)) * np.uint32(factor)
    return jnp.where(bits >> 31, 1.0, -1.0)
