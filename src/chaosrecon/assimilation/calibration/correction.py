"""A learned term for the equations: a weighted sum of simple functions of the state.

    du/dt = f(u) + c(u),      cᵢ(u) = rateᵢ Σⱼ Wᵢⱼ Φᵢⱼ(z),      z = (u − mean) / scale

Row i of the features Φ starts with functions of zᵢ and, on a lattice, of its neighbours. One such
function can then serve every row with one weight. Small states also get functions of all of z.
"""

import dataclasses
import itertools
from types import ModuleType

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy.cluster.vq import kmeans2

from ..._arrays import AnyArray
from ..._precision import precision
from ..filters.algebra import product

_KNOTS = (-2.0, -1.0, 0.0, 1.0, 2.0)
#: The most entries for which there are radial bumps, all products, and all linear terms.
_RADIAL, _QUADRATIC, _LINEAR = 4, 12, 40
_BUMPS = 60


class Correction(eqx.Module):
    mean: np.ndarray
    scale: np.ndarray
    #: A standard deviation in one time scale of the data: a weight of 1 rivals the equations.
    rate: np.ndarray
    #: z is held within these, so that no polynomial runs away where there was no data.
    bounds: np.ndarray
    #: The radial bumps' centres, and their width.
    centres: np.ndarray
    width: np.ndarray
    weights: np.ndarray
    #: Whether the entries are alike, and so may be sites on a ring.
    lattice: bool = eqx.field(static=True)
    #: Which kinds of feature have any weight. The others are not computed.
    own: bool = eqx.field(static=True, default=False)
    common: bool = eqx.field(static=True, default=False)

    def __call__(self, u: Array) -> Array:
        z, total = self._standardised(u), jnp.zeros_like(u)
        own = self._own(z)
        for j, feature in enumerate(own if self.own else ()):
            total += self.weights[:, j] * feature
        if self.common:
            total += product(self.weights[:, len(own) :], self._common(z))
        return self.rate * total

    def features(self, u: Array) -> Array:
        """Φ, (entry, feature)."""
        z = self._standardised(u)
        common = self._common(z)
        return jnp.column_stack([*self._own(z), jnp.broadcast_to(common, (len(u), len(common)))])

    def _standardised(self, u: Array) -> Array:
        return jnp.clip((u - self.mean) / self.scale, *self.bounds)

    def _own(self, z: AnyArray, xp: ModuleType = jnp) -> list[AnyArray]:
        """The features that differ from row to row."""
        if self.lattice:
            ring = xp.concatenate([z[-2:], z, z[:2]])
            near = [ring[i : i + len(z)] for i in range(5)]
            pairs = itertools.combinations_with_replacement(near, 2)
            return [xp.ones_like(z), *near, *(a * b for a, b in pairs), *_curves(z, xp)]
        return [xp.ones_like(z), z, z**2, *_curves(z, xp)] if len(z) > _QUADRATIC else []

    def _common(self, z: Array) -> Array:
        parts = [z] * (len(z) <= _LINEAR)
        if len(z) <= _QUADRATIC:
            parts += [jnp.ones(1), *(z[i] * z[i:] for i in range(len(z))), *_curves(z)]
        bumps = jnp.exp(-0.5 * ((z - self.centres) ** 2).sum(axis=1) / self.width**2)
        return jnp.concatenate([*parts, bumps])

    @property
    def _split(self) -> int:
        """How many features are a row's own."""
        return len(self._own(self.mean, np))

    def offered(self, shared: bool) -> slice:
        """The features of one equation, or those that the sites of a ring can share."""
        # Where all functions of z are at hand, a row's own would only repeat them.
        return (
            slice(self._split)
            if shared
            else slice(self._split * (len(self.mean) <= _QUADRATIC), None)
        )

    def using(self, features: np.ndarray) -> "Correction":
        """It computes only the kinds of feature that are marked."""
        own, common = (bool(part.any()) for part in np.split(features, [self._split]))
        return dataclasses.replace(self, own=own, common=common)


def _curves(z: AnyArray, xp: ModuleType = jnp) -> list[Array]:
    return [z**3 / 3 - z, *(xp.exp(-0.5 * (z - knot) ** 2) for knot in _KNOTS)]


def is_ring(states: np.ndarray) -> bool:
    """Whether the entries of these states are alike, and so may be the sites of a ring."""
    mean, scale, chance = states.mean(axis=0), states.std(axis=0), 5 / len(states) ** 0.5
    spread = np.array([np.ptp(scale) / (0.7 + chance), np.ptp(mean) / (1.5 + chance)])
    return bool(len(mean) >= 5 and (spread < np.median(scale)).all())


def blank_correction(states: np.ndarray, span: float, seed: int) -> Correction:
    """A correction with zero weights, for an orbit `states` whose time scale is `span`."""
    mean, scale, size = states.mean(axis=0), states.std(axis=0), states.shape[1]
    scale = np.where(scale > 0, scale, 1.0)
    if lattice := is_ring(states):
        mean, scale = np.full(size, mean.mean()), np.full(size, np.median(scale))
    z = (states - mean) / scale
    bounds = np.array([z.min(axis=0) - 1, z.max(axis=0) + 1])
    centres, width = np.zeros((0, size)), 1.0
    points = np.unique(z[:: 1 + len(z) // 4000], axis=0)
    if size <= _RADIAL and len(points) > 5 * _BUMPS:
        centres = kmeans2(points, _BUMPS // (3 if size == 1 else 1), minit="++", seed=seed % 2**32)[
            0
        ]
        apart = np.linalg.norm(centres[:, None] - centres, axis=-1)
        width = 2 * float(np.median(np.sort(apart, axis=1)[:, 1]))
    shell = Correction(mean, scale, scale / span, bounds, centres, np.asarray(width), mean, lattice)
    with precision(64):
        shape = size, shell._split + len(eqx.filter_eval_shape(shell._common, mean))
    return eqx.tree_at(lambda c: c.weights, shell, np.zeros(shape))
