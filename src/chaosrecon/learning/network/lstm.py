"""One LSTM layer with a dense read-out, in open and closed loop, on normalised arrays."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

Cells = Float[Array, "*batch cells"]
#: The cell state c and the hidden state h.
Memory = tuple[Cells, Cells]


class LSTM(eqx.Module):
    """Reads the observed components at t and predicts all components at t + dt.

    The gates lie side by side in the order input, forget, candidate, output. `observed` gives
    the position of each input among the outputs, which is what closes the loop.
    """

    input_weight: Float[Array, "inputs gates"]
    hidden_weight: Float[Array, "cells gates"]
    bias: Float[Array, " gates"]
    output_weight: Float[Array, "cells outputs"]
    output_bias: Float[Array, " outputs"]
    observed: tuple[int, ...] = eqx.field(static=True)

    @property
    def cells(self) -> int:
        return self.hidden_weight.shape[0]

    def read_out(self, h: Cells) -> Float[Array, "*batch outputs"]:
        return h @ self.output_weight + self.output_bias

    def blank(self, *batch: int) -> Memory:
        zeros = jnp.zeros((*batch, self.cells), self.bias.dtype)
        return zeros, zeros

    def feedback(self) -> tuple[Float[Array, "cells gates"], Float[Array, " gates"]]:
        """The weight and bias on h in closed loop, with the path through the read-out folded in."""
        fed = np.array(self.observed)
        return (
            self.hidden_weight + self.output_weight[:, fed] @ self.input_weight,
            self.bias + self.output_bias[fed] @ self.input_weight,
        )


def random_lstm(
    rng: np.random.Generator,
    observed: tuple[int, ...],
    outputs: int,
    cells: int,
    *,
    gentle: bool = False,
    inertia: float = 0.0,
) -> LSTM:
    """A float32 network; by default with PyTorch's initial weights.

    A short step of a differential equation changes the state little and almost linearly. Cells
    that start out so train several times faster: slow (`inertia`), and with small signals inside
    and a strong read-out (`gentle`).
    """

    def draw(*shape: int, times: float = 1.0, plus: float | np.ndarray = 0.0) -> Any:
        return (plus + times * cells**-0.5 * rng.uniform(-1, 1, shape)).astype(np.float32)

    return LSTM(
        draw(len(observed), 4 * cells),
        draw(cells, 4 * cells, times=0.2 if gentle else 1),
        draw(4 * cells, plus=np.repeat([-inertia, inertia, 0, 0], cells)),
        draw(cells, outputs, times=3 if gentle else 1),
        draw(outputs),
        observed,
    )


def orthogonal_lstm(
    rng: np.random.Generator, observed: tuple[int, ...], outputs: int, cells: int, inertia: float
) -> LSTM:
    """A float32 network with Keras's initial weights, as in the public code of the paper's authors.

    The recurrent weights are orthogonal, the others follow Glorot and Bengio (2010), and the forget
    gate's bias is 1.
    """

    def glorot(*shape: int) -> np.ndarray:
        return (6 / sum(shape)) ** 0.5 * rng.uniform(-1, 1, shape)

    weights: Any = (
        glorot(len(observed), 4 * cells),
        np.linalg.qr(rng.standard_normal((4 * cells, cells)))[0].T,
        np.repeat([-inertia, 1 + inertia, 0, 0], cells),
        glorot(cells, outputs),
        np.zeros(outputs),
    )
    return jax.tree.map(lambda weight: weight.astype(np.float32), LSTM(*weights, observed))  # type: ignore[call-arg]


def open_loop(
    lstm: LSTM, memory: Memory, inputs: Float[Array | np.ndarray, "time *batch inputs"]
) -> tuple[Memory, Float[Array, "time *batch cells"]]:
    """The memory after reading `inputs`, and h after each of them."""
    return _unroll(jnp.vstack([lstm.hidden_weight, lstm.input_weight]), lstm.bias, memory, inputs)


def closed_loop(
    lstm: LSTM, memory: Memory, steps: int
) -> tuple[Memory, Float[Array, "time *batch cells"]]:
    """Run as `open_loop` does, with the network's own predictions for inputs."""
    no_inputs = jnp.zeros((steps, *memory[1].shape[:-1], 0), memory[1].dtype)
    return _unroll(*lstm.feedback(), memory, no_inputs)


