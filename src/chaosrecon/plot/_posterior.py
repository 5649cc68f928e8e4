"""What is known of a calibration's unknowns: their draws, and the course of those that vary."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._checks import listing
from ..errors import InputError
from . import _style as style
from ._calibration import as_calibration
from ._keywords import styled

#: The most unknowns that are shown against each other.
_MOST = 6


@styled
def draws(
    calibrated: Any, unknowns: Sequence[str] | None = None, *, ax: style.Panels = None
) -> np.ndarray:
    """A histogram of each unknown's draws, and below it those of each pair.

    A slanting cloud means that the data fixes a combination of the two better than either.

    Parameters
    ----------
    calibrated : Calibrated
        What `calibrate` returned.
    unknowns : sequence of str, optional
        Up to six names from `calibrated.draws()`. By default the first four.
    ax : square array of Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    numpy.ndarray of Axes

    Examples
    --------
    >>> import chaosrecon as cr
    >>> x = cr.observe(cr.trajectory(cr.systems.henon(), 1000), observed="x", noise=0.01)
    >>> calibrated = cr.calibrate(cr.systems.henon(a=1.3), x, correction=False)
    >>> cr.plot.draws(calibrated, ["a", "b"]).shape
    (2, 2)
    """
    from matplotlib import pyplot as plt

    table = as_calibration(calibrated).draws().squeeze("chain", drop=True)
    # The push of a long record is the filter's own setting, and tells a user nothing.
    known = sorted(map(str, table), key=lambda name: name == "random push")
    names = (
        [unknowns]
        if isinstance(unknowns, str)
        else list(known[:4] if unknowns is None else unknowns)
    )
    if not 0 < len(names) <= _MOST or not set(names) <= set(known):
        raise InputError(
            f"Name one to {_MOST} of the unknowns, which are {listing(known, 12)}; got {names}."
        )
    size = len(names)
    if ax is None:
        ax = plt.subplots(size, size, figsize=(1.5 + 1.9 * size,) * 2, layout="constrained")[1]
    axes = np.reshape(style.panels(ax, size**2), (size, size))
    # A few far draws, as of an unlikely rival, must not squeeze the others into a point.
    ends = {name: np.quantile(table[name], [0.02, 0.98]) for name in names}
    limits = {
        k: v + np.array([-1, 1]) * (np.ptp(v) / 2 or abs(v[0]) / 100 or 1) for k, v in ends.items()
    }
    for (row, column), one in np.ndenumerate(axes):
        x, y = names[column], names[row]
        if column > row:
            one.set_axis_off()
            continue
        if column == row:
            one.hist(table[x].values, bins=30, range=tuple(limits[x]), color=style.colour(0))
            one.set_yticks([])
        else:
            one.plot(table[x], table[y], ".", color=style.colour(0), markersize=2, alpha=0.5)
            one.set(ylim=limits[y], ylabel="" if column else style.literal(y))
            one.tick_params(labelleft=not column)
        one.set(xlim=limits[x], xlabel=style.literal(x) if row == size - 1 else "")
        one.locator_params(axis="x", nbins=3)
        one.tick_params(labelbottom=row == size - 1)
    return axes


@styled
def varying(calibrated: Any, *, ax: style.Panels = None) -> np.ndarray:
    """A panel for each parameter that drifts or differs among recordings, ± 2 standard errors.

    Parameters
    ----------
    calibrated : Calibrated
        What `calibrate` returned.
    ax : array of Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    numpy.ndarray of Axes

    Examples
    --------
    >>> import chaosrecon as cr
    >>> runs = [cr.trajectory(cr.systems.henon(a=a), 500, transient=50) for a in (1.3, 1.4)]
    >>> seen = [cr.observe(run, observed="x", noise=0.01) for run in runs]
    >>> calibrated = cr.calibrate(cr.systems.henon(), seen, vary={"a": "recording"})
    >>> cr.plot.varying(calibrated).shape
    (1,)
    """
    if not (courses := as_calibration(calibrated).varying):
        raise InputError("No parameter of this calibration varies. Give calibrate a vary=.")
    axes = style.panels(ax, len(courses))
    for (name, course), one in zip(courses.items(), axes, strict=True):
        if "time" not in course.dims:
            numbers = course["recording"].values
            one.errorbar(
                numbers, course.estimate, 2 * course.stderr, fmt="o", color=style.colour(0)
            )
            one.set(xlabel="recording", xticks=numbers[:: 1 + len(numbers) // 12])
        else:
            parts = (
                [part for _, part in course.groupby("recording")]
                if "recording" in course.coords
                else [course]
            )
            for i, part in enumerate(parts):
                low, high = (part.estimate + sign * 2 * part.stderr for sign in (-1, 1))
                one.fill_between(
                    part.time, low, high, color=style.colour(i), alpha=0.25, linewidth=0
                )
                one.plot(part.time, part.estimate, color=style.colour(i))
            one.set_xlabel("time")
        one.set_ylabel(style.literal(name))
    return axes
