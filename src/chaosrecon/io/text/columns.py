"""Rows of text as columns of numbers, dates or words."""

import csv
import io
import re
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from numpy.lib import NumpyVersion

from ...data.sampling import Where
from ...errors import InputError
from ..table import Column, Options
from .cells import as_column, decimal_mark, is_number
from .lines import Lines
from .separators import ALONE, SPACES, split, spread

# Before pandas 3.1 the default parser could be wrong in the last digit.
_EXACT = {"float_precision": "round_trip"} if NumpyVersion(pd.__version__) < "3.1.0" else {}


def columns_of(
    rows: Lines,
    separator: str,
    width: int,
    names: Mapping[int, str],
    where: Where,
    options: Options,
) -> list[Column]:
    """The columns that have an entry in `names`, of rows that have up to `width` cells."""
    sample = [cell for line in spread(rows, 40) for cell in split(line, separator)[:200]]
    mark = options.decimal or decimal_mark(sample)
    if mark is None and separator == ";" and any("," in c and is_number(c) for c in sample):
        mark = ","
    # Room for the separators that end some programs' rows.
    room = (
        width if separator == SPACES else max([width, *(r.count(separator) + 1 for r in rows[:3])])
    )
    # The header row makes the parser expect every column, however short the first row is.
    content = rows.under(separator.join(map(str, range(room))))

    def parse(**how: object) -> pd.DataFrame:
        frame = pd.read_csv(
            io.BytesIO(content),
            sep=r"\s+" if separator == SPACES else separator,
            index_col=False,
            skipinitialspace=True,
            skip_blank_lines=False,
            keep_default_na=False,
            **how,
        )
        if len(frame) != len(rows):
            row = next((i for i, line in enumerate(rows) if line.count('"') % 2), 0)
            raise InputError(f"A quote is left open at {where(row)}. Close or remove it.")
        return frame

    def require_width(suspects: Iterable[int]) -> None:
        for row in suspects:
            _require_width(rows[row], separator, width, where, row)

    plain = {
        "decimal": "," if mark == "," != separator else ".",
        "na_values": ["", "nan", "NaN", "NA", *options.missing],
        "low_memory": False,  # In pieces, it would warn of a column with a word far down.
        **_EXACT,
    }
    require_width(range(min(3, len(rows))))
    try:
        try:
            frame = parse(**plain)
        except pd.errors.ParserError:
            require_width(range(len(rows)))
            frame = parse(usecols=range(width), **plain)
        odd = frame.iloc[:, -1:].isna() if separator == SPACES else frame.iloc[:, width:].notna()
        require_width(np.flatnonzero(odd.to_numpy().any(axis=1)))
        # Where 1.234 might be a thousand, or a comma in quotes a decimal mark, no number is plain.
        kinds = (
            ""
            if not mark and separator in (";", ALONE)
            else "iu"
            if mark == "," == separator
            else "iuf"
        )
        fast = {j: frame[str(j)].to_numpy() for j in names if frame[str(j)].dtype.kind in kinds}
        text = {j: frame[str(j)].to_numpy() for j in names if _is_text(frame[str(j)])}
        if slow := [j for j in names if j not in fast and j not in text]:
            frame = parse(usecols=slow, dtype=object)
            text |= {j: frame[str(j)].to_numpy() for j in slow}
    except (pd.errors.ParserError, csv.Error) as error:
        raise InputError(f"Its rows cannot be parsed ({error}). Check its quotes.") from error
    return [
        Column(name, fast[j]) if j in fast else as_column(name, j, text[j], mark, where, options)
        for j, name in zip(names, map(_unguarded, names.values()), strict=True)
    ]


def _is_text(cells: pd.Series) -> bool:
    return cells.dtype.kind == "O" and pd.api.types.infer_dtype(cells) == "string"


def _require_width(line: str, separator: str, width: int, where: Where, row: int) -> None:
    """Extra cells have no column; with spaces, neither do the cells of a short row."""
    spaced = separator == SPACES
    if len(line.split()) == width if spaced else line.count(separator) < width:
        return
    cells = split(line, separator)
    if len(cells) > width or (spaced and 0 < len(cells) < width):
        raise InputError(
            f"There are {len(cells)} cells at {where(row)} ({line[:40]!r}), where other rows "
            f"have {width}. Mend or delete that row; write NaN for a missing value."
        )


def _unguarded(name: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from running a name as a formula."""
    if re.fullmatch(r"Unnamed: \d+", name):
        return ""
    return re.sub(r"^'(?=['=+\-@\t\r])|^'(.*)'$", r"\1", name)


def at_lines(numbers: np.ndarray, first: int, word: str = "line") -> Where:
    """Names a row by its line in the file, of which `first` were skipped."""
    return lambda row: f"{word} {first + numbers[row] + 1}"
