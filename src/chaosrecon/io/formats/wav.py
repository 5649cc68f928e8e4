"""WAV files, as a sound card or a data logger writes them, through SciPy."""

import io
import struct

import numpy as np

from ...errors import InputError, warn
from ..tables.table import Column, Table


def read_wav(raw: bytes) -> Table:
    """Whole numbers become shares of the full scale, so that the bit depth changes nothing."""
    from scipy.io import wavfile

    try:
        rate, values = wavfile.read(io.BytesIO(raw if raw.startswith(b"RF64") else _bare(raw)))
    except ValueError as error:
        if "Unknown wave file format" not in str(error):
            raise
        raise InputError("Its samples are compressed. Save it as PCM or floating point.") from None
    if values.dtype.kind in "iu":
        half = 2.0 ** (8 * values.dtype.itemsize - 1)
        values = values / half - (values.dtype.kind == "u")
    columns = [Column("", one, is_measured=True) for one in np.atleast_2d(values.T)]
    attrs = {"dt": 1 / rate, "time_unit": "s", "dt_source": f"its rate, {rate:,} Hz"}
    return Table(columns, attrs=attrs, instrument="WAV")


def _bare(raw: bytes) -> bytes:
    """The format and the samples alone, since SciPy warns of a recorder's own chunks."""
    order = ">" if raw.startswith(b"RIFX") else "<"
    chunks, place = dict[bytes, bytes](), 12
    while b"data" not in chunks:
        name, size = struct.unpack_from(f"{order}4sI", raw, place)
        # A recorder that is stopped short never fills in the size.
        unknown = name == b"data" and size in (0, 2**32 - 1)
        chunks[name] = raw[place + 8 : None if unknown else place + 8 + size]
        place += 8 + size + size % 2
    (frame,) = struct.unpack_from(f"{order}H", chunks[b"fmt "], 12)
    samples = chunks[b"data"]
    if len(samples) < size and not unknown:
        warn("The file is cut short, so its last samples are missing.")
    parts = {b"fmt ": chunks[b"fmt "], b"data": samples[: len(samples) // frame * frame]}
    body = b"".join(
        k + struct.pack(f"{order}I", len(v)) + v + b"\0" * (len(v) % 2) for k, v in parts.items()
    )
    return raw[:4] + struct.pack(f"{order}I", len(body) + 4) + b"WAVE" + body
