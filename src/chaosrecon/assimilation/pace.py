"""How fast the equations move beside the data, which shows an interval in the wrong unit."""

import numpy as np

from ..errors import InputError
from .climate import run_on
from .filters.passes import Recording
from .filters.space import StateSpace

#: Paces that differ by this factor cannot belong to one system.
ABSURD = 12.0
#: The most solver steps for which the equations are watched.
_PATIENCE = 20_000


def slowness(space: StateSpace, anchors: np.ndarray, opening: Recording) -> float:
    """The equations' time scale over the data's, or 1 if that cannot be told."""
    if space.system.discrete:
        return 1.0
    # Where the interval is far too short, the equations' runs have hardly begun to move.
    if 1e-12 < (moved := _motion(space, anchors, opening)) < 1 / (3 * ABSURD):
        return 1 / moved
    system, pace, start = space.system, float(space.pace), anchors * space.scale
    spread = start[:, space.slots].std(axis=0)
    # Data that is sampled coarsely shows no time scale, and nor do equations at rest.
    if pace < 2 or (spread < 0.2 * space.scale[space.slots]).any():
        return 1.0
    # As for the data: twice the lag at which the mean squared change is a quarter of the variance.
    states, done, before = start, 0, 0.0
    while done < _PATIENCE:
        more = max(1, done // 4)
        states = run_on(system, states, system.t0 + done * system.dt, more, 1)[0]
        change = float(np.sqrt(np.nanmean(((states - start)[:, space.slots] / spread) ** 2)))
        if change >= 0.5:
            return 2 * (done + more * (0.5 - before) / (change - before)) / space.steps / pace
        done, before = done + more, change
    return 1.0


def wrong_interval(dt: float, factor: float) -> InputError:
    return InputError(
        f"The sampling interval, {dt:g}, does not suit the equations: the data moves as if it were "
        f"about {dt * factor:.2g}. Give it in the equations' unit of time (dt=, --dt). If it is "
        "right, check the equations' rates."
    )


def _motion(space: StateSpace, anchors: np.ndarray, opening: Recording) -> float:
    """How far the equations move the fastest entry in one time scale of the data."""
    start = anchors.copy()
    y = opening.y[np.linspace(0, len(opening.y) - 1, len(start)).astype(int)]
    start[:, space.slots] = np.where(np.isnan(y), start[:, space.slots], y)
    end = run_on(space.system, start * space.scale, space.system.t0, 1, space.steps)[0]
    squares = np.ma.masked_invalid((end / space.scale - start) ** 2).mean(axis=0).filled(np.inf)
    return float(np.sqrt(squares.max()) * space.pace)
