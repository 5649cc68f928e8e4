"""Events against closed forms. Each system is built once, so that its examples share a program."""

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import chaosrecon as cr

FLOOR = cr.Event(lambda u, p, t: u[0] - p["floor"], lambda u, p, t: [u[0], -p["r"] * u[1]])
BALL = cr.Flow(
    lambda u, p, t: [u[1], -p["g"]], [1, 0], {"g": 2, "r": 1, "floor": 0}, dt=0.07, events=[FLOOR]
)
SPIKE = cr.Event(lambda u, p, t: u[0] - 1, lambda u, p, t: [0, u[1] + p["kick"]], direction=1)
NEURON = cr.Flow(
    lambda u, p, t: [p["drive"] - u[0], -u[1]],
    [0, 0],
    {"drive": 2, "kick": 1},
    dt=0.01,
    events=[SPIKE],
)


def height(t, r):
    """Of a ball that is dropped from 1 under a gravity of 2, and lands at t = 1."""
    speed, since = 2 * r, t - 1
    if since < 0:
        return 1 - t**2
    while since > speed:
        speed, since = speed * r, since - speed
    return speed * since - since**2


@given(st.floats(0.6, 1), st.floats(-3, 3))
def test_a_ball_follows_its_parabolas(r, floor):
    run = cr.trajectory(cr.remake(BALL, [1 + floor, 0], r=r, floor=floor), 3.9)
    expected = [height(t, r) for t in run.time.values]
    np.testing.assert_allclose(run.state[:, 0] - floor, expected, atol=1e-10)


def test_a_bounce_that_dies_away_is_named_at_its_time():
    # The bounces add up to 1 + 2r / (1 - r) = 3.
    with pytest.raises(cr.DivergenceError, match=r"chatter at t = 3\.01"):
        cr.trajectory(cr.remake(BALL, r=0.5), 10)


def test_a_surface_that_is_only_dipped_through_within_a_step_is_met():
    # Thrown up to a ceiling that it would pass by 1e-6, for a thirtieth of a step.
    run = cr.trajectory(cr.remake(BALL, [-1, 2], floor=-1e-6), 1.4)
    touch = 1 - 1e-3
    assert run.state[-1, 1] == pytest.approx(-2e-3 - 2 * (1.4 - touch), abs=1e-9)


@given(st.floats(1.2, 3), st.floats(-1, 1))
def test_a_reset_keeps_its_period_and_has_a_zero_exponent(drive, kick):
    neuron = cr.remake(NEURON, drive=drive, kick=kick)
    run, period = cr.trajectory(neuron, 10), np.log(drive / (drive - 1))
    expected = drive * (1 - np.exp(-(run.time.values % period)))
    clear = np.abs((run.time.values / period + 0.5) % 1 - 0.5) > 1e-6
    np.testing.assert_allclose(run.state[clear, 0], expected[clear], atol=1e-7)
    # Without the saltation matrix the first would be minus infinity.
    found = cr.lyapunovspectrum(neuron, 1000, transient=20)
    np.testing.assert_allclose(found.exponent, [0, -1], atol=0.004)
    assert found.regime == "periodic" and found.trusted.all()


def test_a_switch_is_located_and_sliding_on_it_is_named():
    def relay(u, p, t):
        return [u[1] - p["slide"] * jnp.sign(u[0]), -jnp.sign(u[0])]

    flow = cr.Flow(relay, [0.5, 0], {"slide": 0}, dt=0.3, events=[cr.Event(lambda u, p, t: u[0])])
    # Arcs of parabolas, with a period of 4.
    np.testing.assert_allclose(cr.trajectory(flow, 12).state[-1], [0.5, 0], atol=1e-10)
    with pytest.raises(cr.DivergenceError, match="slides"):
        cr.trajectory(cr.remake(flow, slide=2), 12)


def test_kicks_that_fall_on_the_ends_of_steps_come_once_each():
    kick = cr.Event(lambda u, p, t: jnp.sin(np.pi * t / 0.3), lambda u, p, t: u + 1)
    run = cr.trajectory(cr.Flow(lambda u, p, t: 0 * u, 0, dt=0.1, events=kick), 3000)
    np.testing.assert_array_equal(run.state[:, 0], np.arange(30_001) // 3)


@pytest.mark.parametrize(
    ("event", "words"),
    [
        (lambda: cr.Event(lambda u, p, t: u), r"when of event 1 returns float64 of shape \(2,\)"),
        (lambda: cr.Event(lambda u, p, t: u[0] < 0), "write x - 1"),
        (lambda: cr.Event(lambda u, p, t: u[0], lambda u, p, t: -u[1]), "an array like u"),
        (lambda: cr.Event(lambda u, t: u[0]), r"called as f\(u, params, t\)"),
        (lambda: cr.Event(lambda u, p, t: u[0], direction="down"), "direction must be"),
        (lambda: cr.Event(0.0), "must be functions"),
        (lambda: lambda u, p, t: u[0], "list of Event"),
    ],
)
def test_a_wrong_event_is_refused(event, words):
    with pytest.raises(cr.InputError, match=words):
        cr.remake(BALL, events=[event()])


def test_what_cannot_take_events_says_so():
    with pytest.raises(cr.InputError, match="periodic field takes no events"):
        cr.remake(cr.systems.kuramoto_sivashinsky(22, 32), events=[cr.Event(lambda u, p, t: u[0])])
    with pytest.raises(cr.InputError, match="cannot learn equations with events"):
        cr.fit(np.zeros((500, 1)), physics=BALL)
