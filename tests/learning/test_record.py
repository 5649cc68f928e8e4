"""What becomes of real records before training starts. Nothing here trains."""

import numpy as np
import pandas as pd
import pytest

import chaosrecon as cr
from chaosrecon.data import timescales
from chaosrecon.data.record import prepare
from chaosrecon.learning.training.episode import episode_length
from chaosrecon.learning.training.plan import make_plan
from chaosrecon.learning.training.windows import gather

LORENZ = cr.systems.lorenz63()
RUN = cr.trajectory(LORENZ, 120, sample_dt=0.03)
SEEN = cr.observe(RUN, observed=["z", "x"])
X = RUN.state.values[:, 0]


def plan_of(data, physics=None, labels=None, **settings):
    return make_plan(prepare(data, labels, None), physics, (), "default", 0, settings)


def every_training_sample(plan):
    length = episode_length(plan.settings, plan.windows)
    return gather(
        plan.record, plan.first, length, plan.settings.thin, plan.scaling, plan.components
    )


@pytest.mark.parametrize("noise", [0, 0.3])
@pytest.mark.parametrize("radian", [5, 200])
def test_the_time_scale_of_a_sine_is_a_radian(radian, noise):
    wave = np.sin(np.arange(50_000) / radian) + noise * np.random.default_rng(0).normal(size=50_000)
    assert timescales.time_scale(wave[:, None]) == pytest.approx(radian, rel=0.1)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (pd.DataFrame({"a": X, "b": 3.0}), "'b' is constant.*Leave it out"),
        (X[:50], "only 50 complete samples.*Record for longer"),
        (pd.DataFrame({"a": np.r_[X[:7], np.inf, X]}), "'a' is infinite at row 7"),
        (pd.DataFrame({"t": np.r_[0:9, 8:999.0], "a": X[:1000]}), "row 9"),
    ],
)
def test_unusable_records_are_refused_with_the_place_and_the_remedy(data, words):
    with pytest.raises(cr.InputError, match=words):
        cr.fit(data)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"cell": 8}, "Did you mean cells"),
        ({"cells": 2.5}, "whole number"),
        ({"recipe": "best"}, "'default' or 'paper'"),
        ({"optimiser": "sgd"}, "soap, muon, adam"),
        ({"replay": True}, "needs the equations"),
        ({"learn": "rho"}, "Give physics"),
        ({"learn": "r", "physics": LORENZ}, "sigma, rho, beta"),
        ({"physics": cr.systems.lorenz96(4)}, r"\(z, x\).*\(x0, x1, x2, x3\)"),
        ({"physics": LORENZ, "cells": 10**6}, "GB of memory.*Lower cells"),
        ({"checkpoint": "no/such/folder.nc"}, "no folder"),
        ({"window": 5000}, "lower window"),
        ({"labels": RUN.assign_coords(time=RUN.time + 500)}, "same clock"),
    ],
)
def test_bad_requests_are_refused_before_training(keywords, words):
    with pytest.raises(cr.InputError, match=words):
        cr.fit(SEEN, **keywords)


def test_nameless_columns_are_never_matched_to_equations_by_order():
    with pytest.raises(cr.InputError, match="no names"):
        cr.fit(SEEN.state.values, physics=cr.systems.lorenz96(4), dt=0.03)


def test_columns_go_to_their_components_by_name_and_samples_span_several_steps():
    plan = plan_of(SEEN, LORENZ)
    assert (plan.observed, plan.objective.steps) == ((2, 0), 3)
    assert np.isnan(every_training_sample(plan).targets[..., 1]).all()


def test_no_training_window_touches_a_long_gap_a_seam_or_the_held_out_samples():
    first = X[:2500].copy()
    first[900:950] = np.nan
    with pytest.warns(cr.ChaosReconWarning, match=r"50 of 4,001 samples \(1.2%\).*index 900"):
        plan = plan_of([first, X[2500:]])
    batch = every_training_sample(plan)
    assert np.isfinite(batch.inputs).all()
    np.testing.assert_array_equal(np.diff(batch.time, axis=0), 1)
    assert not plan.held[plan.first + len(batch.time) - 1].any()


def test_scattered_nans_are_bridged_in_the_input_and_never_become_targets():
    holed = np.where(np.random.default_rng(0).random(X.size) < 0.05, np.nan, X)
    with pytest.warns(cr.ChaosReconWarning, match="bridged"):
        record = prepare(holed, None, None)
    assert record.usable.mean() > 0.99
    assert np.nanmax(np.abs(record.inputs[:, 0] - X)) < 0.03 * X.std()
    np.testing.assert_array_equal(record.measured[:, 0], holed)


@pytest.mark.parametrize(
    "start",
    [
        np.full(600, 2.0),
        0.01 * np.random.default_rng(0).normal(size=600),
        X[:600] + 400 * np.exp(-np.arange(600) / 100),
    ],
    ids=["flat", "quiet", "transient"],
)
def test_a_start_unlike_the_rest_is_left_out(start):
    with pytest.warns(cr.ChaosReconWarning, match="Left out"):
        record = prepare(np.r_[start, X], None, None)
    assert not record.usable[:300].any()
    assert record.usable[900:].all()


@pytest.mark.filterwarnings("error::chaosrecon.ChaosReconWarning")
def test_heavy_oversampling_is_thinned_without_a_warning():
    plan = plan_of(cr.trajectory(cr.systems.lorenz63(dt=0.001), 100).state[:, 0])
    # x turns by a radian in about 0.19 time units.
    assert 0.02 < plan.settings.thin * 0.001 < 0.1


def test_channels_of_very_different_scales_look_alike_to_the_network():
    plain, scaled = (
        every_training_sample(plan_of(SEEN.state.values * factor + shift)).inputs
        for factor, shift in [(1, 0), ([1e6, 1e-9], [1e9, 0])]
    )
    np.testing.assert_allclose(scaled, plain, atol=1e-6)


@pytest.mark.parametrize("noise", [0, 0.05, 0.2])
def test_replay_is_given_the_noise_that_the_measurements_have(noise):
    plan = plan_of(cr.observe(RUN, observed="x", noise=noise), LORENZ)
    assert plan.noise[0] / X.std() == pytest.approx(noise, rel=0.1, abs=1e-3)


def test_replay_does_not_retrace_the_orbit_that_was_measured():
    plan = plan_of(SEEN, LORENZ)
    true = cr.trajectory(LORENZ, plan.pool.time).state.values[-1]
    distance = np.linalg.norm(plan.pool.states - true, axis=1)
    assert np.median(distance) > X.std()
