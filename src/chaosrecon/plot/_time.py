"""Time series, as lines or as space-time maps."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.image import AxesImage

from .._checks import Selection, listing, positions
from .._types import Observations, TimeSeries
from ..data.axis import Axis
from ..data.observations import as_observations
from ..errors import InputError
from . import _style as style
from ._keywords import styled

_MAKERS = "trajectory, read, reconstruct or forecast"
# More columns than any screen or page resolves; beyond it an image only costs memory.
_MAP_COLUMNS = 8000


@styled
def series(
    data: xr.Dataset | xr.DataArray,
    *,
    components: Selection | None = None,
    panels: bool = False,
    observations: Observations | None = None,
    ax: style.Panels = None,
) -> Axes | np.ndarray:
    """One time series: lines for up to six components, and a space-time map for more.

    A reconstruction's lines lie in bands of two standard errors, and a forecast's in bands that
    hold 90% of its runs.

    Parameters
    ----------
    data : Dataset or DataArray
        From `trajectory`, `read`, `reconstruct` or `forecast`.
    components : labels or positions, optional
        Which to show; by default all.
    panels : bool
        Whether each line gets a panel of its own, with a reconstruction's measurements as dots.
    observations : Dataset or DataArray, optional
        Other measurements to draw as dots, such as those before a forecast.
    ax : matplotlib Axes, or with `panels` an array of them, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes or numpy.ndarray
        With `panels`, an array of Axes.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> run = cr.trajectory(cr.systems.lorenz63(), 20)
    >>> len(cr.plot.series(run, components=["x", "z"]).lines)
    2
    """
    state = state_of(data, components)
    time, names = state["time"].values, state["component"].values.tolist()
    mapped, dots = len(names) > len(style.COLOURS), _measurements(data, observations, panels)
    axes = style.panels(ax, len(names) if panels and not mapped else 1, stacked=True)
    if mapped:
        image = _map(axes[0], time, state, **style.colour_scale(state.values))
        axes[0].figure.colorbar(image, ax=axes[0], label="state")
    elif not panels:
        _lines(axes[0], time, state, "state")
    key: dict[str, object] = {}
    for i, name in enumerate([] if mapped else names):
        one, colour = axes[i * panels], style.colour(i * (not panels))
        if panels:
            [line] = one.plot(time, state.values[:, i], color=colour, linewidth=1)
            key["forecast" if "lead" in state.coords else "estimate"] = line
            one.set_ylabel(style.literal(name))
            one.margins(x=0)
        if name in dots:
            look = {"color": "black" if panels else colour, "markersize": 2, "gid": style.MARK}
            [key["measured"]] = one.plot(*dots[name], ".", zorder=1.5, **look)
        key |= _band(one, time, state[:, i], data, colour)
        if panels and "quantiles" not in getattr(data, "data_vars", ()):
            # Neither a wild sample nor the wide errors of the start set the scale.
            own = state.values[:, i]
            shown = np.r_[own, style.usual_range(dots[name][1] if name in dots else own)]
            low, high = np.nanmin(shown), np.nanmax(shown)
            one.set_ylim(np.array([low, high]) + 0.12 * (high - low or 1) * np.array([-1, 1]))
    if panels and len(key) > 1:
        style.side_legend(axes[0], list(key.values()), list(key))
    _clock(axes, state)
    return axes if panels else axes[0]


def _measurements(
    data: Any, observations: Observations | None, own: bool
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The times and values of each column, near enough to the series to be seen beside it."""
    if observations is not None:
        if "time_origin" in data.attrs:
            observations = Axis.of(data).holding(as_observations(observations, uneven=True))
        table, time = state_of(observations, None), data["time"].values
        table = table.sel(time=slice(time[0] - np.ptp(time) / 2, time[-1]))
    elif own and isinstance(data, xr.Dataset) and "reading" in data:
        table = state_of(data["reading"].rename(sensor="component"), None)
    else:
        return {}
    names = table["component"].values.tolist()
    return {name: (table["time"].values, table.values[:, j]) for j, name in enumerate(names)}


@styled
def comparison(
    truth: xr.Dataset | xr.DataArray,
    forecast: xr.Dataset | xr.DataArray,
    *,
    components: Selection | None = None,
    ax: style.Panels = None,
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
    true, guess = state_of(truth, None), state_of(forecast, components)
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
    time = guess["time"].values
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
            band = _band(axes[i], time, guess[:, i], forecast, style.colour(i))
            style.side_legend(axes[i], [*lines, *band.values()], ["truth", "model", *band])
        _lines(axes[-1], time, error, "model − truth")
        for i in range(len(shared)):
            errors = forecast.drop_vars("quantiles", errors="ignore")
            _band(axes[-1], time, 0 * guess[:, i], errors, style.colour(i))
    _clock(axes, guess)
    return axes


def state_of(data: TimeSeries, components: Selection | None) -> xr.DataArray:
    if not isinstance(data, xr.Dataset | xr.DataArray) and np.ndim(data):
        data = as_observations(data, uneven=True)
    state = style.pick(data, "state", _MAKERS, "time")
    if "component" not in state.dims:
        name = state["component"].item() if "component" in state.coords else state.name or "state"
        state = state.drop_vars("component", errors="ignore").expand_dims(component=[name])
    state = style.only(state, "time", "component")
    if components is None:
        return state
    return state.isel(component=positions(components, state["component"].values.tolist()))


def _clock(axes: np.ndarray, state: xr.DataArray) -> None:
    """The user's own time below; and above, a forecast's lead in Lyapunov times."""
    unit = state.attrs.get("time_unit", state["time"].attrs.get("unit"))
    axes[-1].set_xlabel(style.in_units("time", unit))
    if "lyapunov_times" in state.coords:
        time, lead = state["time"].values, state["lyapunov_times"].values
        if np.isfinite(lead).all() and lead[-1] > lead[0]:
            rate = (lead[-1] - lead[0]) / (time[-1] - time[0])
            start = time[0] - lead[0] / rate
            top = axes[0].secondary_xaxis(
                "top", (lambda t: (t - start) * rate, lambda n: start + n / rate)
            )
            top.set_xlabel("lead (Lyapunov times)")


def _lines(ax: Axes, time: np.ndarray, state: xr.DataArray, quantity: str) -> None:
    names = state["component"].values
    lines = ax.plot(time, state.values, linewidth=1)
    for i, line in enumerate(lines):
        line.set_color(style.colour(i))
    style.side_legend(ax, lines, names)
    ax.set_ylabel(quantity)
    ax.margins(x=0)


def _band(
    ax: Axes, time: np.ndarray, line: xr.DataArray, result: TimeSeries, colour: str
) -> dict[str, object]:
    """The band about one component's line, by its meaning, if `result` has one."""
    if not isinstance(result, xr.Dataset) or "stderr" not in result:
        return {}
    name = line["component"].item()
    if "quantiles" in result and "quantile" in result.dims:
        low, high = (
            state_of(result["quantiles"].isel(quantile=i), name).values[:, 0] for i in (0, -1)
        )
        meaning = f"{np.ptp(result['quantile'].values):.0%} of runs"
    else:
        stderr, meaning = state_of(result["stderr"], name).values[:, 0], "± 2 errors"
        low, high = line.values - 2 * stderr, line.values + 2 * stderr
    return {meaning: ax.fill_between(time, low, high, color=colour, alpha=0.25, linewidth=0)}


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
    # The grey background shows through where there are gaps.
    ax.set_facecolor(style.GREY)
    return ax.imshow(
        state.values[::stride].T,
        extent=(*style.outer_edges(time), *style.outer_edges(rows)),
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        **look,
    )
