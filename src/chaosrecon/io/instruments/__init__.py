"""Text in the layouts of instruments. Each reader gives None for a file that is not its own."""

import dataclasses
import re

from ...errors import InputError, warn
from ..tables.table import Options, Table
from ..text.decoding import as_utf8
from ..text.lines import lines_of
from ..text.tables import table_of
from .labview import read_labview
from .rigol import read_rigol
from .scopes import read_scope
from .serial import read_serial
from .vernier import read_vernier

_READERS = (read_labview, read_vernier, read_rigol, read_scope, read_serial)


def read_text(raw: bytes, options: Options) -> list[Table]:
    """Read with the first instrument that knows the layout, or else as a plain table."""
    content, guess = as_utf8(raw, options.encoding)
    lines = lines_of(content)[options.skip :]
    tables = next(filter(None, (reader(lines, options) for reader in _READERS)), None)
    if tables is None:
        if re.match(rb"\s*(<[?!a-z]|[{\[]\s*[\"{\[\d-])", content[:200]):
            raise InputError("It is JSON or markup, not a table. Save the measurements as CSV.")
        tables = [table_of(lines, options)]
    if guess and not all(column.name.isascii() for table in tables for column in table.columns):
        warn(
            f"The file is not UTF-8, so its column names were read as {guess}. If they look "
            "wrong, give encoding= (--encoding)."
        )
    return [dataclasses.replace(table, variable_is_settled=False) for table in tables]
