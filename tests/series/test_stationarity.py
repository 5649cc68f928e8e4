"""Changes and drifts that were put into a record are found, and none that were not."""

import re

import numpy as np
import pytest
from scipy.signal import lfilter

import chaosrecon as cr
from chaosrecon.data.record import prepare
from chaosrecon.series.stationarity import describe, find_change

SAMPLES = 4000
SHARE = np.arange(SAMPLES) / SAMPLES
NOISE = np.random.default_rng(0).normal(size=SAMPLES)


def henon(a):
    x, y, values = 0.1, 0.1, []
    for now in np.broadcast_to(a, SAMPLES):
        x, y = 1 - now * x * x + y, 0.3 * x
        values.append(x)
    return np.array(values) + 0.02 * NOISE


def notice(values):
    data = cr.observe(values).assign_coords(time=1e6 + 0.5 * np.arange(SAMPLES))
    record = prepare(data.assign_attrs(dt=0.5), None, None)
    change = find_change(record.inputs, record.scale)
    return describe(change, record) if change else ""


def times(pattern, text):
    return [float(time) - 1e6 for time in re.search(pattern, text).groups()]


def test_another_regime_in_the_middle_is_told_with_its_times_and_a_part_that_avoids_it():
    text = notice(henon(np.where((SHARE > 0.5) & (SHARE < 0.7), 1.2, 1.4)))
    found = times(r"changes near t = (\d+) and changes back near t = (\d+)", text)
    assert found == pytest.approx([1000, 1400], abs=50)
    assert times(r"--from (\d+) --to (\d+)", text) == pytest.approx([0, 1000], abs=50)


def test_a_lasting_change_has_one_time():
    text = notice(henon(np.where(SHARE > 0.25, 1.2, 1.4)))
    assert times(r"changes near t = (\d+), so", text) == pytest.approx([500], abs=50)
    assert times(r"--from (\d+) --to (\d+)", text) == pytest.approx([500, 2000], abs=50)


@pytest.mark.parametrize("values", [henon(1.2 + 0.2 * SHARE), henon(1.4) + SHARE])
def test_a_parameter_or_a_baseline_that_creeps_is_a_drift(values):
    assert "drifts" in notice(values)


@pytest.mark.parametrize(
    "values",
    [
        henon(1.4),
        np.round(2 * henon(1.4)),
        np.sin(np.pi / 8 * np.arange(SAMPLES)),
        np.sin(0.2 * np.arange(SAMPLES)) + np.sin(0.2 * np.sqrt(2) * np.arange(SAMPLES)),
        lfilter([1], [1, -0.95], NOISE),
    ],
    ids=["chaos", "rounded", "period 16", "two sines", "red noise"],
)
def test_a_stationary_record_gets_no_notice(values):
    assert not notice(values)
