"""Logged inputs, such as a force, as smooth functions of time."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._checks import listing
from .._precision import precision
from ..errors import InputError

#: Of the spline. At four samples a period it misses a sine by 0.02%, where a cubic misses by 2%.
_DEGREE = 7


class Drive(NamedTuple):
    """A polynomial for each of some equal pieces of time."""

    #: (piece, power, input), from the highest power. The pieces are padded to a power of two, so
    #: that records of like lengths share a compiled program.
    coefficients: Any
    start: Any
    width: Any
    end: Any

    def __call__(self, t: Any) -> Array:
        """The inputs at time `t`. Outside the record they keep their nearest value."""
        place = (jnp.clip(t, self.start, self.end) - self.start) / self.width
        piece = jnp.floor(place)
        rows = jax.lax.dynamic_index_in_dim(self.coefficients, piece.astype(int), keepdims=False)
        value = rows[0]
        for row in rows[1:]:
            value = value * (place - piece) + row
        return value

    def at(self, times: np.ndarray) -> np.ndarray:
        """(time, input)."""
        with precision(64):
            return np.asarray(jax.vmap(self.__call__)(times))

    def rescaled(self, factor: Any) -> "Drive":
        """On a clock whose times are `factor` times as large."""
        return Drive(self.coefficients, *(time * factor for time in self[1:]))


def as_names(inputs: Any, components: Sequence[str]) -> tuple[str, ...]:
    names = (inputs,) if isinstance(inputs, str) else tuple(inputs or ())
    if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise InputError(f'inputs is a list of column names, such as ["force"]; got {inputs!r}.')
    if clash := set(names) & set(components):
        raise InputError(f"{clash.pop()!r} is both an input and a component. Rename one of them.")
    return names


def drive_from(data: Any, names: Sequence[str]) -> Drive:
    """From the columns `names` of one recording. Gaps in them are bridged."""
    columns = data.component.values.tolist()
    if missing := [name for name in names if name not in columns]:
        raise InputError(
            f"The equations need the input {missing[0]!r}, and the columns are {listing(columns)}. "
            "Add it as a column of that name."
        )
    return drive_through(
        data.time.values.astype(float), data.state.sel(component=list(names)).values
    )


def drive_through(time: np.ndarray, values: np.ndarray) -> Drive:
    """From a table (time, input)."""
    from scipy.interpolate import make_interp_spline

    if (np.isfinite(values).sum(axis=0) < 2).any():
        raise InputError("An input needs two samples or more. Give a longer table.")
    even = np.ptp(np.diff(time)) < 1e-4 * np.median(np.diff(time))
    pieces = (len(time) - 1) * (1 if even else 3)
    grid, width = np.linspace(time[0], time[-1], pieces + 1, retstep=True)
    table = np.zeros((2 ** pieces.bit_length(), _DEGREE + 1, values.shape[1]))
    for column, place in zip(values.T, np.moveaxis(table, 2, 0), strict=True):
        t, y = time[~np.isnan(column)], column[~np.isnan(column)]
        # A high degree swings wildly between uneven samples.
        degree = min(_DEGREE if even and len(t) == len(time) else 3, len(t) - 1)
        on_grid = make_interp_spline(t, y, degree)(grid.clip(t[0], t[-1]))
        spline = make_interp_spline(np.arange(pieces + 1), on_grid, degree)
        for power in range(degree + 1):
            slope = spline(np.arange(pieces + 1), power)
            place[: pieces + 1, -1 - power] = slope / np.prod(np.arange(1, power + 1))
    return Drive(table, *map(np.float64, (time[0], width, time[-1])))


def require_covered(drive: Drive | None, start: float, end: float) -> None:
    """No run outlasts its input."""
    if drive is not None and not drive.start - 1e-6 * drive.width <= start <= end <= (
        drive.end + 1e-6 * drive.width
    ):
        raise InputError(
            f"The run would last from t = {start:g} to {end:g}, but its inputs are known only from "
            f"{drive.start:g} to {drive.end:g}. Shorten T, or give more of them (drive=, --drive)."
        )


def undriven(names: Sequence[str]) -> InputError:
    return InputError(
        f"These equations are driven by {listing(names)}. Give a table of its values and times "
        "(drive=, --drive)."
    )
