"""Slopes of long-run means, against exact ones and against differences of long runs."""

import numpy as np
import pytest

import chaosrecon as cr


def test_a_fixed_point_and_a_cycle_have_their_exact_slopes():
    # The means are 1 − 1/r, and (r + 1) / 2r.
    for r, exact in ((2.8, 1 / 2.8**2), (3.3, -0.5 / 3.3**2)):
        found = cr.sensitivity(cr.systems.logistic(r))
        assert found.trusted and abs(found.slope - exact) < 2 * found.stderr < 1e-3 * abs(exact)


@pytest.mark.parametrize("r", [3.7, 3.79, 3.8, 3.81, 3.9])
def test_the_chaotic_logistic_map_has_no_slope(r):
    with pytest.warns(cr.ChaosReconWarning, match="slope in r"):
        assert not cr.sensitivity(cr.systems.logistic(r)).trusted


def test_errors_are_as_wide_as_the_scatter_under_noise():
    def rule(u, p, t):
        return p["m"] ** 2 - u

    system = cr.Flow(rule, 1.0, {"m": 1.0}, dt=0.1, diffusion=lambda u, p, t: 0.1)
    each = [cr.sensitivity(system, T=200, seed=seed) for seed in range(20)]
    misses = np.array([(one.slope.item() - 2) / one.stderr.item() for one in each])
    assert 0.6 < np.sqrt(np.mean(misses**2)) < 1.4


@pytest.mark.slow
def test_lorenzs_three_slopes():
    # A separate program in C gave these to ± 0.001: differences over ± 5% and ± 10%, of runs of
    # 10⁷ time units, extrapolated to none.
    known = np.array([0.148, 1.003, -1.660])
    found = cr.sensitivity(cr.systems.lorenz63(), of="z")
    assert found.parameter.values.tolist() == ["sigma", "rho", "beta"] and found.trusted.all()
    assert (abs(found.slope - known) < 2.5 * np.hypot(found.stderr, 0.001)).all()
    assert (found.stderr < 0.01 * abs(known)).all()


def test_a_function_may_read_the_parameter():
    found = cr.sensitivity(cr.systems.logistic(2.5), lambda u, p, t: p["r"] * u[0])
    assert found.slope.item() == pytest.approx(1) and found["mean"] == pytest.approx(1.5)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"to": "q"}, "There are r"),
        ({"of": "w"}, "no component"),
        ({"of": lambda u: u}, "of failed"),
    ],
)
def test_bad_input_is_refused(keywords, words):
    with pytest.raises(cr.InputError, match=words):
        cr.sensitivity(cr.systems.logistic(), **keywords)
