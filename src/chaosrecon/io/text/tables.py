"""Tables of text: CSV, TSV and columns parted by spaces."""

import csv
import io
import itertools
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.lib import NumpyVersion

from ...data.sampling import Where, is_time_name
from ...errors import InputError, warn
from ..formats.arrays import stated_step
from ..table import Column, Options, Table, lies_sideways
from .cells import as_column, decimal_mark, is_date, is_missing, is_number, is_value
from .decoding import decoded, lines_of
from .layout import Layout, find_layout
from .separators import ALONE, COMMENT, SPACES, find_separator, split, spread

# Before pandas 3.1 the default parser could be wrong in the last digit.
_EXACT = {"float_precision": "round_trip"} if NumpyVersion(pd.__version__) < "3.1.0" else {}


def read_text(raw: bytes, options: Options) -> Table:
    text, guess = decoded(raw, options.encoding)
    if re.match(r"\s*(<[?!a-z]|[{\[]\s*[\"{\[\d-])", text[:200]):
        raise InputError("It is JSON or markup, not a table. Save the measurements as CSV.")
    lines = lines_of(text)
    del text
    table = table_of(lines, options)
    if guess and not all(column.name.isascii() for column in table.columns):
        warn(
            f"The file is not UTF-8, so its column names were read as {guess}. If they look "
            "wrong, give encoding= (--encoding)."
        )
    return table


def table_of(lines: list[str], options: Options, word: str = "line") -> Table:
    """The columns of some lines. `word` is what a message calls one of them."""
    first, notes = options.skip, []
    lines = lines[first:]
    if not any(line.strip() for line in lines):
        raise InputError("It is empty." if not first else f"Nothing follows line {first}.")
    if not spread(lines):
        raise InputError("It holds no rows of numbers. Check that it is a table of measurements.")
    separator = options.separator or find_separator(lines, options.decimal)
    if (turned := _turned(lines, separator, options.transpose)) is not None:
        lines, separator, first, word = turned, "\t", 0, "column"
        notes.append("time along the columns")
    layout = find_layout(lines, separator, first)
    numbers, blank = _row_numbers(lines, layout, separator)
    rows = [lines[i] for i in numbers]

    def where(row: int) -> str:
        return f"{word} {first + numbers[row] + 1}"

    for row, line in enumerate(rows):
        if layout.header is not None and line == lines[layout.header]:
            rows[row] = '""'
        elif "#" in line:
            rows[row] = re.sub(r'\s+#\s[^"]*$', "", line)
    if _ends_early(rows, separator, layout.width):
        warn(f"The last row, at {where(len(rows) - 1)}, is cut short and was left out.")
        rows.pop()
    _require_width(rows, separator, layout.width, where)
    columns = _columns(rows, separator, layout, where, options)
    above = layout.start if layout.header is None else layout.header
    for place, part in {"above": lines[:above], "below": lines[layout.stop :]}.items():
        if passed := sum(bool(re.search(r"\w", line)) for line in part):
            notes.append(f"{passed} {word}{'s' * (passed > 1)} {place} the table skipped")
    if layout.header is not None and not any(layout.names):
        notes.append(f"{word} {first + layout.header + 1} taken as column numbers")
    skipped = None if blank is None else f"{word} {first + blank}"
    return Table(columns, where, notes, _stated(lines[: layout.start]), skipped)


def _stated(preamble: list[str]) -> dict[str, object]:
    """The step, if a line such as `dt = 0.02` or `Sample rate, 50 Hz` gives it."""
    pattern = r"\W*([a-z][a-z_ ]*?)\s*[:=,;\t]+\s*(\d*\.?\d+(?:e[+-]?\d+)?)[\s,;]*(s|hz)?[\s,;]*"
    for line in preamble[:200]:
        found = re.fullmatch(pattern, line[:200], re.IGNORECASE)
        if found and (step := stated_step({found[1]: float(found[2])})):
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


def _turned(lines: list[str], separator: str, transpose: bool | None) -> list[str] | None:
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


