"""A system, set to follow a table of its inputs; and the check that no run outlasts a table."""

import numpy as np
import xarray as xr

from ..._checks import listing
from ..._types import TimeSeries
from ...data.axis import UNNAMED, Axis, require_one_clock
from ...data.observations import as_observations
from ...errors import InputError
from ..protocol import System, require_system
from ..rules.indices import require_within_tables
from .inputs import Drive, drive_through, undriven


def driven(system: System, table: TimeSeries | None) -> System:
    """`system`, ready to run. If the `table` does not hold its `t0`, it starts with the table."""
    require_system(system)
    if table is None:
        if system._rig.inputs and system._rig.drive is None:
            raise undriven(system._rig.inputs)
        return system
    drive = drive_from(system, table)
    return system._rig.driven(
        drive, system.t0 if drive.start <= system.t0 < drive.end else drive.start
    )


def drive_from(system: System, table: TimeSeries) -> Drive:
    return drive_through(*input_log(system, table), system._rig.inputs)


def input_log(
    system: System, table: TimeSeries, axis: Axis | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The times and the inputs of a table, on a record's `axis` or else on the system's clock."""
    if not (names := list(system._rig.inputs)):
        raise InputError(f'{system.name} has no inputs to drive. Declare them: inputs=["force"].')
    if isinstance(table, xr.Dataset) and "input" in table:
        table = table["input"].rename(driver="component").assign_attrs(table.attrs)
    data = as_observations(table, uneven=True)
    if axis and data.attrs["time_unit"] not in UNNAMED:
        data = axis.holding(data)
    else:
        data = system._origin.on_clock(data) or data
    if data.attrs["time_unit"] == "sample" and not system.discrete:
        raise InputError("The table of inputs has no times. Give it a time column or coordinate.")
    if not data.attrs["labelled"] and data.sizes["component"] == len(names):
        data = data.assign_coords(component=names)
    time, values = data.time.values.astype(float), inputs_in(data, names)
    require_one_clock(time)
    # Empty rows at either end do not make a table longer.
    filled = np.flatnonzero(~np.isnan(values).all(axis=1))
    return time[filled[0] : filled[-1] + 1], values[filled[0] : filled[-1] + 1]


def inputs_in(data: xr.Dataset, names: list[str]) -> np.ndarray:
    columns = data.component.values.tolist()
    if missing := [name for name in names if name not in columns]:
        raise InputError(
            f"The equations need the input {missing[0]!r}, and the columns are {listing(columns)}. "
            "Add it as a column of that name."
        )
    return data.state.sel(component=names).values


def reads_time(system: System) -> bool:
    """Whether it matters when the clock was started. It always does if there are inputs."""
    return not getattr(getattr(system, "equations", system), "autonomous", True)


def require_covered(system: System, start: float, end: float) -> None:
    """No run outlasts its inputs, passes through a gap in them, or reads past an array's end."""
    if (drive := system._rig.drive) is not None:
        run = f"The run would last from t = {start:g} to {end:g}"
        if not drive.start - 1e-5 * drive.width <= start <= end <= drive.end + 1e-5 * drive.width:
            raise InputError(
                f"{run}, but its inputs are known only from {drive.start:g} to {drive.end:g}. "
                "Shorten T, or give more of them (drive=, --drive)."
            )
        if (met := drive.gaps_within(start, end)).any():
            first, last = drive.gaps[met.argmax()]
            raise InputError(
                f"{run}, but an input is missing from t = {first:g} to {last:g}. Fill in the "
                "values that were applied then, or keep the run to one side of the gap."
            )
    require_within_tables(system, system.u0[None], np.linspace(start, end - system.dt, 64))
