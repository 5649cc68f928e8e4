"""The versioned, checksummed NetCDF file that holds a model or a checkpoint. It holds no code."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np
import xarray as xr

from ..._results import __version__
from ...errors import InputError
from ..atomic import PathLike
from ..formats.netcdf import SLASH
from ..writing import write_netcdf
from .locks import LOCKED, is_locked

_HDF5 = b"\x89HDF\r\n\x1a\n"


def write_container(
    path: PathLike,
    kind: str,
    version: int,
    arrays: Mapping[str, object],
    about: Mapping[str, object],
) -> None:
    """`arrays` maps names to (dimensions, values); `about` is stored as JSON."""
    data = xr.Dataset(arrays)
    text = json.dumps(about)
    data.attrs = {
        "chaosrecon_file": kind,
        "format_version": version,
        "chaosrecon_version": __version__,
        "about": text,
        "checksum": _checksum(data, text),
    }
    write_netcdf(data, path)


def read_container(path: PathLike, kind: str, version: int) -> tuple[xr.Dataset, dict[str, Any]]:
    """The arrays and the description, from a file of this `kind` and no later `version`."""
    if is_locked(place := Path(path).expanduser()):
        raise InputError(f"{path} is {LOCKED}")
    try:
        with open(place, "rb") as file:
            is_hdf5 = file.read(8) == _HDF5
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    damaged = InputError(f"{path} is truncated or damaged. Copy it again, or train again.")
    found = kind_of(path) if is_hdf5 else ""
    if found is None:
        raise damaged
    if found != kind:
        what = f"a chaosrecon {found}" if found else "some other file"
        raise InputError(f"{path} is not a chaosrecon {kind}, but {what}. Check the path.")
    try:
        with open(place, "rb") as file, _opened(file) as data:
            newer = int(data.attrs["format_version"]) > version
            if not newer:
                data.load()
    except Exception as error:  # HDF5 has many ways to fail on damaged bytes.
        raise damaged from error
    if newer:
        raise InputError(
            f"{path} has format {data.attrs['format_version']}, and this chaosrecon "
            f"({__version__}) reads up to {version}. Upgrade chaosrecon."
        )
    text = str(data.attrs.get("about"))
    if data.attrs.get("checksum") != _checksum(data, text):
        raise damaged
    return data, json.loads(text)


def read_result(path: PathLike) -> xr.Dataset:
    """A result that was written as NetCDF. Of any other file, nothing."""
    import h5py

    try:
        with open(Path(path).expanduser(), "rb") as file:
            with h5py.File(file, "r") as root:
                if "chaosrecon_version" not in root.attrs:
                    return xr.Dataset()
            data = xr.load_dataset(
                file, engine="h5netcdf", decode_times=False, decode_timedelta=False
            )
    except Exception as error:
        raise InputError(f"{path} is truncated or damaged. Copy it again.") from error
    names = {*map(str, data.variables), *map(str, data.dims)}
    return data.rename({name: name.replace(SLASH, "/") for name in names if SLASH in name})


def kind_of(path: PathLike) -> str | None:
    """ "model" or "checkpoint"; empty for another HDF5 file; None if it does not open as one."""
    import h5py

    try:
        with open(Path(path).expanduser(), "rb") as file, h5py.File(file, "r") as root:
            kind = root.attrs.get("chaosrecon_file", "")
    except Exception:
        return None
    return kind.decode() if isinstance(kind, bytes) else str(kind)


def _opened(file: IO[bytes]) -> xr.Dataset:
    """HDF5 asks for no lock on a file that is already open, and some clusters' disks have none."""
    return xr.open_dataset(file, engine="h5netcdf", decode_cf=False)


def _checksum(data: xr.Dataset, text: str) -> str:
    digest = hashlib.sha256(text.encode())
    for name in sorted(map(str, data.variables)):
        values = data[name].values
        digest.update(f"{name}{values.shape}".encode())
        digest.update(np.ascontiguousarray(values, values.dtype.newbyteorder("<")).tobytes())
    return digest.hexdigest()
