"""Periodic fields, against exact solutions and conservation laws."""

import numpy as np
import pytest
from scipy.special import iv

import chaosrecon as cr

TURN = 2 * np.pi


def diffusion(grid, p):
    return -p["nu"] * grid.k2


def advection(modes, grid, p, t):
    return -sum((axis + 1) * d for axis, d in enumerate(grid.d)) * modes


def burgers(modes, grid, p, t):
    return -grid.d[0] * grid.modes(grid.values(modes) ** 2) / 2


def drifting_wave(shape, lengths):
    """A system, and its exact value at any place and time."""
    k = TURN / np.array(lengths) * [1, -2, 1][: len(shape)]

    def exact(places, t):
        speed = np.arange(1, len(k) + 1)
        return np.exp(-0.1 * k @ k * t) * np.cos((places - speed * t) @ k + 0.3)

    places = np.moveaxis(np.indices(shape), 0, -1) * np.divide(lengths, shape)
    u0 = exact(places, 0)
    return cr.PeriodicField(diffusion, advection, u0, {"nu": 0.1}, length=lengths, dt=0.005), exact


@pytest.mark.parametrize("shape", [(9,), (8, 12), (6, 9, 8)])
def test_a_wave_drifts_and_decays_on_any_grid_and_between_its_points(shape):
    lengths = (5.0, 7.0, 3.0)[: len(shape)]
    system, exact = drifting_wave(shape, lengths)
    at = np.array([0.37, 6.9, 1.11][: len(shape)])
    system = cr.remake(system, sensors={"probe": cr.Sensor(at=tuple(at))})
    run = cr.trajectory(system, 0.5, sample_dt=0.25)
    grid = cr.gridded(run).state.isel(time=-1)
    places = np.stack(np.meshgrid(*(grid[axis] for axis in grid.dims), indexing="ij"), axis=-1)
    np.testing.assert_allclose(grid, exact(places, 0.5), atol=1e-6)
    read = cr.observe(run, system=system).state.sel(component="probe")
    np.testing.assert_allclose(read, [exact(at, t) for t in run.time.values], atol=1e-6)


def test_burgers_equation_follows_cole_and_hopf():
    x, n, nu = np.arange(64) * TURN / 64, np.arange(1, 40)[:, None], 0.2
    field = cr.PeriodicField(diffusion, burgers, np.sin(x), {"nu": nu}, length=TURN, dt=0.02)
    terms = iv(n, 0.5 / nu) * np.exp(-nu * n**2)
    below = iv(0, 0.5 / nu) + 2 * (terms * np.cos(n * x)).sum(axis=0)
    exact = 4 * nu * (n * terms * np.sin(n * x)).sum(axis=0) / below
    np.testing.assert_allclose(cr.trajectory(field, 1).state[-1], exact, atol=1e-6)


def test_a_complex_field_keeps_a_soliton():
    def kerr(modes, grid, p, t):
        values = grid.values(modes)
        return 1j * grid.modes(abs(values) ** 2 * values)

    shape = 1 / np.cosh(np.arange(192) * 30 / 192 - 15)
    field = cr.PeriodicField(lambda grid, p: -0.5j * grid.k2, kerr, shape + 0j, length=30, dt=0.02)
    end = cr.gridded(cr.trajectory(field, 1)).state.isel(time=-1)
    found = end.sel(field="u_re") + 1j * end.sel(field="u_im")
    np.testing.assert_allclose(found, shape * np.exp(0.5j), atol=1e-5)


def test_slow_kolmogorov_flow_settles_on_the_laminar_profile():
    flow = cr.systems.kolmogorov(Re=2, points=16)
    steady = cr.gridded(cr.trajectory(flow, 1, transient=60), flow).isel(time=-1)
    assert abs(steady.u - 2 / 16 * np.sin(4 * steady.y)).max() < 1e-6
    assert abs(steady.v).max() < 1e-6


def test_kolmogorov_flow_gains_the_work_of_its_force_and_loses_its_dissipation():
    flow = cr.systems.kolmogorov(points=48)
    run = cr.trajectory(flow, 3, transient=30)
    grid = cr.gridded(run, flow)
    energy = cr.statistics.kinetic_energy(run)
    np.testing.assert_allclose(energy, (grid.u**2 + grid.v**2).mean(("x", "y")) / 2, rtol=1e-6)
    work = (grid.u * np.sin(4 * grid.y)).mean(("x", "y"))
    balance = (work - cr.statistics.dissipation(run, flow))[1:-1]
    np.testing.assert_allclose(energy.differentiate("time")[1:-1], balance, atol=1e-4)
    assert abs(balance).max() > 3e-3


def test_the_exponents_of_diffusion_are_its_rates():
    system, _ = drifting_wave((6, 6), (TURN, TURN / 2))
    spectrum = cr.lyapunovspectrum(system, 20, k=3, transient=40)
    np.testing.assert_allclose(spectrum.exponent, [0, -0.1, -0.1], atol=2e-3)


@pytest.mark.parametrize("name", ["state", "u"])
def test_a_gridded_result_survives_netcdf(tmp_path, name):
    flow, path = cr.systems.kolmogorov(points=16, Re=5), tmp_path / "run.nc"
    run = cr.trajectory(flow, 0.5)
    grid = cr.gridded(run, flow)
    cr.write(grid if name == "state" else grid[["u"]], path)
    back = cr.gridded(cr.read(path))
    np.testing.assert_array_equal(back.state.transpose("time", "x", "y"), grid[name])
    np.testing.assert_allclose(back.y, grid.y)


def test_a_grid_that_is_too_coarse_says_so():
    with pytest.warns(cr.ChaosReconWarning, match="coarse"):
        cr.trajectory(cr.systems.kolmogorov(Re=60, points=16, dt=0.02), 10, transient=30)
    with pytest.raises(cr.InputError, match="points=32"):
        cr.systems.kolmogorov(points=12)


@pytest.mark.parametrize(
    ("sensor", "cause"),
    [
        (cr.Sensor("u", at=(1, 7)), "outside"),
        (cr.Sensor("u", at=1.0), "2"),
        (cr.Sensor("pressure", at=(1, 1)), "vorticity"),
        (cr.Sensor("u"), "at="),
    ],
)
def test_a_probe_that_cannot_be_read_is_refused(sensor, cause):
    with pytest.raises(cr.InputError, match=cause):
        cr.remake(cr.systems.kolmogorov(), sensors={"probe": sensor})
