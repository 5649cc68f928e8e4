"""What a filter must know of events: a linear update takes no notice of a wall, or of a bounce."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._arrays import AnyArray
from .._precision import precision
from ..systems.protocol import keyed, surfaces
from .model import StateSpace, run_on

#: The steps of a run that shows the walls, and the most samples by which an event may be misplaced.
_STEPS, _MISPLACED = 8192, 6


def walled(space: StateSpace, t: float) -> StateSpace:
    """The space with a side marked for each event that runs meet and never pass, such as a wall."""
    if not space.system._jumps:
        return space
    with precision(64):
        levels, counts = map(np.asarray, _levels(space, np.asarray(t * space.clock)))
    sides = np.sign(levels)
    met = counts.any(axis=0) & np.array([one.then is not None for one in surfaces(space.system)])
    return space.but(walls=met * ((sides >= 0).all(axis=0) * 1.0 - (sides <= 0).all(axis=0)))


@eqx.filter_jit
def _levels(space: StateSpace, t: AnyArray) -> tuple[Array, Array]:
    system = keyed(space.timed, np.zeros(2, np.uint32))

    def one(u: Array, t: Array) -> tuple[Array, tuple[Array, Array]]:
        assert system._jumps is not None
        moved, count, _ = system._jumps.passage(u, t, system.dt)
        u = jnp.where(jnp.isfinite(moved).all(), moved, u)
        return u, (jnp.stack([one.when(u, t + system.dt) for one in surfaces(system)]), count)

    return jax.lax.scan(one, jnp.asarray(system.u0), t + system.dt * np.arange(_STEPS))[1]


def mended(space: StateSpace, states: np.ndarray, time: np.ndarray) -> np.ndarray:
    """A smoothed orbit on which each event comes once.

    The smoother shifts states about the filter's own, whose event may have come a sample early or
    late. Where the equations leap over such states and meet the orbit again, they replace them.
    """
    if not space.system._jumps or len(states) < 3:
        return states
    runs, gaps = [states], []
    for lead in range(1, min(_MISPLACED + 2, len(states))):
        spans = time[lead:] - time[lead - 1 : -1]
        runs.append(run_on(space, runs[-1][:-1], time[lead - 1 : -1], spans).states)
        gap = np.abs(space.difference(runs[-1], states[lead:])).max(axis=1)
        gaps.append(np.pad(np.nan_to_num(gap, nan=np.inf), (0, lead), constant_values=np.inf))
    rejoins = np.array(gaps[1:]) < np.where(np.isfinite(gaps[0]), gaps[0], 0) / 4
    states, free = states.copy(), 0
    for row in np.flatnonzero(rejoins.any(axis=0)).tolist():
        if row >= free:
            free = row + int(rejoins[:, row].argmax()) + 2
            states[row + 1 : free] = [run[row] for run in runs[1 : free - row]]
    return states
