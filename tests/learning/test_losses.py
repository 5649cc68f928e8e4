import dataclasses

import jax
import numpy as np
import pytest

import chaosrecon as cr
from chaosrecon.learning.network.lstm import random_lstm
from chaosrecon.learning.training.losses import Objective, free_run_loss, residual, window_loss
from chaosrecon.learning.training.windows import Batch, Scaling

DECAY = cr.Flow(lambda u, p, t: -p["rate"] * u, [1, 1], {"rate": 2}, dt=0.01)
NET = random_lstm(np.random.default_rng(0), (0,), 2, 3)
#: It predicts (0.1, 0.2) whatever it reads.
CONSTANT = dataclasses.replace(
    NET, output_weight=0 * NET.output_weight, output_bias=np.r_[0.1, 0.2]
)


def objective(physics=None, alpha=0.0, tikhonov=0.0):
    unit = Scaling(np.zeros(2), np.ones(2))
    return Objective(physics, unit, np.ones(2), np.full(5, alpha), tikhonov, 1, 2, 1, False)


def window(inputs):
    return Batch(inputs, np.broadcast_to([0.0, np.nan], (6, 2, 2)), np.zeros((6, 2)))


def test_the_residual_is_the_departure_from_the_exact_solution():
    states = np.random.default_rng(0).normal(size=(3, 4, 2))
    with jax.enable_x64(True):
        found = residual(DECAY, states, np.zeros((3, 4)), 5)
    np.testing.assert_allclose(found, states[1:] - np.exp(-0.1) * states[:-1], atol=1e-8)


@pytest.mark.parametrize(
    ("terms", "extra"),
    [
        ({}, 0),
        ({"tikhonov": 2.0}, 2 * 0.025),
        ({"physics": DECAY, "alpha": 100.0}, 100 * 0.025 * np.expm1(-0.02) ** 2),
    ],
)
def test_each_term_of_the_loss_for_a_constant_prediction(terms, extra):
    data = window(np.zeros((4, 2, 1)))
    loss, _ = window_loss((CONSTANT, {}), NET.blank(2), data, objective(**terms))
    assert float(loss) == pytest.approx(0.1**2 + extra, rel=1e-4)


def test_replayed_rows_have_no_say_in_a_learned_parameter():
    @jax.jit
    @jax.grad
    def pull(rate, inputs):
        trained = (NET, {"rate": rate})
        return window_loss(trained, NET.blank(2), window(inputs), objective(DECAY, 100.0))[0]

    inputs = np.random.default_rng(1).normal(size=(4, 2, 1))
    measured, replayed = np.eye(2)[:, :, None]
    assert pull(2.0, inputs + replayed) == pull(2.0, inputs)
    assert pull(2.0, inputs + measured) != pull(2.0, inputs)


@pytest.mark.parametrize(("forgetting", "shortfall"), [(0.1, 0), (0.5, 0.5 + np.log(0.8))])
def test_a_memory_that_forgets_too_slowly_raises_the_loss(forgetting, shortfall):
    # With no weights, a disturbance of the cells shrinks by the forget gate, 0.8, at each step.
    bias = np.repeat(np.float32([0, np.log(4), 0, 0]), NET.cells)
    blind = {"input_weight": 0 * NET.input_weight, "hidden_weight": 0 * NET.hidden_weight}
    leaky = dataclasses.replace(CONSTANT, bias=bias, **blind)
    terms = dataclasses.replace(objective(), forgetting=np.float32(forgetting))
    loss, _ = window_loss((leaky, {}), NET.blank(2), window(np.zeros((4, 2, 1))), terms)
    assert float(loss) == pytest.approx(0.1**2 * (1 + 10 * shortfall**2), rel=1e-3)


def test_a_free_run_is_held_to_the_equations_alone():
    time = np.zeros((6, 2))
    loss, _ = free_run_loss((CONSTANT, {}), NET.blank(2), time, objective(DECAY, 100.0, 2.0))
    assert float(loss) == pytest.approx(100 * 0.025 * np.expm1(-0.02) ** 2, rel=1e-4)
