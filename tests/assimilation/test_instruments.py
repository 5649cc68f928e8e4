"""Faulty sensors, odd clocks and poor guesses, held against the truth that made each record.

The records are those of benchmarks/instruments/awkward.py.
"""

import runpy
from pathlib import Path

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import chaosrecon as cr

AWKWARD = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/instruments/awkward.py"))
LORENZ = AWKWARD["LORENZ"]
pytestmark = pytest.mark.filterwarnings("ignore::chaosrecon.ChaosReconWarning")


def calibrated(name, **keywords):
    """The calibration, and the errors and the coverage of its reconstruction."""
    case = AWKWARD["CASES"][name]()
    # Trying a correction takes most of the time. The slow tests do, from the defaults.
    found = cr.calibrate(
        case.guess, case.measured, **{"correction": False} | case.keywords | keywords
    )
    full = cr.reconstruct(found, case.measured, **{} if keywords else {"method": "extended"})
    return found, *AWKWARD["scores"](found, full, case.truth, ["angle"])


def assert_within_errors(found, most=0.01, **true):
    for name, value in true.items():
        assert (
            abs(found.parameters[name] - value) < 3.5 * found.stderr[name] < 3.5 * most * abs(value)
        )


@pytest.mark.parametrize(
    ("name", "faults"),
    [
        ("Sound", {}),
        ("1.1 x", {"gain": 1.1}),
        ("x + 2", {"offset": 2}),
        ("Clipped at ±13", {"clipping": None}),
        ("One sample is 9.9e37", {"wild samples": None}),
        ("0.01 to 0.07 apart", {}),
        ("All parameters 1", {}),
    ],
)
def test_a_fault_is_named_and_the_hidden_variables_are_right(name, faults):
    found, error, _ = calibrated(name)
    assert found.faults == ({"x": tuple(faults)} if faults else {})
    assert all(kind.split()[0][:4] in str(found) for kind in faults)
    unchanged = name in ("Sound", "One sample is 9.9e37", "0.01 to 0.07 apart")
    assert found.verdict == ("as given" if unchanged else "adjusted") and error.max() < 0.01
    assert_within_errors(found, **LORENZ.params)
    sensor = found.sensors["x"]
    assert sensor.stderr.keys() == {kind for kind, value in faults.items() if value}
    for kind, stderr in sensor.stderr.items():
        assert abs(getattr(sensor, kind) - faults[kind]) < 3 * stderr < 0.01 * faults[kind]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "faults"),
    [
        ("0.1 x + 2.5", {"x": ("gain", "offset")}),
        ("s ← 0.65 s + 0.35 x", {"x": ("lag",)}),
        ("Clipped before the noise", {"x": ("clipping",)}),
        ("z too, held for 10 rows", {"z": ("held values",)}),
    ],
)
def test_from_the_defaults_no_correction_absorbs_a_fault(name, faults):
    found, error, covered = calibrated(name, correction="auto")
    assert (found.verdict, found.faults) == ("adjusted", faults)
    # One draw of the parameters shifts all the values together. The study judges the coverage.
    assert error.max() < 0.01 and covered.min() > 0.7
    spectrum = cr.lyapunovspectrum(found)
    assert spectrum.trusted.all()
    assert (abs(spectrum.exponent - [0.906, 0, -14.572]) < 3 * spectrum.stderr + 0.002).all()


@pytest.mark.slow
def test_an_unknown_gain_is_taken_as_positive_and_the_mirror_image_shows_in_the_errors():
    case = AWKWARD["CASES"]["The same, declared unknown; parameters 20% off"]()
    for gain, mirrored in (("learn", True), ((0.01, 10), False)):
        rig = cr.remake(case.guess, sensors={"x": cr.Sensor(gain=gain, offset="learn")})
        found = cr.calibrate(rig, case.measured)
        full = cr.reconstruct(found, case.measured)
        assert AWKWARD["scores"](found, full, case.truth)[0].max() < 0.01 and not found.faults
        assert ("mirror image" in str(found)) == mirrored
        assert (full.stderr.median("time") > 1).values.tolist() == [mirrored, mirrored, False]


