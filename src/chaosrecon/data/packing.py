"""Stored numbers as measurements with gaps, by the CF conventions (sections 2.5 and 8.1).

xarray unpacks values. It does not apply `valid_range` or NetCDF's default fill values, which are
stated in packed units and so must come first.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import warn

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


def unpacked(stored: np.ndarray, about: About, prefilled: bool) -> np.ndarray:
    """The physical values, with NaN in gaps. `prefilled` says that the file is NetCDF."""
    if stored.dtype.kind not in "iuf":
        return stored
    marks = [*_numbers(about, "_FillValue"), *_numbers(about, "missing_value")]
    # A copy made by xarray gives floats a fill value of NaN, and keeps the default ones as data.
    by_default = "_FillValue" not in about or stored.dtype.kind == "f"
    if prefilled and by_default and stored.dtype.str[1:] in _DEFAULT_FILLS:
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
        # xarray unpacks into the type of the scale, though the stored numbers have more digits.
        if stored.dtype.kind == "f" and stored.dtype.itemsize > 4:
            packing = {k: float(v) for k, v in packing.items()}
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


def with_gaps(array: xr.DataArray) -> xr.DataArray:
    """A variable that xarray opened, with NaN in the gaps that xarray leaves as numbers."""
    # Arithmetic drops the encoding, but may keep a valid range that no longer holds.
    if "dtype" not in array.encoding or array.dtype.kind not in "iuf":
        return array
    if (stored := np.dtype(array.encoding["dtype"])).kind not in "iuf":
        return array
    about, values = {**array.encoding, **array.attrs}, array.values
    known = np.isfinite(values)
    offset, scale = array.encoding.get("add_offset", 0), array.encoding.get("scale_factor", 1)
    packed = (np.where(known, values, offset).astype(float) - offset) / scale
    with np.errstate(all="ignore"):
        packed = packed if stored.kind == "f" else packed.round().astype(np.int64)
        gaps = known & np.isnan(unpacked(packed.astype(stored), about, prefilled=True))
    # If most would go, the values were changed in place, and the file no longer describes them.
    if not 0 < gaps.sum() <= known.sum() / 2:
        return array
    warn(
        f"{array.name} has {gaps.sum():,} values, such as {values[gaps][0]:g}, that its file marks "
        "as invalid or never written. They are taken as gaps; to keep them, use .drop_encoding()."
    )
    return array.copy(data=np.where(gaps, np.nan, values))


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
