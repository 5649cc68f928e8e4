"""From bytes to text."""

import re

import chardet

from ...errors import InputError

#: Unicode, and the code pages in which Windows saves the most common languages.
_ENCODINGS = ["ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
_ENCODINGS += ["cp1252", "cp1251", "cp1253", "cp932", "cp949", "gb18030"]
_CONTROL = r"[\x00-\x08\x0e-\x1a]"


def as_utf8(raw: bytes, encoding: str | None) -> tuple[bytes, str | None]:
    """The text, and its code page if that was guessed. A guess affects the names only."""
    # Numbers say nothing of the encoding, and would drown the few words that do.
    words = re.sub(rb"[-+.,;\d\s]{4,}", b" ", raw[: 2**18])
    name = encoding or chardet.detect(words, include_encodings=_ENCODINGS)["encoding"] or "ascii"
    try:
        text = raw.decode(name.replace("ascii", "utf-8"), "strict" if encoding else "replace")
    except LookupError as error:
        raise InputError(f"There is no encoding {encoding!r}. Try utf-8 or cp1252.") from error
    except UnicodeError as error:
        raise InputError(f"It is not valid {name}. Give another encoding= (--encoding).") from error
    known = encoding or name.lower().startswith(("utf", "ascii"))
    return _cleaned(text).encode(errors="replace"), None if known else name


def _cleaned(text: str) -> str:
    # Loggers pad with NULs, and DOS ended a file with Ctrl-Z.
    text = text.rstrip("\0\x1a")
    # A serial port gives noise as it opens.
    if "\0" in text and text.rfind("\0") < min(256, len(text) // 8):
        text = re.sub(_CONTROL, "", text[:256]) + text[256:]
    if "\0" in text or len(re.findall(_CONTROL, text[:4096])) > 40:
        raise InputError(
            "It is not in a known format. Save it as CSV, NetCDF, .npy, .npz, .mat or .xlsx."
        )
    return text.replace("\ufeff", "").replace("\u200b", "")
