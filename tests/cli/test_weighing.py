"""Which of two answers `chaosrecon lyap` gives for measurements alone."""

import math

import pytest
import xarray as xr

from chaosrecon_cli.weighing import weighed


def spectrum(exponent, stderr, trusted=True, regime="chaotic", **more):
    modes = {"exponent": [exponent], "stderr": [stderr], "trusted": [trusted]}
    variables = {name: ("mode", values) for name, values in modes.items()}
    more |= {"regime": regime, "kaplanyorke_dim": math.nan}
    return xr.Dataset(variables | more, attrs={"system": "", "time_unit": "s"})


def network(*given, **more):
    return spectrum(*given, **more, verdict="", kaplanyorke_low=2.0, kaplanyorke_high=2.4)


def test_the_sharper_of_two_trusted_answers_is_given():
    found = weighed(network(0.85, 0.08), spectrum(0.9, 0.01), "")
    assert found.method == "equations" and found.methods_agree and found.stderr[0] == 0.01
    assert weighed(network(0.85, 0.08), spectrum(0.9, 0.01, False), "").method == "networks"
    assert weighed(network(0.85, 0.08), None, "").exponent[0] == 0.85


def test_answers_that_disagree_are_both_within_two_errors():
    found = weighed(network(0.5, 0.05), spectrum(0.9, 0.01), "")
    assert not found.methods_agree and found.stderr[0] == pytest.approx(0.2, rel=0.01)


def test_chaos_against_regular_motion_is_trusted_of_neither():
    found = weighed(network(0.0, 0.01, regime="periodic"), spectrum(0.9, 0.001), "")
    assert not found.trusted.any() and found.verdict.item().startswith("We cannot tell")
