"""Logger Pro's text export of several runs, each under its own heading."""

import dataclasses

from ..tables.table import Options, Table
from ..text.lines import Lines
from ..text.separators import find_separator, split
from ..text.tables import table_of

_MARK = "Vernier Format"


def read_vernier(lines: Lines, options: Options) -> list[Table] | None:
    """A heading has the mark, the file, the run, and long names, short names and units."""
    if not any(_MARK in line for line in lines[:3]):
        return None
    starts = [int(i) for i in lines.unlike_numbers() if _MARK in lines[i]]
    if len(starts) < 2:  # One run is a plain table.
        return None
    separator = options.separator or find_separator(lines, options.decimal)
    tables: list[Table] = []
    for start, stop in zip(starts, [*starts[1:], len(lines)], strict=True):
        block = lines[start:stop]
        # A run that was never recorded has no numbers.
        if len(block.unlike_numbers()) == len(block):
            continue
        own = dataclasses.replace(options, skip=options.skip + start, separator=separator)
        table = table_of(block, own)
        title, names = (split(line, separator) for line in [*block[2:4], "", ""][:2])
        if len(names) == len(table.columns):
            for column, name in zip(table.columns, names, strict=True):
                column.name, column.alias = name, column.name
        run = " ".join(title)
        run = run if run and all(run != t.run for t in tables) else f"run {len(tables) + 1}"
        tables.append(dataclasses.replace(table, run=run, notes=[], instrument="Logger Pro"))
    return tables
