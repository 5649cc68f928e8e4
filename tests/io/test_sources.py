"""Binary files of instruments, and what the formats' own attributes say of their numbers."""

import datetime
import io
import os
import struct
import subprocess
import sys
import zipfile

import h5py
import nptdms
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import scipy.io.wavfile
import scipy.sparse
import xarray as xr

import chaosrecon as cr
from chaosrecon.data.observations import as_observations

pytestmark = pytest.mark.filterwarnings("error")

VALUES = np.random.default_rng(0).uniform(-0.9, 0.9, (120, 2))
X, Y = VALUES.T
ROWS = np.arange(120)


def check(data, dt, unit, values=VALUES, atol=0.0):
    np.testing.assert_allclose(data.state, values, atol=atol)
    assert (data.attrs["dt"], data.time_unit) == (pytest.approx(dt, rel=1e-6), unit)


def tdms(path, groups):
    about = {"wf_increment": 0.004, "wf_start_offset": 0.0, "unit_string": "V"}
    with nptdms.TdmsWriter(path) as file:
        for group, channels in groups.items():
            file.write_segment(
                [nptdms.ChannelObject(group, k, v, about) for k, v in channels.items()]
            )
    return path


def test_tdms_groups_are_channels_or_runs(tmp_path):
    data = cr.read(tdms(tmp_path / "a.tdms", {"Rig": {"a": X, "gains": X[:3]}, "Probe": {"b": Y}}))
    check(data, 0.004, "s")
    assert "of a, b;" in data.summary and "a in V" in data.summary
    path = tdms(tmp_path / "b.tdms", {"First": {"a": X, "b": Y}, "Second": {"a": Y, "b": X}})
    check(cr.read(path), 0.004, "s", [VALUES, VALUES[:, ::-1]])
    check(cr.read(path, variable="Second"), 0.004, "s", VALUES[:, ::-1])


def test_tdms_names_its_extra(tmp_path, monkeypatch):
    path = tdms(tmp_path / "a.tdms", {"Rig": {"a": X}})
    monkeypatch.setitem(sys.modules, "nptdms", None)
    with pytest.raises(cr.InputError, match=r"npTDMS.*chaosrecon\[tdms\]"):
        cr.read(path)


@pytest.mark.parametrize(
    "stored",
    [VALUES.astype("f4"), (32768 * VALUES).astype("i2"), (128 * VALUES + 128).astype("u1")],
)
def test_wav_in_shares_of_full_scale(tmp_path, stored):
    scipy.io.wavfile.write(path := tmp_path / "a.wav", 8000, stored)
    whole = path.read_bytes()
    path.write_bytes(whole[:12] + b"bext" + struct.pack("<I", 3) + b"abc\0" + whole[12:])
    check(cr.read(path), 1 / 8000, "s", atol=0.01)
    path.write_bytes(whole[:-1])
    with pytest.warns(cr.ChaosReconWarning, match="cut short"):
        check(cr.read(path), 1 / 8000, "s", VALUES[:-1], atol=0.01)


@pytest.mark.parametrize("kind", ["virtual", "link"])
def test_hdf5_values_in_another_file(tmp_path, kind):
    with h5py.File(tmp_path / "part.h5", "w") as file:
        file["y"] = Y
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["x"] = X
        if kind == "link":
            file["y"] = h5py.ExternalLink("part.h5", "y")
        else:
            layout = h5py.VirtualLayout(Y.shape, float)
            layout[:] = h5py.VirtualSource("part.h5", "y", Y.shape)
            file.create_virtual_dataset("y", layout)
    check(cr.read(path), 1, "sample")
    with h5py.File(tmp_path / "part.h5", "w") as file:
        file["other"] = Y
    with pytest.raises(cr.InputError, match=r"part\.h5.*missing"):
        cr.read(path)
    (tmp_path / "part.h5").unlink()
    with pytest.raises(cr.InputError, match=r"part\.h5.*missing"):
        cr.read(path)


def test_a_plug_in_compression_is_named_or_read(tmp_path):
    import hdf5plugin

    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("v", data=np.tile(X, 20), **hdf5plugin.Zstd())
    # In a process where nothing has loaded the plug-ins yet.
    code = """
import sys, chaosrecon as cr
sys.modules["hdf5plugin"] = None
try: cr.read("a.h5")
except cr.InputError as error: print(error)
del sys.modules["hdf5plugin"]
print(cr.read("a.h5").summary)
"""
    result = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert "with hdf5plugin" in result.stdout and "2,400 samples" in result.stdout


