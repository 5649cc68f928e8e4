"""The points at which runs cross a surface g = 0, or a sampled series does.

A step in which g changes sign is bisected. Equations take that part of a step with their own
solver, so a crossing is as exact as the run. Samples are joined by a cubic spline.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._precision import precision
from ..data.timescales import runs
from ..stability._xla.cost import step_cost
from ..stability.benettin.runs import side_by_side
from ..systems.failures import explained
from ..systems.protocol import System, advance

#: Halvings that bring a step down to rounding, and the crossings that are sought in one call.
_HALVINGS, _ROUNDS = 52, 32


class Section(NamedTuple):
    """g is a component less a `level`, or a `function`, or if `level` is None the component's rate.

    Only a crossing with g going the way of `direction` counts; with 0, either way.
    """

    column: int
    level: Any = None
    direction: int = -1
    function: Callable[..., Any] | None = None

    def height(self, system: System, u: Array, t: Array) -> Array:
        if self.function is not None:
            return system._sensed(self.function, system.physical(u), t)
        if self.level is not None:
            return system.physical(u)[self.column] - self.level
        return jax.jvp(system.physical, (u,), (system.velocity(u, t),))[1][self.column]

    def is_crossed(self, before: Any, after: Any) -> Any:
        rising, falling = (before < 0) & (after >= 0), (before > 0) & (after <= 0)
        return (rising & (self.direction >= 0)) | (falling & (self.direction <= 0))


class Hits(NamedTuple):
    """Of one run: the times and states of its crossings, and its last state, if that is finite."""

    time: np.ndarray
    state: np.ndarray
    end: np.ndarray | None


def is_exact(system: System) -> bool:
    """Whether it needs no interpolation: it can stop between steps, or is a map."""
    return system.discrete or (system._refinable and not system._stochastic)


def of_runs(
    systems: Sequence[System],
    section: Section,
    skipped: int,
    steps: int,
    report: Any = int,
    most: int = 0,
) -> list[Hits]:
    """For systems that differ only in their numbers. Every step of a map counts as a crossing.

    They run side by side, for `steps` steps after the `skipped`, or until they have the `most`
    hits.
    """
    stacked = side_by_side(systems)
    u, done = np.stack([one.u0 for one in systems]), np.zeros(len(systems), int)
    # Calls stay short enough for Ctrl-C.
    chunk = max(1, int(0.5 / (len(systems) * step_cost(systems[0], 0))))
    parts, hits, last = [], 0 * done, skipped + steps
    with precision(64), explained():
        for start in range(0, skipped, chunk):
            u = _advanced(
                stacked, u, np.asarray(start), np.asarray(count := min(chunk, skipped - start))
            )
            report(count * len(systems))
        done += skipped
        while (
            going := (done < last) & np.isfinite(u).all(axis=1) & (hits < (most or np.inf))
        ).any():
            limits = np.where(going, np.minimum(done + chunk, last), done)
            (u, now), found = jax.device_get(_crossings(stacked, section, u, done, limits))
            parts.append(found)
            report(int((now - done).sum()))
            done, hits = now, hits + np.isfinite(found[0]).sum(axis=1)
        ends = np.asarray(_physical(stacked, u))
    none = np.zeros((len(systems), 0)), np.zeros((len(systems), 0, ends.shape[1]))
    times, states = (np.concatenate(each, axis=1) for each in zip(none, *parts, strict=True))
    return [
        Hits(time[~np.isnan(time)], state[~np.isnan(time)], end if np.isfinite(end).all() else None)
        for time, state, end in zip(times, states, ends, strict=True)
    ]


@eqx.filter_jit
@eqx.filter_vmap(in_axes=(eqx.if_array(0), 0, None, None))
def _advanced(system: System, u: Any, first: Any, steps: Any) -> Array:
    return advance(system, u, system.t0 + first * system.dt, steps)


@eqx.filter_jit
@eqx.filter_vmap
def _physical(system: System, u: Any) -> Array:
    return system.physical(u)


@eqx.filter_jit
@eqx.filter_vmap(in_axes=(eqx.if_array(0), None, 0, 0, 0))
def _crossings(system: Any, section: Section, u: Any, step: Any, last: Any) -> Any:
    """The state and the step that are reached, and some crossings on the way; NaN for no more."""

    def clock(step: Any) -> Any:
        return system.t0 + step * system.dt

    def iterate(now: tuple[Array, Array], _: None) -> tuple[Any, Any]:
        going = now[1] < last
        u = jnp.where(going, system.step(now[0], clock(now[1])), now[0])
        time = jnp.where(going, clock(now[1] + 1), np.nan)
        return (u, now[1] + going), (time, system.physical(u))

    def search(now: tuple[Array, Array], _: None) -> tuple[Any, Any]:
        def onward(each: tuple[Array, ...]) -> tuple[Array, ...]:
            u, step, g, *_ = each
            moved = system.step(u, clock(step))
            after = section.height(system, moved, clock(step + 1))
            return moved, step + 1, after, u, section.is_crossed(g, after)

        first: Any = *now, section.height(system, now[0], clock(now[1])), now[0], jnp.asarray(False)
        u, step, _g, before, found = jax.lax.while_loop(
            lambda s: ~s[4] & (s[1] < last), onward, first
        )
        return (u, step), (before, clock(step - 1), found)

    def locate(u: Array, t: Array, found: Array) -> tuple[Array, Array]:
        def g(h: Array) -> Array:
            return section.height(system, system.step_by(u, t, h), t + h)

        start = section.height(system, u, t)
        bracket = jnp.zeros(()), jnp.asarray(system.dt, float)
        low, high = jax.lax.fori_loop(
            0, _HALVINGS, lambda _, b: _halved(g, start, b[0], b[1], jnp), bracket
        )
        if system._surfaces and (section.level is not None or section.function is not None):
            # A reset can leap over a plane, and never touch it.
            found &= jnp.abs(g(high) - g(low)) <= 1e-6 * (jnp.abs(start) + jnp.abs(g(bracket[1])))
        state = jnp.where(low > 0, system.step_by(u, t, low), u)
        return jnp.where(found, t + low, np.nan), system.physical(state)

    if system.discrete:
        return jax.lax.scan(iterate, (u, step), length=8 * _ROUNDS)
    end, steps = jax.lax.scan(search, (u, step), length=_ROUNDS)
    return end, jax.vmap(locate)(*steps)


def _halved(g: Any, start: Any, low: Any, high: Any, xp: Any) -> tuple[Any, Any]:
    middle = (low + high) / 2
    short = g(middle) * xp.sign(start) > 0
    return xp.where(short, middle, low), xp.where(short, high, middle)


def of_samples(time: np.ndarray, values: np.ndarray, section: Section, heights: Any = None) -> Hits:
    """Within each stretch that has no gap. `heights` are those of a section's function."""
    found = [
        (np.zeros(0), np.zeros((0, values.shape[1]))),
        *_stretches(time, values, section, heights),
    ]
    times, states = map(np.concatenate, zip(*found, strict=True))
    return Hits(times, states, values[-1])


def _stretches(
    time: np.ndarray, values: np.ndarray, section: Section, heights: Any
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    from scipy.interpolate import CubicSpline

    for start, stop in runs(np.isfinite(values).all(axis=1)):
        if stop - start < 2:
            continue
        t, y = time[start:stop], values[start:stop]
        if heights is not None:
            g = CubicSpline(t, heights[start:stop])
        else:
            g = CubicSpline(t, y[:, section.column] - (section.level or 0))
            g = g.derivative() if section.level is None else g
        at = g(t)
        rows = np.flatnonzero(section.is_crossed(at[:-1], at[1:]))
        low, high = t[rows], t[rows + 1]
        for _ in range(_HALVINGS):
            low, high = _halved(g, at[rows], low, high, np)
        yield high, np.column_stack([CubicSpline(t, one)(high) for one in y.T])
