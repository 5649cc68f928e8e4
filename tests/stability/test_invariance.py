"""Results do not depend on units, on unwrapped angles, or on the sign of a rounding error."""

import diffrax
import jax.numpy as jnp
import numpy as np
import pytest

import chaosrecon as cr

pytestmark = pytest.mark.filterwarnings("error::chaosrecon.ChaosReconWarning")


def in_units(rule, u0, units, **keywords):
    def scaled(u, units, t):
        return units * jnp.asarray(rule(*(u / units)))

    return cr.Flow(scaled, np.multiply(u0, units), np.array(units), **keywords)


def oregonator(x, y, z):
    return [77.27 * (y - x * y + x - 8.375e-6 * x * x), (z - x * y - y) / 77.27, 0.161 * (x - z)]


def test_stiff_equations_with_the_default_solver_are_sent_to_an_implicit_one():
    with pytest.raises(cr.DivergenceError, match="implicit solver"):
        cr.lyapunovspectrum(in_units(oregonator, [4, 1.1, 4], [1, 1, 1], dt=0.01))


def test_the_oregonator_in_moles_per_litre():
    units = [5.025e-11, 3e-7, 2.412e-8]
    system = in_units(oregonator, [4, 1.1, 4], units, dt=0.1, solver=diffrax.Kvaerno5())
    # One period, from a point on the cycle.
    with pytest.warns(cr.ChaosReconWarning, match="longer T"):
        found = cr.lyapunovspectrum(system, 302.9, 2, transient=100)
    np.testing.assert_allclose(found.exponent, [0, -0.502], atol=0.002)


def test_components_of_very_different_sizes():
    def lorenz(x, y, z):
        return [10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z]

    found = cr.lyapunovspectrum(in_units(lorenz, [1, 1, 1], [1e10, 1, 1e24], dt=0.01), 10_000)
    np.testing.assert_allclose(found.exponent, [0.9056, 0, -14.5723], atol=0.01)
    assert found.trusted.all() and found.regime == "chaotic" and not found.notes
    assert found.kaplanyorke_dim == pytest.approx(2.062, abs=0.002)


@pytest.mark.parametrize(
    ("rates", "second", "regime"),
    [([0.9, 1.1], -np.sqrt(1 - 0.2**2), "periodic"), ([0.5, 1.7], 0, "quasi-periodic")],
)
def test_phases_that_are_never_wrapped(rates, second, regime):
    found = cr.lyapunovspectrum(cr.Flow(phases, [0, 1], np.array(rates), dt=0.05), 20_000)
    np.testing.assert_allclose(found.exponent, [0, second], atol=2e-4)
    assert found.trusted.all() and found.regime == regime


def phases(theta, rates, t):
    return rates + 0.5 * jnp.sin(theta[::-1] - theta)


def test_a_map_that_keeps_areas_has_full_dimension_for_every_seed():
    def standard(u, p, n):
        momentum = u[1] + 10 * jnp.sin(u[0])
        return jnp.stack([u[0] + momentum, momentum]) % (2 * np.pi)

    system = cr.Map(standard, [0.3, 0.1])
    for seed in range(10):
        assert cr.lyapunovspectrum(system, 5000, seed=seed).kaplanyorke_dim == pytest.approx(2)
    assert [cr.kaplanyorke_dim([1, error - 1]) for error in (-1e-15, 0, 1e-15)] == [2, 2, 2]
