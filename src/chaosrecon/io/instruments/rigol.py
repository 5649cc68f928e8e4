"""Rigol's CSV, whose header ends with the first time and the step."""

import re

import numpy as np

from ..tables.table import Column, Options, Table
from ..text.cells import number_in
from ..text.columns import at_lines, columns_of
from ..text.lines import Lines
from ..text.rows import whole_lines
from ..text.separators import split


def read_rigol(lines: Lines, options: Options) -> list[Table] | None:
    """`X,CH1,Start,Increment` over `Sequence,Volt,0,1e-6`; or `CH1V,t0 = 0, tInc = 1e-6`."""
    pattern = r'(?i)([,;\t|])\s*"?(?:Start[" ]*\1[" ]*Increment\b|t0 ?=.*tInc ?=)'
    found = ((i, re.search(pattern, line[:2000])) for i, line in enumerate(lines[:10]))
    top, match = next(((i, match) for i, match in found if match), (0, None))
    if match is None or len(lines) < top + 3:
        return None
    separator = match[1]
    names = split(lines[top][: match.start()], separator)
    if "=" in match[0]:
        first, source, units = top + 1, "tInc", [""] * len(names)
        stated = re.split(r"(?i)t0 ?=|tInc ?=", lines[top])[1:]
    else:
        first, source, units = top + 2, "Increment", split(lines[top + 1], separator)
        stated = units[len(names) :]
        if not units or number_in(units[0]) is not None:
            return None
    start, step = [*map(number_in, stated), None, None][:2]
    if start is None or not step:
        return None
    numbers = whole_lines(lines, np.arange(first, len(lines)), separator, options.skip)
    where = at_lines(numbers, options.skip)
    columns = columns_of(
        lines[numbers], separator, len(names), dict(enumerate(names)), where, options
    )
    for column, unit in zip(columns, units, strict=False):
        column.unit = unit
    counter = columns[0] if names[0].upper() == "X" and columns[0].numeric else None
    if counter:
        columns[0] = Column("", start + step * counter.values, "s", is_time=True)
    elif not names[0].lower().startswith("time"):
        columns.append(Column("", start + step * np.arange(len(numbers)), "s", is_time=True))
    attrs = {"dt": step, "time_unit": "s", "dt_source": source}
    return [Table(columns, where, attrs=attrs, instrument="oscilloscope")]
