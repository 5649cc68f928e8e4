"""Sections and diagrams of systems that jump, that noise shakes, or that rounding traps."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import chaosrecon as cr

FIRE = cr.Event(lambda u, p, t: u[0] - 1, lambda u, p, t: 0 * u, direction=1)
NEURON = cr.Flow(lambda u, p, t: p["I"] - u, 0, {"I": 1.5}, dt=0.05, components="v", events=FIRE)


@pytest.mark.slow
def test_a_neurons_maxima_are_its_spikes_and_its_crossings_come_on_time():
    diagram = cr.orbitdiagram(NEURON, {"I": [0.5, 1.5, 3.0]}, T=20)
    np.testing.assert_allclose(diagram.point.min("hit"), [0.5, 1, 1], atol=1e-9)
    spikes = 20 / np.log([3, 1.5])
    np.testing.assert_allclose(diagram.point.count("hit"), [1, *spikes], atol=0.99)
    for level in (0.99, 1.0):
        times = cr.poincaresos(NEURON, 20, ("v", level), transient=0).time
        expected = np.log(1.5 / (1.5 - level)) + np.log(3) * np.arange(18)
        np.testing.assert_allclose(times, expected, atol=1e-5)


def test_a_section_at_a_wall_gives_the_speeds_of_arrival():
    floor = cr.Event(lambda u, p, t: u[0], lambda u, p, t: [u[0], -0.9 * u[1]], direction=-1)
    ball = cr.Flow(lambda u, p, t: [u[1], -2.0], [1, 0], dt=0.3, events=floor)
    hits = cr.poincaresos(ball, 7, (0, 0.0), direction=-1, transient=0)
    np.testing.assert_allclose(hits.state[:, 1], -2 * 0.9 ** np.arange(4))


@pytest.mark.slow
def test_a_noisy_neuron_fires_at_siegerts_rate_and_each_spike_counts_once():
    from scipy.integrate import quad
    from scipy.special import erfcx

    interval = np.pi**0.5 * quad(lambda x: erfcx(-x), -3, -1)[0]
    noisy = cr.remake(NEURON, diffusion=lambda u, p, t: 0.5, dt=0.02)
    spikes = cr.poincaresos(noisy, 8000, ("v", 1.0))
    # Steps that missed what W does within them would be 3.5% slow.
    assert np.diff(spikes.time).mean() == pytest.approx(interval, rel=0.015)
    before = cr.poincaresos(noisy, 8000, ("v", 0.99))
    assert before.time.size == pytest.approx(spikes.time.size, rel=0.04)


@pytest.mark.parametrize("dt", [0.02, 0.002])
def test_noise_gives_one_crossing_and_one_maximum_a_loop(dt):
    def cycle(u, p, t):
        return (p["a"] - u @ u) * u + jnp.stack([-u[1], u[0]])

    noisy = cr.Flow(cycle, [1, 0], {"a": 1}, dt=dt, diffusion=lambda u, p, t: 0.07)
    assert cr.poincaresos(noisy, 50 * 2 * np.pi, (0, 0.0)).time.size == pytest.approx(50, abs=1)
    maxima = cr.orbitdiagram(noisy, {"a": [1]}, T=50 * 2 * np.pi, transient=0).point
    assert maxima.size == pytest.approx(50, abs=1) and abs(maxima - 1).max() < 0.2


def test_a_sensors_noise_gives_one_crossing_a_loop_with_no_bias_in_time():
    time = 0.01 * np.arange(30_000)
    x = np.sin(time - 1) + 0.05 * np.random.default_rng(0).standard_normal(time.size)
    late = cr.poincaresos(pd.Series(x, time, name="x")).time - 1 - 2 * np.pi * np.arange(48)
    assert abs(late.mean()) < 0.015 and abs(late).max() < 0.1


def test_the_maxima_of_a_map_with_a_dt_are_values_that_it_visits():
    slow = cr.Map(lambda u, p, n: p["r"] * u * (1 - u), 0.3, {"r": 3.2}, dt=0.5)
    points = cr.orbitdiagram(slow, {"r": [3.2]}).point
    np.testing.assert_allclose(points, (4.2 + np.sqrt(4.2 * 0.2)) / 6.4)


def test_an_orbit_that_lands_on_an_unstable_point_is_pushed_off_or_named():
    points = cr.orbitdiagram(cr.remake(cr.systems.logistic(), [0.5]), {"r": [2.0, 4.0]}).point
    assert (points[0] == 0.5).all() and points[1].min() < 0.05 and points[1].max() > 0.95
    tent = cr.Map(lambda u, p, n: p["s"] * jnp.minimum(u, 1 - u), 0.3, {"s": 2.0})
    with pytest.warns(cr.ChaosReconWarning, match="Rounding or the start.* at s = 2"):
        assert cr.orbitdiagram(tent, {"s": [1.9, 2.0]}).point.count("hit").values[1] == 0
    # From 0.25 this one stays on a cycle of two points, though it stretches by 3 at each step.
    for system in (tent, cr.Map(lambda u, p, n: 3 * u % 1, 0.25)):
        with pytest.warns(cr.ChaosReconWarning, match="rests on an unstable"):
            found = cr.lyapunovspectrum(system, 10_000)
        assert found.regime == "undetermined" and not found.trusted.any()
