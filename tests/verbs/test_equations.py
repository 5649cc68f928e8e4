"""`reconstruct`, `forecast` and `evaluate` on equations, held against the simulated truth."""

import jax.numpy as jnp
import numpy as np
import pytest

import chaosrecon as cr

pytestmark = pytest.mark.filterwarnings("error::chaosrecon.ChaosReconWarning")

LORENZ = cr.systems.lorenz63(dt=0.03)
RUN = cr.trajectory(LORENZ, 120, transient=10)
X = cr.observe(RUN, observed="x", noise=0.05)


def error(found, truth=RUN):
    miss = (found.state - truth.state).where(found.settled)
    return (np.sqrt((miss**2).mean("time")) / truth.state.std("time")).values


def coverage(found, truth=RUN):
    return (abs(found.state - truth.state) < 2 * found.stderr).mean("time").values


def test_one_noisy_sensor_gives_the_state_its_errors_and_its_own_noise():
    smooth, plain = (cr.reconstruct(LORENZ, X, smooth=smooth) for smooth in (True, False))
    assert (error(smooth) < 0.6 * error(plain)).all() and (error(plain) < 0.025).all()
    assert coverage(smooth).min() > 0.9 and 0.9 < coverage(plain).min() < 0.99
    assert smooth.noise.sel(component="x") == pytest.approx(0.05, rel=0.1)
    assert smooth.model_error < 1e-3
    innovation = smooth.innovation.sel(component="x")[200:].values
    assert abs(np.corrcoef(innovation[1:], innovation[:-1])[0, 1]) < 0.1


def test_the_filter_uses_no_later_sample():
    spoilt = X.copy(deep=True)
    spoilt.state[3500:] += 0.3
    a, b = (cr.reconstruct(system=LORENZ, observations=x, smooth=False) for x in (X, spoilt))
    np.testing.assert_array_equal(a.state[:3500], b.state[:3500])


@pytest.mark.slow
def test_sensors_with_their_own_rates_and_noise_and_a_long_gap():
    seen, rows = cr.observe(RUN, observed=["z", "x"]), np.arange(RUN.time.size)
    noise = np.random.default_rng(0).standard_normal(seen.state.shape) * [0.1, 0.02]
    seen["state"] = seen.state + noise * seen.state.std("time").values
    seen.state[rows % 3 != 1, 0] = seen.state[rows % 2 != 0, 1] = seen.state[2000:2500] = np.nan
    found = cr.reconstruct(LORENZ, seen)
    np.testing.assert_allclose(found.noise.sel(component=["z", "x"]), [0.1, 0.02], rtol=0.15)
    assert (found.stderr[2350] > 0.5 * RUN.state.std("time")).all()
    assert coverage(found).min() > 0.9
    assert error(found.isel(time=slice(2600, None))).max() < 0.02


def test_a_lost_track_is_noticed_and_found_again():
    truth = RUN.copy(deep=True)
    truth.state[3300:] = RUN.state.values[500:1201] * [-1, -1, 1]
    with pytest.warns(cr.ChaosReconWarning, match=r"lost the track near t = 109.*found it again"):
        found = cr.reconstruct(LORENZ, cr.observe(truth, observed="x", noise=0.05))
    assert not found.settled[3300] and found.settled[3500:].all()
    assert error(found, truth).max() < 0.02


def test_z_cannot_tell_the_sign_of_x_and_y():
    with pytest.warns(cr.ChaosReconWarning, match="do not determine x, y:"):
        found = cr.reconstruct(LORENZ, cr.observe(RUN, observed="z", noise=0.02))
    assert coverage(found).min() > 0.9 and error(found)[2] < 0.01


def test_rough_equations_are_called_rough():
    with pytest.warns(cr.ChaosReconWarning, match="only roughly right"):
        found = cr.reconstruct(cr.remake(LORENZ, rho=30), X)
    # The wrong rho shifts z by 2, far more than the filter's own errors.
    assert coverage(found).min() > 0.9


def test_several_recordings_are_each_started_afresh():
    found = cr.reconstruct(LORENZ, [X.isel(time=slice(2000)), X.isel(time=slice(3000, None))])
    assert not found.settled.sel(recording=1).isel(time=2000)
    assert max(error(found.sel(recording=i)).max() for i in (0, 1)) < 0.02


