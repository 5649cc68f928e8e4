"""The points at which runs cross a surface g = 0.

A step in which g changes sign, or an event occurs, is bisected. Equations take that part of a step
with their own solver, so a crossing is as exact as the run.
"""

import functools
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PyTree

from .._arrays import AnyArray, Real
from .._precision import precision
from ..stability.benettin.runs import side_by_side
from ..stability.cost import step_cost
from ..systems.failures import explained
from ..systems.protocol import System, advance

#: Halvings that bring a step down to rounding, and the crossings that are sought in one call.
HALVINGS, _ROUNDS = 52, 32
#: Times that differ by this share of a step are the same.
_INSTANT = 1e-6


class Section(NamedTuple):
    """g is a component less a `level`, or a `function`, or if `level` is None the component's rate.

    Only a crossing with g going the way of `direction` counts; with 0, either way.
    """

    column: int
    level: Real | None = None
    direction: int = -1
    function: Callable[..., ArrayLike] | None = None
    #: Noise crosses a surface again and again. The next crossing counts only once g has gone
    #: further than this from zero, on the side from which it comes.
    margin: object = None

    @property
    def of_maxima(self) -> bool:
        return self.level is None and self.function is None

    def height(self, system: System, u: Array, t: Array) -> Array:
        if self.function is not None:
            return system._rig.read(self.function, system.physical(u), t)
        if self.level is not None:
            return system.physical(u)[self.column] - self.level
        return jax.jvp(system.physical, (u,), (system.velocity(u, t),))[1][self.column]

    def is_crossed(self, before: AnyArray, after: AnyArray) -> AnyArray:
        rising, falling = (before < 0) & (after >= 0), (before > 0) & (after <= 0)
        return (rising & (self.direction >= 0)) | (falling & (self.direction <= 0))

    def is_clear(self, g: Any) -> Any:
        depth = -self.direction * g if self.direction else abs(g)
        return np.True_ if self.margin is None else depth > self.margin

    def at_event(
        self, system: System, before: Array, after: Array, t: Array
    ) -> tuple[Array, Array]:
        """Whether an event counts, and with which of its states. A leap over g = 0 does not."""

        def near(u: Array) -> tuple[Array, Array]:
            function = functools.partial(self.height, system)
            return jax.jvp(function, (u, t), (system.velocity(u, t), jnp.ones_like(t)))

        (g, slope), (later_g, later_slope), instant = (
            near(before),
            near(after),
            _INSTANT * system.dt,
        )
        if self.of_maxima:
            jump = (system.physical(after) - system.physical(before))[self.column]
            up, down = (side * jump > instant * (abs(g) + abs(later_g)) for side in (1, -1))
            peaks = ((g > 0) | up) & ((later_g < 0) | down)
            return peaks, jnp.where(up, after, before)
        arrives, leaves = (
            (abs(height) <= instant * abs(rate)) & (self.direction * rate >= 0)
            for height, rate in ((g, slope), (later_g, later_slope))
        )
        return arrives | leaves, jnp.where(arrives, before, after)


class Hits(NamedTuple):
    """The times and states of one run's crossings, and its last state if that is finite."""

    time: np.ndarray
    state: np.ndarray
    end: np.ndarray | None
    #: Whether it has no crossings because it is caught on an unstable orbit.
    unstable: bool = False


class _Place(NamedTuple):
    """The state at the start of a step, and how far into that step the search has come."""

    u: AnyArray
    step: Any
    searched: AnyArray
    #: Whether the orbit has been clear of the surface since the last crossing.
    armed: AnyArray


def is_exact(system: System) -> bool:
    """Whether it needs no interpolation: it can stop between steps, or is a map."""
    # Of a noisy run the samples say enough, unless it has events between them.
    return system.discrete or (
        system._stepping.refinable and bool(system._jumps or not system._noise)
    )


