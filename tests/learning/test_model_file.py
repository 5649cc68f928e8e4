import dataclasses
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr

import chaosrecon as cr

#: A PI-LSTM of Lorenz-63 from x and z, saved in format 1. It must open in every release.
FORMAT_1 = Path(__file__).with_name("model-format-1.nc")


def test_format_1_opens_whole_and_still_forecasts():
    model = cr.load(FORMAT_1)
    assert (model.components, model.observed, model.dt) == (("x", "y", "z"), ("z", "x"), 0.03)
    assert model.parameters["rho"] == pytest.approx(28, abs=0.5)
    assert model.history["rho"][-1] == model.parameters["rho"]
    assert model.settings["cells"] == 12
    truth = cr.trajectory(cr.systems.lorenz63(dt=0.03), 20)
    ahead = cr.forecast(model, truth.isel(time=slice(-10)), 0.3)
    np.testing.assert_allclose(ahead.state, truth.state[-10:], atol=1.5)
    assert len(model.reliability.replicas) == 1


def test_a_saved_model_loads_the_same_and_its_labels_stay_text(tmp_path):
    model = dataclasses.replace(cr.load(FORMAT_1), components=("a/b", "=$x_1$", "温度"))
    cr.save(model, tmp_path / "copy.nc")
    again = cr.load(tmp_path / "copy.nc")
    assert cr.trajectory(again, 3).identical(cr.trajectory(model, 3))
    assert again.history.identical(model.history)
    assert again.reliability[2:] == model.reliability[2:]
    assert again.components == ("a/b", "=$x_1$", "温度")


def truncated(path):
    path.write_bytes(FORMAT_1.read_bytes()[:9000])


def edited(path, change):
    path.write_bytes(FORMAT_1.read_bytes())
    with h5py.File(path, "r+") as file:
        change(file)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda path: None, "No such file"),
        (truncated, "truncated or damaged"),
        (lambda path: edited(path, lambda f: f["bias"].__setitem__((0, 0), 9)), "damaged"),
        (lambda path: edited(path, lambda f: f.attrs.modify("format_version", 2)), "Upgrade"),
        (lambda path: xr.Dataset({"a": 1}).to_netcdf(path), "not a chaosrecon model"),
        (lambda path: path.write_bytes(b"\x80\x04N."), "not a chaosrecon model"),
    ],
)
def test_a_file_that_is_not_a_sound_model_gets_a_clear_error(tmp_path, make, words):
    make(tmp_path / "model.nc")
    with pytest.raises(cr.InputError, match=words):
        cr.load(tmp_path / "model.nc")
