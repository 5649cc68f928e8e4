"""Impacts, resets and switches, and a step that stops at each of them.

An event lies on a surface g(u, t) = 0. A perturbed orbit gets there later by δt = −δg / ġ, and
for that time it follows the velocity f⁻ from before the event, not f⁺. So with r the reset,

    δu⁺ = δr(δu⁻ + f⁻ δt, δt) − f⁺ δt

which is the saltation matrix (Aizerman and Gantmakher 1958). Here δt is a number whose value is
zero and whose derivative is that above, so the step's own derivative includes it.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array, ArrayLike

from ..._arrays import Real
from ...errors import InputError

#: The most events in one step. With more, they are taken never to end.
MOST_EVENTS = 64
#: A surface is this many roundings thick; and the most trials in the search for it.
_THICK, _TRIALS = 64, 80

Rate = Callable[[Real, Array], Array]


class Event(eqx.Module):
    """An impact, a reset or a switch in a `Flow`, which the solver locates to rounding error.

    Parameters
    ----------
    when : callable
        `when(u, params, t)` gives one number, which passes smoothly through zero at the event.
    then : callable, optional
        `then(u, params, t)` gives the state just after it. Without one the state stays as it is,
        and only the rule switches there, as `sign(x)` does at x = 0.
    direction : {0, 1, -1}
        1 if only a rising `when` counts, -1 if only a falling one does, and 0 for both.

    Examples
    --------
    A ball that is dropped from a height of 1 lands at t = 1, and rises to a quarter of that.

    >>> import chaosrecon as cr
    >>> floor = cr.Event(lambda u, p, t: u[0], lambda u, p, t: [u[0], -u[1] / 2], direction=-1)
    >>> ball = cr.Flow(lambda u, p, t: [u[1], -2.0], [1, 0], dt=0.3, events=[floor])
    >>> round(cr.trajectory(ball, 1.5).state[-1, 0].item(), 9)
    0.25
    """

    when: Callable[..., ArrayLike]
    then: Callable[..., ArrayLike] | None = None
    direction: int = eqx.field(static=True, default=0)

    def __check_init__(self) -> None:
        if not (callable(self.when) and (self.then is None or callable(self.then))):
            raise InputError("An event's when and then must be functions, called as f(u, p, t).")
        if not isinstance(self.direction, int | float | np.number) or abs(self.direction) not in (
            0,
            1,
        ):
            raise InputError(
                f"direction must be 1 (rising), -1 (falling) or 0; got {self.direction!r}."
            )


class Surface(NamedTuple):
    """An event with its parameters put in: functions of the flat state and the time."""

    when: Callable[[Array, Real], Array]
    then: Callable[[Array, Real], Array] | None
    direction: int

    def ahead(self, lead: Array) -> "Surface":
        return self._replace(when=lambda u, t: self.when(u, t + lead))

    def near(
        self, u: Array, t: Real, velocity: Array, dt: Real
    ) -> tuple[Array, Array, Array, Array]:
        """g, ġ, the size of g's rounding errors, and the shortest shift of u that adds 1 to g."""
        g, (normal, drift) = jax.value_and_grad(self.when, (0, 1))(u, t)
        speed = (normal * velocity).sum() + drift
        size = jnp.abs(normal * u).sum() + jnp.abs(drift * t)
        size += jnp.abs(speed) * (dt + jnp.abs(t) / _THICK)
        return g, speed, _rounding(size) + 1e-290, normal * _inverse((normal**2).sum())


class Passage(NamedTuple):
    """A step: the state at its end, and for each event how often it came and its least |ġ|."""

    state: Array
    counts: Any
    speed: Any

    @classmethod
    def at(cls, u: Array, events: int) -> "Passage":
        """A step that has not yet begun."""
        return cls(u, np.zeros(events, int), np.full(events, np.inf, u.dtype))

    def then(self, later: "Passage") -> "Passage":
        speed = jnp.minimum(self.speed, later.speed)
        return Passage(later.state, self.counts + later.counts, speed)


def as_events(events: Any) -> tuple[Event, ...]:
    given = tuple(events) if isinstance(events, list | tuple) else (events,) * (events is not None)
    if not all(isinstance(one, Event) for one in given):
        raise InputError("events must be a list of Event. Write events=[Event(when, then)].")
    return given


def at_events(surfaces: tuple[Surface, ...], u: Array, t: Real) -> list[Array]:
    """All that the events make of a state and a time."""
    return [f(u, t) for one in surfaces for f in one[:2] if f is not None]