def netcdf(folder, units, values=X, **about):
    data = xr.Dataset({"v": ("time", values, about)}, {"time": ("time", ROWS, {"units": units})})
    data.to_netcdf(folder / "a.nc", engine="h5netcdf")
    return folder / "a.nc"


@pytest.mark.parametrize(
    ("units", "dt", "unit"),
    [
        ("0.01 s", 0.01, "s"),
        ("1e-3 seconds", 0.001, "s"),
        ("10ms", 10, "ms"),
        ("3 hours since 2020-01-01", 3, "hour"),
        ("0.5 days since 2020-01-01", 12, "hour"),
    ],
)
def test_a_unit_of_time_may_have_a_factor(tmp_path, units, dt, unit):
    check(cr.read(netcdf(tmp_path, units)), dt, unit, X[:, None])


@pytest.mark.parametrize("name", ["t (0.01 s)", "Time [1/100 s]", "t (10^-2 s)", "t (×10⁻² s)"])
def test_so_may_that_of_a_column_or_of_data_in_memory(tmp_path, name):
    frame = pd.DataFrame({name: ROWS, "x": X, "y": Y})
    frame.to_csv(path := tmp_path / "a.csv", index=False)
    array = xr.DataArray(VALUES, {"time": ("time", ROWS, {"units": "0.01 s"})}, ("time", "probe"))
    for data in (cr.read(path), as_observations(frame), as_observations(array)):
        check(data, 0.01, "s")


def test_a_single_precision_scale_keeps_double_precision_values(tmp_path):
    values = 1e5 + 0.001 * np.sin(ROWS)
    data = cr.read(netcdf(tmp_path, "s", values, scale_factor=np.float32(1)))
    np.testing.assert_array_equal(data.state[:, 0], values)


@pytest.mark.parametrize(("zone", "hour"), [("0:00", 12), ("-6:00", 18), ("+2", 10), ("UTC", 12)])
def test_an_origin_keeps_its_hour_beside_a_zone(tmp_path, zone, hour):
    data = cr.read(netcdf(tmp_path, f"seconds since 2020-01-01 12:30:00 {zone}"))
    assert data.time_origin == f"2020-01-01 {hour}:30:00"


@pytest.mark.parametrize(
    ("first", "step"), [("1998-01-01", "D"), ("1999-12-01", "D"), ("1965-01-01", "MS")]
)
def test_years_of_two_digits(tmp_path, first, step):
    dates = pd.date_range(first, periods=120, freq=step).strftime("%d/%m/%y")
    pd.DataFrame({"date": dates, "x": X}).to_csv(path := tmp_path / "a.csv", index=False)
    assert cr.read(path).time_origin.startswith(first)


def test_three_centuries_in_nanoseconds(tmp_path):
    years = np.arange("1700", "2020", dtype="M8[Y]").astype("M8[ns]")
    np.savez(path := tmp_path / "a.npz", time=years, x=np.resize(X, 320))
    check(cr.read(path), 1, "year", np.resize(X, 320)[:, None])


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d.%m.%Y", "%Y-%m-%d 00:00:00"])
def test_dates_before_1677(tmp_path, form):
    days = [(datetime.date(1610, 1, 7) + datetime.timedelta(n)).strftime(form) for n in range(120)]
    pd.DataFrame({"date": days, "x": X, "y": Y}).to_csv(path := tmp_path / "a.csv", index=False)
    check(cr.read(path), 1, "day")


def test_a_header_like_parquets_signature(tmp_path):
    pd.DataFrame({"PAR1": X, "PAR2": Y}).to_csv(path := tmp_path / "a.csv", index=False)
    check(cr.read(path), 1, "sample")


@pytest.mark.parametrize(
    ("start", "seconds", "form", "dt", "unit"),
    [
        (0.9995, 1, "h:mm:ss", 1, "s"),
        (0.5, 0.0005, "h:mm:ss.000", 0.0005, "s"),
        (45000.5, 0.0005, "yyyy-mm-dd h:mm:ss", 0.0005, "s"),
        (0, 3600, "[h]:mm:ss", 1, "hour"),
        (45000, 600, "General", 1 / 144, "day"),
    ],
)
def test_excel_times(tmp_path, start, seconds, form, dt, unit):
    sheet = (book := openpyxl.Workbook()).active
    sheet.append(["time", "x", "y"])
    for row in ROWS.tolist():
        sheet.append([start + seconds * row / 86400, *VALUES[row]])
        sheet.cell(row + 2, 1).number_format = form
    book.save(path := tmp_path / "a.xlsx")
    check(cr.read(path), dt, unit)