def of_runs(
    systems: Sequence[System],
    section: Section,
    skipped: int,
    steps: int,
    report: Callable[[int], object] = int,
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
        now = _Place(
            np.asarray(u), done + skipped, np.zeros(len(u)), np.full(len(u), section.margin is None)
        )
        while (
            going := (now.step < last) & np.isfinite(now.u).all(axis=1) & (hits < (most or np.inf))
        ).any():
            done, limits = now.step, np.where(going, np.minimum(now.step + chunk, last), now.step)
            now, found = jax.device_get(_crossings(stacked, section, now, limits))
            parts.append(found)
            report(int((now.step - done).sum()))
            hits = hits + np.isfinite(found[0]).sum(axis=1)
        ends = np.asarray(_physical(stacked, now.u))
    none = np.zeros((len(systems), 0)), np.zeros((len(systems), 0, ends.shape[1]))
    times, states = (np.concatenate(each, axis=1) for each in zip(none, *parts, strict=True))
    # An event on the surface can be found twice: as an event, and as a crossing beside it.
    previous = np.fmax.accumulate(np.pad(times, [(0, 0), (1, 0)], constant_values=-np.inf), axis=1)
    new = times > previous[:, :-1] + _INSTANT * systems[0].dt
    return [
        Hits(time[kept], state[kept], end if np.isfinite(end).all() else None)
        for time, state, kept, end in zip(times, states, new, ends, strict=True)
    ]


@eqx.filter_jit
@eqx.filter_vmap(in_axes=(eqx.if_array(0), 0, None, None))
def _advanced(system: System, u: Array, first: Array, steps: Array) -> Array:
    return advance(system, u, system.t0 + first * system.dt, steps)


@eqx.filter_jit
@eqx.filter_vmap
def _physical(system: System, u: Any) -> Array:
    return system.physical(u)


@eqx.filter_jit
@eqx.filter_vmap(in_axes=(eqx.if_array(0), None, 0, 0))
def _crossings(
    system: Any, section: Section, start: _Place, last: Array
) -> tuple[_Place, tuple[Array, Array]]:
    """The place that is reached, and the times and states of some crossings; NaN for no more."""

    def clock(step: Any) -> Array:
        return system.t0 + step * system.dt

    def iterate(now: _Place, _: None) -> tuple[_Place, tuple[Array, Array]]:
        going = now.step < last
        u = jnp.where(going, system.step(now.u, clock(now.step)), now.u)
        time = jnp.where(going, clock(now.step + 1), np.nan)
        return now._replace(u=u, step=now.step + going), (time, system.physical(u))

    def look(now: _Place, h: Any) -> tuple[Array, Array, Any]:
        """The state, g, and the number of events so far, a time `h` into the step."""
        t = clock(now.step)
        if system._jumps:
            u, counts, _ = system._jumps.passage(now.u, t, system.dt, h)
        else:
            u, counts = system.step_by(now.u, t, h), np.zeros(0, int)
        u = jnp.where(h > 0, u, now.u)
        return u, section.height(system, u, t + h), counts.sum()

    def search(now: _Place, _: None) -> tuple[_Place, Any]:
        def onward(each: tuple[PyTree, ...]) -> Any:
            now, g, events, _ = each
            u, later, more = look(now, system.dt)
            moved = _Place(u, now.step + 1, 0 * now.searched, now.armed | section.is_clear(later))
            found = section.is_crossed(g, later) | (more > events)
            kept = jax.tree.map(
                functools.partial(jnp.where, found), (now, g, events), (moved, later, 0)
            )
            return *kept, found

        first = now, *look(now, now.searched)[1:], False
        now, g, events, found = jax.lax.while_loop(
            lambda each: ~each[3] & (each[0].step < last), onward, first
        )

        def has_happened(h: Array) -> Array:
            _, later, more = look(now, h)
            return section.is_crossed(g, later) | (more > events)

        bracket = now.searched, jnp.asarray(system.dt, float)
        low, high = jax.lax.fori_loop(
            0, HALVINGS, lambda _, b: halved(has_happened, b, jnp), bracket
        )
        (state, after), _g, (_events, more) = jax.vmap(look, (None, 0))(now, jnp.stack([low, high]))
        time, counts = clock(now.step) + low, found & now.armed
        if system._jumps:
            touches, own = section.at_event(system, state, after, time)
            counts, state = (
                counts & (touches | (more == events)),
                jnp.where(more > events, own, state),
            )
        armed = now.armed & ~counts | (section.margin is None)
        now = now._replace(searched=jnp.where(found, high, now.searched), armed=armed)
        return now, (jnp.where(counts, time, np.nan), system.physical(state))

    if system.discrete:
        return jax.lax.scan(iterate, start, length=8 * _ROUNDS)
    return jax.lax.scan(search, start, length=_ROUNDS)


def halved(
    has_happened: Any, bracket: tuple[AnyArray, AnyArray], xp: ModuleType
) -> tuple[AnyArray, AnyArray]:
    """The half of a bracket in which something first happens."""
    low, high = bracket
    middle = (low + high) / 2
    early = has_happened(middle)
    return xp.where(early, low, middle), xp.where(early, middle, high)
