"""How fast the equations move beside the data, which shows an interval in the wrong unit."""

import numpy as np

from ..errors import InputError
from .model import StateSpace, run_on
from .record import Recording

#: Paces that differ by this factor cannot belong to one system.
ABSURD = 12.0
#: The most solver steps for which the equations are watched.
_PATIENCE = 20_000


def slowness(space: StateSpace, anchors: np.ndarray, opening: Recording, rests: bool) -> float:
    """The equations' time scale over the data's, or 1 if that cannot be told."""
    if space.system.discrete or opening.drive:
        return 1.0
    # Where the interval is far too short, the equations' runs have hardly begun to move.
    if 1e-12 < (moved := motion(space, anchors, opening)) < 1 / (3 * ABSURD):
        return 1 / moved
    t, step = opening.time[0], space.system.dt / space.clock
    start = run_on(space, anchors, t, 0, 0).readings
    spread = start.std(axis=0)
    # Data that is sampled coarsely shows no time scale, and nor do equations at rest.
    if space.timescale < 2 or rests or (spread < 0.2).any():
        return 1.0
    # The time scale is defined as for the data. It is twice the lag at which the mean squared
    # change is a quarter of the variance.
    states, done, before = anchors, 0, 0.0
    while done < _PATIENCE:
        more = max(1, done // 4)
        states, readings, *_ = run_on(space, states, t + done * step, more * step)
        squares = np.ma.masked_invalid((space.miss(readings, start, np) / spread) ** 2)
        change = float(np.sqrt(np.ma.filled(squares.mean(), np.nan)))
        if change >= 0.5:
            lag = (done + more * (0.5 - before) / (change - before)) * step
            return float(2 * lag / space.interval / space.timescale)
        done, before = done + more, change
    return 1.0


def wrong_interval(dt: float, factor: float) -> InputError:
    return InputError(
        f"The sampling interval, {dt:g}, does not suit the equations: the data moves as if it were "
        f"about {dt * factor:.2g}. Give it in the equations' unit of time (dt=, --dt), or have "
        'calibrate find it with dt="learn". If it is right, check the equations\' rates.'
    )


def motion(space: StateSpace, anchors: np.ndarray, opening: Recording, met: bool = True) -> float:
    """How far the equations move the fastest entry in one time scale of the data.

    They start from the anchors; if `met`, with some of the data put in.
    """
    rows = np.linspace(0, len(opening.y) - 1, len(anchors)).astype(int)
    start = np.array([space.met(x, y, np) for x, y in zip(anchors, opening.y[rows], strict=True)])
    start = start if met else anchors
    end = run_on(space, start, opening.time[0], space.interval).states
    squares = np.ma.masked_invalid((end - start)[:, : space.size] ** 2).mean(axis=0).filled(np.inf)
    return float(np.sqrt(squares.max()) * space.timescale)
