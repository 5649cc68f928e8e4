"""NetCDF and HDF5 by the CF conventions: packing, gaps, flags, groups and calendars."""

import cftime
import h5netcdf
import h5py
import numpy as np
import pytest
import xarray as xr

import chaosrecon as cr

pytestmark = pytest.mark.filterwarnings("error")

TIME = 2.0 * np.arange(100)
COUNTS = np.round(100 * np.sin(0.3 * np.arange(100)))
GAPS = [10, 11, 70]
PACKED = {"scale_factor": 0.01, "add_offset": 15.0}


def put(group, name, values, dims=("time",), fill=None, **about):
    """Stores the numbers as they are given."""
    for dim, size in zip(dims, np.shape(values), strict=True):
        if dim == name or (group.name == "/" and dim not in group.dimensions):
            group.dimensions[dim] = size
    group.create_variable(name, dims, data=values, fillvalue=fill).attrs.update(about)


def write(path, layout, values, about):
    about = dict(about)
    if layout in ("plain", "scale"):
        with h5py.File(path, "w") as file:
            file["run/t"], file["run/v"] = TIME, values[:, None]
            file["run/t"].attrs["units"] = np.bytes_("ms")
            file["run/v"].attrs.update(about)
            if layout == "scale":
                file["run/t"].make_scale("t")
                file["run/v"].dims[0].attach_scale(file["run/t"])
    elif layout == "classic":
        data = xr.Dataset({"v": ("time", values, about)}, {"time": ("time", TIME, {"units": "ms"})})
        data.to_netcdf(path, engine="scipy")
    else:
        with h5netcdf.File(path, "w") as file:
            group = file if layout == "top" else file.create_group("lab/run")
            put(group if layout == "group" else file, "time", TIME, units="ms")
            put(group, "v", values, fill=about.pop("_FillValue", None), **about)


@pytest.mark.parametrize("layout", ["top", "group", "inherited", "classic", "plain", "scale"])
@pytest.mark.parametrize(
    ("kind", "mark", "about"),
    [
        ("i2", -32768, {**PACKED, "_FillValue": np.int16(-32768)}),
        ("i2", 500, {**PACKED, "missing_value": np.int16(500)}),
        ("i2", 101, {**PACKED, "valid_range": np.int16([-100, 100])}),
        ("i2", -101, {**PACKED, "valid_range": np.float32([14, 16])}),
        ("f4", -99, {"valid_min": np.float32(14)}),
        ("f4", 77, {"valid_max": "16.0"}),
        ("f4", 3e20, {"missing_value": 3e20}),
    ],
)
def test_values_are_unpacked_and_gaps_marked(tmp_path, layout, kind, mark, about):
    truth = 15 + 0.01 * COUNTS
    stored = (COUNTS if kind == "i2" else truth).astype(kind)
    stored[GAPS], truth[GAPS] = mark, np.nan
    write(tmp_path / "a.nc", layout, stored, about)
    data = cr.read(tmp_path / "a.nc")
    np.testing.assert_allclose(data.state.sel(component="v"), truth, rtol=1e-6)
    assert (data.attrs["dt"], data.time_unit, data.component.size) == (2, "ms", 1)


@pytest.mark.parametrize("layout", ["top", "group"])
@pytest.mark.parametrize(("kind", "fill"), [("i2", -32767), ("u2", 65535), ("i4", -2147483647)])
def test_what_was_never_written_is_a_gap(tmp_path, layout, kind, fill):
    stored = (100 + COUNTS).astype(kind)
    stored[GAPS] = fill
    write(tmp_path / "a.nc", layout, stored, PACKED)
    state = cr.read(tmp_path / "a.nc").state.values
    assert np.flatnonzero(np.isnan(state)).tolist() == GAPS
    assert (np.nanmin(state), np.nanmax(state)) == (15, 17)


def test_unsigned_bytes_in_a_classic_file(tmp_path):
    stored = (150 + COUNTS).astype("u1")
    stored[GAPS] = 255
    about = {"_Unsigned": "true", "valid_range": np.uint8([0, 250]).view("i1")}
    write(tmp_path / "a.nc", "classic", stored.view("i1"), about)
    truth = np.where(stored == 255, np.nan, 150 + COUNTS)
    np.testing.assert_array_equal(cr.read(tmp_path / "a.nc").state[:, 0], truth)


