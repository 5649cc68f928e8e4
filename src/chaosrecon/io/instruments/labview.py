"""LabVIEW's measurement files (.lvm): a header, then segments that may each have their own."""

import dataclasses
import itertools
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...data.sampling import unit_in
from ...errors import InputError
from ..tables.table import Column, Options, Table
from ..text.cells import number_in
from ..text.columns import at_lines, columns_of
from ..text.lines import Lines
from ..text.rows import whole_lines
from ..text.separators import split

#: A segment with fewer samples is one turn of a loop, and never a run of its own.
_SHORTEST_RUN = 10
#: Delta_X is written with six decimals.
_ROUNDING = 5e-7


class _Segment(NamedTuple):
    #: The cells after each tag of its header.
    tags: dict[str, list[str]]
    names: list[str]
    lines: np.ndarray

    def tag(self, name: str, column: int) -> str:
        cells = self.tags.get(name, [])
        return cells[column - 1] if column <= len(cells) else ""

    def number(self, name: str, column: int) -> float:
        return number_in(self.tag(name, column)) or 0.0

    def begun(self, column: int) -> float:
        """The date and time in its header, in seconds; NaN if there is none."""
        day = pd.to_datetime(self.tag("Date", column), format="%Y/%m/%d", errors="coerce")
        parts = [number_in(part) or 0 for part in self.tag("Time", column).split(":")]
        known = len(parts) == 3 and pd.notna(day)
        return day.timestamp() + float(np.dot(parts, [3600, 60, 1])) if known else np.nan


def read_labview(lines: Lines, options: Options) -> list[Table] | None:
    if not any(line.lstrip('"').startswith("LabVIEW Measurement") for line in lines[:3]):
        return None
    marks = (re.match(r'"?(?:Writer_Version|Separator)"?(\W)', line) for line in lines[:12])
    separator = options.separator or next((mark[1] for mark in marks if mark), "\t")
    segments = _segments(lines, separator)
    if not segments:
        raise InputError("It has LabVIEW's header, but no samples. Check that logging was on.")
    # The header's word for the mark may be missing, and is wrong once a spreadsheet has saved it.
    commas = separator != "," and any(
        re.search(r"\d,\d", row) for row in lines[segments[0].lines[:50]]
    )
    pointed = any(re.search(r"\d\.\d", row) for row in lines[segments[0].lines[:50]])
    stated = segments[0].tags.get("Decimal_Separator") == [","]
    decimal = "," if commas and (stated or not pointed) else "."
    options = dataclasses.replace(options, decimal=options.decimal or decimal)
    last = whole_lines(lines, segments[-1].lines, separator, options.skip, len(segments[-1].names))
    alike: dict[tuple[str, ...], list[_Segment]] = {}
    for segment in [*segments[:-1], segments[-1]._replace(lines=last)]:
        alike.setdefault(tuple(segment.names), []).append(segment)
    return [table for some in alike.values() for table in _tables(lines, some, separator, options)]


def _segments(lines: Lines, separator: str) -> list[_Segment]:
    """The rows under each line of names. A tag holds until a later header gives it again."""
    is_row, starts = np.ones(len(lines), bool), []
    tags: dict[str, list[str]] = {}
    special = None
    odd = lines.unlike_numbers()
    for i, line in zip(odd.tolist(), lines[odd], strict=True):
        tag, *cells = split(line, separator) or [""]
        if tag == "***Start_Special***":
            special = i
        elif tag == "***End_Special***":
            is_row[special or i : i], special = False, None
        elif special is not None:
            continue
        elif tag == "X_Value":
            names = [tag, *map(_unescaped, cells)]
            starts.append((i, tags, names[:-1] if names[-1] == "Comment" else names))
        elif cells and tag.lower() in ("", "nan"):
            continue
        else:
            tags = tags | {tag: cells}
        is_row[i] = False
    stops = [start for start, *_ in starts[1:]] + [len(lines)]
    found = (
        _Segment(own, names, start + np.flatnonzero(is_row[start:stop]))
        for (start, own, names), stop in zip(starts, stops, strict=False)
    )
    return [segment for segment in found if segment.lines.size]


