"""Excel workbooks."""

import dataclasses
import datetime
import warnings
from typing import IO, Any

import pandas as pd

from ..._checks import listing
from ...errors import InputError
from ..table import Options, Table
from ..text.cells import is_value
from ..text.tables import joined, table_of


def read_workbook(file: IO[bytes], options: Options) -> Table:
    """The sheet that is named, or the only one with a table of numbers, read as text is."""
    # openpyxl warns of styles and extensions, which have no bearing on values.
    with warnings.catch_warnings(action="ignore"), pd.ExcelFile(file, engine="openpyxl") as book:
        names = [sheet.title for sheet in book.book.worksheets if sheet.sheet_state == "visible"]
        if options.variable is not None:
            names = [n for n in book.sheet_names if n.lower() == options.variable.lower()]
            if not names:
                known = listing(book.sheet_names)
                raise InputError(f"There is no sheet {options.variable!r}. Pick from {known}.")
        sheets = {n: book.parse(n, header=None, dtype=object, na_filter=False) for n in names}
    sizes = {n: sum(map(_has_digit, sheet.to_numpy().ravel())) for n, sheet in sheets.items()}
    full = [n for n in names if sizes[n] >= min(50, 0.5 * max(sizes.values())) and sizes[n]]
    if len(full) > 1:
        raise InputError(
            f"Several sheets hold numbers: {listing(full)}. Pick one with variable= (--variable)."
        )
    if not full:
        raise InputError(
            "It holds no numbers. If its cells are formulas, open and save it in a spreadsheet "
            "program, which stores their values."
        )
    sheet = sheets[full[0]]
    sheet = sheet.loc[:, (sheet != "").any()]
    lines = joined([[_text(cell) for cell in row] for row in sheet.to_numpy()])
    # A CSV file opened in the wrong locale lands whole in one column.
    packed = sheet.shape[1] == 1 and not is_value(lines[len(lines) // 2])
    options = dataclasses.replace(options, separator=options.separator if packed else "\t")
    table = table_of(lines, options, "row")
    table.notes += [f"sheet {full[0]}"] * (len(names) > 1)
    return table


def _has_digit(cell: Any) -> bool:
    return not isinstance(cell, str) or cell.strip("'+-− ")[:1].isdigit()


def _text(cell: Any) -> str:
    if isinstance(cell, datetime.datetime | datetime.time):
        return cell.isoformat(timespec="microseconds")
    # An exponent shows that the point in 1.234 is no thousands mark.
    return f"{cell:.17e}" if isinstance(cell, float) else str(cell)
