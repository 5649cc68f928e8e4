"""Long-run statistics: densities, energy, angles and horizons."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .._checks import Selection, positions
from .._types import Sources
from ..errors import InputError
from . import _style as style
from ._keywords import styled


@styled
def pdf(
    result: Sources, *, components: Selection | None = None, ax: style.Panels = None
) -> Axes | np.ndarray:
    """Probability densities: a panel for each component, and a line for each source.

    Parameters
    ----------
    result : Dataset or DataArray
        From `evaluate` or `statistics.pdf`.
    components : labels or positions, optional
        Which to show. By default the first six, or as many as `ax` holds.
    ax : matplotlib Axes or array of them, optional
        One for each panel; by default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes or numpy.ndarray
        An array of Axes if there are several panels.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> run = cr.trajectory(cr.systems.lorenz63(), 20)
    >>> cr.plot.pdf(cr.statistics.pdf(run), components=["x", "z"]).shape
    (2,)
    """
    density = style.pick(result, "pdf", "evaluate or statistics.pdf", "bin")
    dim = "pair" if "pair" in density.dims else "component"
    density = style.only(density, "source", dim, "bin")
    about = density["value"].attrs
    if dim in density.dims:
        names = density[dim].values.tolist()
        first = range(min(len(names), 6 if ax is None else np.asarray(ax).size))
        picks = first if components is None else positions(components, names)
        shown = {names[i]: density.isel({dim: i}) for i in picks}
    else:
        name = density[dim].item() if dim in density.coords else about.get("quantity", "value")
        shown = {name: density}
    axes = style.panels(ax, len(shown))
    for one, (name, curves) in zip(axes, shown.items(), strict=True):
        _curves(one, style.by_name(curves), "value", named=one is axes[0])
        one.set(xlabel=style.in_units(name, about.get("unit")), ylabel="probability density")
        one.set_ylim(bottom=0)
    return axes[0] if axes.size == 1 else axes


@styled
def energy(result: Sources, *, ax: Axes | None = None) -> Axes:
    """Kinetic energy: its probability density, or its course in time.

    Parameters
    ----------
    result : Dataset, DataArray or dict of them
        From `evaluate` or `statistics.energy_pdf` for the density, and from
        `statistics.kinetic_energy` for the course. A dict gives a line for each entry.
    ax : matplotlib Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import chaosrecon as cr
    >>> run = cr.trajectory(cr.systems.lorenz63(), 20)
    >>> cr.plot.energy(cr.statistics.kinetic_energy(run)).get_ylabel()
    'kinetic energy'
    """
    makers = "evaluate, statistics.energy_pdf or statistics.kinetic_energy"
    curves = _named(result, "energy_pdf", makers)
    first = next(iter(curves.values()))
    x = "time" if "time" in first.dims else "bin"
    curves = {name: style.only(one, x) for name, one in curves.items()}
    ax = style.panel(ax)
    if x == "time":
        _curves(ax, curves, "time")
        ax.set(xlabel=style.in_units("time", first.attrs.get("time_unit")), ylabel="kinetic energy")
    else:
        _curves(ax, curves, "energy")
        ax.set(xlabel="kinetic energy", ylabel="probability density", ylim=(0, None))
    return ax


@styled
def energy_spectrum(result: Sources, *, ax: Axes | None = None) -> Axes:
    """Energy against wavenumber k, on logarithmic axes and so without k = 0.

    Parameters
    ----------
    result : Dataset, DataArray or dict of them
        From `evaluate` or `statistics.energy_spectrum`. A dict gives a line for each entry.
    ax : matplotlib Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import chaosrecon as cr
    >>> field = cr.trajectory(cr.systems.kuramoto_sivashinsky(length=22, points=32), 100)
    >>> cr.plot.energy_spectrum(cr.statistics.energy_spectrum(field)).get_ylabel()
    'energy E(k)'
    """
    makers = "statistics.energy_spectrum, or of evaluate on a field"
    curves = {
        name: style.only(one, "wavenumber").isel(wavenumber=one["wavenumber"].values > 0)
        for name, one in _named(result, "energy_spectrum", makers, "wavenumber").items()
    }
    ax = style.panel(ax)
    _curves(ax, curves, "wavenumber")
    ax.set(xscale="log", yscale="log")
    # A smooth field's tail falls to rounding error, which would flatten the part that matters.
    peak = max(float(curve.max()) for curve in curves.values())
    if ax.get_ylim()[0] < 1e-12 * peak:
        ax.set_ylim(1e-12 * peak, 4 * peak)
    ax.set(xlabel="wavenumber k (radians per unit length)", ylabel="energy E(k)")
    return ax


@styled
def angles(result: Sources, *, ax: style.Panels = None) -> Axes | np.ndarray:
    """Distributions of the angles between covariant vectors.

    Parameters
    ----------
    result : Dataset, DataArray or dict of them
        From `angles`, or from `covariant_vectors` with `pairs`. One result gives one panel, with
        a line for each pair. A dict gives a panel for each pair, with a line for each entry.
    ax : matplotlib Axes or array of them, optional
        One for each panel; by default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes or numpy.ndarray
        An array of Axes if there are several panels.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> clvs = cr.covariant_vectors(cr.systems.henon(), 1000)
    >>> cr.plot.angles(cr.angles(clvs, 1, 2)).get_xlabel()
    'angle (degrees)'
    """
    table: dict[str, dict[str, np.ndarray]] = {}
    found = _named(result, "angle", "angles, or of covariant_vectors with pairs=")
    for name, angle in found.items():
        angle = angle if "pair" in angle.dims else _with_pair(angle)
        for i, pair in enumerate(map(str, angle["pair"].values)):
            title, line = (pair, name) if name else ("", pair)
            table.setdefault(title, {})[line] = angle.isel(pair=i).values.ravel()
    widest = 180 if any((angle > 90.001).any() for angle in found.values()) else 90
    bins = np.linspace(0, widest, 46)
    axes = style.panels(ax, len(table))
    for one, (title, samples) in zip(axes, table.items(), strict=True):
        lines = [
            one.hist(sample, bins, density=True, histtype="step", lw=1.3, **look)[2][0]
            for sample, look in zip(samples.values(), style.source_styles([*samples]), strict=True)
        ]
        if one is axes[0]:
            style.legend(one, lines, [*samples])
        one.set(xlim=(0, widest), xticks=np.linspace(0, widest, 7), title=style.literal(title))
        one.set(xlabel="angle (degrees)", ylabel="density (per degree)")
    return axes[0] if axes.size == 1 else axes


@styled
def horizons(result: Sources, *, ax: Axes | None = None) -> Axes:
    """The prediction horizons of many forecasts. Those that are only lower bounds are marked.

    Parameters
    ----------
    result : Dataset, DataArray or dict of them
        From `evaluate` or `statistics.horizon`. One result gives a histogram, and a dict gives a
        row of points for each entry.
    ax : matplotlib Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import chaosrecon as cr
    >>> run = cr.trajectory(cr.systems.lorenz63(), 20)
    >>> other = cr.trajectory(cr.systems.lorenz63(rho=28.1), 20)
    >>> cr.plot.horizons(cr.statistics.horizon(run, other)).get_ylabel()
    'starts'
    """
    makers = "evaluate or statistics.horizon"
    found = _named(result, "horizon", makers)
    if any(horizon.isnull().all() for horizon in found.values()):
        # A model that is not chaotic has no Lyapunov time to count in.
        found = _named(result, "horizon_time", makers)
    ax = style.panel(ax)
    entries = {}
    for row, (name, horizon) in enumerate(found.items()):
        values = horizon.values.ravel()
        cut = np.ravel(horizon.coords.get("censored", np.zeros_like(values))).astype(bool)
        if name:
            # A fixed spread keeps equal horizons apart.
            y = row + 0.5 * (np.arange(values.size) * 0.618 % 1 - 0.5)
            ax.plot(values[~cut], y[~cut], ".", color=style.colour(0), alpha=0.6)
            bounds = ax.plot(values[cut], y[cut], ">", color=style.colour(1), markersize=4)[0]
            entries["mean"] = ax.plot([values.mean()] * 2, [row - 0.35, row + 0.35], "k")[0]
        else:
            parts = [values[~cut], values[cut]]
            bars: Any = ax.hist(parts, 20, stacked=True, color=style.COLOURS[:2], ec="white")[2]
            for bounds in bars[1]:
                bounds.set_hatch("//")
            entries[f"mean {values.mean():.3g}"] = ax.axvline(values.mean(), color="black")
        if cut.any():
            entries["lower bound"] = bounds
    if "" in found:
        ax.yaxis.set_major_locator(MaxNLocator(integer=True))
        ax.set_ylabel("starts")
    else:
        style.label_ticks(ax.yaxis, [*found], most=len(found))
        ax.set_ylim(len(found) - 0.5, -0.5)
    style.side_legend(ax, [*entries.values()], [*entries])
    unit = next(iter(found.values())).attrs.get("unit", "Lyapunov time")
    ax.set(xlabel=style.in_units("prediction horizon", unit), xlim=(0, None))
    return ax


def _named(result: object, variable: str, makers: str, *dims: str) -> dict[str, xr.DataArray]:
    """`variable` by name, from a dict of results or along one result's `source`."""
    if isinstance(result, xr.Dataset):
        result = style.pick(result, variable, makers, *dims)
    return {k: style.pick(v, variable, makers, *dims) for k, v in style.by_name(result).items()}


def _with_pair(angle: xr.DataArray) -> xr.DataArray:
    return angle.expand_dims("pair") if "pair" in angle.coords else angle.expand_dims(pair=[""])


def _curves(ax: Axes, curves: Mapping[str, xr.DataArray], x: str, *, named: bool = True) -> None:
    if any(x not in curve.coords for curve in curves.values()):
        raise InputError(f"This plot needs the coordinate `{x}`. Pass the result as it came.")
    lines = [
        ax.plot(curve[x].values, curve.values, linewidth=1.3, **look)[0]
        for curve, look in zip(curves.values(), style.source_styles([*curves]), strict=True)
    ]
    if named:
        style.legend(ax, lines, [*curves])
