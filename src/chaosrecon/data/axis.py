"""The time axis that a record, its drive, its later pieces and its forecast all share."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import InputError
from .sampling import SECONDS, Clock

_MONTHS = {"month": 1.0, "year": 12.0}
#: Times in these units say nothing of their size, and are taken as they are.
UNNAMED = ("time unit", "sample", "iteration")
#: A step that is this many times as long as all the others together is a fault of the clock.
_JUMP = 1000


class Axis(NamedTuple):
    """A time is `factor` times the number of `unit`s since `origin`, a date or a duration."""

    unit: str
    origin: str | None = None
    factor: float = 1.0

    @classmethod
    def of(cls, data: xr.Dataset) -> "Axis":
        return cls(data.attrs["time_unit"], data.attrs.get("time_origin"))

    def times(self, clock: Clock) -> np.ndarray:
        """The times of another clock, on this axis."""
        return self._scale(clock.unit) * clock.times + self.factor * self._lead(clock.origin)

    def holding(self, data: xr.Dataset) -> xr.Dataset:
        """A recording, with its times on this axis."""
        unit, origin, _ = own = Axis.of(data)
        if own == self:
            return data
        time = self.times(Clock(data.time.values, unit, origin))
        about = {"dt": data.attrs["dt"] * self._scale(unit), "time_origin": self.origin}
        about["time_unit"] = self.unit if self.factor == 1 else "time unit"
        moved = data.assign_coords(time=("time", time, {"unit": about["time_unit"]}))
        moved.attrs = {k: v for k, v in (data.attrs | about).items() if v is not None}
        return moved

    def _scale(self, unit: str) -> float:
        """The length of one `unit` on this axis."""
        if self.unit == "sample" != unit:
            return 1.0
        if unit == self.unit or unit in UNNAMED or self.unit in UNNAMED:
            return self.factor
        for sizes in (SECONDS, _MONTHS):
            if unit in sizes and self.unit in sizes:
                return self.factor * sizes[unit] / sizes[self.unit]
        raise InputError(
            f"Times that count in the unit {unit!r} cannot be put on a clock that counts in "
            f"{self.unit!r}. Give both as numbers in one unit."
        )

    def _lead(self, origin: str | None) -> float:
        """The time from this axis's origin to another, in its unit."""
        if origin is None or origin == self.origin:
            return 0.0
        start, zero = _instant(origin), _instant(self.origin or "0 days")
        dated = isinstance(start, pd.Timestamp), isinstance(zero, pd.Timestamp)
        if all(dated) and self.unit in _MONTHS:
            return (12 * (start.year - zero.year) + start.month - zero.month) / _MONTHS[self.unit]
        if dated == (True, False) or self.unit not in SECONDS:
            raise InputError(
                "These dates or durations cannot be put on the record's clock, which has none. "
                "Give both tables dates, or both numbers that count from the same moment."
            )
        # A duration beside dates counts from the first of them.
        lead = start - zero if dated[0] == dated[1] else start
        return lead / pd.Timedelta(seconds=1) / SECONDS[self.unit]


def _instant(origin: str) -> pd.Timestamp | pd.Timedelta:
    return pd.Timedelta(origin) if "day" in origin else pd.to_datetime(origin, utc=True)


def require_one_clock(time: np.ndarray) -> None:
    """Refuses stamps that leap, as they do when a logger's clock is set to the date part-way."""
    steps = np.diff(time)
    if len(steps) > 10 and steps.max() > _JUMP * (steps.sum() - steps.max()):
        row = int(steps.argmax()) + 1
        raise InputError(
            f"Time jumps at row {row} (counting from 0), from {time[row - 1]:.10g} to "
            f"{time[row]:.10g}. Mend the times from there on, or give the two parts as a list of "
            "separate recordings."
        )
