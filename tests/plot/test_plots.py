"""Plots are checked by what they draw, on results built by hand."""

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from matplotlib.cbook import is_math_text
from matplotlib.text import Text

import chaosrecon as cr
from chaosrecon import plot, statistics
from chaosrecon._results import series

AWKWARD = [r"$\oops{$", "_hidden", "a$_$b"]
RNG = np.random.default_rng(0)


@pytest.fixture(autouse=True)
def settings_stay_and_figures_close():
    plt.close(plt.figure())  # resolves the backend, which is itself a setting
    before = dict(mpl.rcParams)
    yield
    plt.close("all")
    assert dict(mpl.rcParams) == before


def record(labels, samples=30, **coordinates):
    values = RNG.normal(size=(samples, len(labels)))
    time = 0.5 * np.arange(samples)
    return series(values, time, labels, dt=0.5, time_unit="day", coordinates=coordinates)


def field():
    return record([f"u{i}" for i in range(8)], position=np.arange(8) * 0.25)


def drawn_text(axes):
    figure = np.ravel(axes)[0].figure
    figure.canvas.draw()
    texts = [text.get_text() for text in figure.findobj(Text) if text.get_visible()]
    return {text.replace(r"\$", "$") for text in texts if not is_math_text(text)}


def has_line(ax, y):
    return any(np.array_equal(line.get_ydata(), y, equal_nan=True) for line in ax.lines)


SPECTRUM = xr.Dataset(
    {
        "exponent": ("mode", [0.9, 0.0, -8.0]),
        "stderr": ("mode", [0.1, 0.1, 0.5]),
        "trusted": ("mode", [True, True, False]),
        "running": (("time", "mode"), [[1.0, 0.1, -7], [0.9, 0.0, -8]]),
    },
    {"mode": [1, 2, 3], "time": [1.0, 2.0]},
    {"time_unit": "s"},
)


def test_spectrum_shows_two_standard_errors_doubt_and_the_reference():
    given = plt.subplots()[1]
    ax = plot.spectrum(SPECTRUM, [0.91, 0, -14.6], ax=given)
    assert ax is given and len(plt.get_fignums()) == 1
    assert has_line(ax, [0.91, 0, -14.6])
    np.testing.assert_allclose(ax.collections[0].get_segments()[2], [[3, -9], [3, -7]])
    (hollow,) = [line for line in ax.lines if line.get_markerfacecolor() == "white"]
    assert hollow.get_xdata().tolist() == [3]
    assert {"Lyapunov exponent (per s)", "not trusted"} <= drawn_text(ax)


def test_one_mode_can_be_plotted():
    assert has_line(plot.spectrum(SPECTRUM.sel(mode=1)), [0.9])
    assert has_line(plot.convergence(SPECTRUM.sel(mode=3)), [-7, -8])


@pytest.mark.parametrize(
    "draw",
    [
        lambda data: plot.series(data),
        lambda data: plot.series(record([*AWKWARD, *"abcd"])),
        lambda data: plot.comparison(data, data),
        lambda data: plot.pdf(statistics.pdf(data)),
        lambda data: plot.spectrum(dict.fromkeys(AWKWARD, SPECTRUM)),
        lambda data: plot.angles(abs(data.state).rename(component="pair")),
        lambda data: plot.horizons(dict.fromkeys(AWKWARD, xr.DataArray([1.0, 2.0]))),
        lambda data: plot.sweep(data.state.isel(time=0)),
    ],
)
def test_names_stay_text(draw):
    assert set(AWKWARD) <= drawn_text(draw(record(AWKWARD)))


def test_a_field_is_a_map_on_its_positions():
    data = field()
    ax = plot.series(data)
    np.testing.assert_array_equal(ax.images[0].get_array(), data.state.T)
    assert ax.images[0].get_extent() == pytest.approx([-0.25, 14.75, -0.125, 1.875])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("time (days)", "position")


def test_comparison_matches_times_and_names_and_shares_a_colour_scale():
    truth = field()
    forecast = truth.isel(time=slice(10, 20), component=slice(None, None, -1)) + 1
    forecast = forecast.assign_coords(lyapunov_times=("time", 0.1 * np.arange(1, 11)))
    axes = plot.comparison(truth, forecast)
    np.testing.assert_allclose(axes[2].images[0].get_array(), 1)
    assert axes[0].images[0].get_clim() == axes[1].images[0].get_clim()
    assert axes[2].get_xlabel() == "time (days)"
    assert axes[0].child_axes[0].get_xlabel() == "lead (Lyapunov times)"
    assert len(plot.comparison(truth, forecast, components=["u1", "u2"])) == 3


