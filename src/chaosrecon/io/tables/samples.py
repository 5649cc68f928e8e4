"""The samples of one run, from one table or from several that have clocks of their own."""

import math
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..._results import series
from ...data.axis import Axis
from ...data.resampling import resampled
from ...data.sampling import (
    SECONDS,
    Clock,
    Grid,
    UnevenError,
    Where,
    as_clock,
    even_grid,
    is_clock,
    require_times,
    rough_step,
    rounding,
    scale_in,
    unit_in,
    usual_step,
)
from ...errors import InputError, warn
from .arrivals import spread_out, steady_grid
from .roles import Roles
from .table import Column, Table

_REMEDY = (
    "interpolate with resample=True (--resample), or ignore the times with time=False and dt= "
    "(--time none --dt)."
)
_ONE_CLOCK = "Pick the channels of one clock, with columns= (--columns) or variable= (--variable)."
_RESTART = " If a new run starts there, give runs=True (--runs)."
_REPLICATES = " If the rows are replicates, give replicates=True (--replicates)."
#: The seconds by which a computer may be late in stamping what it receives.
_LATENCY = 0.12


class Samples(NamedTuple):
    table: Table
    #: The column that the clock is from, and whether that only counts rows.
    source: Column | None
    counted: bool
    clock: Clock
    values: np.ndarray
    where: Where


def samples_of(table: Table, roles: Roles, values: np.ndarray, rows: np.ndarray) -> Samples:
    """Some rows with their times as plain numbers."""
    unit = table.attrs.get("time_unit", "time unit") if table.attrs.get("dt") else "sample"
    whole = rows.size == len(values)
    if (time := roles.time) is None:
        clock = Clock(np.arange(rows.size, dtype=float), unit)
    else:
        times = time.values if whole else time.values[rows]
        if rows.size > 2 and times[1] < times[0] and (times[1:] < times[:-1]).all():
            rows, times, whole = rows[::-1], times[::-1], False
            table.notes.append("rows reversed, as the latest came first")
        ours = "chaosrecon_version" in table.attrs
        named = time.unit if ours else unit_in(time.unit)
        clock = as_clock(times, unit if roles.counted else named or unit_in(time.name))
        if (
            time.numeric
            and not ours
            and (scale := scale_in(time.unit if named else time.name)) != 1
        ):
            clock = clock._replace(times=scale * clock.times)
        clock = clock._replace(origin=clock.origin or time.origin)
    own = values if whole else values[rows]
    return Samples(table, time, roles.counted, clock, own, lambda row: table.where(int(rows[row])))


def merged(parts: list[Samples]) -> Samples:
    """Channels on all the times that any has, with gaps where another was sampled."""
    first = parts[0]
    if len(parts) == 1:
        return first
    clocks = [_on_clock(part, first) for part in parts]
    if all(np.array_equal(times, clocks[0]) for times in clocks):
        return first._replace(values=np.hstack([part.values for part in parts]))
    for part, times in zip(parts, clocks, strict=True):
        require_times(times, part.where)
        if (back := np.diff(times) <= 0).any():
            place = part.where(int(back.argmax()) + 1)
            raise InputError(f"Time repeats or goes back at {place}. {_ONE_CLOCK}")
    if max(times[0] for times in clocks) > min(times[-1] for times in clocks):
        raise InputError(f"Its channels were recorded at different times. {_ONE_CLOCK}")
    step = min((float(np.median(np.diff(t))) for t in clocks if t.size > 1), default=1.0)
    closest = min(np.diff(times).min(initial=step) for times in clocks)
    every = np.sort(np.concatenate(clocks))
    # Times that differ by rounding alone are one.
    times = every[np.r_[True, np.diff(every) > min(0.02 * step, closest / (2 * len(parts)))]]
    blocks = [np.full((times.size, part.values.shape[1]), np.nan) for part in parts]
    for block, part, own in zip(blocks, parts, clocks, strict=True):
        block[np.searchsorted(times, own, "right") - 1] = part.values
    table = first.table
    if times.size > max(map(len, clocks)):
        table.notes.append("each channel at its own times")
    return first._replace(
        clock=first.clock._replace(times=times),
        values=np.hstack(blocks),
        where=lambda row: f"t = {times[row]:.10g}",
    )


def _on_clock(part: Samples, first: Samples) -> np.ndarray:
    """The part's times in the unit of the `first`, and from the same zero."""
    own, other = part.clock, first.clock
    alike = own.unit == other.unit or {own.unit, other.unit} <= SECONDS.keys()
    timed = all(one.source is not None and not one.counted for one in (part, first))
    if not (alike and bool(own.origin) == bool(other.origin)) or not (
        timed or np.array_equal(own.times, other.times)
    ):
        raise InputError(f"Its channels have clocks that cannot be matched. {_ONE_CLOCK}")
    return Axis(other.unit, other.origin).times(own)


