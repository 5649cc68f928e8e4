"""What was read, and how it is put into words."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from ..._checks import listing


class Reading(NamedTuple):
    """A file's measurements, with what their Dataset does not hold."""

    data: xr.Dataset
    #: The kind of instrument whose layout it has, if any.
    instrument: str | None
    #: The unit of each channel that has one in the file.
    units: dict[str, str]
    #: Each recording, under its name.
    runs: dict[str, xr.Dataset]
    notes: list[str]


def step_of(data: xr.Dataset) -> str:
    dt, unit = data.attrs["dt"], data.attrs["time_unit"]
    if (unit, dt) == ("sample", 1):
        return "no time step given, so time is in samples"
    return f"dt = {dt:.6g}" + ("" if unit == "time unit" else f" {unit}")


def summary(reading: Reading) -> str:
    data, notes = reading.data, list(reading.notes)
    size = f"{data.sizes['time']:,} samples"
    if "recording" in data.dims:
        size = f"{data.sizes['recording']} recordings of up to {size}"
    if reading.units and (reading.instrument or "recording" in data.dims):
        notes.append(listing([f"{name} in {unit}" for name, unit in reading.units.items()], 8))
    missing = (np.isnan(run.state.values) for run in reading.runs.values())
    gaps = sum(int(gap.any(axis=1).sum()) for gap in missing if gap.any())
    parts = [step_of(data), *notes, *[f"{gaps:,} with gaps"] * bool(gaps)]
    line = f"{data.attrs['source']}: {size} of {listing(data.component.values, 8)}; "
    return " ".join((line + "; ".join(parts)).split())
