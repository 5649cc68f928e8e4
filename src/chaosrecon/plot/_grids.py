"""Results along training updates, and over a sweep's grid."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import ListedColormap, TwoSlopeNorm
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from .._checks import listing
from ..errors import InputError
from . import _style as style
from ._keywords import styled
from ._spectra import mode_lines

_BEST: dict[str, Any] = {"marker": "*", "mfc": "white", "mec": "black", "ls": "none", "ms": 13}
_SIGNS = {"failed": "×", "not trusted": "○", "best": "☆"}
_OF_A_SPECTRUM = ("exponent", "stderr", "lyapunov_time", "kaplanyorke_dim")
_REGIMES = {
    "fixed point": "#56B4E9",
    "periodic": "#0072B2",
    "quasi-periodic": "#009E73",
    "chaotic": "#D55E00",
    "undetermined": "0.85",
}


@styled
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


@styled
def sweep(result: Any, variable: str | None = None, *, ax: Axes | None = None) -> Axes:
    """One variable of a sweep: lines if the grid has one key, and a map if it has two.

    Failed cells are crossed, untrusted ones ringed, and the best model is starred. Neither an
    untrusted cell nor a lone extreme sets the scale. A map of exponents shows λ1. In a search over
    more than two keys, the other keys are held at the best model's values.

    Parameters
    ----------
    result : Dataset or DataArray
        From `chaosrecon.sweep`.
    variable : str, optional
        What to show. By default `score`, or `exponent`, or else the first numeric variable.
        "regime" gives a map of the kinds of motion.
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
    marks = {mark: style.only(flags, *keys).values for mark, flags in _marks(result).items()}
    values, failed = style.only(values, *keys, "mode"), marks.get("failed", np.False_)
    doubted = np.zeros(values.shape, bool)
    if "trusted" in result and variable in _OF_A_SPECTRUM:
        trusted = (
            result["trusted"]
            if "mode" in values.dims
            else result["trusted"].isel(mode=0, missing_dims="ignore")
        )
        doubted = ~style.only(trusted, *keys, "mode").fillna(False).astype(bool).values
        doubted &= values.notnull().values & ~failed.reshape(
            failed.shape + (1,) * (values.ndim - failed.ndim)
        )
    marks["not trusted"], ax = doubted, style.panel(ax)
    if values.dtype.kind not in "biuf":
        _of_kinds(ax, values, marks)
    elif len(keys) == 1:
        _over_one(ax, values.astype(float), marks, label, zero=variable == "exponent")
    else:
        _over_two(ax, values.astype(float), marks, label, zero=variable == "exponent")
    key = [f"{_SIGNS[mark]} {mark}" for mark, where in marks.items() if where.any()]
    ax.set_title(style.literal(cut), loc="left", fontsize="small")
    ax.set_title("   ".join(key), loc="right", fontsize="small")
    ax.set_xlabel(style.literal(keys[0]))
    return ax


def _variable(result: xr.Dataset, variable: str | None) -> str:
    if not isinstance(result, xr.Dataset):
        raise InputError(f"This plot needs a result of sweep, not {type(result).__name__}.")
    numbers = [str(name) for name, values in result.items() if values.dtype.kind in "biuf"]
    if variable == "regime" and variable in result:
        return variable
    wanted = [variable] if variable else ["score", "exponent", *numbers]
    if not (found := [name for name in wanted if name in numbers]):
        raise InputError(f"The sweep has no numbers named {variable!r}. It has {listing(numbers)}.")
    return found[0]


def _one_mode(values: xr.DataArray) -> bool:
    return "mode" in values.coords and values["mode"].size == 1


def _marks(result: xr.Dataset) -> dict[str, xr.DataArray]:
    failed = {"failed": result["failure"] != ""} if "failure" in result else {}
    return {**failed, **({"best": result["best"]} if "best" in result else {})}


def _places(axis: Axis, labels: np.ndarray, even: bool = False) -> np.ndarray:
    """Where the cells lie along an axis: at their values, with round ticks, if that can be done."""
    numbers = labels.dtype.kind in "iuf" and labels.size > 2 * even
    if not numbers or (even and np.ptp(steps := np.diff(labels)) > 0.01 * steps.min()):
        style.label_ticks(axis, labels, most=8 if even else 12)
        return np.arange(labels.size)
    # An axis is logarithmic if its values span decades, and are more evenly spread that way.
    spread = labels.size > 2 and labels.max() >= 100 * labels.min() > 0
    if spread and np.median(labels) < labels.max() / 5:
        axis.axes.set_xscale("log")
    elif labels.dtype.kind != "f" and labels.size <= 8:
        axis.set_ticks(labels)
    return labels


def _scaled_by(values: np.ndarray, marks: dict[str, np.ndarray]) -> np.ndarray:
    """The values that may set a scale."""
    doubted = marks["not trusted"]
    return np.where(doubted, np.nan, values) if np.isfinite(values[~doubted]).any() else values


