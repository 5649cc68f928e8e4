"""Values as they are typed on a command line."""

import contextlib
import math
import re
from typing import Any

import click

_WORDS = {"true": True, "false": False, "none": None}
_SENSOR = ("gain", "offset", "lag", "period", "limits", "digital", "at", "noise")


def parse(text: str) -> Any:
    """A number (also 8/3 and 20*pi), true, false, none, a [list], or else text."""
    text = text.strip()
    if text.startswith("[") and text.endswith("]"):
        return [parse(item) for item in text[1:-1].split(",")]
    with contextlib.suppress(ValueError):
        return int(text)
    with contextlib.suppress(ValueError, ZeroDivisionError):
        value = 1.0
        for sign, factor in re.findall(r"([*/])([^*/]*)", "*" + text):
            number = math.pi if factor.strip() == "pi" else float(factor)
            value = value * number if sign == "*" else value / number
        return value
    return _WORDS.get(text.lower(), text)


class Amount(click.ParamType):
    """A number above zero, checked here so that a slip does not surface after a long fit."""

    name = "number"

    def __init__(self, *, whole: bool = False, zero: bool = False, words: str = "") -> None:
        self.whole, self.zero, self.words = whole, zero, words.split()

    def convert(self, value: int | str, param: Any, ctx: Any) -> Any:
        if value in self.words:
            return value
        number = parse(str(value))
        allowed = is_number(number) and (number > 0 or (self.zero and number == 0))
        if not allowed or (self.whole and number % 1):
            kind, bound = "whole " * self.whole, "of zero or more" if self.zero else "above zero"
            self.fail(f"{value!r} is not a {kind}number {bound}", param, ctx)
        return int(number) if self.whole else float(number)


def assignments(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> dict[str, object]:
    """Repeated NAME=VALUE options."""
    found = {name: parse(text) for name, text in _pairs(given).items()}
    for name, value in found.items():
        if isinstance(value, str) and "," in value:
            raise click.BadParameter(
                f"{name}={value} has a comma. Write a decimal point, a list as [1,2], and each "
                "name in an option of its own"
            )
    return found


def sensors(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> dict[str, Any]:
    """Repeated COLUMN[=COMPONENT][,NAME=VALUE...] options, as keywords of `Sensor` by column."""
    found = {}
    for text in given:
        head, *settings = items(_, __, (text,)) or []
        column, _equals, reads = (part.strip() for part in head.partition("="))
        keywords = {name: ranged(value) for name, value in _pairs(tuple(settings)).items()}
        if unknown := keywords.keys() - set(_SENSOR):
            raise click.BadParameter(
                f"a sensor has no {unknown.pop()}; it has {', '.join(_SENSOR)}"
            )
        found[column] = {"reads": reads or None, **keywords}
    return found


def learned(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> dict[str, Any] | None:
    """Repeated or comma-separated NAME or NAME=LOW:HIGH."""
    found = {}
    for text in items(_, __, given) or ():
        name, equals, bounds = (part.strip() for part in text.partition("="))
        found[name] = ranged(bounds) if equals else None
        if equals and not isinstance(found[name], tuple):
            raise click.BadParameter(f"{text!r} is not NAME or NAME=LOW:HIGH; a guess goes in -p")
    return found or None


def starts(
    _: click.Context, __: click.Parameter, given: tuple[str, ...]
) -> dict[str, object] | None:
    """Repeated or comma-separated NAME=VALUE or NAME=LOW:HIGH."""
    pairs = _pairs(tuple(items(_, __, given) or ()))
    return {name: ranged(text) for name, text in pairs.items()} or None


def ranged(text: str) -> Any:
    """What `parse` gives, except that LOW:HIGH becomes a pair."""
    return tuple(map(parse, text.split(":"))) if ":" in text else parse(text)


def axes(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> dict[str, list[object]]:
    """Repeated NAME=A,B,C or NAME=FIRST:LAST:COUNT options."""
    return {name: _axis(name, text) for name, text in _pairs(given).items()}


def items(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> list[str] | None:
    """Repeated or comma-separated words; a backslash keeps a comma inside one."""
    parts = [part for text in given for part in re.split(r"(?<!\\),", text)]
    return [part.strip().replace("\\,", ",") for part in parts] or None


def numbers(_: click.Context, __: click.Parameter, given: str | None) -> list[float] | None:
    if given is None:
        return None
    values = [parse(item) for item in given.strip("[]").split(",")]
    if not all(map(is_number, values)):
        raise click.BadParameter(f"{given!r} is not a list of numbers, such as 1,0.5,-2")
    return values


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def _pairs(given: tuple[str, ...]) -> dict[str, str]:
    found = {}
    for text in given:
        name, _, value = (part.strip() for part in text.partition("="))
        if not name or not value:
            raise click.BadParameter(f"{text!r} is not of the form name=value")
        if name in found:
            raise click.BadParameter(f"{name} is given twice")
        found[name] = value
    return found


def _axis(name: str, text: str) -> list[Any]:
    if ":" not in text:
        return [parse(item) for item in text.strip("[]").split(",")]
    parts = [parse(part) for part in text.split(":")]
    whole = len(parts) == 3 and all(map(is_number, parts)) and isinstance(parts[2], int)
    if not whole or not 2 <= parts[2] <= 10**7:
        raise click.BadParameter(
            f"{name}={text} is not FIRST:LAST:COUNT, with a count from 2 to 10 million"
        )
    first, last, count = parts
    values = [float(f"{first + (last - first) * i / (count - 1):.14g}") for i in range(count)]
    whole = isinstance(first + last, int) and all(value.is_integer() for value in values)
    return [int(value) for value in values] if whole else values
