"""Lyapunov spectra and their convergence."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from .._types import Sources
from . import _style as style
from ._keywords import styled


@styled
def spectrum(result: Sources, reference: object = None, *, ax: Axes | None = None) -> Axes:
    """Exponents against mode, with bars of two standard errors; untrusted ones are hollow.

    Parameters
    ----------
    result : xarray.Dataset or dict
        From `lyapunovspectrum`, or a dict of several such results by name.
    reference : xarray.Dataset or array_like, optional
        Another result, or a list of exponents, to draw as open squares.
    ax : matplotlib Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> import chaosrecon as cr
    >>> result = cr.lyapunovspectrum(cr.systems.henon())
    >>> cr.plot.spectrum(result, [0.419, -1.623]).get_xlabel()
    'mode'
    """
    results = {name: _as_result(one) for name, one in style.by_name(result).items()}
    reference = None if reference is None else _as_result(reference)
    ax = style.panel(ax)
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    entries: list[tuple[Artist | tuple[Artist, ...], str]] = []
    if reference is not None:
        square = ax.plot(reference["mode"], reference["exponent"], "ks", mfc="none", ms=8, mew=0.8)
        entries.append((square[0], "reference"))
    doubted = False
    for i, (name, one) in enumerate(results.items()):
        mode, exponent = one["mode"].values, one["exponent"].values
        trusted = one["trusted"].values.astype(bool) if "trusted" in one else np.isfinite(mode)
        look: dict[str, Any] = {"color": style.colour(i), "linestyle": "none", "markersize": 4.5}
        if "stderr" in one:
            ax.errorbar(mode, exponent, 2 * one["stderr"].values, capsize=2, linewidth=1, **look)
            name = name or "estimate ± 2 standard errors"
        look["marker"] = style.MARKERS[i % len(style.MARKERS)]
        entries.append((ax.plot(mode[trusted], exponent[trusted], **look)[0], name or "estimate"))
        ax.plot(mode[~trusted], exponent[~trusted], markerfacecolor="white", **look)
        doubted |= not trusted.all()
    if doubted:
        hollow = Line2D([], [], color=style.GREY, marker="o", mfc="white", ms=4.5, ls="none")
        entries.append((hollow, "not trusted"))
    style.legend(ax, *zip(*entries, strict=True))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(xlabel="mode", ylabel=style.rate_label("Lyapunov exponent", one))
    return ax


@styled
def convergence(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """The running estimate of each exponent. Use `result.sel(mode=[1, 2])` to see a few.

    Parameters
    ----------
    result : xarray.Dataset
        From `lyapunovspectrum`.
    ax : matplotlib Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> import chaosrecon as cr
    >>> result = cr.lyapunovspectrum(cr.systems.henon())
    >>> cr.plot.convergence(result).get_xlabel()
    'time (iterations)'
    """
    running = style.pick(result, "running", "lyapunovspectrum", "time")
    running = running if "mode" in running.dims else running.expand_dims("mode")
    running = style.only(running, "time", "mode")
    ax = style.panel(ax)
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    mode_lines(ax, running["time"].values, running)
    # The labels of a long run would run into each other: fewer, and a power of ten beside them.
    ax.locator_params(axis="x", nbins=6)
    ax.ticklabel_format(axis="x", scilimits=(-3, 4), useMathText=True)
    ax.set_xlabel(style.in_units("time", running.attrs.get("time_unit")))
    ax.set_ylabel(style.rate_label("running exponent", running))
    return ax


def mode_lines(ax: Axes, x: np.ndarray, values: xr.DataArray, **look: Any) -> list[Line2D]:
    """A line for each mode along the last dimension, named by a legend or a colour bar."""
    modes = values["mode"].values
    lines = ax.plot(x, values.values, linewidth=1.2, **look)
    if len(modes) <= len(style.COLOURS):
        for i, line in enumerate(lines):
            line.set(color=style.colour(i), linestyle=style.DASHES[i % len(style.DASHES)])
        style.side_legend(ax, lines, [f"λ{mode}" for mode in modes])
    else:
        scale = ScalarMappable(Normalize(modes.min(), modes.max()), colormaps["viridis"])
        for line, rgba in zip(lines, scale.to_rgba(modes), strict=True):
            line.set_color(tuple(rgba))
        ax.figure.colorbar(scale, ax=ax, label="mode", ticks=MaxNLocator(integer=True))
    return lines


def _as_result(data: Any) -> xr.Dataset:
    if isinstance(data, list | tuple | np.ndarray):
        data = xr.DataArray(np.ravel(data).astype(float), dims="mode")
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name="exponent", promote_attrs=True)
    exponent = style.only(style.pick(data, "exponent", "lyapunovspectrum"), "mode")
    data = data[[name for name in ("exponent", "stderr", "trusted") if name in data]].squeeze()
    data = data if "mode" in data.dims else data.expand_dims("mode")
    return data if "mode" in data.coords else data.assign_coords(mode=1 + np.arange(exponent.size))