def test_statistics_draw_a_line_for_each_source():
    sources = {"truth": field(), "model": field()}
    result = xr.Dataset(
        {
            "pdf": statistics.pdf(sources),
            "energy_pdf": statistics.energy_pdf(sources),
            "energy_spectrum": statistics.energy_spectrum(sources),
        }
    )
    model = result.sel(source="model")
    assert has_line(plot.pdf(result, components="u3"), model.pdf.sel(component="u3"))
    assert has_line(plot.pdf(result, ax=plt.subplots()[1]), model.pdf.sel(component="u0"))
    assert has_line(plot.energy(result), model.energy_pdf)
    assert has_line(plot.energy_spectrum(result), model.energy_spectrum[1:])
    energy = statistics.kinetic_energy(sources["truth"])
    assert has_line(plot.energy({"truth": energy}), energy)


def test_named_angles_give_a_panel_for_each_pair():
    angle = xr.DataArray([[11.0, 81.0]] * 4, {"pair": ["1-2", "2-3"]}, ("time", "pair"))
    axes = plot.angles({"equations": angle.to_dataset(name="angle"), "model": angle})
    assert [ax.get_title() for ax in axes] == ["1-2", "2-3"]
    outline = axes[1].patches[0].get_xy()
    assert outline[outline[:, 1].argmax()] == pytest.approx([80, 0.5])


def test_horizons_count_lower_bounds_apart():
    flags = {"censored": ("start", [False, False, True])}
    horizon = xr.DataArray([1.0, 2.0, 6.0], flags, "start", "horizon")
    for result in (horizon, horizon.reset_coords()):
        ax = plot.horizons(result)
        assert [sum(bars.datavalues) for bars in ax.containers] == [2, 1]
        assert {"mean 3", "lower bound", "prediction horizon (Lyapunov times)"} <= drawn_text(ax)


def test_horizons_fall_back_on_plain_time_without_a_lyapunov_time():
    time = xr.DataArray([1.0, 2.0], dims="start", attrs={"unit": "s"})
    ax = plot.horizons(xr.Dataset({"horizon": time * np.nan, "horizon_time": time}))
    assert {"mean 1.5", "prediction horizon (s)"} <= drawn_text(ax)


def test_history_shows_errors_or_a_parameter():
    values = {"loss": [1, 0.1], "validation": [np.nan, 0.5], "forcing": [6, 8]}
    history = xr.Dataset({k: ("update", v) for k, v in values.items()}, {"update": [10, 20]})
    assert has_line(plot.history(history), [0.5])
    assert has_line(plot.history(history, "forcing"), [6, 8])


def test_a_grid_search_is_cut_through_its_best_model():
    score = xr.DataArray(
        RNG.uniform(size=(2, 4, 3)),
        [("seed", [0, 1]), ("cells", [8, 16, 32, 64]), ("alpha", [1, 10, 100])],
    )
    score[1, 2, 1], score[1, 3, 0] = -1, np.nan
    failure = xr.where(score.isnull(), "diverged", "")
    ax = plot.sweep(xr.Dataset({"score": score, "best": score == -1, "failure": failure}))
    np.testing.assert_array_equal(ax.images[0].get_array().filled(np.nan), score[1].T)
    assert {line.get_marker(): line.get_xydata().tolist() for line in ax.lines} == {
        "x": [[3, 0]],
        "*": [[2, 1]],
    }


def test_a_scan_is_drawn_in_order_of_its_key():
    exponent = (("rho", "mode"), [[3.0, 0], [1, -1], [2, 0]])
    ax = plot.sweep(xr.Dataset({"exponent": exponent}, {"rho": [30, 10, 20], "mode": [1, 2]}))
    assert has_line(ax, [1, 2, 3]) and ax.get_xlabel() == "rho"


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: plot.spectrum(field()), "lyapunovspectrum"),
        (lambda: plot.series(SPECTRUM), "state"),
        (lambda: plot.series(field().expand_dims(start=2)), "'start'"),
        (lambda: plot.energy_spectrum(SPECTRUM), "field"),
        (lambda: plot.comparison(field(), record(["a"])), "No component"),
        (lambda: plot.comparison(field(), field().assign_coords(time=range(99, 129))), "clock"),
        (lambda: plot.comparison(field(), field(), ax=[None]), "needs 3"),
        (lambda: plot.sweep(SPECTRUM, "nothing"), "exponent"),
    ],
)
def test_the_wrong_result_is_refused_before_a_figure_opens(draw, message):
    with pytest.raises(cr.InputError, match=message):
        draw()
    assert not plt.get_fignums()
