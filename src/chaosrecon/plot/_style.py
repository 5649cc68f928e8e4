"""What the plots share: colours, panels, labels and picking a variable."""

import math
import weakref
from collections.abc import Collection, Mapping, Sequence
from typing import Any, TypeAlias

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.artist import getp
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import PolyCollection
from matplotlib.lines import Line2D

from .._checks import listing
from ..errors import InputError

#: The axes that a plot of several panels may be given.
Panels: TypeAlias = Axes | Sequence[Axes] | np.ndarray | None

# The colours are Okabe and Ito's. Dashes and markers differ too, so no meaning rests on hue alone.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
DASHES = ("-", "--", "-.", ":")
MARKERS = "o^Dv<>"
GREY = "0.55"
#: The id of what marks the data, such as a failed cell's cross, and keeps its own look.
MARK = "mark"
CROSS: dict[str, Any] = {"marker": "x", "color": "black", "ls": "none", "ms": 5, "gid": MARK}
#: What each legend's entries stand for.
_named: weakref.WeakKeyDictionary[Any, list[Any]] = weakref.WeakKeyDictionary()


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def source_styles(names: Collection[str]) -> list[dict[str, Any]]:
    """A line style for each source: the truth is black, and the others take turns."""
    truths = ("truth", "reference", "equations")
    others = [name for name in names if name not in truths]
    first_dash = int(len(others) < len(names))
    return [
        {"color": "black", "linestyle": "-"}
        if name in truths
        else {
            "color": colour(others.index(name)),
            "linestyle": DASHES[(first_dash + others.index(name)) % len(DASHES)],
        }
        for name in names
    ]


def panel(ax: Axes | None, **kind: Any) -> Axes:
    return panels(ax, 1, **kind)[0]


def panels(
    ax: Panels,
    number: int,
    *,
    stacked: bool = False,
    heights: Any = (),
    **kind: Any,
) -> np.ndarray:
    """A flat array of `number` Axes: the caller's, or those of a new figure."""
    if ax is not None:
        given = np.ravel(np.asarray(ax, dtype=object))
        if given.size != number or not all(isinstance(one, Axes) for one in given):
            raise InputError(f"This plot needs {number} matplotlib Axes in ax; got {given.size}.")
        return given
    columns = 1 if stacked else 2 if number == 4 else min(number, 3)
    rows = math.ceil(number / columns)
    size = (7.5, 0.8 + 1.6 * rows) if stacked else (3.2 * columns, 2.6 * rows)
    heights = heights if len(heights) == rows else None
    axes = plt.subplots(
        rows,
        columns,
        figsize=(6.4, 4) if number == 1 else (7.5, 5.6) if heights else size,
        height_ratios=heights,
        subplot_kw=kind,
        sharex=stacked,
        layout="constrained",
        squeeze=False,
    )[1].ravel()
    for spare in axes[number:]:
        spare.remove()
    return axes[:number]


def literal(text: object) -> str:
    """A user's name, which matplotlib must not read as mathematics."""
    return str(text).replace("$", r"\$") if mpl.rcParams["text.parse_math"] else str(text)


def legend(ax: Axes, handles: Sequence[Any], names: Collection[str], **keywords: Any) -> None:
    """A legend of the handles that have a name."""
    named = [(handle, name) for handle, name in zip(handles, names, strict=True) if name != ""]
    if not named:
        return
    # matplotlib may leave out a label that starts with "_", so the texts are set afterwards.
    box = ax.legend([h for h, _ in named], ["x"] * len(named), fontsize="small", **keywords)
    for text, (_, name) in zip(box.get_texts(), named, strict=True):
        text.set_text(literal(name))
    _named[box] = [handle for handle, _ in named]


def refresh_legend(ax: Axes, label: str | None) -> None:
    """Redraw the legend after the lines have got another look. A `label` names the first."""
    box: Any = ax.get_legend()
    if box not in _named:
        return
    for own, drawn in zip(box.legend_handles, _named[box], strict=True):
        if isinstance(drawn, Line2D):
            own.set(**{k: getp(drawn, k) for k in ("color", "linestyle", "linewidth", "marker")})
        elif isinstance(drawn, PolyCollection):
            own.set(facecolor=drawn.get_facecolor()[0])
    if label is not None:
        box.get_texts()[0].set_text(label)


