"""What each column of a table is: the time, a row counter, a recording's name or a measurement."""

import itertools
import numbers
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._checks import listing
from ...data.observations import made_up
from ...data.sampling import is_clock, is_time_name, words
from ...errors import InputError, warn
from .clocks import as_time, counts, find_clock, is_ramp, is_rough_clock, is_strict
from .table import Column, Table, rises

_RECORDINGS = {"recording", "run", "trial", "trajectory", "realization", "realisation", "member"}


class Roles(NamedTuple):
    time: Column | None
    #: Whether the time only counts rows, and so tells where some are missing but has no unit.
    counted: bool
    recording: Column | None
    measured: list[Column]
    labels: list[str]


def is_recording_name(name: Hashable) -> bool:
    return " ".join(words(name)).removesuffix(" id") in _RECORDINGS


def assign(table: Table, time: str | int | bool | None, columns: list[str] | None) -> Roles:
    """Columns are asked for by name, or by 0-based position in the file."""
    every = table.columns
    wanted = columns or []
    asked = [column for pick in wanted if (column := find(pick, every))]
    free = [c for c in every if c not in asked and (not c.numeric or np.isfinite(c.values).any())]
    free = [c for c in free if not (c.ancillary or c.spare_time)]
    recording = next((c for c in free if is_recording_name(c.name) and _is_blocks(c)), None)
    free = [c for c in free if c is not recording]
    if time is None or time is True or table.time_is_settled:
        clock, used = find_clock(free, table, alone=len(every) == 1)
    elif time is False:
        clock, used = None, []
    elif (clock := find(time, every)) is None:
        raise InputError(f"There is no column {time!r} for the time. {_choices(every)}")
    else:
        clock, used = as_time(clock, every)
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
    counter = next((c for c in spare if c.numeric and counts(c)), None)
    counted = clock is None and counter is not None and time is not False
    if (
        clock is not None
        and not is_time_name(clock.name)
        and time is None
        and not (clock.unit or clock.is_time)
    ):
        counted = clock.numeric and counts(clock)
    clock = counter if counted and clock is None else clock
    measured = [c for c in every if (c in free or c in asked) and c not in [*used, *spare]]
    names = zip(measured, made_up(len(measured)), strict=True)
    labels = {column: column.name or label for column, label in names}
    if columns is not None:
        by_label = {label: column for column, label in labels.items()}
        found = [find(pick, every) or by_label.get(pick) for pick in wanted]
        if None in found:
            known = _choices(every) if any(c.name for c in every) else _choices(every, labels)
            raise InputError(f"There is no column {wanted[found.index(None)]!r}. {known}")
        measured = [column for column in found if column]
    else:
        _report([c for c in every if c not in [*measured, *used, clock, recording]], table)
        _doubt_ramps({labels[c]: c for c in measured if c.numeric}, table)
    if clock is None or not is_strict(clock) or counted:
        _refuse_long_form(spare)
    if both := [c for c in measured if c in used]:
        raise InputError(f"Column {both[0].name!r} is the time. Pick measurements only.")
    _require_numbers(measured, clock)
    return Roles(clock, counted, recording, measured, [labels[c] for c in measured])


def find(pick: Any, columns: list[Column], required: bool = False) -> Column | None:
    """Find a column by its exact name, else in any case or without its unit, else by position."""
    if isinstance(pick, Column):
        return pick
    place = pick
    if isinstance(pick, str):
        forms = (str, str.lower, lambda name: name.split("(")[0].split("[")[0].strip().lower())
        for form, key in itertools.product(forms, ("name", "alias")):
            found = [c for c in columns if (name := getattr(c, key)) and form(name) == form(pick)]
            if len(found) == 1:
                return found[0]
            if found:
                raise InputError(f"Several columns are named {pick!r}. Pick by position.")
        place = int(pick) if pick.isdecimal() else None
    whole = isinstance(place, numbers.Integral) and not isinstance(place, bool)
    if whole and 0 <= place < len(columns):
        return columns[place]
    if required:
        raise InputError(f"There is no column {pick!r}. {_choices(columns)}")
    return None


def _choices(columns: list[Column], labels: dict[Column, str] | None = None) -> str:
    names = list(labels.values()) if labels else [c.name for c in columns if c.name]
    named = f"Pick from {listing(names)}, or give" if names else "Give"
    return f"{named} a position from 0 to {len(columns) - 1}."


def _is_blocks(column: Column) -> bool:
    """Whether a column keeps each of its values for many rows."""
    return 2 * len(pd.unique(column.values)) <= column.values.size


def _is_measured(column: Column, every: list[Column], clock: Column | None) -> bool:
    if not column.numeric:
        # A stray word must not cost a column of numbers in silence.
        return column.fault is not None and not is_time_name(column.name)
    if column.is_measured:
        return True
    if column.is_time or (len(every) > 1 and counts(column)):
        return False
    if is_time_name(column.name) and len(every) > 1:
        return not rises(column.values)
    if column.name or len(every) == 1:
        return True
    if clock is None and not is_ramp(column) and is_rough_clock(column):
        return False
    # With time=False a perfect ramp is taken to be meant; a faulty clock is why it was given.
    return clock is None if is_ramp(column) else not is_clock(column.values)


def _doubt_ramps(measured: dict[str, Column], table: Table) -> None:
    """It may be a setting that is swept, so it is kept; but it is more often a clock."""
    if "chaosrecon_version" in table.attrs:
        return
    if ramps := [
        k for k, c in measured.items() if is_clock(c.values[:2000]) and is_clock(c.values)
    ]:
        table.notes.append(f"{listing(ramps, 5)} only rising, like a clock")
        warn(
            f"{listing(ramps, 5)} only ever rises evenly, as a clock or a counter does, and was "
            "kept as a measurement. If it is the time, give time= (--time); to keep it or leave "
            "it out, give columns= (--columns)."
        )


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
        if (column.name or not empty) and not (column.is_time and not column.name):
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
