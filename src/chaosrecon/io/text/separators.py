"""How the lines of a text table part into cells."""

import csv
import re
from collections.abc import Sequence

import numpy as np

from ...errors import InputError
from .cells import is_missing, is_number, is_value

SPACES = " "
#: Stands for the separator of a table with one column.
ALONE = "\x1f"
COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?]|N/A|NV\b)|%|//|!)+\s*")
_DIGIT = re.compile(r"\d")


def split(line: str, separator: str) -> list[str]:
    """The cells of a line, without empty ones at its end."""
    if separator == SPACES:
        line = line.replace("\t", " ").strip()
    if '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            cells = line.split(separator)
    else:
        cells = line.split(None if separator == SPACES else separator)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def spread(lines: Sequence[str], most: int = 120) -> list[str]:
    """Some lines with digits in them, from all over the file."""

    def useful(some: Sequence[str]) -> list[str]:
        return [line for line in filter(_DIGIT.search, some) if not COMMENT.match(line)]

    kept = useful(lines[:: len(lines) // (8 * most) | 1]) or useful(lines)
    return kept[:: len(kept) // most + 1]


def find_separator(lines: Sequence[str], decimal: str | None) -> str:
    """The separator that leaves the most text in cells that are numbers or dates."""
    if stated := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.I):
        return stated[1]
    sample = [line[:400] for line in spread(lines, 40)]

    def score(separator: str) -> float:
        rows = [split(line, separator) for line in sample]
        values = [cell for row in rows for cell in row if is_value(cell) or is_missing(cell)]
        rest = sum(len(cell) for row in rows for cell in row) - sum(map(len, values))
        present = separator in (ALONE, SPACES) or 2 * sum(separator in s for s in sample) > len(
            rows
        )
        return -rest if present else -float("inf")

    scores = {s: score(s) for s in ("\t", ";", "|", ",", SPACES, ALONE)}
    # Titles and notes count for little: the first separator that comes near the best wins.
    near = max(scores.values()) - 0.1 * sum(map(len, sample))
    found = next(s for s in scores if scores[s] >= near)
    if found == SPACES and all(is_value(line.strip()) for line in sample[len(sample) // 2 :]):
        grouped = all(re.fullmatch(r"\s*-?\d{1,3}( \d{3})*[.,]\d+\s*", s) for s in sample[-5:])
        has_unit = not is_value(split(sample[-1], SPACES)[-1])
        return ALONE if has_unit or (grouped and _named_alone(lines, SPACES)) else SPACES
    if found == "," and _is_one_column(lines, sample[len(sample) // 4 :], decimal):
        return ALONE
    return found


def _named_alone(lines: Sequence[str], separator: str) -> bool | None:
    """Whether the last words above the numbers are one name; None if there are no words."""
    above = None
    for line in lines[:1000]:
        cells = split(COMMENT.sub("", line, count=1), separator)
        if cells and not COMMENT.match(line) and all(map(is_value, cells)):
            break
        above = cells if cells and not (above and COMMENT.match(line)) else above
    return None if above is None else len(above) == 1


def _is_one_column(lines: Sequence[str], sample: list[str], decimal: str | None) -> bool:
    """Whether lines such as 12,5 are one number with a decimal comma, and not two."""
    if not all(is_number(line.strip()) for line in sample):
        return False
    if decimal or any("." in line for line in sample):
        return decimal == "," or (_named_alone(lines, ",") is True and "." in "".join(sample))
    if (alone := _named_alone(lines, ",")) is not None:
        return alone
    if any(re.search(r"^\s*-0,|,0\d", line) for line in sample):
        return True
    fronts = [line.partition(",")[0].strip() for line in lines[-12:-2]]
    if (
        len(fronts) > 5
        and all(map(str.isdecimal, fronts))
        and set(np.diff(list(map(int, fronts)))) == {1}
    ):
        return False
    raise InputError(
        f'{sample[0].strip()!r} may be one number or two. Give decimal="," (--decimal ,) for '
        'one, or separator="," (--separator ,) for two.'
    )
