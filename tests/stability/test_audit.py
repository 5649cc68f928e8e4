"""A spectrum from equations checks itself, and its note names the cause."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import chaosrecon as cr

pytestmark = pytest.mark.filterwarnings("error::chaosrecon.ChaosReconWarning")


def double_pendulum(u, p, t):
    a, b, v, w = u
    sin, cos, g = jnp.sin(a - b), jnp.cos(a - b), 9.81
    upper = -3 * g * jnp.sin(a) - g * jnp.sin(a - 2 * b) - 2 * sin * (w * w + v * v * cos)
    lower = 2 * sin * (2 * v * v + 2 * g * jnp.cos(a) + w * w * cos)
    return [v, w, upper / (4 - 2 * cos**2), lower / (4 - 2 * cos**2)]


def test_a_jump_is_named_and_a_kink_is_not():
    def jerk(u, jumps, t):
        x, v, a = u
        return [v, a, -0.6 * a - v + jnp.where(jumps, jnp.sign(x) - x, jnp.abs(x) - 1)]

    with pytest.warns(cr.ChaosReconWarning, match="rule jumps"):
        found = cr.lyapunovspectrum(cr.Flow(jerk, [0.1, 0, 0], 1, dt=0.02), 5000)
    assert not found.trusted.any()
    found = cr.lyapunovspectrum(cr.Flow(jerk, [0, 0, 0], 0, dt=0.02), 30_000)
    # Sprott, "Common Chaotic Systems".
    np.testing.assert_allclose(found.exponent, [0.0362, 0, -0.6362], atol=0.005)
    assert found.trusted.all()


def test_a_step_that_drains_a_pendulum_is_named():
    system = cr.Flow(double_pendulum, [2 * np.pi / 3] * 2 + [0, 0], dt=0.02)
    for T in (4000, 20_000):
        with pytest.warns(cr.ChaosReconWarning, match="dt = 0.02 is too long"):
            found = cr.lyapunovspectrum(system, T, 1)
        assert not found.trusted.any() and "collapsed" not in found.notes
    found = cr.lyapunov(cr.remake(system, dt=0.005), 4000)
    assert found.trusted and found == pytest.approx(1.41, abs=0.05)


def test_a_coarse_step_is_named_in_a_flow_with_friction():
    with pytest.warns(
        cr.ChaosReconWarning, match=r"dt = 0.1 is too long: at half of it, λ1 is 0.9"
    ):
        cr.lyapunovspectrum(cr.systems.lorenz63(dt=0.1), 20_000)


def test_a_moving_flow_without_a_zero_exponent_is_not_trusted():
    class Damped(cr.Flow):
        """Its derivative has a friction that its step lacks."""

        def tangent_step(self, u, vectors, t):
            u, moved = super().tangent_step(u, vectors, t)
            return u, 0.985 * moved

    with pytest.warns(cr.ChaosReconWarning, match="must have a zero exponent"):
        assert not cr.lyapunovspectrum(Damped(cycle, [1, 0], dt=0.05), 1000).trusted.any()


def cycle(u, p, t):
    x, y = u
    return jnp.stack([-y, x]) + (1 - x * x - y * y) * u


def test_a_wrong_derivative_is_named():
    def rule(u, p, t):
        return cycle(u, p, t) - 0.3 * (u - jax.lax.stop_gradient(u))

    with pytest.warns(cr.ChaosReconWarning, match="derivative is wrong"):
        assert not cr.lyapunovspectrum(cr.Flow(rule, [1, 0], dt=0.05), 1000).trusted.any()


class Mismatched(cr.System):
    """Its step contracts y at the rate 3, and its velocity says 2."""

    u0: np.ndarray
    dt: float = 0.01
    components: tuple = ("x", "y")

    def step(self, u, t):
        return u * jnp.exp(-self.dt * jnp.array([1.0, 3.0]))

    def velocity(self, u, t):
        return -u * jnp.array([1.0, 2.0])


def test_the_sum_is_held_against_the_mean_divergence():
    found = cr.lyapunovspectrum(Mismatched(np.ones(2)), 200)
    assert found.trusted.values.tolist() == [True, False]
    assert "add up to -4, but the mean divergence is -3" in found.notes


@pytest.mark.parametrize("dt", [0.02, 0.03])
def test_the_steps_own_error_is_in_the_standard_error(dt):
    last = cr.lyapunovspectrum(cr.systems.lorenz63(dt=dt), 10_000).isel(mode=2)
    # Sprott (2003) gives -14.5723.
    assert abs(last.exponent + 14.5723) < 2.5 * last.stderr < 0.05 * (dt / 0.03) ** 3


def test_the_steps_error_at_a_fixed_point_is_that_of_the_solvers_polynomial():
    found = cr.lyapunovspectrum(cr.Flow(lambda u, p, t: -u, 1, dt=0.4), 100).isel(mode=0)
    assert 1 < found.stderr / abs(found.exponent + 1) < 1.5
