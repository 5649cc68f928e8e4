"""Properties that a sound model has by itself: it stays bounded, and keeps its symmetries."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array

from .._arrays import AnyArray
from .._checks import count, listing, positive
from .._precision import precision
from .._types import Observations
from ..errors import DivergenceError, InputError
from ..io.atomic import PathLike
from ..learning.protocol import Network
from ..systems.failures import explained
from ..systems.kinds.map import Map
from ..systems.protocol import System, advance, keyed
from ..systems.rules.diffusion import as_key
from .runs import FOLDS, diverged, require_free, rollout_of, run_of, span_of

#: A run is cut into so many stretches. It has left if it goes so many times as far as the first
#: did.
_STRETCHES, _FAR = 50, 10.0
_DRAWS = 32


def assert_bounded(
    system: System | Observations | PathLike,
    *,
    kick: float = 0.01,
    runs: int = _DRAWS,
    T: float | None = None,
    seed: int = 0,
) -> None:
    """Runs from states drawn beside the attractor stay finite, and do not wander off.

    The states are those of the system's own run, with each entry pushed at random. No component may
    move from its middle by ten times the range that the liveliest had in the first fiftieth of the
    time.

    Parameters
    ----------
    system : System, Dataset, array or path
        The model; or runs of it, made in any language. Their first tenth then sets the range, and
        the other keywords do nothing.
    kick : float
        The largest push, as a share of that entry's standard deviation.
    runs : int
        How many states are drawn.
    T : float, optional
        The length of each run; by default 200 Lyapunov times.
    seed : int
        Draws the states.

    Raises
    ------
    AssertionError
        With the number of runs that left, and when and where the first did.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> from chaosrecon import testing
    >>> testing.assert_bounded(cr.systems.lorenz63(), kick=1)
    """
    if isinstance(system, System):
        require_free(system, "system")
        kick, runs = positive("kick", kick, or_zero=True), count("runs", runs)
        names, stretches = system.components, _kicked(system, kick, runs, T, seed)
    else:
        records = rollout_of(system)
        names, stretches = tuple(records[0].component.values), _parts_of(records)
    for stretch, (time, low, high) in enumerate(stretches):
        if not stretch:
            # The median keeps a run that is already leaving from setting the scale.
            middle, reach = np.median((low + high) / 2, axis=0), np.median(high - low, axis=0)
            # A component that is quiet between bursts is measured by the liveliest.
            reach = np.maximum(reach.max(), 1e-6 * np.abs(middle)) + 1e-300
        with np.errstate(invalid="ignore"):
            far = np.maximum(high - middle, middle - low) / reach
        if (left := ~(far <= _FAR)).any():
            run, j = np.argwhere(left)[0]
            what = (
                f"has moved by {far[run, j]:.3g} times the first range"
                if np.isfinite(far[run, j])
                else "is not finite"
            )
            raise AssertionError(
                f"The system is not bounded: {left.any(axis=1).sum()} of {len(left)} runs had left "
                f"within a time of {time:g}. In one, "
                f"{names[j]} {what}."
            )


def _kicked(system: System, kick: float, runs: int, T: float | None, seed: int) -> Iterator[Any]:
    """For each stretch: the time at its end, and the least and greatest values in each run."""
    rng, system = np.random.default_rng(count("seed", seed, least=0)), keyed(system, as_key(seed))
    steps = math.ceil(span_of(system, T, folds=FOLDS / 5) / system.dt / _STRETCHES)
    states, times = _drawn(system, steps, runs, rng)
    u = states + kick * states.std(axis=0) * rng.uniform(-1, 1, states.shape)
    for stretch in range(_STRETCHES):
        now = times + stretch * steps * system.dt
        with precision(64), explained():
            u, low, high = map(np.asarray, _extremes(system, u, now, np.asarray(steps)))
        yield (stretch + 1) * steps * system.dt, low, high


def _parts_of(records: list[xr.Dataset]) -> Iterator[Any]:
    """The same of given runs. A tenth sets the scale, since they may begin off the attractor."""
    if (rows := min(one.sizes["time"] for one in records)) < 100:
        raise InputError(f"{rows} samples cannot show whether a run is bounded. Give 100 or more.")
    pieces = zip(*(np.array_split(one.state.values, 10) for one in records), strict=True)
    for number, parts in enumerate(pieces, 1):
        low, high = (np.array([f(one, axis=0) for one in parts]) for f in (np.min, np.max))
        yield number * rows / 10 * records[0].attrs["dt"], low, high


def assert_equivariant(
    system: System, symmetry: object, *, rtol: float | None = None, seed: int = 0
) -> None:
    """A step commutes with a symmetry S, at states of the system's own run: step(S u) = S step(u).

    A network reads a run and its image under S, and its two predictions are compared.

    Parameters
    ----------
    system : System
    symmetry : callable or array_like
        A function of the vector of components that returns its image; or a matrix; or a vector of
        factors, such as [-1, -1, 1].
    rtol : float, optional
        The RMS miss that is allowed, as a share of a step's RMS movement. Equations may miss by
        rounding alone. A network, or a `Map` with a `dt`, may miss by 3%, which is about what
        1,000 Lyapunov times could show.
    seed : int
        Chooses the run.

    Raises
    ------
    AssertionError
        With the size of the miss, and the component that has most of it.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> from chaosrecon import testing
    >>> testing.assert_equivariant(cr.systems.lorenz63(), [-1, -1, 1])
    """
    require_free(system, "system")
    learned = isinstance(system, Network) or (isinstance(system, Map) and not system.discrete)
    rtol = (FOLDS**-0.5 if learned else 1e-7) if rtol is None else positive("rtol", rtol)
    mirror, steps = _as_function(symmetry, system.components), 1000
    if isinstance(system, Network):
        warmup = 2 * system._habits.warmup
        try:
            run = run_of(system, (warmup + steps) * system.dt, seed, system.dt).state.values
        except DivergenceError as error:
            raise diverged(error) from None
        with precision(64):
            own, other = (
                np.asarray(_predicted(system, one))[warmup:] for one in (run, mirror(run))
            )
        before = run[warmup:]
    elif system.u0.size != len(system.components):
        raise InputError(
            "The components are not this system's whole state, so S cannot act on that."
        )
    else:
        rng, system = np.random.default_rng(count("seed", seed, least=0)), keyed(system, None)
        before, times = _drawn(system, steps // 10, 8 * _DRAWS, rng)
        # An attractor may lie where even a false symmetry holds, as a fixed point at zero does.
        size = before.std(axis=0) + 1e-3 * np.abs(system.u0).max()
        before = before + 0.01 * (not learned) * size * rng.uniform(-1, 1, before.shape)
        with precision(64):
            own, other = (np.asarray(_moved(system, u, times)) for u in (before, mirror(before)))
    sound = np.isfinite(own).all(axis=1)
    miss = np.sqrt(((other - mirror(own))[sound] ** 2).mean(axis=0))
    moved = np.sqrt(((own - before)[sound] ** 2).mean(axis=0).sum())
    if not np.linalg.norm(miss) <= rtol * moved + 1e-13 * np.abs(before).max():
        worst = int(np.nan_to_num(miss, nan=np.inf).argmax())
        raise AssertionError(
            f"The symmetry is broken: the step of an image misses the image of the step by "
            f"{np.linalg.norm(miss) / (moved + 1e-300):.2g} of a step's movement, where {rtol:.2g} "
            f"is allowed. Most of that is in {system.components[worst]}, with an RMS of "
            f"{miss[worst]:.3g}."
        )


def _as_function(
    symmetry: object, components: tuple[str, ...]
) -> Callable[[np.ndarray], np.ndarray]:
    """S, for a table with a state in each row."""
    n = len(components)

    def image(u: np.ndarray) -> np.ndarray:
        if not callable(symmetry):
            matrix = np.asarray(symmetry, float)
            return matrix @ u if matrix.ndim == 2 else matrix * u
        with precision(64):
            try:
                return np.asarray(symmetry(u.copy()), float)
            except AttributeError:  # It needs a JAX array, as u.at[...] does.
                return np.asarray(symmetry(jnp.asarray(u)), float)

    remedy = f"Give a function of the {n} numbers {listing(components, 6)}, a matrix, or factors."
    try:
        shape = image(np.ones(n)).shape
    except Exception as error:
        raise InputError(f"The symmetry fails on a state ({error}). {remedy}") from error
    if math.prod(shape) != n:
        raise InputError(f"The symmetry gives a state of shape {shape}. {remedy}")
    return lambda states: np.array([image(u).reshape(n) for u in states])


def _drawn(
    system: System, steps: int, number: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Whole states of the system's own run, about `steps` apart, and their times."""
    counts = rng.integers(steps // 2 + 1, 3 * steps // 2 + 2, number)
    counts[0] += 10 * steps
    with precision(64), explained():
        states = np.asarray(_along(system, counts))
    times = system.t0 + np.cumsum(counts) * system.dt
    if not (finite := np.isfinite(states).all(axis=1)).all():
        raise diverged(
            DivergenceError(f"It had diverged from u0 by t = {times[finite.argmin()]:g}.")
        )
    return states, times


@eqx.filter_jit
def _along(system: System, counts: Any) -> Array:
    def one(now: tuple[Array, Array], count: Array) -> tuple[tuple[Array, Array], Array]:
        u = advance(system, now[0], system.t0 + now[1] * system.dt, count)
        return (u, now[1] + count), u

    return jax.lax.scan(one, (jnp.asarray(system.u0), 0 * counts[0]), counts)[1]


@eqx.filter_jit
def _moved(system: System, states: AnyArray, times: AnyArray) -> Array:
    return jax.vmap(system.step)(jnp.asarray(states), times)


@eqx.filter_jit
def _extremes(
    system: System, states: Array, times: Array, steps: int | AnyArray
) -> tuple[Array, Array, Array]:
    """For each run: its last state, and the least and greatest value of each component."""

    def run(u: Array, t: Array) -> tuple[Array, Array, Array]:
        def one(i: Array, now: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            x = system.physical(u := system.step(now[0], t + i * system.dt))
            return u, jnp.minimum(now[1], x), jnp.maximum(now[2], x)

        return jax.lax.fori_loop(0, steps, one, (u, system.physical(u), system.physical(u)))

    return jax.vmap(run)(states, times)


@eqx.filter_jit
def _predicted(network: Network, run: Any) -> Array:
    """What it predicts after each row of a run."""

    def one(u: Array, x: Array) -> tuple[Array, Array]:
        return (u := network._read(u, x[network._fed])), network.physical(u)

    return jax.lax.scan(one, jnp.asarray(network._blank), run)[1]
