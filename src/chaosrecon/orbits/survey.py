"""What a few runs show of a system: its scales, its angles, and the period of any forcing."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._arrays import AnyArray
from .._checks import listing
from .._precision import precision
from ..errors import InputError
from ..systems.failures import explained
from ..systems.protocol import System, advance, keyed, require_system
from .periods import forcing_of, size_of, turns_of
from .stretches import lanes_for

#: The largest state, since Newton's method here holds whole Jacobians.
LARGEST = 1000
#: The samples in a piece of a run, and the most steps between them in the trial runs.
SAMPLES, _SPARSEST = 512, 256


class Survey(NamedTuple):
    system: System
    #: (sample, run, entry) of the trial runs, with NaN where one has diverged; and as components.
    states: np.ndarray
    shown: np.ndarray
    #: The usual spread of each entry; and a whole turn of it if it is an angle, else zero.
    scale: np.ndarray
    turn: np.ndarray
    #: The usual time from one maximum of a component to the next, and that component.
    loop: float
    marker: int
    #: The period of the forcing, or zero.
    forcing: float

    def apart(self, a: np.ndarray, b: int | np.ndarray) -> np.ndarray:
        """a − b in units of the scale, without whole turns."""
        turns = np.round((a - b) / np.where(self.turn > 0, self.turn, np.inf))
        return (a - b - turns * self.turn) / self.scale

    def turns_in(self, states: np.ndarray) -> np.ndarray:
        """What must be taken from each angle to bring it into the range that the runs use."""
        low, high = (f(self.states, axis=(0, 1)) for f in (np.nanmin, np.nanmax))
        start = self.turn * np.where((low >= 0) & (high <= self.turn), -1e-6, 1e-6 - 0.5)
        return self.turn * np.floor((states - start) / np.where(self.turn > 0, self.turn, np.inf))

    @property
    def vouched(self) -> np.ndarray:
        """Each component's low and high bound. The data says nothing of states beyond them."""
        low, high = np.nanmin(self.shown, axis=(0, 1)), np.nanmax(self.shown, axis=(0, 1))
        margin = high - low + 0.1 * np.abs(high)
        # An angle is never far away, however many turns the runs have made.
        margin = np.where(self.turn > 0, np.inf, margin) if self.turn.any() else margin
        return np.array([low - margin, high + margin])

    def scattered(self, count: int, reach: float, rng: np.random.Generator) -> np.ndarray:
        """States of the runs, moved at random by amounts of up to `reach` times the scale."""
        rows = self.states[np.isfinite(self.states[..., 0])]
        sizes = np.geomspace(0.02, reach, count)[:, None] * self.scale
        return rng.choice(rows, count) + sizes * rng.standard_normal((count, len(self.scale)))


def surveyed(system: System, period: float | None, rng: np.random.Generator) -> Survey:
    require_system(system)
    if inputs := list(system._rig.inputs):
        raise InputError(
            f"The system is driven by {listing(inputs)}, and a logged input does not "
            "repeat. Write a periodic forcing as a function of t."
        )
    if system.u0.size > LARGEST:
        raise InputError(
            f"The state has {system.u0.size:,} entries, and orbits can be found for {LARGEST:,} at "
            "most. Use a coarser grid, a longer step for a delay, or a smaller network."
        )
    system = keyed((system._evidence.draws or [system])[0], None)
    turn = turns_of(system, rng)
    states, shown, loop, marker = _trial_runs(system, turn, rng)
    low, high = (f.reduce(f.reduce(states)) for f in (np.fmin, np.fmax))
    size = np.maximum(np.abs(low), np.abs(high))
    lasting = np.fmax.reduce(np.ptp(states[-SAMPLES // 2 :], axis=0)) > 0.1 * (high - low)
    # An entry that only recovers from its kick shows no scale, so its size stands in.
    moves = (high - low > 1e-2 * size) | (lasting & (high - low > 1e-9 * size))
    scale = np.where(moves, (high - low) / 4, np.where(size > 0, size, 1))
    scale = np.maximum(scale, scale.mean()) if system._origin.learned or system._past else scale
    scale = np.where(turn > 0, np.minimum(scale, turn / 4), scale)
    survey = Survey(system, states, shown, scale, turn, loop, marker, 0.0)
    return survey._replace(
        forcing=forcing_of(system, survey.scattered(2, 0.5, rng)[1], scale, period, rng)
    )


def sampled(system: System, u: np.ndarray, first: int, every: int) -> tuple[np.ndarray, np.ndarray]:
    """A piece of a run from each row of `u`, at step `first`: the states, and their components."""
    with precision(64), explained():
        states, shown = map(np.array, _pieces(system, u, np.array([first, every])))
    lost = ~(np.abs(states).max(axis=2) < 1e9 * (1 + np.abs(system.u0).max()))
    states[lost], shown[lost] = np.nan, np.nan
    return states, shown


@eqx.filter_jit
def _pieces(system: System, u: AnyArray, counts: AnyArray) -> tuple[Array, Array]:
    def one(u: Array, i: Array) -> tuple[Array, tuple[Array, Array]]:
        t = system.t0 + (counts[0] + i * counts[1]) * system.dt
        later = jax.vmap(lambda x: advance(system, x, t, counts[1]))(u)
        return later, (u, jax.vmap(system.physical)(u))

    return jax.lax.scan(one, jnp.asarray(u), jnp.arange(SAMPLES))[1]


def waves(shown: np.ndarray, turn: np.ndarray) -> np.ndarray:
    """The components, with each angle as its sine, since one that turns over has no maxima."""
    angles, shown = np.flatnonzero(turn), shown.copy()
    shown[..., angles] = np.sin(2 * np.pi * shown[..., angles] / turn[angles])
    return shown


def is_maximum(x: np.ndarray) -> np.ndarray:
    """For each sample but the first and the last. Rounding errors at rest do not count."""
    least = 1e-7 * np.abs(x[1:-1]) + 1e-100
    return (x[1:-1] > x[:-2]) & (x[1:-1] >= x[2:]) & (2 * x[1:-1] - x[:-2] - x[2:] > least)


def _trial_runs(
    system: System, turn: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, float, int]:
    """They are sampled more and more sparsely, until they hold some loops or have come to rest."""
    runs, size = min(lanes_for(system), 32), size_of(system)
    u = system.u0 + 1e-3 * size * rng.standard_normal((runs, system.u0.size))
    pieces, first, every = [], 0, 1
    while True:
        pieces.append(sampled(system, u, first, every))
        states, shown = pieces[-1]
        counts = is_maximum(waves(shown[SAMPLES // 2 :], turn)).sum(axis=0).mean(axis=0)
        moving = np.flatnonzero(counts)
        marker = int(moving[np.argsort(counts[moving])[len(moving) // 2]]) if len(moving) else 0
        lost, still = np.isnan(states[-1]).all(), np.allclose(states[-1], states[-2], 1e-9, 1e-100)
        if counts[marker] >= 8 or lost or still or every == _SPARSEST:
            break
        u, first, every = states[-1], first + (SAMPLES - 1) * every, 4 * every
    states, shown = map(np.concatenate, zip(*pieces, strict=True))
    if lost:  # Only the first part of a run that diverges says anything of the scale.
        far = ~(np.abs(states) < 10 * size.max()).all(axis=2)
        states[far], shown[far] = np.nan, np.nan
    return states, shown, SAMPLES / 2 * every * system.dt / (counts[marker] or 8), marker
