"""Results along training updates, and over a sweep's grid."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from .._checks import listing
from ..errors import InputError
from . import _style as style
from ._spectra import mode_lines

_FAILED: dict[str, Any] = {"marker": "x", "color": "black", "linestyle": "none", "ms": 5}
_BEST: dict[str, Any] = {"marker": "*", "mfc": "white", "mec": "black", "ls": "none", "ms": 13}
_SIGNS = {"failed": "×", "best": "☆"}


def history(result: Any, variable: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The course of training: the loss and the validation error, or an estimated parameter.

    Parameters
    ----------
    result : Model, Calibrated or Dataset
        What `fit` or `calibrate` returned, or its `history`.
    variable : str, optional
        The name of a parameter, to show in place of the errors.
    ax : matplotlib Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import chaosrecon as cr
    >>> x = cr.observe(cr.trajectory(cr.systems.henon(), 1000), observed="x", noise=0.01)
    >>> calibrated = cr.calibrate(cr.systems.henon(a=1.3), x, learn="a", correction=False)
    >>> cr.plot.history(calibrated, "a").get_xlabel()
    'update'
    """
    result = getattr(result, "history", result) if not isinstance(result, xr.Dataset) else result
    names = ["loss", "validation"] if variable is None else [variable]
    curves = [style.pick(result, name, "fit, as model.history", "update") for name in names]
    curves = [style.only(curve, "update").dropna("update") for curve in curves]
    ax = style.panel(ax)
    lines = [
        ax.plot(curve["update"].values, curve.values, marker=".", markersize=4, **look)[0]
        for curve, look in zip(curves, style.source_styles(names), strict=True)
    ]
    ax.set(xlabel="update", ylabel=style.literal(variable or "error"))
    if variable is None:
        ax.set_yscale("log")
        style.legend(ax, lines, ["training loss", "closed-loop validation"])
    return ax


def sweep(result: Any, variable: str | None = None, *, ax: Axes | None = None) -> Axes:
    """One variable of a sweep: lines if the grid has one key, and a map if it has two.

    Failed cells are crossed, and the best model is starred. A map of exponents shows λ1. In a
    search over more than two keys, the other keys are held at the best model's values.

    Parameters
    ----------
    result : Dataset or DataArray
        From `chaosrecon.sweep`.
    variable : str, optional
        What to show. By default `score`, or `exponent`, or else the first numeric variable.
    ax : matplotlib Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import chaosrecon as cr
    >>> scan = cr.sweep(cr.systems.logistic, {"r": [2.5, 4.0]}, T=20_000)
    >>> cr.plot.sweep(scan).get_xlabel()
    'r'
    """
    if isinstance(result, xr.DataArray):
        result = result.to_dataset(name=result.name or "value", promote_attrs=True)
    variable = _variable(result, variable)
    grid = result["failure"].dims if "failure" in result else result[variable].dims
    keys = [key for key in grid if key != "mode" and result.sizes[key] > 1] or [*grid[:1]]
    cut = ""
    if len(keys) > 2 and "best" in result and result["best"].any():
        best = result["best"].argmax(...)
        keys = sorted(keys, key=lambda key: -result.sizes[key])
        result = result.isel({key: int(best[key]) for key in keys[2:]})
        cut = ", ".join(f"{key} = {result[key].item()}" for key in keys[2:])
    if not keys:
        raise InputError("There is one cell and nothing to plot. Pass a sweep over a grid.")
    keys, values = keys[:2], result[variable]
    if len(keys) == 2 and "mode" in values.dims:
        values = values.isel(mode=0)
    rate = variable in ("exponent", "stderr")
    name = f"λ{values['mode'].item()}" if variable == "exponent" and _one_mode(values) else variable
    name = values.attrs.get("long_name", name)
    label = style.rate_label(name, result) if rate else style.literal(name)
    values = style.only(values, *keys, "mode").astype(float)
    marks = {
        mark: style.only(flags, *keys).values.nonzero() for mark, flags in _marks(result).items()
    }
    ax = style.panel(ax)
    if len(keys) == 1:
        _over_one(ax, values, marks, label, zero=variable == "exponent")
    else:
        _over_two(ax, values, marks, label, zero=variable == "exponent")
    key = [f"{_SIGNS[mark]} {mark}" for mark, where in marks.items() if where[0].size]
    ax.set_title(style.literal(cut), loc="left", fontsize="small")
    ax.set_title("   ".join(key), loc="right", fontsize="small")
    ax.set_xlabel(style.literal(keys[0]))
    return ax


