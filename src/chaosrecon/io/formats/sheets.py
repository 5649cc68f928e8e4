"""Excel workbooks."""

import dataclasses
import datetime
import io
import re
import zipfile
from typing import IO, Any

import pandas as pd

from ..._checks import listing, require_memory
from ...errors import InputError
from ..table import Options, Table
from ..text.cells import is_value
from ..text.tables import joined, table_of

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
    with pd.ExcelFile(_undecorated(file), engine="openpyxl") as book:
        names = [sheet.title for sheet in book.book.worksheets if sheet.sheet_state == "visible"]
        if options.variable is not None:
            names = [n for n in book.sheet_names if n.lower() == options.variable.lower()]
            if not names:
                known = listing(book.sheet_names)
                raise InputError(f"There is no sheet {options.variable!r}. Pick from {known}.")
        sheets = pd.read_excel(book, names, header=None, dtype=object, na_filter=False)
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


def _has_digit(cell: Any) -> bool:
    return not isinstance(cell, str) or cell.strip("'+-− ")[:1].isdigit()


def _text(cell: Any) -> str:
    if isinstance(cell, datetime.datetime | datetime.time):
        return cell.isoformat(timespec="microseconds")
    # An exponent shows that the point in 1.234 is no thousands mark.
    return f"{cell:.17e}" if isinstance(cell, float) else str(cell)
