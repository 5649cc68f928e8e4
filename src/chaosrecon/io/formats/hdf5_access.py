"""Opening an HDF5 file whose values may lie in other files, or need a plug-in."""

import contextlib
import importlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import h5py
import numpy as np

from ...errors import InputError


@contextlib.contextmanager
def reachable(file: IO[bytes], path: Path) -> Iterator[h5py.File]:
    """The file's root. HDF5 locks no open file, but it needs a path to follow links to others."""
    with contextlib.suppress(ImportError):
        importlib.import_module("hdf5plugin")
    with h5py.File(file, "r") as root:
        names: list[str] = []
        root.visit_links(names.append)
        if not (sources := {source for name in names for source in _sources(root, name)}):
            yield root
            return
    for name, inner in sorted(sources):
        if getattr(file, "name", None) is None:
            raise InputError(f"It refers to another file, {name}. Unpack it beside that.")
        # HDF5 itself would give zeros for the values of a source that is missing.
        if _is_lost(name, inner, path):
            raise InputError(f"It refers to {inner} of {name}, which is missing. Put that back.")
    with h5py.File(path, "r") as root:
        yield root


def _sources(root: h5py.File, name: str) -> list[tuple[str, str]]:
    """The files and the arrays that a name stands for, if it is a link or a virtual dataset."""
    link = root.get(name, getlink=True)
    if isinstance(link, h5py.ExternalLink):
        return [(link.filename, link.path)]
    if not (isinstance(link, h5py.HardLink) and isinstance(node := root[name], h5py.Dataset)):
        return []
    _require_readable(node)
    return [(s.file_name, s.dset_name) for s in node.virtual_sources()] if node.is_virtual else []


def _is_lost(name: str, inner: str, path: Path) -> bool:
    if "%" in name:  # It stands for a numbered series of files.
        return False
    places = (path.parent / name, Path(name), path.parent / Path(name).name)
    if (place := path if name == "." else next(filter(Path.is_file, places), None)) is None:
        return True
    with open(place, "rb") as file, h5py.File(file, "r") as root:
        return inner != "/" and root.get(inner, getlink=True) is None


def _require_readable(node: h5py.Dataset) -> None:
    about, size = node.id.get_create_plist(), node.nbytes if node.external else 0
    for code, *_ in map(about.get_filter, range(about.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            raise InputError(
                f"It is compressed by a plug-in (filter {code}). Most come with hdf5plugin: "
                'pip install "chaosrecon[hdf5]". For another, set HDF5_PLUGIN_PATH.'
            )
    # Where an array lies in raw files that are too short, HDF5 would make up the rest of zeros.
    for name, offset, room in node.external or ():
        needed, size = min(size, room), size - min(size, room)
        if needed and not (Path(name).is_file() and Path(name).stat().st_size >= offset + needed):
            raise InputError(
                f"The values of {node.name} lie in {name}, which is missing or cut short. Copy it "
                "again. A name without a folder is looked for in the working folder."
            )


def is_netcdf4(root: h5py.File) -> bool:
    """Whether the arrays have named dimensions. A short list may do without."""
    named, bare = [0.0], [0.0]

    def count(_: str, node: h5py.HLObject) -> None:
        if isinstance(node, h5py.Dataset) and node.shape and not node.is_scale:
            scales = [len(dimension) > 0 for dimension in node.dims]
            (named if all(scales) else bare).append(np.inf if len(set(scales)) > 1 else node.size)

    root.visititems(count)
    return max(named) > 0 and ("_NCProperties" in root.attrs or max(bare) < 0.1 * max(named))
