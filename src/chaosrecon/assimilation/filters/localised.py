"""The ensemble filter, applied patch by patch (the LETKF; Hunt, Kostelich and Szunyogh 2007).

A few members cannot span all the ways in which a large state can be wrong, but they can span those
of a small region. So each patch has an update of its own, in which a sensor counts for less the
further off it is. T is the symmetric root, which changes least from one patch to the next.

Each patch also keeps its own monitor, since the track may be lost in one place alone. While a
patch is in doubt it keeps to a short radius, with which a few members find any state.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from ..._arrays import AnyArray
from ..model import Noise, StateSpace
from .ensemble import Analysis, Ensemble, link
from .monitor import Monitor, Row, innovation, monitored
from .patches import Patches

#: The additive inflation at which a patch is wholly cautious.
_CAUTIOUS = 0.05


class Localised(Ensemble):
    """The belief has two more parts: the patches' monitors, and the model error that they add."""

    patches: Patches

    @classmethod
    def on(cls, whole: Ensemble, patches: Patches) -> "Localised":
        fields = {field.name: getattr(whole, field.name) for field in dataclasses.fields(Ensemble)}
        return cls(**fields, patches=patches)

    def within(self, radius: float) -> "Localised":
        return self.on(self, self.patches.within(radius))

    @property
    def name(self) -> str:
        radius = float(self.patches.radius)
        return super().name + f", localised to {radius:.3g}" * (radius < np.inf)

    @property
    def footprint(self) -> int:
        return super().footprint + len(self.patches.cells) * len(self.Z) ** 2

    def start(self, x: Any, variance: Any = None) -> Any:
        zero = np.zeros(len(self.patches.cells))
        return *super().start(x, variance), Monitor(zero, zero + 1, zero), zero

    def _taper(self, caution: Array) -> Array:
        return self.patches.taper + caution[:, None] * (self.patches.cautious - self.patches.taper)

    def _spread(self, values: Array) -> Array:
        """A value for each entry, from one for each patch."""
        return values[self.patches.owner // self.patches.cells.shape[1]]

    def _local(self, table: AnyArray) -> Array:
        """A table of (row, entry), laid out as (patch, row, cell)."""
        return table.T[self.patches.cells].swapaxes(1, 2)

    def _whole(self, table: Array) -> Array:
        return table.swapaxes(1, 2).reshape(-1, table.shape[1])[self.patches.owner].T

    def update(
        self, space: StateSpace, noise: Noise, belief: PyTree, monitor: Monitor, y: Array, t: Array
    ) -> tuple[PyTree, Array, Row, Analysis]:
        (before, B, turn, monitors, _), known = belief, ~jnp.isnan(y)
        caution = jnp.clip(jnp.maximum(monitor.additive, monitors.additive) / _CAUTIOUS, 0, 1)
        caution = jnp.maximum(caution, turn < self.search[0])
        near, taper = self.patches.near, self._taper(caution)
        monitor = monitor._replace(
            additive=jnp.maximum(monitor.additive, monitors.additive[self.patches.home])
        )
        forecast, seen = self._readings(space, before, B, t)
        prior = (seen**2).sum(axis=0)
        e, R, spread = innovation(space, noise, monitor, y, forecast, prior)
        weighted = seen * known / R
        weighed = weighted.T[near] * taper[..., None]
        information = jnp.einsum("pnk,pnl->pkl", weighed, seen.T[near])
        values, V = jnp.linalg.eigh(jnp.nan_to_num(information), symmetrize_input=False)
        root = V * (1 + values.clip(0))[:, None] ** -0.5 @ V.swapaxes(1, 2)
        w = _times(root, _times(root, (weighed * e[near][..., None]).sum(axis=1)))
        T = jnp.where(known.any(), self.rotations[turn % len(self.rotations)] @ root, root)
        both = self._whole(jnp.concatenate([w[:, None], T], axis=1) @ self._local(B))
        x, B = before + both[0], both[1:]

        fitted, after = self._readings(space, x, B, t)
        # No patch sees all sensors, so the likelihood takes each by itself.
        white, logs = e * (prior + R) ** -0.5, known * jnp.log(prior + R)
        row = Row(
            x,
            (B**2).sum(axis=0) + self._spread(monitors.additive) ** 2,
            forecast,
            spread,
            white,
            logs,
            (white**2).sum(),
            logs.sum(),
            (jnp.where(known, space.miss(y, fitted), 0) / R) ** 2,
            known * (1 - (after**2).sum(axis=0) / R).clip(0.01) / R,
            monitor.additive.mean(),
        )

        def own(
            monitor: Monitor, r: Array, e: Array, white: Array, close: Array
        ) -> tuple[Monitor, Array]:
            exact, square = noise._replace(r=r, q=0.0), (close * white**2).sum()
            gap = jnp.asarray(space.interval)
            monitor, error = monitored(space, exact, monitor, close * e, close, square, gap)
            return monitor, error.max()

        monitors, kicks = jax.vmap(own)(
            monitors,
            noise.r[near],
            e[near],
            white[near],
            known[near] & (self.patches.cautious > 0.3),
        )
        analysis = Analysis(B, T, w, before, weighted, known * (prior + R) ** -0.5, caution)
        return (x, B, turn, monitors, kicks), e, row, analysis

    def predict(
        self, space: StateSpace, noise: Noise, belief: PyTree, q: Array, *others: Array
    ) -> tuple[Array, Array]:
        kicks = self._spread(belief[4])
        return super().predict(space, noise, belief, jnp.hypot(q, kicks), *others)

    def _link(self, space: StateSpace, grown: Array, a: Array, q: Array) -> Array:
        grown, a, q = (table[self.patches.cells] for table in (grown, a, q))
        return link(grown, a, q, grown.mean(axis=1), space.timescale)

    def _correction(self, analysis: Analysis, misses: Array) -> Array:
        near, taper = self.patches.near, self._taper(analysis.caution)
        sums = jnp.einsum(
            "pnk,pnj->pkj", analysis.weighted.T[near] * taper[..., None], misses[near]
        )
        return self._whole((analysis.T @ sums).swapaxes(1, 2) @ self._local(analysis.B)).T

    def adjoint(self) -> tuple[np.ndarray, np.ndarray]:
        number = len(self.patches.cells)
        μ, Σ = super().adjoint()
        return np.tile(μ, (number, 1)), np.tile(Σ, (number, 1, 1))

    def smooth(
        self, later: tuple[PyTree, PyTree], mean: Array, tape: PyTree
    ) -> tuple[tuple[PyTree, PyTree], tuple[Array, Array]]:
        (B, T, w, *_), rho = tape
        each = (self._local(B), T, w), rho
        later, found = jax.vmap(super().smooth)(later, mean[self.patches.cells], each)
        return later, tuple(self._whole(jnp.stack(found, axis=1)))


def _times(matrices: Array, vectors: Array) -> Array:
    return (matrices * vectors[:, None]).sum(axis=2)
