"""Fixed points and periodic orbits, against mathematics and Viswanath (2003)."""

import json

import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pytest
from click.testing import CliRunner

import chaosrecon as cr
from chaosrecon.orbits.cycles import _is_vouched_for
from chaosrecon.orbits.shooting import Orbits
from chaosrecon.orbits.survey import surveyed
from chaosrecon_cli import main

LORENZ = cr.systems.lorenz63()
#: AB, AAB, AAAB and AABB, from Nonlinearity 16, 1035.
PERIODS = [1.5586522107162, 2.3059072639398, 3.0235837034339, 3.0842767758221]
ARM = 72**0.5


def test_lorenzs_three_points_and_the_origins_eigenvalues():
    found = cr.fixedpoints(LORENZ)
    np.testing.assert_allclose(
        found.state, [[-ARM, -ARM, 27], [0, 0, 0], [ARM, ARM, 27]], atol=1e-9
    )
    expected = [(-11 + 1201**0.5) / 2, -8 / 3, (-11 - 1201**0.5) / 2]
    np.testing.assert_allclose(found.eigenvalue[1], expected, rtol=1e-9)
    assert not found.stable.any()
    # The pair loses its stability at ρ = 470/19.
    assert cr.fixedpoints(cr.remake(LORENZ, rho=24.7)).stable.values.tolist() == [True, False, True]
    assert cr.fixedpoints(LORENZ, {"x": (1, 20)}).sizes["point"] == 1


@pytest.mark.parametrize("seed", range(3))
def test_all_of_lorenzs_cycles_up_to_six_loops(seed):
    found = cr.periodicorbits(LORENZ, seed=seed)
    # The prime binary necklaces of each length. The lone A and B are the fixed points.
    assert np.bincount(np.round(found.period / 0.755).astype(int)).tolist() == [0, 0, 1, 2, 3, 6, 9]
    np.testing.assert_allclose(found.exponent.sum("mode"), -41 / 3, rtol=1e-3)
    assert abs(found.exponent.sel(mode=2)).max() < 1e-4 and not found.stable.any()


@pytest.mark.slow
def test_the_periods_with_a_fine_step():
    found = cr.periodicorbits(cr.remake(LORENZ, dt=0.0005), 3.1)
    np.testing.assert_allclose(found.period[[0, 1, 3, 5]], PERIODS, rtol=0, atol=1e-8)
    distance = np.linalg.norm(found.state[0] - np.array([-13.7636, -19.5788, 27]), axis=1)
    assert distance.min() < 0.6


def test_a_maps_orbits_are_counted_as_theory_says():
    found = cr.periodicorbits(cr.systems.logistic(4.0), 7)
    assert np.bincount(found.period.astype(int)).tolist() == [0, 2, 1, 2, 3, 6, 9, 18]
    np.testing.assert_allclose(found.exponent[1:], np.log(2), rtol=1e-7)
    two = np.sort(found.state[2, :2, 0])
    np.testing.assert_allclose(two, [(5 - 5**0.5) / 8, (5 + 5**0.5) / 8])
    assert found.state[2, 2:].isnull().all()
    points = cr.fixedpoints(cr.systems.logistic(2.5))
    np.testing.assert_allclose(points.eigenvalue[:, 0], [2.5, -0.5])
    assert points.stable.values.tolist() == [False, True]


def test_a_forcings_period_is_found_and_its_orbit_is_the_linear_response():
    forced = cr.Flow(lambda u, p, t: jnp.cos(1.7 * t) - u, 0.5, dt=0.02)
    found, point = cr.periodicorbits(forced, 8), cr.fixedpoints(forced)
    assert found.period.item() == pytest.approx(2 * np.pi / 1.7, rel=1e-10) and found.stable
    response = (np.exp(2j * np.pi * found.phase.values) / (1 + 1.7j)).real
    np.testing.assert_allclose(found.state[0, :, 0], response, atol=1e-7)
    assert point.state.item() == pytest.approx(response[0], abs=1e-7)
    assert point.eigenvalue.item() == pytest.approx(-1, abs=1e-6)
    with pytest.raises(cr.InputError, match="does not repeat after 3"):
        cr.periodicorbits(forced, period=3)


@pytest.mark.slow
def test_an_angle_that_turns_over_closes_an_orbit_and_gives_no_copies():
    rotor = cr.Flow(lambda u, p, t: 2 - jnp.sin(u), 0.0, dt=0.02)
    assert cr.fixedpoints(cr.Flow(lambda u, p, t: 0.5 - jnp.sin(u), 0.0, dt=0.02)).state.values[
        :, 0
    ] == pytest.approx([np.pi / 6, 5 * np.pi / 6])
    assert cr.periodicorbits(rotor, 8).period.item() == pytest.approx(2 * np.pi / 3**0.5)
    circle = cr.Map(lambda u, p, n: (u + 0.1 * jnp.sin(u)) % (2 * np.pi), 1.0)
    np.testing.assert_allclose(cr.fixedpoints(circle).state[:, 0], [0, np.pi], atol=1e-9)