def _variable(result: Any, variable: str | None) -> str:
    if not isinstance(result, xr.Dataset):
        raise InputError(f"This plot needs a result of sweep, not {type(result).__name__}.")
    numbers = [str(name) for name, values in result.items() if values.dtype.kind in "biuf"]
    wanted = [variable] if variable else ["score", "exponent", *numbers]
    if not (found := [name for name in wanted if name in numbers]):
        raise InputError(f"The sweep has no numbers named {variable!r}. It has {listing(numbers)}.")
    return found[0]


def _one_mode(values: xr.DataArray) -> bool:
    return "mode" in values.coords and values["mode"].size == 1


def _marks(result: xr.Dataset) -> dict[str, xr.DataArray]:
    failed = {"failed": result["failure"] != ""} if "failure" in result else {}
    return {**failed, **({"best": result["best"]} if "best" in result else {})}


def _over_one(ax: Axes, values: xr.DataArray, marks: dict, label: str, zero: bool) -> None:
    x = values[values.dims[0]].values
    if x.dtype.kind not in "iuf":
        style.label_ticks(ax.xaxis, x)
        x = np.arange(x.size)
    elif _geometric(x):
        ax.set_xscale("log")
    order = np.argsort(x)
    look: dict[str, Any] = {"marker": "o" if x.size <= 40 else "none", "markersize": 3.5}
    if zero:
        ax.axhline(0, color=style.GREY, linewidth=0.8)
    if "mode" in values.dims:
        mode_lines(ax, x[order], values[order], **look)
    else:
        ax.plot(x[order], values.values[order], color=style.colour(0), linewidth=1.2, **look)
    if (failed := x[marks.get("failed", [])]).size:
        ax.plot(failed, 0 * failed + 0.03, transform=ax.get_xaxis_transform(), **_FAILED)
    if "best" in marks:
        ax.plot(x[marks["best"]], values.values[marks["best"]], **_BEST)
    ax.set_ylabel(label)


def _geometric(x: np.ndarray) -> bool:
    """Whether values span decades, and are more evenly spread on a logarithmic axis."""
    return bool(x.size > 2 and x.max() >= 100 * x.min() > 0 and np.median(x) < x.max() / 5)


def _over_two(ax: Axes, values: xr.DataArray, marks: dict, label: str, zero: bool) -> None:
    look: dict[str, Any] = {"cmap": "viridis"}
    finite = values.values[np.isfinite(values.values)]
    if zero and finite.size:
        look = {"cmap": "RdBu_r", "vmin": -np.abs(finite).max(), "vmax": np.abs(finite).max()}
    ax.set_facecolor(style.GREY)
    image = ax.imshow(values.values.T, origin="lower", aspect="auto", interpolation="none", **look)
    ax.figure.colorbar(image, ax=ax, label=label)
    for axis, key in zip((ax.xaxis, ax.yaxis), values.dims, strict=True):
        style.label_ticks(axis, values[key].values, most=8)
    ax.plot(*marks.get("failed", ([], [])), **{**_FAILED, "ms": 5 if values.size < 900 else 1})
    ax.plot(*marks.get("best", ([], [])), **_BEST)
    ax.set_ylabel(style.literal(values.dims[1]))
