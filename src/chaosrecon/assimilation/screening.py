"""Faults that a column shows by itself: wild samples, held values, clipping and wrapping."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from .._checks import listing
from ..data.timescales import runs
from ..systems.instruments.sensors import Sensor

WILD, HELD, CLIPPING, WRAPPING = "wild samples", "held values", "clipping", "wrapping"
STEP, NOISE = "step", "noise"
#: The periods that encoders have, to which an estimate is rounded.
_PERIODS = (2 * math.pi, 360.0, 1.0, 100.0, *(2.0**bits for bits in range(8, 17)))


class Finding(NamedTuple):
    """A fault, the column that has it (empty for none), and a sentence for the user."""

    kind: str
    column: str
    words: str

    @property
    def mends(self) -> bool:
        """Whether the rig is now taken to be other than it was declared."""
        of_noise = self.kind == WILD or self.kind.endswith(" noise")
        return self.kind in (STEP, NOISE, "drift", "push") or (bool(self.column) and not of_noise)


def screened(
    column: str, sensor: Sensor, parts: list[np.ndarray], flowing: bool
) -> tuple[Sensor, list[np.ndarray], list[Finding]]:
    """The sensor with what was found of it, and its recordings with gaps for what is no reading."""
    values = np.concatenate([np.append(part, np.nan) for part in parts])
    starts, findings = np.cumsum([0, *(len(part) + 1 for part in parts)]), []

    def leave_out(kind: str, mask: np.ndarray, words: str) -> None:
        values[mask] = np.nan
        findings.append(Finding(kind, column, f"Column {column!r} {words}"))

    # Such values repeat, and stop at zero, by their nature.
    if sensor.noise == "counts" and not sensor.limits:
        return sensor, parts, findings
    if (wild := _beyond_a_gulf(values)).any():
        leave_out(WILD, wild, wild_words(np.flatnonzero(wild), starts))
    if sensor.limits:
        values[(values <= sensor.limits[0]) | (values >= sensor.limits[1])] = np.nan
    elif limits := _limits(values):
        sensor, ends = dataclasses.replace(sensor, limits=limits), filter(math.isfinite, limits)
        stuck, where = np.isin(values, limits), " and ".join(f"{end:g}" for end in ends)
        words = f"is clipped at {where}. The {stuck.sum():,} samples there count as gaps."
        leave_out(CLIPPING, stuck, words)
    if (held := _held(values)).any():
        words = f"repeats a held value in {held.sum():,} rows. The repeats count as gaps."
        leave_out(HELD, held, words)
    if flowing and not sensor.period and (period := _period(values)):
        sensor = dataclasses.replace(sensor, period=period)
        findings.append(
            Finding(WRAPPING, column, f"Column {column!r} wraps round every {period:.5g}.")
        )
    return sensor, [part[:-1] for part in np.split(values, starts[1:-1])], findings


def wild_words(rows: np.ndarray, starts: np.ndarray) -> str:
    """`rows` count through recordings that begin at `starts`."""
    which = np.searchsorted(starts, rows, "right") - 1
    places = [
        f"{row - starts[i]}" + f" of recording {i + 1}" * (len(starts) > 2)
        for row, i in zip(rows, which, strict=True)
    ]
    if len(rows) == 1:
        return f"has a wild sample at row {places[0]} (counting from 0). It is set aside."
    return f"has wild samples at rows {listing(places, 8)} (counting from 0). They are set aside."


def _beyond_a_gulf(values: np.ndarray) -> np.ndarray:
    """A few values that lie further from all the others than twice those others' whole range."""
    known = np.sort(values[~np.isnan(values)])
    few, wild = len(known) // 10, np.zeros(len(values), bool)
    for side, ordered in ((1, known), (-1, -known[::-1])) if few else ():
        tail = ordered[-few - 1 :]
        # The range is taken from short of the other end, which may have wild values of its own.
        gulfs = (np.diff(tail) > 2 * (tail[:-1] - ordered[few])) & (tail[:-1] > ordered[few])
        if gulfs.any():
            wild |= side * values > tail[gulfs.argmax()]
    return wild


def _limits(values: np.ndarray) -> tuple[float, float] | None:
    """A limit is an extreme that is reached again and again, far more than the values beside it."""
    levels, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    if len(levels) < 16:
        return None
    ends = [
        float(level) if n[0] > 4 * n[1:4].max() and len(runs(values == level)) >= 3 else none
        for level, n, none in ((levels[0], counts, -math.inf), (levels[-1], counts[::-1], math.inf))
    ]
    return (ends[0], ends[1]) if np.isfinite(ends).any() else None


def plateaus(values: np.ndarray) -> tuple[tuple[float, float], float]:
    """The lowest and highest levels, if samples crowd about them; and the noise that blurs them."""
    known = values[~np.isnan(values)]
    # Fourth differences leave the noise, whose median size is 0.6745 √70 standard deviations.
    blur = float(np.median(np.abs(np.diff(known, 4)))) / 5.643
    ends = []
    for side in (-known, known):
        level = float(np.median(side[side >= np.quantile(side, 0.999) - 4 * blur]))
        at, inside = ((np.abs(side - level + shift * blur) < 2 * blur).sum() for shift in (0, 4))
        ends.append(level if at > 2.5 * inside + 20 and 30 * blur < np.ptp(known) else math.inf)
    return (-ends[0], ends[1]), blur


def _held(values: np.ndarray) -> np.ndarray:
    """Repeats between jumps. A coarsely rounded signal repeats too, but moves by single levels."""
    steps = np.diff(values, prepend=np.nan)
    repeats, moves = steps == 0, np.abs(steps[np.abs(steps) > 0])
    if len(moves) < 10 or repeats.sum() < 0.3 * len(moves) or len(runs(repeats)) < 0.3 * len(moves):
        return repeats & False
    return repeats & (np.median(moves) > 2.5 * np.diff(np.unique(values[~np.isnan(values)])).min())


def _period(values: np.ndarray) -> float | None:
    """A wrap is a jump across the whole range, after which the signal goes on at the same slope."""
    known = values[~np.isnan(values)]
    steps, extent = np.diff(values), np.ptp(known) if len(known) else 0
    jumps = np.abs(steps) > extent / 2
    calm = np.where(jumps, np.nan, steps)
    beside = (calm[:-2] + calm[2:]) / 2
    sizes = np.abs(steps[1:-1] - beside)[jumps[1:-1] & ~np.isnan(beside)]
    if len(sizes) < max(2, jumps.sum() / 5) or jumps.sum() > len(known) / 3:
        return None
    period = float(np.median(sizes))
    if np.quantile(np.abs(sizes - period), 0.9) > 0.08 * period or abs(period / extent - 1) > 0.1:
        return None
    return next((usual for usual in _PERIODS if abs(usual / period - 1) < 0.015), period)
