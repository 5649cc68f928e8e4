"""Which column of a table is its clock."""

import re

import numpy as np
import pandas as pd

from ...data.sampling import is_clock, is_time_name, rough_step, unit_in, usual_step, words
from .table import Column, Table, rises

_COUNTERS = {"index", "idx", "id", "row", "sample", "step", "frame", "no", "nr", "iteration"}
_CALENDAR = ("year", "month", "day", "hour", "minute", "second")
#: A spreadsheet's numbers for the days from 1990 to 2050.
_SERIAL_DAYS = (32874, 54789)


def find_clock(free: list[Column], table: Table, alone: bool) -> tuple[Column | None, list[Column]]:
    """The time, and the columns that it was made from."""
    if declared := [c for c in free if c.is_time]:
        return declared[0], declared
    if table.time_is_settled:
        return None, []
    if (stamps := next((c for c in free if c.arrival and c.dated), None)) is not None:
        clock, used = as_time(stamps, free)
        own = (column for column in free if column.numeric)
        return next(filter(None, (_senders_clock(c, clock) for c in own)), (clock, used))
    calendar = {c.name.lower(): c for c in free if c.name.lower() in _CALENDAR and c.numeric}
    if {"year", "month"} <= set(calendar) and np.nanmin(calendar["year"].values) > 1000:
        dates = _dates({name: column.values.astype(float) for name, column in calendar.items()})
        return Column("+".join(calendar), dates), list(calendar.values())
    dated = [as_time(c, free) for c in free if c.dated]
    # T is as often a temperature.
    timely = [c for c in free if c.name != "T" or (c.numeric and rises(c.values))]
    named = [as_time(c, free) for c in timely if is_time_name(c.name) and not c.dated]
    if candidates := sorted(dated + named, key=lambda found: not is_strict(found[0])):
        return candidates[0]
    numeric = [c for c in free if c.numeric and not c.places]
    if alone:
        return None, []
    if numeric and _in_seconds(numeric[0]) and rises(numeric[0].values):
        return as_time(numeric[0], free)
    for column in numeric:
        leads = all(counts(c) for c in numeric[: numeric.index(column)])
        if leads and rises(column.values) and _from_digits(column).dated:
            return as_time(column, free)
        long = leads and column.values.size >= 50 and rises(column.values)
        even = is_ramp(column) or is_clock(column.values) or is_rough_clock(column)
        if not counts(column) and (long or even):
            column.guessed = True
            return as_time(column, free)
    return None, []


def _in_seconds(column: Column) -> bool:
    """Whether its unit is one of time, however it is named: `x-axis` over `second`."""
    return unit_in(column.unit) in ("s", "ms", "µs", "ns") and len(words(column.unit)) == 1


def _senders_clock(column: Column, stamps: Column) -> tuple[Column, list[Column]] | None:
    """A column that keeps pace with the stamps, as `millis()` does. It is the more exact."""
    if not rises(column.values):
        return None
    known = ~np.isnan(column.values) & ~np.isnat(stamps.values)
    steps = np.diff(column.values[known].astype(float))
    seconds = np.diff(stamps.values[known]) / np.timedelta64(1, "s")
    span = seconds[steps >= 0].sum()
    # A count of rows that come once a second is no better than the stamps.
    if counts(column) and not is_time_name(column.name):
        return None
    for unit, rate in {"s": 1, "ms": 1e3, "µs": 1e6}.items():
        if abs(steps[steps >= 0].sum() / rate - span) < min(0.02 * span + 0.1, 0.5 * span):
            return Column(column.name or "the sender's clock", column.values, unit), [column]
    return None


def _dates(parts: dict[str, np.ndarray]) -> np.ndarray:
    """Dates from the year, month and smaller parts, with NaT where they make no date."""
    digits = 1e4 * parts["year"] + 100 * parts["month"] + parts.get("day", 1)
    days = pd.to_datetime([f"{n:.0f}" for n in digits], format="%Y%m%d", errors="coerce")
    seconds = 3600 * parts.get("hour", 0) + 60 * parts.get("minute", 0) + parts.get("second", 0)
    return (days + pd.to_timedelta(seconds, "s")).to_numpy()


