"""Exponents and vectors along a record, against those of the orbit that was measured."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import chaosrecon as cr

HENON = cr.systems.henon()


@pytest.fixture(scope="module")
def true():
    return cr.covariant_vectors(HENON, 1500, pairs=[(1, 2)], vectors=True)


@pytest.fixture(scope="module")
def x(true):
    return cr.observe(true[["state"]], observed="x", noise=0.005)


def degrees(found, true):
    cosine = np.abs((found.vector * true.vector).sum("component"))
    return np.degrees(np.arccos(cosine.clip(0, 1))).isel(time=found.settled.values)


def test_the_vectors_are_the_true_orbits_within_their_errors(true, x):
    found = cr.covariant_vectors(HENON, along=x, pairs=[(1, 2)], vectors=True)
    np.testing.assert_array_equal(found.time, x.time)
    assert (degrees(found, true).median("time") < 0.3).all() and found.converged.all()
    assert found.subspace.values.tolist() == ["unstable", "stable"]
    assert not found.settled[0] and not found.settled[-1] and found.settled.mean() > 0.9
    settled = found.isel(time=found.settled.values)
    for name, error in [("growth_rate", "growth_rate_stderr"), ("angle", "angle_stderr")]:
        assert 0.85 < (abs(settled[name] - true[name]) < 2 * settled[error]).mean() < 0.99


def test_the_spectrum_is_the_mean_of_its_finite_time_exponents(true, x, tmp_path):
    found = cr.lyapunovspectrum(HENON, along=x)
    rates = found.finite_time_exponent.isel(time=found.settled.values)[:-1]
    # Every step of the map shrinks areas by b.
    np.testing.assert_allclose(rates.sum("mode"), np.log(0.3))
    np.testing.assert_allclose(found.exponent, rates.mean("time"), atol=2e-3)
    assert correlation(rates[:, 0], true.finite_time_exponent[:, 0]) > 0.99
    assert found.regime == "chaotic" and found.trusted.all() and found.converged
    assert abs(found.exponent[0] - 0.4192) < 3 * found.stderr[0] < 0.06
    cr.write(found, tmp_path / "along.nc")
    axes = cr.plot.instability(found, window=1)
    assert [one.get_ylabel() for one in axes] == ["x", "y", "finite-time λ1"]
    plt.close(axes[0].figure)


def correlation(a, b):
    return np.corrcoef(a, b.sel(time=a.time))[0, 1]


def test_a_part_of_the_record_fewer_times_and_several_recordings(x):
    part = cr.covariant_vectors(HENON, 600, along=x, transient=100, every=3)
    np.testing.assert_array_equal(part.time, x.time[100:701:3])
    np.testing.assert_allclose(part.finite_time_exponent.sum("mode"), np.log(0.3))
    both = cr.lyapunovspectrum(
        HENON, along=[x.isel(time=slice(900)), x.isel(time=slice(900, None))]
    )
    assert both.sizes["recording"] == 2 and both.exponent[0] == pytest.approx(0.42, abs=0.04)


def test_equations_that_do_not_fit_the_record_earn_no_trust(x):
    with pytest.warns(cr.ChaosReconWarning, match="do not fit"):
        assert not cr.lyapunov(cr.systems.henon(a=0.9, b=-0.3), along=x).trusted


def test_keywords_that_belong_to_a_free_run_are_refused(x):
    with pytest.raises(cr.InputError, match="spin is for a run"):
        cr.covariant_vectors(HENON, along=x, spin=5)
    with pytest.raises(cr.InputError, match="Give T"):
        cr.covariant_vectors(HENON)


@pytest.mark.slow
def test_a_network_and_a_calibration_follow_the_record_too(true, x):
    for system in cr.fit(x, physics=HENON), cr.calibrate(cr.systems.henon(a=1.3), x):
        found = cr.covariant_vectors(system, along=x)
        assert degrees(found, true).median("time")[0] < 2 and found.trusted[0]
        assert found.exponent[0] == pytest.approx(true.exponent[0].item(), abs=0.03)