def _over_one(ax: Axes, values: xr.DataArray, marks: dict, label: str, zero: bool) -> None:
    x = _places(ax.xaxis, values[values.dims[0]].values)
    order = np.argsort(x)
    look: dict[str, Any] = {"marker": "o" if x.size <= 40 else "none", "markersize": 3.5}
    if zero:
        ax.axhline(0, color=style.GREY, linewidth=0.8)
    if "mode" in values.dims:
        mode_lines(ax, x[order], values[order], **look)
    else:
        ax.plot(x[order], values.values[order], color=style.colour(0), linewidth=1.2, **look)
    ranges = [
        style.usual_range(one)
        for one in _scaled_by(values.values, marks).reshape(len(x), -1).T
        if np.isfinite(one).any()
    ]
    low, high = np.min(ranges or [(0, 0)]), np.max(ranges or [(0, 0)])
    low, high = (min(low, 0), max(high, 0)) if zero else (low, high)
    if high > low:
        ax.set_ylim(low - 0.06 * (high - low), high + 0.06 * (high - low))
        values = values.clip(low - 0.03 * (high - low), high + 0.03 * (high - low))
    if (doubted := marks["not trusted"]).any():
        ax.plot(
            x[doubted.nonzero()[0]], values.values[doubted], **_ring(4.5 if x.size <= 100 else 3)
        )
    style.crossed(ax, x[marks.get("failed", [])])
    if "best" in marks:
        ax.plot(x[marks["best"]], values.values[marks["best"]], gid=style.MARK, **_BEST)
    ax.set_ylabel(label)


def _ring(size: float) -> dict[str, Any]:
    look = {"marker": "o", "mfc": "white", "mec": "black", "mew": size / 8, "ms": size}
    return look | {"linestyle": "none", "gid": style.MARK}


def _over_two(ax: Axes, values: xr.DataArray, marks: dict, label: str, zero: bool) -> None:
    low, high = style.usual_range(_scaled_by(values.values, marks))
    look: dict[str, Any] = {"cmap": "viridis", "vmin": low, "vmax": high}
    if zero:
        # White is zero. Each sign has a scale of its own, since decay is often far the faster.
        ends = (low if low < 0 else -high) or -1, (high if high > 0 else -low) or 1
        look = {
            "cmap": "RdBu_r",
            "norm": TwoSlopeNorm(0, min(ends[0], -ends[1] / 20), max(ends[1], -ends[0] / 20)),
        }
    beyond = bool((values < low).any()) + 2 * bool((values > high).any())
    extend = ("neither", "min", "max", "both")[beyond]
    bar = ax.figure.colorbar(_cells(ax, values, marks, **look), ax=ax, label=label, extend=extend)
    if zero:
        ends = look["norm"].vmin, look["norm"].vmax
        ticks = np.union1d(
            *(MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(0, end) for end in ends)
        )
        bar.set_ticks(ticks[(ticks >= ends[0]) & (ticks <= ends[1])].tolist())


def _of_kinds(ax: Axes, values: xr.DataArray, marks: dict) -> None:
    kinds = [kind for kind in _REGIMES if (values == kind).any()] or ["undetermined"]
    codes = np.select([values.values == kind for kind in kinds], range(len(kinds)), np.nan)
    colours = ListedColormap([_REGIMES[kind] for kind in kinds])
    _cells(ax, values.copy(data=codes), marks, cmap=colours, vmin=-0.5, vmax=len(kinds) - 0.5)
    style.side_legend(ax, [Patch(color=_REGIMES[kind]) for kind in kinds], kinds)


def _cells(ax: Axes, values: xr.DataArray, marks: dict, **look: Any) -> Any:
    """A map over two keys, or a strip over one."""
    if values.ndim == 1:
        values, marks = values.expand_dims({"": [0]}, 1), {k: v[:, None] for k, v in marks.items()}
    each = zip((ax.xaxis, ax.yaxis), values.dims, strict=True)
    x, y = (_places(axis, values[key].values, even=True) for axis, key in each)
    look["extent"] = *style.outer_edges(x), *style.outer_edges(y)
    ax.set_facecolor(style.GREY)
    image = ax.imshow(values.values.T, origin="lower", aspect="auto", interpolation="none", **look)
    size = float(np.clip(130 / max(values.shape), 1, 5))
    looks = {"failed": style.CROSS | {"ms": size, "mew": size / 5}, "not trusted": _ring(size)}
    for mark, flags in marks.items():
        rows, columns = flags.nonzero()
        if rows.size:
            ax.plot(x[rows], y[columns], **looks.get(mark, _BEST | {"gid": style.MARK}))
    ax.set(ylabel=style.literal(values.dims[1]), **({} if values.dims[1] else {"yticks": []}))
    return image
