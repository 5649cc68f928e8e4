"""What each column of a table is: the time, a row counter, a recording's name or a measurement."""

import numbers
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._checks import Selection, listing
from ..data.observations import made_up
from ..data.sampling import is_clock, is_time_name, rough_step, words
from ..errors import InputError, warn
from .table import Column, Table, rises

_RECORDINGS = {"recording", "run", "trial", "trajectory", "realization", "realisation", "member"}
_COUNTERS = {"index", "idx", "id", "row", "sample", "step", "frame", "no", "nr", "iteration"}
_CALENDAR = ("year", "month", "day", "hour", "minute", "second")


class Roles(NamedTuple):
    time: Column | None
    #: Whether the time only counts rows, and so tells where some are missing but has no unit.
    counted: bool
    recording: Column | None
    measured: list[Column]
    labels: list[str]


def is_recording_name(name: Any) -> bool:
    return " ".join(words(name)).removesuffix(" id") in _RECORDINGS


def assign(table: Table, time: str | int | bool | None, columns: Selection | None) -> Roles:
    """Columns are asked for by name, or by 0-based position in the file."""
    every = table.columns
    wanted = [] if columns is None else _listed(columns)
    asked = [column for pick in wanted if (column := _find(pick, every))]
    free = [c for c in every if c not in asked and (not c.numeric or np.isfinite(c.values).any())]
    free = [c for c in free if not c.ancillary]
    recording = next((c for c in free if is_recording_name(c.name) and _is_blocks(c)), None)
    free = [c for c in free if c is not recording]
    if time is None or time is True or table.time_is_settled:
        clock, used = _clock(free, table, alone=len(every) == 1)
    elif time is False:
        clock, used = None, []
    elif (clock := _find(time, every)) is None:
        raise InputError(f"There is no column {time!r} for the time. {_choices(every)}")
    else:
        clock, used = _as_time(clock, every)
    if clock is not None and not (clock.numeric or clock.dated):
        raise InputError(
            clock.fault
            or f"The time column {clock.name!r} holds text such as {clock.values[0]!r}. Write "
            "numbers or dates like 2024-01-31 12:00:00, or give time=False and dt= "
            "(--time none --dt)."
        )
    spare = [c for c in free if c not in used and not _is_measured(c, every, clock)]
    if "chaosrecon_version" in table.attrs:
        spare = [c for c in spare if c.is_time]
    counter = next((c for c in spare if c.numeric and _counts(c)), None)
    counted = clock is None and counter is not None and time is not False
    if clock is not None and not is_time_name(clock.name) and time is None and not clock.unit:
        counted = clock.numeric and _counts(clock)
    clock = counter if counted and clock is None else clock
    measured = [c for c in every if (c in free or c in asked) and c not in [*used, *spare]]
    names = zip(measured, made_up(len(measured)), strict=True)
    labels = {column: column.name or label for column, label in names}
    if columns is not None:
        by_label = {label: column for column, label in labels.items()}
        found = [_find(pick, every) or by_label.get(pick) for pick in wanted]
        if None in found:
            known = _choices(every) if any(c.name for c in every) else _choices(every, labels)
            raise InputError(f"There is no column {wanted[found.index(None)]!r}. {known}")
        measured = [column for column in found if column]
    else:
        _report([c for c in every if c not in [*measured, *used, clock, recording]], table)
    if clock is None or not _is_strict(clock) or counted:
        _refuse_long_form(spare)
    if both := [c for c in measured if c in used]:
        raise InputError(f"Column {both[0].name!r} is the time. Pick measurements only.")
    _require_numbers(measured, clock)
    return Roles(clock, counted, recording, measured, [labels[c] for c in measured])


def _listed(columns: Any) -> list[Any]:
    return [columns] if isinstance(columns, str | numbers.Integral) else list(columns)