def test_a_forecast_holds_within_its_spread_which_grows_to_the_attractor_s():
    ahead = cr.forecast(LORENZ, X.isel(time=slice(3000)), 24)
    true = RUN.isel(time=slice(3000, 3800))
    np.testing.assert_allclose(ahead.time, true.time)
    np.testing.assert_allclose(ahead.lyapunov_times, 0.906 * ahead.lead, rtol=0.02)
    assert (abs(ahead.state.values - true.state.values) < 3 * ahead.stderr).mean() > 0.95
    # Two independent states lie √2 standard deviations apart.
    spread = ahead.stderr / RUN.state.std("time")
    assert spread[0].max() < 0.05
    assert np.sqrt((spread[-200:] ** 2).mean()) == pytest.approx(2**0.5, rel=0.25)


def test_a_hundredfold_less_noise_gains_its_logarithm_in_lyapunov_times():
    henon = cr.systems.henon()
    truth = cr.trajectory(henon, 3000, transient=50)
    loud, quiet = (
        cr.evaluate(henon, truth, observations=cr.observe(truth, observed="x", noise=noise))
        for noise in (1e-2, 1e-4)
    )
    assert quiet.horizon.mean() - loud.horizon.mean() == pytest.approx(np.log(100), abs=0.8)
    assert loud.observed.values.tolist() == [True, False]
    assert loud.coverage.min() > 0.9


def test_a_forced_flow_is_followed_on_the_record_s_clock():
    def duffing(u, p, t):
        return [u[1], u[0] - u[0] ** 3 - 0.25 * u[1] + 0.4 * jnp.cos(t)]

    system = cr.Flow(duffing, [1.0, 0.0], dt=0.2)
    truth = cr.trajectory(system, 300, transient=33)
    found = cr.reconstruct(system, cr.observe(truth, observed=0, noise=0.05), method="extended")
    assert error(found, truth).max() < 0.02


def test_a_truth_that_has_come_to_rest_is_named():
    resting = RUN.copy(deep=True)
    resting.state[3000:] = [72**0.5, 72**0.5, 27]
    with pytest.warns(cr.ChaosReconWarning) as caught:
        cr.evaluate(LORENZ, resting, observed="x", starts=20, lyapunov_time=1.1)
    assert any("come to rest from t = 100" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: cr.reconstruct(LORENZ, X, dt=3e-5), "does not suit the equations"),
        (lambda: cr.reconstruct(LORENZ, X, dt=0.06, method="extended"), "as if it were about 0.03"),
        (lambda: cr.reconstruct(LORENZ, X.state.values), "no names"),
        (lambda: cr.reconstruct(LORENZ, X.assign_coords(component=["v"])), "Rename the columns"),
        (lambda: cr.reconstruct(LORENZ, X.isel(time=slice(2))), "Record for longer"),
        (lambda: cr.reconstruct(cr.remake(LORENZ, beta=-3), X), "diverge"),
        (lambda: cr.forecast(LORENZ, X, 1, method="best"), "method must be one of"),
        (lambda: cr.forecast(X, LORENZ, 1), "must be equations, or a model"),
    ],
)
def test_bad_input_names_its_cause(call, words):
    with pytest.raises(cr.InputError, match=words):
        call()


def test_the_errors_hold_through_the_jumps_of_a_relaxation_oscillator():
    def van_der_pol(u, p, t):
        return [u[1], 100 * ((1 - u[0] ** 2) * u[1] - u[0])]

    system = cr.Flow(van_der_pol, [2.0, 0.0], dt=0.002)
    truth = cr.trajectory(system, 20, transient=3, sample_dt=0.02)
    found = cr.reconstruct(system, cr.observe(truth, observed=0, noise=0.02))
    assert coverage(found, truth).min() > 0.85 and error(found, truth)[0] < 0.01


def test_a_large_offset_does_not_lengthen_the_horizon():
    def horizon(offset):
        def rule(u, p, n):
            x, y = u - p["offset"]
            return p["offset"] + jnp.stack([1 - 1.4 * x**2 + y, 0.3 * x])

        system = cr.Map(rule, [offset + 0.1] * 2, {"offset": offset}, components=["x", "y"])
        truth = cr.trajectory(system, 2000, transient=50)
        x = cr.observe(truth, observed="x", noise=0.01)
        return float(cr.evaluate(system, truth, observations=x).horizon.mean())

    with pytest.warns(cr.ChaosReconWarning, match="far from zero"):
        assert horizon(300.0) == pytest.approx(horizon(0.0), rel=0.15)
