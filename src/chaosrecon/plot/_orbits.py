"""The classic figures: orbit diagrams, phase portraits and Poincaré sections."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from .._checks import Selection, listing, positions
from .._types import Data
from ..data.growth import windowed
from ..data.timescales import filled_time_scale
from ..errors import InputError
from . import _style as style
from ._grids import sweep
from ._keywords import styled
from ._skeleton import blank_series, draw_skeleton, is_skeleton
from ._time import state_of


@styled
def orbitdiagram(
    result: xr.Dataset, exponents: xr.Dataset | None = None, *, ax: style.Panels = None
) -> Axes | np.ndarray:
    """An orbit diagram's points against its parameter. Values at which it diverged are crossed.

    Parameters
    ----------
    result : Dataset
        From `chaosrecon.orbitdiagram`.
    exponents : Dataset, optional
        A `sweep` over the same parameter, to draw in a second panel.
    ax : matplotlib Axes, or two of them, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes or numpy.ndarray
        With `exponents`, the two Axes.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> diagram = cr.orbitdiagram(cr.systems.logistic(), {"r": [3.2, 3.5, 3.9]})
    >>> cr.plot.orbitdiagram(diagram).get_xlabel()
    'r'
    """
    points = style.pick(result, "point", "orbitdiagram", "hit")
    if len(names := [dim for dim in points.dims if dim != "hit"]) != 1:
        raise InputError("This plot needs points along one parameter. Pass all of orbitdiagram's.")
    points, values = points.transpose(names[0], "hit"), points[names[0]].values
    if exponents is not None and names[0] not in getattr(exponents, "dims", ()):
        raise InputError(f"exponents must be a sweep over {names[0]}, as the diagram is.")
    axes = style.panels(ax, 1 + (exponents is not None), stacked=True, heights=(2.2, 1))
    dots = _dots(int(points.count()))
    axes[0].plot(np.repeat(values, points.shape[1]), points.values.ravel(), color="black", **dots)
    if isinstance(result, xr.Dataset) and "diverged" in result:
        style.crossed(axes[0], values[result["diverged"].values.astype(bool)], "diverged")
    name, kind = points.attrs.get("component", "point"), points.attrs.get("points", "values")
    label = {"maxima": f"maxima of {name}", "crossings": f"{name} on the section"}.get(kind, name)
    axes[0].set_ylabel(style.literal(label))
    axes[0].margins(x=0.005)
    axes[-1].set_xlabel(style.literal(names[0]))
    if exponents is None:
        return axes[0]
    # The strongly negative exponents of a flow would flatten the one that tells of chaos.
    sweep(exponents.isel(mode=slice(2)) if "mode" in exponents.dims else exponents, ax=axes[1])
    axes[1].margins(x=0.005)
    return axes


@styled
def phase(
    series: Any,
    colour: str | Data | None = None,
    *,
    components: Selection | None = None,
    window: float | None = None,
    points: xr.Dataset | None = None,
    orbits: xr.Dataset | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A phase portrait: components against each other. A map or a section is drawn as dots.

    Parameters
    ----------
    series : Dataset or DataArray
        Any time series, covariant vectors, or a result of `poincaresos`, `fixedpoints` or
        `periodicorbits`.
    colour : str or array_like, optional
        What colours the orbit: a component, "time", a value for each sample, or a variable of the
        result that goes with time, such as "finite_time_exponent" (its first mode).
    components : labels or positions, optional
        Two; or three, for a view in space; or one, which is drawn against its own past. By default
        the first and the last of three, and else the first two, without a section's own.
    window : float, optional
        The time over which a finite-time exponent is averaged, as for `instability`.
    points, orbits : Dataset, optional
        Results of `fixedpoints` and `periodicorbits`, to draw over the series. Stable points are
        filled. Of many orbits the shortest six are drawn, so pick others with `isel`.
    ax : matplotlib Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import chaosrecon as cr
    >>> ax = cr.plot.phase(cr.trajectory(cr.systems.lorenz63(), 30), colour="y")
    >>> ax.get_xlabel(), ax.get_ylabel()
    ('x', 'z')
    """
    skeleton = [one for one in (orbits, points) if one is not None]
    if is_skeleton(series):
        series, skeleton = blank_series(series), [series, *skeleton]
    state = state_of(series, None)
    names, plane = state["component"].values.tolist(), state.attrs.get("plane", "")
    dotted = bool(plane) or state.attrs.get("time_unit") == "iteration"
    free = [i for i, name in enumerate(names) if name != plane.rpartition(" = ")[0]] or [0]
    shown = (
        (free[::2] if len(free) == 3 else free[:2])
        if components is None
        else positions(components, names)
    )
    if not 0 < len(shown) <= 3 or state.sizes["time"] < 1 + (len(shown) == 1):
        raise InputError(
            "A phase portrait takes one to three components, and some samples of them."
        )
    known = np.where(state["settled"], 1, np.nan)[:, None] if "settled" in state.coords else 1
    rows, labels, delay = state.values[:, shown] * known, [names[i] for i in shown], 0.0
    picked = list(labels)
    shades, meaning = _shades(series, state, colour, window)
    if len(shown) == 1:
        if np.isnan(rows).all() and not dotted:
            raise InputError("One component needs a run to set its delay. Use phase(run, orbits=).")
        lag = 1 if dotted else max(1, round(0.7 * filled_time_scale(rows)))
        delay = float(np.median(np.diff(state["time"].values))) * lag
        rows, shades = np.hstack([rows[:-lag], rows[lag:]]), shades[lag:]
        labels = [
            f"previous {labels[0]}" if dotted else f"{labels[0]} at t − {delay:.3g}",
            labels[0],
        ]
    axes: Any = style.panel(ax, **({"projection": "3d"} if len(shown) == 3 else {}))
    if (axes.name == "3d") != (len(shown) == 3):
        raise InputError(
            'Three components need Axes made with projection="3d", and two plain ones.'
        )
    if not meaning:
        look = _dots(len(rows)) if dotted else {"linewidth": 0.9 if len(rows) < 3000 else 0.4}
        axes.plot(*rows.T, color="0.7" if skeleton else style.colour(0), **look)
    else:
        scale = style.colour_scale(shades, centred="exponent" in meaning or "growth" in meaning)
        if dotted or len(shown) == 3:
            drawn = axes.scatter(*rows.T, c=shades, s=4, linewidths=0, rasterized=True, **scale)
        else:
            pieces: Any = np.stack([rows[:-1], rows[1:]], axis=1)
            drawn = LineCollection(pieces, array=shades[:-1], cmap=scale["cmap"], linewidth=0.8)
            drawn.set_clim(scale["vmin"], scale["vmax"])
            axes.add_collection(drawn)
            axes.autoscale_view()
        axes.figure.colorbar(drawn, ax=axes, label=style.literal(meaning))
    for one in skeleton:
        draw_skeleton(axes, one, picked, delay)
    axes.set(
        **{f"{axis}label": style.literal(name) for axis, name in zip("xyz", labels, strict=False)}
    )
    axes.set_title(style.literal(plane), loc="right", fontsize="small")
    return axes  # type: ignore[no-any-return]


