"""The network while data drives it: its warm state, and its tangent dynamics on the true orbit."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._arrays import AnyArray
from ...data.timescales import runs
from ...series.uncertainty import standard_error
from ...stability.along import Stretch, exponents_along
from ...systems.evidence import Along
from ...systems.protocol import System
from ..network.lstm import LSTM, Memory, read_one
from ..training.plan import Plan

_LONGEST, _BLOCKS = 20_000, 32
#: The most steps over which a whole spectrum is taken.
_SPECTRUM = 16_000


class Driven(NamedTuple):
    """Rates are for each step of the network."""

    #: The memory [c; h] at each step, from when it has found the state.
    states: np.ndarray
    #: The leading conditional exponent: how fast the network forgets its own state.
    forgetting: float
    #: λ1 of the closed loop's Jacobians along the data, which no free run's quirks can touch.
    exponent: float
    stderr: float

    @property
    def starts(self) -> np.ndarray:
        """A few of the states, far apart."""
        return self.states[np.linspace(0, len(self.states), 3, endpoint=False).astype(int)]


def drive(lstm: LSTM, plan: Plan) -> Driven:
    """Run the network over the longest unbroken stretch of the record."""
    stretches = runs(plan.record.usable)
    start, stop = stretches[np.diff(stretches).argmax()]
    values = plan.record.inputs[start : stop : plan.settings.thin][-_LONGEST:]
    states, growth = _drive(lstm, plan.scaling.pick(plan.observed).normalise(values))
    first = min(200, len(values) // 4)
    settled = np.asarray(growth, float)[first:]
    blocks = np.array_split(settled[:, 1:], min(_BLOCKS, len(settled)))
    sums, spans = np.array([b.sum(axis=0) for b in blocks]), np.array([len(b) for b in blocks])
    forgetting, exponent = settled.mean(axis=0)
    return Driven(np.asarray(states)[first:], forgetting, exponent, standard_error(sums, spans)[0])


def along_data(model: System, driven: Driven, k: int) -> Along:
    """The first `k` exponents of the closed loop's Jacobians along the data."""
    states = driven.states[-_SPECTRUM:].astype(float)
    stretch = Stretch(states, np.zeros(len(states)), np.ones(len(states), bool))
    return exponents_along(model, [stretch], k)


def along_record(model: System, lstm: LSTM, plan: Plan, k: int) -> Along:
    """The exponents of `along_data`, over all the record's stretches and not just the longest."""
    thin = plan.settings.thin
    rows = [np.arange(start, stop, thin) for start, stop in runs(plan.record.usable)]
    # After each join the memory has to find the state again.
    settling = min(2 * plan.settings.washout, max(map(len, rows)) // 2)
    rows = [part for part in rows if len(part) > settling]
    sound = np.concatenate([np.arange(len(part)) >= settling for part in rows])[:_LONGEST]
    values = plan.record.inputs[np.concatenate(rows)[:_LONGEST]]
    states = np.asarray(_drive(lstm, plan.scaling.pick(plan.observed).normalise(values))[0], float)
    stretch = Stretch(states[settling:], np.zeros(len(sound) - settling), sound[settling:])
    return exponents_along(model, [stretch], k)


@eqx.filter_jit
def _drive(lstm: LSTM, inputs: AnyArray) -> tuple[Array, Array]:
    """The memories, and the log growth of two tangent vectors, of which the second is fed back."""
    feedback = jnp.array([[0.0], [1.0]])

    def one(
        carry: tuple[Memory, Memory], y: Array
    ) -> tuple[tuple[Memory, Memory], tuple[Array, Array]]:
        memory, push = jax.linearize(lambda m, y: read_one(lstm, m, y), carry[0], y)
        dy = feedback * (carry[1][1] @ lstm.output_weight[:, np.array(lstm.observed)])
        dc, dh = jax.vmap(push)(carry[1], dy)
        size = jnp.sqrt((dc**2 + dh**2).sum(axis=1, keepdims=True)) + 1e-30
        return (memory, (dc / size, dh / size)), (jnp.concatenate(memory), jnp.log(size[:, 0]))

    directions = jnp.ones((2, lstm.cells))
    return jax.lax.scan(one, (lstm.blank(), (directions, directions)), jnp.asarray(inputs))[1]
