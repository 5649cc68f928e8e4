"""Lyapunov exponents along a given orbit, in place of a run of the system's own.

With u[k] the orbit, and J the Jacobian of the system over the interval between two of its states,

    J(u[k]) Q[k] = Q[k+1] R[k],        λᵢ = Σ log R[k]ᵢᵢ / T

An orbit that follows measurements visits the states that the real system visits. The run of a
fitted system need not: it can come to rest, or fall into a periodic window.
"""

from collections.abc import Callable, Iterable

import numpy as np

from ..series.uncertainty import standard_error
from ..systems.evidence import Along
from ..systems.protocol import System
from .finite_time import Followed, Stretch, local

_BLOCKS = 32


def exponents_along(
    system: System,
    stretches: Iterable[Stretch],
    k: int,
    report: Callable[[int], object] = int,
    step: float | None = None,
) -> Along:
    """The first `k` exponents. A flow takes steps no longer than `step`, by default its own."""
    kept = []
    for stretch in stretches:
        followed = Followed(system, stretch, step or system.dt)
        growth = local(followed, k, False, np.random.default_rng(0), report).growth
        spans = np.full(len(growth), system.dt) if stretch.spans is None else stretch.spans
        kept.append(np.column_stack([growth, spans])[aligned(stretch.sound, growth)])
    growth = np.concatenate(kept)
    if len(growth) < _BLOCKS:
        return Along((np.nan,) * k, (np.nan,) * k, float(system.dt), ((np.nan,) * k,))
    return averaged(growth)


def aligned(sound: np.ndarray, growth: np.ndarray) -> np.ndarray:
    """The `sound` rows, less those in which the vectors still turn from their random start."""
    sound = sound & np.isfinite(growth).all(axis=1)
    rate = abs(growth[sound, 0].mean()) if sound.any() else 0.0
    sound[np.flatnonzero(sound)[: int(min(sound.sum() / 5, 8 / (rate + 1e-300)))]] = False
    return sound


def averaged(growth: np.ndarray, sort: bool = True) -> Along:
    """Exponents, from a row for each interval: each vector's log growth, and then its duration."""
    totals = np.array([block.sum(axis=0) for block in np.array_split(growth, _BLOCKS)])
    sums, spans = totals[:, :-1], totals[:, -1]
    exponent, stderr = sums.sum(axis=0) / spans.sum(), standard_error(sums, spans)
    order = np.argsort(-exponent) if sort else np.arange(len(exponent))
    running = (np.cumsum(sums, axis=0) / np.cumsum(spans)[:, None])[:, order].tolist()
    errors = tuple(stderr[order].tolist())
    return Along(tuple(running[-1]), errors, float(spans.sum()), tuple(map(tuple, running)))
