"""Noise in the equations against closed forms, and random draws that JAX would freeze."""

import random

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import chaosrecon as cr

GEOMETRIC = cr.Flow(
    lambda u, p, t: p["mu"] * u,
    1,
    {"mu": 0, "sigma": 1},
    dt=0.01,
    diffusion=lambda u, p, t: p["sigma"] * u,
)


@given(st.floats(-1, -0.2), st.floats(0.1, 1), st.integers(0, 2**40))
def test_geometric_brownian_motion_has_itos_exponent(mu, sigma, seed):
    system, rate = cr.remake(GEOMETRIC, mu=mu, sigma=sigma), mu - sigma**2 / 2
    steps = np.diff(np.log(cr.trajectory(system, 200, seed=seed).state.values[:, 0]))
    assert steps.mean() / 0.01 == pytest.approx(rate, abs=4 * sigma / 200**0.5)
    assert steps.std() / 0.1 == pytest.approx(sigma, rel=0.02)
    found = cr.lyapunov(system, 2000, transient=0, seed=seed)
    assert found == pytest.approx(rate, abs=4 * sigma / 2000**0.5)
    assert 0.5 < found.stderr / (sigma / 2000**0.5) < 1.6


def test_a_seed_repeats_a_run_however_it_is_sampled():
    fine, coarse = (cr.trajectory(GEOMETRIC, 5, sample_dt=dt, seed=3) for dt in (0.01, 0.5))
    np.testing.assert_allclose(fine.state[::50], coarse.state, rtol=1e-12)
    assert cr.trajectory(GEOMETRIC, 5, seed=4).state[-1] != fine.state[-1]


def test_each_component_has_a_noise_of_its_own_with_no_drift_from_the_others():
    # In Itô's sense x is a martingale; were the two noises one, ½ g_y ∂g_x/∂y = 1 would push it.
    system = cr.Flow(
        lambda u, p, t: [0, -u[1]], [0, 0], dt=0.02, diffusion=lambda u, p, t: [u[1], 2]
    )
    x, y = cr.trajectory(system, 4000).state.values.T
    assert y.var() == pytest.approx(2, rel=0.1)
    assert np.diff(x).var() / 0.02 == pytest.approx(2, rel=0.1)
    assert abs(x[-1] / 4000) < 0.1


def test_motion_that_follows_its_noise_is_not_called_periodic():
    system = cr.Flow(lambda u, p, t: u - u**3, 1, dt=0.01, diffusion=lambda u, p, t: u / 2)
    found = cr.lyapunovspectrum(system, 4000)
    # The mean of x² is 1 − σ²/2, so λ = 1 − 3 (1 − 1/8) − 1/8.
    assert found.exponent[0] == pytest.approx(-1.75, abs=3 * found.stderr[0].item())
    assert found.stderr[0] < 0.03 and found.trusted[0] and found.regime == "driven"


@pytest.mark.parametrize("diffusion", [lambda u, p, t: jnp.eye(3), lambda u, p, t: u[:2], 2.0])
def test_a_wrong_diffusion_is_refused(diffusion):
    with pytest.raises(cr.InputError, match=r"The diffusion .* an array like u or one real number"):
        cr.remake(cr.systems.lorenz63(), diffusion=diffusion)


RNG = np.random.default_rng(0)


@pytest.mark.parametrize(
    "rule",
    [
        lambda u, p, n: 3.83 * u * (1 - u) + 0.002 * RNG.normal(),
        lambda u, p, n: u + np.random.default_rng().normal(size=1),
        lambda u, p, n: u + (random.random() < 1e-9),
        lambda u, p, n: u + (RNG.random() < 1e-9),
        jax.jit(lambda u, p, n: u + np.random.randn()),
    ],
)
def test_a_frozen_draw_is_refused_with_the_remedy(rule):
    with pytest.raises(cr.InputError, match=r"would be frozen.*diffusion="):
        cr.Map(rule, 0.3)


def test_draws_that_repeat_by_design_are_taken():
    def seeded(u, p, n):
        fresh = jax.random.normal(jax.random.fold_in(jax.random.key(0), n))
        return np.random.default_rng(1).random() * u + fresh

    run = cr.trajectory(cr.Map(seeded, 0), 4000).state
    assert run.var() == pytest.approx(1 / (1 - np.random.default_rng(1).random() ** 2), rel=0.1)
