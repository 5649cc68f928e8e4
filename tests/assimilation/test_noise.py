"""Systems that noise drives: the filter against the exact posterior, and what calibration finds."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

import chaosrecon as cr


def well(u, p, t):
    return [u[1], p["a"] * u[0] - u[0] ** 3 - 0.3 * u[1]]


WELL = cr.Flow(well, [1, 0], {"a": 1, "s": 0.4}, dt=0.05, diffusion=lambda u, p, t: [0, p["s"]])


def test_the_filter_and_the_forecast_use_the_stated_noise():
    system = cr.Flow(lambda u, p, t: -u, 0, dt=0.1, diffusion=lambda u, p, t: 2**0.5)
    run = cr.trajectory(system, 600)
    seen = cr.observe(run, noise=0.3)
    found = cr.reconstruct(system, seen, smooth=False)
    decay, r = np.exp(-0.1), 0.3**2
    ahead = solve_discrete_are([[decay]], [[1]], [[1 - decay**2]], [[r]]).item()
    assert found.stderr[100:].mean() == pytest.approx((ahead * r / (ahead + r)) ** 0.5, rel=0.06)
    assert found.model_error < 0.1 and not found.notes
    late = cr.forecast(system, seen, 10, lyapunov_time=1).isel(time=slice(60, None))
    assert abs(late.state).max() < 0.02 and late.stderr.mean() == pytest.approx(1, rel=0.15)


@pytest.mark.slow
def test_a_stated_strength_is_learned():
    x = cr.observe(cr.trajectory(WELL, 600, sample_dt=0.1), observed=0, noise=0.02)
    found = cr.calibrate(cr.remake(WELL, a=1.2, s=0.2), x)
    for name, value in WELL.params.items():
        assert abs(found.parameters[name] - value) < 3 * found.stderr[name] < 0.12 * value
    assert found.verdict == "adjusted" and found.covariance.shape == (2, 2)


@pytest.mark.slow
def test_noise_that_was_not_stated_is_found_and_saved(tmp_path):
    lorenz = cr.systems.lorenz63()
    run = cr.trajectory(cr.remake(lorenz, diffusion=lambda u, p, t: 2), 120, sample_dt=0.02)
    found = cr.calibrate(lorenz, cr.observe(run, observed="x", noise=0.02))
    assert found.fits and "driven by noise" in str(found)
    np.testing.assert_allclose(found.diffusion, 2, rtol=0.08)
    cr.save(found, tmp_path / "noisy.nc")
    loaded = cr.load(tmp_path / "noisy.nc", physics=lorenz)
    np.testing.assert_allclose(*(cr.trajectory(one, 1, seed=5).state for one in (found, loaded)))


@pytest.mark.slow
@pytest.mark.parametrize("push", [lambda u, t: 8 * jnp.sin(u[0]), lambda u, t: 8 * jnp.sin(3 * t)])
def test_a_missing_term_is_not_taken_for_noise(push):
    lorenz = cr.systems.lorenz63()

    def rule(u, p, t):
        return jnp.asarray(lorenz.rule(u, p, t)) + np.array([0, 1, 0]) * push(u, t)

    true = cr.Flow(rule, lorenz.u0, lorenz.params, dt=0.01, components=[*"xyz"])
    x = cr.observe(cr.trajectory(true, 100, sample_dt=0.02), observed="x", noise=0.02)
    assert not cr.calibrate(lorenz, x, correction=False).diffusion.any()
