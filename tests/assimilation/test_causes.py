"""The cause of a misfit, held against the truth that made each record."""

import functools

import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy.integrate import odeint
from scipy.signal import lfilter

import chaosrecon as cr
from chaosrecon_cli import main

pytestmark = pytest.mark.filterwarnings("ignore::chaosrecon.ChaosReconWarning")
HENON, LORENZ, TIME = cr.systems.henon(), cr.systems.lorenz63(), 0.02 * np.arange(4000)


def normal(size, seed=0):
    return np.random.default_rng(seed).standard_normal(size)


def henon(a=1.4, term=lambda x, y: 0, size=2000, seed=0):
    """The states, and a record of x with 1% of noise. `a` may have a value for each step."""
    states = [(0.63, 0.19)]
    for value in np.broadcast_to(a, size - 1):
        x, y = states[-1]
        states.append((1 - value * x**2 + y + term(x, y), 0.3 * x))
    states = np.array(states)
    return states, pd.DataFrame({"x": states[:, 0] + 0.007 * normal(size, seed)})


@functools.cache
def lorenz(cubic=0.0, ramp=0.0):
    def rule(u, t):
        x, y, z = u
        return [10 * (y - x) + cubic * x**3, x * (28 + ramp * t - z) - y, x * y - 8 / 3 * z]

    return odeint(rule, [5, 8, 20], TIME, rtol=1e-10, atol=1e-10)


def covered(found, record, states):
    full = cr.reconstruct(found, record)
    miss = (full.state.values - states)[300:]
    return np.sqrt((miss**2).mean(axis=0)) / states.std(axis=0), (
        abs(miss) < 2 * full.stderr.values[300:]
    ).mean()


def test_a_missing_monomial_comes_as_a_formula_and_is_saved(tmp_path):
    found = cr.calibrate(HENON, henon(1.3, lambda x, y: 0.2 * x * y**2)[1])
    [(equation, formula, value, error)] = found.terms.to_dataframe().values
    assert (found.verdict, equation, formula) == ("corrected", "x", "x*y**2") and not found.faults
    assert abs(value - 0.2) < 3 * error < 0.03 and "* x*y**2" in str(found)
    assert "x*y**2" in found.rivals.explanation.item(0) and "x*y**2 in x" in found.draws()
    a, b = found.parameters["a"], found.parameters["b"]
    after = cr.trajectory(cr.remake(found, [0.5, 0.2]), 1).state.values[1]
    assert after == pytest.approx([1.2 - a / 4 + 0.02 * value, b / 2])
    cr.save(found, tmp_path / "found.nc")
    again = cr.load(tmp_path / "found.nc", physics=HENON)
    assert str(again) == str(found) and again.terms.identical(found.terms)


@pytest.mark.slow
def test_a_term_of_the_users_own_is_found_and_needs_its_function_to_load(tmp_path):
    terms = {"ripple": lambda u, p, t: jnp.sin(5 * u[0]), "kink": lambda u, p, t: abs(u[0])}
    record = henon(1.3, lambda x, y: 0.02 * np.sin(5 * x))[1]
    found = cr.calibrate(HENON, record, terms=terms)
    assert found.terms.formula.values.tolist() == ["ripple"]
    assert abs(found.terms.coefficient - 0.02) < 3 * found.terms.stderr < 0.002
    cr.save(found, tmp_path / "found.nc")
    with pytest.raises(cr.InputError, match="function of the term 'ripple'"):
        cr.load(tmp_path / "found.nc", physics=HENON)
    assert str(cr.load(tmp_path / "found.nc", physics=HENON, terms=terms)) == str(found)
    # Calibrating it again keeps the term, and finds nothing to change.
    again = cr.calibrate(found, record)
    assert again.terms.formula.values.tolist() == ["ripple"] and again.verdict == "as given"


@pytest.mark.slow
def test_a_term_with_no_short_formula_gets_a_flexible_correction():
    def ripple(x, y):
        return 0.03 * np.sin(6 * x)

    states, record = henon(1.25, ripple, 3000)
    found = cr.calibrate(HENON, record)
    assert found.verdict == "corrected" and "no short formula" in found.rivals.explanation.item(0)
    error, inside = covered(found, record, states)
    assert error.max() < 0.05 and inside > 0.9 and not found.faults


@pytest.mark.slow
def test_a_missing_cube_is_not_taken_for_a_lag():
    states = lorenz(cubic=-0.005)
    record = pd.DataFrame({"time": TIME, "x": states[:, 0] + 0.16 * normal(4000)})
    found = cr.calibrate(LORENZ, record)
    assert found.terms.formula.values.tolist() == ["x**3"] and not found.faults
    assert abs(found.terms.coefficient + 0.005) < 3 * found.terms.stderr < 5e-4
    error, inside = covered(found, record, states)
    assert error.max() < 0.01 and inside > 0.85


