"""Stored numbers as measurements and times, by the CF conventions (sections 2.5, 4.4 and 8.1).

xarray unpacks values and decodes common dates. It does not apply `valid_range` or NetCDF's default
fill values, which are stated in packed units and so must come first.
"""

import contextlib
import re
from collections.abc import Mapping
from typing import Any

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from ...data.sampling import in_months, unit_in
from ..table import Column, Options
from ..text.cells import as_column

About = Mapping[Any, Any]

#: What NetCDF leaves where nothing was written. Every value of a single byte is taken as meant.
_DEFAULT_FILLS = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}
_PER_DAY = {"day": 1, "hour": 24, "minute": 1440, "s": 86400, "ms": 864e5, "µs": 864e8}


def unpacked(stored: np.ndarray, about: About, prefilled: bool) -> np.ndarray:
    """The physical values, with NaN in gaps. `prefilled` says that the file is NetCDF."""
    if stored.dtype.kind not in "iuf":
        return stored
    marks = [*_numbers(about, "_FillValue"), *_numbers(about, "missing_value")]
    if prefilled and "_FillValue" not in about and stored.dtype.str[1:] in _DEFAULT_FILLS:
        marks.append(_DEFAULT_FILLS[stored.dtype.str[1:]])
    packed = stored
    if stored.dtype.kind in "iu" and (unsigned := str(about.get("_Unsigned", "")).lower()):
        kind = "u" if unsigned == "true" else "i"
        packed = stored.astype(f"{kind}{stored.dtype.itemsize}")
    gaps = np.zeros(stored.shape, bool)
    for mark in marks:
        gaps |= packed == _as_packed(mark, stored, packed)

    packing = {k: n[0] for k in ("scale_factor", "add_offset") if (n := _numbers(about, k))}
    values = packed
    if packing:
        # An integer scale would be applied in its own type, and overflow.
        packing = {k: v if v.dtype.kind == "f" else float(v) for k, v in packing.items()}
        flat = xr.Dataset({"values": ("sample", packed.ravel(), packing)})
        values = xr.decode_cf(flat)["values"].values.reshape(stored.shape)

    both = _numbers(about, "valid_range")
    lows, highs = _numbers(about, "valid_min") + both[:1], _numbers(about, "valid_max") + both[1:2]
    for bounds, outside in ((lows, np.less), (highs, np.greater)):
        for bound in bounds:
            # Against the conventions, some archives give the range of the unpacked values.
            if packing and bound.dtype.kind == "f" and stored.dtype.kind != "f":
                slack = abs(packing.get("scale_factor", 1)) / 2 * (-1 if outside is np.less else 1)
                gaps |= outside(values, bound + slack)
            else:
                gaps |= outside(packed, _as_packed(bound, stored, packed))
    return np.where(gaps, np.nan, values) if gaps.any() else values


def time_column(name: str, values: np.ndarray, about: About) -> Column:
    """Months or years; else dates, on the usual calendar; else numbers in the file's unit."""
    if values.dtype.kind in "OSUT":
        text = values.astype(str).tolist()
        values = as_column("time", 0, text, ".", "index {}".format, Options()).values
        return Column(name, values, is_time=True)
    # "1-1-1" is the year 1.
    units = re.sub(r"(?<= since )\d{1,3}(?=-)", lambda y: y[0].zfill(4), str(about.get("units")))
    unit, calendar = unit_in(about.get("units")), str(about.get("calendar", "standard")).lower()
    if " since " not in units or values.size < 2:
        return Column(name, values, unit, is_time=True)
    with contextlib.suppress(ValueError, OverflowError), np.errstate(all="ignore"):
        step = np.median(np.abs(np.diff(values.astype(float))))
        if step >= 28 * _PER_DAY.get(unit or "", np.inf):
            if " since 0000" in units and calendar in ("standard", "gregorian"):
                calendar = "proleptic_gregorian"  # The only one of the three with a year 0.
            if clock := in_months(cftime.num2date(values, units, calendar)):
                return Column(name, clock.times, clock.unit, is_time=True, origin=clock.origin)
        coded = xr.Variable("time", values, {"units": units, "calendar": calendar})
        values = np.asarray(xr.coders.CFDatetimeCoder(use_cftime=False).decode(coded).values)
    return Column(name, values, unit, is_time=True)


def _numbers(about: About, key: str) -> list[Any]:
    """The numbers in an attribute, which some writers store as text."""
    values = np.ravel(about.get(key, []))
    if values.dtype.kind not in "iuf":
        words = " ".join(values.astype(str)).replace(",", " ").split()
        values = pd.to_numeric(np.array(words, dtype=object), errors="coerce")
    return [value for value in values if not np.isnan(value)]


def _as_packed(number: Any, stored: np.ndarray, packed: np.ndarray) -> Any:
    """An attribute as the data's type holds it: 1e20 in float32, or −1 as an unsigned byte."""
    if stored.dtype.kind == "f" or (packed.dtype != stored.dtype and float(number).is_integer()):
        with np.errstate(over="ignore"):
            return np.asarray(number).astype(packed.dtype)
    return number
