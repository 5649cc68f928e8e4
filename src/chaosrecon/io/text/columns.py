"""Rows of text as columns of numbers, dates or words."""

import csv
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib import NumpyVersion

from ...data.sampling import Where
from ...errors import InputError
from ..tables.table import Column, Options
from .cells import as_column, decimal_mark, is_number
from .lines import Lines
from .separators import ALONE, SPACES, split, spread

# Before pandas 3.1 the default parser could be wrong in the last digit.
_EXACT = {"float_precision": "round_trip"} if NumpyVersion(pd.__version__) < "3.1.0" else {}
#: A longer whole number, such as a time in nanoseconds, would lose digits as a float.
_FLOAT = re.compile(r"[+-]?(?!\d{16,}$)\d*[.,]?\d+(e[+-]?\d+)?|nan", re.IGNORECASE)
_ISO = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d(\.\d+)?")


def columns_of(
    rows: Lines,
    separator: str,
    width: int,
    names: Mapping[int, str],
    where: Where,
    options: Options,
) -> list[Column]:
    """The columns that have an entry in `names`, of rows that have up to `width` cells."""
    if not rows:
        raise InputError("It holds no samples.")
    sample = [split(line, separator) for line in spread(rows, 40)]
    cells = [cell for row in sample for cell in row[:200]]
    mark = options.decimal or decimal_mark(cells)
    if mark is None and separator == ";" and any("," in c and is_number(c) for c in cells):
        mark = ","
    # Where 1.234 might be a thousand, or a comma in quotes a decimal mark, it is no plain number.
    kinds = (
        "iu" if mark == "," == separator else "iuf" if mark or separator not in (";", ALONE) else ""
    )
    parser = _Parser(
        rows, separator, width, where, "," if mark == "," != separator else ".", options.missing
    )
    try:
        frame = parser.foreseen(sample) if kinds == "iuf" else None
        frame = parser.inferred() if frame is None else frame
        parser.require_width(frame)
        fast = {j: frame[j].to_numpy() for j in names if frame[j].dtype.kind in kinds + "M"}
        text = {j: frame[j].to_numpy() for j in names if _is_text(frame[j])}
        if slow := [j for j in names if j not in fast and j not in text]:
            frame = parser.parse(usecols=slow, dtype=object, skipinitialspace=True)
            text |= {j: frame[j].to_numpy() for j in slow}
    except (pd.errors.ParserError, csv.Error) as error:
        raise InputError(f"Its rows cannot be parsed ({error}). Check its quotes.") from error
    return [
        Column(name, fast[j]) if j in fast else as_column(name, j, text[j], mark, where, options)
        for j, name in zip(names, map(_unguarded, names.values()), strict=True)
    ]


class _Parser:
    """pandas' parser, on rows that have up to `width` cells."""

    def __init__(
        self,
        rows: Lines,
        separator: str,
        width: int,
        where: Where,
        decimal: str,
        missing: Sequence[str],
    ) -> None:
        self.rows, self.separator, self.width, self.where = rows, separator, width, where
        self.numbers = {
            "decimal": decimal,
            "na_values": ["", "nan", "NaN", "NA", *missing],
            **_EXACT,
        }
        # Some programs end their rows with separators, which need room.
        counts = [row.count(separator) + 1 for row in rows[:3] if separator != SPACES]
        self.room = max([width, *counts])
        self._require_width(range(min(3, len(rows))))

    def parse(self, **how: Any) -> pd.DataFrame:
        # The header row makes the parser expect every column, however short the first row is.
        frame = pd.read_csv(
            self.rows.under(self.separator.join(map(str, range(self.room)))),
            sep=r"\s+" if self.separator == SPACES else self.separator,
            index_col=False,
            skip_blank_lines=False,
            keep_default_na=False,
            **how,
        )
        if len(frame) != len(self.rows):
            row = next((i for i, line in enumerate(self.rows) if line.count('"') % 2), 0)
            raise InputError(f"A quote is left open at {self.where(row)}. Close or remove it.")
        frame.columns = [int(name) for name in frame.columns]
        return frame

    def foreseen(self, sample: list[list[str]]) -> pd.DataFrame | None:
        """The fast way: in pieces, with the types that a sample shows. None if they are wrong."""
        types, dates = dict[str, Any](), []
        for j in range(self.room):
            cells = [row[j] for row in sample if j < len(row) and row[j]]
            if cells and all(map(_ISO.fullmatch, cells)):
                dates.append(str(j))
            else:
                types[str(j)] = float if all(map(_FLOAT.fullmatch, cells)) else object
        if object in types.values():
            return None
        try:
            return self.parse(dtype=types, parse_dates=dates, date_format="ISO8601", **self.numbers)
        except ValueError:
            return None

    def inferred(self) -> pd.DataFrame:
        # If pandas read in pieces, it would warn of a column that has a word far down.
        how = {"low_memory": False, "skipinitialspace": True, **self.numbers}
        try:
            return self.parse(**how)
        except pd.errors.ParserError:
            self._require_width(range(len(self.rows)))
            return self.parse(usecols=range(self.width), **how)

    def require_width(self, frame: pd.DataFrame) -> None:
        spaced = self.separator == SPACES
        odd = frame.iloc[:, -1:].isna() if spaced else frame.iloc[:, self.width :].notna()
        if odd.size:
            self._require_width(np.flatnonzero(odd.to_numpy().any(axis=1)))

    def _require_width(self, suspects: Iterable[int]) -> None:
        """Extra cells have no column; with spaces, neither do the cells of a short row."""
        spaced = self.separator == SPACES
        for row in suspects:
            line = self.rows[row]
            if (
                len(line.split()) == self.width
                if spaced
                else line.count(self.separator) < self.width
            ):
                continue
            size = len(split(line, self.separator))
            if size > self.width or (spaced and 0 < size < self.width):
                raise InputError(
                    f"There are {size} cells at {self.where(row)} ({line[:40]!r}), where other "
                    f"rows have {self.width}. Mend or delete it; write NaN for a missing value."
                )


def _is_text(cells: pd.Series) -> bool:
    return cells.dtype.kind == "O" and pd.api.types.infer_dtype(cells) == "string"


def _unguarded(name: str) -> str:
    """The name without the apostrophe that keeps a spreadsheet from running it as a formula."""
    if re.fullmatch(r"Unnamed: \d+", name):
        return ""
    return re.sub(r"^'(?=['=+\-@\t\r])|^'(.*)'$", r"\1", name)


def at_lines(numbers: np.ndarray, first: int, word: str = "line") -> Where:
    """Names a row by its line in the file, of which `first` were skipped."""
    return lambda row: f"{word} {first + numbers[row] + 1}"