def as_time(column: Column, columns: list[Column]) -> tuple[Column, list[Column]]:
    """The column as a time, and the columns that it takes: a date may have its hour beside it."""
    if column.numeric:
        return _from_digits(column), [column]
    days = [c for c in columns if c.values.dtype.kind == "M" and _is_midnight(c.values)]
    hours = [c for c in columns if c.values.dtype.kind == "m"]
    if days and hours and column in (days[0], hours[0]):
        name = " ".join(dict.fromkeys([days[0].name, hours[0].name])).strip()
        name = name or "date and time"
        return Column(name, days[0].values + hours[0].values), [days[0], hours[0]]
    if column in hours:
        wraps = np.diff(column.values, prepend=column.values[0]) < np.timedelta64(-12, "h")
        values = column.values + np.cumsum(wraps) * np.timedelta64(1, "D")
        return Column(column.name or "time of day", values, arrival=column.arrival), [column]
    return column, [column]


def _from_digits(column: Column) -> Column:
    """Numbers such as 20240131 are dates, and so are a spreadsheet's days and Unix times."""
    low, high = np.fmin.reduce(column.values), np.fmax.reduce(column.values)
    if ("date" in words(column.name) and 2e4 < low <= high < 8e4) or _in_serial_days(
        column, low, high
    ):
        return Column(column.name, column.values, "day")
    digits = len(f"{low:.0f}")
    dated = re.match("1[89]|20", f"{low:.0f}") and digits >= 6 and (column.values % 1 == 0).all()
    if dated and (digits in (8, 10, 12, 14) or (digits == 6 and high - low > 12)):
        text = column.values.astype(np.int64).astype(str).tolist()
        dates = pd.to_datetime(text, format="%Y%m%d%H%M%S"[: digits - 2], errors="coerce")
        if dates.notna().all():
            return Column(column.name, dates.to_numpy())
    for unit, scale in {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}.items():
        if is_time_name(column.name) and 9e8 < low / scale <= high / scale < 2.2e9:
            if unit == "s":
                return Column(column.name, column.values, "s")
            origin = str(pd.Timestamp(int(low), unit=unit))
            return Column(column.name, (column.values - low) / scale, "s", origin=origin)
    return column


def _in_serial_days(column: Column, low: float, high: float) -> bool:
    """Whether a time with no unit has a spreadsheet's range, and a clock's step in days."""
    bare = is_time_name(column.name) and not (unit_in(column.name) or unit_in(column.unit))
    if not (bare and _SERIAL_DAYS[0] <= low < high < _SERIAL_DAYS[1]):
        return False
    seconds = 86400 * usual_step(np.unique(column.values[np.isfinite(column.values)]))
    ticks = [1, 2, 5, 10, 15, 20, 30]
    usual = np.r_[
        0.01,
        0.02,
        0.05,
        0.1,
        0.2,
        0.25,
        0.5,
        ticks,
        60 * np.array(ticks),
        3600 * np.array([1, 2, 3, 4, 6, 8, 12, 24, 168]),
    ]
    return bool(np.isclose(seconds, usual, rtol=5e-3, atol=0).any())


def _is_midnight(dates: np.ndarray) -> bool:
    return bool(((dates == dates.astype("M8[D]")) | np.isnat(dates)).all())


def is_strict(column: Column) -> bool:
    values = column.values
    return (column.numeric or column.dated) and not (values[1:] <= values[:-1]).any()


def _steps(column: Column) -> np.ndarray:
    return np.diff(column.values[np.isfinite(column.values)].astype(float))


def is_ramp(column: Column) -> bool:
    if (np.diff(column.values[:100].astype(float)) <= 0).any():
        return False
    steps = _steps(column)
    return bool(steps.size >= 3 and steps.min() > 0 and np.ptp(steps) <= 0.01 * steps.min())


def is_rough_clock(column: Column) -> bool:
    """A column with a name of its own is more likely a setting that is raised in stages."""
    return not column.name and bool(rough_step(column.values.astype(float)))


def counts(column: Column) -> bool:
    """Whether a column numbers the rows, some of which may have been dropped."""
    if (np.diff(column.values[:100].astype(float)) % 1 > 0).any():
        return False
    steps = _steps(column)
    whole = steps.size >= 2 and (steps == np.round(steps)).all()
    if whole and set(words(column.name)) & _COUNTERS and rises(column.values):
        return True
    return bool(whole and (steps == 1).mean() >= 0.9)
