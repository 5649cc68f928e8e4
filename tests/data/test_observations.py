import numpy as np
import pandas as pd
import pytest
import xarray as xr

import chaosrecon as cr
from chaosrecon._results import series
from chaosrecon.data.observations import as_observations, as_recordings

TIME = 0.02 * np.arange(4000)
VALUES = np.random.default_rng(5).normal(size=(4000, 3)) * [1, 1e3, 1e-3]
FULL = series(VALUES, TIME, ["x", "y", "z"], dt=0.02, time_unit="time unit")
FRAME = pd.DataFrame(VALUES, columns=["x", "y", "z"])


def test_observations_do_not_depend_on_hidden_values():
    other = FULL.copy(deep=True)
    other.state[:, 1] = np.cos(TIME)
    seen = cr.observe(FULL, hidden="y", noise=0.1)
    xr.testing.assert_identical(seen, cr.observe(other, observed=[0, "z"], noise=0.1))
    assert not np.shares_memory(cr.observe(FULL, hidden="z").state.values, VALUES)


def test_noise_is_a_fraction_of_each_component_and_follows_the_seed():
    noisy = cr.observe(FULL, noise=0.2, seed=1)
    np.testing.assert_allclose((noisy - FULL).state.std("time"), [0.2, 200, 2e-4], rtol=0.05)
    assert noisy.identical(cr.observe(FULL, noise=0.2, seed=1))
    assert not noisy.equals(cr.observe(FULL, noise=0.2, seed=2))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"observed": "x", "hidden": "y"}, "not both"),
        ({"hidden": [0, 1, 2]}, "No component is left"),
        ({"observed": "w"}, "x, y, z"),
        ({"noise": -1}, "noise"),
    ],
)
def test_observe_refuses_bad_choices(options, message):
    with pytest.raises(cr.InputError, match=message):
        cr.observe(FULL, **options)


@pytest.mark.parametrize(
    "data",
    [
        FULL,
        FULL.state.T,
        FULL.state.rename(time="t", component="probe"),
        FULL.state.to_dataset("component"),
        FRAME.set_index(TIME),
        FRAME.assign(Time=TIME),
        FRAME.astype("Float64").assign(t=TIME),
        FRAME.set_index(pd.date_range("2024", periods=4000, freq="20ms", tz="CET")),
        FRAME.set_index(pd.to_timedelta(TIME, unit="s")),
        FRAME.assign(date=pd.date_range("2024", periods=4000, freq="20ms").astype(str)),
    ],
)
def test_every_container_gives_the_same_series(data):
    result = as_observations(data)
    xr.testing.assert_allclose(result, FULL)
    assert (result.attrs["dt"], result.labelled) == (0.02, 1)


def test_bare_numbers_are_in_samples_until_a_step_is_given():
    for data in (VALUES[:, 0], VALUES[:, :1], list(VALUES[:, 0]), pd.Series(VALUES[:, 0])):
        result = as_observations(data)
        assert (result.state.shape, result.time_unit, result.labelled) == ((4000, 1), "sample", 0)
        assert as_observations(result).labelled == 0
        assert as_observations(data, dt=0.5).time.values[2] == 1


def test_thinning_changes_the_step():
    assert as_observations(FULL.isel(time=slice(None, None, 5))).attrs["dt"] == 0.1


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (FRAME.assign(y=np.where(TIME == 0.1, np.inf, 1)), "'y' is infinite at row 5"),
        (FRAME.assign(y=np.nan), "'y' holds only NaN"),
        (FRAME.assign(y="high"), "'y' holds high at row 0"),
        (FRAME.assign(t=np.where(TIME == 0.1, 0.107, TIME)), "uneven at row 5"),
        (FRAME.assign(t=np.where(TIME == 0.1, 0.08, TIME)), "repeats at row 5"),
        (FRAME[["x", "x"]], "named 'x'"),
        (VALUES + 1j, "not a real number"),
        (VALUES.T, "Transpose"),
        (VALUES[None], "shape"),
        ([], "empty"),
        ("data.csv", "read"),
    ],
    ids=range(11),
)
def test_bad_observations_name_the_column_or_row(data, message):
    with pytest.raises(cr.InputError, match=message):
        as_observations(data)


def test_recordings_are_matched_by_name():
    short = FULL.isel(time=slice(100))
    stacked = xr.concat([FULL, short], "recording", join="outer")
    for data in ([FULL, short.isel(component=[2, 0, 1])], stacked):
        xr.testing.assert_equal(as_recordings(data)[1], short)
    assert len(as_recordings([VALUES[:, 0], VALUES[:50, 0]])) == 2
    assert len(as_recordings(list(VALUES))) == 1
    with pytest.raises(cr.InputError, match="has x, but the first has x, y, z"):
        as_recordings([FULL, cr.observe(FULL, observed="x")])
    with pytest.raises(cr.InputError, match=r"step of 0.04"):
        as_recordings([FULL, FULL.isel(time=slice(None, None, 2))])