def as_series(
    samples: Samples,
    labels: list[str],
    dt: float | None,
    resample: bool,
    alone: bool,
    replicates: bool,
) -> xr.Dataset:
    """The samples on their grid, or at their own times. Notes say how the step was found.

    A run that is not `alone` in its file leaves out its figures, so that the notes stay short.
    """
    table, source, counted, clock, values, where = samples
    start, step, size, slots = float(clock.times[0]), 1.0, len(values), None
    if resample:
        step, values = resampled(clock, values, dt, where)
        table.notes.insert(0, f"resampled from {size:,} rows")
    elif source is not None and replicates and (np.diff(clock.times) == 0).any():
        start, step, slots = _with_repeats(samples)
    elif source is not None and size > 1:
        start, step, slots = _grid(samples)
        if slots.dtype.kind != "f" and slots[-1] >= size:
            values, present = np.full((slots[-1] + 1, len(labels)), np.nan), values
            values[slots] = present
    uneven = slots is not None and slots.dtype.kind == "f"
    unit, origin, stated = clock.unit, clock.origin, table.attrs.get("dt")
    timed = source is not None and not counted and size > 1
    note = None
    if timed and source is not None and (source.name or not source.is_time):
        note = f"time from column {source.name or table.columns.index(source)!r}"
    if (
        stated
        and not (resample or uneven)
        and (not timed or math.isclose(stated, step, rel_tol=1e-6))
    ):
        start, step = start * (stated / step if counted else 1), stated
        note = note or f"step from {table.attrs['dt_source']}"
    if dt is not None and not math.isclose(dt, step, rel_tol=1e-9):
        note = f"your dt, not the file's {step:g}" if note else None
        start, step, unit, origin = start * dt / step, dt, "time unit", None
    elif dt is not None and unit == "sample":
        unit = "time unit"
    time = step * (slots if slots is not None and uneven else np.arange(len(values), dtype=float))
    time += start
    if time.shape == clock.times.shape:
        miss = time - clock.times
        time = clock.times if max(miss.max(), -miss.min()) <= 1e-9 * step else time
    if uneven and not (replicates and 0 in np.diff(time)):
        steps = np.diff(time)
        span = f", {steps.min():.3g} to {steps.max():.3g} apart" * alone
        table.notes.insert(0, f"uneven times{span}, kept as they are")
    table.notes[:0] = [note] if note else []
    return series(values, time, labels, dt=step, time_unit=unit, time_origin=origin)


def _grid(samples: Samples) -> Grid:
    """The even grid, or else the times themselves as fractional slots."""
    table, source, _, clock, _, where = samples
    assert source is not None
    require_times(times := clock.times, where)
    try:
        return even_grid(clock, where, _REMEDY)
    except InputError as error:
        if step := _stated_step(samples):
            return Grid(float(times[0]), step, np.arange(times.size))
        if np.diff(times).min() < 0:
            raise InputError(f"{error}{_RESTART}") from None
        if not (isinstance(error, UnevenError) or (source.arrival and times[-1] > times[0])):
            raise InputError(f"{error}{_REPLICATES}") from None
    if source.arrival:
        if grid := steady_grid(times, _LATENCY / clock.scale):
            table.notes.append("stamps taken as times of arrival, from an even clock")
            if (skips := np.diff(grid.slots) > 1).any():
                place = where(int(skips.argmax()) + 1)
                warn(f"The stamps show that lines were lost, first near {place}. They are gaps.")
            return grid
        times = spread_out(times)
    if source.guessed and not (is_clock(times) or rough_step(times)):
        warn(
            f"Column {source.name or table.columns.index(source)!r} only rises, so it was taken as "
            "an uneven clock. If it is one, say so with time= (--time); if it is a measurement, "
            "give time=False (--time none)."
        )
    step = usual_step(times)
    return Grid(float(times[0]), step, (times - times[0]) / step)


def _with_repeats(samples: Samples) -> Grid:
    """The times themselves, as fractional slots."""
    require_times(times := samples.clock.times, samples.where)
    if (back := np.diff(times) < 0).any():
        place = samples.where(int(back.argmax()) + 1)
        raise InputError(f"Time goes back at {place}. Sort the replicates by time.")
    if len(distinct := np.unique(times)) == 1:
        raise InputError("All its rows have one time. Check the column of times (time=, --time).")
    step = usual_step(distinct)
    samples.table.notes.append(f"replicates at {len(distinct):,} times")
    return Grid(float(times[0]), step, (times - times[0]) / step)


def _stated_step(samples: Samples) -> float | None:
    """An instrument's own step, if its times miss that only by having too few digits."""
    step, times = samples.table.attrs.get("dt"), samples.clock.times
    if not (step and samples.table.instrument) or samples.counted:
        return None
    miss, digit = (
        np.abs(times - times[0] - step * np.arange(times.size)),
        np.broadcast_to(rounding(times), times.shape),
    )
    return step if (miss <= 0.25 * step + 0.5 * (digit + digit[0])).all() else None
