"""`discover`, against equations and exponents that are known."""

import json
import runpy

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import chaosrecon as cr
from chaosrecon_cli import main

NAME = 'V") $\\x_1 #'
NOISE = np.random.default_rng(0).standard_normal(500)
HENON = [0.4192, -1.6232]


def command(*words, exit_code=0):
    result = CliRunner().invoke(main, list(map(str, words)))
    assert result.exit_code == exit_code, result.output
    return result


def terms_of(found):
    return {(t.equation, t.formula): t for t in found.terms.to_dataframe().itertuples()}


def assert_exponents(found, true, share):
    spectrum = cr.lyapunovspectrum(found)
    assert spectrum.regime == "chaotic" and spectrum.trusted.all()
    assert (abs(spectrum.exponent - true) < 3.5 * spectrum.stderr).all()
    assert (spectrum.stderr < share * np.maximum(np.abs(true), true[0])).all()


@pytest.fixture(scope="module")
def record():
    run = cr.trajectory(cr.systems.henon(), 1500, transient=100)
    return cr.observe(run, observed="x", noise=0.02).assign_coords(component=[NAME])


@pytest.fixture(scope="module")
def henon(record):
    return cr.discover(record, effort=0.1)


def test_one_column_of_henons_map_gives_its_four_terms_and_both_exponents(henon):
    terms = terms_of(henon)
    assert henon.components == (NAME, "h1") and henon.verdict == "discovered" and len(terms) == 4
    square = terms[NAME, f"{NAME}**2"]
    assert abs(square.coefficient + 1.4) < 3 * square.stderr < 0.01
    assert_exponents(henon, HENON, 0.03)
    assert "known only up to" in str(henon)


def test_the_skeleton_of_discovered_equations_has_errors_for_the_choice_of_terms(henon):
    # The fixed points solve 1.4 x² + 0.7 x = 1, and there μ² + 2.8 x μ = 0.3.
    true = [sorted(np.roots([1, 2.8 * x, -0.3]), key=abs)[::-1] for x in np.roots([1.4, 0.7, -1])]
    points, cycles = cr.fixedpoints(henon), cr.periodicorbits(henon, 2)
    assert (abs(points.eigenvalue - true) < 3 * points.eigenvalue_stderr).all()
    assert (points.eigenvalue_stderr < 0.05 * np.abs(true)).all()
    # Every orbit shrinks areas by 0.3, and none shows that better than the attractor does.
    errors = cycles.exponent_stderr.sel(mode=2)
    assert (abs(cycles.exponent.sum("mode") - np.log(0.3)) < 3 * errors).all()
    assert (errors > 0.7 * cr.lyapunovspectrum(henon).stderr[1]).all()


def test_the_hidden_variable_is_the_true_one_up_to_a_scale(henon, record):
    hidden = cr.reconstruct(henon, record).state[50:, 1]
    true = cr.trajectory(cr.systems.henon(), 1500, transient=100).state[50:, 1]
    assert abs(np.corrcoef(hidden, true)[0, 1]) > 0.999


def test_the_source_and_the_saved_file_are_the_same_equations(henon, tmp_path):
    henon.source(tmp_path / "found.py")
    written = runpy.run_path(str(tmp_path / "found.py"))["system"]
    cr.save(henon, tmp_path / "found.nc")
    loaded, run = cr.load(tmp_path / "found.nc"), cr.trajectory(henon, 10).state.values
    assert written.components == henon.components and str(loaded) == str(henon)
    assert cr.trajectory(written, 10).state.values == pytest.approx(run, abs=1e-4)
    assert_exponents(loaded, HENON, 0.03)


def test_a_columns_name_is_no_command_in_a_notebook(henon):
    typeset = henon._repr_latex_()
    assert typeset.count("$") == 4 and "\\x" not in typeset and "#" not in typeset
    assert typeset.count("{") == typeset.count("}")


def test_noise_has_no_equations_and_no_exponent(tmp_path):
    with pytest.warns(cr.ChaosReconWarning, match="No equations were found.* fit"):
        found = cr.discover(np.random.default_rng(0).standard_normal(600), effort=0.02)
    cr.save(found, tmp_path / "none.nc")
    with pytest.warns(cr.ChaosReconWarning):
        spectrum = cr.lyapunovspectrum(cr.load(tmp_path / "none.nc"))
    assert not found.fits and not found.terms.sizes["term"]
    assert not spectrum.trusted.any() and spectrum.exponent.isnull().all()
    with pytest.raises(cr.InputError, match="no equations to write"):
        found.source()


@pytest.mark.parametrize(
    ("values", "keywords", "message"),
    [
        (np.arange(150.0) % 7, {}, "150 samples.*at least 200"),
        (np.ones(500), {}, "constant"),
        (np.eye(500, 7), {}, "1 to 6 measured columns, and there are 7"),
        (np.eye(500, 3), {"size": 2}, "from 3 to 6"),
        (np.eye(500, 2), {"inputs": ["force"]}, "no column for the input 'force'"),
        (np.eye(500, 2), {"terms": [abs]}, "dict of functions"),
        (np.eye(500, 2), {"effort": 0}, "effort"),
        (list(NOISE.reshape(50, 10, 1)), {}, "breaks off"),
        (NOISE, {"terms": {"log": lambda u, p, t: jnp.log(u[0])}}, "'log' is .* not finite"),
    ],
)
def test_bad_input_is_refused(values, keywords, message):
    with pytest.raises(cr.InputError, match=message):
        cr.discover(values, **keywords)


