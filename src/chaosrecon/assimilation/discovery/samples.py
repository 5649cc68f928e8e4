"""Measurements as the search reads them: one table, thinned, in units that suit the motion."""

from typing import Any, NamedTuple

import numpy as np

from ...data.timescales import filled_time_scale
from ...errors import InputError
from ...series.lines import has_continuum, strongest_lines
from ...systems.instruments.inputs import Drive
from ..record import Measurements, fullest_rows

#: The fewest samples of a column, and the most rows that are kept.
LEAST_SAMPLES, MOST_ROWS = 200, 4000
#: A flow is thinned to no fewer samples in a time scale, and to no fewer rows.
_DENSE, _ENOUGH = 5, 1000
#: The filter starts afresh after a pause of this many intervals.
_PAUSE = 4
#: Fewer samples than this show nothing of the motion.
_FEW = 20
#: Noise below this many standard deviations would only make the solver's own error count.
LEAST_NOISE = 1e-3


class Samples(NamedTuple):
    #: (row, column) in each column's unit, with angles unwrapped and NaN for a gap.
    y: np.ndarray
    time: np.ndarray
    #: The time to the next row; zero where that does not follow on.
    span: np.ndarray
    #: (row, 3, input): at the start, middle and end of each span.
    inputs: np.ndarray
    #: A column's standard deviation, or for an angle a radian; and an input's RMS.
    unit: np.ndarray
    input_unit: np.ndarray
    turns: tuple[float, ...]
    #: A first guess at each column's noise.
    noise: np.ndarray
    #: The time between rows, and that in which the signal turns by about a radian.
    interval: float
    pace: float
    #: The time at which a vector gives the phase of a forcing.
    epoch: float
    #: The angular frequencies of lines in the spectrum, and whether it has nothing but lines.
    lines: np.ndarray
    regular: bool
    #: Whether the rows are the record's own, on an even grid, as a map's must be.
    even: bool

    def part(self, rows: slice) -> "Samples":
        tables: Any = {name: getattr(self, name)[rows] for name in ("y", "time", "span", "inputs")}
        return self._replace(**tables)


