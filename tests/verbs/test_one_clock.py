"""A record, its drive, its later pieces and its forecast, against a shaken spring's true motion."""

import functools
import logging

import jax
import numpy as np
import pandas as pd
import pytest

import chaosrecon as cr

pytestmark = pytest.mark.filterwarnings("ignore::chaosrecon.ChaosReconWarning")
SPRING = cr.Flow(
    lambda u, p, t: [u[1], p["force"] - p["k"] * u[0] - 0.3 * u[1]],
    [0, 0], {"k": 1.0}, dt=0.05, components=["x", "v"], inputs=["force"],
)  # fmt: skip
NOON = pd.Timestamp("2026-03-01 12:00")


def motion(time):
    """The force, and the steady x and v that it brings about."""
    omega = np.array([1.0, 1.7])
    waves = np.exp(1j * np.outer(time, omega))
    x = waves / (1 - omega**2 + 0.3j * omega)
    columns = {"force": waves, "x": x, "v": 1j * omega * x}
    return pd.DataFrame(
        {k: v.real.sum(axis=1) for k, v in columns.items()}, pd.Index(time, name="t")
    )


def measured(time):
    table = motion(time)[["x", "force"]]
    return table.assign(x=table.x + 0.02 * np.random.default_rng(0).standard_normal(len(table)))


def stamped(table, form):
    lapse = pd.to_timedelta(table.index, form.removeprefix("dates in ").removeprefix("lapses in "))
    return table.set_axis(NOON + lapse if form.startswith("dates") else lapse)


def in_ms(table):
    return table.set_axis(pd.Index(1000 * table.index, name="t (ms)"))


RECORD = measured(30 + 0.1 * np.arange(600))


@pytest.mark.parametrize("form", ["dates in s", "lapses in s"])
@pytest.mark.parametrize("start", [0, 90], ids=["whole log", "future alone"])
def test_a_forecast_reads_its_drive_on_the_records_clock(form, start):
    log = stamped(motion(start + 0.1 * np.arange(1200))[["force"]], form)
    record = stamped(RECORD, form)
    now = cr.reconstruct(SPRING, record[590:], after=cr.reconstruct(SPRING, record[:590]))
    for past in (record, now):
        ahead = cr.forecast(SPRING, past, 10, drive=log)
        np.testing.assert_allclose(
            ahead.state, motion(30 + ahead.time.values)[["x", "v"]], atol=0.01
        )


def test_a_drive_and_a_later_piece_may_count_in_another_unit():
    record, log = RECORD.rename_axis("t (s)"), motion(0.1 * np.arange(1200))[["force"]]
    now = cr.reconstruct(SPRING, in_ms(record[590:]), after=cr.reconstruct(SPRING, record[:590]))
    ahead = cr.forecast(SPRING, now, 10, drive=in_ms(log))
    np.testing.assert_allclose(ahead.state, motion(ahead.time.values)[["x", "v"]], atol=0.01)
    with pytest.raises(cr.InputError, match="cannot be put on the record's clock"):
        cr.forecast(SPRING, RECORD, 10, drive=stamped(log, "dates in s"))


def test_one_sample_may_be_a_row_a_dict_or_have_its_time_as_an_entry():
    first, row = cr.reconstruct(SPRING, RECORD[:599]), RECORD.iloc[599]
    for sample in (row, row.to_dict(), RECORD.reset_index().iloc[599], np.float32(row)):
        found = cr.reconstruct(SPRING, sample, after=first)
        assert found.time.values == pytest.approx([row.name])
        np.testing.assert_allclose(found.state, motion([row.name])[["x", "v"]], atol=0.02)


@pytest.mark.parametrize("fault", ["pause", "no input"])
def test_the_errors_allow_for_what_is_not_known(fault):
    time = 0.1 * np.arange(900)
    record = measured(time + 20_000 * (np.arange(900) >= 400) * (fault == "pause"))
    record.iloc[400 : 400 + 80 * (fault == "no input"), 1] = np.nan
    found = cr.reconstruct(SPRING, record)
    miss = abs(found.state - motion(record.index)[["x", "v"]].values) / found.stderr
    assert "at row 400" in found.notes and not found.settled[400]
    assert miss.max() < 5 and miss[380:520].mean() < 1.5
    assert found.stderr[200:400].max() < 0.005 and found.stderr[700:].max() < 0.005


