"""States that are matrices or complex."""

import jax.numpy as jnp
import numpy as np
import pytest

import chaosrecon as cr


def test_the_ikeda_map_as_one_complex_number():
    def ikeda(z, p, n):
        return 1 + 0.9 * z * jnp.exp(1j * (0.4 - 6 / (1 + jnp.abs(z) ** 2)))

    system = cr.Map(ikeda, 0j, components="z")
    found = cr.lyapunovspectrum(system, 200_000).exponent
    assert system.components == ("z_re", "z_im")
    np.testing.assert_allclose(found, [0.507, -0.718], atol=0.005)
    assert found.sum() == pytest.approx(2 * np.log(0.9))


def test_a_lattice_keeps_its_shape_and_has_the_exponents_of_its_fourier_modes():
    def rule(u, p, n):
        return 0.6 * u + 0.2 * jnp.roll(u, 1, 0) + 0.1 * jnp.roll(u, 1, 1)

    start = np.arange(36.0).reshape(6, 6)
    system = cr.Map(rule, start)
    path = cr.trajectory(system, 1).state
    assert path.sel(component="x2_3").values == pytest.approx([15, 9 + 1.8 + 1.4])
    assert (cr.remake(system, start.T).u0 == start.T.ravel()).all()
    assert (cr.remake(system, path[-1]).u0 == path[-1]).all()
    turn = np.exp(2j * np.pi * np.arange(6) / 6)
    exact = np.sort(np.log(np.abs(0.6 + 0.2 * turn[:, None] + 0.1 * turn)), None)[::-1]
    np.testing.assert_allclose(cr.lyapunovspectrum(system, 5000).exponent, exact, atol=1e-3)
    with pytest.raises(cr.InputError, match=r"needs shape \(6, 6\)"):
        cr.remake(system, start.reshape(4, 9))


def test_a_complex_matrix_with_a_complex_parameter():
    start = np.array([[1, 2j], [3, 4 + 1j]])
    system = cr.Flow(lambda u, p, t: p["rate"] * u, start, {"rate": 1j}, dt=0.005)
    end = cr.trajectory(cr.remake(system, rate=-1 + 2j), 1).state[-1]
    assert end.component.values[2:4].tolist() == ["x0_1_re", "x0_1_im"]
    np.testing.assert_allclose(end.values.copy().view(complex), start.ravel() * np.exp(-1 + 2j))
