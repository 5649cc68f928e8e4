"""The likelihood of a record, from an extended Kalman filter that starts at a known state.

With no random push the state stays exactly known, S is the noise's variance, and the likelihood is
that of least squares. It is exact however short the record is.
"""

import dataclasses
import functools
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from ..._precision import precision
from ...stability.cost import step_cost
from ...systems.rules.diffusion import loaded
from ...xla.fusion import Kernel, fused
from ...xla.programs import pushforward
from ..filters.algebra import covariance_of, product
from ..model import StateSpace
from ..orbit import Orbit
from ..record import Recording
from .likelihood import Innovations
from .model import Model, placed
from .noises import innovation, log_density, noisy
from .unknowns import Numbers

#: So many vectors are always filtered side by side, so that one program serves.
WIDTH = 16
#: An update shrinks a positive quantity by this factor at most.
_SHRINK = 0.05
#: The simulated records that show the filter's bias.
_TWINS = 8
#: A run takes so many draws for each entry in a step: for the push, and for the system's own noise,
#: each before the step and after.
KICKS = 4


class Beliefs(NamedTuple):
    """For each row: x and P after its readings, the forecast of those, and the step onward."""

    x: Any
    P: Any
    forecast: Any
    ahead: Any
    P_ahead: Any
    J: Any


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Anchored(Model):
    """Each recording's first state stands at its first time, and times may repeat.

    The push is a share of a flow's change from one sample to the next, or of a map's state.
    """

    #: Which of the system's entries stay positive.
    positive: np.ndarray

    width = WIDTH

    def innovations(self, vectors: np.ndarray) -> Innovations:
        """The vectors must have the same kinds of noise."""
        space, numbers = self.structure(vectors), range(len(self.recordings))
        parts = [self._lanes(_innovations, space, vectors, i, self.recordings[i]) for i in numbers]
        miss, variance = (np.hstack(each)[:, self.counted] for each in zip(*parts, strict=True))
        self.report(len(vectors) * len(self.counted))
        return Innovations(miss, variance, self.density(vectors[0], miss, variance))

    def cost(self, vector: np.ndarray) -> float:
        space, size = self.space.following(self.recordings[0].drive), self.space.scale.size
        rows = sum(len(one.time) for one in self.recordings)
        steps = sum(np.ptp(one.time) for one in self.recordings) / space.system.dt + rows
        return steps * step_cost(space.system, size) + rows * 1e-8 * (size**3 + 20)

    def density(self, vector: np.ndarray, miss: np.ndarray, variance: np.ndarray) -> np.ndarray:
        kind = vector[self.places.kind][np.nonzero(self.counted)[1]]
        return log_density(kind, self.readings[self.counted], miss, variance)

    def responses(self, vector: np.ndarray, nudged: np.ndarray) -> np.ndarray:
        found = self.innovations(np.vstack([vector, nudged]))
        return np.nan_to_num(
            (found.miss[1:] - found.miss[0]) / found.variance[0] ** 0.5, posinf=0, neginf=0
        )

    def beliefs(
        self, space: StateSpace, vectors: np.ndarray, number: int, rows: Recording, *run: np.ndarray
    ) -> Beliefs:
        """Tables (vector, row, …). For a free run, `run` is its first x and its Gaussian draws."""
        return Beliefs(*self._lanes(_beliefs, space, vectors, number, rows, *run))

    def smoothed(self, vectors: np.ndarray, number: int) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of x, as (vector, row, entry), after Rauch, Tung and Striebel."""
        space, parts = self.structure(vectors), []
        # The matrices of all the vectors at once would fill the memory.
        for some in np.split(vectors, range(WIDTH, len(vectors), WIDTH)):
            found = self.beliefs(space, some, number, self.recordings[number])
            x, P, _, ahead, P_ahead, J = map(np.nan_to_num, found)
            # A state that is exactly known has a singular P. The small addition then gives no gain.
            size = np.diagonal(P_ahead, axis1=2, axis2=3)[..., None]
            regular = P_ahead + (1e-9 * size + 1e-100) * np.eye(x.shape[2])
            gains = np.linalg.solve(regular, J @ P).swapaxes(2, 3)
            positive = self.staying_positive(space) & (x > 0)
            for k in reversed(range(x.shape[1] - 1)):
                gain = gains[:, k]
                x[:, k] += np.einsum("dij,dj->di", gain, x[:, k + 1] - ahead[:, k])
                P[:, k] += gain @ (P[:, k + 1] - P_ahead[:, k]) @ gain.swapaxes(1, 2)
            x = np.where(positive, np.maximum(x, 0), x)
            parts.append((x, np.diagonal(P, axis1=2, axis2=3).clip(0)))
        mean, variance = map(np.concatenate, zip(*parts, strict=True))
        return mean, variance

    def orbits(self, vectors: np.ndarray) -> list[list[Orbit]]:
        found = []
        for number, one in enumerate(self.recordings):
            held, moves = np.ones(len(one.y), bool), np.diff(one.time, append=one.time[-1]) > 0
            each = zip(*self.smoothed(vectors, number), strict=True)
            found.append([Orbit(x, one, held, held, moves, v.mean(axis=0) ** 0.5) for x, v in each])
        return [list(each) for each in zip(*found, strict=True)]

    def twins(self, vector: np.ndarray, rng: np.random.Generator) -> list[Self]:
        space, n = self.structure(vector), self.numbers(vector)

        def twin(number: int, rows: Recording) -> Recording:
            silent = rows._replace(y=np.nan * rows.y)
            first = self.beliefs(space, vector[None], number, silent).x[:, 0]
            kicks = rng.standard_normal((1, len(rows.time), KICKS, first.shape[1]))
            h = self.beliefs(space, vector[None], number, silent, first, kicks).forecast[0]
            return rows._replace(y=noisy(n.kind, n.level, h, rng) + 0 * rows.y)

        count = _TWINS if n.push or space.system._noise else 0
        return [
            self.but(recordings=[twin(*one) for one in enumerate(self.recordings)])
            for _ in range(count)
        ]

    def staying_positive(self, space: StateSpace) -> np.ndarray:
        return np.pad(self.positive, (0, len(space.scale) - space.size))

    def _lanes(
        self,
        kernel: Kernel,
        space: StateSpace,
        vectors: np.ndarray,
        number: int,
        rows: Recording,
        *run: np.ndarray,
    ) -> list[np.ndarray]:
        length = len(rows.time)
        # Records are padded, so that those of similar lengths share one compiled program. The rows
        # of padding span no time and hold no reading.
        room = -length % max(16, 2 ** (length.bit_length() - 3))

        def padded(table: np.ndarray, value: float = 0, axis: int = 0) -> np.ndarray:
            widths = [(0, room * (i == axis)) for i in range(table.ndim)]
            return np.pad(table, widths, constant_values=value)

        spans = np.diff(rows.time, append=rows.time[-1])
        table = padded(rows.y, np.nan), padded(rows.time, rows.time[-1]), padded(spans)
        # This filter reads the kinds of noise from numbers, so a new kind does not compile again.
        given, parts = (
            (space.following(rows.drive).but(kinds=None), self.staying_positive(space), table),
            [],
        )
        for first in range(0, len(vectors), WIDTH):
            lanes = np.arange(first, first + WIDTH).clip(max=len(vectors) - 1)
            own = (run[0][lanes], padded(run[1][lanes], axis=1)) if run else (None, None)
            with precision(64):
                parts.append(
                    jax.device_get(kernel(*given, self.numbers(vectors[lanes], number), *own))
                )
        return [np.concatenate(each)[: len(vectors), :length] for each in zip(*parts, strict=True)]


def _side_by_side(part: int, *arguments: object) -> Beliefs | tuple[Array, Array]:
    def run(
        space: StateSpace, positive: Array, table: tuple[Array, Array, Array], *lanes: PyTree
    ) -> Beliefs | tuple[Array, Array]:
        return jax.vmap(functools.partial(_filter, part, space, positive, table))(*lanes)

    return fused(run, *arguments)


_innovations, _beliefs = (Kernel(functools.partial(_side_by_side, part)) for part in (0, 1))


def _filter(
    part: int,
    space: StateSpace,
    positive: Array,
    table: tuple[Array, Array, Array],
    numbers: Numbers,
    x: Array | None,
    kicks: Array | None,
) -> Beliefs | tuple[Array, Array]:
    space = placed(space, numbers)
    system, size = space.system, len(space.scale)
    eye, own, P = np.eye(size), np.arange(size) < space.size, np.zeros((size, size))
    if x is None:
        # A slow sensor starts in step with what it reads, and a lasting noise at random.
        slow = space.sensed(numbers.start, table[1][0])[np.array(space.slow, int)]
        x = jnp.concatenate([numbers.start, slow, jnp.zeros(space.wandering)]) / space.scale
        lasting = space.size + len(space.slow) + np.arange(len(space.coloured))
        P[lasting, lasting] = 1

    def noises(x: Array, change: Array, t: Array, span: Array) -> list[Array]:
        """What the push, and any noise of the system's own, add over a span with that change."""
        if system.discrete:
            push = numbers.push * jnp.where(positive, x, own) * (span / space.interval) ** 0.5
        else:
            push = (
                numbers.push * change * own * jnp.where(span > 0, space.interval / span, 0) ** 0.5
            )
        return [push, space.shake(x, t, span)] if system._noise else [push]

    def cycle(
        belief: tuple[Array, Array], row: tuple[tuple[Array, Array, Array], Array | None]
    ) -> tuple[tuple[Array, Array], Beliefs | tuple[Array, Array]]:
        (y, t, span), kick = row
        (x, P), found = _updated(space, numbers, positive, *belief, y, t)
        ahead, J = pushforward(lambda x: space.move(x, t, span), x, jnp.asarray(eye))
        # A flow gets half of its noise before the step and half after, which is of second order.
        early, late = (0, 1) if space.iterates else (0.5**0.5, 0.5**0.5)
        before = [early * g for g in noises(x, ahead - x, t, span)]
        after = [
            late * g for g in noises(x if space.iterates else ahead, ahead - x, t + span, span)
        ]
        after[0] += space.renewal(span) if space.wandering else 0
        P_ahead = product(product(J, P + sum(map(covariance_of, before))), J.T)
        P_ahead += sum(map(covariance_of, after))
        if kick is not None:
            first, last = (
                sum(loaded(g, w[: g.shape[-1]]) for g, w in zip(each, draws, strict=False))
                for each, draws in ((before, kick[:2]), (after, kick[2:]))
            )
            ahead = _kept_positive(positive, ahead, ahead + product(J, first) + last)
        kept = found, Beliefs(x, P, space.read(belief[0], t), ahead, P_ahead, J)
        return (ahead, (P_ahead + P_ahead.T) / 2), kept[part]

    return jax.lax.scan(cycle, (x, jnp.asarray(P)), (table, kicks))[1]


def _updated(
    space: StateSpace, numbers: Numbers, positive: Array, x: Array, P: Array, y: Array, t: Array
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


def _kept_positive(positive: Array, before: Array, after: Array) -> Array:
    return jnp.where(positive & (before > 0), jnp.maximum(after, _SHRINK * before), after)
