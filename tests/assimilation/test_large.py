"""Large systems: localisation, calibration by the ensemble, and where to put the probes."""

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

import chaosrecon as cr
from chaosrecon.assimilation.filters.patches import gaspari_cohn, patches_of
from chaosrecon.systems.instruments.space import Space


def scored(full, truth):
    """The RMS error in standard deviations, and the share of values within two errors."""
    error = (full.state - truth.state).sel(time=full.settled)
    inside = abs(error) < 2 * full.stderr
    return float(np.sqrt((error**2).mean()) / truth.state.std()), float(inside.mean())


@pytest.fixture(scope="module")
def ring():
    system = cr.systems.lorenz96(dim=120, forcing=8.0)
    truth = cr.trajectory(system, 25, transient=20, sample_dt=0.05)
    return system, truth, cr.observe(truth, observed=list(range(0, 120, 2)), noise=0.1)


@pytest.mark.filterwarnings("error::chaosrecon.ChaosReconWarning")
@pytest.mark.slow
def test_a_few_localised_members_follow_forty_growing_directions(ring):
    system, truth, measured = ring
    full = cr.reconstruct(system, measured)
    error, inside = scored(full, truth)
    assert "localised" in full.attrs["method"] and full.settled.mean() > 0.7
    assert error < 0.05 and 0.9 < inside < 0.995


@pytest.mark.slow
def test_the_ensemble_calibrates_a_parameter_and_a_gain(ring):
    system, _, measured = ring
    column = str(measured.component.values[3])
    measured = measured.copy(deep=True)
    measured.state.loc[:, column] *= 1.2
    guess = cr.remake(system, forcing=7.0, sensors={column: cr.Sensor(gain="learn")})
    found = cr.calibrate(guess, measured)
    probe = found.sensors[column]
    assert abs(found.parameters["forcing"] - 8) < 4 * found.stderr["forcing"] < 0.4
    assert abs(probe.gain - 1.2) < 4 * probe.stderr["gain"] < 0.06


@pytest.mark.slow
def test_a_coarse_grid_of_velocities_gives_the_vorticity():
    flow = cr.systems.kolmogorov()
    truth = cr.trajectory(flow, 40, transient=100, sample_dt=0.5)
    every = slice(1, None, 6)
    grid = cr.gridded(truth, flow)[["u", "v"]].isel(x=every, y=every).reset_coords(drop=True)
    rng = np.random.default_rng(0)
    piv = grid.map(lambda one: one + 0.05 * float(one.std()) * rng.standard_normal(one.shape))
    full = cr.reconstruct(flow, piv.transpose("time", "y", "x"))
    error, inside = scored(full, truth)
    assert error < 0.03 and inside > 0.9


def test_every_entry_has_one_patch_which_knows_the_sensors_near_it():
    rng = np.random.default_rng(0)
    entries, sensors = rng.uniform(0, 20, (2, 300, 2))
    space = Space(entries, np.array([20.0, np.inf]))
    patches = patches_of(space, entries, sensors, 1.0)
    np.testing.assert_array_equal(patches.cells.ravel()[patches.owner], np.arange(300))
    for cells, near, taper in zip(patches.cells, patches.near, patches.taper, strict=True):
        centre = entries[np.unique(cells)].mean(axis=0)
        weights = gaspari_cohn(space.distance(sensors, centre))
        np.testing.assert_allclose(np.bincount(near, taper, 300), weights, atol=1e-9)


def test_the_error_of_a_sensor_is_that_of_riccatis_equation():
    c, s, q = np.cos(0.3), np.sin(0.3), 2e-3
    A = np.array([[c, -s], [s, c]])
    wheel = cr.Map(lambda u, p, t: A @ u, [1.0, 0.0], components=["a", "b"])
    found = cr.place_sensors(wheel, noise={"a": 0.02, "b": 0.05}, model_error=q)
    assert found.candidate.values.tolist() == ["a", "b"]
    for row, r, error in zip(np.eye(2), (0.02, 0.05), found.error.values, strict=True):
        before = solve_discrete_are(A.T, row[:, None], q**2 * np.eye(2), r**2)
        after = np.linalg.inv(np.linalg.inv(before) + np.outer(row, row) / r**2)
        assert error == pytest.approx(np.sqrt(after.trace() / 2), rel=0.05)


@pytest.mark.slow
def test_the_ranking_foretells_the_filters_error_and_sees_a_mirror_image():
    system = cr.systems.lorenz63()
    error = cr.place_sensors(system, sample_dt=0.05).error
    assert error.sel(candidate="z") > 0.5
    truth = cr.trajectory(system, 200, transient=10, sample_dt=0.05)
    full = cr.reconstruct(system, cr.observe(truth, observed=["y"], noise=0.05), smooth=False)
    assert scored(full, truth)[0] == pytest.approx(float(error.sel(candidate="y")), rel=0.3)


def test_more_sensors_than_candidates_are_refused():
    with pytest.raises(cr.InputError, match="only 3 candidates"):
        cr.place_sensors(cr.systems.lorenz63(), n=4)
