"""Compressed files and zip archives, such as phyphox exports."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from pathlib import PurePosixPath
from types import ModuleType
from typing import IO

from ..._checks import listing, require_memory
from ...errors import InputError

_PACKERS: dict[bytes, ModuleType] = {rb"\x1f\x8b": gzip, rb"BZh\d1AY": bz2, rb"\xfd7zXZ": lzma}


def unpacked(file: IO[bytes], variable: str | None) -> dict[str, IO[bytes]]:
    """The file or what it holds. Members of an archive that has several come under their names."""
    head = file.read(8)
    file.seek(0)
    try:
        for magic, packer in _PACKERS.items():
            if re.match(magic, head):
                return {"": _in_memory(packer.open(file))}
        if head.startswith(b"PK\x03\x04"):
            archive = zipfile.ZipFile(file)
            if zip_kind(file) is None:
                return {
                    k: _in_memory(archive.open(n)) for k, n in _members(archive, variable).items()
                }
    except RuntimeError as error:  # It needs a password, or a compression that Python lacks.
        cause = "has a password" if "password" in str(error) else "has an unusual compression"
        raise InputError(f"This archive {cause}. Unpack it first, and read its file.") from error
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise InputError(f"It is damaged or cut short ({error}). Copy it again.") from error
    file.seek(0)
    return {"": file}


def zip_kind(file: IO[bytes]) -> str | None:
    """Which of the formats that are zip archives inside this one is."""
    names = zipfile.ZipFile(file).namelist()
    file.seek(0)
    if "xl/workbook.xml" in names:
        return "xlsx"
    return "npz" if all(PurePosixPath(name).suffix == ".npy" for name in names) else None


def _members(archive: zipfile.ZipFile, variable: str | None) -> dict[str, str]:
    """The only file, or the one asked for, or each sensor's in an export of phyphox."""
    every = [n for n in archive.namelist() if not re.search(r"/$|^__MACOSX|(^|/)\.", n)]
    names = [n for n in every if not re.search(r"(^|/)meta/(device|time)\.csv$", n)]
    if len(names) == 1:
        return {"": names[0]}
    stems = {PurePosixPath(name).stem: name for name in names}
    for name in names:
        if variable and variable.lower() in (name.lower(), PurePosixPath(name).stem.lower()):
            return {PurePosixPath(name).stem: name}
    if names and len(names) < len(every) and variable is None:
        return stems
    raise InputError(
        f"This archive holds {listing(names, 6) or 'nothing'}. Pick one with variable= "
        "(--variable), or save a spreadsheet as .xlsx or CSV."
    )


def _in_memory(stream: IO[bytes]) -> IO[bytes]:
    buffer = io.BytesIO()
    with stream:
        while block := stream.read(2**24):
            buffer.write(block)
            require_memory(buffer.tell(), "Unpacking the rest", "Split the file.")
    buffer.seek(0)
    return buffer
