"""What `fit` says of a bad network, when it stops, and fits off the default path."""

import dataclasses
import re
from pathlib import Path

import jax
import numpy as np
import pytest

import chaosrecon as cr
from chaosrecon.learning import fitting
from chaosrecon.learning.training.loop import new_members

#: A good model of Lorenz-63 from z and x.
SOUND = cr.load(Path(__file__).with_name("model-format-1.nc"))
LORENZ = cr.systems.lorenz63(dt=0.03)
RUN = cr.trajectory(LORENZ, 300, transient=10)


def distorted(scaling, gain=1.0, shift=0.0):
    """SOUND's network for a fit with this `scaling`, stretched about its mean by `gain` and moved
    by `shift` standard deviations. It reads and writes alike, so its free run is distorted too.
    """
    net, seen = SOUND.lstm, list(SOUND.lstm.observed)
    mean = SOUND.scaling.mean + shift * RUN.state.std("time").values
    slope = gain * SOUND.scaling.scale / scaling.scale
    offset = (mean - scaling.mean) / scaling.scale
    net = dataclasses.replace(
        net,
        input_weight=net.input_weight / slope[seen, None],
        bias=net.bias - (offset / slope)[seen] @ net.input_weight,
        output_weight=net.output_weight * slope,
        output_bias=net.output_bias * slope + offset,
    )
    return jax.tree.map(np.float32, net)


@pytest.fixture
def fit_giving(monkeypatch):
    """`fit`, where training ends in networks with known faults. The first validates best."""

    def fit(*distortions, run=RUN):
        def best_of_grid(plans, *_):
            [plan], members = plans, new_members(plans[0])
            return plan, [
                member._replace(kept=distorted(plan.scaling, **distortion), best=np.array(rank))
                for rank, (member, distortion) in enumerate(zip(members, distortions, strict=True))
            ]

        monkeypatch.setattr(fitting, "best_of_grid", best_of_grid)
        seen = cr.observe(run, observed=["z", "x"])
        return cr.fit(seen, labels=run, cells=12, ensemble=len(distortions))

    return fit


def test_a_model_that_leaves_the_range_of_the_data_blows_up(fit_giving):
    with pytest.warns(cr.ChaosReconWarning) as caught:
        model = fit_giving({"gain": 5})
    assert any("blows up" in str(warning.message) for warning in caught)
    with pytest.warns(cr.ChaosReconWarning, match="blows up"):
        spectrum = cr.lyapunovspectrum(model, 100, k=1)
    assert not spectrum.trusted.any()


@pytest.mark.filterwarnings("ignore::chaosrecon.ChaosReconWarning")
def test_a_displaced_attractor_misses_the_statistics_by_its_displacement(fit_giving):
    # The Wasserstein distance between a distribution and its translate is the translation.
    doubts = " ".join(fit_giving({"shift": 0.6})._evidence.doubts)
    apart = re.search(r"misses the data's statistics: .* lie (\S+) standard deviations", doubts)
    assert float(apart[1]) == pytest.approx(0.6, abs=0.1)


@pytest.mark.filterwarnings("ignore::chaosrecon.ChaosReconWarning")
def test_the_right_attractor_at_half_the_speed_misses_the_statistics(fit_giving):
    fast = cr.trajectory(LORENZ, 600, transient=10).state[::2].assign_coords(time=RUN.time)
    doubts = " ".join(fit_giving({}, run=fast)._evidence.doubts)
    ratio = re.search(r"misses the data's statistics: its time scale is (\S+) times", doubts)
    assert float(ratio[1]) == pytest.approx(2, abs=0.3)


@pytest.mark.filterwarnings("error::chaosrecon.ChaosReconWarning")
def test_one_failed_member_is_set_aside_even_if_it_validates_best(fit_giving):
    model = fit_giving({"gain": 5}, {}, {"gain": 1.01})
    (replica,) = model._evidence.replicas
    for one in (model, replica):
        spread = cr.trajectory(one, 300).state.std("time")
        np.testing.assert_allclose(spread, RUN.state.std("time"), rtol=0.1)


@pytest.mark.filterwarnings("ignore::chaosrecon.ChaosReconWarning")
def test_when_half_of_the_members_fail_none_is_set_aside_and_the_fit_is_in_doubt(fit_giving):
    known = fit_giving({}, {"gain": 5})._evidence
    assert len(known.replicas) == 1
    assert "blows up" in " ".join(known.doubts)


@pytest.mark.filterwarnings("ignore::chaosrecon.ChaosReconWarning")
def test_training_stops_when_patience_runs_out_and_keeps_the_earlier_network():
    # The end, which is held out, is a faint and other tone: to learn the first is to miss it.
    steps = np.arange(1000)
    series = np.where(steps < 850, np.sin(0.5 * steps), 0.2 * np.sin(0.8 * steps))
    brief = {"cells": 4, "updates": 400, "optimiser": "adam", "learning_rate": 0.02}
    model = cr.fit(series, ensemble=1, patience=3, **brief)
    errors = model.history.validation.values
    worse = errors > 1.03 * np.minimum.accumulate(errors)
    assert model.history["update"][-1] < 400
    assert np.convolve(worse, [1, 1, 1], "valid").tolist().index(3) == len(errors) - 3
    assert model.score == pytest.approx(errors[-4], rel=1e-4)


def test_evaluate_feeds_the_model_the_observations_and_judges_it_by_the_truth():
    truth = RUN.isel(time=slice(3000))
    clean, noisy = (cr.observe(truth, hidden="y", noise=level) for level in (0, 0.2))
    own, same, worse = (
        cr.evaluate(SOUND, truth, starts=20, observations=seen) for seen in (None, clean, noisy)
    )
    assert same.identical(own)
    assert worse.horizon.mean() < 0.7 * own.horizon.mean()
    found = cr.reconstruct(SOUND, noisy)
    miss = (found.state - truth.state).where(found.settled)
    error = np.sqrt((miss**2).mean("time")) / truth.state.std("time")
    np.testing.assert_allclose(worse.reconstruction_error, error)
    assert (error > 2 * own.reconstruction_error).all()
    assert worse.wasserstein.identical(own.wasserstein)
    with pytest.raises(cr.InputError, match="differ in their times"):
        cr.evaluate(SOUND, truth, observations=RUN.isel(time=slice(1, 3001)))


@pytest.mark.filterwarnings("error::chaosrecon.ChaosReconWarning")
@pytest.mark.slow
def test_without_replay_and_on_every_third_sample_the_equations_teach_the_hidden_variable():
    fine = cr.systems.lorenz63(dt=0.01)
    seen = cr.observe(cr.trajectory(fine, 300, transient=10), hidden="y")
    brief = {"cells": 12, "updates": 1600, "learning_rate": 0.01}
    model = cr.fit(seen, physics=fine, replay=False, thin=3, **brief)
    assert (model.settings["replay"], model.dt) == (0, pytest.approx(0.03))
    test = cr.trajectory(fine, 30, transient=400)
    found = cr.reconstruct(model, cr.observe(test, hidden="y"))
    miss = (found.state - test.state).where(found.settled).sel(component="y")
    assert np.sqrt((miss**2).mean()) < 0.05 * test.state.sel(component="y").std()
    # Per time unit: an exponent per sample, or per step, would be off by a factor of three.
    assert cr.lyapunovspectrum(model, 1000, k=1).exponent[0] == pytest.approx(0.906, rel=0.1)
