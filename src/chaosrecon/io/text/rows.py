"""Which lines of a table are its rows, and where something else comes between them."""

import re
from typing import NamedTuple

import numpy as np

from ...errors import warn
from .cells import is_missing, is_number, is_value
from .layout import TITLE, Layout, Page
from .lines import Lines
from .separators import COMMENT, SPACES, split


class Body(NamedTuple):
    rows: Lines
    #: The line of each row, from 0.
    numbers: np.ndarray
    #: As in `Table`.
    breaks: dict[int, str]
    #: The first blank line that may stand for a lost sample, from 0.
    blank: int | None


def find_body(lines: Lines, layout: Layout, separator: str) -> Body:
    """The rows, without blank lines, comments, and the titles and names of later runs."""
    header = "" if layout.header is None else lines[layout.header]
    form = _without_digits(header) if any(layout.names) else None
    kept = np.zeros(len(lines), bool)
    kept[layout.start : layout.stop] = True
    odd = layout.start + lines[layout.start : layout.stop].unlike_numbers()
    headers, titles = [], {}
    for i, line in zip(odd.tolist(), lines[odd], strict=True):
        if not line.strip() or COMMENT.match(line):
            kept[i] = False
        elif line[:2] == header[:2] and _without_digits(line) == form:
            headers.append(i)
        elif title := TITLE.fullmatch(line):
            kept[i], titles[i] = False, title[1]
    if headers and layout.header is not None:
        _drop_headings(kept, Page(lines, separator), headers, layout.header, layout.start)
    numbers = np.flatnonzero(kept)
    steps = np.diff(numbers) if numbers.size < layout.stop - layout.start else numbers[:0]
    pauses = np.flatnonzero(steps > steps.min()) if steps.size else steps
    blank = next((int(i) + 1 for i in numbers[pauses] if not lines[i + 1].strip()), None)
    # A repeated header leaves a row with no values: the recorder was stopped there.
    empty = np.searchsorted(numbers, headers)
    breaks = dict.fromkeys([*(pauses + 1).tolist(), *(empty + 1).tolist()], "")
    above = map(TITLE.fullmatch, lines[max(0, layout.start - 20) : layout.start])
    for title in filter(None, above):
        breaks[0] = title[1]
    for i, name in titles.items():
        row = int(np.searchsorted(numbers, i))
        breaks[row + (row in empty)] = name
    return Body(lines[numbers].emptied(empty), numbers, breaks, blank)


def _without_digits(line: str) -> str:
    return re.sub(r"\d+", "", line)


def _drop_headings(
    kept: np.ndarray, page: Page, headers: list[int], first: int, start: int
) -> None:
    """The lines that stand around a repeated header, as they do around the `first`."""
    for header in headers:
        above, below = (
            range(header - 1, header - first - 1, -1),
            range(header + 1, header + start - first),
        )
        for side in (above, below):
            for i in side:
                if i >= len(kept) or page.is_full(i, "row"):
                    break
                kept[i] = False


def whole_lines(
    lines: Lines, numbers: np.ndarray, separator: str, skip: int, width: float = np.inf
) -> np.ndarray:
    """An instrument's lines that are not blank, without a last one that was cut short."""
    odd = lines[numbers].unlike_numbers()
    if blank := [i for i in odd if not lines[numbers[i]].strip()]:
        numbers = np.delete(numbers, blank)
    if ends_early(lines[numbers], separator, width, len(lines) - 1 in numbers[-1:]):
        report_cut("last", f"line {skip + numbers[-1] + 1}")
        return numbers[:-1]
    return numbers


def ends_early(rows: Lines, separator: str, width: float, unended: bool) -> bool:
    """Whether the recorder stopped within the last row. `unended` is if no line end follows."""
    if len(rows) <= 2:
        return False
    last, *others = (_size(row, separator) for row in rows[:-51:-1])
    return last < min(width, *others) or bool(
        unended and is_cut(_cells(rows[:-500:-1], separator, -1))
    )


def starts_late(rows: Lines, separator: str) -> bool:
    """Whether the first row is only a part, as when a listener joins a serial line."""
    if len(rows) <= 10:
        return False
    first, *others = (_size(row, separator) for row in rows[:-1][:50])
    cells = _cells(rows[:500], separator, 0)
    # A first reading of 0 is often true, and so is a start that was typed with fewer decimals.
    places = [len(re.sub(r"^[^.,]*", "", cell)) for cell in cells[:2]]
    suspect = cells[0] != "0" and (places[0] == places[1] or len(cells[0]) == places[1] - 1 > 1)
    return (len(set(others)) == 1 and first != others[0]) or (suspect and is_cut(cells))


def _size(row: str, separator: str) -> int:
    plain = separator != SPACES and '"' not in row
    return row.count(separator) + 1 if plain else len(split(f"{row}{separator}.", separator)) - 1


def _cells(rows: Lines, separator: str, place: int) -> list[str]:
    return [(split(row, separator) or [""])[place] for row in rows]


def is_cut(cells: list[str]) -> bool:
    """Whether the first of a column's cells is only a part: shorter than the rest, and far off."""
    edge, *rest = cells
    rest = [cell for cell in rest if not is_missing(cell)]
    if len(rest) < 20 or is_missing(edge) or len(edge) >= min(map(len, rest[:20])):
        return False
    if not all(map(is_number, rest[:20])):
        return False
    if not is_value(edge):
        return True
    try:
        values = np.array([cell.replace(",", ".") for cell in [edge, *rest]], float)
    except ValueError:
        return False
    jumps = np.abs(np.diff(values))
    return bool(jumps[0] > 3 * np.quantile(jumps[1:], 0.99))


def report_cut(which: str, place: str) -> None:
    warn(f"The {which} row, at {place}, is cut short and was left out.")
