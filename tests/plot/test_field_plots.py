"""What `plot.field` puts where."""

import numpy as np
import pytest
from matplotlib import pyplot as plt

import chaosrecon as cr


@pytest.fixture(scope="module")
def run():
    yield cr.trajectory(cr.systems.kolmogorov(Re=8, points=16), 2, sample_dt=0.5)
    plt.close("all")


def test_the_rows_are_truth_estimate_and_error_with_x_across(run):
    wrong = run.assign(state=run.state + run.x)
    probed = wrong.assign_coords(sensor_x=("sensor", [1.0]), sensor_y=("sensor", [2.0]))
    true, estimate, error = cr.plot.field(probed, run, times=1.0)[:, 0]
    grid = cr.gridded(run).state.sel(time=1.0)
    np.testing.assert_allclose(true.images[0].get_array(), grid.T)
    np.testing.assert_allclose(error.images[0].get_array(), np.tile(grid.x, (16, 1)), atol=1e-4)
    assert estimate.lines[0].get_xydata().tolist() == [[1, 2]]


def test_a_time_or_a_field_that_is_not_there_is_refused(run):
    with pytest.raises(cr.InputError, match="between 0 and 2"):
        cr.plot.field(run, times=9)
    with pytest.raises(cr.InputError, match="gridded"):
        cr.plot.field(run, variable="u")
