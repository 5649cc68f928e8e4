"""Finished cells on disk: a folder with one NetCDF file a piece, and `job.json`."""

import io
import json
import re
import sys
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import xarray as xr

from .._checks import listing
from .._results import __version__
from ..errors import InputError, warn
from ..io.atomic import PathLike, replacing, require_writable
from ..io.writing import write_netcdf
from .evidence import is_current
from .format1 import RELEASE, VERSION
from .pieces import CELL
from .scrutiny import MARK, Mark

#: Format 1 had other digests: see `format1`. Format 3 adds those of the source, and `evidence`.
FORMAT = 3
_PYTHON = "{}.{}".format(*sys.version_info)

Digests = Mapping[str, str]


class Store:
    """The folder at `path`, which must be new or belong to the job with these `names`.

    `formerly` gives the digests that the job may have had in format 1. Only the cells that were
    stored with the same `mark` are given back.
    """

    def __init__(
        self, path: PathLike, names: Mapping[str, Digests], formerly: Iterable[Digests], mark: Mark
    ) -> None:
        self.folder, self.mark = Path(path).expanduser(), mark
        self.manifest = self.folder / "job.json"
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"Cannot keep the sweep in {path}: {error.strerror}. Give the path of a folder."
            ) from error
        require_writable(self.manifest)
        # Whoever deletes the manifest says that the cells hold, whatever has changed.
        self.vouched = not self.manifest.exists()
        self.known = {} if self.vouched else self._known()
        job, known = names["bytecode"], self.known.get("jobs", [])
        if self.known.get("python", _PYTHON) != _PYTHON:
            job, known = names["source"], self.known["sources"]
        if not known or not self._files():
            self.known = {"begun_by": __version__}
        elif job not in known and (changes := _changes(known, [job, *formerly])):
            raise InputError(
                f"{path} holds the cells of another job; what differs in the function: "
                f"{listing(changes)}. Use another folder or, if the change cannot "
                f"affect the results, delete {self.manifest} to keep the cells."
            )
        self.version = self.known.setdefault("begun_by", RELEASE)
        if self.version != __version__:
            warn(
                f"{path} was begun by chaosrecon {self.version}, and this is {__version__}. Its "
                "cells are kept. To compute them all with one version, use another folder."
            )
        if mark.opaque:
            warn(
                f"The function uses an object that cannot be compared from run to run "
                f"({listing(mark.opaque)}), so no cell in {path} is ever reused. To resume, "
                "make that object inside the function."
            )
        self.also_known_as(names)

    def also_known_as(self, names: Mapping[str, Digests]) -> None:
        """Accept these digests too: a function may change what it closes over as it runs."""
        content: dict[str, Any] = self.known | {"chaosrecon_sweep": FORMAT, "python": _PYTHON}
        for key, job in (("jobs", names["bytecode"]), ("sources", names["source"])):
            content[key] = [*(one for one in content.get(key, []) if one != job), job]
        if content != self.known:
            self.known = content
            with replacing(self.manifest) as draft:
                draft.write_text(json.dumps(content, indent=1))

    def set_aside(self) -> None:
        """Never give back the cells so far. Their files are kept, under other names."""
        for file in self._files():
            file.rename(file.with_name(f"stale-{file.name}"))
        warn(
            f"A cell in {self.folder} no longer comes out as it was stored, so all are computed "
            "again. Something that the function depends on has changed, or it is not repeatable. "
            "To resume one that draws random numbers, give it a seed."
        )

    def add(self, piece: xr.Dataset) -> None:
        if (piece["failure"] == "").any():
            piece = piece.assign_coords(
                {CELL: [key + self.mark.text for key in piece[CELL].values]}
            )
            write_netcdf(_renamed(piece, _escape), self.folder / f"cells-{uuid.uuid4().hex}.nc")

    def pieces(self, keys: Mapping[str, str]) -> Iterator[xr.Dataset]:
        """The stored cells, each once. Failed ones are left to be tried again.

        `keys` leads from each key that a wanted cell may be stored under to its key of today.
        """
        wanted, held = set(keys.values()), set()
        marked = {key + self.mark.text: today for key, today in keys.items()}
        for file in self._files():
            try:
                # A copy in memory can be opened even if a viewer has locked the file.
                content = io.BytesIO(file.read_bytes())
                piece = _renamed(xr.load_dataset(content, engine="h5netcdf"), unquote)
                stored = zip(
                    map(marked.get, piece[CELL].values), piece["failure"].values, strict=True
                )
                rows = {key: i for i, (key, why) in enumerate(stored) if key in wanted and not why}
            except (OSError, ValueError, KeyError, RuntimeError):
                warn(f"{file} is damaged, so its cells are computed again. You can delete it.")
                continue
            held |= set(map(_unmarked, piece[CELL].values[piece["failure"].values == ""]))
            if rows and is_current(piece):
                wanted -= rows.keys()
                found = piece.isel({CELL: list(rows.values())})
                yield found.assign_coords({CELL: list(rows)}).drop_encoding()
        stale = {today for key, today in keys.items() if today in wanted and _unmarked(key) in held}
        if stale and not self.mark.opaque:
            warn(
                f"{len(stale):,} cells in {self.folder} are computed again: they may have been "
                "made from another file, rule for a derivative, mask, label or imported module."
            )

    def _files(self) -> list[Path]:
        return sorted(self.folder.glob("cells-*.nc"))

    def _known(self) -> dict[str, Any]:
        """The digests that the folder's job has had, and the versions that it ran on."""
        try:
            content = json.loads(self.manifest.read_bytes())
            if content["chaosrecon_sweep"] in range(1, FORMAT + 1):
                return content | {"jobs": [dict(job) for job in content["jobs"]]}
        except (ValueError, KeyError, TypeError):
            pass
        raise InputError(
            f"{self.manifest} is not a sweep's file of this version. Use another folder."
        )


def _changes(known: list[Digests], ours: list[Digests]) -> list[str]:
    """The fewest names in which a known job differs from one of ours of the same format."""
    pairs = [(a, b) for a in known for b in ours if (VERSION in a) == (VERSION in b)]
    differences = ([name for name in {**a, **b} if a.get(name) != b.get(name)] for a, b in pairs)
    return min(differences, key=len, default=[VERSION])


def _unmarked(key: str) -> str:
    return re.sub(MARK, "", key)


def _escape(name: str) -> str:
    """NetCDF takes "/" in a name for a path."""
    return quote(name, safe="")


def _renamed(piece: xr.Dataset, change: Callable[[str], str]) -> xr.Dataset:
    names = {name: change(str(name)) for name in (*piece.variables, *piece.dims)}
    return piece.rename({old: new for old, new in names.items() if new != old})
