"""The classic figures, and what makes a plot fit for a paper."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import chaosrecon as cr
from chaosrecon import plot


@pytest.fixture(autouse=True)
def figures_close():
    yield
    plt.close("all")


def scan(exponent, **keys):
    """Its first cell is not trusted."""
    trusted, dims = np.arange(exponent.size).reshape(exponent.shape) > 0, (*keys, "mode")
    found = {"exponent": (dims, exponent[..., None]), "trusted": (dims, trusted[..., None])}
    regime = np.where(exponent > 0, "chaotic", "periodic")
    return xr.Dataset(found | {"regime": (tuple(keys), regime)}, keys | {"mode": [1]})


def test_neither_an_untrusted_cell_nor_a_lone_extreme_sets_the_scale():
    r = np.linspace(2, 4, 50)
    exponent = np.r_[-700, -40, np.linspace(-1, 0.7, 48)]
    ax = plot.sweep(scan(exponent, r=r))
    assert -1.2 < ax.get_ylim()[0] < -1 and 0.7 < ax.get_ylim()[1] < 0.9
    [ring] = [line for line in ax.lines if line.get_markerfacecolor() == "white"]
    assert list(ring.get_xdata()) == [2] and "not trusted" in ax.get_title("right")

    grid = scan(exponent.reshape(10, 5), a=np.linspace(0.13, 1.41, 10), b=np.linspace(0, 0.3, 5))
    ax = plot.sweep(grid)
    assert ax.images[0].norm([-1, 0, 0.7]).tolist() == pytest.approx([0, 0.5, 1])
    np.testing.assert_allclose(ax.get_xticks(), ax.get_xticks().round(2))
    ax = plot.sweep(grid, "regime")
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["periodic", "chaotic"]
    np.testing.assert_array_equal(ax.images[0].get_array().T, exponent.reshape(10, 5) > 0)


def test_an_orbit_diagram_has_a_dot_for_each_point_above_its_exponents():
    points = xr.Dataset({"point": (("r", "hit"), [[1, np.nan], [2, 3]])}, {"r": [2.0, 4.0]})
    top, below = plot.orbitdiagram(points, scan(np.array([-1.0, 1.0]), r=[2.0, 4.0]))
    np.testing.assert_array_equal(top.lines[0].get_data(), [[2, 2, 4, 4], [1, np.nan, 2, 3]])
    assert below.get_xlabel() == "r" and "λ1" in below.get_ylabel() + str(below.get_legend().texts)


def test_a_section_leaves_out_its_own_component_and_one_variable_is_drawn_against_its_past():
    time = 0.05 * np.arange(2000)
    values = np.column_stack([np.sin(time), np.cos(time), time])
    run = cr.observe(xr.DataArray(values, {"time": time, "component": ["$x", "y", "z"]}))
    ax = plot.phase(cr.poincaresos(run, plane=("y", 0)))
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.lines[0].get_linestyle()) == (r"\$x", "z", "None")
    past, now = plot.phase(run, components="y").lines[0].get_data()
    np.testing.assert_array_equal(past[len(time) - len(now) :], now[: 2 * len(now) - len(time)])
    np.testing.assert_array_equal(plot.phase(run, "y").collections[0].get_array(), values[:-1, 1])
    assert plot.phase(run, components=[0, 1, 2]).name == "3d"
    with pytest.raises(cr.InputError, match="give color="):
        plot.phase(run, "red")


def test_each_variable_gets_a_panel_with_its_measurements_and_keywords_reach_the_new_lines():
    run = cr.observe(np.random.default_rng(0).normal(size=(50, 2)))
    seen = cr.observe(run, observed=[1], noise=0.1)
    first, second = plot.series(run, panels=True, observations=seen, c="red", lw=3, figsize=(3, 2))
    assert (len(first.lines), first.lines[0].get_linewidth()) == (1, 3)
    assert [line.get_color() for line in second.lines] == ["red", "black"]
    np.testing.assert_array_equal(second.lines[1].get_ydata(), seen.state[:, 0])
    assert first.figure.get_size_inches().tolist() == [3, 2]
    plot.series(run, components=0, ax=first, color="green", title="mine", ylim=(0, 1))
    assert [line.get_color() for line in first.lines] == ["red", "green"]
    assert (first.get_title(), first.get_ylim()) == ("mine", (0, 1))
    with pytest.raises(cr.InputError, match="colour_of"):
        plot.series(run, colour_of=1)
