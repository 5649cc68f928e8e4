import os
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import chaosrecon as cr

#: `fit_briefly`, stopped after five of its ten rounds. It must resume in every release.
FORMAT_1 = Path(__file__).with_name("checkpoint-format-1.nc")
PHYSICS = runpy.run_path(str(FORMAT_1.with_name("physics_fit.py")))


def fit_briefly(checkpoint):
    # Whole numbers, so that the data is the same to the bit on every machine.
    triangle = np.abs(np.arange(1000) % 23 - 11)
    return cr.fit(triangle, cells=4, updates=400, ensemble=1, checkpoint=checkpoint)


@pytest.fixture
def saves(monkeypatch):
    """One entry for each file that is written. Training writes one after each round."""
    written, replace = [], os.replace

    def counted(draft, path):
        written.append(path)
        replace(draft, path)

    monkeypatch.setattr(os, "replace", counted)
    return written


@pytest.mark.filterwarnings("ignore::chaosrecon.ChaosReconWarning")
def test_format_1_resumes_where_it_stopped(tmp_path, saves):
    history = fit_briefly(shutil.copy(FORMAT_1, tmp_path)).history
    # A fit that began again would repeat the same history, but in ten rounds.
    assert len(saves) == 5
    assert history["update"].values.tolist() == list(range(40, 401, 40))
    # As release 0.1.0 went on from this file. Fresh weights would give 0.66 again.
    np.testing.assert_allclose(history.loss[4:7], [0.0777, 0.0453, 0.0361], rtol=0.1)


@pytest.mark.slow
def test_a_fit_that_learns_a_parameter_resumes_to_the_model_of_the_release(tmp_path, saves):
    model = PHYSICS["fit"](shutil.copy(PHYSICS["CHECKPOINT"], tmp_path))
    assert len(saves) == 5
    unbroken = cr.load(PHYSICS["MODEL"])
    xr.testing.assert_equal(*(one.history.sel(update=slice(400)) for one in (model, unbroken)))
    # Machines round differently, and training amplifies that.
    np.testing.assert_allclose(model.history.loss, unbroken.history.loss, rtol=0.15)
    np.testing.assert_allclose(model.history.rho, unbroken.history.rho, atol=0.05)
    assert model.score == pytest.approx(unbroken.score, rel=0.3)
    assert model.parameters == pytest.approx({"rho": 28}, abs=0.1)
    assert unbroken.settings.items() <= model.settings.items()
    assert (model.components, model.observed) == (unbroken.components, unbroken.observed)


def test_a_checkpoint_and_a_model_are_not_taken_for_each_other(tmp_path):
    with pytest.raises(cr.InputError, match="not a chaosrecon model, but a chaosrecon checkpoint"):
        cr.load(FORMAT_1)
    model = shutil.copy(FORMAT_1.with_name("model-format-1.nc"), tmp_path)
    with pytest.raises(cr.InputError, match="not a chaosrecon checkpoint"):
        fit_briefly(model)
    assert cr.is_model(model)
