"""The recordings that files and reading options stand for."""

import math
import re
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from .kinds import Given, kind_of_one
from .terminal import Mistake, tell

if TYPE_CHECKING:
    import xarray as xr

    from chaosrecon.io.tables.summary import Reading
    from chaosrecon.systems.protocol import System


def style_of(reading: Given) -> Given:
    """The reading options that hold for a second file too: those that pick no columns."""
    return {k: v for k, v in reading.items() if k not in ("columns", "names", "variable")}


def columns_of(system: "System") -> list[str]:
    """The names that a system knows a column by."""
    return list(dict.fromkeys([*system.components, *system._rig.sensors, *system._rig.inputs]))


def with_drive(run: Given, system: "System") -> Given:
    """A command's keywords, with the table that --drive names."""
    path = run["drive"]
    return run | {"drive": path and measurements([path], None, {}, columns_of(system))}


def measurements(
    paths: Sequence[str], dt: float | None, reading: Given, components: Sequence[str] = ()
) -> Any:
    """One recording, or a list of them. Says what was read."""
    recordings = []
    for path in paths:
        data = understood(path, dt, reading, lambda summary: tell(f"Read {summary}.")).data
        recordings.append(_respelled(data, components))
    return recordings[0] if len(recordings) == 1 else recordings


def understood(
    path: str, dt: float | None, reading: Given, report: Callable[[str], None] | None = None
) -> "Reading":
    """The `Reading` of a file, by the reading options. Its summary goes to `report`."""
    options = {**reading, "time": False} if reading.get("time", "").lower() == "none" else reading
    since, until = reading.get("since", -math.inf), reading.get("until", math.inf)
    if not since < until:
        raise Mistake(f"--from must be a time before --to; got {since:g} and {until:g}.")
    options = {k: v for k, v in options.items() if k not in ("since", "until")}
    if kind_of_one(path) == "equations":
        raise Mistake(f"{path} is not a file of measurements. Make one with simulate -o.")
    from chaosrecon.data.coercion import RUN_TIME
    from chaosrecon.io import reading as files
    from chaosrecon.io.tables import assembly

    found = files.understood(path, dt=dt, **options)
    if report:
        report(found.data.attrs["summary"])
    if options.keys() == reading.keys():
        return found
    runs = found.runs
    if RUN_TIME not in found.data.coords:  # They share the clock of the longest.
        runs = {k: r.assign_coords(time=found.data.time[: r.time.size]) for k, r in runs.items()}
    runs = {
        name: _between(run, since, until, f"{path} ({name})" if len(found.runs) > 1 else path)
        for name, run in runs.items()
    }
    return found._replace(data=assembly.padded(list(runs.values())), runs=runs)


def _between(data: "xr.Dataset", since: float, until: float, path: str) -> "xr.Dataset":
    # A time that is typed as it was printed must not lose its sample to rounding.
    slack, (first, last) = 1e-6 * data.attrs["dt"], data.time.values[[0, -1]]
    part = data.sel(time=slice(since - slack, until + slack))
    if part.sizes["time"] < 2:
        raise Mistake(
            f"--from and --to leave no record: the times of {path} run from {first:.10g} to "
            f"{last:.10g}. Give times between those."
        )
    first, last = part.time.values[[0, -1]]
    tell(f"Kept {part.sizes['time']:,} samples, from t = {first:.10g} to {last:.10g}.")
    return part


def _respelled(data: "xr.Dataset", components: Sequence[str]) -> "xr.Dataset":
    """A column `X (m)` is the component `x`, where nothing else could be."""

    def bare(name: str) -> str:
        return re.sub(r"\s*[(\[].*[)\]]$", "", name).casefold()

    labels = data.component.values.tolist()
    for i, label in enumerate(labels):
        alike = [name for name in components if bare(name) == bare(label)]
        if len(alike) == 1 and alike != [label] and list(map(bare, labels)).count(bare(label)) == 1:
            tell(f"Column {label!r} is taken as the component {alike[0]!r}.")
            labels[i] = alike[0]
    return data.assign_coords(component=labels)
