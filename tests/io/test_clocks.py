"""Real clocks slip, and tick coarsely."""

import numpy as np
import pytest

import chaosrecon as cr

pytestmark = pytest.mark.filterwarnings("error")

ROWS = np.arange(600)
SINE = np.sin(0.31 * ROWS).round(4)


def saved(folder, *columns, header="", digits=4):
    table = np.column_stack(columns)
    np.savetxt(folder / "a.txt", table, f"%.{digits}f", header=header, comments="")
    return folder / "a.txt"


@pytest.mark.parametrize("slip", [-2.0 * (ROWS == 255), -1.0 * (ROWS >= 255), -255 * (ROWS >= 255)])
def test_a_clock_that_slips_is_still_the_time(tmp_path, slip):
    path = saved(tmp_path, SINE, 0.002 * (ROWS + slip))
    with pytest.raises(cr.InputError, match=r"Time .* at line 256.*time=False and dt="):
        cr.read(path)
    np.testing.assert_array_equal(cr.read(path, time=False, dt=0.002).state.T, [SINE])


def test_an_unnamed_clock_with_lost_rows_is_the_time(tmp_path):
    kept = np.delete(ROWS, [100, 300, 301])
    with pytest.warns(cr.ChaosReconWarning, match="skips ahead at line 101"):
        data = cr.read(saved(tmp_path, SINE[kept], 0.002 * kept))
    np.testing.assert_array_equal(data.state[kept].T, [SINE[kept]])


@pytest.mark.parametrize("header", ["v t", ""])
@pytest.mark.parametrize(
    ("dt", "tick", "digits"),
    [
        (0.03, 1 / 128, 3),
        (0.03, 1 / 128, 7),
        (0.1, 1 / 64, 3),
        (0.02, 1 / 64, 3),
        (0.07, 1 / 60, 4),
        (33.3, 5, 4),
    ],
)
@pytest.mark.parametrize("rounded", [np.round, np.floor])
def test_a_coarse_clock_gives_the_true_step(tmp_path, header, dt, tick, digits, rounded):
    times = 12.345 + tick * rounded(dt * ROWS / tick + 0.1)
    data = cr.read(saved(tmp_path, SINE, times, header=header, digits=digits))
    assert data.attrs["dt"] == pytest.approx(dt, rel=1e-4)
    np.testing.assert_allclose(data.state.T, [SINE], atol=1e-3)


@pytest.mark.parametrize(
    "steps", [np.resize([0.87, 1.13], 600), np.random.default_rng(0).choice([0.75, 1], 600)]
)
def test_steps_of_two_lengths_that_no_even_clock_gives_are_uneven(tmp_path, steps):
    data = cr.read(saved(tmp_path, np.cumsum(steps), SINE, header="t v"))
    np.testing.assert_allclose(data.time, np.cumsum(steps))
    assert "uneven times" in data.summary
    assert data.attrs["dt"] == pytest.approx(steps.mean(), rel=1e-3)


def test_a_first_column_that_rises_unevenly_may_be_a_measurement(tmp_path):
    path = saved(tmp_path, 0.1 * ROWS + 0.05 * SINE, SINE, header="angle v")
    with pytest.warns(cr.ChaosReconWarning, match="'angle' only rises.*time=False"):
        assert cr.read(path).component.size == 1
    assert cr.read(path, time="angle").component.size == 1
    assert cr.read(path, time=False).component.size == 2


def test_a_named_column_that_rises_evenly_is_never_passed_on_in_silence(tmp_path):
    path = saved(tmp_path, 0.5 * ROWS, SINE, 7 + 20 * ROWS, header="t v ticks")
    with pytest.warns(cr.ChaosReconWarning, match="ticks only ever rises evenly"):
        assert "ticks only rising" in cr.read(path).summary
    assert cr.read(path, columns=["v", "ticks"]).component.size == 2


@pytest.mark.parametrize("phase", [0.1 * ROWS + 0.05 * SINE, 0.3 * ROWS % 6.283, 1.001**ROWS])
def test_a_measurement_that_rises_is_no_clock(tmp_path, phase):
    assert cr.read(saved(tmp_path, SINE, phase)).component.size == 2


@pytest.mark.parametrize("header", ["v t", ""])
@pytest.mark.parametrize(("dt", "tick"), [(0.03, 0.1), (0.1, 1)])
def test_a_clock_slower_than_the_rows_is_refused_with_the_true_step(tmp_path, header, dt, tick):
    path = saved(tmp_path, SINE, tick * np.floor(dt * ROWS / tick + 0.01), header=header)
    with pytest.raises(cr.InputError, match="Time repeats") as refusal:
        cr.read(path)
    assert float(str(refusal.value).split("dt is ")[1].split()[0]) == pytest.approx(dt, rel=1e-3)
    np.testing.assert_array_equal(cr.read(path, time=False, dt=dt).state.T, [SINE])


def test_an_unnamed_clock_with_much_jitter_is_no_measurement(tmp_path):
    times = 0.002 * (ROWS + np.random.default_rng(0).uniform(-0.2, 0.2, ROWS.size))
    path = saved(tmp_path, SINE, times, digits=6)
    np.testing.assert_allclose(cr.read(path).time, times, atol=1e-6)
    assert cr.read(path, resample=True).component.size == 1


def test_a_named_setting_that_is_raised_in_stages_is_no_clock(tmp_path):
    data = cr.read(saved(tmp_path, SINE, 0.5 * (ROWS // 20), header="v bias"))
    assert data.component.values.tolist() == ["v", "bias"]