def test_an_unknown_clock_is_learned_and_then_applied(tmp_path):
    found, error, _ = calibrated("No times; rho 32")
    assert abs(found.interval - 0.02) < 3 * found.interval.stderr < 1e-4 and error.max() < 0.01
    cr.save(found, tmp_path / "found.nc")
    again = cr.load(tmp_path / "found.nc", physics=LORENZ)
    assert str(again) == str(found) and again.interval == found.interval


@pytest.mark.slow
def test_a_range_holds_its_parameter_and_an_end_is_named():
    case = AWKWARD["CASES"]["Sound"]()
    guess, keywords = cr.remake(LORENZ, rho=500), {"correction": False}
    assert_within_errors(
        cr.calibrate(guess, case.measured, learn={"rho": (1, 100)}, **keywords), rho=28
    )
    found = cr.calibrate(guess, case.measured, learn={"rho": (10, 27.5)}, **keywords)
    assert 27.4 < found.parameters["rho"] <= 27.5 and "end of its range" in str(found)


@pytest.mark.slow
def test_the_covariance_predicts_the_scatter_of_estimates():
    guess, _, run, _ = AWKWARD["CASES"]["A logged force"]()
    scores = []
    for seed in range(10):
        seen = cr.observe(
            run.isel(time=slice(3000)), system=guess, observed="x", noise=0.02, seed=seed
        )
        found = cr.calibrate(guess, seen, correction=False, seed=2**32 + seed)
        miss = [found.parameters["d"] - 0.3, found.parameters["k"] - 1]
        scores.append(miss @ np.linalg.solve(found.covariance.values, miss))
    # Their sum is χ² with 20 degrees of freedom.
    assert 7 < sum(scores) < 41


@pytest.mark.parametrize("name", ["c = 20, guessed as 0", "c = 20, guessed as −15"])
@pytest.mark.slow
def test_a_guess_of_zero_or_of_the_wrong_sign_is_no_trap(name):
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        assert_within_errors(calibrated(name)[0], 0.04, c=20)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Pendulum, wrapped", "Pendulum, unwrapped"])
def test_an_angle_may_wrap_or_wander(name):
    found, error, _ = calibrated(name, correction="auto")
    assert found.faults == ({"angle": ("wrapping",)} if "un" not in name else {})
    assert error.max() < 0.01
    assert float(cr.lyapunov(found)) == pytest.approx(0.112, abs=0.006)


@pytest.mark.slow
def test_where_only_a_product_is_known_the_state_s_errors_show_it():
    found, error, covered = calibrated("Only k c can be known", correction="auto")
    assert found.indistinguishable == (("c", "k"),) and "scale or the zero of z" in str(found)
    assert found.parameters["k"] * found.parameters["c"] == pytest.approx(1, abs=0.002)
    assert error[2] > 0.1 and covered.min() > 0.9


@pytest.mark.slow
def test_a_squared_sensor_gives_z_and_says_that_it_cannot_give_the_signs():
    found, error, covered = calibrated("0.01 x² + 0.3, declared", correction="auto")
    assert "do not determine x, y" in str(found) and error[2] < 0.01 and covered.min() > 0.9


@pytest.mark.slow
def test_a_step_that_is_too_long_is_named():
    run = AWKWARD["lorenz"](3000, 0.06, 0.002)
    found = cr.calibrate(cr.systems.lorenz63(dt=0.06), cr.observe(run, observed="x", noise=0.01))
    assert found.verdict == "adjusted" and "step was too long" in str(found) and found.dt < 0.03
    assert_within_errors(found, **LORENZ.params)


@pytest.mark.slow
def test_loud_noise_and_sparse_samples_are_not_blamed_on_the_equations():
    for name in ("Hénon, 10% noise", "Lozi, 15% noise", "400 samples, 0.2 apart"):
        case = AWKWARD["CASES"][name]()
        assert "roughly" not in cr.reconstruct(case.guess, case.measured).notes
        assert cr.calibrate(case.guess, case.measured).verdict == "as given"
    case = AWKWARD["CASES"]["400 samples, 0.4 apart"]()
    found = cr.calibrate(case.guess, case.measured)
    assert "too sparse" in str(found) and not found.faults


