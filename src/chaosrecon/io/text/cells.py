"""Cells of text as numbers or dates, in the spellings that people and programs use."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ...data.sampling import Where
from ...errors import InputError
from ..tables.table import Column, Options

MISSING = {"", "nan", "-nan", "na", "n/a", "n.a.", "<na>", "nat", "null", "none", "nil", "missing"}
MISSING |= {
    "-",
    "--",
    "---",
    "–",
    "—",
    "?",
    ".",
    "\\n",
    "#n/a",
    "#nv",
    "#value!",
    "#div/0!",
    "#num!",
}

_NUMBER = re.compile(r"[+-]?((\d[\d.,]*\d|\d)\.?|[.,]\d+)(e[+-]?\d+)?|[+-]?inf(inity)?", re.I)
_CLOCK = r"\d+:\d\d(:\d\d)?([.,]\d+)?( ?[ap]\.?m\.?)?"
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DAY = (
    rf"\d{{1,4}}(?P<mark>[-/.])\d\d?(?P=mark)\d{{1,4}}|\d{{4}}-\d\d|\d{{8}}T\d{{6}}(\.\d+)?"
    rf"|([a-z]+,? )?(\d\d?[ -]{_MONTH}[ -]\d{{2,4}}|{_MONTH}[ -](\d\d?,? )?\d{{4}})"
)
_DATE = re.compile(rf"({_DAY})((T|_|,? +){_CLOCK})? ?(Z|UTC|GMT|[+-]\d\d(:?\d\d)?)?", re.I)
_DURATION = re.compile(rf"(\d+ days?,? )?{_CLOCK}", re.I)
_DAY_AND_MONTH = r"^(\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d)(?!\d),?"
_SPELLINGS = [
    (re.compile(pattern), plain)
    for pattern, plain in [
        (r"^'|^=\"(.*)\"$|'$", r"\1"),
        (r"[−–]", "-"),
        (r"(?<=\d)[ \xa0\u202f\u2009'’](?=\d{3}(?!\d))", ""),
        (r"(?<=[\d.])([dD]|\*\^)(?=[+-]?\d+$)", "e"),
        (r"^\(([\d.,]+)\)$|^([\d.,]+)-$", r"-\1\2"),
    ]
]
_PREFIXES = {"p": 1e-12, "n": 1e-9, "m": 1e-3, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}
_PREFIXES |= dict.fromkeys("uµμ", 1e-6)
_WIDE = {0xFEE0 + code: code for code in range(0x21, 0x7F)}
_WITH_UNIT = re.compile(r"(.*\d)\s*([^\W\d_]{1,7}|%|°[CF]?)")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def is_number(cell: str) -> bool:
    """Whether a cell is one number, with either decimal mark."""
    cell = _plain(cell)
    if not _NUMBER.fullmatch(cell):
        return False
    marks = re.findall("[.,]", cell)
    if len(marks) < 2:
        return True
    whole = cell if marks[0] == marks[-1] else cell.rpartition(marks[-1])[0]
    return bool(_GROUPED[marks[0]].fullmatch(whole))


def number_in(text: str) -> float | None:
    """The number in a setting, such as `2,5E-3`, `CH1:4e-9` or `100 kSa/s`, with its prefix."""
    number = r"(?<![\w.])([+-]?(?:\d+(?:[.,]\d+)?|\.\d+)(?:[eE][+-]?\d+)?)"
    if not (found := re.search(rf"{number}(?:\.? ?([pnuµμmkKMG])(?=[sS]|[hH][zZ]))?", text)):
        return None
    value = float(found[1].replace(",", "."))
    return float(f"{value * _PREFIXES[found[2]]:.15g}") if found[2] else value


def is_date(cell: str) -> bool:
    return bool(_DATE.fullmatch(cell) or _DURATION.fullmatch(cell)) and not is_number(cell)


def is_value(cell: str) -> bool:
    """Whether a cell is a number, a number with its unit, or a date."""
    if is_number(cell) or is_date(cell):
        return True
    return bool((parts := _WITH_UNIT.fullmatch(cell)) and is_number(parts[1]))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that some cell proves; 1,234 and 1.234 prove nothing."""
    for cell in map(_plain, cells):
        if (marks := re.findall("[.,]", cell)) and is_number(cell):
            if not _GROUPED[marks[-1]].fullmatch(cell):
                return str(marks[-1])
            if len(marks) > 1:
                return "." if marks[0] == "," else ","
    return None


