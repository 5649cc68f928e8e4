"""Simulations of the given equations, which is all that a PI fit knows of the hidden variables."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._precision import precision
from ...data.record import TrainingData
from ...data.timescales import roughness
from ...errors import DivergenceError
from ...systems.protocol import System, advance
from .windows import Batch, Scaling

_RUNS, _SPAN = 64, 400


class Runs(NamedTuple):
    """The states of independent simulations, (run, n), and the time that they share."""

    states: np.ndarray
    time: float


def simulate(physics: System, runs: Runs, length: int, steps: int) -> tuple[Runs, np.ndarray]:
    """`length` further samples of each run, (time, run, component), `steps` steps apart."""
    with precision(64):
        states, values = _simulate(physics, runs.states, np.asarray(runs.time), length, steps)
    return Runs(np.asarray(states), runs.time + length * steps * physics.dt), np.asarray(values)


@eqx.filter_jit
def _simulate(
    physics: System, states: Any, time: Any, length: int, steps: int
) -> tuple[Array, Array]:
    def one(u: Array, t: Array) -> tuple[Array, Array]:
        u = jax.vmap(lambda row: advance(physics, row, t, steps))(u)
        return u, jax.vmap(physics.physical)(u)

    return jax.lax.scan(one, states, time + steps * physics.dt * jnp.arange(length))


def spin_up(physics: System, steps: int, rng: np.random.Generator) -> tuple[Runs, np.ndarray]:
    """Runs on the attractor, and a sample of them, that owe nothing to the orbit of `u0`.

    `u0` is often the true start of the measured run, so following it would replay the hidden
    truth. The runs start beside it, and go on until they have stopped drifting apart.
    """
    size = 1e-3 * max(np.abs(physics.u0).max(), 1e-3)
    runs = Runs(
        physics.u0 + size * rng.standard_normal((_RUNS, physics.u0.size)), float(physics.t0)
    )
    spreads = []
    for _ in range(60):
        runs, values = simulate(physics, runs, _SPAN, steps)
        alive = np.isfinite(values).all(axis=(0, 2))
        if alive.mean() < 0.5:
            raise DivergenceError(
                f"The equations diverge before t = {runs.time:g} when started near u0. Check "
                "their parameters, u0 and dt."
            )
        survivors = np.resize(np.flatnonzero(alive), _RUNS)
        runs, values = runs._replace(states=runs.states[survivors]), values[:, survivors]
        spreads.append(values.var(axis=1).mean() / max(values.var(axis=(0, 1)).mean(), 1e-300))
        if len(spreads) > 2 and spreads[-3] > 0.8:
            break
    return runs, values


def gain(physics: System, pool: Runs, steps: int, spread: np.ndarray) -> float:
    """The mean square by which a small random error changes in one sample, relative to its own."""
    error = 1e-6 * spread * np.random.default_rng(0).standard_normal(pool.states.shape)
    plain, nudged = (
        simulate(physics, pool._replace(states=states), _SPAN, steps)[1][0]
        for states in (pool.states, pool.states + error)
    )
    return float(np.nanmean(((nudged - plain - error) / (1e-6 * spread)) ** 2)) + 1e-12


def restart(pool: Runs, rows: int, rng: np.random.Generator) -> Runs:
    """New runs near those of `pool`. Short runs seldom reach the end of a chaotic transient.

    The nudge is along differences between states, which keeps every linear conserved quantity.
    """
    base, *others = (pool.states[rng.integers(len(pool.states), size=rows)] for _ in range(3))
    return pool._replace(states=base + 0.003 * (others[0] - others[1]))


def replayed(
    physics: System,
    runs: Runs,
    length: int,
    steps: int,
    scaling: Scaling,
    observed: tuple[int, ...],
    noise: np.ndarray,
    rng: np.random.Generator,
) -> tuple[Runs, Batch]:
    """A batch from the equations, its inputs as noisy as the measurements."""
    time = runs.time + steps * physics.dt * np.arange(1, length + 1)
    runs, values = simulate(physics, runs, length, steps)
    alive = np.flatnonzero(np.isfinite(values).all(axis=(0, 2)))
    if not alive.size:
        raise DivergenceError(
            f"The equations diverged in replay: {physics!r}. Start the parameters from a closer "
            "guess, use a smaller dt, or turn replay off."
        )
    if len(alive) < len(runs.states):
        rows = np.resize(alive, len(runs.states))
        runs, values = runs._replace(states=runs.states[rows]), values[:, rows]
    targets = scaling.normalise(values)
    inputs = targets[..., observed]
    if noise.any():
        level = (noise / scaling.pick(observed).scale).astype(np.float32)
        inputs = inputs + level * rng.standard_normal(inputs.shape, np.float32)
    times = np.broadcast_to(time[:, None], values.shape[:2]).astype(np.float32)
    return runs, Batch(inputs, targets, times)


def measurement_noise(record: TrainingData, thin: int, simulated: np.ndarray) -> np.ndarray:
    """Each channel's noise: the roughness that the data has and the simulation lacks."""
    ours, theirs = roughness(record.inputs[::thin][:200_000]), roughness(simulated)
    # Data counts as noisy only at twice the simulation's roughness, which varies much from run to
    # run.
    return np.sqrt(np.where(ours > 2 * theirs, ours - theirs, 0))
