"""Delay equations against exact solutions, characteristic roots and jitcdde."""

import math

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import lambertw

import chaosrecon as cr
from chaosrecon import testing

pytestmark = pytest.mark.filterwarnings("error::chaosrecon.ChaosReconWarning")


def feedback(u, past, p, t):
    return -p["gain"] * past[0]


LINEAR = cr.DelayFlow(feedback, 1.0, {"gain": 0.5}, delays=[1.37], dt=0.05)


def test_fourth_order_with_two_delays_that_are_not_multiples_of_the_step():
    def rule(u, past, p, t):
        """Solved by sin t."""
        return jnp.cos(t) + past[0] * past[1] - jnp.sin(t - 0.737) * jnp.sin(t - math.pi / 2)

    def error(dt):
        system = cr.DelayFlow(rule, np.sin, delays=[0.737, math.pi / 2], dt=dt, t0=1)
        path = cr.trajectory(system, 4, sample_dt=0.4)
        return np.abs(path.state[:, 0] - np.sin(path.time)).max()

    coarse, fine = error(0.2), error(0.025)
    assert fine < 1e-8 and np.log2(coarse / fine) / 3 == pytest.approx(4, abs=0.4)


def test_exponents_are_the_real_parts_of_the_characteristic_roots():
    roots = lambertw(-0.5 * 1.37, [0, -1, 1, -2]) / 1.37
    found = cr.lyapunovspectrum(LINEAR, 5000, 4)
    np.testing.assert_allclose(found.exponent, roots.real, atol=1e-3)
    assert found.trusted.all() and found.regime == "fixed point"


def test_a_scan_of_a_parameter_follows_the_leading_root():
    gains = np.array([0.1, 0.5, 1.0])
    scan = cr.sweep(lambda gain: cr.remake(LINEAR, gain=gain), {"gain": gains}, T=5000, k=4)
    np.testing.assert_allclose(scan.exponent[:, 0], lambertw(-1.37 * gains).real / 1.37, atol=1e-3)


def test_mackey_glass_has_the_spectrum_that_jitcdde_finds():
    found = cr.lyapunovspectrum(cr.systems.mackey_glass(), 500_000, 3)
    np.testing.assert_allclose(found.exponent, [0.0052, 0, -0.039], atol=5e-4)
    assert found.trusted.all() and found.regime == "chaotic"


def test_the_neutral_vector_is_the_slope_of_the_history():
    system = cr.systems.mackey_glass()
    clvs = cr.covariant_vectors(system, 200, 3, every=0.5, neutral=1)
    x = clvs.state.values[:, 0]
    slope = 0.2 * x[:-34] / (1 + x[:-34] ** 10) - 0.1 * x[34:]
    recent = slope[::-1][: clvs.sizes["lag"]]
    neutral = clvs.history.sel(mode=2, component="x")[-1].values
    assert abs(neutral @ recent) / np.linalg.norm(recent) == pytest.approx(1, abs=1e-6)
    cosine = (clvs.history.sel(mode=1) * clvs.history.sel(mode=2)).sum(["lag", "component"])
    np.testing.assert_allclose(np.cos(np.radians(cr.angles(clvs, 1, 2))), abs(cosine), atol=1e-9)


def test_a_run_goes_on_from_a_trajectory():
    whole = cr.trajectory(LINEAR, 12)
    rest = cr.trajectory(cr.remake(LINEAR, whole.sel(time=slice(8))), 4)
    np.testing.assert_allclose(rest.time, whole.time[160:])
    np.testing.assert_allclose(rest.state, whole.state[160:], atol=1e-7)
    with pytest.raises(cr.InputError, match="whole trajectory"):
        cr.remake(LINEAR, whole.state[-1])
    with pytest.raises(cr.InputError, match="less than the longest delay"):
        cr.remake(LINEAR, whole.sel(time=slice(1)))


def test_a_complex_delay_equation_keeps_the_contract():
    system = cr.DelayFlow(lambda z, past, p, t: 1j * z * past[0], 1 + 1j, delays=0.25, dt=0.1)
    testing.assert_system_contract(system)


def test_a_step_that_is_too_long_is_named():
    with pytest.warns(cr.ChaosReconWarning, match="dt = 8.5 is too long"):
        assert not cr.lyapunov(cr.systems.mackey_glass(dt=8.5), 300_000).trusted


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"delays": []}, "at least one"),
        ({"delays": [-1]}, "delay"),
        ({"delays": [0.01]}, "shorter than the step"),
        ({"delays": "tau"}, "not in params"),
        ({"delays": [lambda t: t]}, "constant"),
        ({"u0": lambda: 1}, "history"),
        ({"rule": lambda u, p, t: u}, "four arguments"),
        ({"rule": lambda u, past, p, t: past[1]}, "Count from 0"),
    ],
)
def test_a_mistake_is_refused_at_construction(change, message):
    given = {"rule": feedback, "u0": 1, "params": {"gain": 1}, "delays": [1], "dt": 0.1}
    with pytest.raises(cr.InputError, match=message):
        cr.DelayFlow(**given | change)
