"""From a path to bytes, and from bytes to lines of text."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

import charset_normalizer

from ..._checks import listing, require_memory
from ...errors import InputError

_PACKERS: dict[bytes, Any] = {rb"\x1f\x8b": gzip, rb"BZh\d1AY": bz2, rb"\xfd7zXZ": lzma}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_COMMON_PAGES = ["cp1251", "cp932", "gb18030", "cp949", "big5", "cp1253", "cp1252"]


def unpacked(file: IO[bytes]) -> IO[bytes]:
    """The file, or what it holds if it is compressed or a zip archive of one file."""
    head = file.read(8)
    file.seek(0)
    try:
        for magic, packer in _PACKERS.items():
            if re.match(magic, head):
                return _in_memory(packer.open(file))
        if head.startswith(b"PK\x03\x04") and zip_kind(file) is None:
            archive = zipfile.ZipFile(file)
            names = [n for n in archive.namelist() if not re.search(r"/$|^__MACOSX|(^|/)\.", n)]
            if len(names) != 1:
                raise InputError(
                    f"This archive holds {listing(names, 6) or 'nothing'}. Unpack the file that "
                    "you want, or save a spreadsheet as .xlsx or CSV."
                )
            return _in_memory(archive.open(names[0]))
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise InputError(f"It is damaged or cut short ({error}). Copy it again.") from error
    file.seek(0)
    return file


def zip_kind(file: IO[bytes]) -> str | None:
    """Which of the formats that are zip archives inside this one is."""
    names = zipfile.ZipFile(file).namelist()
    file.seek(0)
    if "xl/workbook.xml" in names:
        return "xlsx"
    return "npz" if all(Path(name).suffix == ".npy" for name in names) else None


def decoded(raw: bytes, encoding: str | None) -> tuple[str, str | None]:
    """The text, and the encoding if that had to be guessed. A guess affects names only."""
    stated = encoding or _marked(raw)
    try:
        text, guess = raw.decode(stated or "utf-8"), None
    except LookupError as error:
        raise InputError(f"There is no encoding {encoding!r}. Try utf-8 or cp1252.") from error
    except UnicodeError as error:
        if stated:
            raise InputError(
                f"It is not valid {stated}. Name its encoding with encoding= (--encoding)."
            ) from error
        guess = _code_page(raw)
        text = raw.decode(guess, errors="replace")
    # Loggers pad with NULs, and DOS ended a file with Ctrl-Z.
    text = text.rstrip("\0\x1a")
    if "\0" in text or len(re.findall(r"[\x01-\x08\x0e-\x1a]", text[:4096])) > 40:
        raise InputError(
            "It is not in a known format. Save it as CSV, NetCDF, .npy, .npz, .mat or .xlsx."
        )
    return text.replace("\ufeff", "").replace("\u200b", ""), guess


def lines_of(text: str) -> list[str]:
    """Lines by any convention. A quoted cell's later lines join its first and leave blanks."""
    lines = (re.sub(r"\r*\n|\r", "\n", text) if "\r" in text else text).split("\n")
    if '"' not in text:
        return lines
    for i, line in enumerate(lines):
        if line.count('"') % 2 and re.search(r'(^|[,;\t|] ?)"([^"]|"")*$', line):
            ahead = range(i + 1, min(i + 20, len(lines)))
            if end := next((j for j in ahead if lines[j].count('"') % 2), None):
                lines[i : end + 1] = ["\n".join(lines[i : end + 1])] + [""] * (end - i)
    return lines


def _in_memory(stream: IO[bytes]) -> IO[bytes]:
    buffer = io.BytesIO()
    with stream:
        while block := stream.read(2**24):
            buffer.write(block)
            require_memory(buffer.tell(), "Unpacking the rest", "Split the file.")
    buffer.seek(0)
    return buffer


def _marked(raw: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the zero bytes of wide digits."""
    if found := next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None):
        return found
    head = raw[:4096]
    even, odd = (head[start::2].count(0) / max(1, len(head) // 2) for start in (0, 1))
    if min(even, odd) < 0.05 and max(even, odd) > 0.6:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _code_page(raw: bytes) -> str:
    """Western text has lone accents; other scripts have runs, which a detector can judge."""
    head = raw[:65536]
    if not re.search(rb"[\x80-\xff]{4}", head):
        return "cp1252"
    prose = b"\n".join(line for line in head.splitlines() if not line.isascii())
    best = charset_normalizer.from_bytes(prose, cp_isolation=_COMMON_PAGES).best()
    return best.encoding if best else "cp1252"
