"""Files of each present format, kept as they were written, against the map that made their data."""

import collections
import dataclasses
import runpy
import shutil
import types
from pathlib import Path

import jax
import numpy as np
import pytest

import chaosrecon as cr
from chaosrecon._keys import field_of
from chaosrecon.learning import model_file
from chaosrecon.learning.training.checkpoint import Checkpoint

MADE = runpy.run_path(str(Path(__file__).with_name("make.py")))


def test_a_calibration_keeps_its_correction_and_its_findings():
    found = cr.load(MADE["CALIBRATION"], physics=cr.systems.henon())
    assert (found.verdict, found.observed) == ("corrected", ("x",))
    assert found.parameters["b"] == pytest.approx(0.3, abs=3 * found.stderr["b"])
    run = MADE["henon"](0.03, 40).to_numpy()
    after = [cr.trajectory(cr.remake(found, u), 1).state.values[1, 0] for u in run[:-1]]
    # Without the correction the miss would be up to 0.06.
    np.testing.assert_allclose(after, run[1:, 0], atol=0.005)
    assert len(found._evidence.along.exponent) == 2 and len(found._evidence.replicas) == 6


def test_a_calibration_keeps_its_sensors_its_inputs_and_its_covariance():
    system, record = MADE["rig"]()
    found = cr.load(MADE["RIG"], physics=system)
    volts = found.sensors["volts"]
    assert (
        volts.gain == pytest.approx(2, abs=3 * volts.stderr["gain"]) and volts.stderr["gain"] < 0.01
    )
    assert found.covariance.item() == pytest.approx(found.stderr["a"] ** 2)
    run = cr.trajectory(found, 4)
    seen = cr.observe(run, system=found).state.values
    np.testing.assert_allclose(seen, record.iloc[run.time.astype(int)], atol=0.06)
    with pytest.raises(cr.InputError, match="not the ones"):
        cr.load(MADE["RIG"], physics=cr.remake(system, sensors={"volts": lambda u, p, n: u[0]}))
    with pytest.raises(cr.InputError, match="needs the function that sensor 'volts' reads"):
        cr.load(MADE["RIG"], physics=cr.remake(system, sensors={}))


def test_every_field_of_a_model_s_account_has_a_key_in_its_file():
    fields = {field.name for field in dataclasses.fields(model_file.FitReport)}
    assert fields == {*map(field_of, model_file._ACCOUNT), "replicas", "starts"}


def test_a_model_keeps_its_witnesses():
    found = cr.lyapunovspectrum(cr.load(MADE["MODEL"]), 5000)
    assert found.verdict.item().startswith("The record is chaotic") and found.local_reliable
    for name in ("exponent", "along_exponent", "local_exponent"):
        assert found[name].values.flat[0] == pytest.approx(0.419, abs=0.03)


def test_a_calibration_knows_its_events_its_diffusion_and_its_inputs():
    system, record = MADE["oven"]()
    found = cr.load(MADE["OVEN"], physics=system)
    assert found.parameters["gain"] == pytest.approx(0.1, abs=3 * found.stderr["gain"])
    # A log that starts later is still on the clock of the record.
    assert cr.trajectory(found, 5, drive=record[200:]).time[0] == 200
    with pytest.raises(cr.InputError, match="missing from t = 149 to 160"):
        cr.trajectory(found, 200)
    for other, words in [
        (MADE["oven"](kept=0.3)[0], "events"),
        (MADE["oven"](kept=0)[0], "events"),
        (MADE["oven"](shaking=0.02)[0], "diffusion"),
        (cr.remake(system, diffusion=None), "diffusion"),
        (cr.remake(system, inputs={"heat": "smooth"}), "declared"),
    ]:
        with pytest.raises(cr.InputError, match=words):
            cr.load(MADE["OVEN"], physics=other)


@pytest.mark.parametrize("path", MADE["ENDINGS"], ids=lambda path: path.stem)
def test_a_reconstruction_goes_on(path):
    later = MADE["henon"]()[100:300]
    found = cr.reconstruct(cr.systems.henon(), later[["x"]], after=cr.load(path))
    np.testing.assert_allclose(found.state, later, atol=0.01)


def test_a_checkpoint_finds_its_arrays_by_name_if_optax_reorders_them(tmp_path):
    def member(names):
        return [collections.namedtuple("State", names)(**{"mu": np.ones(2), "nu": np.zeros(2)})]

    plan = types.SimpleNamespace(settings=dataclasses.make_dataclass("Settings", [])())
    Checkpoint(tmp_path / "fit.nc", {"calibrate": True}).save([plan], member("mu nu"), 1)
    again = Checkpoint(tmp_path / "fit.nc", {"calibrate": True})
    [state], _ = again.resume(jax.tree.map(np.zeros_like, member("nu mu")))
    assert (state.mu.tolist(), state.nu.tolist()) == ([1, 1], [0, 0])
    with pytest.raises(cr.InputError, match="another version of optax"):
        again.resume([{"mu": np.ones(2), "count": np.ones(2)}])


@pytest.mark.parametrize("name", ["CHECKPOINT", pytest.param("NAMED", marks=pytest.mark.slow)])
def test_a_checkpoint_resumes_where_it_stopped(tmp_path, monkeypatch, name):
    rounds = []
    monkeypatch.setattr(Checkpoint, "save", lambda self, plan, members, done: rounds.append(done))
    model = MADE["fit"](shutil.copy(MADE[name], tmp_path))
    assert rounds == [6, 7, 8, 9, 10]
    assert model.history.loss[5] < 1.5 * model.history.loss[4] < 0.5 * model.history.loss[0]
    assert model.account.verdict == "as given"