def inside(surfaces: tuple[Surface, ...], walls: np.ndarray, u: Array, t: Real) -> Array:
    """An estimate that lies beyond a wall, put back on it. `walls` has the sign of each g, or 0."""
    for side, surface in zip(walls, surfaces, strict=True):
        for _ in range(2):
            g, _, thick, shift = surface.near(u, jnp.asarray(t, u.dtype), 0 * u, 0)
            depth = jnp.maximum(thick + _rounding(jnp.abs(g)) - side * g, 0)
            u += stop_gradient(side * depth * shift)
    return u


def step_through(
    surfaces: tuple[Surface, ...],
    rate: Rate,
    solve: Callable[[Rate, Array, Real, Real], Array],
    u: Array,
    t: Real,
    dt: Real,
) -> Passage:
    """A step in legs, each up to the next event. The state is +∞ if the events never end.

    `solve(rate, u, t, h)` is the solver's step for du/dt = rate(t, u).
    """
    t, dt = jnp.asarray(t, u.dtype), jnp.asarray(dt, u.dtype)
    # An event at a set time often falls on the very end of a step, where rounding would count it
    # in both steps or in neither. So the surfaces' clock is a little ahead.
    ahead = stop_gradient(_rounding(jnp.abs(t) + dt))
    early = tuple(one.ahead(ahead) for one in surfaces)

    def unfinished(now: tuple[Passage, Array]) -> Array:
        (u, count, _), done = now
        return (done < dt) & (count.sum() < MOST_EVENTS) & jnp.isfinite(u).all()

    def leg(now: tuple[Passage, Array]) -> tuple[Passage, Array]:
        (u, count, speed), done = now
        start, rest = t + done, dt - done
        sides = _sides(early, rate, *stop_gradient((u, start, dt)))
        own = _one_sided(surfaces, rate, sides, dt)
        h, fired = _first_crossing(early, own, solve, sides, *stop_gradient((u, start, rest, dt)))
        u = solve(own, u, start, jnp.where(fired.any(), h, rest))
        for i, surface in enumerate(early):
            this = np.arange(len(early)) == i
            after = jnp.where(this & fired, -sides, sides)
            before, later = [_one_sided(surfaces, rate, each, dt) for each in (sides, after)]
            jump = functools.partial(_jump, surface, before, later, sides[i], start + h, dt)
            # This loop turns once or not at all. A branch would keep the run from compiling into
            # one kernel.
            u, met = jax.lax.fori_loop(0, fired[i].astype(int), jump, (u, jnp.full_like(h, np.inf)))
            sides, speed = after, jnp.where(this, jnp.minimum(speed, met), speed)
        done = jnp.where(fired.any() & (h < rest), done + h, jnp.inf)
        return Passage(u, count + fired, speed), stop_gradient(done)

    last = jax.lax.while_loop(unfinished, leg, (Passage.at(u, len(surfaces)), jnp.zeros_like(t)))[0]
    stuck = (last.counts.sum() >= MOST_EVENTS) | (u == np.inf).all()
    state = jnp.where(jnp.isfinite(last.state), last.state, np.nan)
    return last._replace(state=jnp.where(stuck, np.inf, state))


def _rounding(size: Array) -> Array:
    return _THICK * jnp.finfo(size.dtype).eps * size


def _inverse(x: Array) -> Array:
    return jnp.where(x == 0, 0, 1 / jnp.where(x == 0, 1, x))


def _near(surfaces: tuple[Surface, ...], rate: Rate, u: Array, t: Array, dt: Array) -> list[Array]:
    """`Surface.near`, with a row for each surface."""
    velocity = rate(t, u)
    each = (one.near(u, t, velocity, dt) for one in surfaces)
    return [jnp.stack(rows) for rows in zip(*each, strict=True)]


def _sides(surfaces: tuple[Surface, ...], rate: Rate, u: Array, t: Array, dt: Array) -> Array:
    """The sign of each g. A start on a surface is before the event, if that has a direction."""
    g, speed, *_ = _near(surfaces, rate, u, t, dt)
    directions = np.array([one.direction for one in surfaces], u.dtype)
    leaning = jnp.where(g != 0, g, jnp.where(directions != 0, -directions, speed))
    return stop_gradient(jnp.where(leaning < 0, -1, 1).astype(u.dtype))


