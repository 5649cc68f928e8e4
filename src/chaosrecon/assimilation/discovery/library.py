"""A family of equations: each is a sum of the same terms, with coefficients of its own.

The variables u are the measured columns, each less an origin, and then the hidden ones. A term is a
product of variables and inputs, a curve such as |w₀ + w·u|, or a function of the user's. An angle
enters the products by its sine and cosine.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from ..._arrays import AnyArray, Real

#: The user's own terms, each with its name.
Own = tuple[tuple[str, Callable[..., ArrayLike]], ...]

#: The curves. A pair of diodes gives a sinh, and a forcing is a sine of the time.
KINK, TANH, DIODES, SINE, FORCING = "abs", "tanh", "sinh", "sin", "forcing"


class Parts(NamedTuple):
    """A vector's numbers. Any axes of a batch come first."""

    #: (equation, term).
    coefficients: Any
    #: For each curve, the weights in its argument: of 1, of each variable, and of the time.
    weights: Any
    #: For each measured column.
    origin: Any
    noise: Any
    #: The model error, over a radian of the motion.
    push: AnyArray


class Library(NamedTuple):
    size: int
    #: For each measured column: a whole turn if it is an angle, and else zero.
    turns: tuple[float, ...]
    degree: int
    discrete: bool = False
    curves: tuple[str, ...] = ()
    inputs: tuple[str, ...] = ()
    #: The user's terms, each a name and a function.
    own: Own = ()

    @property
    def measured(self) -> int:
        return len(self.turns)

    @property
    def factors(self) -> list[tuple[int, str]]:
        """A variable's or an input's number, with "sin", "cos" or nothing to apply to it."""
        turns = [*self.turns, *[0] * (self.size - self.measured + len(self.inputs))]
        return [(j, f) for j, turn in enumerate(turns) for f in (("sin", "cos") if turn else ("",))]

    @property
    def products(self) -> list[tuple[int, ...]]:
        """The `factors` in each product, starting with the empty one."""
        each = functools.partial(itertools.combinations_with_replacement, range(len(self.factors)))
        return [one for degree in range(self.degree + 1) for one in each(degree)]

    @property
    def width(self) -> int:
        """The number of terms."""
        products = math.comb(len(self.factors) + self.degree, self.degree)
        return products + len(self.curves) + len(self.own)

    @property
    def length(self) -> int:
        """The number of entries in a vector."""
        return self.size * self.width + len(self.curves) * (self.size + 2) + 2 * self.measured + 1

    def split(self, vector: AnyArray) -> Parts:
        tables = (self.size, self.width), (len(self.curves), self.size + 2)
        shapes = [*tables, (self.measured,), (self.measured,), ()]
        ends = itertools.accumulate(map(math.prod, shapes))
        return Parts(*(
            vector[..., end - math.prod(shape) : end].reshape(vector.shape[:-1] + shape)
            for shape, end in zip(shapes, ends, strict=True)
        ))  # fmt: skip

    @property
    def offered(self) -> np.ndarray:
        """The entries that the equations may have. A forcing reads the time, and nothing else."""
        offered = np.ones(self.length, bool)
        parts = self.split(offered)
        forced = np.array([one == FORCING for one in self.curves], bool)
        parts.weights[forced, 1:-1], parts.weights[~forced, -1] = False, False
        parts.noise[:] = offered[-1] = False
        return offered

    def terms(
        self,
        weights: AnyArray,
        origin: AnyArray,
        u: Sequence[Real] | AnyArray,
        inputs: Sequence[Real] | AnyArray,
        t: Real,
        xp: ModuleType,
    ) -> list[Any]:
        """The value of each term. Variables, inputs and the time may be arrays of one shape."""
        given, products = [*u, *inputs], {(): 1.0}
        factors = [
            getattr(xp, f)(2 * np.pi / self.turns[j] * given[j]) if f else given[j]
            for j, f in self.factors
        ]
        for one in self.products[1:]:
            products[one] = products[one[:-1]] * factors[one[-1]]  # type: ignore[index, misc]
        values = list(products.values())
        for kind, row in zip(self.curves, weights, strict=True):
            pairs = [(row[-1], t)] if kind == FORCING else zip(row[1:-1], u, strict=True)
            values.append(getattr(xp, function_of(kind))(row[0] + sum(w * x for w, x in pairs)))
        if self.own:
            readings = [x + zero for x, zero in zip(u, origin, strict=False)]
            values += [self.applied(one, readings, inputs, t) for _, one in self.own]
        return values

    def applied(self, function: Callable[..., Any], u: Any, inputs: Any, t: Real) -> Any:
        """A user's function sees the measured columns alone, one state at a time."""
        t, *arrays = jnp.broadcast_arrays(t, *u, *inputs)
        named = dict(zip(self.inputs, (one.ravel() for one in arrays[len(u) :]), strict=True))
        states = jnp.stack(arrays[: len(u)], axis=-1).reshape(-1, len(u))
        return jax.vmap(function)(states, named, t.ravel()).reshape(t.shape)

    def scalings(self) -> np.ndarray:
        """The power of each scale that no record can fix in each entry, as (entry, scale).

        Those are the unit of each hidden variable, and that of each kink's argument.
        """
        columns = []
        for j in range(self.measured, self.size):
            parts = self.split(column := np.zeros(self.length))
            powers = [one.count(self.factors.index((j, ""))) for one in self.products]
            parts.coefficients[j] += 1
            parts.coefficients[:, : len(powers)] -= powers
            parts.weights[:, 1 + j] = -1
            columns.append(column)
        for i in (i for i, kind in enumerate(self.curves) if kind == KINK):
            parts = self.split(column := np.zeros(self.length))
            parts.weights[i], parts.coefficients[:, len(self.products) + i] = 1, -1
            columns.append(column)
        return np.reshape(columns, (-1, self.length)).T


def function_of(curve: str) -> str:
    """The curve's name in NumPy."""
    return SINE if curve == FORCING else curve