def _find(pick: Any, columns: list[Column]) -> Column | None:
    """By its name as written, else in any letter case or without its unit, else by position."""
    if isinstance(pick, str):
        for form in (str, str.lower, lambda name: name.split("(")[0].split("[")[0].strip().lower()):
            if len(found := [c for c in columns if c.name and form(c.name) == form(pick)]) == 1:
                return found[0]
            if found:
                raise InputError(f"Several columns are named {pick!r}. Pick by position.")
        pick = int(pick) if pick.isdecimal() else None
    whole = isinstance(pick, numbers.Integral) and not isinstance(pick, bool)
    return columns[pick] if whole and 0 <= pick < len(columns) else None


def _choices(columns: list[Column], labels: dict[Column, str] | None = None) -> str:
    names = list(labels.values()) if labels else [c.name for c in columns if c.name]
    named = f"Pick from {listing(names)}, or give" if names else "Give"
    return f"{named} a position from 0 to {len(columns) - 1}."


def _clock(free: list[Column], table: Table, alone: bool) -> tuple[Column | None, list[Column]]:
    """The time, and the columns that it was made from."""
    if declared := [c for c in free if c.is_time]:
        return declared[0], declared
    if table.time_is_settled:
        return None, []
    calendar = {c.name.lower(): c for c in free if c.name.lower() in _CALENDAR and c.numeric}
    if {"year", "month"} <= set(calendar) and np.nanmin(calendar["year"].values) > 1000:
        dates = _dates({name: column.values.astype(float) for name, column in calendar.items()})
        return Column("+".join(calendar), dates), list(calendar.values())
    dated = [_as_time(c, free) for c in free if c.dated]
    # T is as often a temperature.
    timely = [c for c in free if c.name != "T" or (c.numeric and rises(c.values))]
    named = [_as_time(c, free) for c in timely if is_time_name(c.name) and not c.dated]
    if candidates := sorted(dated + named, key=lambda found: not _is_strict(found[0])):
        return candidates[0]
    numeric = [c for c in free if c.numeric and c.position is None]
    if alone:
        return None, []
    for column in numeric:
        leads = all(_counts(c) for c in numeric[: numeric.index(column)])
        if leads and rises(column.values) and _from_digits(column).dated:
            return _as_time(column, free)
        long = leads and column.values.size >= 50 and rises(column.values)
        even = _is_ramp(column) or is_clock(column.values) or _is_rough_clock(column)
        if not _counts(column) and (long or even):
            return _as_time(column, free)
    return None, []


def _dates(parts: dict[str, np.ndarray]) -> np.ndarray:
    """From the year, month and smaller parts; NaT where they make no date."""
    digits = 1e4 * parts["year"] + 100 * parts["month"] + parts.get("day", 1)
    days = pd.to_datetime([f"{n:.0f}" for n in digits], format="%Y%m%d", errors="coerce")
    seconds = 3600 * parts.get("hour", 0) + 60 * parts.get("minute", 0) + parts.get("second", 0)
    return (days + pd.to_timedelta(seconds, "s")).to_numpy()


def _as_time(column: Column, columns: list[Column]) -> tuple[Column, list[Column]]:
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
        return Column(column.name or "time of day", values), [column]
    return column, [column]


def _from_digits(column: Column) -> Column:
    """Numbers such as 20240131 are dates, and so are a spreadsheet's days and Unix times."""
    low, high = np.fmin.reduce(column.values), np.fmax.reduce(column.values)
    if "date" in words(column.name) and 2e4 < low <= high < 8e4:
        return Column(column.name, column.values, "day")
    digits = len(f"{low:.0f}")
    dated = re.match("1[89]|20", f"{low:.0f}") and (column.values % 1 == 0).all()
    if dated and (digits in (8, 10, 12, 14) or (digits == 6 and high - low > 12)):
        text = column.values.astype(np.int64).astype(str).tolist()
        dates = pd.to_datetime(text, format="%Y%m%d%H%M%S"[: digits - 2], errors="coerce")
        if dates.notna().all():
            return Column(column.name, dates.to_numpy())
    for unit, scale in {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}.items():
        if is_time_name(column.name) and 9e8 < low / scale <= high / scale < 2.2e9:
            seconds = (column.values - low) / scale
            return Column(column.name, column.values if unit == "s" else seconds, "s")
    return column


