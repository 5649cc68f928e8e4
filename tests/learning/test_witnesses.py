"""The rules for observations alone, on made-up witnesses."""

import numpy as np
import pytest

from chaosrecon.learning.verdict.evidence import Measured, NetworkEvidence
from chaosrecon.learning.verdict.findings import dimension_interval
from chaosrecon.learning.verdict.measured import combine, is_deterministic, without_chaos
from chaosrecon.series.local_maps import LocalMaps
from chaosrecon.stability.checks.verdict import Estimate

FLOW, MAP = (1.0, 0.0, -4.0, -5.0), (0.4, -0.15, -0.16, -0.17)
LOZI = LocalMaps((0.47, -1.16), (0.005, 0.005), 2, 1.0, 1e-6, flow=False, reliable=True, gain=1e5)


def run(exponent):
    exponent, ones = np.array(exponent), np.ones(4, bool)
    return Estimate(exponent, 1e-3 * ones, ones, exponent == 0, "chaotic", True, (), exponent[None])


def measured(along=FLOW, blur=0.05, noise=0.0, **others):
    return Measured((along,) * 3, ((blur,) * 4,) * 3, noise, **others)


def combined(known, free=None, dt=1.0):
    along = known.exponent[0]
    evidence = NetworkEvidence(conditional=along[2], duration=1e3, measured=known)
    runs = [None if free is None else run((free, *along[1:]))] * 3
    found = combine(evidence, known, run(along), runs, dt)
    return found, dimension_interval(evidence, known, found)


def test_free_runs_that_bear_the_data_out_sharpen_it():
    found, _ = combined(measured(), free=1.04)
    assert found.exponent[0] == pytest.approx(1.04, abs=0.002)
    assert found.stderr[0] < 0.03


@pytest.mark.parametrize("free", [None, 0.7])
def test_free_runs_that_stray_are_outvoted_and_veto_nothing(free):
    found, _ = combined(measured(), free)
    assert (found.regime, found.trusted[0]) == ("chaotic", True)
    assert found.exponent[0] == pytest.approx(1, abs=0.02)
    assert found.stderr[0] >= 0.05


def test_what_the_method_loses_on_twins_is_given_back_and_widens_the_error():
    each = (measured(blur=0.01, noise=0.06, twins=[(m, 0)] * 2) for m in (0, -0.2))
    right, low = (combined(one)[0] for one in each)
    assert (right.exponent[0], low.exponent[0]) == pytest.approx((1, 1.2), abs=0.002)
    # The whole bias, had it been spurious, lies within two errors.
    assert right.stderr[0] < 0.03 and 0.1 < low.stderr[0] < 0.11
    assert "raised by 20%" in " ".join(low.notes)


def test_what_is_lost_by_feeding_noise_to_a_network_is_not_given_to_its_free_runs():
    known = measured(blur=0.03, noise=0.06, twins=[(-0.2, -0.2)] * 2)
    assert combined(known, free=1)[0].exponent[0] == pytest.approx(1, abs=0.002)
    assert combined(known)[0].exponent[0] == pytest.approx(1.2, abs=0.01)


def test_twins_that_disagree_move_nothing_and_a_model_with_none_has_wide_errors():
    twins = [(-0.1, 0), (0.1, 0)], []
    torn, none = (combined(measured(noise=0.06, twins=some))[0] for some in twins)
    assert torn.exponent[0] == none.exponent[0] == 1
    assert 0.14 < torn.stderr[0] < none.stderr[0] < 0.2
    assert "Fit the model again" in " ".join(none.notes)


def test_the_dimension_of_a_flow_lies_between_two_and_that_of_the_networks_spectrum():
    found, (low, high) = combined(measured(), free=1.0)
    assert found.trusted.tolist() == [True, True, False, False]
    assert (low, high) == pytest.approx((2, 2 + (1 + 2 * found.stderr[0]) / 4))


def test_local_maps_replace_the_exponents_of_a_map_and_give_its_dimension():
    found, (low, high) = combined(measured(MAP, 0.005, local=LOZI), free=0.39)
    assert found.exponent[found.trusted] == pytest.approx(LOZI.exponent)
    assert 1.3 < low < 1 + 0.47 / 1.16 < high < 1.5


def test_a_delay_that_gained_little_gives_no_negative_exponent_and_no_lower_bound():
    found, (low, _) = combined(measured(MAP, 0.005, local=LOZI._replace(gain=1.5)))
    assert (found.trusted.sum(), low) == (1, 1)


def test_a_regular_free_run_is_no_surer_of_its_zero_than_the_record_allows():
    regular = run((0.0, -1.0, -2.0, -3.0))._replace(regime="periodic")
    short, long = (without_chaos(NetworkEvidence(duration=span), regular) for span in (100, 400))
    assert short.stderr[0] == pytest.approx(4 * long.stderr[0])
    assert not without_chaos(NetworkEvidence(duration=100), run(FLOW)).trusted.any()


def test_unreliable_local_maps_change_no_exponent():
    alone, _ = combined(measured(MAP, 0.005))
    found, _ = combined(measured(MAP, 0.005, local=LOZI._replace(reliable=False)))
    np.testing.assert_array_equal(found.exponent, alone.exponent)


@pytest.mark.parametrize(
    ("known", "words"),
    [
        (measured(local=LOZI._replace(flow=True)), "local maps"),
        (measured(blur=0.4), "too close to zero"),
        (measured(noise=0.05, unexplained=3.0), "noise may drive"),
    ],
)
def test_what_withdraws_trust(known, words):
    found, bounds = combined(known)
    assert (found.regime, found.trusted.any()) == ("undetermined", False)
    assert words in found.notes[0]
    assert np.isnan(bounds).all()


def test_slow_growth_with_no_zero_exponent_is_a_flow_that_was_not_learned():
    assert "zero exponent" in combined(measured(MAP, 0.005), dt=0.01)[0].notes[0]
    assert combined(measured(MAP, 0.005, local=LOZI), dt=0.01)[0].trusted[0]
    assert combined(measured(FLOW), dt=0.01)[0].trusted[0]


def test_only_clear_determinism_excuses_free_runs_that_miss_the_data():
    assert is_deterministic(measured())
    assert not is_deterministic(measured(blur=0.3))
    assert not is_deterministic(measured(unexplained=1.0))
