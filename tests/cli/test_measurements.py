"""Commands on measurements and models. The fits are tiny: they check plumbing, not accuracy."""

import re

import numpy as np
import pytest
import xarray as xr

import chaosrecon as cr

TINY = "--updates 20 --cells 8 --set ensemble=1"


@pytest.fixture(scope="module")
def folder(tmp_path_factory, shell):
    """Lorenz-63, its x as a spreadsheet might save it, and a model of that."""
    folder = tmp_path_factory.mktemp("measurements")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        shell("simulate lorenz63 -T 30 --sample-dt 0.02 -o full.nc")
        table = cr.read("full.nc").state.sel(component="x").to_series().rename("X (mV)")
        (folder / "x.csv").write_text("Run 3\n" + table.to_csv(sep=";", decimal=","), "utf-16")
        line = f"train x.csv --labels full.nc {TINY} --seed 4 -o model.nc --plot history.png"
        (folder / "log").write_text(shell(line).stderr, "utf-8")
    return folder


@pytest.fixture(autouse=True)
def inside(folder, monkeypatch):
    monkeypatch.chdir(folder)


def observed():
    return cr.observe(cr.read("full.nc"), observed="x")


def test_train_says_what_it_read_and_keeps_its_settings(folder):
    log = (folder / "log").read_text("utf-8")
    assert "Read x.csv: 1,501 samples of X (mV); dt = 0.02; time from column 'time'" in log
    assert re.search(r"^Warning: The model", log, re.M)
    model = cr.load("model.nc")
    assert (model.observed, model.components) == (("x",), ("x", "y", "z"))
    assert model.settings.items() >= {"cells": 8, "updates": 20, "ensemble": 1, "seed": 4}.items()


def test_reconstruct_and_forecast_write_what_the_library_gives(shell):
    model = cr.load("model.nc")
    log = shell("reconstruct model.nc x.csv -o hidden.csv").stderr
    assert "unreliable" in log and model._evidence.doubts[0] in log
    np.testing.assert_array_equal(
        cr.read("hidden.csv").state, cr.reconstruct(model, observed()).state
    )
    shell("forecast model.nc x.csv -T 1 --lyapunov-time 2 -o ahead.nc --plot ahead.svg")
    expected = cr.forecast(model, observed(), 1, lyapunov_time=2)
    xr.testing.assert_allclose(xr.load_dataset("ahead.nc"), expected)


def test_evaluate_prints_what_it_writes(shell):
    line = "evaluate model.nc full.nc --starts 5 --lyapunov-time 1.1 -o scores.nc --plot scores.png"
    text, scores = shell(line).stdout, xr.load_dataset("scores.nc")
    assert re.search(rf"Mean .* {scores.horizon.mean():.2f} Lyapunov times", text)
    assert re.search(rf"z +hidden +{scores.reconstruction_error[2]:.3g} ", text)


def test_lyap_fits_measurements_and_does_not_trust_a_poor_model(shell):
    direct = shell.json(f"lyap x.csv --labels full.nc {TINY} --seed 4 -T 20 --save-model again.nc")
    assert direct["exponent"] == shell.json("lyap again.nc --seed 4 -T 20")["exponent"]
    assert not any(direct["trusted"]) and direct["warnings"] and direct["notes"]
    assert cr.load("again.nc").score == cr.load("model.nc").score


def test_a_search_saves_its_best_model(shell):
    text = shell(
        f"sweep x.csv --labels full.nc {TINY} -g seed=4,5 --best best.nc -o grid.nc"
    ).stdout
    scores, best = xr.load_dataset("grid.nc").score, cr.load("best.nc")
    assert scores.sel(seed=4) == cr.load("model.nc").score
    assert best.score == scores.min() < scores.max()
    assert f"Best: seed={best.settings['seed']}" in text


def test_every_fitting_option_reaches_fit(shell, monkeypatch):
    def fit(observations, **keywords):
        seen.update(keywords, observations=observations)
        raise KeyboardInterrupt

    seen = {}
    monkeypatch.setattr(cr, "fit", fit)
    result = shell(
        "train x.csv x.csv -o none.nc --dt 0.04 --physics lorenz63 -p rho=20 --learn rho,beta "
        "--no-replay --recipe paper --set alpha=1e-2 --set carry=false --checkpoint half.nc",
        exit_code=130,
    )
    assert result.stderr.endswith("Run the same command to resume from the checkpoint.\n")
    assert [(one.dt, *one.component.values) for one in seen.pop("observations")] == [
        (0.04, "x")
    ] * 2
    assert seen.pop("physics").params["rho"] == 20
    assert seen == {
        **{"learn": ["rho", "beta"], "replay": False, "recipe": "paper", "alpha": 0.01},
        **{"carry": False, "checkpoint": "half.nc", "seed": 0, "progress": None},
    }


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("train x.csv -o x.csv", "is an input"),
        ("train x.csv --labels full.nc -o ./full.nc", "is an input"),
        ("train x.csv -o new.nc --checkpoint x.csv", "is an input"),
        ("train x.csv -o new.nc --checkpoint new.nc", "two outputs"),
        ("train x.csv -o nowhere/new.nc", "no folder"),
        ("lyap x.csv -o out.txt", r"\.nc or \.csv"),
        ("lyap x.csv --plot out.doc", r"\.png"),
        ("lyap x.csv --save-model x.csv", "is an input"),
        ("forecast model.nc x.csv -T 1 -o model.nc", "is an input"),
    ],
)
def test_outputs_are_checked_before_anything_is_read(shell, monkeypatch, line, message):
    monkeypatch.setattr(cr, "read", pytest.fail)
    assert re.search(message, shell.error(line))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("lyap x.csv --set cels=8", "Did you mean cells"),
        ("lyap x.csv --set physics=ks", "--physics"),
        ("lyap x.csv -p rho=20", "without --physics"),
        ("lyap x.csv --columns y", r"no column 'y'. Pick from time, X \(mV\)"),
        ("lyap x.csv --names v --physics lorenz63", r"\(v\).*\(x, y, z\)"),
        ("lyap model.nc --dt 2", "does not apply to a model"),
        ("simulate x.csv", "chaosrecon train"),
        ("reconstruct x.csv model.nc", "not a chaosrecon model"),
        ("reconstruct model.nc model.nc", "saved model or a result"),
    ],
)
def test_a_mistake_is_one_line_with_its_remedy(shell, line, message):
    assert re.search(message, shell.error(line))
