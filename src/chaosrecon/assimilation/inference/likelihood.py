"""The likelihood of a record, from an extended Kalman filter that starts at a known state.

Each reading's density, given those before it, is that of its innovation e with the variance S. With
no random push the state stays exactly known, S is the noise's variance, and this is least squares.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._precision import precision
from ...stability._xla.fusion import Kernel, fused
from ...systems.inputs import Drive
from ...systems.programs import pushforward
from ...systems.remaking import replaced
from ..filters.algebra import product
from ..model import StateSpace
from .noises import CONSTANT, COUNTS, innovation, log_density
from .unknowns import Numbers

#: So many vectors are always filtered side by side, so that one program serves.
WIDTH = 16
#: An update shrinks a positive quantity by this factor at most.
_SHRINK = 0.05


class Rows(NamedTuple):
    """One recording. Its first state stands at its first time, and times may repeat."""

    time: np.ndarray
    #: (row, sensor), with NaN where there is no reading.
    y: np.ndarray
    drive: Drive | None = None


class Model(NamedTuple):
    space: StateSpace
    #: Where each number lies in a vector.
    places: Numbers
    #: Which entries of the state stay positive.
    positive: np.ndarray
    recordings: list[Rows]
    #: Called with the number of passes that have just been made.
    report: Callable[[int], Any] = int

    @property
    def readings(self) -> np.ndarray:
        return np.vstack([one.y for one in self.recordings])

    def noise_shares(self, vector: np.ndarray) -> np.ndarray:
        """Each sensor's RMS noise, as a share of the standard deviation of its readings."""
        y, kind, level = self.readings, vector[self.places.kind], vector[self.places.level]
        variance = np.where(kind == CONSTANT, level + 0 * y, level * y) ** 2 + (kind == COUNTS) * y
        return np.sqrt(np.nanmean(variance, axis=0)) / np.nanstd(y, axis=0)

    def placed(self, vector: np.ndarray) -> StateSpace:
        return _placed(self.space, jax.tree.map(lambda at: np.asarray(vector[at]), self.places))


class Innovations(NamedTuple):
    """e, S and the log density, each as (vector, reading)."""

    miss: np.ndarray
    variance: np.ndarray
    log_density: np.ndarray

    @property
    def log_likelihood(self) -> np.ndarray:
        total = self.log_density.sum(axis=1)
        return np.where(np.isfinite(total), total, -np.inf)


class Beliefs(NamedTuple):
    """For each row: x and P after its readings, the forecast of those, and the step onward."""

    x: Any
    P: Any
    forecast: Any
    ahead: Any
    P_ahead: Any
    J: Any


def innovations(model: Model, vectors: np.ndarray) -> Innovations:
    """The innovations of all recordings. The vectors must have the same kinds of noise."""
    parts, kind = [], vectors[0, model.places.kind]
    for number, rows in enumerate(model.recordings):
        miss, variance = _in_batches(_innovations, model, vectors, number, rows)
        density = log_density(kind, rows.y, miss, variance)
        parts.append([table[:, ~np.isnan(rows.y)] for table in (miss, variance, density)])
    model.report(len(vectors))
    return Innovations(*map(np.hstack, zip(*parts, strict=True)))


def beliefs(
    model: Model, vectors: np.ndarray, number: int, rows: Rows, *run: np.ndarray
) -> Beliefs:
    """Tables (vector, row, …). For a free run, `run` is its first x and its Gaussian draws."""
    return Beliefs(*_in_batches(_beliefs, model, vectors, number, rows, *run))


def _in_batches(
    kernel: Kernel, model: Model, vectors: np.ndarray, number: int, rows: Rows, *run: np.ndarray
) -> list[np.ndarray]:
    length = len(rows.time)
    # Records of like lengths share a program. The rows that pad one take no time and read nothing.
    room = -length % max(16, 2 ** (length.bit_length() - 3))

    def padded(table: np.ndarray, value: float = 0, axis: int = 0) -> np.ndarray:
        widths = [(0, room * (i == axis)) for i in range(table.ndim)]
        return np.pad(table, widths, constant_values=value)

    spans = np.diff(rows.time, append=rows.time[-1])
    table = padded(rows.y, np.nan), padded(rows.time, rows.time[-1]), padded(spans)
    space, parts = model.space.following(rows.drive), []
    for first in range(0, len(vectors), WIDTH):
        lanes = np.arange(first, first + WIDTH).clip(max=len(vectors) - 1)
        numbers = jax.tree.map(lambda at, v=vectors[lanes]: v[:, at], model.places)
        numbers = numbers._replace(start=numbers.start[:, number])
        own = (run[0][lanes], padded(run[1][lanes], axis=1)) if run else (None, None)
        with precision(64):
            parts.append(jax.device_get(kernel(space, model.positive, table, numbers, *own)))
    return [np.concatenate(each)[: len(vectors), :length] for each in zip(*parts, strict=True)]


