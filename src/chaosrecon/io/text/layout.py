"""Where the rows of a text table start and stop, and which line names its columns."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from ..._checks import listing
from ...data.sampling import is_time_name, unit_in
from ...errors import InputError
from ..tables.table import RUN
from .cells import is_date, is_missing, is_number, is_value
from .separators import COMMENT, SPACES, split, spread

#: A line that only names a run.
TITLE = re.compile(rf"\W*({RUN}\W*\d+)\W*", re.IGNORECASE)


class Layout(NamedTuple):
    #: The lines that hold the rows.
    start: int
    stop: int
    header: int | None
    #: One for each column; empty where there is none.
    names: list[str]
    units: list[str]

    @property
    def width(self) -> int:
        return len(self.names)


class Page:
    """Lines, judged against what most of them look like."""

    def __init__(self, lines: Sequence[str], separator: str) -> None:
        self.lines, self.separator = lines, separator
        sample = [split(line, separator) for line in spread(lines)]
        if not (sample := [row for row in sample if any(map(is_value, row))]):
            raise InputError(
                "It holds no rows of numbers. If its cells are parted in an unusual way, give "
                "separator= (--separator)."
            )
        widths = Counter(map(len, sample))
        self.width = max(widths, key=lambda w: (widths[w], w))
        body = [row for row in sample if len(row) == self.width]
        self.typical = body[len(body) // 2]
        # "50 Hz" is a value only in a column whose other cells have units too.
        self.tests = {}
        for j, cells in enumerate(zip(*body, strict=True)):
            for test in (is_value, _is_bare):
                if 2 * sum(map(test, cells)) >= len(cells):
                    self.tests[j] = test

    def cells(self, i: int) -> list[str]:
        return split(self.lines[i], self.separator)

    def kind(self, i: int) -> str:
        """blank, comment, row, words, or mixed for words followed by values."""
        if COMMENT.match(self.lines[i]):
            return "comment"
        if not (row := self.cells(i)):
            return "blank"
        cells = [(row[j], test(row[j])) for j, test in self.tests.items() if j < len(row)]
        if not any(valued for _, valued in cells):
            gap = any(cell for cell, _ in cells) and all(is_missing(cell) for cell, _ in cells)
            return "row" if gap and not re.search(r"-(?!nan)", self.lines[i]) else "words"
        return "row" if cells[0][1] or is_missing(cells[0][0]) else "mixed"

    def is_full(self, i: int, kind: str) -> bool:
        return self.kind(i) == kind and len(self.cells(i)) >= self.width

    def next_row(self, i: int) -> int | None:
        return next((j for j in range(i, len(self.lines)) if self.kind(j) == "row"), None)


def find_layout(lines: Sequence[str], separator: str, first: int) -> Layout:
    """Rows are told from titles, names and totals by having values where most lines do.

    `first` lines were skipped above these.
    """
    page = Page(lines, separator)
    start, stop = _extent(page)
    above = {i: page.kind(i) for i in range(max(0, start - 200), start)}
    plain = [i for i in above if above[i] in ("words", "mixed") and re.search(r"\w", lines[i])]
    plain = [i for i in plain if not lines[i].startswith("sep=")]
    for candidates in (plain, [i for i in above if above[i] == "comment"]):
        if layout := _headed(page, candidates, start, stop):
            return layout
    top, blanks = page.cells(start), [""] * page.width
    if _numbers_the_columns(page, start):
        return Layout(start + 1, stop, start, blanks, blanks)
    if len(top) == page.width > 2 and not top[0] and all(top[1:]) and page.typical[0]:
        return Layout(start + 1, stop, start, top, blanks)
    names = page.cells(plain[-1]) if plain and above[plain[-1]] == "words" else []
    if separator != SPACES and 1 < len(names) != page.width and not names[0].endswith(":"):
        line = first + plain[-1] + 1
        raise InputError(
            f"Line {line} names {len(names)} columns ({listing(names, 6)}), but the rows have "
            f"{page.width}. Mend it, or if it is a title pass over it with skip={line} (--skip)."
        )
    # Columns that are mostly empty still have their separators.
    middle = lines[page.next_row((start + stop) // 2) or start]
    if separator != SPACES and '"' not in middle and "#" not in middle:
        blanks = [""] * max(page.width, middle.count(separator) + 1)
    return Layout(start, stop, None, blanks, blanks)


def _is_bare(cell: str) -> bool:
    return is_number(cell) or is_date(cell)


def _extent(page: Page) -> tuple[int, int]:
    """The first row, and the line after the last."""
    size = len(page.lines)
    if (start := page.next_row(0)) is None:
        raise InputError("It holds no rows of numbers. Check that it is a table of measurements.")
    stop = next(i for i in reversed(range(size)) if page.kind(i) == "row") + 1
    # A date or a count in a preamble looks like a row, but the names come after it.
    named = any(page.is_full(i, "words") for i in range(start))
    fractional = not page.typical[-1].lstrip("-").isdigit()
    rows: list[int] = []
    for i in range(start, min(start + 40, stop)):
        counts = fractional and all(page.lines[j].strip().isdigit() for j in rows)
        if page.is_full(i, "row"):
            rows.append(i)
        elif page.is_full(i, "words") and len(rows) <= 2 * (counts or not named):
            start = page.next_row(i) or start
    top = page.cells(start)
    states_size = all(map(str.isdigit, top)) and str(stop - start - 1) in top
    if states_size and fractional and stop - start > 50:
        start += 1
    # A few totals may follow the rows; more are rows with faults.
    return start, size if sum(page.kind(i) == "mixed" for i in range(stop, size)) > 12 else stop


def _headed(page: Page, candidates: list[int], start: int, stop: int) -> Layout | None:
    """The layout under the best header among some lines: the last that is not a row of units."""
    mixed = [i for i in candidates if page.kind(i) == "mixed"]
    heads = {i: names for i in candidates[-4:] if (names := _names(page, i))}
    heads = {i: names for i, names in heads.items() if i not in mixed or _is_header(names)}
    if not heads:
        return None
    # In a lone column, words with a decimal number in them are a faulty first row.
    if page.width == 1 and len(heads) > 1 and re.search(r"\d[.,]\d", page.lines[max(heads)]):
        mixed.append(max(heads))
        del heads[max(heads)]
    named = [i for i in heads if not _are_units(heads[i])]
    header = max([i for i in named if any(map(is_time_name, heads[i]))] or named or heads)
    names = _grouped(heads[header], page.cells(header - 1) if header else [])
    below = next((page.cells(i) for i in candidates if i > header), [])
    # What lies between the names and the rows, and has values, is a row with a fault.
    start = min((i for i in mixed if i > header), default=start)
    return Layout(start, stop, header, names, (below + [""] * len(names))[: len(names)])


def _grouped(names: list[str], above: list[str]) -> list[str]:
    """Names that repeat, each after the title that stands over its group: `mass A x`."""
    channels = [name for name in names if name and not is_time_name(name)]
    titles = list(filter(None, above))
    if len(set(channels)) == len(channels) or not 1 < len(set(titles)) <= len(names) / 2:
        return names
    grouped, title = [], ""
    for name, over in zip(names, above + [""] * len(names), strict=False):
        title = over or title
        grouped.append(f"{title} {name}".strip() if name else "")
    return grouped


def _numbers_the_columns(page: Page, start: int) -> bool:
    """Whether the first row is pandas' header for columns without names: 0, 1, 2."""
    top, *rest = map(page.cells, range(start, min(start + 4, len(page.lines))))
    indexed = top[:1] == [""]
    if top[indexed:] != [str(j) for j in range(page.width - indexed)]:
        return False
    if indexed or len(rest) < 2 or not all(rest):
        return indexed
    first, second = (pd.to_numeric(row[0].replace(",", "."), "coerce") for row in rest[:2])
    clocked = abs(second - 2 * first) <= 0.1 * abs(first)
    return not clocked and not any(cell.isdigit() for row in rest for cell in row)


