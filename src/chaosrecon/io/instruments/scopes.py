"""Oscilloscope CSV with settings above or beside the samples: Tektronix, Siglent, Keysight."""

import re

import numpy as np

from ...data.sampling import is_time_name, unit_in, words
from ..tables.clocks import counts
from ..tables.table import Column, Options, Table, rises
from ..text.cells import is_number, number_in
from ..text.columns import at_lines, columns_of
from ..text.lines import Lines
from ..text.rows import whole_lines
from ..text.separators import split, spread

#: What each setting tells, by its words run together.
_SETTINGS = {
    "step": "sampleinterval samplingperiod timeinterval xinc xincrement",
    "rate": "samplerate samplingrate",
    "start": "xorg xorigin xstart",
    "size": "recordlength memorylength points",
    "time unit": "horizontalunits xunits",
    "units": "verticalunits yunits",
    "names": "source channel channelname channeldata",
    "other": "verticalscale verticaloffset horizontalscale horizontaloffset triggerpoint scalevdiv",
}
_MEANINGS = {key: meaning for meaning, keys in _SETTINGS.items() for key in keys.split()}
#: Headings that say what is measured, and not which channel it is.
_QUANTITIES = {"volt", "volts", "ampere", "amp", "value", "v", "a"}
_LONGEST_HEADER = 60


def read_scope(lines: Lines, options: Options) -> list[Table] | None:
    head = [line[:2000] for line in lines[:_LONGEST_HEADER]]
    if not (separator := _separator(head)):
        return None
    cells = [split(line, separator) for line in head]
    settings = _settings(cells)
    body = [split(line, separator) for line in spread(lines[-50:])]
    width = max(map(len, body), default=0)
    places = [j for j in range(width) if 2 * sum(_has_number(r, j) for r in body) > len(body)]
    # Settings beside the samples take three columns. One to the left is a setting's own name.
    beside = bool(places) and places[0] >= 3
    rows = (i for i, row in enumerate(cells) if places and _has_number(row, places[0]))
    first = next((i for i in rows if beside or not any(cells[i][: places[0]])), None)
    if first is None:
        return None
    if not beside:
        places = list(range(places[0], width))
    headings = _headings(cells[:first], places, beside)
    numbers = whole_lines(lines, np.arange(first, len(lines)), separator, options.skip)
    where = at_lines(numbers, options.skip)
    width = max(width, *map(len, cells[first:]))
    names = dict(zip(places, headings[0], strict=True))
    columns = columns_of(lines[numbers], separator, width, names, where, options)
    for column, unit in zip(columns, headings[1], strict=True):
        column.unit = column.unit or unit
    return [_described(Table(columns, where, instrument="oscilloscope"), settings)]


def _has_number(row: list[str], place: int) -> bool:
    return place < len(row) and is_number(row[place])


def _meaning(cell: str) -> str | None:
    return _MEANINGS.get("".join(words(cell)))


def _separator(head: list[str]) -> str | None:
    """That after the names of the settings, if they are a scope's."""
    starts = [re.match(r'"?([A-Za-z :()/=]+)"?([,;\t|])', line) for line in head]
    known = {start[1]: start[2] for start in starts if start and _meaning(start[1])}
    scoped = any(
        re.match(r"vertical|horizontal|scale|[xy] ?(inc|unit)", key, re.I) for key in known
    )
    return next(iter(known.values())) if scoped and len(known) > 1 else None


def _settings(cells: list[list[str]]) -> dict[str, list[str]]:
    """The values that follow each known name, one for each channel."""
    found: dict[str, list[str]] = {}
    for row in cells:
        own: dict[str, list[str]] = {}
        meaning = None
        for cell in row:
            if _meaning(cell) or not cell:
                meaning = _meaning(cell)
            elif meaning:
                # Siglent writes "CH1:V CH2:V" in one cell.
                own.setdefault(meaning, []).extend(re.findall(r"\w+: ?(\S+)", cell) or [cell])
        found = own | found
    # Without a source, the channels may still be named in a setting: "CH1:0.05".
    scales = " ".join(
        cell for row in cells if words("".join(row[:1])) == ["vertical", "scale"] for cell in row
    )
    return {"names": re.findall(r"(\w+):", scales)} | found


def _headings(above: list[list[str]], places: list[int], beside: bool) -> list[list[str]]:
    """The names and the units of the columns at `places`, from the lines above the samples."""
    found: list[list[str]] = []
    for row in filter(None, reversed(above)):
        own = [row[j] if j < len(row) else "" for j in places]
        # The last line heads the columns if it fills them, and is no setting.
        fills = not found and all(own) and len(row) == places[-1] + 1 and not _meaning(row[0])
        heads = beside or is_time_name(own[0]) or (fills and "data" not in words(row[0]))
        if not heads or any(map(is_number, own)) or not any(own):
            break
        found.insert(0, own)
    if len(found) == 1 and unit_in(found[0][0]) and not is_time_name(found[0][0]):
        found *= 2
    return [*found[-2:], [""] * len(places), [""] * len(places)][:2]


def _described(table: Table, settings: dict[str, list[str]]) -> Table:
    """The table with the clock, the channels' names and their units that the settings give."""
    step, rate, start = (number_in(settings.get(k, [""])[0]) for k in ("step", "rate", "start"))
    unit = unit_in(settings.get("time unit", ["s"])[0]) or "time unit"
    channels = []
    for column in table.columns:
        if len(table.columns) > 1 and column.numeric and _is_time(column, table.columns[0]):
            column.is_time, column.unit = True, unit_in(column.unit) or unit_in(column.name) or unit
            column.name = column.name if is_time_name(column.name) else "time"
        elif not column.numeric or np.isfinite(column.values).any():
            channels.append(column)
    names, units = (
        [v for v in settings.get(k, []) if not is_number(v)] for k in ("names", "units")
    )
    headings = [column.name for column in channels]
    for i, column in enumerate(channels):
        if len(units) == len(channels):
            column.unit = units[i]
        if not column.name or column.name.lower() in _QUANTITIES or headings.count(column.name) > 1:
            if len(names) == len(channels):
                column.name, column.alias = names[i], column.name
            elif len(channels) > 1:
                column.name = ""
    if step := step or (rate and 1 / rate):
        table.attrs = {"dt": step, "time_unit": unit, "dt_source": "the settings"}
        if not any(column.is_time for column in table.columns):
            times = (start or 0) + step * np.arange(len(table.columns[0].values))
            table.columns.append(Column("", times, unit, is_time=True))
    return table


def _is_time(column: Column, first: Column) -> bool:
    """Unless its name says so, it must rise: in the first place, or in step with the time there."""
    if is_time_name(column.name) or not rises(column.values):
        return is_time_name(column.name) and column.name != "T"
    if column is first:
        return bool(unit_in(column.name)) or not counts(column)
    return first.is_time and np.allclose(np.diff(column.values), np.diff(first.values), 0.1, 0)
