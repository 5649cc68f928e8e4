"""`calibrate`, held against the equations that made the data."""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pytest

import chaosrecon as cr
from chaosrecon.testing import assert_system_contract

HENON = cr.systems.henon()
RUN = cr.trajectory(HENON, 2000, transient=50)
X = cr.observe(RUN, observed="x", noise=0.01)


def wavy(u, p, n):
    return [1 - 1.37 * u[0] ** 2 + u[1] + 0.02 * jnp.sin(3 * u[0]), 0.3 * u[0]]


WAVY = cr.Map(wavy, [0.1, 0.1], components=["x", "y"])
WAVY_RUN = cr.trajectory(WAVY, 2000, transient=100)


@pytest.fixture(scope="module")
def corrected():
    return cr.calibrate(HENON, cr.observe(WAVY_RUN, observed="x", noise=0.01))


def test_exact_equations_are_left_as_they_were():
    found = cr.calibrate(HENON, X)
    assert found.verdict == "as given" and not found.corrections.any()
    assert not found.indistinguishable


def test_parameters_and_their_errors_over_independent_noise():
    scores = []
    for seed in range(6):
        seen = cr.observe(RUN, observed="x", noise=0.01, seed=seed)
        found = cr.calibrate(cr.remake(HENON, a=1.25, b=0.25), seen, correction=False)
        scores += [(found.parameters[k] - v) / found.stderr[k] for k, v in HENON.params.items()]
    assert found.verdict == "adjusted" and found.stderr["a"] < 1e-3
    assert found.history.a[0] == 1.25 and found.history.a[-1] == found.parameters["a"]
    assert 0.3 < np.sqrt(np.mean(np.square(scores))) < 1.6


def test_a_missing_term_is_found_in_its_own_equation(corrected):
    assert corrected.verdict == "corrected" and "corrected in x)" in repr(corrected)
    assert corrected.corrections.values[1] == 0
    states = WAVY_RUN.state.values[:200]
    after = [cr.trajectory(cr.remake(corrected, u), 1).state.values[1, 0] for u in states[::10]]
    np.testing.assert_allclose(after, WAVY_RUN.state.values[1:200:10, 0], atol=0.01)
    assert_system_contract(corrected)


def test_the_exponents_are_those_of_the_truth_and_not_of_the_guess(corrected):
    found, true = cr.lyapunovspectrum(corrected), cr.lyapunovspectrum(WAVY, 10**6)
    assert found.trusted.all() and abs(true.exponent[0] - 0.419) > 0.05
    assert (abs(found.exponent - true.exponent) < 3 * found.stderr).all()


@pytest.mark.slow
def test_other_parameters_make_it_an_ordinary_system_with_a_remark(corrected):
    calm = cr.lyapunovspectrum(cr.remake(corrected, a=0.2), 2000)
    assert calm.exponent[0] < 0 and "no data vouches" in calm.notes
    scan = cr.sweep(lambda a: cr.remake(corrected, a=a), {"a": [0.2, 1.0]})
    assert scan.exponent[0, 0] == pytest.approx(float(calm.exponent[0]), abs=0.01)


def test_a_saved_calibration_needs_its_own_equations_and_is_then_the_same(corrected, tmp_path):
    cr.save(corrected, path := tmp_path / "found.nc")
    again = cr.load(path, physics=cr.remake(HENON, a=1.0))
    assert str(again) == str(corrected) and again.history.identical(corrected.history)
    assert cr.lyapunovspectrum(again).identical(cr.lyapunovspectrum(corrected))
    with pytest.raises(cr.InputError, match=r"holds numbers and no rule.*henon"):
        cr.load(path)
    with pytest.raises(cr.InputError, match="not the ones"):
        cr.load(path, physics=cr.Map(wavy, HENON.u0, HENON.params, components=["x", "y"]))


def test_the_plot_shows_each_equation_s_correction(corrected):
    axes = cr.plot.calibration(corrected)
    plt.close(axes[2].figure)
    bars = axes[2].patches
    np.testing.assert_allclose([bar.get_height() for bar in bars], 100 * corrected.corrections)


def test_parameters_that_act_only_as_a_product_are_named():
    def rule(u, p, n):
        return [1 - p["g"] * p["h"] * u[0] ** 2 + u[1], p["b"] * u[0]]

    guess = cr.Map(rule, HENON.u0, {"g": 1.3, "h": 1.0, "b": 0.28}, components=["x", "y"])
    found = cr.calibrate(guess, X, correction=False)
    assert found.indistinguishable == (("g", "h"),) and "cannot tell g, h apart" in str(found)
    assert found.parameters["g"] * found.parameters["h"] == pytest.approx(1.4, abs=2e-3)
    assert found.stderr["g"] > 0.1


@pytest.mark.slow
def test_equations_that_explain_nothing_give_no_trusted_exponent():
    shuffled = X.copy(data={"state": np.random.default_rng(0).permutation(X.state.values)})
    with pytest.warns(cr.ChaosReconWarning, match="do not fit"):
        found = cr.calibrate(HENON, shuffled, correction=False)
        assert not found.fits and not cr.lyapunovspectrum(found).trusted.any()
        scan = cr.sweep(lambda a: cr.remake(found, a=a), {"a": [1.3]})
    assert not scan.trusted.any()


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"learn": "c"}, "no parameter 'c' to learn. They have a, b"),
        ({"correction": "yes"}, "True, False or 'auto'"),
        ({"noise": -1}, "noise must be"),
        ({"observations": X.isel(time=slice(4))}, "too short: it needs more readings"),
    ],
)
def test_bad_input_names_its_cause(keywords, words):
    with pytest.raises(cr.InputError, match=words):
        cr.calibrate(HENON, **{"observations": X, **keywords})


def test_strict_promotion_and_a_large_seed_change_nothing():
    x = cr.observe(cr.trajectory(cr.systems.henon(), 1000), observed="x", noise=0.01)
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        found = cr.calibrate(cr.systems.henon(a=1.3), x, seed=2**32)
    assert found.parameters == pytest.approx({"a": 1.4, "b": 0.3}, abs=0.003)


@pytest.mark.slow
def test_a_parameter_may_have_any_name_and_a_range_that_excludes_its_guess():
    def rule(u, p, n):
        return [1 - 1.4 * u[0] ** 2 + u[1], p["loss"] * u[0]]

    system = cr.Map(rule, [0.1, 0.1], {"loss": 0.1}, components=["x", "y"])
    found = cr.calibrate(system, X, learn={"loss": (0.2, 0.45)}, correction=False)
    assert found.parameters["loss"] == pytest.approx(0.3, abs=0.003)
    assert found.verdict == "adjusted" and found.report.guess["loss"] == 0.1
    assert found.history["parameter_loss"][-1] == pytest.approx(0.3, abs=0.003)
