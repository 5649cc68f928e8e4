"""Signs that a stored cell is stale, where the job's digest shows none.

Each cell keeps a digest of every file that it read. What not even that can see, such as an
environment variable or a database, shows when one stored cell is computed again as a witness.
"""

import contextlib
import functools
import hashlib
import json
import os
import platform
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path

import numpy as np
import xarray as xr

from ..io.disk.watching import watching
from .pieces import MODEL

#: The attributes of a piece that hold those digests, and the machine and libraries that made it.
READ, MAKER = "sweep_read", "sweep_maker"
#: Python, its libraries and the system read these folders for their own ends.
_NOT_DATA = tuple(
    os.path.join(folder, "")
    for folder in ("/proc", "/sys", "/dev", Path(__file__).parents[1], Path(os.__file__).parents[1])
)


@contextlib.contextmanager
def files_read() -> Iterator[dict[str, str]]:
    """Fills a dict with the digest of each file that is read, and is not also written."""
    read: dict[str, str] = {}
    seen: dict[str, str] = {}
    written: set[str] = set()

    def note(path: str, writes: bool) -> None:
        installed = "-packages" in path or path.endswith(".pyc") or path.startswith(_NOT_DATA)
        if writes:
            written.add(os.path.realpath(path))
        elif not (installed or path in seen):
            seen[path] = ""  # Taking the digest opens the file too.
            seen[path] = _digest(path)

    with watching(note):
        yield read
    # Another thread may still be inside `note`, so the loop runs over a copy.
    read.update({k: v for k, v in seen.copy().items() if os.path.realpath(k) not in written})


def is_current(piece: xr.Dataset) -> bool:
    """Whether the files that it read are still the same."""
    return all(
        _digest(path) == old for path, old in json.loads(piece.attrs.get(READ, "{}")).items()
    )


def _digest(path: str) -> str:
    """A digest of the file, which is empty if there is no such file."""
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):
        return ""
    status = os.stat(path)
    # A large file is read once for all cells. A small one can change within a tick of the clock.
    read = _content if status.st_size > 2**20 else _content.__wrapped__
    return read(os.path.abspath(path), status.st_ctime_ns, status.st_mtime_ns)


@functools.lru_cache
def _content(path: str, *times: int) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@functools.cache
def maker() -> str:
    """What decides how numbers are rounded."""
    libraries = [version(name) for name in ("chaosrecon", "jax", "numpy")]
    vectors = np.show_config("dicts")["SIMD Extensions"].get("found", [])
    return " ".join([platform.machine(), *vectors, str(os.cpu_count()), *libraries])


def agrees(stored: xr.Dataset, fresh: xr.Dataset) -> bool:
    """Whether a cell came out the same again."""
    if stored.attrs.get(MAKER) != maker():
        # Chaos and training magnify another machine's rounding, up to the result's own error.
        if {"exponent", "stderr"} <= stored.variables.keys() & fresh.variables.keys():
            errors = np.hypot(stored["stderr"].values, fresh["stderr"].values)
            return _close(stored["exponent"].values, fresh["exponent"].values, 5 * errors + 1e-6)
        if stored.attrs.get("sweep_of") == "models" == fresh.attrs.get("sweep_of"):
            return _close(np.log(stored["score"].values), np.log(fresh["score"].values), 0.5)
    names = (stored.variables.keys() | fresh.variables.keys()) - {MODEL}
    return all(
        n in stored and n in fresh and _close(stored[n].values, fresh[n].values) for n in names
    )


def _close(old: np.ndarray, new: np.ndarray, slack: np.ndarray | float | None = None) -> bool:
    if old.shape != new.shape or not {old.dtype.kind, new.dtype.kind} <= set("fc"):
        return np.array_equal(old, new, equal_nan=old.dtype.kind == new.dtype.kind in "mM")
    rounding = 1e-9 * np.abs(old[np.isfinite(old)]).max(initial=0)
    return np.allclose(old, new, 0, rounding if slack is None else np.nan_to_num(slack), True)
