"""An orbit, coloured by how fast perturbations grow along it."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.collections import LineCollection
from matplotlib.colors import CenteredNorm

from .._checks import Selection, positions
from ..data.growth import windowed
from ..errors import InputError
from . import _style as style
from ._keywords import styled


@styled
def instability(
    result: xr.Dataset,
    *,
    components: Selection | None = None,
    mode: int = 1,
    window: float | None = None,
    ax: style.Panels = None,
) -> np.ndarray:
    """The state against time, red where perturbations grow and blue where they shrink.

    The last panel has that finite-time exponent itself, with a band of two standard errors if it
    was taken along a record. Samples at which the state was not known are left out.

    Parameters
    ----------
    result : Dataset
        Of `covariant_vectors`, or of `lyapunovspectrum` with `along`. To see detail, cut it with
        `.sel(time=slice(...))`.
    components : labels or positions, optional
        Which to show; by default the first three.
    mode : int
        Whose exponent, counted from 1.
    window : float, optional
        The time over which growth is averaged. By default a fifth of the Lyapunov time.
    ax : array of matplotlib Axes, optional
        One for each component, and one more; by default, those of a new figure.

    Returns
    -------
    numpy.ndarray of Axes

    Examples
    --------
    >>> import chaosrecon as cr
    >>> clvs = cr.covariant_vectors(cr.systems.lorenz63(), 10, every=0.01)
    >>> cr.plot.instability(clvs, components="x").shape
    (2,)
    """
    maker = "covariant_vectors, or of lyapunovspectrum with along"
    style.only(style.pick(result, "finite_time_exponent", maker, "time", "mode"), "time", "mode")
    state = style.only(style.pick(result, "state", maker, "time"), "time", "component")
    if mode not in result["mode"].values.tolist():
        raise InputError(f"There is no mode {mode!r}. Give one from 1 to {result.sizes['mode']}.")
    names, time = state["component"].values.tolist(), state["time"].values
    shown = list(range(len(names)))[:3] if components is None else positions(components, names)
    known = np.where(result["settled"], 1, np.nan) if "settled" in result.coords else 1
    rate = windowed(result, mode, window)
    values, axes = rate.values * known, style.panels(ax, len(shown) + 1, stacked=True)
    # One impact must not set the scale.
    norm = CenteredNorm(0, np.nanquantile(np.abs(np.append(values, 1e-300)), 0.98))
    for j, one in zip(shown, axes, strict=False):
        points = np.column_stack([time, state.values[:, j] * known])
        pieces: Any = np.stack([points[:-1], points[1:]], axis=1)
        lines = LineCollection(
            pieces, array=values[:-1], cmap="coolwarm", norm=norm, capstyle="round"
        )
        one.add_collection(lines)
        one.autoscale_view()
        one.set_ylabel(style.literal(names[j]))
    label = style.rate_label(f"growth over {rate.window:.3g}", state)
    axes[0].figure.colorbar(lines, ax=list(axes), label=label, extend="both", aspect=40)
    last = axes[-1]
    if "finite_time_stderr" in result:
        # Errors last from sample to sample, so the window is not taken to average them away.
        errors = result.assign(finite_time_exponent=result["finite_time_stderr"])
        band = 2 * windowed(errors, mode, rate.window).values
        last.fill_between(time, values - band, values + band, color=style.colour(5), linewidth=0)
    last.plot(time, values, color="black", linewidth=0.8)
    last.axhline(0, color=style.GREY, linewidth=0.6, zorder=0)
    last.set(
        ylabel=f"finite-time λ{mode}", xlabel=style.in_units("time", state.attrs.get("time_unit"))
    )
    return axes
