"""The evidence behind exponents that come from measurements alone."""

import textwrap

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from .._types import Observations
from ..data.timescales import filled_time_scale
from ..errors import InputError
from . import _style as style
from ._keywords import styled

#: The most points in a picture of an attractor, and in one of the record.
_POINTS, _SAMPLES = 6000, 100_000


@styled
def evidence(
    spectrum: xr.Dataset,
    observations: Observations,
    forecast: Observations,
    run: Observations,
    *,
    ax: style.Panels = None,
) -> np.ndarray:
    """Five panels: the record, a forecast, the data's attractor, the model's, and the witnesses.

    Parameters
    ----------
    spectrum : xarray.Dataset
        What `lyapunovspectrum` gave for a model of observations alone.
    observations : xarray.Dataset
        The record, from `read` or `observe`. Its first component is drawn.
    forecast : xarray.Dataset or None
        From `forecast`, best of the record's end, which `fit` holds out.
    run : xarray.Dataset or None
        The model's `trajectory`.
    ax : array of 5 Axes, optional

    Returns
    -------
    numpy.ndarray of Axes

    Examples
    --------
    >>> import chaosrecon as cr
    >>> x = cr.observe(cr.trajectory(cr.systems.henon(), 1500, transient=50), observed="x")
    >>> model = cr.fit(x, cells=16, updates=1000, ensemble=1)
    >>> ahead = cr.forecast(model, x.isel(time=slice(-20)), 20)
    >>> cr.plot.evidence(cr.lyapunovspectrum(model), x, ahead, cr.trajectory(model, 1500)).shape
    (5,)
    """
    if not isinstance(spectrum, xr.Dataset) or "verdict" not in spectrum:
        raise InputError(
            "This plot needs the spectrum of a model that was fitted to observations alone. For "
            "any other, use plot.spectrum."
        )
    data = _first(observations, "read or observe")
    name = data["component"].item()
    ahead = None if forecast is None else _first(forecast, "forecast", name)
    free = None if run is None else _first(run, "trajectory", name)
    if ax is None:
        figure, named = plt.subplot_mosaic("AAB;CDE", figsize=(11, 6.8), layout="constrained")
        figure.suptitle(
            style.literal(textwrap.fill(spectrum["verdict"].item(), 125)), size="medium"
        )
        ax = [named[key] for key in "ABCDE"]
    axes = style.panels(ax, 5)
    _record(data, ahead, axes[0])
    _forecast(data, ahead, axes[1])
    _attractors(data, free, axes[2], axes[3])
    _witnesses(spectrum, axes[4])
    return axes


@styled
def portraits(
    observations: Observations, run: Observations, *, ax: style.Panels = None
) -> np.ndarray:
    """Two delay portraits on the same scales: a record's, and that of a system left to run.

    A delay portrait draws a variable against its own value a little earlier.

    Parameters
    ----------
    observations : xarray.Dataset
        The record, from `read` or `observe`. Its first component is drawn.
    run : xarray.Dataset or None
        The `trajectory` of a system that has that component.
    ax : array of 2 Axes, optional

    Returns
    -------
    numpy.ndarray of Axes

    Examples
    --------
    >>> import chaosrecon as cr
    >>> run = cr.trajectory(cr.systems.henon(), 1000)
    >>> cr.plot.portraits(cr.observe(run, observed="x", noise=0.05), run).shape
    (2,)
    """
    data = _first(observations, "read or observe")
    free = None if run is None else _first(run, "trajectory", data["component"].item())
    if ax is None:
        ax = plt.subplots(1, 2, figsize=(9, 4.4), layout="constrained")[1]
    axes = style.panels(ax, 2)
    _attractors(data, free, *axes)
    return axes


def _first(series: Observations, maker: str, name: str | None = None) -> xr.DataArray:
    state = style.only(style.pick(series, "state", maker, "time", "component"), "time", "component")
    if name is not None and name not in state["component"]:
        raise InputError(f"The result of {maker} has no component {name!r}, as the record has.")
    return state.isel(component=0) if name is None else state.sel(component=name)


def _label(ax: Axes, data: xr.DataArray, title: str) -> None:
    time = style.in_units("time", data.attrs.get("time_unit"))
    ax.set(xlabel=time, ylabel=style.literal(data["component"].item()), title=title)
    ax.locator_params(axis="x", nbins=5)


def _record(data: xr.DataArray, ahead: xr.DataArray | None, ax: Axes) -> None:
    shown = data[:: 1 + data.size // _SAMPLES]
    ax.plot(shown["time"], shown, color="black", linewidth=0.3)
    if ahead is not None:
        ax.axvspan(*ahead["time"].values[[0, -1]], color=style.colour(0), alpha=0.4, zorder=3)
    _label(ax, data, "The record")


def _forecast(data: xr.DataArray, ahead: xr.DataArray | None, ax: Axes) -> None:
    _label(ax, data, "No forecast" if ahead is None else "A forecast")
    if ahead is None:
        return
    start, stop = ahead["time"].values[[0, -1]]
    shown = data.sel(time=slice(start - (stop - start) / 5, stop))
    lines = ax.plot(shown["time"], shown, color="black", linewidth=1)
    lines += ax.plot(ahead["time"], ahead, "--", color=style.colour(0))
    ax.margins(y=0.2)
    style.legend(ax, lines, ["data", "model"], ncols=2, loc="upper left")


def _attractors(data: xr.DataArray, free: xr.DataArray | None, left: Axes, right: Axes) -> None:
    """Each series against its own past, by the same delay and on the same scales."""
    step = max(_step(one) for one in (data, free) if one is not None)
    delay = step * max(1, round(0.7 * filled_time_scale(data.values[:, None]) * _step(data) / step))
    name = style.literal(data["component"].item())
    for series, ax, colour in ((data, left, "black"), (free, right, style.colour(0))):
        ax.set(xlabel=f"{name} at t − {delay:.3g}", ylabel=f"{name} at t")
        if series is not None:
            time, shown = series["time"].values, series[:: 1 + series.size // _POINTS]
            past, now = np.interp(shown["time"] - delay, time, series, np.nan), shown.values
            ax.plot(past, now, ".", color=colour, markersize=1.5, alpha=0.6, rasterized=True)
    left.set_title("The data's attractor")
    title = "No free run" if free is None else "The model's, left to run"
    right.set(xlim=left.get_xlim(), ylim=left.get_ylim(), title=title)


def _step(series: xr.DataArray) -> float:
    return float(np.ptp(series["time"].values) / max(1, series.size - 1)) or 1.0


def _witnesses(spectrum: xr.Dataset, ax: Axes) -> None:
    trusted, reliable = bool(spectrum["trusted"][0]), bool(spectrum["local_reliable"])
    rows = {
        "estimate" + "\n(not trusted)" * (not trusted): ("", trusted),
        "along the data": ("along_", True),
        "free runs": ("free_", True),
        "local maps" + "\n(unreliable)" * (not reliable): ("local_", reliable),
    }
    ax.axvline(0, color=style.GREY, linewidth=0.8)
    for row, (prefix, solid) in enumerate(rows.values()):
        value, error = (spectrum[prefix + name].values.flat[0] for name in ("exponent", "stderr"))
        colour = style.colour(0) if row else style.colour(1)
        face = colour if solid else "white"
        ax.errorbar(value, row, xerr=2 * error, fmt="o", color=colour, mfc=face, capsize=3)
    ax.set_yticks(range(len(rows)), list(rows))
    ax.set(ylim=(len(rows) - 0.5, -0.5), title="λ1 ± 2 standard errors")
    ax.set_xlabel(style.rate_label("λ1", spectrum))