@pytest.mark.slow
def test_the_sites_of_a_ring_share_one_term():
    ring = cr.systems.lorenz96(6)
    true = cr.Flow(lambda u, p, t: ring.rule(u, p, t) - 0.02 * u**2, ring.u0, ring.params, dt=0.02)
    run = cr.trajectory(true, 60, transient=10, sample_dt=0.04)
    found = cr.calibrate(
        cr.remake(ring, dt=0.02), cr.observe(run, observed=[0, 1, 3, 4], noise=0.03)
    )
    [(equation, formula, value, error)] = found.terms.to_dataframe().values
    assert (equation, formula) == ("u[i]", "u[i]**2") and abs(value + 0.02) < 4 * error < 0.002


@pytest.mark.slow
def test_a_definition_is_not_changed_to_mend_another_equation():
    def jerk(u, p, t, rate=1.0):
        x, v, a = u
        return [v, a, -p["A"] * a - rate * v + abs(x) - p["B"]]

    book, true = (
        cr.Flow(
            functools.partial(jerk, rate=rate),
            [0, 0, 0],
            {"A": 0.6, "B": 1},
            dt=0.05,
            components=[*"xva"],
        )
        for rate in (1.0, 1.05)
    )
    run = cr.trajectory(true, 500, transient=100, sample_dt=0.2)
    record = cr.observe(run, observed="x", noise=0.02)
    found = cr.calibrate(book, record)
    assert set(found.terms.equation.values) == {"a"}
    assert covered(found, record, run.state.values)[0].max() < 0.03


@pytest.mark.slow
def test_coloured_noise_is_the_sensors_and_does_not_drive_the_system(tmp_path):
    noise = 0.4 * lfilter([0.6], [1, -0.8], normal(4000, 1))
    record = pd.DataFrame({"time": TIME, "x": lorenz()[:, 0] + noise})
    found = cr.calibrate(LORENZ, record)
    assert found.verdict == "as given" and found.faults == {"x": ("coloured noise",)}
    size, memory = found.sensors["x"].colour
    assert size == pytest.approx(0.4, rel=0.15) and np.exp(-0.02 / memory) == pytest.approx(
        0.8, abs=0.04
    )
    error, inside = covered(found, record, lorenz())
    assert error.max() < 0.03 and inside > 0.88
    top = cr.lyapunov(found)
    assert abs(top - 0.906) < 3 * top.stderr < 0.15
    cr.save(found, tmp_path / "found.nc")
    assert cr.load(tmp_path / "found.nc", physics=LORENZ).sensors == found.sensors
    first = cr.reconstruct(found, record[:3500])
    rest = cr.reconstruct(found, record[3500:], after=first)
    assert abs(rest.state.values - lorenz()[3500:]).mean() < 0.3


@pytest.mark.slow
def test_noise_that_grows_is_named_and_the_errors_follow_it():
    level = np.where(TIME < 40, 0.08, 0.4)
    record = pd.DataFrame({"time": TIME, "x": lorenz()[:, 0] + level * normal(4000)})
    found = cr.calibrate(LORENZ, record)
    assert found.faults == {"x": ("changing noise",)} and found.stderr["rho"] < 0.1
    full = cr.reconstruct(found, record)
    for rows in slice(400, 1900), slice(2200, None):
        assert 0.5 < ((full.state.values - lorenz()) / full.stderr.values)[rows].std() < 1.4


@pytest.mark.slow
@pytest.mark.parametrize("vary", [None, {"rho": "time"}])
def test_a_drift_is_followed_whether_or_not_it_is_declared(vary, tmp_path):
    states = lorenz(ramp=0.05)
    record = pd.DataFrame({"time": TIME, "x": states[:, 0] + 0.16 * normal(4000)})
    found = cr.calibrate(LORENZ, record, vary=vary)
    course = found.varying["rho"].isel(time=slice(300, None))
    miss = course.estimate - (28 + 0.05 * course.time)
    assert list(found.varying) == ["rho"] and not found.faults and not found.terms.sizes["term"]
    assert abs(miss).mean() < 0.05 and (abs(miss) < 2 * course.stderr).mean() > 0.9
    assert course.stderr.mean() < 0.15 and covered(found, record, states)[0].max() < 0.01
    cr.save(found, tmp_path / "found.nc")
    assert (
        cr.load(tmp_path / "found.nc", physics=LORENZ)
        .varying["rho"]
        .identical(found.varying["rho"])
    )
    [ax] = cr.plot.varying(found)
    plt.close(ax.figure)
    assert ax.lines[0].get_ydata()[-1] == pytest.approx(32, abs=0.3)


