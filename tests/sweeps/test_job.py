"""Scans of equations, and the grid search over models."""

import dataclasses
import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr

import chaosrecon as cr


def test_a_scan_gives_the_known_exponents_and_compiles_once():
    traces = []

    def rule(u, p, t):
        traces.append(t)
        return p["rate"] * u * np.array([1, 2])

    system = cr.Flow(rule, [1, 1], {"rate": -1}, dt=0.01)

    def scan(rates):
        return cr.sweep(
            lambda rate: cr.remake(system, rate=rate), {"rate": rates}, T=5, transient=30
        )

    scan(np.linspace(-0.9, -0.5, 128))
    before = len(traces)
    result = scan(np.linspace(-2, -0.5, 300))
    assert len(traces) == before
    np.testing.assert_allclose(result.exponent, np.outer(result.rate, [1, 2]), atol=1e-5)
    assert result.exponent.dims == ("rate", "mode")


def test_a_diverged_cell_is_flagged_and_the_others_stand(tmp_path):
    grid = {"a": [1.4, 3, 0.2], "b": [0.3]}
    with pytest.warns(cr.ChaosReconWarning, match="1 of 3 cells"):
        result = cr.sweep(cr.systems.henon, grid, T=50_000, store=tmp_path)
        with ThreadPoolExecutor(2) as pool:
            threaded = cr.sweep(cr.systems.henon, grid, T=50_000, executor=pool)
        resumed = cr.sweep(cr.systems.henon, grid, T=50_000, store=tmp_path)
    xr.testing.assert_identical(threaded, result)
    xr.testing.assert_identical(resumed, result)
    result = result.sel(b=0.3)
    np.testing.assert_allclose(result.exponent.sel(a=1.4), [0.41922, -1.62319], atol=0.005)
    assert result.regime.sel(a=[1.4, 0.2]).values.tolist() == ["chaotic", "fixed point"]
    lost = result.sel(a=3)
    assert "diverged at iteration" in lost.failure.item()
    assert lost.exponent.isnull().all() and not lost.trusted.any()


def test_systems_of_different_sizes_share_a_scan():
    def halving(u, p, n):
        return u * 0.5 ** np.arange(1, u.size + 1)

    result = cr.sweep(lambda size: cr.Map(halving, np.ones(size)), {"size": [1, 2]}, T=50)
    np.testing.assert_allclose(result.exponent / np.log(0.5), [[1, np.nan], [1, 2]], rtol=1e-6)


def test_a_function_that_calls_lyapunov_keeps_its_errors():
    system = cr.systems.logistic()
    result = cr.sweep(lambda r: cr.lyapunov(cr.remake(system, r=r), 20_000), {"r": [2.5, 4]})
    np.testing.assert_allclose(result.exponent, [-np.log(2), np.log(2)], atol=0.002)
    assert result.stderr.dims == result.trusted.dims == ("r",)


@pytest.mark.filterwarnings("ignore::chaosrecon.ChaosReconWarning")
@pytest.mark.slow
def test_a_grid_search_saves_the_model_that_validates_best(tmp_path):
    data = cr.observe(cr.trajectory(cr.systems.henon(), 1500, transient=100), observed="x")

    def fitted(learning_rate):
        return cr.fit(data, cells=8, updates=150, learning_rate=learning_rate)

    grid = {"learning_rate": [1e-9, 1e-2, -1]}
    result = cr.sweep(fitted, grid, store=tmp_path, best=tmp_path / "best.nc")
    assert result.best.values.tolist() == [False, True, False]
    assert result.score[1] < result.score[0] and "learning_rate" in result.failure.values[2]
    assert json.loads(result.attrs["best"]) == {"learning_rate": 1e-2}
    again = cr.sweep(fitted, grid, store=tmp_path, best=tmp_path / "again.nc")
    xr.testing.assert_identical(again, result)
    for name in ("best.nc", "again.nc"):
        assert cr.load(tmp_path / name).score == result.score[1]
    assert "scored_on" in result.attrs

    model = cr.load(tmp_path / "best.nc")
    with pytest.warns(cr.ChaosReconWarning, match="validated on different forecasts"):
        cr.sweep(lambda dt: dataclasses.replace(model, dt=dt), {"dt": [1.0, 2.0]})
