"""Tables of text: CSV, TSV and columns parted by spaces."""

import itertools
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...data.sampling import is_time_name
from ...errors import InputError
from ..formats.arrays import stated_step
from ..tables.table import Options, Table, lies_sideways
from .cells import is_date, is_missing, is_value, number_in
from .columns import at_lines, columns_of
from .layout import find_layout
from .lines import Lines
from .rows import ends_early, find_body, report_cut, starts_late
from .separators import COMMENT, find_separator, split, spread


def table_of(lines: Lines, options: Options, word: str = "line") -> Table:
    """The columns of the lines that follow the skipped ones, each of which is called a `word`."""
    first, notes = options.skip, []
    if not any(line.strip() for line in lines):
        raise InputError("It is empty." if not first else f"Nothing follows line {first}.")
    if not spread(lines):
        raise InputError("It holds no rows of numbers. Check that it is a table of measurements.")
    separator = options.separator or find_separator(lines, options.decimal)
    if (turned := _turned(lines, separator, options.transpose)) is not None:
        lines, separator, first, word = Lines.of(turned), "\t", 0, "column"
        notes.append("time along the columns")
    layout = find_layout(lines, separator, first)
    rows, numbers, breaks, blank = find_body(lines, layout, separator)
    if rows.holds("#"):
        rows = Lines.of([re.sub(r'\s+#\s[^"]*$', "", row) if "#" in row else row for row in rows])
    streamed = word == "line"
    if ends_early(rows, separator, layout.width, streamed and len(lines) - 1 in numbers[-1:]):
        report_cut("last", at_lines(numbers, first, word)(-1))
        rows, numbers = rows[:-1], numbers[:-1]
    if streamed and layout.header is None and starts_late(rows, separator):
        report_cut("first", at_lines(numbers, first, word)(0))
        rows, numbers = rows[1:], numbers[1:]
        breaks = {max(0, row - 1): title for row, title in breaks.items()}
    where = at_lines(numbers, first, word)
    names = dict(enumerate(layout.names))
    columns = columns_of(rows, separator, layout.width, names, where, options)
    for column, unit in zip(columns, layout.units, strict=True):
        column.unit = column.unit or unit
    above = layout.start if layout.header is None else layout.header
    for place, part in {"above": lines[:above], "below": lines[layout.stop :]}.items():
        if passed := sum(bool(re.search(r"\w", line)) for line in part):
            notes.append(f"{passed} {word}{'s' * (passed > 1)} {place} the table skipped")
    if layout.header is not None and not any(layout.names):
        notes.append(f"{word} {first + layout.header + 1} taken as column numbers")
    skipped = None if blank is None else f"{word} {first + blank + 1}"
    return Table(columns, where, notes, _stated(lines[: layout.start]), skipped, breaks=breaks)


def _stated(preamble: Sequence[str]) -> dict[str, object]:
    """The step, if a line such as `dt = 0.02` or `Sample rate, 50 Hz` gives it."""
    name, number = r"[a-z][a-z_ ]*?", r"\d*\.?\d+(?:e[+-]?\d+)?"
    pattern = rf"\W*({name})\s*[:=,;\t]+\s*({number})[\s,;]*([kmunµ]?(?:s|hz|sa?/s))?[\s,;]*"
    for line in preamble[:200]:
        found = re.fullmatch(pattern, line[:200], re.IGNORECASE)
        if found and (step := stated_step({found[1]: number_in(found[2] + (found[3] or ""))})):
            return step | ({"time_unit": "s"} if found[3] else {})
    return {}


def joined(rows: Sequence[Sequence[str]]) -> list[str]:
    """Rows of cells as lines parted by tabs."""
    clean = ((re.sub(r"\s", " ", cell) for cell in row) for row in rows)
    quote = '"{}"'.format
    return [
        "\t".join(quote(cell.replace('"', '""')) if '"' in cell else cell for cell in row)
        for row in clean
    ]


def _turned(lines: Lines, separator: str, transpose: bool | None) -> list[str] | None:
    """The lines of the transposed table, if time runs along the columns."""
    sample = spread(lines, 8)
    width = max((len(split(line, separator)) for line in sample), default=0)
    if transpose is False or (transpose is None and (width < 4 or len(lines) > 4 * width + 40)):
        return None
    rows = [split(line, separator) for line in lines if not COMMENT.match(line)]
    rows = [row for row in rows if len(row) > min(2, width - 1) and 10 * len(row) > width]
    if transpose is None:
        if not rows or sum(map(is_value, rows[0][1:9])) < len(rows[0][1:9]) / 2:
            return None
        labelled = not any(is_value(row[0]) or is_missing(row[0]) for row in rows[1:])
        if not (labelled and (width > len(rows) or is_time_name(rows[0][0]))):
            if is_time_name(rows[0][0]) or is_date(rows[-1][0]):
                return None
            edges = np.zeros((len(rows), width))
            edges[0, : len(rows[0])] = _roughly(rows[0])[:width]
            edges[:, 0] = _roughly([row[0] for row in rows])
            if not lies_sideways(edges, None):
                return None
    return joined(list(itertools.zip_longest(*rows, fillvalue="")))


def _roughly(cells: list[str]) -> np.ndarray:
    numbers = pd.to_numeric(pd.Series(cells).str.replace(",", "."), errors="coerce")
    return np.asarray(numbers, dtype=float)
