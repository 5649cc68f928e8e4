"""A Python function as JAX sees it: steps and derivatives that compiled code calls back for."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental.buffer_callback import buffer_callback
from jaxtyping import Array

from .._arrays import AnyArray, Params, Real
from .._relay import ticket_for
from .function import Differences, Function, pushed


class Bridge:
    """It is compared by identity, so `jit` keeps one program for each."""

    def __init__(self, function: Function, differences: Differences) -> None:
        self.function, self.differences = function, differences
        self.__name__ = getattr(function.step, "__name__", type(function.step).__name__)

    def __call__(self, u: Array, params: Params = None, t: Real | None = None) -> Array:
        return _leap(self, jnp.asarray(u), 1)

    def leap(self, u: Array, steps: int | AnyArray) -> Array:
        return _leap(self, u, steps)

    def tangent_leap(self, u: Array, vectors: Array, steps: Real) -> tuple[Array, Array]:
        onward = functools.partial(pushed, self.function, self.differences)
        return _call_back(onward, jnp.asarray(u), jnp.asarray(vectors), steps=steps)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _leap(bridge: Bridge, u: Array, steps: Array) -> Array:
    return _call_back(lambda states, count: [bridge.function(states, count)], u, steps=steps)[0]


@_leap.defjvp
def _leap_jvp(
    bridge: Bridge, primals: tuple[Array, int], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    u, steps = primals
    return _leap(bridge, u, steps), bridge.tangent_leap(u, tangents[0][:, None], steps)[1][:, 0]


def _call_back(onward: Callable[..., Any], *arrays: Array, steps: Real) -> Any:
    """The `arrays` so many steps later. `onward` gets them with an axis of rows, and a count."""
    shapes = [one.shape for one in arrays]

    # JAX's pure_callback takes twenty times as long, which is more than a small model's step.
    def callback(_: object, outputs: tuple[Array, ...], steps: Array, *inputs: Array) -> None:
        tables = [np.asarray(x).reshape(-1, *own) for x, own in zip(outputs, shapes, strict=True)]
        for table, given in zip(tables, inputs, strict=True):
            table[...] = np.asarray(given).reshape(table.shape)
        counts, done = np.asarray(steps).ravel(), 0
        try:
            # Under `vmap` the rows can have different numbers of steps to take.
            for count in sorted(set(counts.tolist()) - {0}):
                going = counts >= count
                with np.errstate(all="ignore"):
                    later = onward(*(table[going] for table in tables), count - done)
                for table, values in zip(tables, later, strict=True):
                    table[going], done = values, count
        except BaseException as error:
            raise ticket_for(error) from None

    like = tuple(jax.ShapeDtypeStruct(one.shape, one.dtype) for one in arrays)
    return buffer_callback(callback, like, vmap_method="broadcast_all")(jnp.asarray(steps), *arrays)