def read_one(lstm: LSTM, memory: Memory, y: Float[Array, "*batch inputs"]) -> Memory:
    """One step of `open_loop`, for loops that need forward-mode derivatives or their own inputs."""
    c, h = memory
    return update(gates(y @ lstm.input_weight + h @ lstm.hidden_weight + lstm.bias), c)


def gates(preactivation: Float[Array, "*batch gates"]) -> Float[Array, "*batch gates"]:
    """All four gates in one pass: the sigmoid is a scaled tanh, which is the cheaper function."""
    scale, shift = _squash(preactivation)
    return scale * jnp.tanh(scale * preactivation) + shift


def gate_slopes(activation: Float[Array, "*batch gates"]) -> Float[Array, "*batch gates"]:
    """The derivative of `gates`, from its value."""
    scale, shift = _squash(activation)
    return scale**2 - (activation - shift) ** 2


def update(activation: Float[Array, "*batch gates"], c: Cells) -> Memory:
    i, f, g, o = jnp.split(activation, 4, axis=-1)
    c = f * c + i * g
    return c, o * jnp.tanh(c)


def _squash(like: Array) -> tuple[np.ndarray, np.ndarray]:
    scale = np.repeat([0.5, 0.5, 1, 0.5], like.shape[-1] // 4).astype(like.dtype)
    return scale, 1 - scale


def _forward(weight: Array, bias: Array, memory: Memory, inputs: Array) -> tuple[Any, Any]:
    """`weight` acts on [h; y]."""

    def step(before: Memory, y: Array) -> tuple[Memory, Any]:
        activation = gates(jnp.concatenate([before[1], y], axis=-1) @ weight + bias)
        after = update(activation, before[0])
        return after, (activation, *after)

    end, (activations, cs, hs) = jax.lax.scan(step, memory, inputs)
    return (end, hs), (weight, memory, inputs, activations, cs, hs)


def _backward(saved: tuple[Array, ...], cotangent: PyTree) -> tuple[Array, Array, Memory, Array]:
    """Backpropagation through time, with the weights' gradient as one product after the scan."""
    weight, (c0, h0), inputs, activations, cs, hs = saved
    cells = c0.shape[-1]
    transposed = weight[:cells].T

    def step(later: Memory, now: tuple[PyTree, ...]) -> tuple[Memory, Array]:
        activation, c, c_before, dh = now
        i, f, g, o = jnp.split(activation, 4, axis=-1)
        dh, squashed = dh + later[1], jnp.tanh(c)
        dc = later[0] + dh * o * (1 - squashed**2)
        parts = [dc * g, dc * c_before, dc * i, dh * squashed]
        dz = jnp.concatenate(parts, axis=-1) * gate_slopes(activation)
        return (dc * f, dz @ transposed), dz

    cs_before, hs_before = (jnp.concatenate([a[None], b[:-1]]) for a, b in [(c0, cs), (h0, hs)])
    start, dzs = jax.lax.scan(
        step, cotangent[0], (activations, cs, cs_before, cotangent[1]), reverse=True
    )
    read = jnp.concatenate([hs_before, inputs, jnp.ones_like(hs[..., :1])], axis=-1)
    # The barrier keeps the transpose out of the product, where it would take a slower kernel.
    columns = jax.lax.optimization_barrier(read.reshape(-1, read.shape[-1]).T)
    gradient = columns @ dzs.reshape(-1, dzs.shape[-1])
    return gradient[:-1], gradient[-1], start, dzs @ weight[cells:].T


_unroll = jax.custom_vjp(lambda *arguments: _forward(*arguments)[0])
_unroll.defvjp(_forward, _backward)
