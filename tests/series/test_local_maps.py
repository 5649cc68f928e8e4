"""The witness that needs no network, against the exponents that Sprott (2003) lists."""

import numpy as np
import pytest

from chaosrecon.series.local_maps import local_maps


def orbit(rule, samples, noise=0.0):
    states = [(0.1, 0.1)]
    for _ in range(samples + 99):
        states.append(rule(*states[-1]))
    states = np.array(states[100:])
    return states + noise * states.std(axis=0) * np.random.default_rng(0).normal(size=states.shape)


def henon(x, y):
    return 1 - 1.4 * x * x + y, 0.3 * x


def lozi(x, y):
    return 1 - 1.7 * abs(x) + y, 0.5 * x


def test_a_kinked_map_gives_both_exponents_in_any_units_and_around_gaps():
    x = 1e9 + 1e6 * orbit(lozi, 8000)[:, :1]
    x[::500] = np.nan
    found = local_maps(x, 1.0, 0.5)
    assert (found.delays, found.flow, found.reliable) == (2, False, True)
    assert found.exponent == pytest.approx(np.array([0.470, -1.163]) / 0.5, rel=0.03)


def test_a_delay_that_only_averages_noise_shows_in_its_gain():
    needed = local_maps(orbit(henon, 4000, noise=1e-5)[:, :1], 1.0, 1.0)
    spare = local_maps(np.round(1600 * orbit(henon, 10_000)[:, :1]), 1.0, 1.0)
    assert (needed.delays, spare.delays) == (2, 3)
    assert spare.gain < 10 < needed.gain


def test_the_whole_state_needs_no_delay_and_contracts_by_the_determinant():
    found = local_maps(orbit(henon, 3000), 1.0, 1.0)
    assert found.delays == 1
    assert sum(found.exponent) == pytest.approx(np.log(0.3), rel=0.03)


def test_noise_is_measured_and_taken_out():
    found = local_maps(orbit(henon, 3000, noise=0.08)[:, :1], 1.0, 1.0)
    assert found.reliable
    assert found.noise == pytest.approx(0.08, rel=0.1)
    assert found.exponent[0] == pytest.approx(0.419, rel=0.06)


@pytest.mark.parametrize("shape", [(800, 1), (200, 1), (2000, 9)])
def test_white_noise_too_few_samples_and_too_many_channels_make_no_witness(shape):
    assert not local_maps(np.random.default_rng(0).normal(size=shape), 1.0, 1.0).reliable
