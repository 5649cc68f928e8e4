"""Finds an index that runs past the end of an array. JAX would read the last entry in silence."""

import functools
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from ..._arrays import AnyArray, Real
from ..._precision import precision
from ...errors import InputError
from ...xla.programs import influence, outline
from ..protocol import System, arguments, rate, surfaces
from .events import at_events

if TYPE_CHECKING:
    from jax.experimental import checkify


def require_within_tables(system: Any, states: AnyArray, times: np.ndarray) -> None:
    """Checks the rule at some of the states and times. One state may stand for all."""
    if system._rig.inputs:  # Their own table is checked elsewhere, so constants stand for them.
        system = system._rig.driven(
            jax.tree_util.Partial(_constant, np.ones(len(system._rig.inputs))), 0.0
        )
    if system._origin.learned or not len(times) or not _looks_up(*outline(system)):
        return
    rows = np.linspace(0, len(times) - 1, 256).round().astype(int)
    with precision(64):
        error = _checked(system, states[rows % len(states)], times[rows])
    if cause := error.get():
        raise InputError(
            f"The rule reads past the end of an array between t = {times[0]:g} and {times[-1]:g} "
            f"({cause.partition(': ')[2].strip(' .')}). Give it a longer array, or shorten T and "
            "the transient."
        )


def _constant(values: Array, t: Real) -> Array:
    return values


def _everything(
    system: System, u: jax.Array, t: jax.Array
) -> Array | tuple[Array, list[Array], Array | None]:
    """The user's functions, without a solver's loops around them."""
    if (slope := rate(system, arguments(system, u), t)) is None:
        return system.step(u, t)
    return slope, at_events(surfaces(system), u, t), system._noise and system._noise.loading(u, t)


@functools.lru_cache(maxsize=64)
def _looks_up(tree: PyTree, shapes: tuple[object, ...]) -> bool:
    """Whether the state or the time takes part in any indexing."""

    def look(system: Any) -> bool:
        names = influence(lambda at: _everything(system, *at), (system.u0, jnp.zeros(())))[1]
        return bool(names & {"gather", "dynamic_slice"})

    with precision(64):
        return eqx.filter_eval_shape(look, jax.tree.unflatten(tree, shapes))


@eqx.filter_jit
def _checked(system: System, states: Array, times: Array) -> "checkify.Error":
    from jax.experimental import checkify

    def run() -> PyTree:
        return jax.lax.map(lambda at: _everything(system, *at), (states, times))

    return checkify.checkify(run, checkify.index_checks)()[0]
