"""From the tables of any format to recordings: the one place that finds runs and channels."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..._checks import listing
from ...data.coercion import RUN_TIME
from ...data.sampling import has_step, is_time_name
from ...errors import InputError, warn
from .gaps import mark_gaps
from .roles import assign, find
from .runs import side_by_side, stacked
from .samples import Samples, as_series, merged, samples_of
from .summary import Reading
from .table import Column, Options, Table


class _Run(NamedTuple):
    name: str
    samples: Samples
    channels: list[Column]
    labels: list[str]


def assemble(
    tables: list[Table],
    options: Options,
    picks: list[str] | None,
    names: Sequence[str] | None,
    dt: float | None,
    resample: bool,
) -> Reading:
    """`picks` are the columns that were asked for, and `names` their new labels."""
    tables = [part for table in tables for part in side_by_side(table, options, picks or [])]
    groups: dict[str, list[Table]] = {}
    for table in tables:
        groups.setdefault(table.run, []).append(table)
    asked = None if tables[0].variable_is_settled else options.variable
    # One run can be read though another is faulty.
    groups = {name: group for name, group in groups.items() if _is_run(name, asked)} or groups
    runs = [run for group in groups.values() for run in _runs(group, options, picks, resample)]
    if asked is not None and len(runs) > 1:
        known = listing([run.name for run in runs], 8)
        if not (runs := [run for run in runs if _is_run(run.name, asked)]):
            raise InputError(f"There is no run {asked!r}. Pick from {known}.")
    runs, notes = _with_shared_channels(runs)
    # `write` follows the components with their standard errors, which are no channels.
    first, half = runs[0], len(runs[0].labels) // 2
    if first.labels[half:] == [f"{label} stderr" for label in first.labels[:half]]:
        first = _taken(first, list(range(half)))
    labels = _labels(first.labels, names)
    parts: list[xr.Dataset] = []
    for run in runs:
        step = parts[0].attrs["dt"] if resample and parts else dt
        part = as_series(
            run.samples, run.labels, step, resample, len(runs) == 1, options.replicates
        )
        errors = part.state.values[:, len(labels) :]
        part = part.isel(component=slice(len(labels))).assign_coords(component=labels)
        parts.append(part.assign(stderr=(part.state.dims, errors)) if errors.size else part)
    places = dict.fromkeys(key for column in first.channels for key in column.places)
    beside = {
        key: ("component", [column.places[key] for column in first.channels])
        for key in places
        if all(key in column.places for column in first.channels)
    }
    table = first.samples.table
    named = all(column.name for column in first.channels) and table.attrs.get("labelled", 1)
    stated = {key: value for key, value in table.attrs.items() if key != "dt_source"}
    parts = [part.assign_coords(beside) for part in parts]
    for part in parts:
        part.attrs = {**stated, **part.attrs, "labelled": int(bool(named or names is not None))}
    notes = [note for group in groups.values() for one in group for note in one.notes] + notes
    if RUN_TIME in (data := padded(parts)).coords:
        steps = [f"{part.attrs['dt']:.6g}" for part in parts]
        notes.append(f"each run on its own clock, with steps of {listing(steps, 6)}")
    units = (str(column.unit or "").strip("()[] ") for column in first.channels)
    titles = [run.name for run in runs]
    titles = (
        titles if len(set(titles)) == len(titles) else [f"run {i + 1}" for i in range(len(runs))]
    )
    return Reading(
        data,
        table.instrument,
        {label: unit for label, unit in zip(labels, units, strict=True) if unit not in ("", "-")},
        dict(zip(titles, parts, strict=True)),
        list(dict.fromkeys(notes)),
    )


def _is_run(name: str, variable: str | None) -> bool:
    return variable is not None and name.lower() == variable.lower()


def _runs(
    tables: list[Table], options: Options, picks: list[str] | None, resample: bool
) -> list[_Run]:
    """The runs of some tables whose channels were recorded together."""
    if len(tables) == 1:
        return _runs_of(tables[0], options, picks, resample)
    every = [column for table in tables for column in table.columns]
    repeats = Counter(column.name for column in every)
    for table in tables:
        for column in table.columns:
            timely = column.is_time or is_time_name(column.name)
            if table.title and column.name and repeats[column.name] > 1 and not timely:
                column.name = f"{table.title} {column.name}"
    wanted = None if picks is None else [find(pick, every, required=True) for pick in picks]
    shares = [(t, wanted and [c for c in wanted if c in t.columns]) for t in tables]
    found = [_runs_of(table, options, own, resample) for table, own in shares if own or not wanted]
    if len(set(map(len, found))) > 1:
        raise InputError(
            "Its channels have different numbers of runs. Pick some with columns= (--columns)."
        )
    runs = []
    for parts in zip(*found, strict=True):
        channels = [column for part in parts for column in part.channels]
        labels = [label for part in parts for label in part.labels]
        run = _Run(parts[0].name, merged([part.samples for part in parts]), channels, labels)
        runs.append(
            run if wanted is None else _taken(run, [channels.index(c) for c in wanted if c])
        )
    return runs


def _runs_of(table: Table, options: Options, picks: list[Any] | None, resample: bool) -> list[_Run]:
    roles = assign(table, options.time, picks)
    if not roles.measured[0].values.size:
        raise InputError("It holds no samples.")
    columns = [
        mark_gaps(column.values, label, options.missing, table.where)
        for column, label in zip(roles.measured, roles.labels, strict=True)
    ]
    values = np.column_stack(columns)
    rows = np.arange(len(values))
    if roles.time is not None:
        if (untimed := pd.isna(roles.time.values)).any():
            rows = rows[~(untimed & np.isnan(values).all(axis=1))]
    elif resample:
        raise InputError("There is no time to resample by. Name its column with time= (--time).")
    runs = stacked(table, roles, rows, options.runs)
    if roles.time is None and table.blank and len(runs) == 1:
        warn(
            f"Empty lines were skipped, first at {table.blank}. If they stand for missing "
            "samples, write NaN there; if they part runs, give runs=True (--runs)."
        )
    return [
        _Run(
            f"{table.run} {name}".strip(),
            samples_of(table, roles, values, own),
            roles.measured,
            roles.labels,
        )
        for name, own in runs.items()
    ]


def _taken(run: _Run, places: list[int]) -> _Run:
    samples = run.samples._replace(values=run.samples.values[:, places])
    return _Run(
        run.name, samples, [run.channels[j] for j in places], [run.labels[j] for j in places]
    )


def _with_shared_channels(runs: list[_Run]) -> tuple[list[_Run], list[str]]:
    """Recordings have the same channels, in one order."""
    if all(run.labels == runs[0].labels for run in runs):
        return runs, []
    every = list(dict.fromkeys(label for run in runs for label in run.labels))
    if not (shared := [label for label in every if all(label in run.labels for run in runs)]):
        raise InputError(
            f"Its runs ({listing([run.name for run in runs], 6)}) have no channel in common. "
            "Pick one with variable= (--variable)."
        )
    left = [label for label in every if label not in shared]
    notes = [f"left out {listing(left, 5)} (not in every run)"] * bool(left)
    return [_taken(run, [run.labels.index(label) for label in shared]) for run in runs], notes


def _labels(found: list[str], names: Sequence[str] | None) -> list[str]:
    labels = found if names is None else [str(name) for name in np.atleast_1d(names)]
    if len(labels) != len(found):
        raise InputError(
            f"There are {len(labels)} names for {len(found)} columns of measurements "
            f"({listing(found)}). Give one for each."
        )
    if (repeated := pd.Index(labels).duplicated()).any():
        raise InputError(
            f"Two columns are named {labels[repeated.argmax()]!r}. Pick one by position with "
            "columns= (--columns), or name them all with names= (--names)."
        )
    return labels


def padded(parts: list[xr.Dataset]) -> xr.Dataset:
    """One array on the clock of the longest. If that is not the others', theirs go beside it."""
    if len(parts) == 1:
        return parts[0]
    if len(units := {part.time_unit for part in parts} - {"time unit"}) > 1:
        raise InputError(
            f"Its runs are timed in different units ({listing(sorted(units))}). Pick one with "
            "variable= (--variable)."
        )
    longest = max(parts, key=lambda part: part.sizes["time"])

    def stack(name: str) -> np.ndarray:
        table = np.full((len(parts), *longest[name].shape), np.nan)
        for rows, part in zip(table, parts, strict=True):
            rows[: part.sizes["time"]] = part[name].values
        return table

    dims, times = ("recording", "time", "component"), stack("time")
    data = longest.assign({name: (dims, stack(str(name))) for name in longest})
    step = parts[0].attrs["dt"]
    if has_step(times, step):
        return data.assign_attrs(dt=step)
    return data.assign_coords({RUN_TIME: (("recording", "time"), times)})
