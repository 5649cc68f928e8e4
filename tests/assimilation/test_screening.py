"""Faults that a column shows by itself, and signals that only look like them."""

import numpy as np
import pytest

import chaosrecon as cr
from chaosrecon.assimilation.screening import screened

RNG, T = np.random.default_rng(0), np.arange(3000) * 0.05
WAVE = np.sin(T) + 0.7 * np.sin(2.3 * T) + 0.01 * RNG.standard_normal(T.size)


def screen(values):
    sensor, [left], findings = screened("v", cr.Sensor(), [values.copy()], True)
    return sensor, np.isnan(left), [one.kind for one in findings]


@pytest.mark.parametrize("codes", [[9999], [-65535, 65535], [9.9e37] * 60])
def test_overload_codes_are_left_out_and_nothing_else_is(codes):
    values, rows = WAVE.copy(), 100 + 7 * np.arange(len(codes))
    values[rows] = codes
    _, gaps, kinds = screen(values)
    assert kinds == ["wild samples"] and np.flatnonzero(gaps).tolist() == rows.tolist()


def test_one_limit_is_found_without_the_other():
    sensor, gaps, kinds = screen(np.minimum(WAVE, 1.2))
    assert (kinds, sensor.limits) == (["clipping"], (-np.inf, 1.2))
    np.testing.assert_array_equal(gaps, WAVE >= 1.2)


def test_only_the_repeats_of_a_held_value_become_gaps():
    _, gaps, kinds = screen(np.repeat(WAVE[::3], 3))
    assert kinds == ["held values"]
    np.testing.assert_array_equal(gaps, np.arange(T.size) % 3 > 0)


@pytest.mark.parametrize("period", [2 * np.pi, 360, 1024, 5.0])
def test_the_period_of_a_wrap_is_found(period):
    sensor, gaps, kinds = screen(period * WAVE % period)
    assert kinds == ["wrapping"] and not gaps.any()
    assert sensor.period == pytest.approx(period, rel=0.01 * (period == 5))


@pytest.mark.parametrize(
    "values",
    [
        WAVE,
        np.round(8 * WAVE),
        np.round(40 * np.sin(T / 9)),
        np.exp(6 * WAVE),
        np.exp(-T),
        np.tanh(30 * np.sin(T)) + WAVE / 20,
        np.tile([0.3, 0.8, 0.5], 1000),
        RNG.uniform(size=3000),
    ],
    ids=["smooth", "coarse", "slow", "spiky", "decay", "square", "cycle", "noise"],
)
def test_a_sound_column_is_left_alone(values):
    sensor, gaps, kinds = screen(values)
    assert not kinds and not gaps.any() and sensor == cr.Sensor()
