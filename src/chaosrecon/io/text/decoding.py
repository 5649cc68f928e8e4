"""From bytes to text."""

import codecs
import re

import charset_normalizer
import numpy as np

from ...errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_COMMON_PAGES = ["cp1251", "cp932", "gb18030", "cp949", "big5", "cp1253", "cp1252"]


def as_utf8(raw: bytes, encoding: str | None) -> tuple[bytes, str | None]:
    """The text, and the encoding if that had to be guessed. A guess affects names only."""
    # In most files all but the header is ASCII, and is not worth decoding.
    cut = raw.find(b"\n", 2**16) + 1
    codes = np.frombuffer(raw, np.uint8)[cut:]
    plain = (
        not (encoding or _marked(raw))
        and cut
        and codes.size
        and codes.min() > 0
        and codes.max() < 128
    )
    cut = cut if plain and not raw.endswith(b"\x1a") else len(raw)
    text, guess = _decoded(raw[:cut], encoding)
    head = text.encode(errors="replace")
    return raw if head == raw[:cut] else b"".join([head, memoryview(raw)[cut:]]), guess


def _decoded(raw: bytes, encoding: str | None) -> tuple[str, str | None]:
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
    # A serial port gives noise as it opens.
    if "\0" in text and text.rfind("\0") < min(256, len(text) // 8):
        text = re.sub(r"[\x00-\x08\x0e-\x1a]", "", text[:256]) + text[256:]
    if "\0" in text or len(re.findall(r"[\x01-\x08\x0e-\x1a]", text[:4096])) > 40:
        raise InputError(
            "It is not in a known format. Save it as CSV, NetCDF, .npy, .npz, .mat or .xlsx."
        )
    return text.replace("\ufeff", "").replace("\u200b", ""), guess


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
