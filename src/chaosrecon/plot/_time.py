"""Time series, as lines or as space-time maps."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.image import AxesImage

from .._checks import Selection, listing, positions
from ..errors import InputError
from . import _style as style

_MAKERS = "trajectory, read, reconstruct or forecast"
# More columns than any screen or page resolves; beyond it an image only costs memory.
_MAP_COLUMNS = 8000


def series(
    data: xr.Dataset | xr.DataArray, *, components: Selection | None = None, ax: Axes | None = None
) -> Axes:
    """One time series: lines for up to six components, and a space-time map for more.

    Where the result has a `stderr`, each line lies in a band of two standard errors.

    Parameters
    ----------
    data : Dataset or DataArray
        From `trajectory`, `read`, `reconstruct` or `forecast`.
    components : labels or positions, optional
        Which to show; by default all.
    ax : matplotlib Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import chaosrecon as cr
    >>> run = cr.trajectory(cr.systems.lorenz63(), 20)
    >>> len(cr.plot.series(run, components=["x", "z"]).lines)
    2
    """
    state = _state(data, components)
    time, time_label = _clock(state)
    ax = style.panel(ax)
    if state.sizes["component"] > len(style.COLOURS):
        ax.figure.colorbar(
            _map(ax, time, state, **style.colour_scale(state.values)), ax=ax, label="state"
        )
    else:
        _lines(ax, time, state, "state")
        for i in range(state.sizes["component"]):
            _band(ax, time, state[:, i], data, style.colour(i))
    ax.set_xlabel(time_label)
    return ax


def comparison(
    truth: xr.Dataset | xr.DataArray,
    forecast: xr.Dataset | xr.DataArray,
    *,
    components: Selection | None = None,
    ax: Any = None,
) -> np.ndarray:
    """Truth, forecast and their difference, on the forecast's times and the shared components.

    More than six components give three space-time maps. Fewer give a panel of lines for each
    component, and a last one for the error.

    Parameters
    ----------
    truth, forecast : Dataset or DataArray
        Time series on one clock. A reconstruction can stand for the forecast.
    components : labels or positions, optional
        Which of the forecast's to show; by default all.
    ax : array of matplotlib Axes, optional
        One for each panel; by default, those of a new figure.

    Returns
    -------
    numpy.ndarray
        The Axes of the panels.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> run = cr.trajectory(cr.systems.lorenz63(), 20)
    >>> other = cr.trajectory(cr.systems.lorenz63(rho=28.1), 20)
    >>> cr.plot.comparison(run, other, components="x").shape
    (2,)
    """
    true, guess = _state(truth, None), _state(forecast, components)
    names, known = guess["component"].values.tolist(), true["component"].values.tolist()
    if not (shared := [name for name in names if name in known]):
        raise InputError(f"No component is in both: {listing(known)} against {listing(names)}.")
    guess = guess.sel(component=shared)
    slack = 0.01 * np.diff(guess["time"].values).min() if guess.sizes["time"] > 1 else 0
    true = true.sel(component=shared).reindex(
        time=guess["time"].values, method="nearest", tolerance=slack
    )
    if true.isnull().all():
        raise InputError("The truth has no sample at the forecast's times. Use one clock for both.")
    error = guess.copy(data=guess.values - true.values)
    time, time_label = _clock(guess)
    if len(shared) > len(style.COLOURS):
        axes = style.panels(ax, 3, stacked=True)
        scale = style.colour_scale(true.values)
        reach = (scale["vmax"] - scale["vmin"]) / 2
        shown = [
            ("truth", guess.copy(data=true.values), scale),
            ("model", guess, scale),
            ("model − truth", error, {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}),
        ]
        for one, (name, values, look) in zip(axes, shown, strict=True):
            one.figure.colorbar(_map(one, time, values, **look), ax=one, label=name, aspect=10)
    else:
        axes = style.panels(ax, len(shared) + 1, stacked=True)
        for i, name in enumerate(shared):
            lines = axes[i].plot(time, true.values[:, i], color="black", linewidth=1)
            lines += axes[i].plot(time, guess.values[:, i], "--", color=style.colour(i))
            axes[i].set_ylabel(style.literal(name))
            lines += _band(axes[i], time, guess[:, i], forecast, style.colour(i))
            style.side_legend(axes[i], lines, ["truth", "model", "± 2 errors"][: len(lines)])
        _lines(axes[-1], time, error, "model − truth")
        for i in range(len(shared)):
            _band(axes[-1], time, 0 * guess[:, i], forecast, style.colour(i))
    axes[-1].set_xlabel(time_label)
    return axes


def _state(data: Any, components: Selection | None) -> xr.DataArray:
    state = style.pick(data, "state", _MAKERS, "time")
    if "component" not in state.dims:
        name = state["component"].item() if "component" in state.coords else state.name or "state"
        state = state.drop_vars("component", errors="ignore").expand_dims(component=[name])
    state = style.only(state, "time", "component")
    if components is None:
        return state
    return state.isel(component=positions(components, state["component"].values.tolist()))


def _clock(state: xr.DataArray) -> tuple[np.ndarray, str]:
    if "lyapunov_times" in state.coords:
        lead = state["lyapunov_times"].values
        if np.isfinite(lead).all() and lead[-1] > lead[0]:
            return lead, "lead (Lyapunov times)"
    unit = state.attrs.get("time_unit", state["time"].attrs.get("unit"))
    return state["time"].values, style.in_units("time", unit)


def _lines(ax: Axes, time: np.ndarray, state: xr.DataArray, quantity: str) -> None:
    names = state["component"].values
    lines = ax.plot(time, state.values, linewidth=1)
    for i, line in enumerate(lines):
        line.set_color(style.colour(i))
    style.side_legend(ax, lines, names)
    ax.set_ylabel(quantity)
    ax.margins(x=0)


def _band(ax: Axes, time: np.ndarray, line: xr.DataArray, result: Any, colour: str) -> list[Any]:
    """Two standard errors about one component's line, if `result` has them."""
    if not isinstance(result, xr.Dataset) or "stderr" not in result:
        return []
    stderr = _state(result["stderr"], line["component"].item()).values[:, 0]
    low, high = line.values - 2 * stderr, line.values + 2 * stderr
    return [ax.fill_between(time, low, high, color=colour, alpha=0.25, linewidth=0)]


def _map(ax: Axes, time: np.ndarray, state: xr.DataArray, **look: Any) -> AxesImage:
    rows = np.arange(state.sizes["component"])
    position = state["position"].values if "position" in state.coords else None
    if position is not None and (gaps := np.diff(position)).min() > 0.999 * gaps.max() > 0:
        rows = position
        ax.set_ylabel("position")
    else:
        style.label_ticks(ax.yaxis, state["component"].values, most=7)
        ax.set_ylabel("component")
    stride = math.ceil(time.size / _MAP_COLUMNS)
    ax.set_facecolor(style.GREY)  # shows through at gaps
    return ax.imshow(
        state.values[::stride].T,
        extent=(*style.outer_edges(time), *style.outer_edges(rows)),
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        **look,
    )
