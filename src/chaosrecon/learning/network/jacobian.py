"""The closed-loop LSTM as a map on u = [c; h], and its Jacobian.

With z = hW + b the gates' preactivation (W includes the feedback of h through the read-out into
the input), and i, f, g, o the gates:

    dc' = f dc + c df + g di + i dg
    dh' = tanh(c') do + o (1 − tanh² c') dc'

The Jacobian printed in the paper leaves out the feedback and the output gate's weights, and has
c' where c belongs.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...systems.protocol import State, Tangents
from .lstm import LSTM, gate_slopes, gates, update


def closed_step(lstm: LSTM, u: State) -> State:
    c, h = jnp.split(u, 2)
    return jnp.concatenate(update(_gates(lstm, h), c))


def closed_tangent_step(lstm: LSTM, u: State, vectors: Tangents) -> tuple[State, Tangents]:
    """`closed_step`, and its Jacobian times `vectors`; the identity gives the Jacobian itself."""
    (c, h), (dc, dh) = jnp.split(u, 2), jnp.split(vectors.T, 2, axis=1)
    activation = _gates(lstm, h)
    i, f, g, o = jnp.split(activation, 4)
    c_next, h_next = update(activation, c)

    dz = dh @ lstm.output_weight[:, np.array(lstm.observed)] @ lstm.input_weight
    dz += dh @ lstm.hidden_weight
    di, df, dg, do = jnp.split(dz * gate_slopes(activation), 4, axis=1)
    dc_next = f * dc + c * df + g * di + i * dg
    squashed = jnp.tanh(c_next)
    dh_next = squashed * do + o * (1 - squashed**2) * dc_next
    return jnp.concatenate([c_next, h_next]), jnp.concatenate([dc_next, dh_next], axis=1).T


def _gates(lstm: LSTM, h: Array) -> Array:
    fed = lstm.read_out(h)[np.array(lstm.observed)]
    return gates(fed @ lstm.input_weight + h @ lstm.hidden_weight + lstm.bias)
