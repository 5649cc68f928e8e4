"""One witness for all that a derivative cannot see: finite perturbations beside tangent ones.

With Φ the system over a short time, and a line of states from a to b, a smooth Φ has

    Φ(b) − Φ(a) = ∫ Φ′ du

What is left over is growth that the exponents miss. It comes from a jump in the rule, from an
impact that is put off to the end of a step, or from a wrong derivative. A jump of the attractor's
own size, as of x mod 1, is left out: ever fewer orbits are parted by it as they come closer.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._arrays import AnyArray
from ..._precision import precision
from ...systems.protocol import System, advance, surfaces
from ..cost import step_cost
from ..field import traits

#: Only a rule with one of these operations can jump, switch steeply, or have a wrong derivative.
_SUSPECT = frozenset(
    """abs argmax argmin atan atan2 ceil clamp cond convert_element_type custom_jvp_call
    custom_vjp_call eq erf floor ge gt le logistic lt max min ne rem round rsqrt select_n sign sqrt
    stop_gradient tanh""".split()  # noqa: SIM905
)
#: In units of the orbit's range: the length of a line, and the least jump that is the system's own.
_LINE, _OWN = 0.03, 0.2
#: The states that lines are drawn through, and the pieces of each line.
_LINES, _PIECES = 256, 64
#: The mean share of a line's growth that may go unseen, in the time that the state takes to move
#: by half its range. It is about the least that the error bar of a default run would show.
_UNSEEN = 1e-4
#: No kinks add up to this share.
_PLAIN = 0.05


class Survey(NamedTuple):
    #: For each line: the share of its growth that is unseen, and what is left over in each cell.
    share: np.ndarray
    cells: np.ndarray


def may_jump(system: System) -> bool:
    return bool(traits(system).operations & _SUSPECT or system._jumps)


def unseen_growth(system: System, u: np.ndarray, first: int, steps: int) -> str:
    """A note if the derivative misses some of the growth over `steps` from `u`, at step `first`."""
    if not may_jump(system):
        return ""
    stride = -(-steps // _LINES)
    times = system.t0 + (first + stride * np.arange(_LINES)) * system.dt
    with precision(64):
        states, later, shown, shown_later = map(
            np.asarray, _orbit(system, u, times, np.array(stride))
        )
    if not np.isfinite(later).all():
        return ""
    unit = _ranges(system, shown)
    speed = np.median((np.abs(shown_later - shown) / unit).max(axis=1))
    # A map that is at rest may still hide the small steps of a flow.
    length = 1 if speed < 1e-9 else int(np.clip(0.5 / speed, 1, 256))
    lines = _lines(system, states, later - states)

    each = _PIECES * length * (step_cost(system, 1) + 1e-9 * u.size)
    batch, shares = 32 if each < 2e-3 else 4, []
    affordable = max(0.01, 8 * steps * step_cost(system, 1)) / each
    order = np.random.default_rng(0).permutation(_LINES)[: int(max(2, affordable // batch) * batch)]

    def survey(rows: np.ndarray, centres: np.ndarray, lines: np.ndarray) -> Survey:
        with precision(64):
            found = _ends(system, centres, lines, times[rows], np.array(length))
        ends, slopes, events = map(np.asarray, found)
        return _surveyed(ends / unit, slopes / unit, events)

    for rows in order.reshape(-1, batch):
        share, cells = survey(rows, states[rows], lines[rows])
        if ((share > _UNSEEN) & (share < _PLAIN)).any():
            # Several kinks can pass for a small jump. A closer look leaves only the jump as it was.
            at = (cells.argmax(axis=1, keepdims=True) + 0.5) / cells.shape[1] - 0.5
            closer = survey(rows, states[rows] + at * lines[rows], lines[rows] / cells.shape[1])
            share *= (share >= _PLAIN) | (closer.cells.max(axis=1) > cells.max(axis=1) / 4)
        shares += share.tolist()
    if np.mean(shares) <= _UNSEEN:
        return ""
    remedy = (
        "Its events do not cover that jump: check that each when is zero just where the rule "
        "switches, and that every switch has one."
        if system._jumps
        else "Write the system as a Flow, with an Event in its events for each impact, reset or "
        "discontinuous switch."
    )
    return (
        f"The rule jumps, or its derivative is wrong: after t = {times[order[np.argmax(shares)]]:g}"
        ", nearby orbits part otherwise than the derivative says, so no exponent is trusted. "
        f"{remedy} If the switch is only steep, use a dt that resolves it."
    )


def _ranges(system: System, states: np.ndarray) -> np.ndarray:
    """How far each column moves; infinite if it does so by rounding alone."""
    ranges, size = np.ptp(states, axis=0), np.abs(states).max(axis=0)
    if not traits(system).differential and (ranges <= 0.1 * size).all():
        ranges = size
    return np.where(ranges > 1e-7 * size + 1e-100, ranges, np.inf)


def _lines(system: System, states: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """Lines that lie along the orbit, so that they cross what it crosses."""
    unit = _ranges(system, states)
    direction = moves / unit
    if np.median(np.abs(direction).max(axis=1)) < 1e-9:
        direction = np.random.default_rng(0).standard_normal(moves.shape) * np.isfinite(unit)
    else:
        # What moves at a constant rate is a clock, and no perturbation shifts its switches.
        direction *= np.ptp(moves, axis=0) > 1e-6 * np.abs(moves).max(axis=0)
    longest = np.abs(direction).max(axis=1, keepdims=True) + 1e-300
    return _LINE * direction / longest * np.nan_to_num(unit, posinf=0)


def _surveyed(ends: np.ndarray, slopes: np.ndarray, events: np.ndarray) -> Survey:
    """The tables are (line, point, component): Φ, Φ′, and the events on the way."""
    with np.errstate(all="ignore"):
        small: Any = (np.abs(np.diff(ends, axis=1)) < _OWN).all(axis=2)
        small &= ~np.diff(events, axis=1).any(axis=2)
        counts, change = (small[:, ::2] & small[:, 1::2])[..., None], np.diff(ends[:, ::2], axis=1)
        outer, middle = slopes[:, :-1:2] + slopes[:, 2::2], slopes[:, 1::2]
        coarse, fine = (
            np.where(counts, change - integral / _PIECES, 0)
            for integral in (outer, outer / 2 + middle)
        )
        size = np.maximum(np.abs(np.where(counts, change, 0)).sum(axis=1).max(axis=1), _LINE)
        left = np.abs(fine.sum(axis=1)).max(axis=1)
        # What a bend or a kink leaves over halves with the pieces, at the least. A jump's stays.
        stays = np.abs((fine - coarse).sum(axis=1)).max(axis=1) < left / 3
        return Survey(np.where(stays, np.minimum(left / size, 1), 0), np.abs(fine).max(axis=2))


@eqx.filter_jit
def _orbit(system: System, u: Any, times: AnyArray, stride: int | AnyArray) -> tuple[Array, ...]:
    """The states at `times` and one step later, whole and as their components."""

    def one(u: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        return advance(system, u, *row), u

    rows = (
        jnp.stack([times, times + system.dt], 1).ravel(),
        jnp.tile(jnp.stack([1, stride - 1]), _LINES),
    )
    states = jax.lax.scan(one, u, rows)[1]
    shown = jax.vmap(system.physical)(states)
    return states[::2], states[1::2], shown[::2], shown[1::2]


@eqx.filter_jit
def _ends(
    system: System, states: Any, lines: Any, times: Array, steps: int | AnyArray
) -> tuple[Array, ...]:
    def point(share: Array, centre: Array, line: Array, t: Array) -> tuple[Array, ...]:
        def one(i: Array, now: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            u, vector, events = now
            if system._jumps:
                events += system._jumps.passage(u, t + i * system.dt, system.dt).counts
            return *system.tangent_step(u, vector, t + i * system.dt), events

        start = centre + share * line, line[:, None], jnp.zeros(len(surfaces(system)), int)
        u, vector, events = jax.lax.fori_loop(0, steps, one, start)
        return *jax.jvp(system.physical, (u,), (vector[:, 0],)), events

    along = jax.vmap(point, (0, None, None, None))
    return jax.vmap(along, (None, 0, 0, 0))(
        jnp.linspace(-0.5, 0.5, _PIECES + 1), states, lines, times
    )
