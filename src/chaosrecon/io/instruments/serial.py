"""What a serial monitor saves: `14:00:05.132 -> 412,372`, or `a:412,b:372`."""

import dataclasses
import functools
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...errors import InputError, warn
from ..tables.table import Options, Table
from ..text.columns import at_lines, columns_of
from ..text.lines import Lines
from ..text.rows import is_cut, report_cut
from ..text.separators import spread

_CLOCK = r"\d\d?:\d\d:\d\d(?:[.,]\d+|:\d{3})?"
_INSTANT = rf"(?:\d{{1,4}}[-/.]\d\d?[-/.]\d{{1,4}}[ T])?{_CLOCK}"
#: An arrow or brackets show that a monitor added the stamp.
_STAMP = re.compile(rf"\s*(?:({_INSTANT})\s*(?:->|>|→)|\[({_INSTANT})\]|({_INSTANT})[\s,;:])\s*")
_DECORATION = re.compile(r'\x1b\[[\d;]*[A-Za-z]|"')
_NUMBER = r"(?:\d+{mark}?\d*|\.\d+)(?:e[+-]?\d+)?(?![\d.]|\s*[:=])|(?:nan|inf|ovf)\b"
#: Digits in a word, or before a colon, belong to a label.
_VALUE = rf"(?<![\w.^])(?<![a-z]/)({{clock}}|[+-]?(?:{_NUMBER}))"
_POINTED = re.compile(_VALUE.format(clock=_CLOCK, mark=r"\."), re.IGNORECASE)
_WITH_COMMA = re.compile(_VALUE.format(clock=_CLOCK, mark=r"(?:,(?=\d))"), re.IGNORECASE)
#: A value's label, if any, and how many values have come since that label.
_Key = tuple[str, int]


class _Line(NamedTuple):
    number: int
    stamp: str
    keys: tuple[_Key, ...]
    units: dict[_Key, str]
    values: list[str]


def read_serial(lines: Lines, options: Options) -> list[Table] | None:
    sample = [_plain(line[:400]) for line in spread(lines)]
    # Without a header, commas after a stamp and a space part numbers: they mark no thousands.
    commas = 1 if options.separator == "," else 2
    bare = any(_STAMP.match(line) for line in lines[:1])
    listed = re.compile(rf"\s*{_INSTANT}\s+[\d.e+-]+(, ?[\d.e+-]+){{{commas},}}\s*")
    logged = (_is_serial(line) or bool(bare and listed.fullmatch(line)) for line in sample)
    if 3 * sum(logged) <= 2 * len(sample):
        return None
    payloads = [_unstamped(line)[1] for line in sample]
    pattern = _WITH_COMMA if _has_decimal_commas(payloads, options) else _POINTED
    parsed = _parsed(lines, pattern)
    shapes = Counter(line.keys for line in parsed if line.keys)
    if not shapes:
        raise InputError("Its lines have time stamps, but no numbers. Check the baud rate.")
    keys = _channels(shapes)
    rows, numbers, breaks = _rows(parsed, keys, shapes.most_common(1)[0][0])
    stamped = 2 * sum(bool(row[0]) for row in rows) > len(rows)
    kept = _whole(rows, stamped, numbers[-1] < len(lines) - 1, numbers, options.skip)
    rows, numbers = rows[kept], numbers[kept]
    names = _names(keys, lines[: numbers[0]])
    where = at_lines(np.array(numbers), options.skip)
    if broken := [i for i, row in enumerate(rows) if not any(row[1:])]:
        warn(f"{len(broken):,} lines are garbled, first at {where(broken[0])}. They are gaps.")
    cells = Lines.of(["\t".join(row[not stamped :]) for row in rows])
    names = [""] * stamped + names
    plain = dataclasses.replace(options, decimal=".")
    columns = columns_of(cells, "\t", len(names), dict(enumerate(names)), where, plain)
    units = {k: v for line in parsed[len(parsed) // 2 :][:20] for k, v in line.units.items()}
    for column, key in zip(columns[stamped:], keys, strict=True):
        column.unit = units.get(key)
    columns[0].arrival = stamped
    notes = [f"{len(breaks):,} line{'s' * (len(breaks) > 1)} of text skipped"] * bool(breaks)
    if (
        pattern is _POINTED
        and options.separator is None
        and re.fullmatch(r"-?\d+,\d+\s*", payloads[-1])
    ):
        notes.append(f'{payloads[-1].strip()!r} taken as two numbers (decimal="," for one)')
    restarts = {row - kept.start: "" for row in breaks}
    return [Table(columns, where, notes, breaks=restarts, instrument="serial log")]


def _plain(line: str) -> str:
    """The line without a terminal's colours, or the quotes that a spreadsheet adds."""
    return _DECORATION.sub("", line)


def _unstamped(line: str) -> tuple[str, str]:
    if not (found := _STAMP.match(line)):
        return "", line
    stamp = re.sub(r"(:\d\d):(\d{3})$", r"\1.\2", found[found.lastindex or 0])
    return stamp, line[found.end() :]


def _is_labelled(payload: str) -> bool:
    before, *rest = _POINTED.split(payload, maxsplit=1)
    return bool(rest and re.search(r"[^\W\d].*[:=]\s*$", before))


def _is_serial(line: str) -> bool:
    stamp = _STAMP.match(line)
    return bool(stamp and not stamp[3]) or _is_labelled(_unstamped(line)[1])


def _has_decimal_commas(payloads: Sequence[str], options: Options) -> bool:
    """A board prints points, so a comma parts numbers unless something else clearly does."""
    if options.decimal or options.separator == ",":
        return options.decimal == ","

    def most(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line)) for line in payloads) > len(payloads)

    if most(r"\d\.\d|\d,-?\d+,-?\d") or not most(r"\d,\d"):
        return False
    padded = sum(bool(re.search(r",0\d|-0,", line)) for line in payloads) > 1
    return padded or most(r"\d[;|\s]+[+-]?\d|[:=]")


