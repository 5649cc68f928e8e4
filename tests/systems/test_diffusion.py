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


@pytest.mark.parametrize("diffusion", [lambda u, p, t: jnp.eye(2), lambda u, p, t: u[:2], 2.0])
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


def test_a_matrix_gives_noises_that_components_share():
    g = np.array([[1.0, 0.0], [0.6, 0.8]])
    system = cr.Flow(lambda u, p, t: -u, [0, 0], dt=0.05, diffusion=lambda u, p, t: g)
    run = cr.trajectory(system, 4000)
    assert np.cov(run.state.values.T) == pytest.approx(g @ g.T / 2, abs=0.04)
    # The second component is known only through the noise that it shares with the first.
    seen = cr.observe(run.isel(time=slice(3000)), observed=0, noise=0.01)
    assert cr.reconstruct(system, seen).stderr[200:, 1].mean() == pytest.approx(0.8 / 2**0.5, 0.06)


def test_noise_drives_a_map_and_a_delay_equation():
    steps = cr.Map(lambda u, p, n: 0.6 * u, 0, diffusion=lambda u, p, n: 0.8)
    assert cr.trajectory(steps, 20_000).state.var() == pytest.approx(1, rel=0.05)
    late = cr.DelayFlow(
        lambda u, past, p, t: -past[0], 0, delays=1, dt=0.05, diffusion=lambda *_: 1
    )
    # This is the stationary variance that Küchler and Mensch (1992) give.
    exact = (1 + np.sin(1)) / (2 * np.cos(1))
    assert cr.trajectory(late, 20_000).state.var() == pytest.approx(exact, rel=0.08)
