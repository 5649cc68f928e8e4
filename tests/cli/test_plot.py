"""Saved results on the command line: drawn, and carried on."""

import importlib

import numpy as np
import pytest
import xarray as xr

import chaosrecon as cr

plot = importlib.import_module("chaosrecon_cli.plot")


def test_each_saved_result_gets_its_own_picture(shell, here, monkeypatch):
    henon, drawn = cr.systems.henon(), []
    run = cr.trajectory(henon, 100)
    results = {
        "series": run,
        "exponents": cr.lyapunovspectrum(henon, 1000),
        "instability": cr.covariant_vectors(henon, 100),
        "orbitdiagram": cr.orbitdiagram(henon, {"a": [0.2, 1.0]}),
        "phase": cr.poincaresos(run),
        "pdf": cr.statistics.pdf(run),
    }
    monkeypatch.setattr(plot, "_drawn", lambda *a, own=plot._drawn: drawn.append(a[1]) or own(*a))
    for name, result in results.items():
        cr.write(result, f"{name}.nc")
        shell(f"plot {name}.nc")
        assert (here / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    assert drawn == list(results)
    cr.write(run, "run.csv")
    shell("plot run.csv --kind phase --components y,x -o run.svg")
    assert "<svg" in (here / "run.svg").read_text()
    assert "needs `point`" in shell.error("plot series.nc --kind orbitdiagram")
    assert "missing.nc" in shell.error("plot missing.nc")


@pytest.mark.slow
def test_a_reconstruction_goes_on_and_is_forecast_from_its_file(shell, here):
    truth = cr.trajectory(cr.systems.henon(), 1000, transient=50)
    seen = cr.observe(truth, observed="x", noise=0.01)
    cr.write(seen.isel(time=slice(900)), "first.csv")
    cr.write(seen.isel(time=slice(900, 950)), "next.csv")
    shell("reconstruct henon first.csv -o first.nc")
    shell("reconstruct henon next.csv --after first.nc -o next.nc")
    shell("forecast henon next.nc -T 3 --keep-runs 7 -o ahead.nc")
    ahead = xr.load_dataset("ahead.nc")
    assert ahead.run.shape == (7, 3, 2)
    assert (np.abs(ahead.state - truth.state[950:953]) < 4 * ahead.stderr).all()
    assert ahead.stderr.max() < 0.2
    assert "do not follow" in shell.error("reconstruct henon next.csv --after next.nc")
