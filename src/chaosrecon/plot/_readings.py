"""What the sensors read, against what the equations say they should."""

import numpy as np
import xarray as xr

from .._checks import Selection, positions
from . import _style as style
from ._keywords import styled

#: More panels than this cannot be read.
_MOST = 6


@styled
def readings(
    found: xr.Dataset, *, sensors: Selection | None = None, ax: style.Panels = None
) -> np.ndarray:
    """A panel for each sensor: its readings as dots, and those of the estimated state as a line.

    The grey line is their difference. With the right equations and sensors it looks like noise.

    Parameters
    ----------
    found : Dataset
        What `reconstruct` returned for equations. To see detail, cut it with `.sel` or `.isel`.
    sensors : labels or positions, optional
        Which to show; by default the first six.
    ax : array of matplotlib Axes, optional
        One for each sensor; by default, those of a new figure.

    Returns
    -------
    numpy.ndarray of Axes

    Examples
    --------
    >>> import chaosrecon as cr
    >>> rig = cr.remake(cr.systems.henon(), sensors={"volts": cr.Sensor("x", gain=5)})
    >>> volts = cr.observe(cr.trajectory(rig, 300), system=rig, noise=0.02)
    >>> cr.plot.readings(cr.reconstruct(rig, volts)).shape
    (1,)
    """
    read, fitted = (
        style.only(style.pick(found, name, "reconstruct", "time", "sensor"), "time", "sensor")
        for name in ("reading", "fitted_reading")
    )
    names, time = read["sensor"].values.tolist(), read["time"].values
    shown = list(range(len(names)))[:_MOST] if sensors is None else positions(sensors, names)
    axes = style.panels(ax, len(shown), stacked=True)
    for j, one in zip(shown, axes, strict=True):
        y, line = read.values[:, j], fitted.values[:, j]
        # The difference is drawn about the middle, since readings need not lie near zero.
        low, high = np.nanmin(line), np.nanmax(line)
        handles = [
            *one.plot(time, y, ".", color="black", markersize=2.5, zorder=3),
            *one.plot(time, line, color=style.colour(0), linewidth=1.2),
            *one.plot(time, y - line + (low + high) / 2, color=style.GREY, linewidth=0.7, zorder=1),
        ]
        # A wild sample must not set the scale, but a merely noisy one is shown.
        span = high - low or 1
        near = np.append(y[np.abs(y - line) < span], [low - 0.15 * span, high + 0.15 * span])
        limits = near.min() - 0.05 * span, near.max() + 0.05 * span
        one.set(ylabel=style.literal(names[j]), ylim=limits)
    style.side_legend(axes[0], handles, ["read", "fitted", "difference, raised"])
    axes[-1].set_xlabel(style.in_units("time", read.attrs.get("time_unit")))
    return axes