def _names(page: Page, i: int) -> list[str] | None:
    """A line as one name for each column, if it can be read so."""
    line, width, spaced = page.lines[i], page.width, page.separator == SPACES
    commented = COMMENT.match(line)
    line = line[commented.end() :] if commented else line
    line = re.sub(r"^(columns?|fields|variables)\s*[:=]\s*", "", line, flags=re.I)
    cells = [] if TITLE.fullmatch(line) else split(line, page.separator)
    setting = re.match(r"\w+ ?[:=]", line) if commented else re.match(r"[\w ]+:(\W|$)", line)
    # Logger Pro starts every name with its run's: "Latest: Time (s)".
    prefixed = len(cells) == width > 1 and all(re.search(r": *[^\W\d]", cell) for cell in cells)
    if (
        not cells
        or (setting and (commented or not prefixed))
        or (commented and width == 1 < len(line.split()))
    ):
        return None
    loose = re.findall(r"[^\s,;]+(?: [(\[][^)\]]*[)\]])?", line)
    readings = [[cell.rstrip(",;") for cell in cells] if spaced else cells]
    if spaced or commented or (width > 1 and loose and is_time_name(loose[0])):
        readings += [loose, re.split(r"\s{2,}|\t", line.strip())] * (spaced or len(cells) == 1)
    for names in readings:
        if len(names) == width and 2 * sum(map(bool, names)) >= width:
            return names
    if commented:
        return None
    if len(cells) > width > 1 and not spaced and all(cells[1:]):
        return cells
    if len(cells) == width - 1:
        if spaced and all(map(is_date, page.typical[:2])):
            return [cells[0], *cells]
        # R and pandas leave the column of row numbers without a name.
        if page.typical[0].isdigit() and line.startswith(('"', " ")):
            return ["", *cells]
    return None


def _is_header(names: list[str]) -> bool:
    """Whether a line with some numbers in it names the columns, as in `time, 0.5, 1.0`."""
    timed = is_time_name(names[0]) or names[0].lower() == "x-axis"
    return timed or 2 * sum(map(is_number, names)) < len(names)


def _are_units(names: list[str]) -> bool:
    bracketed = all(re.fullmatch(r"[(\[].*[)\]]|-?", name) for name in names)
    repeated = len(set(names)) < len(names) and not is_time_name(names[0])
    return bracketed or repeated or (names[0].isalpha() and unit_in(names[0]) is not None)
