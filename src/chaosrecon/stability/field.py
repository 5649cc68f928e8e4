"""The right-hand side of a differential equation, as the checks on a spectrum look at it."""

import functools
import hashlib
from collections.abc import Hashable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from .._arrays import Real
from .._precision import precision
from ..systems.protocol import State, System, arguments, rate, surfaces
from ..systems.rules.events import at_events
from ..xla.programs import influence, outline, pushforward


class Traits(NamedTuple):
    """What a system's program shows. A model keeps the defaults."""

    differential: bool = False
    autonomous: bool = False
    #: The operations that act on the state.
    operations: frozenset[str] = frozenset()


def jacobian(system: System, u: State, t: Real) -> Array:
    """The derivative of du/dt, or else of the step, as (output, row of arguments, input)."""
    read = arguments(system, u)
    if rate(system, read, t) is None:
        return system.tangent_step(u, jnp.eye(u.size), t)[1][:, None]
    basis = jnp.eye(read.size).reshape(*read.shape, -1)
    return pushforward(lambda x: rate(system, x, t), read, basis)[1].reshape(-1, *read.shape)


def identity(tree: PyTree) -> tuple[Hashable, bytes]:
    """A key to what depends on a pytree's program and its numbers."""
    digest = hashlib.blake2b()
    for leaf in filter(eqx.is_array, jax.tree.leaves(tree)):
        digest.update(np.asarray(leaf).tobytes())
    return outline(tree), digest.digest()


def traits(system: System) -> Traits:
    return Traits() if system._origin.learned else _traits(*outline(system))


@functools.lru_cache(maxsize=64)
def _traits(tree: PyTree, shapes: tuple[object, ...]) -> Traits:
    found = Traits()

    def look(system: System) -> None:
        nonlocal found
        read, t = arguments(system, system.u0), jnp.zeros(())
        if rate(system, read, t) is None:
            found = Traits(operations=frozenset(influence(lambda x: system.step(x, t), read[0])[1]))
            return

        def everything(x: Array, t: Array) -> tuple[Array | None, list[Array], Array | None]:
            noise = system._noise and system._noise.loading(x[0], t)
            return rate(system, x, t), at_events(surfaces(system), x[0], t), noise

        timed = system._noise or influence(lambda t: everything(read, t), np.zeros(()))[0]
        found = Traits(True, not timed, frozenset(influence(lambda x: everything(x, t), read)[1]))

    with precision(64):
        eqx.filter_eval_shape(look, jax.tree.unflatten(tree, shapes))
    return found