def _placed(space: StateSpace, numbers: Numbers) -> StateSpace:
    system: Any = space.system
    system = replaced(system, params=system.params | numbers.params)
    return space.but(system=system, gain=numbers.gain, offset=numbers.offset, lag=numbers.lag)


def _side_by_side(part: int, *arguments: Any) -> Any:
    def run(space: StateSpace, positive: Any, table: Any, *lanes: Any) -> Any:
        return jax.vmap(functools.partial(_filter, part, space, positive, table))(*lanes)

    return fused(run, *arguments)


_innovations, _beliefs = (Kernel(functools.partial(_side_by_side, part)) for part in (0, 1))


def _filter(
    part: int, space: StateSpace, positive: Any, table: Any, numbers: Numbers, x: Any, kicks: Any
) -> Any:
    space = _placed(space, numbers)
    system = space.system
    if x is None:
        # A slow sensor starts in step with what it reads.
        slow = space.sensed(numbers.start, table[1][0])[np.array(space.slow, int)]
        x = jnp.concatenate([numbers.start, slow]) / space.scale
    eye, own = np.eye(len(x)), np.arange(len(x)) < space.size

    def push(x: Array, change: Array, t: Array, span: Array) -> Array:
        """The variance that noise adds to each entry over a span in which it makes that change."""
        usual = jnp.where(span > 0, space.interval / span, 0)
        if system.discrete:
            variance = (numbers.driving * jnp.where(positive, x, own)) ** 2 * span / space.interval
        else:
            variance = (numbers.driving * change * own) ** 2 * usual
        return variance + (space.shake(x, t, span) ** 2 if system._stochastic else 0)

    def cycle(belief: tuple[Array, Array], row: Any) -> Any:
        (y, t, span), kick = row
        (x, P), found = _updated(space, numbers, positive, *belief, y, t)
        ahead, J = pushforward(lambda x: space.move(x, t, span), x, jnp.asarray(eye))
        # A flow gets half of its noise before the step and half after, which is of second order.
        early, late = (0, 1) if system.discrete else (0.5, 0.5)
        before, after = (
            early * push(x, ahead - x, t, span),
            late * push(ahead, ahead - x, t + span, span),
        )
        added = product(J * before, J.T) + after * eye
        P_ahead = product(product(J, P), J.T) + added
        if kick is not None:
            moved = ahead + product(J, before**0.5 * kick[0]) + after**0.5 * kick[1]
            ahead = _kept_positive(positive, ahead, moved)
        kept = found, Beliefs(x, P, space.read(belief[0], t), ahead, P_ahead, J)
        return (ahead, (P_ahead + P_ahead.T) / 2), kept[part]

    return jax.lax.scan(cycle, (x, jnp.asarray(0 * eye)), (table, kicks))[1]


def _updated(
    space: StateSpace, numbers: Numbers, positive: Any, x: Array, P: Array, y: Array, t: Array
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    """The belief after a row, and e and S. Sensors are independent, so they are taken in turn."""
    first, known, misses, variances = x, ~jnp.isnan(y), [], []
    h, H = pushforward(lambda x: space.read(x, t), x, jnp.eye(len(x)))
    y = jnp.where(known, y, h)
    each = innovation(numbers.kind, numbers.level, y, h, space.miss(y, h))
    for j in range(len(y)):
        slope = H[j] * each.slope[j] * known[j]
        shared = product(P, slope)
        misses.append(each.miss[j] - (slope * (x - first)).sum())
        variances.append(jnp.where(known[j], (slope * shared).sum() + each.variance[j], 1))
        gain = shared / variances[-1]
        x, P = x + gain * misses[-1], P - gain[:, None] * shared
    return (_kept_positive(positive, first, x), P), (jnp.stack(misses), jnp.stack(variances))


def _kept_positive(positive: Any, before: Array, after: Array) -> Array:
    return jnp.where(positive & (before > 0), jnp.maximum(after, _SHRINK * before), after)
