"""Fits with equations and with labels, held against the simulated truth."""

import errno

import jax
import numpy as np
import pytest

import chaosrecon as cr
from chaosrecon.io import writing
from chaosrecon.learning.training import loop, replay
from chaosrecon.testing import assert_system_contract

LORENZ = cr.systems.lorenz63(dt=0.03)
RUN = cr.trajectory(LORENZ, 300, transient=10)
TEST = cr.trajectory(LORENZ, 150, transient=400)
SEEN = cr.observe(RUN, observed=["z", "x"])
QUICK = {"updates": 1600}


@pytest.fixture(scope="module")
def model():
    return cr.fit(SEEN, physics=LORENZ, **QUICK)


def same_weights(a, b):
    return all(map(np.array_equal, jax.tree.leaves(a.lstm), jax.tree.leaves(b.lstm)))


def test_the_equations_teach_the_hidden_variable_and_the_spectrum(model):
    assert_system_contract(model)
    found = cr.reconstruct(model, cr.observe(TEST, hidden="y"))
    error = (found.state - TEST.state).where(found.settled)
    assert float(error.sel(component="y").std()) < 0.02 * TEST.state.values[:, 1].std()
    spectrum = cr.lyapunovspectrum(model, 2000)
    assert spectrum.exponent.values[:2] == pytest.approx([0.906, 0], abs=0.04)
    assert not model.account.doubts
    assert model.history["update"][-1] == model.settings["updates"]


def test_a_forecast_goes_on_from_the_last_observation(model):
    ahead = cr.forecast(model, TEST.isel(time=slice(300)), 0.6)
    true = TEST.isel(time=slice(300, 320))
    np.testing.assert_allclose(ahead.time, true.time)
    np.testing.assert_allclose(ahead.state, true.state, atol=1.0)
    np.testing.assert_allclose(ahead.lyapunov_times, 0.906 * ahead.lead, rtol=0.03)


def test_evaluate_gathers_the_measures_and_writes_as_it_is(model, tmp_path):
    result = cr.evaluate(model, TEST, starts=40, lyapunov_time=2.0)
    assert result.horizon.sizes == {"start": 40}
    np.testing.assert_allclose(2 * result.horizon, result.horizon_time)
    assert result.horizon_time.mean() > 3
    assert (result.wasserstein < 0.3 * TEST.state.std("time")).all()
    result.to_netcdf(tmp_path / "measures.nc")


def test_a_gap_is_marked_and_the_state_is_found_again(model):
    holed = TEST.copy(deep=True)
    holed.state[1000:1200] = np.nan
    found = cr.reconstruct(model, holed)
    assert not found.settled[1000:1210].any()
    assert found.state[1100:1200].isnull().all()
    np.testing.assert_allclose(found.state[1400:], TEST.state[1400:], atol=1.5)


def test_finer_samples_are_read_as_interleaved_series(model):
    fine = cr.trajectory(cr.systems.lorenz63(), 30)
    found = cr.reconstruct(model, fine)
    np.testing.assert_allclose(found.state[500:], fine.state[500:], atol=1.5)


def test_observations_that_do_not_suit_the_model_are_refused(model):
    with pytest.raises(cr.InputError, match=r"reads z, x, but the observations have x, y"):
        cr.reconstruct(model, cr.observe(TEST, hidden="z"))
    with pytest.raises(cr.InputError, match="not a whole number of samples"):
        cr.forecast(model, TEST.isel(time=slice(None, None, 2)), 1)
    with pytest.warns(cr.ChaosReconWarning, match="Check its unit"):
        cr.reconstruct(model, TEST * 1000)


def test_no_global_setting_reaches_a_fit(model):
    with jax.enable_x64(True):
        assert same_weights(cr.fit(SEEN, physics=LORENZ, **QUICK), model)


def test_replay_does_not_repeat_the_true_run_although_it_knows_its_start():
    # The hidden truth could leak in this way alone: the measured run starts from u0.
    truth = cr.trajectory(LORENZ, 150).state.values[1:]
    pool, last = replay.spin_up(LORENZ, 1, np.random.default_rng(0))
    same_times = truth[: round(pool.time / LORENZ.dt)][-len(last) :]
    apart = np.sqrt(((last - same_times[:, None]) ** 2).mean(axis=(0, 2)))
    assert apart.min() > 0.5 * truth.std(axis=0).mean()