def _tables(
    lines: Lines, segments: list[_Segment], separator: str, options: Options
) -> list[Table]:
    """One for each clock of some segments that have the same channels."""
    head = segments[0]
    numbers = np.concatenate([segment.lines for segment in segments])
    owner = np.repeat(np.arange(len(segments)), [segment.lines.size for segment in segments])
    where = at_lines(numbers, options.skip)
    names = dict(enumerate(head.names))
    columns = columns_of(lines[numbers], separator, len(names) + 1, names, where, options)
    clocks = _clocks(head, columns)
    tables = []
    for written, channels in clocks:
        # A slower channel is padded with empty cells.
        empty = np.all([pd.isna(columns[j].values) for j in channels], axis=0)
        if not (rows := np.flatnonzero(~empty | (len(clocks) == 1))).size:
            continue
        j, step = channels[0], head.number("Delta_X", channels[0])
        if written is not None and not written.numeric:
            raise InputError(written.fault or "Its X_Value column is not numbers. Mend it.")
        pieces = np.split(rows, np.searchsorted(owner[rows], np.arange(1, len(segments))))
        times = [
            written.values[own]
            if written
            else s.number("X0", j) + (s.number("Delta_X", j) or 1) * np.arange(own.size)
            for s, own in zip(segments, pieces, strict=True)
        ]
        joined, breaks = _joined(times, [s.begun(j) for s in segments], step, written is not None)
        quantity = head.tag("X_Dimension", j) or "Time"
        unit = (head.tag("X_Unit_Label", j) or "s") if quantity == "Time" else None
        own = [Column("X_Value" if written else "", joined, unit, is_time=True)]
        for j in channels:
            label = head.tag("Y_Unit_Label", j) or None
            own.append(dataclasses.replace(columns[j], values=columns[j].values[rows], unit=label))
        notes = [f"X_Value is a {quantity.lower()}, not a time"] * (quantity != "Time")
        notes += ["Delta_X is 1, as LabVIEW writes when it has no timing"] * (
            step == 1 and not written
        )
        attrs = {"dt": step, "time_unit": unit_in(unit) or "time unit", "dt_source": "Delta_X"}
        place = at_lines(numbers[rows], options.skip)
        tables.append(
            Table(own, place, notes, attrs if step else {}, breaks=breaks, instrument="LabVIEW")
        )
    return tables


def _clocks(head: _Segment, columns: list[Column]) -> list[tuple[Column | None, list[int]]]:
    """The channels of each clock, and the column of its times if they are written."""
    found: dict[tuple[int | None, tuple[float, float]], list[int]] = {}
    for j, column in enumerate(columns):
        if column.name == "X_Value":
            place, first = j, (head.number("X0", j + 1), head.number("Delta_X", j + 1))
            written = not pd.isna(column.values).all()
            continue
        # X_Value is that of the first channel after it. A single reading has no clock of its own.
        stated = head.number("Samples", j) > 1
        own = (head.number("X0", j), head.number("Delta_X", j)) if stated else first
        found.setdefault((place if written and own == first else None, own), []).append(j)
    return [(None if place is None else columns[place], own) for (place, _), own in found.items()]


def _joined(
    segments: list[np.ndarray], begun: list[float], step: float, written: bool
) -> tuple[np.ndarray, dict[int, str]]:
    """The times of segments that follow on each other, and the rows at which new runs start.

    Their times either go on, or start again and leave it to the headers to tell when.
    """
    filled = [(times, date) for times, date in zip(segments, begun, strict=True) if times.size]
    joined, breaks, row = [filled[0][0]], dict[int, str](), 0
    for (before, then), (times, now) in itertools.pairwise(filled):
        row += before.size
        goes_on = times[0] > before[0]
        start = joined[-1][0] + (times[0] - before[0] if goes_on else now - then)
        due = joined[-1][-1] + step
        follows = abs(start - due) <= (0.5 if goes_on else 1.5) * step + _ROUNDING * before.size
        if before.size < _SHORTEST_RUN:
            start = start if start > joined[-1][-1] else due
        elif not follows:
            start, breaks[row] = times[0], f"run {len(breaks) + 2}"
        elif not (goes_on and written):
            start = due
        joined.append(times + (start - times[0]))
    return np.concatenate(joined), breaks


def _unescaped(text: str) -> str:
    """A separator within a name is written as a backslash and its code."""
    return re.sub(r"\\(2C|09|0A|0D|5C)", lambda code: chr(int(code[1], 16)), text)
