import dataclasses
import runpy
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr

import chaosrecon as cr

#: A PI-LSTM of Lorenz-63 from x and z, saved in format 1. It must open in every release.
FORMAT_1 = Path(__file__).with_name("model-format-1.nc")
PHYSICS = runpy.run_path(str(FORMAT_1.with_name("physics_fit.py")))


def test_format_1_opens_whole_and_still_forecasts():
    model = cr.load(FORMAT_1)
    assert (model.components, model.observed, model.dt) == (("x", "y", "z"), ("z", "x"), 0.03)
    assert model.parameters["rho"] == pytest.approx(28, abs=0.5)
    assert model.history["rho"][-1] == model.parameters["rho"]
    assert model.settings["cells"] == 12
    truth = cr.trajectory(cr.systems.lorenz63(dt=0.03), 20)
    ahead = cr.forecast(model, truth.isel(time=slice(-10)), 0.3)
    np.testing.assert_allclose(ahead.state, truth.state[-10:], atol=1.5)
    assert len(model._evidence.replicas) == 1


def test_a_physics_informed_model_of_the_release_keeps_all_that_was_found_of_it():
    model = cr.load(PHYSICS["MODEL"])
    assert repr(model) == "Model(PI-LSTM, 8 cells, dt=0.03; observed x, z; hidden y)"
    assert model.parameters == pytest.approx({"rho": 28.015545})
    assert model.score == pytest.approx(0.04560135)
    assert dict(model.history.sizes) == {"update": 10}
    assert set(model.history) == {"loss", "validation", "rho"}
    assert {"alpha": 120, "replay": 0.875, "seed": 0}.items() <= model.settings.items()
    known = model._evidence
    assert (model.account.doubts, model._modes, known.duration) == ((), 3, 90)
    assert (known.conditional, *known.along_data) == pytest.approx(
        (-7.350752, 0.8642922, 0.06977455)
    )
    # The spectrum of the equations, as Sprott gives it for Lorenz-63.
    assert model.account.expected[0] == pytest.approx((0.906, 0, -14.572), abs=0.02)
    with pytest.warns(cr.ChaosReconWarning, match="were not checked against its measurements"):
        assert not cr.lyapunovspectrum(model, 100).trusted.any()


def test_a_physics_informed_model_of_the_release_computes_what_it_did_then():
    model, run = cr.load(PHYSICS["MODEL"]), PHYSICS["lorenz"](210)
    ahead = cr.forecast(model, run.iloc[:200][["x", "z"]], 0.3)
    found = cr.reconstruct(model, run[["x", "z"]])
    free = cr.trajectory(model, 0.3)
    np.testing.assert_allclose(ahead.state[-1], [-14.782497, -7.968056, 41.351234], atol=1e-4)
    np.testing.assert_allclose(found.state[-1], [-14.715452, -7.863190, 41.300352], atol=1e-4)
    np.testing.assert_allclose(free.state[-1], [0.356044, -4.119210, 26.820658], atol=1e-4)
    np.testing.assert_allclose(found.state[-1], run.iloc[-1], atol=0.15)
    assert ahead.lyapunov_times[-1] == pytest.approx(0.3 / 1.104439)


def test_a_saved_model_loads_the_same_and_its_labels_stay_text(tmp_path):
    model = dataclasses.replace(cr.load(FORMAT_1), components=("a/b", "=$x_1$", "温度"))
    cr.save(model, tmp_path / "copy.nc")
    again = cr.load(tmp_path / "copy.nc")
    assert cr.trajectory(again, 3).identical(cr.trajectory(model, 3))
    assert again.history.identical(model.history)
    assert replace(again._evidence, replicas=()) == replace(model._evidence, replicas=())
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
        (lambda path: edited(path, lambda f: f.attrs.modify("format_version", 99)), "Upgrade"),
        (lambda path: xr.Dataset({"a": 1}).to_netcdf(path), "not a chaosrecon model"),
        (lambda path: path.write_bytes(b"\x80\x04N."), "not a chaosrecon model"),
    ],
)
def test_a_file_that_is_not_a_sound_model_gets_a_clear_error(tmp_path, make, words):
    make(tmp_path / "model.nc")
    with pytest.raises(cr.InputError, match=words):
        cr.load(tmp_path / "model.nc")
