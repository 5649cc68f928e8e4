"""The part of a NetCDF file that holds the measurements, at any depth of groups."""

import contextlib
from collections.abc import Hashable, Iterator
from pathlib import Path, PurePosixPath
from typing import IO, Any

import xarray as xr

from ..._checks import listing
from ...data.coercion import ancillary
from ...data.sampling import is_time_name
from ...errors import InputError
from .arrays import is_picked

#: `cf` decodes what is chosen.
_AS_STORED: dict[str, Any] = dict.fromkeys(
    ("mask_and_scale", "decode_times", "decode_timedelta"), False
)


@contextlib.contextmanager
def opened(
    file: IO[bytes] | Path, engine: str, variable: str | None
) -> Iterator[tuple[xr.Dataset, str | None, list[str]]]:
    """One Dataset, the variable that is still to be picked from it, and notes on the choice."""
    if engine == "scipy":
        groups = {"/": xr.open_dataset(file, engine=engine, **_AS_STORED)}
    else:
        groups = xr.open_groups(file, engine=engine, phony_dims="access", **_AS_STORED)
    try:
        yield _chosen(groups, variable)
    finally:
        for group in groups.values():
            group.close()


def _chosen(
    groups: dict[str, xr.Dataset], variable: str | None
) -> tuple[xr.Dataset, str | None, list[str]]:
    lengths = {path: _length(group) for path, group in groups.items()}
    holders = paths = [path for path in groups if lengths[path]]
    if holders in ([], ["/"]):
        return groups["/"], variable, []
    if variable is not None:
        names = [PurePosixPath(path, str(name)) for path in groups for name in groups[path]]
        # A whole path wins over a part of one.
        found = [name for name in names if name == PurePosixPath("/", variable)]
        if not (found := found or [name for name in names if is_picked(str(name), variable)]):
            known = listing([str(name)[1:] for name in names])
            raise InputError(f"There is no series {variable!r}. Pick from {known}.")
        paths = list(dict.fromkeys(str(name.parent) for name in found))
        variable = found[0].name if len(found) == 1 else None
    # A short table of settings or calibrations is no rival.
    paths = [path for path in paths if lengths[path] >= 0.1 * max(map(lengths.__getitem__, paths))]
    paths = ["/"] if "/" in paths else paths
    data = _joined([_inheriting(groups, path) for path in paths])
    if data is None:
        raise InputError(
            f"Several groups could hold the measurements: {listing([p[1:] for p in paths])}. Pick "
            "one with variable= (--variable)."
        )
    notes = [f"group {listing([path[1:] for path in paths], 4)}"] * (paths != ["/"])
    left = [path[1:] or "/" for path in holders if path not in paths]
    return data, variable, notes + [f"left out the group {listing(left, 4)}"] * bool(left)


def _is_time(name: Hashable, variable: xr.Variable) -> bool:
    return (is_time_name(name) and name != "T") or " since " in str(variable.attrs.get("units"))


def _length(group: xr.Dataset) -> int:
    """The longest side of any variable that could be a measurement."""
    numeric = (group[n] for n in set(group) - ancillary(group) if group[n].dtype.kind in "biufc")
    sides = (side for v in numeric if not _is_time(v.name, v.variable) for side in v.shape)
    return max(sides, default=0)


def _inheriting(groups: dict[str, xr.Dataset], path: str) -> xr.Dataset:
    """A group with the coordinates, times and attributes of those around it, the nearest first."""
    data = groups[path]
    for outer in (groups[str(parent)] for parent in PurePosixPath(path).parents):
        shared = {
            name: variable
            for name, variable in outer.variables.items()
            if name not in data.variables
            and (name in outer.coords or not variable.ndim or _is_time(name, variable))
            and variable.sizes.items() <= data.sizes.items()
        }
        data = data.assign(shared).set_coords([name for name in shared if name in outer.coords])
        data = data.assign_attrs(outer.attrs | data.attrs)
    return data


def _joined(parts: list[xr.Dataset]) -> xr.Dataset | None:
    """Groups as one, if they hold different series at the same times."""
    first, *others = parts
    for other in others:
        common = first.variables.keys() & other.variables.keys()
        timely = all(n in first.coords or _is_time(n, first.variables[n]) for n in common)
        same = timely and all(first.variables[n].identical(other.variables[n]) for n in common)
        if first.sizes != other.sizes or not same:
            return None
        first = first.assign({n: v for n, v in other.variables.items() if n not in common})
    return first