def _one_sided(surfaces: tuple[Surface, ...], rate: Rate, sides: Array, dt: Array) -> Rate:
    """A solver's stages reach a little past a switch. There they get their mirror image's rate."""

    def own(t: Real, u: Array) -> Array:
        t = jnp.asarray(t, u.dtype)
        for side, (when, then, direction) in zip(sides, surfaces, strict=True):
            if then is None:
                g, (normal, drift) = jax.value_and_grad(when, (0, 1))(*stop_gradient((u, t)))
                square = (normal**2).sum() + drift**2
                size = jnp.abs(normal * u).sum() + jnp.abs(drift) * (jnp.abs(t) + dt)
                depth = jnp.maximum(_rounding(size) + 1e-290 - 2 * side * g, 0)
                shift = side * depth * (side * direction <= 0) * _inverse(square)
                u, t = u + stop_gradient(shift * normal), t + stop_gradient(shift * drift)
        return rate(t, u)

    return own


class _Search(NamedTuple):
    #: The next length to try, and the bracket; `fired` is empty until a crossing is seen.
    h: Array
    low: Array
    high: Array
    fired: Array
    trials: Array


def _first_crossing(
    surfaces: tuple[Surface, ...],
    rate: Rate,
    solve: Callable[[Rate, Array, Real, Real], Array],
    sides: Array,
    u: Array,
    t: Array,
    rest: Array,
    dt: Array,
) -> tuple[Array, Array]:
    """A step that ends just past the first surface, and which events it has passed, if any."""
    armed = sides * np.array([one.direction for one in surfaces], u.dtype) <= 0
    start, start_speed = (sides * one for one in _near(surfaces, rate, u, t, dt)[:2])

    def trial(now: _Search) -> _Search:
        h = now.h
        g, speed, thick, _ = _near(surfaces, rate, solve(rate, u, t, h), t + h, dt)
        height, speed = sides * g, sides * speed
        passed = armed & (height <= 0) & (height < start)
        fired = jnp.where(passed.any(), passed, now.fired)
        low = jnp.where(fired.any() & ~passed.any(), h, now.low)
        high = jnp.where(passed.any(), h, now.high)
        # Newton's method aims inside the surface's thickness, and bisection takes over where it
        # strays.
        newton = jnp.where(fired & (speed < 0), h - (height + thick / 2) / speed, np.inf).min()
        closer = jnp.where((low < newton) & (newton < high), newton, (low + high) / 2)
        found = passed.any() & (~passed | (height >= -thick)).all()
        # An orbit may dip through a surface and come back within the step: try its lowest point.
        lowest = rest * start_speed * _inverse(start_speed - speed)
        dips = armed & (start_speed < 0) & (speed > 0) & (start + start_speed * lowest < 0)
        dip = jnp.where(dips & (now.trials == 0), lowest, np.inf).min()
        over = jnp.where(fired.any(), found | (high - low <= _rounding(dt) / _THICK), dip > rest)
        trials = jnp.where(over, _TRIALS, now.trials + 1)
        return stop_gradient(_Search(jnp.where(fired.any(), closer, dip), low, high, fired, trials))

    first = _Search(rest, 0 * rest, rest, jnp.zeros(len(surfaces), bool), jnp.zeros((), int))
    last = jax.lax.while_loop(lambda now: now.trials < _TRIALS, trial, first)
    return last.high, last.fired


def _jump(
    surface: Surface,
    before: Rate,
    after: Rate,
    side: Array,
    t: Array,
    dt: Array,
    _: Array,
    now: tuple[Array, Array],
) -> tuple[Array, Array]:
    """The state after an event, and |ġ| before it."""
    u = now[0]
    arriving = stop_gradient(before(t, u))
    before_g, speed, reach, _ = surface.near(u, t, arriving, dt)
    speed = stop_gradient(speed)
    delay = (stop_gradient(before_g) - before_g) * _inverse(speed)
    u = u + arriving * delay
    if surface.then is not None:
        u = surface.then(u, t + delay)
    leaving = stop_gradient(after(t, u))
    # A state that is left on the surface is put on the side to which it moves.
    g, onward, thick, shift = surface.near(u, t, leaving, dt)
    wanted = jnp.where(onward == 0, side, jnp.sign(onward)) * thick
    stays = jnp.abs(g) <= 2 * (jnp.abs(before_g) + reach + thick)
    nudge = jnp.where(stays, (wanted - g) * shift, 0)
    return u - leaving * delay + stop_gradient(nudge), jnp.abs(speed)