def _row_numbers(lines: list[str], layout: Layout, separator: str) -> tuple[np.ndarray, int | None]:
    """The lines that are rows, and the first blank line that may stand for a lost sample."""
    span = range(layout.start, layout.stop)
    numbers = np.array([i for i in span if lines[i].strip() and not COMMENT.match(lines[i])])
    steps = np.diff(numbers)
    skipped = numbers[:-1][steps > steps.min()] if steps.size else []
    return numbers, next((i + 2 for i in skipped if not lines[i + 1].strip()), None)


def _ends_early(rows: list[str], separator: str, width: int) -> bool:
    """Whether the recorder stopped in the middle of the last row."""

    def size(row: str) -> int:
        return len(split(row, separator)) if separator == SPACES else row.count(separator) + 1

    return len(rows) > 2 and size(rows[-1]) < min(width, *map(size, rows[-50:-1]))


def _require_width(rows: list[str], separator: str, width: int, where: Where) -> None:
    """Extra cells have no column; with spaces, neither do the cells of a short row."""
    spaced = separator == SPACES
    for row, line in enumerate(rows):
        if len(line.split()) == width if spaced else line.count(separator) < width:
            continue
        cells = split(line, separator)
        if len(cells) > width or (spaced and 0 < len(cells) < width):
            raise InputError(
                f"There are {len(cells)} cells at {where(row)} ({line[:40]!r}), where other rows "
                f"have {width}. Mend or delete that row; write NaN for a missing value."
            )


def _columns(
    rows: list[str], separator: str, layout: Layout, where: Where, options: Options
) -> list[Column]:
    sample = [cell for line in spread(rows, 40) for cell in split(line, separator)[:200]]
    mark = options.decimal or decimal_mark(sample)
    if mark is None and separator == ";" and any("," in c and is_number(c) for c in sample):
        mark = ","
    # The header row makes the parser expect every column, however short the first row is.
    head = separator.join(map(str, range(layout.width)))
    content = "\n".join([head, *rows]).encode()

    def parse(**how: object) -> pd.DataFrame:
        try:
            frame = pd.read_csv(
                io.BytesIO(content),
                sep=r"\s+" if separator == SPACES else separator,
                index_col=False,
                skipinitialspace=True,
                skip_blank_lines=False,
                keep_default_na=False,
                **how,
            )
        except (pd.errors.ParserError, csv.Error) as error:
            raise InputError(f"Its rows cannot be parsed ({error}). Check its quotes.") from error
        if len(frame) != len(rows):
            row = next((i for i, line in enumerate(rows) if line.count('"') % 2), 0)
            raise InputError(f"A quote is left open at {where(row)}. Close or remove it.")
        return frame

    # Plain numbers take the fast parser. Where 1.234 might be a thousand, nothing is plain.
    wanted, fast = list(range(layout.width)), {}
    if mark or separator not in (";", ALONE):
        frame = parse(
            usecols=wanted,
            decimal="," if mark == "," != separator else ".",
            na_values=["", "nan", "NaN", "NA", *options.missing],
            low_memory=False,  # In pieces, it would warn of a column with a word far down.
            **_EXACT,
        )
        fast = {j: frame[str(j)].to_numpy() for j in wanted if frame[str(j)].dtype.kind in "iuf"}
        if mark == "," == separator:
            fast = {j: values for j, values in fast.items() if values.dtype.kind != "f"}
    slow = [j for j in wanted if j not in fast]
    text = parse(usecols=slow, dtype=object) if slow else {}
    columns = []
    for j, (name, unit) in enumerate(zip(layout.names, layout.units, strict=True)):
        name = _unguarded(name)
        column = (
            Column(name, fast[j])
            if j in fast
            else as_column(name, j, text[str(j)], mark, where, options)
        )
        column.unit = column.unit or unit
        columns.append(column)
    return columns


def _unguarded(name: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from running a name as a formula."""
    if re.fullmatch(r"Unnamed: \d+", name):
        return ""
    return re.sub(r"^'(?=['=+\-@\t\r])|^'(.*)'$", r"\1", name)
