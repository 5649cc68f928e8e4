"""Results as NetCDF or CSV files."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from .._checks import listing
from ..data.coercion import RUN_TIME
from ..errors import InputError, warn
from .atomic import PathLike, replacing
from .formats.netcdf import SLASH

#: What a time series may hold. Its table has the first two.
_SERIES = {"state", "stderr", "innovation", "noise", "model_error", "input"}
_SERIES |= {"reading", "fitted_reading", "sensor_innovation", "sensor_noise", "quantiles", "run"}
#: What a table leaves out without a word.
_WORKINGS = ("running", "memory", "memory_vector")
#: Attributes that HDF5 and NetCDF keep for themselves.
_RESERVED = {"CLASS", "DIMENSION_LIST", "NAME", "REFERENCE_LIST", "_NCProperties", "_nc3_strict"}
_RESERVED |= {"_Netcdf4Coordinates", "_Netcdf4Dimid"}


def write(result: xr.Dataset | xr.DataArray, path: PathLike) -> None:
    """Write a result to a file, whole or not at all.

    Parameters
    ----------
    result : xarray.Dataset or xarray.DataArray
        A time series, a spectrum or any other result. A model is written with `save`.
    path : path
        Its extension chooses the format. `.nc` keeps everything. `.csv` is one plain table: a
        time series has a column for the time and one for each component, and then any
        standard errors. Any other result has its main variables.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import chaosrecon as cr
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     cr.write(cr.observe([0.5, 0.25]), path := pathlib.Path(folder, "run.csv"))
    ...     print(path.read_text(), end="")
    time (sample),x0
    0.0,0.5
    1.0,0.25
    """
    if not isinstance(result, xr.Dataset | xr.DataArray):
        raise InputError(
            f"write takes a Dataset or DataArray; got {type(result).__name__}. A model is "
            "written with save."
        )
    suffix = Path(path).suffix.lower()
    if suffix not in (".nc", ".csv"):
        raise InputError(f"Cannot write {path}: the name must end in .nc or .csv.")
    if isinstance(result, xr.DataArray):
        name = "value" if result.name is None else result.name
        result = result.to_dataset(name=name).assign_attrs(result.attrs)
    if suffix == ".nc":
        return write_netcdf(_storable(result), path)
    with replacing(path) as draft:
        _table(result).to_csv(draft, index=False, lineterminator="\n")


def write_netcdf(data: xr.Dataset, path: PathLike) -> None:
    """Every NetCDF file is written here: HDF5 crashes on a full disk, so it never sees the disk."""
    # A view that outlives a failure, in its traceback, makes Python 3.13 complain as it exits.
    with (
        replacing(path) as draft,
        data.to_netcdf(engine="h5netcdf") as content,
        open(draft, "wb") as file,
    ):
        file.write(content)


def _storable(result: xr.Dataset) -> xr.Dataset:
    result = result.copy()
    holders: list[xr.Dataset | xr.Variable] = [result, *result.variables.values()]
    for holder in holders:
        holder.attrs = {
            _encodable(f"{key}_" if key in _RESERVED else key): _encodable(value)
            for key, value in holder.attrs.items()
        }
    names = {*result.variables, *result.dims}
    return result.rename({n: str(n).replace("/", SLASH) for n in names if "/" in str(n)})


def _encodable(value: str | float) -> str | float:
    """The name of a file that is not UTF-8 holds characters that no encoding has."""
    return value.encode(errors="backslashreplace").decode() if isinstance(value, str) else value


def _table(result: xr.Dataset) -> pd.DataFrame:
    series = "state" in result and set(result) <= _SERIES
    if series and {"time", "component"} <= set(result.state.dims):
        if "run" in result:
            warn("One table cannot also hold the runs. Write a .nc file to keep them.")
        frame = _series_table(result)
    else:
        frame = _long_table(result)
        for name in frame.columns[[dtype.kind not in "biufmM" for dtype in frame.dtypes]]:
            frame[name] = frame[name].map(_guarded)
    return frame.rename(columns=_guarded)


def _series_table(result: xr.Dataset) -> pd.DataFrame:
    state = result.state.transpose(..., "time", "component")
    unit = result.attrs.get("time_unit", "time unit")
    values = state.values.reshape(-1, state.sizes["component"]).astype(float, copy=False)
    frame = pd.DataFrame(values, columns=state.component.values.tolist(), copy=False)
    if "stderr" in result:
        errors = result["stderr"].transpose(*state.dims).values.reshape(values.shape)
        names = [f"{name} stderr" for name in frame.columns]
        frame = pd.concat([frame, pd.DataFrame(errors, columns=names)], axis=1)
    repeats = len(frame) // max(1, state.sizes["time"])
    name = "time" if unit == "time unit" else f"time ({unit})"
    times = state.coords.get(RUN_TIME, state.time).broadcast_like(state.isel(component=0))
    frame.insert(0, name, times.transpose(*state.dims[:-1]).values.ravel(), allow_duplicates=True)
    if state.ndim > 2:
        runs = np.repeat(np.arange(repeats), state.sizes["time"])
        frame.insert(0, "recording", runs, allow_duplicates=True)
    return frame


def _long_table(result: xr.Dataset) -> pd.DataFrame:
    """A row for each element of the main variable, with the variables that fit beside it."""
    main = next((result[n] for n in ("vector", "angle", "exponent") if n in result), None)
    if main is None:
        main = max(result.values(), key=lambda variable: variable.ndim > 0, default=xr.DataArray())
    kept = [name for name in result if set(result[name].dims) <= set(main.dims)]
    if left := [name for name in result if name not in (*kept, *_WORKINGS)]:
        warn(f"One table cannot also hold {listing(left)}. Write a .nc file to keep them.")
    if not main.dims:
        return pd.DataFrame({name: [result[name].item()] for name in kept})
    return result[kept].to_dataframe(dim_order=main.dims).reset_index()


def _guarded(text: str) -> str:
    """An apostrophe keeps a spreadsheet from running text as a formula; `read` takes it off."""
    return "'" + text if isinstance(text, str) and re.match(r"['=+\-@\t\r]", text) else text
