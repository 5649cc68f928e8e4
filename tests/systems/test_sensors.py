"""Sensors and inputs on a system, held against closed forms."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import chaosrecon as cr


def spring(u, p, t):
    return [u[1], -p["k"] * u[0] - p["d"] * u[1] + p["force"]]


def circle(u, p, t):
    return [-p["w"] * u[1], p["w"] * u[0]]


TURNING = cr.Flow(circle, [1.0, 0.0], {"w": 2.0}, dt=0.01, components=["x", "y"])
RUN = cr.trajectory(TURNING, 20, sample_dt=0.1)
SPRING = cr.Flow(
    spring, [0.0, 0.0], {"k": 4.0, "d": 1.0}, dt=0.02, components=["x", "v"], inputs=["force"]
)
TIME = np.arange(0, 80.1, 0.5)
FORCE = pd.DataFrame({"time": TIME, "force": np.cos(2 * TIME)})


def read(sensor, **keywords):
    rig = cr.remake(TURNING, sensors={"probe": sensor})
    return cr.observe(RUN, system=rig, **keywords).state.sel(component="probe").values


def test_a_lag_has_the_response_of_a_first_order_filter():
    t, response = RUN.time.values, 1 / (1 + 2j * 0.3)
    exact = (response * np.exp(2j * t)).real + (1 - response.real) * np.exp(-t / 0.3)
    np.testing.assert_allclose(
        read(cr.Sensor("x", gain=3, offset=1, lag=0.3)), 3 * exact + 1, atol=1e-4
    )


def test_a_digital_lag_is_a_running_average():
    exact = pd.Series(np.cos(2 * RUN.time.values)).ewm(alpha=0.35, adjust=False).mean()
    found = read(cr.Sensor("x", lag=-0.1 / np.log(0.65), digital=True))
    np.testing.assert_allclose(found, exact, atol=1e-6)


def test_a_function_gets_the_state_the_parameters_and_the_time():
    found = read(lambda u, p, t: p["w"] * u[0] * u[1] + t)
    np.testing.assert_allclose(found, np.sin(4 * RUN.time) + RUN.time, atol=1e-6)


def test_noise_comes_before_wrapping_and_clipping():
    clipped = read(cr.Sensor("x", limits=(-0.5, 0.7)), noise=0.1)
    assert (clipped.min(), clipped.max()) == (-0.5, 0.7)
    angle = cr.Sensor(lambda u, p, t: jnp.arctan2(u[1], u[0]), gain=180 / np.pi, period=360)
    np.testing.assert_allclose(read(angle)[1:], np.degrees(2 * RUN.time[1:]) % 360, atol=1e-4)


def test_six_samples_a_period_of_a_force_give_the_resonance():
    run = cr.trajectory(SPRING, 40, transient=30, drive=FORCE)
    np.testing.assert_allclose(run.state.sel(component="x"), np.sin(2 * run.time) / 2, atol=1e-5)
    seen = cr.observe(run, system=SPRING, observed="x", noise=0.5)
    np.testing.assert_allclose(seen.state.sel(component="force"), np.cos(2 * run.time), atol=1e-5)


def test_an_input_may_have_uneven_times_and_start_late():
    time = 100 + np.cumsum(np.random.default_rng(0).uniform(0.02, 0.2, 500))
    run = cr.trajectory(SPRING, 45, drive=pd.Series(np.cos(2 * time), time, name="force"))
    assert run.time[0] == time[0]
    np.testing.assert_allclose(run.state[-200:, 0], np.sin(2 * run.time[-200:]) / 2, atol=1e-4)


def test_a_parameter_can_become_an_input():
    rates = pd.DataFrame({"r": [2.0, 3.0, 4.0, 1.0]})
    run = cr.trajectory(cr.remake(cr.systems.logistic(), 0.5, inputs="r"), 3, drive=rates)
    np.testing.assert_allclose(run.state.values.ravel(), [0.5, 0.5, 0.75, 0.75])


def test_a_driven_system_s_exponents_are_taken_along_its_input():
    found = cr.lyapunovspectrum(SPRING, drive=FORCE)
    assert found.time[-1] == pytest.approx(80)
    np.testing.assert_allclose(found.exponent, -0.5, atol=0.02)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: cr.trajectory(SPRING, 1), "driven by force. Give a table"),
        (lambda: cr.lyapunovspectrum(SPRING), "driven by force"),
        (lambda: cr.trajectory(SPRING, 81, drive=FORCE), "known only from 0 to 80"),
        (lambda: cr.lyapunovspectrum(SPRING, 81, drive=FORCE), "known only from 0 to 80"),
        (lambda: cr.covariant_vectors(SPRING, 80, drive=FORCE), "known only from 0 to 80"),
        (lambda: cr.trajectory(SPRING, 1, drive=FORCE.rename(columns={"force": "f"})), "'force'"),
        (lambda: cr.trajectory(SPRING, 1, drive=FORCE[::-1]), "goes back"),
        (lambda: cr.trajectory(TURNING, 1, drive=FORCE), "no inputs"),
        (lambda: cr.Sensor(gain=(2, 1)), "is empty"),
        (lambda: cr.Sensor(gain="big"), 'a number, "learn" or a range'),
        (lambda: cr.Sensor(lag=-1), "cannot be negative"),
        (lambda: read(cr.Sensor()), "reads 'probe', which is not a component"),
        (lambda: read(lambda u, p, t: u), "returns float64 of shape"),
        (lambda: read(lambda u: u[0]), "called as f"),
        (lambda: read(cr.Sensor("x", gain="learn")), "not known yet"),
    ],
)
def test_bad_input_names_its_cause(call, words):
    with pytest.raises(cr.InputError, match=words):
        call()
