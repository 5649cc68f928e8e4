"""Checks on arguments, made before any work starts."""

import math
import numbers
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ._memory import free_memory
from .errors import InputError

Selection = str | int | Iterable[str | int]


def positive(name: str, value: Any, *, or_zero: bool = False) -> float:
    """`value` as a finite float above zero (or at it)."""
    try:
        number = math.nan if isinstance(value, str | bool) else float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number) or number < 0 or (number == 0 and not or_zero):
        bound = "zero or more" if or_zero else "above zero"
        raise InputError(f"{name} must be a finite number, {bound}; got {value!r}.")
    return number


def count(name: str, value: Any, *, least: int = 1) -> int:
    """`value` as a whole number of at least `least`."""
    whole = isinstance(value, numbers.Real) and float(value).is_integer()
    if isinstance(value, bool) or not whole or value < least:
        raise InputError(f"{name} must be a whole number, {least} or more; got {value!r}.")
    return int(value)


def listing(labels: Sequence[object] | np.ndarray, most: int = 24) -> str:
    """Labels for a message, with the middle of a long list left out."""
    shown = list(labels) if len(labels) <= most else [*labels[: most - 2], "…", labels[-1]]
    return ", ".join(map(str, shown))


def positions(selection: Selection, components: Sequence[str]) -> list[int]:
    """The 0-based positions of components picked by label or by position."""
    picks = selection if isinstance(selection, str) else np.asarray(selection, dtype=object)[()]
    found = []
    for pick in [picks] if isinstance(picks, str) or not isinstance(picks, Iterable) else picks:
        whole = isinstance(pick, numbers.Integral) and not isinstance(pick, bool)
        if isinstance(pick, str) and pick in components:
            found.append(list(components).index(pick))
        elif whole and 0 <= int(pick) < len(components):
            found.append(int(pick))
        else:
            raise InputError(
                f"There is no component {pick!r}. Pick from {listing(components)}, "
                f"or give a position from 0 to {len(components) - 1}."
            )
    if len(set(found)) < len(found):
        raise InputError("A component is picked twice. Name each one once.")
    return found


def require_memory(size: float, what: str, remedy: str) -> None:
    """Refuse a job of `size` bytes that this process cannot hold."""
    # So small a request is not worth the time that it takes to read the limits.
    if size < 2**20:
        return
    free, limit = free_memory()
    if size > 0.8 * free:
        raise InputError(
            f"{what} needs about {_amount(size)} of memory, and {_amount(free)} is free"
            f"{limit and f' under {limit}'}. {remedy}"
        )


def _amount(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e8 else f"{size / 1e6:.0f} MB"