@pytest.mark.slow
def test_two_uneven_recordings_with_a_gap_and_an_offset_give_lorenzs_spectrum():
    run = cr.trajectory(cr.systems.lorenz63(dt=0.005), 120, transient=10)
    x, rng = run.state.sel(component=["x"]) + 300, np.random.default_rng(0)
    x = x.isel(time=np.cumsum(rng.integers(4, 12, 3000)))
    x = x + 0.16 * rng.standard_normal(x.shape)
    x[400:440] = np.nan
    found = cr.discover([x[:1700], x[1700:]])
    assert len(found.components) == 3 and found.terms.sizes["term"] <= 10
    assert abs(found.params["origin1"] - 300) < 3 * found.stderr["origin1"] < 0.2
    assert_exponents(found, [0.9056, 0, -14.572], 0.08)


@pytest.mark.slow
def test_a_lesser_peak_that_needs_no_model_error_does_not_end_the_search():
    # On this record the first fit follows x within its noise, and contracts at half the true rate.
    run = cr.trajectory(cr.systems.lorenz63(dt=0.006), 120, transient=12, sample_dt=0.03)
    found = cr.discover(cr.observe(run, observed="x", noise=0.05, seed=1))
    assert found.terms.sizes["term"] <= 10
    assert cr.lyapunovspectrum(found).exponent[2] == pytest.approx(-14.572, rel=0.05)


@pytest.mark.slow
def test_a_logged_input_and_a_term_of_the_users_own(tmp_path):
    def rule(u, p, t):
        return [u[1], -u[0] - 0.3 * u[1] - 0.5 * jnp.exp(u[0]) + p["force"]]

    time = 0.2 * np.arange(1500)
    force = np.sin(0.9 * time) + np.sin(0.37 * time + 1) + np.cos(1.53 * time)
    drive = pd.DataFrame({"time": time, "force": force})
    true = cr.Flow(rule, [0, 0], dt=0.05, components=["x", "v"], inputs=["force"])
    run = cr.trajectory(true, time[-1], drive=drive, sample_dt=0.2).state.sel(component="x").values
    record = drive.assign(x=run + 0.02 * np.random.default_rng(0).standard_normal(len(run)))
    terms = {"spring": lambda u, p, t: jnp.exp(u[0])}
    found = cr.discover(record, inputs=["force"], terms=terms, effort=0.1)
    assert {"spring", "force"} < set(found.terms.formula.values) and len(found.components) == 2
    cr.save(found, tmp_path / "found.nc")
    with pytest.raises(cr.InputError, match="need the term 'spring'"):
        cr.load(tmp_path / "found.nc")
    spectrum = cr.lyapunovspectrum(cr.load(tmp_path / "found.nc", terms=terms))
    assert spectrum.exponent.sum() == pytest.approx(-0.3, abs=0.005)


@pytest.mark.slow
def test_a_kink_and_a_forcing_are_found_with_their_place_and_frequency():
    lozi = cr.Map(
        lambda u, p, t: [1 - 1.7 * jnp.abs(u[0] - 0.4) + u[1] + 0.2, 0.5 * u[0]], [0.5, 0.3]
    )
    found = cr.discover(cr.observe(cr.trajectory(lozi, 1000), observed=0, noise=0.02), size=2)
    assert any("abs(" in one for one in found.terms.formula.values)
    assert_exponents(found, [0.4702, -1.1633], 0.03)

    def duffing(u, p, t):
        return [u[1], u[0] - u[0] ** 3 - 0.25 * u[1] + 0.3 * jnp.cos(t)]

    run = cr.trajectory(cr.Flow(duffing, [1, 0], dt=0.05), 600, transient=50, sample_dt=0.4)
    found = cr.discover(cr.observe(run, observed=0, noise=0.02), size=2)
    frequency = max(name for name in found.params if name.startswith("w"))
    assert abs(found.params[frequency] - 1) < 4 * found.stderr[frequency] < 1e-4
    assert cr.lyapunovspectrum(found).exponent.sum() == pytest.approx(-0.25, abs=0.002)


@pytest.mark.slow
def test_the_commands(record, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cr.write(record, "x.csv")
    text = command("discover", "x.csv", "--effort", 0.1, "-o", "x.py", "--plot", "x.png").stdout
    assert "chaotic" in text and (tmp_path / "x.png").read_bytes().startswith(b"\x89PNG")
    again = json.loads(command("lyap", "x.py", "--json").stdout)
    assert again["exponent"] == pytest.approx(HENON, abs=0.015)

    brief = "--updates", 300, "--cells", 12, "--ensemble", 1, "--effort", 0.1
    both = json.loads(command("lyap", "x.csv", *brief, "--json").stdout)
    assert both["method"] == "equations" and both["verdict"].startswith("The record is chaotic")
    assert both["exponent"] == pytest.approx(HENON, abs=0.015)
    assert both["kaplanyorke_low"] < 1 - HENON[0] / HENON[1] < both["kaplanyorke_high"]

    np.savetxt("noise.csv", np.random.default_rng(0).standard_normal(600))
    failed = command("discover", "noise.csv", "--effort", 0.02, "-o", "no.py", exit_code=1)
    assert "No equations were found" in failed.stdout and not (tmp_path / "no.py").exists()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::chaosrecon.ChaosReconWarning")
def test_a_drift_through_period_doublings_is_not_taken_for_chaos():
    drifting = cr.Map(lambda u, p, n: (3.2 + 0.35 * n / 3000) * u * (1 - u), 0.3)
    found = cr.discover(cr.observe(cr.trajectory(drifting, 3000), noise=0.02), effort=0.5)
    assert cr.lyapunovspectrum(found).regime == "undetermined"
