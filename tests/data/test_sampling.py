import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import chaosrecon as cr
from chaosrecon.data.sampling import as_clock, even_grid

ROWS = np.arange(5000)


def grid(times):
    return even_grid(as_clock(times), "row {}".format, "resample.")


@settings(max_examples=60)
@given(dt=st.floats(0.0101, 3), start=st.floats(0, 1e4), form=st.sampled_from(["%.2f", "%.7g"]))
@pytest.mark.filterwarnings("error")
def test_rounded_times_give_the_true_step(dt, start, form):
    found = grid(np.char.mod(form, start + dt * ROWS).astype(float))
    assert found.dt == pytest.approx(dt, abs=0.03 / ROWS.size)
    np.testing.assert_array_equal(found.slots, ROWS)


@pytest.mark.parametrize(
    "times",
    [1.7e9 + 0.02 * ROWS, np.cumsum(np.full(5000, 0.02)), (1e3 + 0.02 * ROWS).astype("f4")],
)
def test_round_off_does_not_reach_the_step(times):
    assert grid(times).dt == 0.02


@pytest.mark.parametrize("dt", [1.0, 0.01, 1 / 60])
@pytest.mark.parametrize("lost", [[2500], [1666, 3333], [5, 80, 81, 4000], range(900, 3000)])
def test_lost_rows_keep_their_places(dt, lost):
    kept = np.delete(ROWS, lost)
    with pytest.warns(cr.ChaosReconWarning, match=f"row {lost[0]}"):
        found = grid(np.round(dt * kept, 3))
    np.testing.assert_array_equal(found.slots, kept)
    assert found.dt == pytest.approx(dt, rel=1e-4)


@pytest.mark.parametrize(
    "times",
    [
        ROWS + np.random.default_rng(0).uniform(-0.2, 0.2, 5000),
        ROWS + 0.5 * (ROWS > 3000),
        np.where(ROWS < 3000, ROWS, 2 * ROWS - 3000),
        ROWS**1.05,
        ROWS[ROWS % 7 < 5],
    ],
)
def test_uneven_times_are_refused(times):
    with pytest.raises(cr.InputError, match=r"uneven at row \d"):
        grid(times)