def test_each_recording_gets_its_own_value_on_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, a in {"one.csv": 1.28, "two.csv": 1.4}.items():
        henon(a, size=600, seed=len(name) + int(100 * a))[1].to_csv(name, index=False)
    line = "calibrate henon one.csv two.csv --vary a=recording --no-correction -o found.nc"
    result = CliRunner().invoke(main, line.split())
    assert result.exit_code == 0, result.output
    each = cr.load("found.nc", physics=HENON).varying["a"]
    assert (abs(each.estimate - [1.28, 1.4]) < 4 * each.stderr).all() and each.stderr.max() < 0.002


@pytest.mark.slow
def test_short_recordings_with_their_own_rates_are_reconstructed_with_them():
    decay = cr.Flow(lambda u, p, t: -p["k"] * u, [5.0], {"k": 0.4}, dt=0.1, components=["c"])
    time, rates = 0.3 * np.arange(1, 17), [0.3, 0.8]
    records = [
        pd.DataFrame({"time": time, "c": 5 * np.exp(-k * time) + 0.05 * normal(16, i)})
        for i, k in enumerate(rates)
    ]
    found = cr.calibrate(decay, records, start={"c": 5}, vary={"k": "recording"})
    each = found.varying["k"]
    assert (abs(each.estimate - rates) < 3 * each.stderr).all() and each.stderr.max() < 0.03
    full = cr.reconstruct(found, records).state.values[..., 0]
    assert full == pytest.approx(5 * np.exp(-np.outer(rates, time)), abs=0.08)


@pytest.mark.slow
def test_a_delay_is_learned_and_the_result_runs_with_it(tmp_path):
    true = cr.systems.mackey_glass(tau=17, dt=0.5)
    run = cr.trajectory(true, 1200, transient=200, sample_dt=2)
    found = cr.calibrate(
        cr.remake(true, tau=15), seen := cr.observe(run, noise=0.02), learn={"tau": (10, 25)}
    )
    assert abs(found.parameters["tau"] - 17) < 4 * found.stderr["tau"] < 0.05
    assert found.equations.delays == (found.parameters["tau"],)
    cr.save(found, tmp_path / "found.nc")
    again = cr.load(tmp_path / "found.nc", physics=cr.remake(true, tau=15))
    assert abs(cr.reconstruct(again, seen).state - run.state)[200:].mean() < 0.003
    with pytest.raises(cr.InputError, match="delay"):
        cr.remake(found, tau=20)


@pytest.mark.slow
def test_noise_that_drives_a_map_is_found():
    true = cr.remake(HENON, a=1.2, diffusion=lambda u, p, n: jnp.array([0.01, 0.003]))
    found = cr.calibrate(
        cr.remake(HENON, a=1.25), cr.observe(cr.trajectory(true, 2000), noise=0.005)
    )
    assert "driven by noise" in str(found) and not found.terms.sizes["term"]
    assert found.diffusion.values == pytest.approx([0.01, 0.003], rel=0.15)


def test_the_evidence_favours_the_true_equations_and_the_draws_are_plotted():
    record = henon()[1]
    free, held = (
        cr.calibrate(cr.remake(HENON, a=1.39), record, learn=k, correction=False)
        for k in (None, "b")
    )
    table = cr.compare({"held": held, "free": free})
    assert table.probability.sel(model="free") > 0.999 and table.held_out.idxmax() == "free"
    # No density can beat that of the noise itself.
    assert table.held_out.max() < -np.log(0.007 * np.sqrt(2 * np.pi * np.e))
    with pytest.raises(cr.InputError, match="different readings"):
        cr.compare({"all": free, "half": cr.calibrate(HENON, record[:1000], correction=False)})
    axes = cr.plot.draws(free, ["a", "b"])
    plt.close(axes[0, 0].figure)
    assert np.std(axes[1, 0].lines[0].get_xdata()) == pytest.approx(free.stderr["a"], rel=0.3)
    assert cr.lyapunovspectrum(free).probability_chaotic > 0.99


@pytest.mark.slow
def test_a_cycle_is_not_likely_to_be_chaotic():
    found = cr.calibrate(
        cr.remake(HENON, a=0.95), henon(1.0, size=600)[1], learn="a", correction=False
    )
    assert cr.lyapunovspectrum(found).probability_chaotic == 0


@pytest.mark.slow
def test_changing_noise_is_described_over_all_of_a_record_that_was_searched_in_part(monkeypatch):
    for name in ("_COMPARING", "_LAST"):
        monkeypatch.setattr(f"chaosrecon.assimilation.inference.fitting.{name}", 0.01)
    x, loud = henon(size=8000)[0][:, 0], np.sin(np.arange(8000) / 400) ** 2
    record = pd.DataFrame({"x": x + (0.004 + 0.016 * loud) * normal(8000)})
    found = cr.calibrate(HENON, record, correction=False)
    assert found.faults == {"x": ("changing noise",)} and found.report.used == 1
