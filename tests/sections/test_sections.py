"""Crossings against closed forms, and orbit diagrams against the known doublings."""

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import chaosrecon as cr

SPRING = cr.Flow(
    lambda u, p, t: [u[1], -p["k"] * u[0]], [0, 1], {"k": 1}, dt=0.01, components=["x", "v"]
)


def period(points):
    points = np.sort(points[~np.isnan(points)])
    return 1 + int((np.diff(points) > 1e-3).sum())


@settings(max_examples=10, deadline=None)
@given(st.floats(-0.95, 0.95).filter(lambda x: abs(x) > 0.01), st.sampled_from([1, -1]))
def test_a_sine_crosses_a_level_at_its_arcsine(level, direction):
    first = (np.arcsin(level) if direction > 0 else np.pi - np.arcsin(level)) % (2 * np.pi)
    times = np.arange(first, 20, 2 * np.pi)
    exact = cr.poincaresos(SPRING, 20, ("x", level), direction, transient=0)
    np.testing.assert_allclose(exact.time, times, atol=1e-8)
    np.testing.assert_allclose(exact.state[:, 0], level, atol=1e-14)
    np.testing.assert_allclose(exact.state[:, 1], direction * np.sqrt(1 - level**2), atol=1e-8)
    sampled = cr.trajectory(SPRING, 20, sample_dt=0.2)
    # Straight lines between these samples would be ten to a hundred times further off.
    np.testing.assert_allclose(
        cr.poincaresos(sampled, None, ("x", level), direction).time, times, atol=2e-4
    )


def test_no_crossing_is_made_up_in_a_gap_or_by_a_reset():
    record = cr.trajectory(SPRING, 20, sample_dt=0.1)
    record.state[60:70] = np.nan
    assert cr.poincaresos(record, direction=0).time.values / np.pi == pytest.approx(
        [1, 3, 4, 5, 6], abs=1e-5
    )
    reset = cr.Event(lambda u, p, t: u[0] - 1, lambda u, p, t: 0 * u, direction=1)
    saw = cr.Flow(lambda u, p, t: 1 + 0 * u, 0.0, dt=0.03, events=[reset])
    assert cr.poincaresos(saw, 3, (0, 0.25), 0, transient=0).time.values == pytest.approx(
        [0.25, 1.25, 2.25]
    )


def test_a_function_of_time_gives_a_stroboscope():
    found = cr.poincaresos(SPRING, 10, lambda u, p, t: jnp.sin(3 * t), transient=1)
    np.testing.assert_allclose(found.time, 2 * np.pi / 3 * np.arange(1, 6), atol=1e-12)


def test_the_logistic_map_doubles_at_three_and_at_one_plus_the_root_of_six():
    r = [2.98, 3.02, 1 + 6**0.5 - 0.01, 1 + 6**0.5 + 0.01, 3.555, 3.835, 4.5]
    with pytest.warns(cr.ChaosReconWarning, match="diverged at r = 4.5"):
        found = cr.orbitdiagram(cr.systems.logistic(), {"r": r})
    assert [period(row) for row in found.point.values[:-1]] == [1, 2, 2, 4, 8, 3]
    assert found.diverged.values.tolist() == [False] * 6 + [True]
    np.testing.assert_allclose(found.point[0], 1 - 1 / 2.98, atol=1e-6)


def test_rossler_doubles_where_strogatz_has_it():
    found = cr.orbitdiagram(cr.systems.rossler(), {"c": [2.5, 3.5, 4.0, 5.7]}, component="x")
    *cycles, chaos = map(period, found.point.values)
    assert cycles == [1, 2, 4] and chaos > 50


def test_maxima_are_exact_and_a_flow_at_rest_gives_its_resting_value():
    found = cr.orbitdiagram(SPRING, {"k": [1, 4]}, T=20, transient=0).point
    assert found.count("hit").values.tolist() == [3, 7]
    np.testing.assert_allclose(found.dropna("hit"), [[1] * 3, [0.5] * 3], rtol=1e-7)
    decay = cr.Flow(lambda u, p, t: p["level"] - u, 0.0, {"level": 0}, dt=0.1)
    assert cr.orbitdiagram(decay, {"level": [1, 2]}).point.values.ravel() == pytest.approx([1, 2])


def test_a_one_step_model_is_interpolated():
    stepped = cr.Map(
        lambda u, p, n: cr.remake(SPRING).step_by(u, 0, p["h"]), [0, 1], {"h": 0.1}, dt=0.1
    )
    found = cr.orbitdiagram(stepped, {"h": [0.05, 0.1]}, T=30, transient=0).point
    assert found.count("hit").values.tolist() == [3, 5]
    np.testing.assert_allclose(found.dropna("hit"), 1, atol=1e-5)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (
            lambda: cr.poincaresos(SPRING, 20, ("x", 2)),
            "never crosses x = 2 upward: x runs from -1",
        ),
        (lambda: cr.poincaresos(cr.trajectory(SPRING, 1), None, ("v", -2)), "never crosses v = -2"),
        (lambda: cr.orbitdiagram(SPRING, {"k": [1, 4]}, plane=("x", 5), T=9), "never crosses"),
        (lambda: cr.poincaresos(SPRING, 20, "x"), "a component and a level"),
        (lambda: cr.poincaresos(SPRING, 20, ("y", 0)), "no component 'y'"),
        (lambda: cr.poincaresos(cr.systems.henon()), "crosses no plane"),
        (lambda: cr.orbitdiagram(SPRING, {"c": [1]}), "no parameter 'c'"),
        (lambda: cr.orbitdiagram(SPRING, {"k": []}), "finite numbers"),
    ],
)
def test_what_cannot_be_done_is_named(call, words):
    with pytest.raises(cr.InputError, match=words):
        call()
