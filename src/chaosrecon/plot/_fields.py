"""Fields in space: snapshots, or an animation."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib import pyplot as plt
from matplotlib.animation import FuncAnimation
from matplotlib.axes import Axes

from .._checks import listing
from .._types import Sources
from ..data.grids import AXES, on_axes
from ..errors import InputError
from . import _style as style
from ._keywords import styled

_MAKERS = "trajectory, reconstruct, forecast or covariant_vectors"
_SNAPSHOTS, _FRAMES, _MODES = 3, 200, 3


class Layer(NamedTuple):
    """A row of snapshots, along time and x, or time, y and x."""

    name: str
    values: xr.DataArray
    look: dict[str, Any]
    probes: np.ndarray | None = None


@styled
def field(
    result: Sources,
    truth: xr.Dataset | xr.DataArray | None = None,
    *,
    variable: str | None = None,
    times: object = None,
    modes: object = None,
    animate: bool = False,
    ax: style.Panels = None,
) -> Any:
    """A field at some times: the truth, the estimate with its probes, and its error; or CLVs.

    A field on a line is drawn as curves, and one in a cube by its middle plane of z.

    Parameters
    ----------
    result : Dataset or DataArray
        From `trajectory`, `reconstruct`, `forecast` or `covariant_vectors`, `gridded` or not.
    truth : Dataset or DataArray, optional
        The true field, on any grid. Without it, a result's standard error is shown.
    variable : str, optional
        Which of several fields, or a further one that `gridded` has added; by default the first.
    times : float or list of float, optional
        The nearest samples are shown. By default three that are evenly spread, or 200 frames.
    modes : int or list of int, optional
        Which covariant vectors; by default the first three.
    animate : bool
        Whether to give an animation, to show or to `.save("flow.gif")`.
    ax : array of matplotlib Axes, optional
        One for each panel; by default, those of a new figure.

    Returns
    -------
    numpy.ndarray or matplotlib.animation.FuncAnimation
        The Axes, with a column for each time; or the animation.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> run = cr.trajectory(cr.systems.kolmogorov(), 60, sample_dt=1)
    >>> cr.plot.field(run, times=[40, 60]).shape
    (1, 2)
    """
    vectors = "mode" in getattr(result, "coords", ())
    own = _plane(result, "vector" if vectors else "state", variable)
    rows = _rows(own, times, _FRAMES if animate else _SNAPSHOTS)
    own = own.isel(time=rows)
    layers = _vectors(own, modes) if vectors else _states(own, result, truth, variable)
    shape = (1, len(layers)) if animate else (len(layers), len(rows))
    if ax is None:
        size = 1.2 + (3.1 if animate else 2.4) * shape[1], 0.6 + 2.3 * shape[0] + 0.3 * animate
        ax = plt.subplots(*shape, figsize=size, sharex=True, layout="constrained")[1]
    axes = style.panels(ax, shape[0] * shape[1]).reshape(shape)
    unit = own.attrs.get("time_unit", "time unit")
    titles = [
        f"t = {t:.6g}" + f" {style.literal(unit)}" * (unit != "time unit") for t in own.time.values
    ]
    artists = [
        _draw(row, layer) for row, layer in zip(axes.T if animate else axes, layers, strict=True)
    ]
    for one in axes[-1]:
        one.set_xlabel("x")
    if not animate:
        for one, title in zip(axes[0], titles, strict=True):
            one.set_title(title, fontsize="medium")
        return axes
    figure: Any = axes[0, 0].figure
    heading = figure.suptitle(titles[0])
    # A layout that is worked out for each frame is slow, and makes the panels jump.
    figure.draw_without_rendering()
    figure.set_layout_engine("none")

    def frame(i: int) -> list[Any]:
        heading.set_text(titles[i])
        for artist, layer in zip(artists, layers, strict=True):
            (artist.set_data if "y" in own.dims else artist.set_ydata)(layer.values.values[i])
        return artists

    return FuncAnimation(figure, frame, len(titles), interval=80)


def _plane(data: Any, name: str, variable: str | None) -> xr.DataArray:
    """One field on its own axes."""
    added = isinstance(data, xr.Dataset) and variable in data.data_vars
    grid = on_axes(style.pick(data, str(variable) if added else name, _MAKERS, "time"))
    fields = np.atleast_1d(grid["field"]).tolist() if "field" in grid.coords and not added else []
    if variable is not None and not added and variable not in fields:
        raise InputError(
            f"There is no field {variable!r}{f', only {listing(fields)}' * bool(fields)}. "
            "gridded(result, system) adds the further fields of a system."
        )
    if "field" in grid.dims:
        grid = grid.sel(field=variable or fields[0])
    grid = grid.isel(z=grid.sizes["z"] // 2) if "z" in grid.dims else grid
    label = variable or next(iter(fields), "state")
    return style.only(grid, "mode", "time", "y", "x").rename(label)


def _rows(own: xr.DataArray, times: object, number: int) -> np.ndarray:
    time = own.time.values
    if times is None:
        settled = own["settled"].values if "settled" in own.coords else np.zeros(1, bool)
        rows = np.linspace(settled.argmax(), len(time) - 1, number + 1)[int(number == _SNAPSHOTS) :]
        return np.unique(rows.round().astype(int))
    wanted, slack = np.ravel(np.asarray(times, float)), np.diff(time).max(initial=0)
    if not wanted.size or not (time[0] - slack <= wanted.min() <= wanted.max() <= time[-1] + slack):
        raise InputError(f"times must lie between {time[0]:g} and {time[-1]:g}; got {times!r}.")
    return np.abs(time - wanted[:, None]).argmin(axis=1)


def _vectors(own: xr.DataArray, modes: Any) -> list[Layer]:
    own = own if "mode" in own.dims else own.expand_dims("mode")
    known = own["mode"].values.tolist()
    wanted = known[:_MODES] if modes is None else np.ravel(modes).tolist()
    if not wanted or not set(wanted) <= set(known):
        raise InputError(f"modes must be among {listing(known, 8)}; got {modes!r}.")
    return [Layer(f"CLV {m}", own.sel(mode=m), _about_zero(own.sel(mode=m))) for m in wanted]


def _states(own: xr.DataArray, result: Any, truth: Any, variable: str | None) -> list[Layer]:
    places = [result[key] for axis in AXES[:2] if (key := f"sensor_{axis}") in result.coords]
    probes = np.array(places) if places else None
    if truth is None:
        layers = [Layer(str(own.name), own, _look(own), probes)]
        if isinstance(result, xr.Dataset) and "stderr" in result and variable not in result:
            stderr = _plane(result, "stderr", variable).sel(time=own.time)
            layers.append(Layer("standard error", stderr, _look(stderr) | {"vmin": 0}, probes))
        return layers
    true = _plane(truth, "state", variable)
    slack = 0.01 * np.diff(true.time.values).min(initial=np.inf)
    true = true.reindex(time=own.time.values, method="nearest", tolerance=slack)
    if true.dims != own.dims or true.isnull().all():
        raise InputError("The truth needs the result's axes, and samples at its times.")
    there = true.drop_vars("component", errors="ignore").fillna(0)
    for axis in own.dims[1:]:
        there = there.interp({axis: own[axis].values}, method="cubic")
    error = own.copy(data=own.values - there.values).where(true.notnull().any(own.dims[1:]))
    return [
        Layer(f"true {own.name}", true, _look(true)),
        Layer("estimate", own, _look(true), probes),
        Layer("estimate − truth", error, _about_zero(error), probes),
    ]


def _look(values: xr.DataArray) -> dict[str, Any]:
    return style.colour_scale(values.values)


def _about_zero(values: xr.DataArray) -> dict[str, Any]:
    reach = float(np.nan_to_num(np.abs(values.values)).max()) or 1.0
    return {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}


def _draw(axes: np.ndarray, layer: Layer) -> Any:
    """A snapshot on each of `axes`. Gives the last picture or curve."""
    name, values, look, probes = layer
    ax: Axes
    for ax, now in zip(axes, values.values, strict=False):
        if "y" in values.dims:
            extent = (*style.outer_edges(values.x.values), *style.outer_edges(values.y.values))
            artist: Any = ax.imshow(now, origin="lower", extent=extent, **look)
            spots = probes
        else:
            (artist,) = ax.plot(values.x, now, color=style.colour(0))
            ax.update_datalim([(values.x[0], look[end]) for end in ("vmin", "vmax")])
            ax.autoscale_view()
            spots = None if probes is None else np.array([probes[0], 0 * probes[0] + look["vmin"]])
        if spots is not None:
            spots = np.unique(spots, axis=1)
            size = min(4.5, 40 / spots.shape[1] ** 0.5)
            ax.plot(
                *spots,
                "o",
                ms=size,
                mfc="white",
                mec="black",
                mew=size / 6,
                scalex=False,
                scaley=False,
            )
    axes[0].set_ylabel("y" if "y" in values.dims else style.literal(name))
    if "y" in values.dims:
        ax.figure.colorbar(artist, ax=list(axes), label=style.literal(name), shrink=0.9, aspect=14)
    return artist
