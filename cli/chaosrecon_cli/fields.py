"""Results that are fields: laid out on their grid, and drawn in space."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import chaosrecon as cr

from .outputs import Drawn, Given, animated, deliver_series
from .terminal import Mistake

if TYPE_CHECKING:
    import xarray as xr

    from chaosrecon.systems.protocol import System


def check_fields(system: "System", outputs: Given, fields: Given) -> None:
    """Refuse before any work what only a field can do."""
    if (fields or animated(outputs)) and not system.coordinates:
        raise Mistake(
            f"{system.name} has no positions, which --gridded, --truth, --show and a .gif need. "
            "Leave them out, or give the system its positions=."
        )
    if "gridded" in fields and not outputs.get("output", "").lower().endswith(".nc"):
        raise Mistake("--gridded needs a NetCDF file to write. Add -o FILE.nc.")
    names = system._fields.names if system._fields else ()
    if fields.get("show") not in (None, *names):
        has = ", ".join(names) or "one, with no name"
        raise Mistake(f"{system.name} has no field {fields['show']!r}. It has {has}.")
    if "truth" in fields:
        fields["truth"] = cr.read(fields["truth"])


def deliver_states(result: "xr.Dataset", system: "System", outputs: Given, fields: Given) -> None:
    whole = set(system.components) <= set(result.component.values)
    draw = drawing(result, system, outputs, fields) if whole else None
    deliver_series(
        cr.gridded(result, system) if "gridded" in fields else result,
        outputs,
        draw or (lambda: cr.plot.series(result, panels=True)),
    )


def drawing(
    result: "xr.Dataset", system: "System", outputs: Given, fields: Given
) -> Callable[[], Drawn] | None:
    """How to draw the result as a field, or None for a line that is better drawn against time."""
    if not (fields.keys() - {"gridded"} or animated(outputs) or "y" in result.coords):
        return None
    name = fields.get("show")
    further = name and "state" in result and name not in result.coords.get("field", [name])

    def laid_out(data: "xr.Dataset | None") -> "xr.Dataset | None":
        return cr.gridded(data, system) if further and data is not None else data

    return lambda: cr.plot.field(
        laid_out(result), laid_out(fields.get("truth")), variable=name, animate=animated(outputs)
    )