@pytest.mark.parametrize("verb", [cr.reconstruct, cr.calibrate, lambda _, data: cr.fit(data)])
def test_a_clock_that_leaps_is_refused_by_its_row(verb):
    with pytest.raises(cr.InputError, match="Time jumps at row 400"):
        verb(SPRING, RECORD.set_axis(RECORD.index + 1.7e9 * (np.arange(600) >= 400)))


def test_another_step_compiles_nothing(caplog):
    cr.reconstruct(SPRING, RECORD)
    with jax.log_compiles(), caplog.at_level(logging.WARNING):
        found = cr.reconstruct(cr.remake(SPRING, dt=0.047), RECORD)
    assert "Compiling" not in caplog.text
    np.testing.assert_allclose(found.state[100:], motion(RECORD.index[100:])[["x", "v"]], atol=0.02)


@pytest.mark.slow
def test_a_short_first_piece_leaves_no_mark_on_a_long_record():
    record = measured(0.1 * np.arange(3100))
    now = cr.reconstruct(SPRING, record[:40], smooth=False)
    for start in range(40, 3100, 170):
        now = cr.reconstruct(SPRING, record[start : start + 170], after=now, smooth=False)
    whole = cr.reconstruct(SPRING, record, smooth=False).sel(time=now.time, method="nearest")
    np.testing.assert_allclose(now.stderr, whole.stderr, rtol=0.01)
    np.testing.assert_allclose(now.state, whole.state, atol=1e-3)


@functools.cache
def calibrated():
    return cr.calibrate(SPRING, stamped(RECORD, "dates in s"), correction=False)


@pytest.mark.slow
def test_a_calibration_keeps_its_records_clock_across_a_file(tmp_path):
    cr.save(calibrated(), tmp_path / "spring.nc")
    found = cr.load(tmp_path / "spring.nc", SPRING)
    log = stamped(motion(0.1 * np.arange(1500))[["force"]], "dates in s")
    run = cr.trajectory(found, 80, drive=log)
    np.testing.assert_allclose(run.state, motion(30 + run.time.values)[["x", "v"]], atol=0.05)
    later = cr.reconstruct(found, in_ms(RECORD))
    np.testing.assert_allclose(later.state[100:], motion(RECORD.index[100:])[["x", "v"]], atol=0.02)


@pytest.mark.slow
def test_a_heater_that_switches_gets_no_lag_and_a_gap_in_its_log_no_bias():
    heat = np.repeat(np.random.default_rng(1).integers(2, size=100), 12) * 1.0
    warmth = np.zeros(1200)
    for i in range(1199):
        warmth[i + 1] = heat[i] + (warmth[i] - heat[i]) * np.exp(-0.1 / 2)
    warmth += 0.003 * np.random.default_rng(2).standard_normal(1200)
    heat[500:560] = np.nan
    record = pd.DataFrame({"time": 0.1 * np.arange(1200), "w": warmth, "heat": heat})
    oven = cr.Flow(
        lambda u, p, t: (p["heat"] - u) / p["tau"], 0, {"tau": 2.3}, dt=0.1, components="w",
        inputs="heat",
    )  # fmt: skip
    found = cr.calibrate(oven, record)
    assert found.verdict == "adjusted" and not found.faults
    assert abs(found.parameters["tau"] - 2) < 3 * found.stderr["tau"] < 0.02


@pytest.mark.slow
def test_a_learned_clock_serves_a_record_at_half_the_rate():
    record = RECORD.set_axis(RECORD.index * 3)
    found = cr.calibrate(SPRING, record, learn=(), dt="learn", correction=False)
    full = cr.reconstruct(found, record[::2]).state[50:]
    np.testing.assert_allclose(full, motion(RECORD.index[100::2])[["x", "v"]], atol=0.03)