@pytest.mark.slow
def test_a_conserved_quantity_is_named():
    def epidemic(u, p, t):
        return [-2 * u[0] * u[1], 2 * u[0] * u[1] - u[1], u[1]]

    with pytest.raises(cr.InputError, match=r"not isolated.*conserved"):
        cr.fixedpoints(cr.Flow(epidemic, [0.99, 0.01, 0], dt=0.05))
    pendulum = cr.Flow(lambda u, p, t: [u[1], -jnp.sin(u[0])], [1, 0], dt=0.05)
    with pytest.raises(cr.InputError, match="periodic orbits are not isolated"):
        cr.periodicorbits(pendulum)
    assert not cr.fixedpoints(pendulum).stable.any()
    # This point is degenerate, and yet isolated.
    assert cr.fixedpoints(cr.Flow(lambda u, p, t: -((u - 1) ** 3), 2.0, dt=0.1)).state.item() == (
        pytest.approx(1, abs=1e-3)
    )


@pytest.mark.slow
def test_a_calibrations_errors_cover_the_truth_and_are_not_idle():
    x = cr.observe(cr.trajectory(cr.systems.henon(), 2000), observed="x", noise=0.05)
    found = cr.calibrate(cr.systems.henon(a=1.35), x, learn="a", correction=False)
    points, a = cr.fixedpoints(found, [(0, 1), (0, 1)]), found.parameters["a"]
    true, root = (-0.7 + (0.49 + 5.6) ** 0.5) / 2.8, (0.49 + 4 * a) ** 0.5
    expected = found.stderr["a"] * points.state[0, 0] ** 2 / root
    assert abs(points.state[0, 0] - true) < 3 * points.state_stderr[0, 0]
    assert 0.4 < points.state_stderr[0, 0] / expected < 2.5
    assert (cr.periodicorbits(found, 2).exponent_stderr > 0).all()


def test_a_cycle_far_from_the_attractor_is_one_that_no_data_vouches_for():
    # Rössler's attractor has |y| under 11 and z under 23.
    rossler = cr.systems.rossler()
    orbits = Orbits(np.array([[[0.0, 0, 0]], [[0, -60, 60]]]), np.full(2, rossler.dt))
    survey = surveyed(rossler, None, np.random.default_rng(0))
    assert _is_vouched_for(survey, orbits).tolist() == [True, False]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: cr.fixedpoints(LORENZ, [(1, 0)] * 3), "box needs a pair"),
        (lambda: cr.fixedpoints(LORENZ, {"w": (0, 1)}), "no component 'w'"),
        (lambda: cr.periodicorbits(LORENZ, 1000), "about doubles"),
        (lambda: cr.periodicorbits(LORENZ, period=2), "has none"),
        (lambda: cr.periodicorbits(cr.systems.lorenz96(2000)), "at most"),
    ],
)
def test_bad_input_is_refused(call, words):
    with pytest.raises(cr.InputError, match=words):
        call()


def test_they_are_drawn_on_the_attractor():
    points, orbits = cr.fixedpoints(LORENZ), cr.periodicorbits(LORENZ, 1.6)
    run = cr.trajectory(LORENZ, 5)
    _, cycle, dots = cr.plot.phase(run, points=points, orbits=orbits).lines
    np.testing.assert_allclose(dots.get_xydata(), [[-ARM, 27], [0, 0], [ARM, 27]], atol=1e-9)
    np.testing.assert_allclose(cycle.get_xydata()[:-1], orbits.state[0, :, ::2])
    assert cr.plot.phase(orbits).lines[-1].get_label() == "period 1.559"
    delayed = cr.plot.phase(run, orbits=orbits, components="z").lines[-1].get_xydata()
    assert np.ptp(delayed, axis=0) == pytest.approx(
        [np.ptp(orbits.state[0, :, 2].values)] * 2, 0.01
    )
    plt.close("all")


def test_the_command(tmp_path):
    line = ["orbits", "lorenz63", "--longest", "1.6"]
    assert "1.55866" in CliRunner().invoke(main, [*line, "-o", tmp_path / "o.nc"]).stdout
    assert cr.load(tmp_path / "o.nc").eigenvalue[0, 0].imag == pytest.approx(10.1945, abs=1e-4)
    printed = json.loads(CliRunner().invoke(main, [*line, "--json"]).stdout)
    assert printed["eigenvalue"][1][1] == pytest.approx([-8 / 3, 0])