def _parsed(lines: Lines, pattern: re.Pattern[str]) -> list[_Line]:
    """The lines that are not blank."""
    keys_of, parsed = functools.cache(_keys), []
    for number, line in enumerate(lines):
        stamp, payload = _unstamped(_plain(line))
        if payload.strip():
            parts = pattern.split(payload)
            values = [value.replace(",", ".").replace("ovf", "nan") for value in parts[1::2]]
            parsed.append(_Line(number, stamp, *keys_of(tuple(parts[::2])), values))
    return parsed


def _keys(texts: tuple[str, ...]) -> tuple[tuple[_Key, ...], dict[_Key, str]]:
    """The columns' names, from the text around a line's values: `Temp: `, ` C  Hum: `, ` %`."""
    keys, units = list[_Key](), {}
    by_words = bool(re.search(r"[^\W\d][^:=]*$", texts[0])) and not re.search("[:=]", texts[0])
    last_unit = texts[-1].strip(" \t,;|")
    for i, text in enumerate(texts[:-1]):
        unit, label = "", text
        if parted := re.fullmatch(r"(.*)(?:[,;|\t]|\S  )(.*\w.*)", text) if i else None:
            unit, label = text[: parted.start(2)], parted[2]
        elif i and (last_unit or text[0] != " ") and len(text.strip(" :=").split()) > 1:
            unit, label = text.split(maxsplit=1)
        named = by_words or bool(re.search(r"[:=]\s*$", label))
        label = re.sub(r"^[\W_]+|[\s:=,;|]+$", "", label) if named else ""
        if keys and (unit := (unit if named else text).strip(" \t,;|")):
            units[keys[-1]] = unit
        keys.append((label, 0) if label or not keys else (keys[-1][0], keys[-1][1] + 1))
    if keys and last_unit:
        units[keys[-1]] = last_unit
    return tuple(keys), units


def _channels(shapes: Counter) -> list[_Key]:
    """The keys of the usual line, and of other labelled lines that are not rare."""
    (usual, most), *_ = shapes.most_common(1)
    if not usual[0][0]:
        return list(usual)
    regular = [
        keys for keys, n in shapes.items() if n >= max(min(3, most), 0.02 * most) and keys[0][0]
    ]
    return list(
        dict.fromkeys(key for keys in sorted(regular, key=len, reverse=True) for key in keys)
    )


def _rows(
    parsed: list[_Line], keys: list[_Key], usual: tuple[_Key, ...]
) -> tuple[list[list[str]], list[int], list[int]]:
    """The stamp and cells of each row, its line, and the rows that follow a message.

    Labelled lines fill one row until a label comes again. A garbled line leaves an empty row.
    """
    place = {key: j + 1 for j, key in enumerate(keys)}
    rows, numbers, breaks = list[list[str]](), [], []
    for line in parsed:
        places = [place.get(key, 0) for key in line.keys]
        # Without labels, nothing tells which of a short line's values is missing.
        odd = line.keys != usual and not usual[0][0]
        garbled = odd and bool(line.keys) and not line.keys[0][0]
        places = [] if odd else places
        if not (any(places) or garbled):
            breaks.append(len(rows))
            continue
        if garbled or not rows or len(usual) == len(keys) or any(j and rows[-1][j] for j in places):
            rows.append([line.stamp, *[""] * len(keys)])
            numbers.append(line.number)
        for j, value in zip(places, line.values, strict=False):
            rows[-1][j] = value if j else rows[-1][0]
    return rows, numbers, breaks


def _whole(
    rows: list[list[str]], stamped: bool, ended: bool, numbers: list[int], skip: int
) -> slice:
    """The rows without the first and last, if the monitor was opened or closed within those."""
    if len(rows) <= 2:
        return slice(0, len(rows))

    def partial(edge: list[str], others: list[list[str]]) -> bool:
        always = (j for j in range(not stamped, len(edge)) if all(row[j] for row in others))
        return not any(edge[1:]) or not all(edge[j] for j in always)

    inner = [row for row in rows[1:-1][:50] if any(row[1:])]
    first = partial(rows[0], inner) or is_cut([row[1] for row in rows[:500]])
    last = partial(rows[-1], inner) or (not ended and is_cut([row[-1] for row in rows[:-500:-1]]))
    for which, cut, number in (("first", first, numbers[0]), ("last", last, numbers[-1])):
        if cut:
            report_cut(which, f"line {skip + number + 1}")
    return slice(int(first), len(rows) - last)


def _names(keys: list[_Key], above: Lines) -> list[str]:
    """The labels, numbered where one has several values; else those of a line above the rows."""
    counts = Counter(label for label, _ in keys)
    if list(counts) != [""]:
        return [f"{name} {i + 1}" if name and counts[name] > 1 else name for name, i in keys]
    header = next(filter(None, (_unstamped(line)[1].strip() for line in reversed(above))), "")
    names = re.split(
        r"\s*[,;|\t]\s*" if re.search(r"[,;|\t]", header) else r"\s+", header.rstrip(",;")
    )
    fits = len(names) == len(keys) and all(re.fullmatch(r"[^\W\d][^.!:]*", name) for name in names)
    return names if fits and len(keys) > 1 else [""] * len(keys)
