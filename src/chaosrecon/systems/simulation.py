"""Trajectories of any system."""

import math
import time
from collections.abc import Iterator

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array

from .._arrays import AnyArray
from .._checks import positive, require_memory
from .._precision import precision
from .._progress import progress_bar
from .._results import series
from .._types import TimeSeries
from ..errors import InputError, warn
from .failures import diverged, explained
from .instruments.driving import driven, require_covered
from .protocol import State, System, advance, keyed, too_coarse
from .rules.diffusion import as_key
from .rules.indices import require_within_tables


def trajectory(
    system: System,
    T: float,
    *,
    transient: float | None = None,
    sample_dt: float | None = None,
    drive: TimeSeries | None = None,
    seed: int = 0,
    progress: bool | None = None,
) -> xr.Dataset:
    """The states of a system over a span of time.

    Parameters
    ----------
    system : System
    T : float
        The span, both ends included.
    transient : float, optional
        Run first and dropped. There is none by default, so the first row is `u0`.
    sample_dt : float, optional
        The time between rows, a whole multiple of `system.dt`.
    drive : Dataset, DataFrame or Series, optional
        For a system with inputs: a column for each, with times. It must cover the run, which
        starts at `t0` if the table holds that time, and else where the table starts.
    seed : int
        Draws the noise, for equations with a `diffusion`.
    progress : bool, optional
        Whether to show a bar; by default, on a terminal.

    Returns
    -------
    xarray.Dataset
        `state(time, component)`. `time` is the system's clock, and starts at `t0 + transient`.
        A driven system's inputs are in `input(time, driver)`.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> cr.trajectory(cr.systems.lorenz63(), 10, sample_dt=0.1).state.shape
    (101, 3)
    """
    system = keyed(driven(system, drive), as_key(seed))
    every = 1 if sample_dt is None else whole_steps("sample_dt", sample_dt, system.dt)
    skipped = round(positive("transient", transient or 0, or_zero=True) / system.dt)
    samples = math.floor(positive("T", T) / (every * system.dt) + 1e-6) + 1
    end = system.t0 + (skipped + (samples - 1) * every) * system.dt
    require_covered(system, system.t0, end)
    require_memory(
        8 * samples * (len(system.components) + 2),
        f"A trajectory of {samples:,} samples",
        "Shorten T or raise sample_dt.",
    )
    values = np.empty((samples, len(system.components)))
    u, done = system.u0, 0
    with progress_bar(skipped + samples * every, "simulating", progress) as bar:
        for block, u in _blocks(system, system.u0, 0, 1, skipped):  # noqa: B007
            bar.update(len(block))
        with precision(64), explained():
            values[0] = _physical(system, u)
        for block, _ in _blocks(system, u, skipped, every, samples - 1):
            values[done + 1 : done + 1 + len(block)] = block
            done += len(block)
            bar.update(len(block) * every)
    if note := too_coarse(system, values[samples // 2 :: 1 + samples // 64]):
        warn(note)
    times = system.t0 + (skipped + every * np.arange(samples)) * system.dt
    if system.u0.size == len(system.components) and samples > 1:
        require_within_tables(system, values[:-1], times[:-1])
    run = series(
        values,
        times,
        system.components,
        dt=every * system.dt,
        time_unit=system.time_unit,
        coordinates=system.coordinates,
        system=repr(system),
        T=float(T),
        transient=skipped * system.dt,
        **({"seed": seed} if system._noise else {}),
    )
    if system._rig.drive is None:
        return run
    inputs = system._rig.drive.at(run.time.values)
    return run.assign(input=(("time", "driver"), inputs)).assign_coords(
        driver=list(system._rig.inputs)
    )


def whole_steps(name: str, span: float, dt: float) -> int:
    """How many steps of `dt` make `span`, which must be a whole multiple of it."""
    ratio = positive(name, span) / dt
    if round(ratio) < 1 or abs(ratio - round(ratio)) > 1e-6 * ratio:
        raise InputError(
            f"{name} = {span:g} is not a whole multiple of the step, {dt:g}. "
            f"Use {max(1, round(ratio)) * dt:g}, or change the step."
        )
    return round(ratio)


def _blocks(
    system: System, u: np.ndarray, first: int, every: int, samples: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Samples in blocks short enough for Ctrl-C, each with the state that it ends on."""
    room = max(1, min(2**14, 2**19 // len(system.components)))
    done, size = 0, 1
    while done < samples:
        size = min(size, room, samples - done)
        began = time.perf_counter()
        if rollout := system._stepping.rollout:
            states = rollout(u, size, every)
            u, block = states[-1], states[:, : len(system.components)]
        else:
            with precision(64), explained():
                counts = np.array([first + done * every, every, size])
                end, filled = _sample(system, u, counts, room)
                u, block = np.asarray(end), np.asarray(filled)[:size]
        if not (finite := np.isfinite(block).all(axis=1)).all():
            step = first + (done + 1 + finite.argmin()) * every
            raise diverged(system, system.t0 + step * system.dt, block[finite.argmin()])
        yield block, u
        done += size
        if time.perf_counter() - began < 0.1:
            size *= 4


@eqx.filter_jit
def _physical(system: System, u: AnyArray) -> Array:
    return system.physical(jnp.asarray(u))


@eqx.filter_jit
def _sample(system: System, u: AnyArray, counts: AnyArray, room: int) -> tuple[State, Array]:
    first, every, samples = counts

    def one(i: Array, carry: tuple[State, Array]) -> tuple[State, Array]:
        state = advance(system, carry[0], system.t0 + (first + i * every) * system.dt, every)
        return state, carry[1].at[i].set(system.physical(state))

    return jax.lax.fori_loop(0, samples, one, (u, jnp.zeros((room, len(system.components)))))