def _dots(number: int) -> dict[str, Any]:
    """The more there are, the finer."""
    size, alpha = (
        np.clip(150 / (number + 1) ** 0.5, 0.6, 4),
        np.clip(60_000 / (number + 1), 0.25, 1),
    )
    look = {"marker": "o", "markersize": size, "markeredgewidth": 0, "alpha": alpha}
    return look | {"linestyle": "none", "rasterized": number > 5000}


def _shades(
    series: Any, state: xr.DataArray, colour: Any, window: float | None
) -> tuple[np.ndarray, str]:
    """A value for each sample, and its name; no name for no colour."""
    names, time = state["component"].values.tolist(), state["time"].values
    if colour is None:
        return time, ""
    if isinstance(colour, str):
        variables = series if isinstance(series, xr.Dataset) else {}
        if colour in names:
            return state.values[:, names.index(colour)], colour
        if colour == "time":
            return time, style.in_units("time", state.attrs.get("time_unit"))
        if colour == "finite_time_exponent" and colour in variables:
            rate = windowed(series, int(series["mode"][0]), window)
            return rate.values, f"growth rate over {rate.window:.3g}"
        if colour not in variables:
            raise InputError(
                f"There is nothing named {colour!r} to colour by. Pick from time, "
                f"{listing(names)}; for one colour throughout, give color=."
            )
        colour = variables[colour]
    if isinstance(colour, xr.DataArray):
        colour = colour.isel(mode=0) if "mode" in colour.dims else colour.squeeze()
    if np.shape(colour) != time.shape:
        raise InputError(
            f"colour has shape {np.shape(colour)}. Give a value for each of {len(time):,} times."
        )
    return np.asarray(colour, float), str(getattr(colour, "name", None) or "value")
