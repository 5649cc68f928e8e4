"""Stored numbers as times, by the CF conventions (section 4.4)."""

import contextlib
import re

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from ...data.packing import About
from ...data.sampling import in_months, scale_in, unit_in
from ..tables.table import Column, Options
from ..text.cells import as_column

_PER_DAY = {"day": 1, "hour": 24, "minute": 1440, "s": 86400, "ms": 864e5, "µs": 864e8}
_EPOCH = re.compile(
    r"(?:.*[\d ])??([^\W\d]+) +(?:since|after|from) +(-?\d+)(-\d+)?(-\d+)?(.*)", re.IGNORECASE
)
_CALENDARS = {"no_leap": "noleap", "365": "noleap", "360": "360_day", "gregorian": "standard"}


def time_column(name: str, values: np.ndarray, about: About) -> Column:
    """Months or years; else dates, on the usual calendar; else numbers in the file's unit."""
    if values.dtype.kind in "OSUT":
        text = values.astype(str).astype(object)
        values = as_column("time", 0, text, ".", "index {}".format, Options()).values
        return Column(name, values, is_time=True)
    unit, known = unit_in(about.get("units")), ~pd.isna(values)
    if values.dtype.kind in "iuf" and (scale := scale_in(about.get("units"))) != 1:
        values = scale * values.astype(float)
    epoch = _EPOCH.fullmatch(str(about.get("units")).strip())
    if epoch is None or known.sum() < 2:
        return Column(name, values, unit, is_time=True)
    # "1-1-1" is the year 1, and "1850" is its first of January.
    step_name, year, month, day, hour = epoch.groups("-1")
    # Eight digits are a whole date.
    date = f"{year[:4]}-{year[4:6]}-{year[6:]}" if len(year) == 8 else year.zfill(4) + month + day
    # A zone may be written as 0:00 or -6, which the decoder would take for the hour.
    zone = r"(\d:\d\d(?::[\d.]+)?) +([+-]?)(\d\d?)(?::?(\d\d))?$"
    hour = re.sub(zone, lambda z: f"{z[1]}{z[2] or '+'}{z[3]:0>2}:{z[4] or '00'}", hour)
    units = f"{step_name.lower()} since {date}{hour}"
    calendar = str(about.get("calendar", "standard")).strip().lower()
    calendar = _CALENDARS.get(calendar, calendar)
    with contextlib.suppress(ValueError, OverflowError), np.errstate(all="ignore"):
        step = np.median(np.abs(np.diff(values[known].astype(float))))
        if step >= 28 * _PER_DAY.get(unit or "", np.inf):
            if int(year) == 0 and calendar == "standard":
                # That calendar has the same rules, with a year 0.
                calendar = "proleptic_gregorian"
            if clock := in_months(cftime.num2date(values[known], units, calendar)):
                times = np.full(values.shape, np.nan)
                times[known] = clock.times
                return Column(name, times, clock.unit, is_time=True, origin=clock.origin)
        coded = xr.Variable("time", values, {"units": units, "calendar": calendar})
        values = np.asarray(xr.coders.CFDatetimeCoder(use_cftime=False).decode(coded).values)
    return Column(name, values, unit, is_time=True)
