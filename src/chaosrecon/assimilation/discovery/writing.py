"""A rule's equations as text: for a terminal, for a notebook, and as a Python file."""

import keyword
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .library import function_of
from .rule import Rule

_TAKEN = {"u", "p", "t", "cr", "jnp", "rule", "system"}


class Style(NamedTuple):
    #: The variables, then the inputs, and then the user's terms.
    names: Sequence[str]
    #: The text for the parameter of that name.
    number: Callable[[str], str]
    times: str = "*"
    power: str = "{}**{}"
    call: str = "{}({})"


def formulas(rule: Rule, style: Style) -> list[str]:
    """Each term of the rule's library."""
    library, names = rule.library, list(style.names)
    places = library.split(np.arange(library.length))
    for j, place in enumerate(places.origin):
        if place in rule.names:
            names[j] = f"({_joined([names[j], '-' + style.number(rule.names[place])])})"

    def factor(j: int, function: str) -> str:
        rate = f"{2 * np.pi / library.turns[j]:.16g}" if function else ""
        return style.call.format(function, _times(rate, names[j], style)) if function else names[j]

    def product(each: tuple[int, ...]) -> str:
        powers = ((factor(*library.factors[i]), n) for i, n in Counter(each).items())
        return style.times.join(x if n == 1 else style.power.format(x, n) for x, n in powers) or "1"

    curves = [
        style.call.format(
            function_of(kind), _sum(rule, row, ["1", *names[: library.size], "t"], style)
        )
        for kind, row in zip(library.curves, places.weights, strict=True)
    ]
    return [*map(product, library.products), *curves, *names[len(names) - len(library.own) :]]


def sums(rule: Rule, style: Style) -> list[str]:
    """The right-hand side of each equation."""
    rows = rule.library.split(np.arange(rule.library.length)).coefficients
    return [_sum(rule, row, formulas(rule, style), style) for row in rows]


def _sum(rule: Rule, places: np.ndarray, terms: list[str], style: Style) -> str:
    pairs = [
        (rule.names[at], term) for at, term in zip(places, terms, strict=True) if at in rule.names
    ]
    return _joined(_times(style.number(name), term, style) for name, term in pairs) or "0"


def _times(number: str, term: str, style: Style) -> str:
    if term == "1":
        return number
    return number[:-1] + term if number in ("1", "-1") else number + style.times + term


def _joined(parts: Iterable[str]) -> str:
    first, *others = [*(one.removeprefix("--") for one in parts)] or [""]
    return first + "".join(f" - {one[1:]}" if one[0] == "-" else f" + {one}" for one in others)


def typeset(name: str) -> str:
    """A user's text in LaTeX, in which no character is a command."""
    if match := re.fullmatch(r"([A-Za-z])(\d*)", name):
        return match[1] + f"_{{{match[2]}}}" * bool(match[2])
    words = re.sub(r"[^\w\s(),./-]|_", lambda m: rf"}}\unicode{{{ord(m[0])}}}\text{{", name)
    return rf"\text{{{' '.join(words.split())}}}"


def source(system: Any) -> str:
    """Users' names appear only as string literals, unless they are plain names of Python's."""
    rule: Rule = system.equations.rule
    library, timed = rule.library, not system.equations.autonomous
    variables = [
        name
        if re.fullmatch("[A-Za-z][A-Za-z0-9_]*", name)
        and not keyword.iskeyword(name)
        and name not in _TAKEN
        else f"_u{j}"
        for j, name in enumerate(system.components)
    ]
    own = [f"_term{i}(u[:{library.measured}], p, t)" for i in range(len(library.own))]
    names = [*variables, *(f"p[{name!r}]" for name in library.inputs), *own]
    lines = [
        '"""Equations that chaosrecon found in a record."""',
        "",
        "import jax.numpy as jnp",
        "",
    ]
    lines += ["import chaosrecon as cr", "", ""]
    for i, (name, _) in enumerate(library.own):
        message = f"Write your term {name!r} here."
        lines += [f"def _term{i}(u, p, t):", f"    raise NotImplementedError({message!r})", "", ""]
    lines += ["def rule(u, p, t):", f"    [{', '.join(variables)}] = u"]
    lines += [f"    t = t * {rule.tick!r}"] * (rule.tick != 1 and timed)
    each = sums(rule, Style(names, lambda name: f"p[{name!r}]", " * ", call="jnp.{}({})"))
    lines += ["    return [", *(f"        {one}," for one in each), "    ]", "", "", "params = {"]
    for name, value in system.params.items():
        remark = f"± {system.stderr[name]:.2g}" if name in system.stderr else "fixes a scale"
        lines.append(f"    {name!r}: {float(value):.12g},  # {remark}")
    settings = {"components": list(system.components), "dt": float(system.dt)}
    settings |= {"inputs": list(library.inputs)} if library.inputs else {}
    settings |= {"t0": float(system.t0)} if timed else {}
    lines += ["}", f"system = cr.{type(system.equations).__name__}(", "    rule,"]
    lines += [f"    {[float(f'{x:.8g}') for x in system.u0]},", "    params,"]
    return "\n".join([*lines, *(f"    {k}={v!r}," for k, v in settings.items()), ")", ""])
