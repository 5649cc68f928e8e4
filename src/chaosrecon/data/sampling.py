"""The even grid behind a column of times, which may be dates, rounded, or short of some rows."""

import re
from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError, warn

#: Names a row for a message, from its 0-based position.
Where = Callable[[int], str]

_SECONDS = {"day": 86400.0, "hour": 3600.0, "minute": 60.0, "s": 1.0}
SECONDS = {**_SECONDS, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9}
_SPELLINGS = {
    "s": "s sec secs second seconds",
    "ms": "ms msec millis millisecond milliseconds",
    "µs": "us µs μs usec micros microsecond microseconds",
    "ns": "ns nanosecond nanoseconds",
    "ps": "ps picosecond picoseconds",
    "fs": "fs femtosecond femtoseconds",
    "minute": "min mins minute minutes",
    "hour": "h hr hrs hour hours",
    "day": "d day days",
    "week": "week weeks",
    "month": "month months",
    "year": "yr yrs year years",
    "iteration": "iteration iterations",
    "sample": "sample samples",
}
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
_TIME_WORDS = {"t", "time", "times", "timestamp", "datetime", "date", "elapsed", "tt", "tspan"}
_TIME_WORDS |= {"zeit", "datum", "temps", "tiempo", "fecha", "tempo", "tijd", "tid", "czas"}
_TIME_WORDS |= {"время", "时间", "時間", "tout", "seconds", "secs", "sec", "millis", "year"}

#: How far a clock may stray from the grid, as a share of the step.
_JITTER = 0.02
#: The rows below which a record counts as short, and above which it counts as long.
_FEW, _LONG = 100, 50_000


class UnevenError(InputError):
    """Times that rise, but lie on no even grid."""


class Clock(NamedTuple):
    """Times as plain numbers."""

    times: np.ndarray
    unit: str
    #: The date or the duration that time zero stands for, if the times were not plain numbers.
    origin: str | None = None
    #: The unit's length in seconds, where dates were divided by it after rounding.
    scale: float = 1.0


class Grid(NamedTuple):
    """Row i was taken at `start + dt * slots[i]`."""

    start: float
    dt: float
    slots: np.ndarray


def words(name: Hashable) -> list[str]:
    """The words of a label, in lower case: `ElapsedTime [ms]` gives elapsed, time, ms."""
    return re.findall(r"[^\W_]+", re.sub(r"([a-z]{3})([A-Z])", r"\1 \2", str(name)).lower())


def is_time_name(name: Hashable) -> bool:
    """Whether a label says "time", with or without a unit: t, Time (s), elapsed_ms."""
    bare = words(re.sub(r"[(\[].*[)\]]", "", str(name)))
    extras = {"in", "stamp", "utc", "local", "unix", "epoch", "sim", "rel", "relative", *_UNITS}
    return bool(_TIME_WORDS.intersection(bare)) and set(bare) <= _TIME_WORDS | extras


def unit_in(text: str | None) -> str | None:
    """The unit of time that a label or a `units` attribute mentions."""
    # A factor may touch its unit: (10ms).
    plain = re.sub(r"(^|[(\[])([\d.,]+)(?=[^\W\d])", r"\1\2 ", str(text).partition(" since ")[0])
    found = [_UNITS[word] for word in words(plain) if word in _UNITS]
    # In "sample time" the first word is no unit.
    return found[-1] if found and words(text)[0] + " time" != " ".join(words(text)) else None


def scale_in(text: str | None) -> float:
    """How many of its unit a time counts in: 0.01 for "0.01 s", `t (1/100 s)` or `t [10^-2 s]`."""
    plain = (
        str(text).partition(" since ")[0].translate(str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻−", "0123456789--"))
    )
    factor = r"(?:10(?:\^|\*\*|(?=-))([+-]?\d+)|(\d*[.,]?\d+(?:e[+-]?\d+)?)(?:/([1-9]\d*))?)"
    found = re.search(
        rf"(?:^|[(\[/])\s*[x×*]?\s*{factor}\s*\*?\s*([^\W\d]+)\s*[)\]]?$", plain, re.I
    )
    if not found or found[4].lower() not in _UNITS:
        return 1.0
    return (
        10.0 ** int(found[1])
        if found[1]
        else float(found[2].replace(",", ".")) / int(found[3] or 1) or 1.0
    )


def as_clock(times: np.ndarray, unit: str | None = None) -> Clock:
    """Numbers as they are; dates and durations in the largest unit that one step fills."""
    if isinstance(getattr(times, "dtype", None), pd.PeriodDtype):
        times = pd.PeriodIndex(times).to_timestamp()
    index = pd.Index(times)
    if index.dtype.kind in "iuf":
        return Clock(index.to_numpy(dtype=float, na_value=np.nan), unit or "time unit")
    if isinstance(index, pd.DatetimeIndex) and index.max().year - index.min().year > 250:
        index = index.as_unit("us")  # Nanoseconds overflow in 292 years.
    try:
        elapsed = pd.TimedeltaIndex(index - index[0])
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The times are neither numbers nor dates (the first is {index[0]!r}). "
            "Convert them, or drop them and give dt."
        ) from error
    origin, dated = str(index[0]), index.dtype.kind != "m"
    seconds = np.asarray(elapsed / pd.Timedelta(seconds=1), dtype=float)
    steps = np.abs(np.diff(seconds))
    step = np.median(steps[steps > 0]) if (steps > 0).any() else 1.0
    if dated and step >= 28 * 86400 and not index.hasnans and (monthly := in_months(index)):
        return monthly
    name = next((name for name, size in _SECONDS.items() if step >= 0.99 * size), "s")
    return Clock(seconds / _SECONDS[name], name, origin, _SECONDS[name])