def test_training_resumes_after_ctrl_c_and_a_full_disk_to_the_same_model(
    model, tmp_path, monkeypatch
):
    path = tmp_path / "checkpoint.nc"

    def failing(function, error, call):
        calls = iter(range(call))

        def wrapped(*arguments):
            if next(calls, None) is None:
                raise error
            return function(*arguments)

        return wrapped

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(loop, "run_episode", failing(loop.run_episode, KeyboardInterrupt, 3))
        cr.fit(SEEN, physics=LORENZ, checkpoint=path, **QUICK)
    full = OSError(errno.ENOSPC, "No space left on device")
    with monkeypatch.context() as patch, pytest.raises(cr.InputError, match="disk is full"):
        patch.setattr(writing, "open", failing(open, full, 2), raising=False)
        cr.fit(SEEN, physics=LORENZ, checkpoint=path, **QUICK)
    with pytest.raises(cr.InputError, match=r"another fit: it differs in .*seed"):
        cr.fit(SEEN, physics=LORENZ, checkpoint=path, seed=1, **QUICK)
    with monkeypatch.context() as patch:
        # Five of the ten episodes are on disk.
        patch.setattr(loop, "run_episode", failing(loop.run_episode, AssertionError, 5))
        resumed = cr.fit(SEEN, physics=LORENZ, checkpoint=path, **QUICK)
    assert same_weights(resumed, model)
    assert resumed.history.identical(model.history)


@pytest.mark.slow
def test_wrong_equations_that_are_used_as_they_are_earn_no_trust():
    with pytest.warns(cr.ChaosReconWarning) as caught:
        wrong = cr.fit(SEEN, physics=cr.remake(LORENZ, rho=30), calibrate=False, **QUICK)
        assert not cr.lyapunovspectrum(wrong, 200).trusted.any()
    assert any("equations do not fit" in str(warning.message) for warning in caught)


@pytest.mark.slow
def test_wrong_equations_are_calibrated_and_the_network_learns_the_truth():
    # At rho = 40 the equations have λ1 = 1.13.
    with pytest.warns(cr.ChaosReconWarning, match="They were calibrated"):
        mended = cr.fit(SEEN, physics=cr.remake(LORENZ, rho=40), **QUICK)
    assert mended.parameters["rho"] == pytest.approx(28, abs=0.01)
    assert mended.history["rho"][-1] == mended.parameters["rho"]
    leading = cr.lyapunov(mended, 2000)
    assert leading.trusted and leading == pytest.approx(0.906, abs=0.04)


@pytest.mark.filterwarnings("error::chaosrecon.ChaosReconWarning")
@pytest.mark.slow
def test_learn_estimates_only_what_it_names():
    learned = cr.fit(SEEN, physics=cr.remake(LORENZ, rho=34), learn="rho", **QUICK)
    assert learned.parameters == pytest.approx({"rho": 28}, abs=0.01)


def test_labels_over_part_of_the_time_teach_the_hidden_variable():
    labelled = cr.fit(SEEN, labels=RUN.isel(time=slice(2000, 5000)), **QUICK)
    found = cr.reconstruct(labelled, TEST)
    assert float((found.state - TEST.state).where(found.settled).std()) < 0.3


def test_the_papers_recipe_is_recorded_and_an_untrained_model_is_called_out():
    with pytest.warns(cr.ChaosReconWarning) as caught:
        paper = cr.fit(SEEN, physics=LORENZ, recipe="paper", updates=10, cells=4, window=20)
    assert any("settles to a fixed point" in str(warning.message) for warning in caught)
    expected = {"optimiser": "adam", "rollout": 0, "carry": False, "replay": 0, "batch": 128}
    assert expected.items() <= paper.settings.items()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::chaosrecon.ChaosReconWarning")
def test_without_replay_the_free_runs_do_not_flatten_a_spiking_variable():
    # Rössler's z is near zero most of the time, and a free run with z = 0 obeys the equations.
    system = cr.systems.rossler(dt=0.1)
    truth = cr.trajectory(system, 1000, transient=50)
    x = cr.observe(truth, observed="x")
    model = cr.fit(x, physics=system, replay=False, calibrate=False)
    error = (cr.reconstruct(model, x).state - truth.state)[300:]
    assert (error.std("time") < 0.1 * truth.state.std("time")).all()
