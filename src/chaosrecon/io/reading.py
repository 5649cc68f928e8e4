"""A file of measurements as a time series."""

import numbers
import os
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .._checks import Selection, count, positive
from .._results import provenance
from ..errors import InputError
from .formats.detection import read_tables
from .tables.assembly import assemble
from .tables.summary import Reading, summary
from .tables.table import Options

_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "whitespace": " "}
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
    runs: bool | None = None,
    replicates: bool = False,
) -> xr.Dataset:
    """Read a file of measurements as a time series.

    The format and the layout are worked out from the file's content. Where it can be read in two
    ways, the error names the keyword that settles it.

    Parameters
    ----------
    path : path
        A text table, an instrument's export, or a NetCDF, HDF5, TDMS, WAV, .npy, .npz, .mat or
        .xlsx file. It may be compressed.
    dt : float, optional
        The time between samples, in place of the file's own. With `resample`, the new step.
    time : str, int or False, optional
        The time column, by name or by position from 0. False ignores the file's times.
    columns : list of str or int, optional
        The measurements to keep, by name or by position in the file.
    names : list of str, optional
        Labels for the columns that are kept.
    variable : str, optional
        The array, group, struct, sheet or run to read, in a file that has several.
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
    runs : bool, optional
        Whether columns that repeat, or a time that starts again, are separate recordings.
    replicates : bool
        Keep rows that have one time, as separate readings of one state, for `calibrate`.

    Returns
    -------
    xarray.Dataset
        `state(time, component)`, with NaN in gaps; several runs add the dimension `recording`.
        Times that lie on no even grid are kept as they are. `attrs["dt"]` is the usual step, and
        `attrs["summary"]` says in one line what was read.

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
    return understood(
        path, dt=dt, time=time, columns=columns, names=names, variable=variable, resample=resample,
        transpose=transpose, separator=separator, decimal=decimal, encoding=encoding,
        dayfirst=dayfirst, skip=skip, missing=missing, runs=runs, replicates=replicates,
    ).data  # fmt: skip


def understood(
    path: str | os.PathLike[str],
    *,
    dt: float | None = None,
    columns: Any = None,
    names: Sequence[str] | None = None,
    resample: bool = False,
    **keywords: Any,
) -> Reading:
    """What `read` gives, with all that was found out on the way."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"read takes the path of one file; got {type(path).__name__}.")
    dt = None if dt is None else positive("dt", dt)
    if not isinstance(resample, bool | np.bool_):
        raise InputError("resample is True or False. Give the step of the new grid as dt.")
    if (options := _options(**keywords)).replicates and resample:
        raise InputError("Replicates cannot be resampled. Leave out one of the two.")
    if columns is not None:
        columns = [columns] if isinstance(columns, str | numbers.Integral) else list(columns)
    try:
        # An infinite value is refused by name, once its column is known to be needed.
        with _ONE_AT_A_TIME, np.errstate(invalid="ignore", over="ignore"):
            tables = read_tables(Path(path).expanduser(), options)
            reading = assemble(tables, options, columns, names, dt, resample)
    except InputError as error:
        raise type(error)(f"Cannot read {path}. {error}") from error.__cause__
    reading.data.attrs |= provenance(source=Path(path).name)
    line = summary(reading)
    for data in (reading.data, *reading.runs.values()):
        data.attrs |= {"source": Path(path).name, "summary": line}
    return reading


def _options(
    separator: str | None = None, skip: int = 0, missing: object = (), **others: Any
) -> Options:
    separator = _SEPARATORS.get(separator or "", separator)
    if others.get("decimal") not in (None, ".", ",") or (
        separator is not None and len(separator) != 1
    ):
        raise InputError('decimal is "." or ",", and separator is one character, tab or space.')
    if not isinstance(runs := others.pop("runs", None), bool | np.bool_ | None):
        raise InputError("runs is True or False. Pick one run by its name with variable=.")
    return Options(
        separator=separator,
        skip=count("skip", skip, least=0),
        missing=[str(mark) for mark in np.atleast_1d(np.array(missing, dtype=object))],
        runs=None if runs is None else bool(runs),
        **others,
    )
