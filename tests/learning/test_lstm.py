import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from hypothesis import given, settings

from chaosrecon.learning.model import to_float64
from chaosrecon.learning.network.lstm import (
    closed_loop,
    open_loop,
    orthogonal_lstm,
    random_lstm,
    read_one,
)
from chaosrecon.learning.training.optimiser import scale_by_soap
from chaosrecon.testing import assert_jacobian, strategies

RNG = np.random.default_rng(0)
NET = jax.tree.map(lambda w: 3 * w, to_float64(random_lstm(RNG, (2, 0), 3, 4)))
INPUTS = RNG.normal(size=(5, 2, 2))
MEMORY = tuple(RNG.normal(size=(2, 2, 4)))


@pytest.fixture(autouse=True)
def _float64():
    with jax.enable_x64(True):
        yield


def stepwise(net, memory, inputs, free):
    hidden = []
    for y in [*inputs, *[None] * free]:
        y = net.read_out(memory[1])[:, net.observed] if y is None else y
        memory = read_one(net, memory, y)
        hidden.append(memory[1])
    return jnp.stack(hidden)


def scanned(net, memory, inputs, free):
    memory, fed = open_loop(net, memory, inputs)
    return jnp.concatenate([fed, closed_loop(net, memory, free)[1]])


def test_the_cell_is_the_standard_lstm():
    cell = eqx.tree_at(
        lambda c: (c.weight_ih, c.weight_hh, c.bias),
        eqx.nn.LSTMCell(2, 4, key=jax.random.key(0)),
        (NET.input_weight.T, NET.hidden_weight.T, NET.bias),
    )
    h, c = jax.vmap(cell)(INPUTS[0], MEMORY[::-1])
    np.testing.assert_allclose(open_loop(NET, MEMORY, INPUTS[:1])[0], (c, h), rtol=1e-12)


def test_the_closed_loop_reads_its_own_predictions():
    np.testing.assert_allclose(
        scanned(NET, MEMORY, INPUTS, 3), stepwise(NET, MEMORY, INPUTS, 3), atol=1e-13
    )


def test_backpropagation_by_hand_equals_autodiff():
    def gradient(run):
        return jax.jit(jax.grad(lambda a: jnp.sin(run(*a, 3)).sum()))((NET, MEMORY, INPUTS))

    for ours, theirs in zip(*map(jax.tree.leaves, map(gradient, (scanned, stepwise))), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-11)


@settings(max_examples=15)
@given(strategies.lstms())
def test_the_analytic_jacobian_equals_autodiff(model):
    assert_jacobian(model)


def test_soap_solves_a_quadratic_whose_axes_are_rotated():
    rotation = np.linalg.qr(np.random.default_rng(1).normal(size=(4, 4)))[0]
    stretch = rotation * np.logspace(0, -1.5, 4) @ rotation.T

    @jax.jit(static_argnums=0)
    def final_distance(scaling):
        optimiser = optax.chain(
            scaling, optax.scale_by_learning_rate(optax.cosine_decay_schedule(0.05, 400))
        )

        def update(_, carry):
            gradient = jax.grad(lambda net: ((stretch @ net.hidden_weight) ** 2).sum())(carry[0])
            change, state = optimiser.update(gradient, carry[1])
            return optax.apply_updates(carry[0], change), state

        net, _ = jax.lax.fori_loop(0, 400, update, (NET, optimiser.init(NET)))
        return jnp.abs(net.hidden_weight).max()

    assert final_distance(scale_by_soap()) < 0.2 * final_distance(optax.scale_by_adam())


def test_orthogonal_first_weights_keep_the_length_of_the_hidden_state():
    net = orthogonal_lstm(np.random.default_rng(0), (0,), 2, 5, 0.0)
    np.testing.assert_allclose(net.hidden_weight @ net.hidden_weight.T, np.eye(5), atol=1e-6)
    assert net.bias.reshape(4, 5).mean(axis=1).tolist() == [0, 1, 0, 0]