def _is_midnight(dates: np.ndarray) -> bool:
    return bool(((dates == dates.astype("M8[D]")) | np.isnat(dates)).all())


def _is_strict(column: Column) -> bool:
    values = column.values
    return (column.numeric or column.dated) and not (values[1:] <= values[:-1]).any()


def _steps(column: Column) -> np.ndarray:
    return np.diff(column.values[np.isfinite(column.values)].astype(float))


def _is_ramp(column: Column) -> bool:
    steps = _steps(column)
    return bool(steps.size >= 3 and steps.min() > 0 and np.ptp(steps) <= 0.01 * steps.min())


def _is_rough_clock(column: Column) -> bool:
    """With a name of its own, such a column is more likely a setting that is raised in stages."""
    return not column.name and bool(rough_step(column.values.astype(float)))


def _counts(column: Column) -> bool:
    """Whether a column numbers the rows, some of which may have been dropped."""
    steps = _steps(column)
    whole = steps.size >= 2 and (steps == np.round(steps)).all()
    if whole and set(words(column.name)) & _COUNTERS and rises(column.values):
        return True
    return bool(whole and (steps == 1).mean() >= 0.9)


def _is_blocks(column: Column) -> bool:
    """Whether a column keeps each of its values for many rows."""
    return 2 * len(pd.unique(column.values)) <= column.values.size


def _is_measured(column: Column, every: list[Column], clock: Column | None) -> bool:
    if not column.numeric:
        # A stray word must not cost a column of numbers in silence.
        return column.fault is not None and not is_time_name(column.name)
    if column.is_time or (len(every) > 1 and _counts(column)):
        return False
    if is_time_name(column.name) and len(every) > 1:
        return not rises(column.values)
    if column.name or len(every) == 1:
        return True
    if clock is None and not _is_ramp(column) and _is_rough_clock(column):
        return False
    # With time=False a perfect ramp is taken to be meant; a faulty clock is why it was given.
    return clock is None if _is_ramp(column) else not is_clock(column.values)


def _refuse_long_form(spare: list[Column]) -> None:
    """Rows that take turns among sensors would pass for one jagged series."""
    for column in spare:
        values = column.values
        turns = len(pd.unique(values[:200])) if values.dtype.kind == "O" else 0
        if 1 < turns <= values.size / 8 and (values[turns:] == values[:-turns]).all():
            raise InputError(
                f"Its rows take turns among {listing(values[:turns], 4)} (column {column.name!r}). "
                "Give each a column of its own, as pandas' pivot does."
            )


def _report(left: list[Column], table: Table) -> None:
    names = []
    for column in left:
        empty = column.numeric and not np.isfinite(column.values).any()
        kind = "empty" if empty else "a time or count" if column.numeric or column.dated else "text"
        kind = "a flag or uncertainty" if column.ancillary else kind
        if column.name or not empty:
            names.append(f"{column.name or f'column {table.columns.index(column)}'} ({kind})")
        first = str(column.values[0])
        if kind == "text" and 2 * sum(map(str.isdigit, first)) > len(first):
            warn(f"Column {column.name!r} was left out: {first[:40]!r} is not a real number.")
    if names:
        table.notes.append(f"left out {listing(names, 5)}")


def _require_numbers(measured: list[Column], clock: Column | None) -> None:
    if not measured:
        beside = f" beside the time, {clock.name or 'its first column'}" if clock else ""
        raise InputError(
            f"It has no column of measurements{beside}. Pick one with columns= (--columns), or "
            "check the separator= (--separator)."
        )
    for column in measured:
        if not column.numeric:
            raise InputError(
                column.fault or f"Column {column.name!r} does not hold numbers. Pick another."
            )
