"""A system, set to follow a table of its inputs."""

from typing import Any

import xarray as xr

from ..data.observations import as_observations
from ..errors import InputError
from .inputs import drive_from, undriven
from .protocol import System, require_system


def driven(system: Any, table: Any) -> System:
    """`system`, ready to run. If the `table` does not hold its `t0`, it starts with the table."""
    require_system(system)
    names = system._inputs
    if table is None:
        if names and system._drive is None:
            raise undriven(names)
        return system
    drive = drive_from(input_columns(system, table), names)
    return system._driven(drive, system.t0 if drive.start <= system.t0 < drive.end else drive.start)


def input_columns(system: System, table: Any) -> xr.Dataset:
    """A table of inputs as one recording, on the system's clock."""
    names = system._inputs
    if not names:
        raise InputError(f'{system.name} has no inputs to drive. Declare them: inputs=["force"].')
    if isinstance(table, xr.Dataset) and "input" in table:
        table = table["input"].rename(driver="component").assign_attrs(table.attrs)
    data = as_observations(table, uneven=True)
    data = system._on_clock(data) or data
    if data.attrs["time_unit"] == "sample" and not system.discrete:
        raise InputError("The table of inputs has no times. Give it a time column or coordinate.")
    if not data.attrs["labelled"] and data.sizes["component"] == len(names):
        data = data.assign_coords(component=list(names))
    return data
