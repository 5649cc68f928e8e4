"""A reconstruction that goes on as data arrives, and forecasts from it."""

import functools

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import chaosrecon as cr

LORENZ, HENON = cr.systems.lorenz63(), cr.systems.henon()
#: The filter is tuned on so many samples, whatever follows them.
OPENING = 3000
METHODS = ["extended", pytest.param("ensemble", marks=pytest.mark.slow), "network"]


@functools.cache
def case(method):
    system, T = (HENON, 3200) if method == "ensemble" else (LORENZ, 64)
    truth = cr.trajectory(system, T, transient=20, sample_dt=T / 3200)
    seen = cr.observe(truth, observed=["x", "y"], noise=0.02)
    seen.state[3050:3053], seen.state[3100:3110, 0] = np.nan, np.nan
    if method == "network":
        system, options = cr.Recurrent(*halves(), np.zeros(2), dt=0.04, components=["x", "y"]), {}
    else:
        options = {"smooth": False, "method": method}
    first, whole = (
        cr.reconstruct(system, seen.isel(time=slice(n)), **options) for n in (OPENING, None)
    )
    return system, seen, first, whole


def halves():
    return lambda h, x, p: (h + x) / 2, lambda h, p: 0.9 * h


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=5, deadline=None)
@given(cuts=st.sets(st.integers(OPENING + 1, 3200), max_size=4))
def test_a_record_filtered_in_pieces_equals_the_whole(method, cuts):
    system, seen, result, whole = case(method)
    edges = [OPENING, *sorted(cuts | {3051, 3052, 3200}), 3201]
    for piece in map(slice, edges, edges[1:]):
        result = cr.reconstruct(system, seen.isel(time=piece), after=result, smooth=False)
        for name in {"state", "stderr", "sensor_innovation", "reading"} & set(whole):
            xr.testing.assert_allclose(result[name], whole[name][piece], rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_it_goes_on_across_a_file_and_from_any_form_of_one_sample(tmp_path, method):
    system, seen, first, whole = case(method)
    cr.save(first, tmp_path / "first.nc")
    one = seen.isel(time=OPENING)
    frame = pd.DataFrame([one.state.values[::-1]], columns=["y", "x"])
    for earlier, sample in [
        (cr.load(tmp_path / "first.nc"), one),
        (xr.load_dataset(tmp_path / "first.nc"), one.state.values),
        (first, frame),
    ]:
        found = cr.reconstruct(system, sample, after=earlier)
        xr.testing.assert_allclose(found.state, whole.state[[OPENING]])


def test_missing_samples_are_a_gap_and_earlier_ones_are_refused():
    system, seen, first, _ = case("extended")
    with pytest.warns(cr.ChaosReconWarning, match="5 samples are missing"):
        found = cr.reconstruct(system, seen.isel(time=slice(OPENING + 5, OPENING + 9)), after=first)
    holed = seen.isel(time=slice(OPENING, OPENING + 9)).copy(deep=True)
    holed.state[:5] = np.nan
    xr.testing.assert_allclose(found.state, cr.reconstruct(system, holed, after=first).state[5:])
    later = seen.isel(time=slice(OPENING, None))
    for call, words in [
        (
            lambda: cr.reconstruct(system, seen.isel(time=[OPENING - 1]), after=first),
            "do not follow",
        ),
        (lambda: cr.reconstruct(system, later.sel(component=["y"]), after=first), "same columns"),
        (lambda: cr.reconstruct(system, later, after=first.isel(time=slice(9))), "was cut"),
        (lambda: cr.reconstruct(system, later, after=first, noise=0.1), "noise cannot change"),
        (lambda: cr.reconstruct(HENON, later, after=first), "another system"),
    ]:
        with pytest.raises(cr.InputError, match=words):
            call()


def test_dates_keep_their_clock():
    system, seen, *_ = case("network")
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(20 * np.arange(200), "ms")
    frame = pd.DataFrame(seen.state.values[:200], dates, ["x", "y"])
    found = cr.reconstruct(system, frame[150:151], after=cr.reconstruct(system, frame[:150]))
    xr.testing.assert_allclose(found.state, cr.reconstruct(system, frame).state[150:151])


def test_a_forecast_starts_from_a_reconstruction_and_its_runs_stay_on_the_attractor():
    system, seen, first, whole = case("extended")
    keywords = {"T": 20, "lyapunov_time": 1.1}
    ahead = cr.forecast(system, first, runs=200, **keywords)
    for source in (seen, whole):
        direct = cr.forecast(
            system, source.isel(time=slice(OPENING)), method="extended", **keywords
        )
        xr.testing.assert_allclose(ahead.state[:100], direct.state[:100], atol=1e-6)
        xr.testing.assert_allclose(ahead.stderr[:100], direct.stderr[:100], rtol=0.2)
    few = cr.forecast(system, first, runs=2, **keywords)
    xr.testing.assert_identical(few, ahead.isel(member=[0, 1]))
    z = ahead.sel(component="z")
    assert z.run.shape == (200, 1000) and z.run.min() > 0 and z.run.max() < 50
    below = (z.run < z.quantiles).mean("member")
    np.testing.assert_allclose(below - z["quantile"], 0, atol=0.006)
    assert z.quantiles.sel(quantile=0.95)[-1] - z.quantiles.sel(quantile=0.05)[-1] > 20


@pytest.mark.slow
def test_a_forecasts_band_holds_the_truth_nine_times_in_ten_at_every_lead():
    truth = cr.trajectory(HENON, 5000, transient=50)
    seen = cr.observe(truth, observed="x", noise=0.01)
    result, inside = cr.reconstruct(HENON, seen.isel(time=slice(OPENING))), []
    for end in range(OPENING + 10, 4980, 10):
        result = cr.reconstruct(
            HENON, seen.isel(time=slice(end - 10, end)), after=result, smooth=False
        )
        low, *_, high = cr.forecast(HENON, result, 20, lyapunov_time=2.4, seed=end).quantiles.values
        true = truth.state.values[end : end + 20]
        inside.append((low < true) & (true < high))
    # With 200 forecasts, chance alone moves a share by 0.02.
    assert np.abs(np.mean(inside, axis=(0, 2)) - 0.9).max() < 0.07


@pytest.mark.slow
def test_a_driven_rig_and_a_localised_ring_go_on_too():
    spring = cr.Flow(
        lambda u, p, t: [u[1], p["f"] - u[0] - 0.3 * u[1] - u[0] ** 3],
        [0, 0], dt=0.05, components=["x", "v"], inputs=["f"],
    )  # fmt: skip
    time = 0.1 * np.arange(3300)
    force = pd.Series(np.sin(time) + np.sin(1.7 * time), time, name="f")
    driven = cr.trajectory(spring, 320, sample_dt=0.1, drive=force)
    ring = cr.systems.lorenz96(80)
    for system, truth, observed, cut, options in [
        (spring, driven, "x", 3100, {}),
        (
            ring,
            cr.trajectory(ring, 35, transient=20, sample_dt=0.05),
            range(0, 80, 2),
            650,
            {"radius": 4},
        ),
    ]:
        seen = cr.observe(truth, system=system, observed=observed, noise=0.02)
        whole, first = (
            cr.reconstruct(system, seen.isel(time=slice(n)), smooth=False, **options)
            for n in (None, cut)
        )
        rest = cr.reconstruct(system, seen.isel(time=slice(cut, None)), after=first, smooth=False)
        xr.testing.assert_allclose(rest.state, whole.state[cut:], atol=1e-4)
        ahead = cr.forecast(
            system, rest, 1, drive=force if system is spring else None, lyapunov_time=1
        )
        assert ahead.time[0] > rest.time[-1] and (ahead.stderr[0] < 0.2).all()
