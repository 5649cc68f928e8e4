"""A square-root ensemble Kalman filter, and its smoother.

The belief is a mean x and a few rows B, with covariance BᵀB, which is never built: the state is
x + Bᵀξ for a standard normal ξ. With e = y − Hx, Y = BHᵀR^(−1/2) and LLᵀ = I + YYᵀ:

    update:    w = (LLᵀ)⁻¹ Y R^(−1/2) e,    x ← x + Bᵀw,    B ← TB,  where T = ΩL⁻¹
    forecast:  each member of x + UB goes through F, which gives the new x and B;  B ← aB + qZ

U turns the rows into members of zero mean, a is the inflation, and Z is noise. Ω is a random
rotation: it leaves the covariance alone, and keeps the members from bunching (Sakov and Oke 2008).

The smoother carries the mean μ and the covariance Σ of ξ backward. ρ² is the share of a forecast's
variance that came from the sample before, and not from a and q:

    μ ← ρμ,   Σ ← ρ²Σ + (1 − ρ²)I;    the smoothed belief is x + Bᵀμ and BᵀΣB
    μ ← w + Tᵀμ,   Σ ← TᵀΣT
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy.linalg import helmert

from .algebra import inverse_root, product
from .space import Noise, Row, StateSpace, Watch, escaped, restarted, sensor_variance, watched


class Tape(NamedTuple):
    """What a backward pass needs of one sample."""

    B: Any
    T: Any
    w: Any
    rho: Any


class Ensemble(eqx.Module):
    """The first members, and banks of random numbers: fresh ones would double a sample's cost."""

    members: np.ndarray
    U: np.ndarray
    rotations: np.ndarray
    Z: np.ndarray
    signs: np.ndarray

    @classmethod
    def of(cls, members: np.ndarray, rng: np.random.Generator) -> "Ensemble":
        rank, size = len(members) - 1, members.shape[1]
        rotations = [np.linalg.qr(rng.standard_normal((rank, rank)))[0] for _ in range(13)]
        Z = rng.standard_normal((rank, size))
        signs = rng.choice([-1.0, 1.0], (61, size))
        U = helmert(rank + 1).T * rank**0.5
        return cls(members, U, np.array(rotations), Z / np.linalg.norm(Z, axis=0), signs)

    @property
    def name(self) -> str:
        return f"ensemble of {len(self.members)}"

    @property
    def footprint(self) -> int:
        """About how many numbers a sample's tape holds."""
        return self.members.size + len(self.members) ** 2

    def start(self) -> tuple[Any, Any, Any]:
        # The noise gives every direction some spread, even if the equations come to rest.
        x, B = self._factored(self.members)
        return x, B + 0.3 * self.Z, np.array(0)

    def _factored(self, members: Any) -> tuple[Any, Any]:
        x = members.mean(axis=0)
        return x, self.U.T @ (members - x) / len(self.Z)

    def cycle(
        self, space: StateSpace, noise: Noise, carry: tuple[Any, Watch], y: Array, t: Array
    ) -> tuple[tuple[Any, Watch], tuple[Row, Tape]]:
        (x, B, turn), watch = carry
        known, forecast, seen = ~jnp.isnan(y), x[space.slots], B[:, space.slots]
        e, prior = jnp.where(known, y - forecast, 0), (seen**2).sum(axis=0)
        R = jnp.where(known, sensor_variance(noise, watch, e, prior), 1)
        sharpness = known * R**-0.5
        Y, d = seen * sharpness, e * sharpness
        root, volume = inverse_root(np.eye(len(B)) + Y @ Y.T)
        # In a gap the members are left on the attractor, which a rotation would take them off.
        T = jnp.where(known.any(), self.rotations[turn % len(self.rotations)] @ root, root)
        w = product(root.T, product(root, product(Y, d)))
        left = d - product(Y.T, w)
        x, B = x + product(B.T, w), T @ B
        variance = (B**2).sum(axis=0)
        row = Row(
            x,
            variance,
            forecast,
            prior + sensor_variance(noise, watch, 0 * e, prior),
            (left**2).sum() + (w**2).sum(),
            volume + jnp.log(R).sum(),
            (left * sharpness) ** 2,
            (1 - variance[space.slots] / R) * sharpness**2,
            watch.doubt,
        )
        watch, q = watched(space, noise, watch, e, known, row)

        moved, spread = self._factored(jax.vmap(space.move, (0, None))(x + self.U @ B, t))
        grown = (spread**2).sum(axis=0)
        # Inflation makes up for what updates take away, so it stops at the attractor's own spread.
        a = 1 + (noise.inflation - 1) * known.any() * jnp.clip(1 - grown, 0, 1)
        ahead = a * spread + q * self.Z * self.signs[turn % len(self.signs)]
        kept = grown * (1 - jnp.minimum(grown, 0.99))
        # Half of the inflation counts as noise. All of it would leave the errors too wide.
        rho = jnp.sqrt(kept.sum() / (kept * a + q**2 + 1e-300).sum())
        # A wide ensemble bends, and the straight line back to the sample before means little.
        rho *= jnp.exp(-4 * grown[space.slots].mean() / (space.pace + 1))
        failed = escaped(x, moved) | ~jnp.isfinite(ahead).all()
        first = self.start()
        belief = (
            jnp.where(failed, restarted(space, first[0], y), moved),
            jnp.where(failed, first[1], ahead),
            turn + 1,
        )
        watch = Watch(*(jnp.where(failed, 1, value) for value in watch))
        return (belief, watch), (row, Tape(B, T, w, jnp.where(failed, 0, rho)))

    def hindsight(self) -> tuple[Any, Any]:
        """μ and Σ when there are no later samples."""
        return np.zeros(len(self.Z)), np.eye(len(self.Z))

    def smooth(self, later: tuple[Any, Any], mean: Array, tape: Tape) -> tuple[Any, Any]:
        """μ and Σ for the sample before, and this one's smoothed mean and variance."""
        B, T, w, rho = tape
        μ = jnp.where(rho > 0, rho * later[0], 0)
        Σ = jnp.where(rho > 0, rho**2 * later[1], 0) + (1 - rho**2) * np.eye(len(B))
        found = mean + product(B.T, μ), (B * (Σ @ B)).sum(axis=0)
        return (w + product(T.T, μ), T.T @ Σ @ T), found

    def deviations(self, tape: Tape, rng: np.random.Generator) -> np.ndarray:
        """The members of a sample's belief, less its mean: a row each."""
        return self.U @ tape.B