@pytest.mark.slow
def test_chaotic_equations_fit_a_clean_record_that_small_kicks_make_hard_to_forecast():
    def kicked(u, p, t):
        return LORENZ.apply(u, p, t) + 0.3 * jnp.sin(jnp.array([17.0, 23.0, 29.0]) * t)

    rig = cr.Flow(kicked, LORENZ.u0, LORENZ.params, dt=0.01, components=LORENZ.components)
    x = cr.observe(cr.trajectory(rig, 60, transient=10), observed="x", noise=0.001)
    assert cr.calibrate(LORENZ, x, correction=False).verdict in ("as given", "adjusted")


@pytest.mark.slow
def test_regular_equations_are_not_said_to_fit_a_record_whose_phase_wanders():
    def cycle(u, p, t):
        pull = 1 - u[0] ** 2 - u[1] ** 2
        return [pull * u[0] - p["rate"] * u[1], pull * u[1] + p["rate"] * u[0]]

    time, rng = np.arange(6000) * 0.25, np.random.default_rng(0)
    x = np.cos(time + np.cumsum(0.05 * rng.standard_normal(6000))) + 0.02 * rng.standard_normal(
        6000
    )
    system = cr.Flow(cycle, [1, 0], {"rate": 1}, dt=0.125, components=["x", "y"])
    record = pd.DataFrame({"time": time, "x": x})
    with pytest.warns(cr.ChaosReconWarning, match="do not fit.*forecast for long"):
        cr.reconstruct(system, record)
    # They fit only with the noise that walks the phase, by 0.05 in each quarter of a time unit.
    found = cr.calibrate(system, record, correction=False)
    assert found.verdict == "adjusted" and "driven by noise" in str(found)
    # It acts along the cycle alone: 0.1 for the phase, and 0.1 / √2 for each component.
    assert 0.1 / 2**0.5 < np.sqrt((found.diffusion**2).mean()) < 0.1


@pytest.mark.slow
def test_short_runs_each_get_their_own_first_state():
    case = AWKWARD["CASES"]["Six short runs of a reaction"]()
    found = cr.calibrate(case.guess, case.measured, correction=False)
    assert_within_errors(found, 0.03, k1=0.8, k2=0.3)
    first = cr.reconstruct(found, case.measured).isel(time=0).sel(component="A")
    assert (abs(first.state - np.arange(1, 7) / 2) < 3 * first.stderr).all()
    assert first.stderr.max() < 0.15


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "true"),
    [
        ("A pendulum rings down", {"L": 0.8, "damping": 0.1}),
        ("Two tanks drain", {"k": 0.3}),
        ("Mackey-Glass, 20% off", {"beta": 0.2, "gamma": 0.1, "n": 10}),
    ],
)
def test_records_that_die_away_and_delay_equations_are_calibrated(name, true):
    found, error, covered = calibrated(name, correction="auto")
    assert_within_errors(found, 0.05, **true)
    assert found.verdict == "adjusted" and error.max() < 0.01 and covered.min() > 0.9


@pytest.mark.slow
def test_a_driven_rig_is_calibrated_forecast_and_judged_along_its_record():
    guess, seen, truth, _ = AWKWARD["CASES"]["A logged force"]()
    early, late = seen.isel(time=slice(3000)), seen.isel(time=slice(3000, None))
    found = cr.calibrate(guess, early, correction=False)
    assert_within_errors(found, k=1, d=0.3)
    spectrum = cr.lyapunovspectrum(found)
    # Volume contracts at the rate of the damping.
    assert (
        spectrum.exponent.sum() == pytest.approx(-0.3, abs=0.002) and spectrum.exponent[0] < -0.05
    )
    ahead = cr.forecast(found, early, 100, drive=late)
    np.testing.assert_allclose(ahead.state, truth.state[3000:4000], atol=0.02)
    with pytest.raises(cr.InputError, match="known only from"):
        cr.forecast(found, early, 301, drive=late)
    with pytest.raises(cr.InputError, match="need the input 'force'"):
        cr.reconstruct(found, early.sel(component=["x"]))
    scan = cr.sweep(lambda d: cr.remake(guess, d=d), {"d": [0.3, 0.5]}, drive=late)
    np.testing.assert_allclose(scan.exponent.sum("mode"), [-0.3, -0.5], atol=1e-4)
    assert cr.evaluate(found, truth, observations=seen, starts=5).reconstruction_error.max() < 0.01


