"""What is written reads back the same, and a failed write costs nothing."""

import csv
import os
import resource

import numpy as np
import pytest
import xarray as xr
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import chaosrecon as cr
from chaosrecon._results import series
from chaosrecon.io.atomic import replacing, require_writable

pytestmark = pytest.mark.filterwarnings("error")

AWKWARD = ["=1+1", "-x", "@a", "'q", "a/b", "$u_1$", "a,b", 'a"b', "a;b", "θ", "#1", "1", "2.5"]
AWKWARD += ["t", "time", "NaN", "index", "run", "x y", "a\nb", "2024-01-01", "V:", "year", "month"]


def made(labels=("x", "y"), rows=50, dt=0.02, unit="time unit"):
    values = np.random.default_rng(0).normal(size=(rows, len(labels)))
    values[rows // 2, : rows > 2] = np.nan
    return series(values, 7 + dt * np.arange(rows), labels, dt=dt, time_unit=unit)


@settings(max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    labels=st.lists(st.sampled_from(AWKWARD), min_size=1, max_size=12, unique=True),
    rows=st.sampled_from([2, 5, 60]),
    dt=st.sampled_from([1.0, 0.02, 1 / 3, 1e-6]),
    unit=st.sampled_from(["time unit", "iteration", "sample", "s", "day"]),
    name=st.sampled_from(["a.csv", "a.csv", "a.nc"]),
)
def test_a_series_reads_back_the_same(tmp_path, labels, rows, dt, unit, name):
    data = made(labels, rows, dt, unit)
    cr.write(data, tmp_path / name)
    back = cr.read(tmp_path / name)
    xr.testing.assert_equal(back, data)
    assert (back.attrs["dt"], back.time_unit) == (pytest.approx(dt, rel=1e-8), unit)


@pytest.mark.parametrize("name", ["a.csv", "a.nc"])
def test_recordings_read_back_the_same(tmp_path, name):
    data = xr.concat([made(), made(rows=40)], "recording", join="outer")
    cr.write(data, tmp_path / name)
    xr.testing.assert_equal(cr.read(tmp_path / name), data)


def test_text_is_never_a_formula_or_a_group(tmp_path):
    result = xr.Dataset({"=a/b": ("p/q", [-1.0, 2.0]), "note": ("p/q", ["@cmd", "fine"])})
    cr.write(result, tmp_path / "a.csv")
    rows = list(csv.reader((tmp_path / "a.csv").read_text().splitlines()))
    assert rows[:2] == [["p/q", "'=a/b", "note"], ["0", "-1.0", "'@cmd"]]
    cr.write(result[["=a/b"]], tmp_path / "a.nc")
    assert cr.read(tmp_path / "a.nc").component.values.tolist() == ["=a/b"]


def test_a_table_says_what_it_cannot_hold(tmp_path):
    result = xr.Dataset({"size": 2.0, "horizon": ("start", [1.0, 3.0]), "pdf": ("bin", [0.5])})
    with pytest.warns(cr.ChaosReconWarning, match="pdf"):
        cr.write(result, tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text() == "start,size,horizon\n0,2.0,1.0\n1,2.0,3.0\n"


@pytest.mark.parametrize("name", ["a.csv", "a.nc"])
def test_a_full_disk_leaves_the_old_file(tmp_path, name):
    (path := tmp_path / name).write_text("old")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (4096, limits[1]))
    try:
        with pytest.raises(cr.InputError, match="disk is full"):
            cr.write(made(rows=2000), path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (os.listdir(tmp_path), path.read_text()) == ([name], "old")


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    (path := tmp_path / "a").write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert (os.listdir(tmp_path), path.read_text()) == (["a"], "old")


def test_replacing_keeps_links_and_permissions(tmp_path):
    (path := tmp_path / "a").touch(0o600)
    (link := tmp_path / "link").symlink_to(path)
    with replacing(link) as draft:
        draft.write_text("new")
    assert (link.is_symlink(), path.read_text(), path.stat().st_mode & 0o777) == (
        True,
        "new",
        0o600,
    )


def test_unusable_paths_are_refused(tmp_path):
    (source := tmp_path / "in.csv").touch()
    (link := tmp_path / "link.csv").symlink_to(source)
    for path, message in [(tmp_path, "folder"), (tmp_path / "no/a", "no folder"), (link, "input")]:
        with pytest.raises(cr.InputError, match=message):
            require_writable(path, [source])
    with pytest.raises(cr.InputError, match=r"\.nc or \.csv"):
        cr.write(made(), tmp_path / "a.xyz")


def test_a_finished_file_is_kept_if_the_old_one_is_open_elsewhere(tmp_path, monkeypatch):
    def refuse(draft, target):
        raise PermissionError(13, "The file is being used by another process")

    (tmp_path / "run.csv").write_text("old")
    monkeypatch.setattr("os.replace", refuse)
    with pytest.raises(cr.InputError, match="The new file is") as error:
        cr.write(cr.observe([0.5, 0.25]), tmp_path / "run.csv")
    [kept] = tmp_path.glob("run.*.csv")
    assert str(kept) in str(error.value) and kept.read_text().endswith("0.25\n")
    assert (tmp_path / "run.csv").read_text() == "old"
