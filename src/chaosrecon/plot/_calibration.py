"""What a calibration did to the equations."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .._results import labels_of
from ..errors import InputError
from . import _style as style
from ._keywords import styled


@styled
def calibration(calibrated: Any, *, ax: style.Panels = None) -> np.ndarray:
    """Four panels: the parameters, the search, and the correction's size and shape.

    Parameters
    ----------
    calibrated : Calibrated
        What `calibrate` returned.
    ax : array of 4 Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    numpy.ndarray of Axes

    Examples
    --------
    >>> import chaosrecon as cr
    >>> x = cr.observe(cr.trajectory(cr.systems.henon(), 1000), observed="x", noise=0.01)
    >>> calibrated = cr.calibrate(cr.systems.henon(a=1.3), x, learn="a", correction=False)
    >>> cr.plot.calibration(calibrated).shape
    (4,)
    """
    as_calibration(calibrated)
    axes = style.panels(ax, 4)
    for draw, one in zip((_parameters, _search, _sizes, _shape), axes, strict=True):
        draw(calibrated, one)
    return axes


def as_calibration(calibrated: Any) -> Any:
    if not hasattr(calibrated, "corrections"):
        raise InputError("This plot needs a calibration. Pass a result of calibrate.")
    return calibrated


def _parameters(calibrated: Any, ax: Axes) -> None:
    report, labels, rows = calibrated.report, [], []
    for name, value in report.estimates.items():
        labels += labels_of(name, value)
        for at in np.ndindex(value.shape):
            guess = report.guess[name][at]
            rows.append(
                np.array([value[at] - guess, 2 * report.stderr[name][at]]) / (abs(guess) or 1)
            )
    if not rows:
        return _blank(ax, "No parameter was estimated")
    change, error = 100 * np.transpose(rows)
    ax.axvline(0, color=style.GREY, linewidth=1)
    ax.errorbar(change, range(len(rows)), xerr=error, fmt="o", color=style.colour(0), markersize=4)
    style.label_ticks(ax.yaxis, labels)
    ax.set(xlabel="change from the guess (%, ± 2 errors)", ylim=(len(rows) - 0.5, -0.5))


def _search(calibrated: Any, ax: Axes) -> None:
    history = calibrated.history
    lines = [
        ax.plot(history["update"], history[name], marker, color=style.colour(i))[0]
        for i, (name, marker) in enumerate((("loss", ".-"), ("validation", "s")))
    ]
    style.legend(ax, lines, ["fitted", "held out"])
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="step of the search", ylabel="−log likelihood per value")


def _sizes(calibrated: Any, ax: Axes) -> None:
    if not (sizes := calibrated.corrections.values).any():
        return _blank(ax, "No correction was added")
    ax.bar(range(len(sizes)), 100 * sizes, color=style.colour(0))
    style.label_ticks(ax.xaxis, calibrated.components, most=8)
    ax.set(xlabel="equation", ylabel="correction (% of its own size)")


def _shape(calibrated: Any, ax: Axes) -> None:
    """The largest correction, against the variable that says most about it."""
    report = calibrated.report
    if not report.sizes.any() or report.states.shape[1] != len(calibrated.components):
        return _blank(ax, "")
    row = int(report.sizes.argmax())
    push = report.pushes[:, row]
    column = int(
        np.abs(np.diff(push[np.argsort(report.states, axis=0)], axis=0)).sum(axis=0).argmin()
    )
    ax.plot(report.states[:, column], push, ".", color=style.colour(0), markersize=3)
    name = calibrated.components[row]
    target = f"the next {name}" if calibrated.discrete else f"d{name}/dt"
    ax.set(
        xlabel=style.literal(calibrated.components[column]),
        ylabel=style.literal(f"added to {target}"),
    )


def _blank(ax: Axes, text: str) -> None:
    ax.text(0.5, 0.5, text, ha="center", va="center", color=style.GREY, transform=ax.transAxes)
    ax.set_axis_off()