def in_months(dates: np.ndarray) -> Clock | None:
    """Dates of any calendar in months or years, if they keep to one place in the month."""
    months = np.array([12 * date.year + date.month for date in dates], dtype=float)
    steps = np.diff(months)
    if np.ptp([date.day for date in dates]) > 3 or not ((steps > 0).all() or (steps < 0).all()):
        return None
    per_unit, name = (12, "year") if (steps % 12 == 0).all() else (1, "month")
    return Clock((months - months.min()) / per_unit, name, str(min(dates)))


def is_clock(values: np.ndarray) -> bool:
    """Whether numbers rise in equal steps, apart from rounding and a few slips."""
    values = values[np.isfinite(values)].astype(float)
    steps = np.diff(values)
    if steps.size < 10 or (steps <= 0).sum() > 3 + 0.01 * steps.size:
        return False
    usual = np.median(steps)
    if (np.abs(steps - usual) > 0.01 * usual).sum() <= max(2, 0.05 * steps.size):
        return True
    # Rounding makes the steps unequal, but leaves the rate the same in every stretch.
    parts = np.array_split(values, int(np.clip(values.size // 40, 1, 12)))
    fits = [_fit(part, np.arange(part.size)) for part in parts if (np.diff(part) > 0).all()]
    rates = np.array([rate for rate in fits if rate is not None])
    return bool(
        rates.size and np.isclose(rates, np.median(rates), 0.01, 0).sum() > 0.6 * len(parts)
    )


def rough_step(times: np.ndarray) -> float | None:
    """The step of a clock that is read roughly, but never strays further than one tick.

    It makes up for a long step with a short one, where a quantity that grows changes gradually.
    """
    steps = np.diff(times)
    if steps.size < 50 or steps.min() < 0 or np.count_nonzero(steps) < 10:
        return None
    rows, excess = np.arange(times.size) - steps.size / 2, steps - steps.mean()
    dt = float(rows @ (times - times[0]) / (rows @ rows))
    near = np.ptp(times - dt * rows) <= 1.1 * steps.max() and steps.max() < 0.1 * np.ptp(times)
    return dt if near and excess[1:] @ excess[:-1] < 0 else None


def even_grid(clock: Clock, where: Where, remedy: str) -> Grid:
    """The grid that two or more times lie on; a refusal that names the row if there is none."""
    require_times(clock.times, where)
    times = clock.times if clock.scale == 1 else clock.times * clock.scale
    steps = np.diff(times)
    if steps.min() <= 0:
        row = int(np.argmax(steps <= 0)) + 1
        fault = "repeats" if steps[row - 1] == 0 else "goes back"
        pair = f": {clock.times[row]:.10g} follows {clock.times[row - 1]:.10g}" * (not clock.origin)
        # Only the user knows that rows with one time are not several sensors.
        if pace := rough_step(clock.times):
            remedy += f" If the clock is slower than the rows, dt is {pace:.4g} ({clock.unit})."
        raise InputError(
            f"Time {fault} at {where(row)}{pair}. Keep separate recordings apart, or {remedy}"
        )
    rows = np.arange(times.size)
    if np.ptp(steps) <= _JITTER / 2 * steps.min() and (fit := _fit(times, rows)):
        return Grid(float(clock.times[0]), fit / clock.scale, rows)
    typical = _middle(steps)
    strides = np.maximum(1, np.round(steps / steps[steps < 1.5 * typical].mean()))
    skips = np.flatnonzero(strides > 1)
    # Coarse rounding also doubles some steps, but then again and again.
    # A short record is taken as it stands, since three visits a week look like a rounded clock.
    rounded = len(skips) not in (1, 2) and (times.size >= _FEW or np.ptp(steps) < 0.2 * typical)
    fit = _fit(times, rows) if rounded else None
    if fit is None and 0 < len(skips) <= max(1, 0.1 * times.size) and strides.mean() <= 10:
        rows = np.concatenate([[0], np.cumsum(strides)]).astype(int)
        exact = np.abs(steps / strides / typical - 1).max() < 0.2 / strides.max()
        if (times.size >= _FEW or exact) and (fit := _fit(times, rows)) is not None:
            warn(
                f"Time skips ahead at {where(int(skips[0]) + 1)}. Samples missing in all: "
                f"{rows[-1] + 1 - rows.size:,}. They are kept as gaps, not filled in."
            )
    if fit is None:
        odd = np.abs(steps - typical)
        row = int(np.argmax(odd >= min(0.1 * typical, odd.max()))) + 1
        raise UnevenError(
            f"Time is uneven at {where(row)}: a step of {steps[row - 1] / clock.scale:.6g} where "
            f"{typical / clock.scale:.6g} is usual. To go on, {remedy}"
        )
    return Grid(float(clock.times[0]), fit / clock.scale, rows)


def usual_step(times: np.ndarray) -> float:
    """The mean step of rising times, without pauses. The median of a coarse clock's is biased."""
    steps = np.diff(times)
    middle = _middle(steps)
    return float(steps.mean(where=(steps > 0.25 * middle) & (steps < 1.75 * middle)))


def _middle(steps: np.ndarray) -> float:
    """The median, or the lower of the two in the middle."""
    return float(np.partition(steps, place := (steps.size - 1) // 2)[place])


def has_step(times: np.ndarray, dt: float) -> bool:
    """Whether times are `dt` apart along their last axis. NaN is passed over."""
    slack = 1e-3 * dt + 4 * np.spacing(np.nanmax(np.abs(times)))
    return not (np.abs(np.diff(times) - dt) > slack).any()


def shortest(dt: float, slack: float) -> float:
    """The shortest decimal within `slack` of a step: 0.02, not 0.019999999."""
    shortened = (float(f"{dt:.{digits}g}") for digits in range(1, 18))
    return next(short for short in shortened if abs(short - dt) <= slack)


def require_times(times: np.ndarray, where: Where) -> None:
    if not (finite := np.isfinite(times)).all():
        raise InputError(
            f"The time is missing at {where(int(finite.argmin()))}. Fill it in or delete the row."
        )


def _fit(times: np.ndarray, rows: np.ndarray) -> float | None:
    """The step of the line through the times, if they miss it by rounding or jitter alone."""
    x, y = rows - rows.mean(), np.subtract(times, times[0], dtype=float)
    y -= y.mean()
    dt = float(x @ y / (x @ x))
    # The work is done in place, as a record may have millions of rows.
    y -= np.multiply(x, dt, out=x)
    slips = np.subtract(y[1:], y[:-1], out=x[1:])
    miss = np.abs(y, out=y)
    if max(slips.max(), -slips.min()) > _JITTER * dt:
        # A part of a long record is enough to show that its steps differ by more than rounding.
        varied = times.size > _LONG and np.unique(np.diff(times[-1000:])).size > 100
        if varied and _fit(times[-_LONG:], rows[-_LONG:] - rows[-_LONG]) is None:
            return None
        digit = rounding(times)
        blur = digit + _tick(np.diff(times)[np.diff(rows) == 1], digit.max() + 1e-6 * dt)
        if (miss > _JITTER * dt + 0.55 * np.minimum(blur, dt)).any():
            return None
    return shortest(dt, max(2 * miss.max(), 1e-14 * np.abs(times[[0, -1]]).max()) / rows[-1])


def _tick(steps: np.ndarray, blur: float) -> float:
    """The tick of a coarse clock, such as 1/128 s, or zero. Printing moved each time by `blur`.

    Such a clock gives even samples steps of two lengths: n ticks and n + 1.
    """
    long = steps > (steps.min() + steps.max()) / 2 if steps.size else steps > 0
    if min(long.sum(), (~long).sum()) < 3:
        return 0.0
    tick = steps[long].mean() - steps[~long].mean()
    ticks = steps[~long].mean() / tick
    sharp = max(np.ptp(steps[long]), np.ptp(steps[~long])) <= 2.2 * blur < 1.5 * tick
    return tick if sharp and abs(ticks - round(ticks)) <= 0.02 + ticks * blur / tick else 0.0


def rounding(times: np.ndarray) -> np.ndarray:
    """The size of the last digit of each time, as fixed decimals, leading digits or float32."""

    def multiples(quantum: float | np.ndarray) -> bool:
        ratio = times / quantum
        return bool(np.abs(ratio - np.round(ratio)).max() < 1e-3)

    decade = 10 ** np.floor(np.log10(np.maximum(np.abs(times), 1e-30)))
    decimals = next((10.0**-d for d in range(13) if multiples(10.0**-d)), 0.0)
    digits = next((decade * 10.0**-d for d in range(2, 10) if multiples(decade * 10.0**-d)), 0.0)
    single = times.astype(np.float32)
    spacing = np.spacing(np.abs(single)) if (single == times).all() else 0.0
    return np.maximum(np.maximum(decimals, digits), spacing)
