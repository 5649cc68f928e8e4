"""Excel workbooks."""

import contextlib
import dataclasses
import datetime
import functools
import io
import re
import zipfile
from typing import IO, TYPE_CHECKING

import numpy as np

from ..._checks import listing, require_memory
from ...errors import InputError
from ..tables.table import Options, Table
from ..text.cells import is_value
from ..text.lines import Lines
from ..text.tables import joined, table_of

if TYPE_CHECKING:
    from openpyxl.cell import ReadOnlyCell
    from openpyxl.worksheet.worksheet import Worksheet

#: For each part of a workbook, what to replace in it.
_DECORATIONS = {
    r"xl/worksheets/[^/]+\.xml": (rb"(</(\w+:|)sheetData>|<(\w+:|)sheetData ?/>).*(?=</)", rb"\1"),
    r"xl/workbook\.xml": (rb"<(\w+:|)definedNames>.*</\1definedNames>", b""),
    # The last list of that name is the one that counts.
    r"xl/styles\.xml": (
        rb"</(\w+:|)styleSheet>",
        rb"<\1cellStyleXfs><\1xf/></\1cellStyleXfs>"
        rb'<\1cellStyles><\1cellStyle name="Normal" xfId="0"/></\1cellStyles>\g<0>',
    ),
}


def read_workbook(file: IO[bytes], options: Options) -> Table:
    """The sheet that is named, or the only one with a table of numbers, read as text is."""
    import openpyxl

    # We avoid pandas' reader, which turns off all warnings for a moment, in every thread.
    book = openpyxl.load_workbook(
        _undecorated(file), read_only=True, data_only=True, keep_links=False
    )
    # openpyxl would round times to a millisecond, and make a date of one that passes midnight.
    book._date_formats = set()
    with contextlib.closing(book):
        names = [sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible"]
        if options.variable is not None:
            every = [sheet.title for sheet in book.worksheets]
            if not (names := [n for n in every if n.lower() == options.variable.lower()]):
                known = listing(every)
                raise InputError(f"There is no sheet {options.variable!r}. Pick from {known}.")
        sheets = {name: _cells(book[name]) for name in names}
    sizes = {n: sum(map(_has_digit, sheet.ravel())) for n, sheet in sheets.items()}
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
    lines = joined([[_text(cell) for cell in row] for row in sheet])
    # A CSV file opened in the wrong locale lands whole in one column.
    packed = sheet.shape[1] == 1 and not is_value(lines[len(lines) // 2])
    options = dataclasses.replace(options, separator=options.separator if packed else "\t")
    table = table_of(Lines.of(lines[options.skip :]), options, "row")
    table.notes += [f"sheet {full[0]}"] * (len(names) > 1)
    return table


def _cells(sheet: "Worksheet") -> np.ndarray:
    """The values, without empty columns or empty rows at the end. An empty cell is ""."""
    sheet.reset_dimensions()  # Some programs state a wrong size.
    rows = [[_value(cell, sheet.parent.epoch) for cell in row] for row in sheet.rows]
    while rows and all(value == "" for value in rows[-1]):
        rows.pop()
    used = sorted({j for row in rows for j, value in enumerate(row) if value != ""})
    return np.array([[row[j] if j < len(row) else "" for j in used] for row in rows], object)


def _value(cell: "ReadOnlyCell", epoch: datetime.datetime) -> object:
    if cell.value is None:
        return ""
    # The cell holds a formula's error, such as #DIV/0!.
    if cell.data_type == "e":
        return np.nan
    if cell.data_type != "n":
        return cell.value
    if shown := _shown_as(cell.number_format):
        with contextlib.suppress(OverflowError):
            return _time(cell.value, shown, epoch)
    return int(cell.value) if cell.value % 1 == 0 else cell.value


@functools.lru_cache(256)
def _shown_as(form: str) -> str | None:
    from openpyxl.styles.numbers import is_date_format, is_timedelta_format

    if not is_date_format(form):
        return None
    dated = re.search("[dy]", re.sub(r'\[.*?\]|".*?"', "", form), re.IGNORECASE)
    return "duration" if is_timedelta_format(form) else "date" if dated else "time"


def _time(
    days: float, shown: str, epoch: datetime.datetime
) -> datetime.timedelta | datetime.datetime:
    """A cell's time, to the microsecond; or to ten of them in a date, which holds no more."""
    if shown == "duration" or 0 <= days < (1000 if shown == "time" else 1):
        return datetime.timedelta(microseconds=round(864e8 * days))
    # Excel counts a 29 February 1900.
    days += 0 < days < 60 and epoch.year == 1899
    return epoch + datetime.timedelta(days // 1, microseconds=round(864e8 * (days % 1), -1))


def _undecorated(file: IO[bytes]) -> IO[bytes]:
    """A copy without the named styles, print areas and extensions that openpyxl warns of.

    They have no bearing on values, and a filter on the warnings would act on every thread.
    """
    copy = io.BytesIO()
    with zipfile.ZipFile(file) as source, zipfile.ZipFile(copy, "w") as target:
        size = sum(part.file_size for part in source.infolist())
        require_memory(3 * size, "Unpacking it", "Split it, or save it as CSV.")
        for name in set(source.namelist()) - {"docProps/custom.xml"}:
            content = source.read(name)
            for part, (pattern, plain) in _DECORATIONS.items():
                if re.fullmatch(part, name):
                    content = re.sub(pattern, plain, content, flags=re.DOTALL)
            target.writestr(name, content)
    return copy


def _has_digit(cell: object) -> bool:
    return not isinstance(cell, str) or cell.strip("'+-− ")[:1].isdigit()


def _text(cell: object) -> str:
    if isinstance(cell, datetime.datetime | datetime.time):
        return cell.isoformat(timespec="microseconds")
    if isinstance(cell, datetime.timedelta):
        minutes, rest = divmod(cell, datetime.timedelta(minutes=1))
        return f"{minutes // 60}:{minutes % 60:02}:{rest.total_seconds():09.6f}"
    # An exponent shows that the point in 1.234 is no thousands mark.
    return f"{cell:.17e}" if isinstance(cell, float) else str(cell)
