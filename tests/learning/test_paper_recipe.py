"""The paper's grid, its early stopping, and the choice by free runs."""

import numpy as np
import pytest

import chaosrecon as cr
from chaosrecon.data.record import prepare
from chaosrecon.learning.network.lstm import LSTM
from chaosrecon.learning.training import checkpoint, loop, settings, validation
from chaosrecon.learning.training.plan import make_plan

pytestmark = pytest.mark.filterwarnings("ignore::chaosrecon.ChaosReconWarning")
TRIANGLE = np.abs(np.arange(2400) % 24 - 12.0)


def test_the_grid_is_the_papers_less_what_is_given():
    points = settings.grid("paper", True, 20, {})
    assert {(p["window"], p["alpha"]) for p in points} == {
        (window, alpha) for window in (20, 50) for alpha in (1, 10, 100)
    }
    assert settings.grid("paper", True, 128, {"alpha": 3}) == [{"window": 25}]
    assert settings.grid("default", True, 20, {}) == [{}]


def test_a_network_that_rests_at_the_mean_has_the_errors_of_a_constant():
    plan = make_plan(prepare(np.sin(0.3 * np.arange(9000)), None, None), None, {}, "paper", 0, {})
    still = LSTM(*(np.zeros(shape, "f") for shape in [(1, 4), (1, 4), 4, (1, 1), 1]), (0,))
    # A sine and its changes are both √8/π standard deviations from zero, on average.
    found = validation.climate_error(still, plan.trial, plan.record, 1, plan.scaling)
    assert found == pytest.approx(2 * 8**0.5 / np.pi, rel=0.01)
    assert validation.held_out_loss(still, plan.trial, 0, 20) == pytest.approx(0.5, rel=0.05)


@pytest.mark.slow
def test_the_best_of_the_grid_is_kept_and_a_stopped_fit_resumes_within_it(tmp_path, monkeypatch):
    brief = {"recipe": "paper", "cells": 4, "updates": 200, "batch": 8}
    save, calls = checkpoint.Checkpoint.save, []

    def interrupted(self, plans, members, rounds):
        save(self, plans, members, rounds)
        calls.append([float(member.best) for member in members])
        if len(calls) == len(loop.round_ends(plans[0])) + 3:
            raise KeyboardInterrupt

    whole = cr.fit(TRIANGLE, **brief)
    monkeypatch.setattr(checkpoint.Checkpoint, "save", interrupted)
    with pytest.raises(KeyboardInterrupt):
        cr.fit(TRIANGLE, checkpoint=tmp_path / "fit.nc", **brief)
    resumed = cr.fit(TRIANGLE, checkpoint=tmp_path / "fit.nc", **brief)
    assert len(calls) == 2 * whole.history.sizes["update"]
    np.testing.assert_array_equal(resumed.lstm.hidden_weight, whole.lstm.hidden_weight)
    assert whole.settings["window"] == (20, 50)[np.argmin(calls[-1])]


@pytest.mark.slow
def test_training_stops_once_the_held_out_loss_stops_falling():
    noise = np.random.default_rng(0).standard_normal(600)
    # Fifty epochs are 937 updates here.
    brief = {"cells": 16, "updates": 4000, "batch": 32, "learning_rate": 0.02, "window": 20}
    assert 937 < cr.fit(noise, recipe="paper", **brief).history["update"][-1] <= 2000