def test_declared_sensors_reach_every_verb():
    sensors = {"volts": cr.Sensor("x", gain=-5, offset=1, lag=0.7)}
    rig = cr.remake(cr.systems.henon(), sensors=sensors)
    truth = cr.trajectory(rig, 1500, transient=50)
    seen = cr.observe(truth, system=rig, noise=0.01)
    full = cr.reconstruct(rig, seen, method="extended")
    assert abs(full.state - truth.state)[100:].mean() < 0.005
    assert full.sensor_noise.item() == pytest.approx(0.01, rel=0.15)
    [ax] = cr.plot.readings(full)
    plt.close(ax.figure)
    read, fitted = (line.get_ydata()[100:] for line in ax.lines[:2])
    assert 0.005 < np.std(read - fitted) / read.std() < 0.01
    ahead = cr.forecast(rig, seen.isel(time=slice(1400)), 3, method="extended")
    np.testing.assert_allclose(ahead.fitted_reading, seen.state[1400:1403], atol=0.3)
    scores = cr.evaluate(rig, truth, starts=10, method="extended")
    assert scores.observed.values.tolist() == [True, False]
    assert scores.reconstruction_error.max() < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize(
    "sensors", [{}, {"x": cr.Sensor(gain=2, offset=1)}], ids=["found", "given"]
)
def test_a_network_learns_the_true_state_behind_a_probe(sensors):
    henon = cr.systems.henon()
    truth = cr.trajectory(henon, 3000, transient=50)
    seen = cr.observe(
        truth, system=cr.remake(henon, sensors={"x": cr.Sensor(gain=2, offset=1)}), noise=0.002
    )
    model = cr.fit(seen, physics=cr.remake(henon, sensors=sensors), cells=16, updates=4000)
    assert model.observed == ("x reading",)
    assert cr.evaluate(model, truth, observations=seen).reconstruction_error.max() < 0.05
    assert float(cr.lyapunov(model)) == pytest.approx(0.419, abs=0.03)


X = AWKWARD["table"](AWKWARD["lorenz"](300), x=AWKWARD["of"](AWKWARD["lorenz"](300), "x"))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (
            lambda: cr.calibrate(cr.remake(LORENZ, sensors={"v": "x"}), X),
            "no column for the sensor v",
        ),
        (
            lambda: cr.calibrate(LORENZ, X, learn={"rho": (30, 20)}),
            r"range of rho, \(30, 20\), is empty",
        ),
        (lambda: cr.calibrate(LORENZ, X[::-1]), "Time goes back at row 1"),
        (lambda: cr.calibrate(LORENZ, X, dt="guess"), 'for a Flow "learn"'),
        (lambda: cr.calibrate(LORENZ, X, vary={"rho": "run"}), 'parameters "time" or "recording"'),
        (lambda: cr.calibrate(LORENZ, X, vary={"r": "time"}), "no parameter 'r'"),
        (lambda: cr.calibrate(LORENZ, X, terms={"x": lambda u, p, t: 1.0}), "name of a component"),
        (lambda: cr.calibrate(LORENZ, X, terms={"a": lambda u, p, t: u[:2]}), "term 'a' returns"),
        (
            lambda: cr.reconstruct(cr.remake(LORENZ, sensors={"x": cr.Sensor(lag="learn")}), X),
            "Calibrate first",
        ),
        (lambda: cr.reconstruct(LORENZ, X, members=40_000), "An ensemble of 40,000 needs about"),
        (lambda: cr.fit(X, physics=cr.remake(LORENZ, inputs="rho")), "a network has no inputs"),
    ],
)
def test_bad_input_names_its_cause(call, words):
    with pytest.raises(cr.InputError, match=words):
        call()
