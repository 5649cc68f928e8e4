"""matplotlib's usual keywords, for every plot alike."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from matplotlib import cbook
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.lines import Line2D

from ..errors import InputError
from . import _style as style

R = TypeVar("R")
#: What belongs to the Axes, and which of several panels get it.
_FIRST, _LAST, _ALL = slice(1), slice(-1, None), slice(None)
_OF_AXES = {"title": _FIRST, "xlabel": _LAST} | dict.fromkeys(
    ("ylabel", "xlim", "ylim", "xscale", "yscale", "xticks", "yticks", "aspect"), _ALL
)
_DOCUMENTED = """
    Other Parameters
    ----------------
    **keywords
        matplotlib's own: `figsize` and `dpi`; `title`, `xlabel`, `ylim`, `yscale` and their like;
        `cmap`, `vmin` and `vmax`; and a line's properties, such as `color` or `linewidth`.

    Returns
"""


def styled(plot: Callable[..., R]) -> Callable[..., R]:
    """Keywords that `plot` does not know are set on what it has drawn."""
    own = plot.__code__.co_varnames[: plot.__code__.co_argcount + plot.__code__.co_kwonlyargcount]

    @functools.wraps(plot)
    def with_keywords(*arguments: object, **keywords: object) -> R:
        look = {name: keywords.pop(name) for name in list(keywords) if name not in own}
        given = np.ravel(np.asarray(keywords.get("ax", []), dtype=object))
        before = {one for ax in given if isinstance(ax, Axes) for one in ax.get_children()}
        drawn: Any = plot(*arguments, **keywords)
        if look:
            axes = (
                list(np.ravel(np.asarray(drawn, object)))
                if isinstance(drawn, Axes | np.ndarray)
                else drawn._fig.axes
            )
            _apply(axes, before, cbook.normalize_kwargs(look, Line2D))
        return drawn  # type: ignore[no-any-return]

    with_keywords.__doc__ = (plot.__doc__ or "").replace("\n    Returns\n", _DOCUMENTED, 1)
    return with_keywords


def _apply(axes: list[Any], before: set[Artist], look: dict[str, Any]) -> None:
    new = [
        one
        for ax in axes
        for one in (*ax.lines, *ax.collections, *ax.images, *ax.patches)
        if one not in before
        and one.get_gid() != style.MARK
        # A line across the Axes, such as that at zero, is no data.
        and (not isinstance(one, Line2D) or one.get_transform() == ax.transData)
    ]
    maps = [one for one in new if getattr(one, "get_array", lambda: None)() is not None]
    for name, value in look.items():
        if name in ("figsize", "dpi"):
            axes[0].get_figure(root=True).set(
                **{"size_inches" if name == "figsize" else name: value}
            )
        elif name in _OF_AXES:
            for ax in axes[_OF_AXES[name]]:
                ax.set(**{name: value})
        elif name in ("vmin", "vmax") and maps:
            for one in maps:
                one.set_clim(**{name: value})
        else:
            # A band takes the colour of its line, and nothing else.
            plain = [one for one in new if name == "color" or not isinstance(one, PolyCollection)]
            takers = maps if name in ("cmap", "norm") else plain
            if not (takers := [one for one in takers if hasattr(one, f"set_{name}")]):
                raise InputError(f"Nothing in this plot takes the keyword {name!r}. Leave it out.")
            for one in takers:
                one.set(**{name: value})
    for ax in axes:
        style.refresh_legend(ax, look.get("label"))
