"""A learned term for the equations: a weighted sum of simple functions of the state.

    du/dt = f(u) + c(u),      cᵢ(u) = rateᵢ Σⱼ Wᵢⱼ Φᵢⱼ(z),      z = (u − mean) / scale

Row i of the features Φ starts with functions of zᵢ and, on a lattice, of its neighbours. One such
function can then serve every row with one weight. Small states also get functions of all of z.
"""

import dataclasses
import itertools
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy.cluster.vq import kmeans2

from ..._precision import precision
from ..filters.algebra import product

_KNOTS = (-2.0, -1.0, 0.0, 1.0, 2.0)
#: The most entries for which there are radial bumps, all products, and all linear terms.
_RADIAL, _QUADRATIC, _LINEAR = 4, 12, 40
_BUMPS = 60


class Terms(NamedTuple):
    """Unknown j adds to column `column[j]` of W, in the rows where `rows[:, j]` is 1."""

    rows: np.ndarray
    column: np.ndarray

    def pick(self, which: Any) -> "Terms":
        return Terms(self.rows[:, which], self.column[which])

    def labels(self) -> list[tuple[bytes, int]]:
        """Something to know each term by."""
        return [(rows.tobytes(), int(c)) for rows, c in zip(self.rows.T, self.column, strict=True)]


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

    def _own(self, z: Array) -> list[Array]:
        """The features that differ from row to row."""
        if self.lattice:
            ring = jnp.concatenate([z[-2:], z, z[:2]])
            near = [ring[i : i + len(z)] for i in range(5)]
            pairs = itertools.combinations_with_replacement(near, 2)
            return [jnp.ones_like(z), *near, *(a * b for a, b in pairs), *_curves(z)]
        return [jnp.ones_like(z), z, z**2, *_curves(z)] if len(z) > _QUADRATIC else []

    def _common(self, z: Array) -> Array:
        parts = [z] * (len(z) <= _LINEAR)
        if len(z) <= _QUADRATIC:
            parts += [jnp.ones(1), *(z[i] * z[i:] for i in range(len(z))), *_curves(z)]
        bumps = jnp.exp(-0.5 * ((z - self.centres) ** 2).sum(axis=1) / self.width**2)
        return jnp.concatenate([*parts, bumps])

    @property
    def _split(self) -> int:
        """How many features are a row's own."""
        return len(eqx.filter_eval_shape(self._own, self.mean))

    def candidates(self, promise: np.ndarray, most: int) -> Terms:
        """The shared terms, and then the `most` of single rows with the highest `promise`."""
        size = len(self.mean)
        split = self._split
        shared = np.arange(split * self.lattice)
        # Where all functions of z are at hand, a row's own would only repeat them.
        single = np.arange(split * (size <= _QUADRATIC), self.weights.shape[1])
        best = np.sort(np.argsort(-promise[:, single].T.ravel(), kind="stable")[:most])
        column, row = np.divmod(best, size)
        rows = np.hstack([np.ones((size, len(shared)), bool), np.arange(size)[:, None] == row])
        return Terms(rows, np.concatenate([shared, single[column]]))

    def is_plain(self, terms: Terms, order: int = 2) -> np.ndarray:
        """Which terms are of low order, as the equations' own tend to be."""
        size, column = len(self.mean), terms.column - self._split
        orders = size + 1 + (size <= _RADIAL and order > 1) * size * (size + 1) // 2
        return (column >= 0) & (column < orders) & (size <= 8)

    def weighted(self, terms: Terms, values: np.ndarray) -> "Correction":
        # A weight that was dropped is held near zero by its prior, and not at it.
        weights, values = np.zeros_like(self.weights), np.where(np.abs(values) > 1e-8, values, 0)
        np.add.at(weights.T, terms.column, (terms.rows * values).T)
        own = terms.column < self._split
        return dataclasses.replace(self, weights=weights, own=bool(own.any()), common=not own.all())

    def needed(self, weights: np.ndarray) -> np.ndarray:
        """Which features to keep for these weights. Bumps cost most, and the unused ones can go."""
        kept, bumps = np.ones(weights.shape[1], bool), len(self.centres)
        kept[len(kept) - bumps :] = weights[:, len(kept) - bumps :].any(axis=0)
        return kept

    def only(self, kept: np.ndarray) -> "Correction":
        centres = self.centres[kept[len(kept) - len(self.centres) :]]
        return dataclasses.replace(self, centres=centres, weights=self.weights[:, kept])


def _curves(z: Array) -> list[Array]:
    return [z**3 / 3 - z, *(jnp.exp(-0.5 * (z - knot) ** 2) for knot in _KNOTS)]


def blank_correction(states: np.ndarray, span: float, seed: int) -> Correction:
    """With zero weights, for an orbit `states` whose time scale is `span`."""
    mean, scale, size = states.mean(axis=0), states.std(axis=0), states.shape[1]
    scale = np.where(scale > 0, scale, 1.0)
    typical = np.median(scale)
    lattice = bool(size >= 5 and np.ptp(scale) < 0.7 * typical and np.ptp(mean) < 1.5 * typical)
    if lattice:
        mean, scale = np.full(size, mean.mean()), np.full(size, typical)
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
        shape = eqx.filter_eval_shape(shell.features, mean).shape
    return eqx.tree_at(lambda c: c.weights, shell, np.zeros(shape))