def test_a_simulations_late_times_are_not_days(tmp_path):
    pd.DataFrame({"time": 45000 + 0.02 * ROWS, "x": X}).to_csv(path := tmp_path / "a.csv")
    assert cr.read(path).time_unit == "time unit"


def test_excel_dates_before_march_1900(tmp_path):
    dates = [datetime.datetime(1900, 1, 1) + datetime.timedelta(n) for n in range(120)]
    pd.DataFrame({"date": dates, "x": X, "y": Y}).to_excel(path := tmp_path / "a.xlsx", index=False)
    check(data := cr.read(path), 1, "day")
    assert data.time_origin.startswith("1900-01-01")


def test_a_sparse_matrix_is_read_unless_there_are_other_series(tmp_path):
    matrix = scipy.sparse.csc_array(VALUES * (VALUES > 0))
    scipy.io.savemat(path := tmp_path / "a.mat", {"u": matrix, "t": 0.5 * ROWS})
    check(cr.read(path), 0.5, "time unit", matrix.toarray())
    scipy.io.savemat(path, {"operator": matrix, "u": VALUES})
    check(cr.read(path), 1, "sample")
    with h5py.File(path, "w") as file:
        file["u/data"], file["u/ir"], file["u/jc"] = matrix.data, matrix.indices, matrix.indptr
        file["u"].attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=120)
    check(cr.read(path), 1, "sample", matrix.toarray())


@pytest.mark.parametrize("suffix", ["npz", "mat", "nc", "h5", "csv"])
def test_a_boolean_array_is_left_out(tmp_path, suffix):
    arrays, path = {"valid": X > 0, "x": X, "y": Y}, tmp_path / f"a.{suffix}"
    if suffix == "h5":
        with h5py.File(path, "w") as file:
            file.update(arrays)
    else:
        {
            "npz": lambda: np.savez(path, **arrays),
            "mat": lambda: scipy.io.savemat(path, arrays),
            "nc": lambda: pd.DataFrame(arrays).to_xarray().drop_vars("index").to_netcdf(path),
            "csv": lambda: pd.DataFrame(arrays).to_csv(path, index=False),
        }[suffix]()
    check(data := cr.read(path), 1, "sample")
    assert "left out valid" in data.summary


@pytest.mark.parametrize(
    ("offset", "code", "message"), [(8, 1, "password"), (10, 9, "unusual compression")]
)
def test_an_archive_that_cannot_be_opened_says_why(tmp_path, offset, code, message):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("a.csv", "x\n1\n2\n")
    content = bytearray(buffer.getvalue())
    content[content.find(b"PK\x01\x02") + offset] = code
    (tmp_path / "a.zip").write_bytes(content)
    with pytest.raises(cr.InputError, match=f"{message}.*Unpack"):
        cr.read(tmp_path / "a.zip")


def test_any_attribute_and_file_name_can_be_written(tmp_path):
    data = cr.observe(VALUES).assign_attrs(NAME="rig", source=os.fsdecode(b"caf\xe9.csv"))
    cr.write(data, path := tmp_path / "a.nc")
    check(again := cr.read(path), 1, "sample")
    assert (again.attrs["NAME_"], data.attrs["NAME"]) == ("rig", "rig")


def test_a_field_keeps_its_positions(tmp_path):
    coords = {"time": ROWS, "y": [0, 10], "x": [0.5, 1.5, 2.5]}
    field = xr.DataArray(np.multiply.outer(X, [[1, 2, 3], [4, 5, 6]]), coords, name="u")
    field.to_netcdf(path := tmp_path / "a.nc", engine="h5netcdf")
    data = cr.read(path)
    cr.write(data, path)
    for one in (data, cr.read(path)):
        np.testing.assert_array_equal(one.state, field.sel(x=one.x, y=one.y).transpose("time", ...))
        assert one.y.values.tolist() == [0, 0, 0, 10, 10, 10]
