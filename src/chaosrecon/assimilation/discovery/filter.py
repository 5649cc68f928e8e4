"""The extended Kalman filter of `filters.extended`, on many stretches of a record side by side.

Every array ends in an axis of stretches. The small loops keep XLA from fusing a whole step, and
computing each stage again inside the next.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from ..._arrays import AnyArray, Real
from ...xla.fusion import Kernel, fused
from ..filters.algebra import scan_rows
from .library import Library, Parts

#: An innovation of more standard deviations counts less, and raises the alarm.
_OUTLIER = 4.0
#: The rate at which an alarm fades, and the alarm with which a state that is not known starts.
_FADING, _UNKNOWN = 1.5, 0.1
#: A belief is lost if its squared step, or a hundredth of its variance, is more than this.
_LOST = 100.0


class Belief(NamedTuple):
    x: Any
    P: Any
    #: The variance that outliers add in a unit of time. It finds a lost track again.
    alarm: Real


class Pass(NamedTuple):
    """e and S as (vector, row, column, stretch), and x as (row, variable, stretch)."""

    miss: AnyArray
    variance: AnyArray
    states: AnyArray
    alarm: Real


@functools.cache
def kernel_of(library: Library) -> Kernel:
    """It filters the first `count` rows of `numbers` in turn."""

    def each(numbers: Array, count: Array, table: PyTree, *others: PyTree) -> Pass:
        def one(_: tuple[Array, Array], row: Array) -> Any:
            found = _filter(library, library.split(row), table, *others)
            return found[2:], found[:2]

        length, stretches = table[1].shape
        room = jnp.zeros((length, library.size, stretches)), jnp.zeros((length, stretches))
        last, innovations = scan_rows(one, room, numbers, count)
        return Pass(*innovations, *last)

    return Kernel(functools.partial(fused, each))


def _filter(
    library: Library,
    parts: Parts,
    table: PyTree,
    unit: Array,
    pace: Array,
    steps: Array,
    *first: Array,
) -> Pass:
    """`first` is the mean and the variance of each stretch's first state."""
    eye = np.eye(library.size)[:, :, None]
    coefficients = parts.coefficients / unit[:, None] * (1 if library.discrete else pace)

    def cycle(belief: Belief, row: tuple[Array, ...]) -> tuple[Belief, Pass]:
        y, t, span, inputs = row
        h = span / pace
        belief = belief._replace(alarm=belief.alarm * jnp.exp(-_FADING * h))
        (x, P, alarm), e, S = _updated(
            library, parts, belief, y - (parts.origin / unit[: len(y)])[:, None]
        )

        def rule(x: Array | list[Array], share: Real) -> Any:
            """The rule's value part of the way to the next row. Inputs follow a parabola."""
            a, b, c = inputs if library.inputs else np.zeros((3, 0, 1))
            now = a + share * (4 * b - 3 * a - c + share * 2 * (a - 2 * b + c))
            u = [x[j] * unit[j] for j in range(library.size)]
            values = library.terms(parts.weights, parts.origin, u, now, t + share * span, jnp)
            return sum(coefficients[:, k, None] * one for k, one in enumerate(values))

        def step(i: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
            (x, P), dt = now, h / steps
            if library.discrete:
                ahead, J = rule(x, 0), _jacobian(rule, x, 0)
            else:
                ahead, J = _flowed(lambda x, share: rule(x, (i + share) / steps), x, dt)
            P = jax.lax.fori_loop(0, 2, lambda _, P: _product(J, P.swapaxes(0, 1)), P)
            return ahead, P + parts.push**2 * dt * eye

        ahead, P = jax.lax.fori_loop(0, steps, step, (x, P + alarm * h * eye))
        size = sum((ahead[j] - x[j]) ** 2 + 0.01 * jnp.abs(P[j, j]) for j in range(library.size))
        lost = ~(size < _LOST) | (span == 0) | (library.discrete & (h > 1.5))
        both = Belief(first[0], eye, _UNKNOWN), Belief(ahead, (P + P.swapaxes(0, 1)) / 2, alarm)
        return jax.tree.map(functools.partial(jnp.where, lost), *both), Pass(e, S, x, alarm)

    return jax.lax.scan(cycle, Belief(first[0], eye * first[1], _UNKNOWN * first[1]), table)[1]


def _updated(
    library: Library, parts: Parts, belief: Belief, y: Array
) -> tuple[Belief, Array, Array]:
    """The belief after a row, and e and S. The columns are taken in turn."""
    (x, P, alarm), misses, variances = belief, [], []
    for j, turn in enumerate(library.turns):
        e, known = y[j] - x[j], ~jnp.isnan(y[j])
        e = jnp.where(known, e - 2 * np.pi * jnp.round(e / (2 * np.pi)) if turn else e, 0)
        S = P[j, j] + parts.noise[j] ** 2
        alarm += jnp.clip(e**2 - _OUTLIER**2 * S, 0, 1)
        misses.append(e)
        variances.append(jnp.maximum(S, (e / _OUTLIER) ** 2))
        gain = known * P[j] / variances[-1]
        x, P = x + gain * e, P - gain[:, None] * P[j]
    return Belief(x, P, alarm), jnp.stack(misses), jnp.stack(variances)


def _flowed(rule: Callable[..., Array], x: Array, dt: Array) -> tuple[Array, Array]:
    """A step of RK4; and its Jacobian, as the exponential of the rule's own half way along."""

    def stage(sums: tuple[Array, Array], row: Array) -> tuple[tuple[Array, Array], None]:
        slope = rule(x + row[0] * dt * sums[0], row[0])
        return (slope, sums[1] + row[1] * slope), None

    tableau, eye = jnp.array([[0, 1], [0.5, 2], [0.5, 2], [1, 1]]), np.eye(len(x))[:, :, None]
    ahead = x + dt / 6 * jax.lax.scan(stage, (0 * x, 0 * x), tableau)[0][1]
    A = dt * _jacobian(rule, (x + ahead) / 2, 0.5)
    return ahead, jax.lax.fori_loop(0, 3, lambda k, J: eye + _product(A, J) / (3 - k), eye + A / 4)


def _jacobian(rule: Callable[..., Array], x: Array, share: float) -> Array:
    def column(j: int) -> Array:
        def along(entry: Array) -> Array:
            return rule([*x[:j], entry, *x[j + 1 :]], share)

        return jax.jvp(along, (x[j],), (jnp.ones_like(x[j]),))[1]

    return jnp.stack([column(j) for j in range(len(x))], axis=1)


def _product(a: Array, b: Array) -> Any:
    return sum(a[:, i, None] * b[i] for i in range(len(b)))
