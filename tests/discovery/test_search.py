"""The parts of the search, against mathematics."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import expm, solve_discrete_are
from scipy.signal import lfilter

import chaosrecon as cr
from chaosrecon.assimilation.discovery.library import KINK, Library
from chaosrecon.assimilation.discovery.rule import Rule
from chaosrecon.assimilation.discovery.samples import samples_of
from chaosrecon.assimilation.discovery.stretches import Stretched
from chaosrecon.assimilation.record import columns
from chaosrecon.series.lines import has_continuum, strongest_lines

TIME = np.arange(4000.0)
NOISE = np.random.default_rng(0).standard_normal(len(TIME))


def test_the_filter_of_linear_equations_settles_to_the_riccati_variance():
    record = columns(cr.Flow(lambda u, p, t: u, [0.0], dt=1), np.sin(0.2 * TIME) + NOISE / 20, 1.0)
    library, samples = Library(2, (0.0,), 1), samples_of(record)
    model, A = Stretched(library=library, samples=samples, steps=1), np.array([[-0.1, 1], [-1, 0]])
    parts = library.split(vector := np.zeros(library.length))
    parts.coefficients[:, 1:], parts.noise[:], vector[-1] = A, 0.3, 0.2
    h = samples.interval / samples.pace
    P = solve_discrete_are(expm(h * A).T, np.eye(2, 1), 0.2**2 * h * np.eye(2), 0.3**2)
    variance = model.innovations(vector[None]).variance
    assert np.median(variance) == pytest.approx(P[0, 0] + 0.3**2, rel=1e-4)


def test_rescaling_a_hidden_variable_and_a_kink_leaves_the_motion_alone():
    library, rng = Library(3, (0.0,), 2, curves=(KINK,)), np.random.default_rng(1)
    rule = Rule(library, tuple(np.flatnonzero(library.offered).tolist()))
    numbers, u, logs = rng.standard_normal(library.length), rng.standard_normal(3), [0.7, -1.1, 2]

    def rate(numbers, u):
        return np.array(rule(u, {name: numbers[at] for at, name in rule.names.items()}, 0.0))

    factor = np.exp([0, *logs[:2]])
    scaled = rate(numbers * np.exp(library.scalings() @ logs), u * factor)
    assert scaled == pytest.approx(factor * rate(numbers, u), rel=1e-4)


def test_regular_motion_has_lines_alone_and_weak_chaos_has_a_continuum():
    torus = np.exp(np.sin(0.17 * TIME) + np.sin(0.17 * np.e * TIME))
    assert not has_continuum(TIME, torus) and not has_continuum(TIME, torus + NOISE / 20)
    assert has_continuum(TIME, lfilter([1], [1, -0.9], NOISE))
    # Sprott's flow I has λ1 = 0.012, and looks like a cycle.
    weak = cr.Flow(
        lambda u, p, t: [-u[1] / 5, u[0] + u[2], u[0] + u[1] ** 2 - u[2]], [0.05] * 3, dt=0.1
    )
    x = cr.trajectory(weak, 3999 * 0.4, transient=400, sample_dt=0.4).state.values[:, 0]
    assert has_continuum(TIME, x + NOISE * x.std() / 20)


def test_a_line_is_found_beneath_louder_noise():
    assert strongest_lines(TIME, np.sin(0.31 * TIME) + 2 * NOISE) == pytest.approx([0.31], abs=3e-4)
    assert not len(strongest_lines(TIME, NOISE))


def test_a_pendulum_that_turns_over_is_an_angle_and_a_short_record_of_lorenzs_x_is_not():
    def turns(system, T):
        x = cr.observe(cr.trajectory(system, T), observed=0)
        return samples_of(columns(system, x, None)).turns

    def pendulum(u, p, t):
        return [u[1], 1.2 * jnp.cos(2 * t / 3) - u[1] / 2 - jnp.sin(u[0])]

    assert turns(cr.Flow(pendulum, [0.2, 0], dt=0.25), 1000) == (2 * np.pi,)
    assert turns(cr.systems.lorenz63(), 6) == (0,)
