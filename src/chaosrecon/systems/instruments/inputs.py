"""Logged inputs, such as a force, as the functions of time that were applied."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from ..._arrays import AnyArray, Real
from ..._checks import listing
from ..._precision import precision
from ...errors import InputError

if TYPE_CHECKING:
    from scipy.interpolate import BSpline

#: Of the spline. At four samples a period it misses a sine by 0.02%, where a cubic misses by 2%.
_DEGREE = 7
#: Times that differ by this share of an interval are the same.
_NEAR = 1e-5
#: A spline bridges a gap if its error, summed over the missing samples, is below this share of the
#: input's standard deviation.
_HARMLESS = 0.05


class Drive(NamedTuple):
    """A polynomial in (t − the piece's start) / `width` for each piece of time.

    The tables are padded to a power of two, so that records of like lengths share a program.
    """

    #: (piece, power, input), from the highest power.
    coefficients: AnyArray
    start: Any
    width: Any
    end: Any
    #: Where each piece starts, unless the pieces are equal and join smoothly.
    knots: Any = None
    #: A row for each stretch in which an input is not known, with its first and last time.
    gaps: Any = None

    def __call__(self, t: ArrayLike) -> Array:
        """The inputs at time `t`. Outside the record they keep their nearest value."""
        t = jnp.clip(t, self.start, self.end)
        if self.knots is not None:
            return self.piece(self.place(t + _NEAR * self.width))(t)
        elapsed = (t - self.start) / self.width
        piece = jnp.floor(elapsed).clip(max=len(self.coefficients) - 1)
        rows = _row(self.coefficients, piece.astype(int))
        value = rows[0]
        for row in rows[1:]:
            value = value * (elapsed - piece) + row
        return value

    def place(self, t: Real) -> Array:
        """The piece that holds the time `t`, of a drive with knots."""
        return jnp.maximum(jnp.searchsorted(self.knots, t, "right") - 1, 0)

    def piece(self, index: Array) -> "Drive":
        """That piece alone, which has no jump at its end for a solver's last stage to meet."""
        start, end = _row(self.knots, index), _row(self.knots, index + 1)
        return Drive(_row(self.coefficients, index)[None], start, self.width, end)

    def just_before(self, t: Real) -> Real:
        """The latest time before `t` at which the inputs have not yet made a jump at `t`."""
        return t if self.knots is None else t - 2 * _NEAR * self.width

    def in_pieces(self, step: Callable[..., object], state: Any, t: ArrayLike, dt: Real) -> Any:
        """`state = step(state, piece, delay, length)` for each piece that a span `dt` covers."""
        first = self.place(t + _NEAR * self.width)
        last = jnp.maximum(self.place(t + dt - _NEAR * self.width), first)

        def one(index: Array, state: Any) -> Any:
            piece = self.piece(index)
            delay = jnp.where(index == first, 0, piece.start - t)
            return step(state, piece, delay, jnp.where(index == last, dt, piece.end - t) - delay)

        return jax.lax.fori_loop(first, last + 1, one, state)

    def at(self, times: np.ndarray) -> np.ndarray:
        """The inputs' values, as (time, input)."""
        with precision(64):
            return np.asarray(jax.vmap(self.__call__)(times))

    def gaps_within(self, start: Real, end: Real) -> AnyArray:
        """Which of the gaps a span of time reaches into."""
        gaps, near = np.zeros((0, 2)) if self.gaps is None else self.gaps, _NEAR * self.width
        return (end > gaps[:, 0] + near) & (start < gaps[:, 1] - near)

    def rescaled(self, factor: AnyArray) -> "Drive":
        """The drive on a clock whose times are `factor` times as large."""
        times = (None if time is None else time * factor for time in self[1:])
        return Drive(self.coefficients, *times)


def _row(table: AnyArray, index: Array) -> Array:
    return jax.lax.dynamic_index_in_dim(table, index, keepdims=False)


def as_inputs(
    inputs: str | Sequence[str] | Mapping[str, str] | None, components: Sequence[str]
) -> tuple[tuple[str, ...], tuple[tuple[str, str], ...]]:
    """The names, and the pairs of a name and "held" or "smooth" for those that are declared so."""
    names = (inputs,) if isinstance(inputs, str) else tuple(inputs or ())
    if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise InputError(f'inputs is a list of column names, such as ["force"]; got {inputs!r}.')
    if clash := set(names) & set(components):
        raise InputError(f"{clash.pop()!r} is both an input and a component. Rename one of them.")
    shapes = inputs if isinstance(inputs, Mapping) else {}
    if odd := [shape for shape in shapes.values() if shape not in ("held", "smooth", None)]:
        raise InputError(f'An input is "held" or "smooth" between samples; got {odd[0]!r}.')
    return names, tuple(pair for pair in shapes.items() if pair[1])


def undriven(names: Iterable[str]) -> InputError:
    return InputError(
        f"These equations are driven by {listing(list(names))}. Give a table of its values and "
        "times (drive=, --drive)."
    )


def drive_through(time: np.ndarray, values: np.ndarray, shapes: Mapping[str, str | None]) -> Drive:
    """The inputs of a table (time, input), which has NaN where there is no sample."""
    if (np.isfinite(values).sum(axis=0) < 2).any():
        raise InputError("An input needs two samples or more. Give a longer table.")
    steps = np.diff(time := time.astype(float))
    plain = np.ptp(steps) < 1e-4 * np.median(steps)
    width, gaps = steps.mean() if plain else np.median(steps), []
    table = np.zeros((2 ** len(time).bit_length(), _DEGREE + 1, values.shape[1]))
    for j, (column, shape) in enumerate(zip(values.T, shapes.values(), strict=True)):
        t, y = time[~np.isnan(column)], column[~np.isnan(column)]
        held = shape == "held" if shape else _moves_in_steps(y)
        # Where no spline replaces it, the last value that is known holds.
        table[: len(time), -1, j] = y[(t.searchsorted(time, "right") - 1).clip(0)]
        breaks = np.flatnonzero(_is_gap(t, y, held)) + 1
        for own_t, own_y in (
            () if held else zip(*(np.split(x, breaks) for x in (t, y)), strict=True)
        ):
            rows = slice(*time.searchsorted(own_t[[0, -1]]))
            spline = _spline(own_t / width, own_y)
            for power in range(spline.k + 1):
                table[rows, -1 - power, j] = spline(time[rows] / width, power) / math.factorial(
                    power
                )
        # An input that is sampled less often than the table's rows may start late and end early.
        ends = (time[0], t[0]), (t[-1], time[-1])
        gaps += [(a, b) for a, b in ends if b - a > np.median(np.diff(t)) - width / 2]
        gaps += zip(t[breaks - 1], t[breaks], strict=True)
        plain &= not held
    knots = None if plain and not gaps else _padded(time, len(table))
    unknown = _padded(np.array(sorted(gaps)), 2 ** len(gaps).bit_length()) if gaps else None
    return Drive(table, time[0], width, time[-1], knots, unknown)


def _padded(times: np.ndarray, rows: int) -> np.ndarray:
    """The times, padded with ones that no run reaches. Infinity would spoil derivatives."""
    return np.concatenate([times, np.full((rows - len(times), *times.shape[1:]), 1e30)])


def _moves_in_steps(y: np.ndarray) -> bool:
    """Whether most of the change comes in jumps, beside which the input all but stands still."""
    change = np.abs(np.diff(y))
    beside = np.minimum(np.append(change[1:], np.inf), np.append(np.inf, change[:-1]))
    return bool((change[beside < change / 10] ** 2).sum() > (change**2).sum() / 2)


def _spline(t: np.ndarray, y: np.ndarray) -> "BSpline":
    from scipy.interpolate import make_interp_spline

    # A high degree swings wildly between uneven samples.
    even = len(t) < 3 or np.ptp(np.diff(t)) < 1e-4 * (t[1] - t[0])
    return make_interp_spline(t, y, min(_DEGREE if even else 3, len(t) - 1))


def _is_gap(t: np.ndarray, y: np.ndarray, held: bool) -> np.ndarray:
    """For each interval, whether it is so long that the input in it is not known."""
    steps = np.diff(t)
    usual, long = np.quantile(steps, [0.5, 0.9], method="lower")
    if long > 1.5 * usual:
        # These times follow no clock. A held input is then logged whenever it changes.
        return (steps > 5 * long) & (not held)
    if not (skips := steps > 1.5 * long).any():
        return skips
    if held:
        dwells = np.diff(t[1:][np.diff(y) != 0])
        return skips & (
            (np.diff(y) != 0) | (steps > dwells.min(initial=np.ptp(t) / 10) + usual / 2)
        )
    return skips & (steps > (_bridgeable(t, y) + 1.5) * usual)


def _bridgeable(t: np.ndarray, y: np.ndarray) -> int:
    """How many samples on end a spline can do without, found by leaving known ones out."""
    rows = np.arange(len(t))
    for missing in range(1, 17):
        out = (rows % (missing + 8) >= 8) & (rows < len(t) - 4)
        miss = _spline(t[~out], y[~out])(t[out]) - y[out]
        if not out.any() or missing * np.sqrt(np.mean(miss**2)) > _HARMLESS * y.std() + 1e-12 * abs(
            y[0]
        ):
            return missing - 1
    return missing
