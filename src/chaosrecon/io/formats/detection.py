"""Which reader a file needs, judged by its content and not by its name."""

import io
import os
from pathlib import Path
from typing import IO

from ..._checks import require_memory
from ...errors import InputError
from ..locks import LOCKED, is_locked
from ..table import Options, Table
from ..text.decoding import unpacked, zip_kind
from ..text.tables import read_text
from .arrays import numpy_arrays, table_of_arrays
from .hdf5 import is_netcdf4, read_hdf5, signature_place
from .matlab import read_matlab
from .netcdf import read_netcdf
from .sheets import read_workbook

_REFUSED = {
    b"\xd0\xcf\x11\xe0": "It is an old or encrypted Excel file. Save it as .xlsx or CSV.",
    b"PAR1": "Parquet is not read. Load it with pandas and pass the DataFrame, or save it as CSV.",
    b"\x80\x04": "It is a pickle, and loading one could run code. Save it as CSV or .npy.",
    b"\x80\x05": "It is a pickle, and loading one could run code. Save it as CSV or .npy.",
    b"CDF\x05": "NetCDF's CDF-5 form is not read. Convert it with `nccopy -k nc4`.",
}


def read_table(path: Path, options: Options) -> Table:
    try:
        with open(path, "rb") as opened:
            # A pipe cannot be rewound.
            file = unpacked(opened if opened.seekable() else io.BytesIO(opened.read()))
            return _read(file, path.suffix.lower(), options)
    except InputError as error:
        # A file that is still being written looks damaged.
        if error.__cause__ and path.is_file() and is_locked(path):
            raise InputError(f"It is {LOCKED}") from error
        raise
    except FileNotFoundError as error:
        raise InputError("There is no such file. Check the path.") from error
    except (IsADirectoryError, PermissionError, NotADirectoryError) as error:
        raise InputError(f"{error.strerror}. Give the path of a readable file.") from error


def _read(file: IO[bytes], suffix: str, options: Options) -> Table:
    head = file.read(128)
    size = file.seek(0, os.SEEK_END)
    file.seek(0)
    for magic, refusal in _REFUSED.items():
        if head.startswith(magic):
            raise InputError(refusal)
    kind = _kind(file, head, suffix)
    if kind not in ("HDF5", "NetCDF"):
        factor = {"text": 8, "xlsx": 60}.get(kind, 3)
        require_memory(factor * size, "Reading it", "Split it, or save it as .npy or NetCDF.")
    if kind == "text":
        return read_text(file.read(), options)
    try:
        if kind == "xlsx":
            return read_workbook(file, options)
        if kind == "NetCDF":
            return read_netcdf(file, "scipy", options)
        if kind == "HDF5" and is_netcdf4(file):
            # xarray looks for the signature at the start alone.
            if file.seek(signature_place(file) or 0):
                require_memory(size, "Reading it", "Save it without the block at its start.")
                file = io.BytesIO(file.read())
            return read_netcdf(file, "h5netcdf", options)
        if kind == "HDF5":
            return read_hdf5(file, options)
        if kind == "MATLAB":
            return read_matlab(file, options)
        return table_of_arrays(numpy_arrays(file), options)
    except (InputError, Warning):
        raise
    except Exception as error:  # Each library fails in its own ways on a damaged file.
        cause = (str(error).splitlines() or [type(error).__name__])[0]
        raise InputError(
            f"It is damaged or cut short, and cannot be read as {kind} ({cause}). "
            "Copy or save it again."
        ) from error


def _kind(file: IO[bytes], head: bytes, suffix: str) -> str:
    if signature_place(file) is not None:
        return "HDF5"
    if head.startswith((b"CDF\x01", b"CDF\x02")):
        return "NetCDF"
    if head.startswith(b"\x93NUMPY"):
        return "npy"
    if head.startswith(b"PK\x03\x04"):
        return zip_kind(file) or "npz"
    # MATLAB's version 4 has no signature, and `save -ascii` writes text under the same extension.
    marked = head.startswith(b"MATLAB ") and head[126:128] in (b"IM", b"MI")
    return "MATLAB" if marked or (suffix == ".mat" and b"\0" in head) else "text"
