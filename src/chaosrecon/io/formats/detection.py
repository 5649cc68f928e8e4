"""Which reader a file needs, judged by its content and not by its name."""

import dataclasses
import io
import os
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import IO

from ..._checks import require_memory
from ...errors import InputError
from ..disk.locks import LOCKED, is_locked
from ..instruments import read_text
from ..tables.table import Options, Table
from .archives import unpacked, zip_kind
from .arrays import read_numpy
from .hdf5 import read_hdf5, signature_place
from .matlab import read_matlab
from .netcdf import read_netcdf
from .sheets import read_workbook
from .tdms import read_tdms
from .wav import read_wav

_REFUSED = {
    b"\xd0\xcf\x11\xe0": "It is an old or encrypted Excel file. Save it as .xlsx or CSV.",
    b"PAR1\x15": "Parquet is not read. Load it with pandas and pass the DataFrame, or save a CSV.",
    b"\x80\x04": "It is a pickle, and loading one could run code. Save it as CSV or .npy.",
    b"\x80\x05": "It is a pickle, and loading one could run code. Save it as CSV or .npy.",
    b"CDF\x05": "NetCDF's CDF-5 form is not read. Convert it with `nccopy -k nc4`.",
}
_READERS: dict[str, Callable[[IO[bytes], Options], list[Table]]] = {
    "xlsx": lambda file, options: [read_workbook(file, options)],
    "NetCDF": lambda file, options: [read_netcdf(file, "scipy", options)],
    "MATLAB": read_matlab,
    "WAV": lambda file, _: [read_wav(file.read())],
    "TDMS": read_tdms,
    "npy": read_numpy,
    "npz": read_numpy,
}


def read_tables(path: Path, options: Options) -> list[Table]:
    try:
        with open(path, "rb") as opened:
            # A pipe cannot be rewound.
            whole = opened if opened.seekable() else io.BytesIO(opened.read())
            files = unpacked(whole, options.variable)
            own = options if "" in files else dataclasses.replace(options, variable=None)
            return [
                dataclasses.replace(table, title=title, variable_is_settled=True)
                if title
                else table
                for title, file in files.items()
                for table in _read(file, path, own)
            ]
    except InputError as error:
        # A file that is still being written looks damaged.
        if error.__cause__ and path.is_file() and is_locked(path):
            raise InputError(f"It is {LOCKED}") from error
        raise
    except FileNotFoundError as error:
        raise InputError("There is no such file. Check the path.") from error
    except (IsADirectoryError, PermissionError, NotADirectoryError) as error:
        raise InputError(f"{error.strerror}. Give the path of a readable file.") from error


def _read(file: IO[bytes], path: Path, options: Options) -> list[Table]:
    head = file.read(128)
    size = file.seek(0, os.SEEK_END)
    file.seek(0)
    for magic, refusal in _REFUSED.items():
        if head.startswith(magic):
            raise InputError(refusal)
    kind = _kind(file, head, path.suffix.lower())
    if kind not in ("HDF5", "NetCDF"):
        factor = {"text": 8, "xlsx": 60, "WAV": 20, "TDMS": 10}.get(kind, 3)
        require_memory(factor * size, "Reading it", "Split it, or save it as .npy or NetCDF.")
    if kind == "text":
        return read_text(file.read(), options)
    try:
        if kind == "HDF5":
            return _read_hdf5(file, path, size, options)
        return _READERS[kind](file, options)
    except (InputError, Warning):
        raise
    except Exception as error:  # Each library fails in its own ways on a damaged file.
        # HDF5's handles must not live on in the traceback: at exit they would crash the process.
        traceback.clear_frames(error.__traceback__)
        cause = (str(error).splitlines() or [type(error).__name__])[0]
        raise InputError(
            f"It is damaged or cut short, and cannot be read as {kind} ({cause}). "
            "Copy or save it again."
        ) from error


def _read_hdf5(file: IO[bytes], path: Path, size: int, options: Options) -> list[Table]:
    from .hdf5_access import is_netcdf4, reachable

    with reachable(file, path) as root:
        linked = root.driver != "fileobj"
        if not is_netcdf4(root):
            return read_hdf5(root, options)
    if linked:
        return [read_netcdf(path, "h5netcdf", options)]
    # xarray looks for the signature at the start alone.
    if file.seek(signature_place(file) or 0):
        require_memory(size, "Reading it", "Save it without the block at its start.")
        file = io.BytesIO(file.read())
    return [read_netcdf(file, "h5netcdf", options)]


def _kind(file: IO[bytes], head: bytes, suffix: str) -> str:
    if signature_place(file) is not None:
        return "HDF5"
    if head.startswith((b"CDF\x01", b"CDF\x02")):
        return "NetCDF"
    if head.startswith((b"TDSm", b"TDSh")) and b"\0" in head:
        return "TDMS"
    if head.startswith((b"RIFF", b"RIFX", b"RF64")) and head[8:12] == b"WAVE":
        return "WAV"
    if head.startswith(b"\x93NUMPY"):
        return "npy"
    if head.startswith(b"PK\x03\x04"):
        return zip_kind(file) or "npz"
    # MATLAB's version 4 has no signature, and `save -ascii` writes text under the same extension.
    marked = head.startswith(b"MATLAB ") and head[126:128] in (b"IM", b"MI")
    return "MATLAB" if marked or (suffix == ".mat" and b"\0" in head) else "text"
