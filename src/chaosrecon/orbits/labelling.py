"""What the results of `fixedpoints` and `periodicorbits` share."""

import numpy as np
import xarray as xr

from .._results import provenance
from ..errors import InputError, warn
from ..systems.protocol import System
from .survey import Survey

_FAMILY = (
    "{} are not isolated: they lie in a continuous family, as they do if a quantity is conserved "
    "or the system has a continuous symmetry. Use that to remove a variable from the equations."
)


def about_families(what: str, isolated: int, others: int) -> list[str]:
    """An error if there is nothing else, and a note if there is."""
    if others and not isolated:
        raise InputError(_FAMILY.format(f"The {what}"))
    return [_FAMILY.format(f"Some {what} are left out, since they")] if others else []


def labelled(
    system: System,
    survey: Survey,
    variables: dict[str, tuple[str | tuple[str, ...], np.ndarray]],
    errors: dict[str, np.ndarray],
    warnings: list[str],
    **settings: object,
) -> xr.Dataset:
    unit, warnings = system.time_unit, [*system._evidence.doubts, *warnings]
    for note in warnings:
        warn(note)
    variables |= {f"{name}_stderr": (variables[name][0], one) for name, one in errors.items()}
    remarks = ["These belong to the equations without their noise."] if system._noise else []
    coords = {name: ("component", values) for name, values in system.coordinates.items()}
    notes = "\n".join([*warnings, *remarks])
    about = {"system": repr(system), "time_unit": unit, "forcing": survey.forcing or None}
    found = xr.Dataset(variables, coords, provenance(**about, **settings, notes=notes))
    modes = np.arange(1, found.sizes["mode"] + 1)
    return found.assign_coords(component=list(system.components), mode=modes)