@pytest.mark.parametrize(
    ("own", "theirs"),
    [
        ({}, {"flag_values": [0, 1], "flag_meanings": "good bad"}),
        ({}, {"standard_name": "air_temperature standard_error"}),
        ({"ancillary_variables": "qc"}, {}),
    ],
)
def test_flags_and_uncertainties_are_not_measurements(tmp_path, own, theirs):
    flags = (COUNTS > 90).astype("i1")
    data = xr.Dataset({"qc": ("time", flags, theirs), "v": ("time", COUNTS, own)}, {"time": TIME})
    data.to_netcdf(path := tmp_path / "a.nc", engine="h5netcdf")
    with h5py.File(plain := tmp_path / "a.h5", "w") as file:
        for name, variable in data.variables.items():
            file.create_dataset(name, data=variable).attrs.update(variable.attrs)
    for found in (cr.read(path), cr.read(plain), cr.observe(data)):
        assert found.component.values.tolist() == ["v"]
    assert "left out qc" in cr.read(path).summary
    for asked in (cr.read(path, columns="qc"), *(cr.read(p, variable="qc") for p in (path, plain))):
        np.testing.assert_array_equal(asked.state[:, 0], flags)


def test_groups_are_joined_if_they_share_a_clock_and_else_picked(tmp_path):
    with h5netcdf.File(path := tmp_path / "a.nc", "w") as file:
        put(file, "time", TIME)
        put(file, "gain", [1.0, 2.0], ["channel"])
        put(file.create_group("left"), "x", COUNTS)
        put(file.create_group("right"), "y", -COUNTS)
    np.testing.assert_array_equal(
        cr.read(path).state.sel(component=["x", "y"]).T, [COUNTS, -COUNTS]
    )
    with h5netcdf.File(path, "a") as file:
        put(slow := file.create_group("slow"), "time", 5 * TIME)
        put(slow, "x", 2 * COUNTS)
    for variable in (None, "x"):
        with pytest.raises(cr.InputError, match=r"left, .*slow.*--variable"):
            cr.read(path, variable=variable)
    for variable in ("slow", "slow/x", "/slow/x", "slow.x"):
        data = cr.read(path, variable=variable)
        assert (data.attrs["dt"], data.state.max()) == (10, 200)
    assert cr.read(path, variable="y").attrs["dt"] == 2