def as_column(
    name: str, place: int, raw: np.ndarray, mark: str | None, at: Where, o: Options
) -> Column:
    """The numbers or dates in a column of text. `mark` is the decimal mark of the other columns."""
    if (dates := _plain_dates(raw)) is not None:
        return Column(name, dates)
    # A column of words has few different cells, so each is parsed once. Code -1 is a missing cell.
    codes, kinds = pd.factorize(raw)
    kinds = [cell.strip() for cell in kinds]
    text = np.array(["" if is_missing(c) or c in o.missing else c for c in [*kinds, ""]], object)[
        codes
    ]
    cells = text.tolist()
    filled = list(filter(None, cells))
    sample = filled[:: len(filled) // 200 + 1]
    if not filled:
        return Column(name, np.full(len(cells), np.nan))
    if sum(map(is_value, sample)) < 0.2 * len(sample):
        return Column(name, text)
    try:
        if sum(map(is_date, sample)) > 0.5 * len(sample):
            return Column(name, _dates(cells, at, o.dayfirst))
        return _numbers(name, cells, mark, at, o)
    except InputError as error:
        return Column(name, text, fault=f"Column {name or place!r} {error}")


def _plain_dates(raw: np.ndarray) -> np.ndarray | None:
    """A column of nothing but ISO dates and times, which needs no look at each cell."""
    if not (raw.size and re.match(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d", str(raw[0]))):
        return None
    times = pd.to_datetime(raw, format="ISO8601", errors="coerce", utc=True, cache=False)
    return None if times.hasnans else np.asarray(times.tz_localize(None))


def _plain(cell: str) -> str:
    if not _NUMBER.fullmatch(cell):
        cell = cell.translate(_WIDE)
        for pattern, plain in _SPELLINGS:
            cell = pattern.sub(plain, cell)
    return cell


def _numbers(name: str, cells: list[str], mark: str | None, at: Where, o: Options) -> Column:
    first = _WITH_UNIT.fullmatch(next(filter(None, cells)))
    unit = first[2] if first and first[2] not in "ij" else None
    if unit and all(cell.endswith(unit) for cell in cells if cell):
        cells = [cell.removesuffix(unit).strip() for cell in cells]
    plain = [_plain(cell) for cell in cells]
    mark = o.decimal or decimal_mark(plain) or mark
    if mark is None and (row := _first_ambiguous(plain)) is not None:
        raise InputError(
            f"has {cells[row]!r} at {at(row)}, which may have a decimal mark or a thousands mark. "
            'Give decimal="," or "." (--decimal).'
        )
    mark, group = (",", ".") if mark == "," else (".", ",")
    values = np.full(len(cells), np.nan)
    for row, cell in enumerate(plain):
        if not cell:
            continue
        grouped = group not in cell or _GROUPED[group].fullmatch(cell.partition(mark)[0])
        if not (grouped and _NUMBER.fullmatch(cell) and cell.count(mark) <= 1):
            cause = f"with the decimal mark {mark!r} " if is_number(cell) else ""
            raise InputError(
                f"has {cells[row][:40]!r} at {at(row)}, which {cause}is not a number. Mend it, "
                "mark it as a gap with missing= (--missing), or pick columns= (--columns)."
            )
        values[row] = float(cell.replace(group, "").replace(mark, "."))
    return Column(name, values, unit)


def _first_ambiguous(cells: list[str]) -> int | None:
    """A comma before three digits, or such a point among whole numbers in the hundreds."""
    hundreds = any(re.fullmatch(r"-?\d{3}", cell) for cell in cells)
    doubtful = (i for i, c in enumerate(cells) if ("," in c or (hundreds and "." in c)))
    return next((i for i in doubtful if is_number(cells[i])), None)


def _dates(cells: list[str], at: Where, dayfirst: bool | None) -> np.ndarray:
    text = pd.Series(cells, dtype=object).str.replace(r"(:\d\d),(\d)", r"\1.\2", regex=True)
    filled = (text != "").to_numpy()
    first = text[filled].iloc[0]
    if _DURATION.fullmatch(first):
        readings = [_durations(text)]
    elif re.match(_DAY_AND_MONTH, first):
        if not re.match(r"\d+\D\d+\D\d{4}", first):
            text = _with_centuries(text)
        orders = (True, False) if dayfirst is None else (dayfirst,)
        forms = [r"\3-\2-\1" if order else r"\3-\1-\2" for order in orders]
        readings = [_instants(text.str.replace(_DAY_AND_MONTH, f, regex=True)) for f in forms]
    else:
        readings = [_instants(text)]
    readings.sort(key=lambda times: (np.isnat(times).sum(), _raggedness(times)))
    if (wrong := np.isnat(readings[0]) & filled).any():
        row = int(wrong.argmax())
        raise InputError(
            f"has {cells[row][:40]!r} at {at(row)}, which is not a date like the others. "
            "Write dates as 2024-01-31 12:00:00."
        )
    best, other = readings[0][filled], readings[-1][filled]
    rival = not np.isnat(other).any() and _raggedness(other) == _raggedness(best)
    if rival and (np.diff(best) != np.diff(other)).any():
        raise InputError(
            f"has dates such as {first!r} whose day may come first or second. Give dayfirst=True "
            "or False (--dayfirst, --monthfirst)."
        )
    return readings[0]


def _with_centuries(text: pd.Series) -> pd.Series:
    """Years of two digits in full. The latest is within 1969 to 2068, and none leaps a century."""
    parts = text.str.extract(r"^(\d\d?[-/.]\d\d?[-/.])(\d\d)(?!\d)(.*)").dropna()
    if parts.empty:
        return text
    years = np.unwrap(parts[1].astype(int).to_numpy(), period=100)
    years += 1969 + (years.max() - 69) % 100 - years.max()
    return (parts[0] + years.astype(str).astype(object) + parts[2]).reindex(text.index).fillna(text)


def _raggedness(times: np.ndarray) -> int:
    """How many steps are far from the usual one: a swap of day and month makes jumps."""
    steps = np.diff(times[~np.isnat(times)]) / np.timedelta64(1, "s")
    return int((np.abs(steps - np.median(steps)) > 4 * 86400).sum()) if steps.size else 0


def _instants(text: pd.Series) -> np.ndarray:
    times = pd.to_datetime(text, format="ISO8601", errors="coerce", utc=True)
    left = times.isna() & (text != "")
    # A year in front is never followed by the day, whatever a lenient parser would try.
    left &= ~text.str.match(r"\d{4}\D(1[3-9]|[2-9]\d)")
    if left.any():
        # pandas would warn of the words in a cell that is no date, and of a zone by name.
        spelled = text.where((left & text.str.fullmatch(_DATE)) | times.notna(), "")
        spelled = spelled.str.replace("_", " ").str.replace(r"(?i) ?(UTC|GMT)$", "", regex=True)
        times = pd.to_datetime(spelled, format="mixed", errors="coerce", utc=True)
    return np.asarray(times.dt.tz_localize(None))


def _durations(text: pd.Series) -> np.ndarray:
    """Stopwatch readings and times of day, which start again at midnight."""
    if text.str.contains(r"[ap]\.?m", case=False).any():
        text = ("2000-01-01 " + text).where(text != "", "")
        return np.asarray(_instants(text) - np.datetime64("2000-01-01"))
    # Two fields are minutes and seconds if there is a fraction, and hours and minutes if not.
    text = text.str.replace(r"^(\d+:\d\d\.\d+)$", r"0:\1", regex=True)
    text = text.str.replace(r"^(\d+:\d\d)$", r"\1:00", regex=True)
    return np.asarray(pd.to_timedelta(text, errors="coerce"))
