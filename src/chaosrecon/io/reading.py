"""A file of measurements as a time series."""

import math
import os
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._checks import Selection, count, listing, positive
from .._results import provenance, series
from ..data.observations import as_recordings
from ..data.sampling import Clock, Where, as_clock, even_grid, unit_in
from ..errors import InputError, warn
from .formats.detection import read_table
from .resampling import resampled
from .roles import Roles, assign
from .table import Options, Table

_REMEDY = (
    "interpolate with resample=True (--resample), or ignore the times with time=False and dt= "
    "(--time none --dt)."
)
_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "whitespace": " "}
#: Numbers that recorders write in place of a missing value.
_SENTINELS = (-99.99, -999, -999.9, -999.99, -9999, -99999, 9999, 99999, 1e20, 9.9e37, 9.96921e36)
#: pandas saves and restores the process's warning filters, which two threads at once get wrong.
_ONE_AT_A_TIME = threading.RLock()


def read(
    path: str | os.PathLike[str],
    *,
    dt: float | None = None,
    time: str | int | bool | None = None,
    columns: Selection | None = None,
    names: Sequence[str] | None = None,
    variable: str | None = None,
    resample: bool = False,
    transpose: bool | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    dayfirst: bool | None = None,
    skip: int = 0,
    missing: str | float | Sequence[str | float] = (),
) -> xr.Dataset:
    """Read a file of measurements as a time series.

    The format and the layout are worked out from the file's content. Where it can be read in two
    ways, the error names the keyword that settles it.

    Parameters
    ----------
    path : path
        A text table, or a NetCDF, HDF5, .npy, .npz, .mat or .xlsx file. It may be compressed.
    dt : float, optional
        The time between samples, in place of the file's own. With `resample`, the new step.
    time : str, int or False, optional
        The time column, by name or by position from 0. False ignores the file's times.
    columns : list of str or int, optional
        The measurements to keep, by name or by position in the file.
    names : list of str, optional
        Labels for the columns that are kept.
    variable : str, optional
        The array, group, struct or sheet to read, in a file that has several.
    resample : bool
        Interpolate uneven times onto an even grid.
    transpose : bool, optional
        Whether time runs along the columns.
    separator, decimal, encoding : str, optional
        The character between cells, the decimal mark, and the encoding of a text file.
    dayfirst : bool, optional
        Whether 01/02/2024 is the first of February.
    skip : int
        Lines to pass over at the top.
    missing : str, float or list of them
        Further values that mark a gap.

    Returns
    -------
    xarray.Dataset
        `state(time, component)` at evenly spaced times, with NaN in gaps. `attrs["dt"]` is the
        step, and `attrs["summary"]` says in one line what was read.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import chaosrecon as cr
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "run.csv")
    ...     _ = path.write_text("t (ms),v\\n0,1.5\\n2,1.7\\n4,1.2\\n")
    ...     cr.read(path).attrs["summary"]
    "run.csv: 3 samples of v; dt = 2 ms; time from column 't (ms)'"
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"read takes the path of one file; got {type(path).__name__}.")
    dt = None if dt is None else positive("dt", dt)
    separator = _SEPARATORS.get(separator or "", separator)
    if decimal not in (None, ".", ",") or (separator is not None and len(separator) != 1):
        raise InputError('decimal is "." or ",", and separator is one character, tab or space.')
    if not isinstance(resample, bool | np.bool_):
        raise InputError("resample is True or False. Give the step of the new grid as dt.")
    marks = [str(mark) for mark in np.atleast_1d(np.array(missing, dtype=object))]
    skip = count("skip", skip, least=0)
    options = Options(
        time, variable, transpose, separator, decimal, encoding, dayfirst, skip, marks
    )
    try:
        with _ONE_AT_A_TIME:
            table = read_table(Path(path).expanduser(), options)
            roles = assign(table, time, columns)
            result = _assembled(table, roles, _labels(roles, names), dt, resample, marks)
    except InputError as error:
        raise InputError(f"Cannot read {path}. {error}") from error.__cause__
    named = all(column.name for column in roles.measured) and table.attrs.get("labelled", 1)
    own = provenance(labelled=bool(named or names is not None), source=Path(path).name)
    result.attrs = {**table.attrs, **result.attrs, **own}
    result.attrs.pop("dt_source", None)
    return result.assign_attrs(summary=_summary(result, table.notes))


def _labels(roles: Roles, names: Sequence[str] | None) -> list[str]:
    labels = roles.labels if names is None else [str(name) for name in np.atleast_1d(names)]
    if len(labels) != len(roles.labels):
        raise InputError(
            f"There are {len(labels)} names for {len(roles.labels)} columns of measurements "
            f"({listing(roles.labels)}). Give one for each."
        )
    if (repeated := pd.Index(labels).duplicated()).any():
        raise InputError(
            f"Two columns are named {labels[repeated.argmax()]!r}. Pick one by position with "
            "columns= (--columns), or name them all with names= (--names)."
        )
    return labels


def _assembled(
    table: Table,
    roles: Roles,
    labels: list[str],
    dt: float | None,
    resample: bool,
    marks: list[str],
) -> xr.Dataset:
    if not roles.measured[0].values.size:
        raise InputError("It holds no samples.")
    values = np.column_stack([column.values for column in roles.measured]).astype(float, copy=False)
    _mark_gaps(values, labels, marks, table.where)
    rows = np.arange(len(values))
    if roles.time is not None:
        rows = rows[~(pd.isna(roles.time.values) & np.isnan(values).all(axis=1))]
    elif resample:
        raise InputError("There is no time to resample by. Name its column with time= (--time).")
    elif table.blank:
        warn(
            f"Empty lines were skipped, first at {table.blank}. If they stand for missing "
            "samples, write NaN there."
        )
    runs = [rows]
    if roles.recording is not None:
        codes = pd.factorize(roles.recording.values[rows], use_na_sentinel=False)[0]
        runs = [rows[codes == code] for code in range(codes.max() + 1)]
    parts = [_recording(table, roles, values, run, labels, dt, resample) for run in runs]
    if len(parts) == 1:
        return parts[0]
    parts = as_recordings(parts)
    longest = max(parts, key=lambda part: part.sizes["time"])
    stack = np.full((len(parts), *longest.state.shape), np.nan)
    for layer, part in zip(stack, parts, strict=True):
        layer[: part.sizes["time"]] = part.state.values
    return longest.assign(state=(("recording", "time", "component"), stack))


def _mark_gaps(values: np.ndarray, labels: list[str], marks: list[str], where: Where) -> None:
    stated = pd.to_numeric(pd.Series(marks, dtype=object), errors="coerce").dropna().to_numpy()
    for label, column in zip(labels, values.T, strict=True):
        column[np.isin(column, [*stated, *stated.astype(np.float32)])] = np.nan
        if (infinite := np.isinf(column)).any():
            raise InputError(
                f"Column {label!r} is infinite at {where(int(infinite.argmax()))}. Mend it, or "
                f"mark it as a gap with missing= (--missing {column[infinite][0]})."
            )
        if np.isnan(column).all():
            raise InputError(f"Column {label!r} is empty. Pick others with columns= (--columns).")
        for extreme in {np.nanmin(column), np.nanmax(column)}:
            if np.isclose(extreme, _SENTINELS, rtol=1e-6).any():
                rest = column[(column != extreme) & ~np.isnan(column)]
                if rest.size and np.abs(rest - extreme).min() > 2 * np.ptp(rest) > 0:
                    warn(
                        f"Column {label!r} has {extreme:g}, far from its other values, first at "
                        f"{where(int((column == extreme).argmax()))}. It was taken to mark a gap."
                    )
                    column[column == extreme] = np.nan


def _recording(
    table: Table,
    roles: Roles,
    values: np.ndarray,
    rows: np.ndarray,
    labels: list[str],
    dt: float | None,
    resample: bool,
) -> xr.Dataset:
    """Some rows on their grid. How the step was found goes to the table's notes."""
    stated = table.attrs.get("dt")
    unit = table.attrs.get("time_unit", "time unit") if stated else "sample"
    clock = Clock(np.arange(rows.size, dtype=float), unit)
    if roles.time is not None:
        times = roles.time.values[rows]
        if rows.size > 2 and (times[1:] < times[:-1]).all():
            rows, times = rows[::-1], times[::-1]
            table.notes.append("rows reversed, as the latest came first")
        ours = "chaosrecon_version" in table.attrs
        named = roles.time.unit if ours else unit_in(roles.time.unit)
        clock = as_clock(times, unit if roles.counted else named or unit_in(roles.time.name))
        clock = clock._replace(origin=clock.origin or roles.time.origin)

    def where(row: int) -> str:
        return table.where(int(rows[row]))

    start, step, values = float(clock.times[0]), 1.0, values[rows]
    if resample:
        step, values = resampled(clock, values, dt, where)
        table.notes.insert(0, f"resampled from {rows.size:,} rows")
    elif roles.time is not None and rows.size > 1:
        start, step, index = even_grid(clock, where, _REMEDY)
        if index[-1] >= rows.size:
            values, present = np.full((index[-1] + 1, len(labels)), np.nan), values
            values[index] = present
    unit, origin = clock.unit, clock.origin
    timed = roles.time is not None and not roles.counted and rows.size > 1
    note = None
    if timed and roles.time is not None:
        note = f"time from column {roles.time.name or table.columns.index(roles.time)!r}"
    if stated and not resample and (not timed or math.isclose(stated, step, rel_tol=1e-6)):
        start, step = start * (stated / step if roles.counted else 1), stated
        note = note or f"step from {table.attrs['dt_source']}"
    if dt is not None and not math.isclose(dt, step, rel_tol=1e-9):
        note = f"dt as given, not the file's {step:g}" if note else None
        start, step, unit, origin = start * dt / step, dt, "time unit", None
    elif dt is not None and unit == "sample":
        unit = "time unit"
    table.notes[:0] = [note] if note else []
    time = start + step * np.arange(len(values))
    if time.shape == clock.times.shape and np.abs(time - clock.times).max() <= 1e-9 * step:
        time = clock.times
    places = [column.position for column in roles.measured]
    beside: dict[str, Any] = {} if None in places else {"position": places}
    return series(
        values, time, labels, dt=step, time_unit=unit, coordinates=beside, time_origin=origin
    )


def _summary(data: xr.Dataset, notes: list[str]) -> str:
    size = f"{data.sizes['time']:,} samples"
    if "recording" in data.dims:
        size = f"{data.sizes['recording']} recordings of up to {size}"
    dt, unit = data.attrs["dt"], data.attrs["time_unit"]
    step = f"dt = {dt:.6g}" + ("" if unit == "time unit" else f" {unit}")
    if (unit, dt) == ("sample", 1):
        step = "no time step given, so time is in samples"
    gaps = np.isnan(data.state.values).any(axis=-1).sum() * ("recording" not in data.dims)
    parts = [step, *dict.fromkeys(notes), *[f"{gaps:,} with gaps"] * bool(gaps)]
    line = f"{data.attrs['source']}: {size} of {listing(data.component.values, 8)}; "
    return " ".join((line + "; ".join(parts)).split())