@pytest.mark.parametrize(
    ("calendar", "units", "year"),
    [
        ("noleap", "days since 1850-01-01", 1850),
        ("all_leap", "hours since 1850-01-01", 1850),
        ("360_day", "days since 0001-01-01", 1),
        ("julian", "seconds since 1000-01-01", 1000),
        ("standard", "hours since 1-1-1 00:00:0.0", 1948),
        ("standard", "days since 0850-01-01", 1580),
        ("proleptic_gregorian", "days since 2000-01-01", 2290),
    ],
)
@pytest.mark.parametrize(("months", "unit"), [(1, "month"), (12, "year")])
def test_months_and_years_on_any_calendar(tmp_path, calendar, units, year, months, unit):
    starts = [
        cftime.datetime(year + n // 12, 1 + n % 12, 1, calendar=calendar)
        for n in range(0, 101 * months, months)
    ]
    edges = cftime.date2num(starts, units, calendar)
    # The middle of each period; the October that lost ten days to Gregory has no usual middle.
    middles = edges[:-1] + (np.diff(edges) / 2 if year != 1580 else 0)
    with h5netcdf.File(path := tmp_path / "a.nc", "w") as file:
        put(file, "time", middles, units=units, calendar=calendar)
        put(file, "v", COUNTS)
    opened = xr.DataArray(COUNTS, {"time": cftime.num2date(middles, units, calendar)})
    for data in (cr.read(path), cr.observe(opened)):
        assert (data.attrs["dt"], data.time_unit) == (1, unit)
        assert data.time_origin.startswith(f"{year:04}-0")


@pytest.mark.parametrize("block", [512, 1024, 8192])
def test_hdf5_after_a_users_block_with_one_named_dimension(tmp_path, block):
    with h5py.File(path := tmp_path / "a.h5", "w", userblock_size=block) as file:
        file["axis"], file["y"] = TIME, np.stack([COUNTS, -COUNTS])
        file["axis"].make_scale()
        file["y"].dims[1].attach_scale(file["axis"])
        file["mode"] = np.zeros(100, h5py.enum_dtype({"idle": 0, "run": 1}))
    data = cr.read(path)
    np.testing.assert_array_equal(data.state.T, [COUNTS, -COUNTS])
    assert data.attrs["dt"] == 2


def test_a_series_without_the_scale_of_its_neighbour_is_kept(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["t"], file["x"], file["y"] = TIME, COUNTS, -COUNTS
        file["t"].make_scale()
        file["x"].dims[0].attach_scale(file["t"])
    assert cr.read(path).component.values.tolist() == ["x", "y"]


def test_netcdf_after_a_users_block(tmp_path):
    with h5netcdf.File(path := tmp_path / "a.nc", "w", userblock_size=1024) as file:
        put(file, "time", TIME)
        put(file, "v", COUNTS)
    np.testing.assert_array_equal(cr.read(path).state.T, [COUNTS])


def test_what_was_never_written_to_plain_hdf5_is_a_gap(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.create_dataset("v", (103,), "f8", fillvalue=-5555)[:100] = COUNTS
    np.testing.assert_array_equal(cr.read(path).state[:, 0], [*COUNTS, *[np.nan] * 3])


def test_dates_and_codes_for_words_are_not_measurements(tmp_path):
    modes = {"idle": 0, "run": 1, "unknown": 255}
    with h5netcdf.File(path := tmp_path / "a.nc", "w") as file:
        put(file, "time", TIME)
        put(file, "v", COUNTS)
        put(file, "received", TIME + COUNTS % 2, units="days since 2000-01-01")
        kind = file.create_enumtype(np.uint8, "modes", modes)
        file.create_variable("mode", ("time",), kind, fillvalue=255)[:] = np.uint8(COUNTS > 0)
    rows = np.zeros(100, [("t", "f8"), ("v", "f8"), ("mode", h5py.enum_dtype(modes))])
    rows["t"], rows["v"], rows["mode"] = TIME, COUNTS, COUNTS > 0
    with h5py.File(plain := tmp_path / "a.h5", "w") as file:
        file["log"] = rows
    for found in (cr.read(path), cr.read(plain)):
        assert (found.component.values.tolist(), found.attrs["dt"]) == (["v"], 2)


@pytest.mark.parametrize(
    ("units", "calendar"),
    [
        ("Days Since 1850-1-1", "NOLEAP"),
        ("days since 1850", "no_leap"),
        ("days since 18500101", "noleap"),
        ("days after 1850-01", "365_day"),
    ],
)
def test_months_under_a_loosely_written_epoch_with_records_left_unwritten(
    tmp_path, units, calendar
):
    days = np.cumsum(np.resize([31.0, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31], 100))
    unwritten = [9.969209968386869e36] * 2
    with h5netcdf.File(path := tmp_path / "a.nc", "w") as file:
        put(file, "time", [*days, *unwritten], units=units, calendar=calendar)
        put(file, "v", [*COUNTS, *unwritten])
    data = cr.read(path)
    assert (data.attrs["dt"], data.time_unit, data.time_origin[:10]) == (1, "month", "1850-02-01")
    np.testing.assert_array_equal(data.state.T, [COUNTS])


@pytest.mark.parametrize(
    ("kind", "mark", "about"),
    [
        ("i2", -32767, PACKED),
        ("i2", 101, {**PACKED, "valid_range": np.int16([-100, 100])}),
        ("f4", -99, {"valid_min": np.float32(14)}),
    ],
)
def test_a_file_that_xarray_opened_has_the_same_gaps(tmp_path, kind, mark, about):
    stored = (COUNTS if kind == "i2" else 15 + 0.01 * COUNTS).astype(kind)
    stored[GAPS] = mark
    write(path := tmp_path / "a.nc", "top", stored, about)
    opened = xr.load_dataset(path, engine="h5netcdf", decode_timedelta=False)
    for given in (opened, opened.v, opened.assign(w=2 * opened.time)):
        with pytest.warns(cr.ChaosReconWarning, match="v has 3 values"):
            found = cr.observe(given, observed="v")
        np.testing.assert_allclose(found.state, cr.read(path).state, rtol=1e-6)
    # In other units the file's range means nothing.
    with xr.set_options(keep_attrs=True):
        assert cr.observe(opened.v - 15).state.notnull().all()
    assert cr.observe(opened.drop_encoding()).state.notnull().all()