def crossed(ax: Axes, places: np.ndarray, meaning: str = "") -> None:
    """Crosses along the foot of the Axes."""
    if places.size:
        ax.plot(places, np.full(places.size, 0.03), transform=ax.get_xaxis_transform(), **CROSS)
        ax.set_title(meaning and f"× {meaning}", loc="right", fontsize="small")


def usual_range(values: np.ndarray) -> tuple[float, float]:
    """The range of the values, without a few that lie far beyond all the rest."""
    finite = values[np.isfinite(values)]
    if not finite.size:
        return 0, 1
    few = math.ceil(0.03 * (finite.size - 1))
    low, high = np.sort(finite)[[few, -1 - few]]
    near = finite[(finite >= 2 * low - high) & (finite <= 2 * high - low)]
    near = near if finite.size >= 8 and high > low else finite
    return float(near.min()), float(near.max())


def side_legend(ax: Axes, handles: Sequence[object], names: Collection[str]) -> None:
    """A legend beside Axes that the data fills."""
    legend(ax, handles, names, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def in_units(quantity: str, unit: str | None) -> str:
    """An axis label. Units of time are kept as singular nouns or symbols."""
    if not unit:
        return literal(quantity)
    nouns = ("time unit", "Lyapunov time", "iteration", "sample", "degree", "hour", "day", "year")
    return literal(f"{quantity} ({unit}{'s' if unit in nouns else ''})")


def rate_label(quantity: str, data: object) -> str:
    return literal(f"{quantity} (per {getattr(data, 'attrs', {}).get('time_unit', 'time unit')})")


def pick(data: object, name: str, maker: str, *dims: str) -> xr.DataArray:
    """The variable `name` of a Dataset, with the Dataset's attributes, or a DataArray as it is."""
    if isinstance(data, xr.Dataset) and name in data:
        data = data.set_coords("censored") if "censored" in data else data
        data = data[name].assign_attrs({**data.attrs, **data[name].attrs})
    if not isinstance(data, xr.DataArray) or not set(dims) <= set(data.dims) or not data.size:
        along = f" along {listing(dims)}" if dims else ""
        raise InputError(f"This plot needs `{name}`{along}. Pass a result of {maker}.")
    return data


def only(array: xr.DataArray, *dims: str) -> xr.DataArray:
    """`array` on those of `dims` that it has, in that order; it may have no others."""
    array = array.squeeze([d for d in array.dims if d not in dims and array.sizes[d] == 1])
    if extra := [dim for dim in array.dims if dim not in dims]:
        raise InputError(
            f"This plot cannot show the dimension {extra[0]!r}. Pick one entry with .sel or .isel."
        )
    return array.transpose(*dims, missing_dims="ignore")


def by_name(data: object) -> dict[str, Any]:
    """Several named results, from a dict or a dimension `source`, or one with no name."""
    if isinstance(data, xr.DataArray) and "source" in data.dims:
        return {str(n): data.isel(source=i) for i, n in enumerate(data["source"].values)}
    if isinstance(data, Mapping) and not isinstance(data, xr.Dataset) and data:
        return {str(name): one for name, one in data.items()}
    return {"": data}


def label_ticks(axis: Axis, labels: Sequence[object] | np.ndarray, most: int = 12) -> None:
    """Name the positions 0, 1, 2… of an axis, or as many of them as fit."""
    at = range(0, len(labels), math.ceil(len(labels) / most))
    text = [f"{labels[i]:.4g}" if isinstance(labels[i], float) else literal(labels[i]) for i in at]
    axis.set_ticks(at, text)


def colour_scale(values: np.ndarray, centred: bool = False) -> dict[str, Any]:
    """A diverging colour scale for values that swing evenly about zero, else a sequential one."""
    low, high = usual_range(values)
    if centred:
        return {"cmap": "coolwarm", "vmin": -max(high, -low), "vmax": max(high, -low)}
    if low < 0 < high and 0.7 < -low / high < 1 / 0.7:
        return {"cmap": "RdBu_r", "vmin": -max(high, -low), "vmax": max(high, -low)}
    return {"cmap": "viridis", "vmin": low, "vmax": high}


def outer_edges(centres: np.ndarray) -> tuple[float, float]:
    half = (centres[1] - centres[0]) / 2 if centres.size > 1 else 0.5
    return centres[0] - half, centres[-1] + half