def samples_of(record: Measurements) -> Samples:
    names, whole = list(record.sensors), np.vstack(record.values)
    _require_enough(whole, names)
    turns = np.array([*map(_turn, (one.period for one in record.sensors.values()), whole.T)])
    unit = np.where(turns > 0, turns / (2 * np.pi), np.nanstd(whole, axis=0))
    values = [np.column_stack([*map(_unwrapped, one.T, turns)]) / unit for one in record.values]

    # The longest recording shows the pace and the spectrum. An angle shows them by its sine.
    longest = max(range(len(values)), key=lambda i: len(values[i]))
    shown = np.where(turns > 0, np.sin(values[longest]), values[longest])
    scale = min(filled_time_scale(one) for one in (shown, record.logs[longest]) if one.size)
    every = max(1, min(int(scale / _DENSE), len(whole) // _ENOUGH))
    clock = record.data[longest].time.values[: every * MOST_ROWS].astype(float)
    columns = [one for one in shown[: len(clock)].T if (~np.isnan(one)).sum() > _FEW]
    lines = strongest_lines(clock, columns[0]) if columns else np.zeros(0)
    regular = len(lines) > 0 and not any(has_continuum(clock, one) for one in columns)

    each = zip(values, record.data, record.drives, strict=True)
    tables = [_thinned(y, data.time.values.astype(float), drive, every) for y, data, drive in each]
    y, time, span, inputs = (np.concatenate(part)[:MOST_ROWS] for part in zip(*tables, strict=True))
    interval = float(np.median(span[span > 0]))
    span = np.where(span > (_PAUSE + 0.5) * interval, 0, span)
    _require_stretches(y, span, names)
    noise, turning = np.transpose([_roughness(column) for column in y.T])
    input_unit = np.sqrt(np.mean(inputs**2, axis=(0, 1)))
    return Samples(
        y=y,
        time=time,
        span=span,
        inputs=inputs,
        unit=unit,
        input_unit=np.where(input_unit > 0, input_unit, 1),
        turns=tuple(turns.tolist()),
        noise=noise,
        interval=interval,
        pace=interval / float(np.mean(turning)),
        epoch=float(time[len(time) // 4]),
        lines=lines,
        regular=regular,
        even=every == 1 and not (np.round(span / interval, 3) % 1).any(),
    )


def _thinned(
    y: np.ndarray, time: np.ndarray, drive: Drive | None, every: int
) -> tuple[np.ndarray, ...]:
    """The readings, times, spans and inputs of one recording, without its empty rows."""
    rows = fullest_rows(y, every)
    rows = rows[~np.isnan(y[rows]).all(axis=1)][:MOST_ROWS]
    time, span = time[rows], np.diff(time[rows], append=time[rows[-1:]])
    if drive is None:
        return y[rows], time, span, np.zeros((len(rows), 3, 0))
    # The ends are taken just inside the span, since a held input jumps at them.
    at = time[:, None] + span[:, None] * np.array([1e-3, 0.5, 1 - 1e-3])
    known = ~drive.gaps_within(at[:, :1], at[:, 2:]).any(axis=1)
    return y[rows], time, span * known, drive.at(at.ravel()).reshape(len(at), 3, -1)


def _require_stretches(y: np.ndarray, span: np.ndarray, names: list[str]) -> None:
    if np.mean(span[: MOST_ROWS // 2] == 0) > 1 / _FEW:
        raise InputError(
            f"The record breaks off more often than every {_FEW} samples, and equations can be "
            "found only from longer stretches. Record for longer at a time."
        )
    if (late := (~np.isnan(y[: MOST_ROWS // 2])).sum(axis=0) < _FEW).any():
        raise InputError(
            f"Column {names[late.argmax()]!r} has hardly any samples early in the record. Start "
            "where it does (--from), or leave it out (columns=, --columns)."
        )


def _require_enough(values: np.ndarray, names: list[str]) -> None:
    for name, column in zip(names, values.T, strict=True):
        if (count := int((~np.isnan(column)).sum())) < LEAST_SAMPLES:
            raise InputError(
                f"Column {name!r} has {count} samples, and finding equations needs at least "
                f"{LEAST_SAMPLES}. Record for longer, or give equations to calibrate."
            )
        if np.nanstd(column) <= 1e-14 * np.nanmax(np.abs(column)):
            raise InputError(
                f"Column {name!r} is constant. Leave it out (columns=, --columns), or check the "
                "sensor."
            )


def _turn(period: float | None, y: np.ndarray) -> float:
    """A column is an angle if it wraps round, or wanders over many turns of 2π as it swings."""
    y = y[~np.isnan(y)]
    if period or np.ptp(y) < 6 * np.pi or np.median(np.abs(np.diff(y, 2))) > 0.3:
        return period or 0.0
    # Its rate is taken over about half a radian, so that the noise does not hide it.
    lag = next((k for k in 2 ** np.arange(7) if np.median(np.abs(y[k:] - y[:-k])) > 0.3), 1)
    level, rate = (filled_time_scale(one[:, None]) for one in (y, y[lag:] - y[:-lag]))
    return 2 * np.pi * (level > 8 * rate)


def _unwrapped(y: np.ndarray, turn: float) -> np.ndarray:
    y, known = y.copy(), ~np.isnan(y)
    y[known] = np.unwrap(y[known], period=turn) if turn else y[known]
    return y


def _roughness(column: np.ndarray) -> tuple[float, float]:
    """A column's noise, and how far its signal moves in a row."""
    rows = np.flatnonzero(~np.isnan(column))
    # Sixth differences leave √924 times the noise, and 40% of Gaussian noise is under 0.524.
    noise = np.quantile(np.abs(np.diff(column[rows], 6)), 0.4) / (0.524 * 924**0.5)
    change = np.mean(np.diff(column[rows]) ** 2)
    moved = np.sqrt(max(change - 2 * noise**2, change / 10)) / np.median(np.diff(rows))
    return float(np.clip(noise, LEAST_NOISE, 0.3)), float(moved)
