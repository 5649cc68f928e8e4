"""`observe`: what instruments would record of a run."""

from typing import Any

import xarray as xr

from ._checks import Selection
from ._types import Observations
from .data.observations import picked


def observe(
    data: Observations,
    *,
    observed: Selection | None = None,
    hidden: Selection | None = None,
    noise: float | str = 0.0,
    seed: int = 0,
    system: Any = None,
) -> xr.Dataset:
    """Keep what an instrument would record: some components, perhaps with noise.

    Parameters
    ----------
    data : Dataset, DataArray, DataFrame, Series or array
        One recording. An array has time along its rows.
    observed, hidden : str, int or list of them, optional
        The components to keep, or those to drop, by label or by position from 0.
    noise : float or "counts"
        The standard deviation of added Gaussian noise, as a fraction of each component's own; for
        a sensor with proportional noise, of each reading. Counts are drawn from Poisson's law.
    seed : int
        Chooses the noise.
    system : System, optional
        Then the columns are what its sensors read of the states in `data`, and its inputs follow
        them. A wrapped reading lies between 0 and its period. A sensor that counts draws counts,
        and one with a stated noise has that, unless `noise` is given.

    Returns
    -------
    xarray.Dataset
        `state(time, component)`, a copy that holds nothing of the hidden components.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> run = cr.trajectory(cr.systems.lorenz63(), T=1)
    >>> cr.observe(run, hidden="y", noise=0.05).component.values.tolist()
    ['x', 'z']
    """
    if system is None:
        return picked(data, observed, hidden, noise, seed)
    from .systems.instruments.readings import readings

    return readings(data, system, observed, hidden, noise, seed)
