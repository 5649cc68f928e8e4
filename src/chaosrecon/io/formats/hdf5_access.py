"""Opening an HDF5 file whose values may lie in other files, or need a plug-in."""

import contextlib
import importlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..._checks import listing
from ...errors import InputError
from ..table import Table


@contextlib.contextmanager
def reachable(file: IO[bytes], path: Path) -> Iterator[Any]:
    """Its root. From an open file HDF5 asks for no lock, but finds other files only by a path."""
    import h5py

    with h5py.File(file, "r") as root:
        if not (parts := _parts_elsewhere(root)):
            yield root
            return
    if getattr(file, "name", None) is None:
        names = listing(sorted({name for name, _ in parts}), 4)
        raise InputError(f"It refers to other files ({names}). Unpack it beside them.")
    # HDF5 itself would give zeros for the values of a source that is missing.
    if lost := [
        f"{inner} of {name}" for name, inner in sorted(parts) if _is_lost(name, inner, path)
    ]:
        raise InputError(f"It refers to {listing(lost, 4)}, which is missing. Put that beside it.")
    with h5py.File(path, "r") as root:
        yield root


def _is_lost(name: str, inner: str, path: Path) -> bool:
    import h5py

    if "%" in name:  # a numbered series of files
        return False
    places = (path.parent / name, Path(name), path.parent / Path(name).name)
    if (place := path if name == "." else next(filter(Path.is_file, places), None)) is None:
        return True
    with open(place, "rb") as file, h5py.File(file, "r") as root:
        return inner != "/" and root.get(inner, getlink=True) is None


def _parts_elsewhere(root: Any) -> set[tuple[str, str]]:
    """The file and the name behind each external link and virtual dataset."""
    import h5py

    found, stores = set(), []

    def note(name: str, link: Any) -> None:
        if isinstance(link, h5py.ExternalLink):
            found.add((link.filename, link.path))
        elif isinstance(link, h5py.HardLink) and getattr(node := root[name], "is_virtual", False):
            found.update((source.file_name, source.dset_name) for source in node.virtual_sources())
        elif isinstance(link, h5py.HardLink) and getattr(node, "external", None):
            stores.append((name, node.nbytes, node.external))

    root.visititems_links(note)
    for store in stores:
        _require_whole(*store)
    return found


def _require_whole(array: str, size: int, files: list[tuple[str, int, int]]) -> None:
    """Where an array lies in raw files that are too short, HDF5 would make up the rest of zeros."""
    for name, offset, room in files:
        needed, size = min(size, room), size - min(size, room)
        if needed and not (Path(name).is_file() and Path(name).stat().st_size >= offset + needed):
            raise InputError(
                f"The values of {array} lie in {name}, which is missing or cut short. Copy it "
                "again. A name without a folder is looked for in the working folder."
            )


def is_netcdf4(root: Any) -> bool:
    """Whether the arrays have named dimensions. A short list may do without."""
    import h5py

    named, bare = [0.0], [0.0]

    def count(_: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset) and node.shape and not node.is_scale:
            scales = [len(dimension) > 0 for dimension in node.dims]
            (named if all(scales) else bare).append(np.inf if len(set(scales)) > 1 else node.size)

    root.visititems(count)
    return max(named) > 0 and ("_NCProperties" in root.attrs or max(bare) < 0.1 * max(named))


def with_plugins(file: IO[bytes], read: Callable[[], list[Table]]) -> list[Table]:
    """`read()`, and once more with hdf5plugin's compressions if the file needs one."""
    try:
        return read()
    except OSError:
        if not (missing := _missing_filters(file)):
            raise
    with contextlib.suppress(ImportError):
        importlib.import_module("hdf5plugin")
        if not _missing_filters(file):
            return read()
    raise InputError(
        f"It is compressed by a plug-in ({listing(missing)}). Most come with hdf5plugin: "
        'pip install "chaosrecon[hdf5]". For another, set HDF5_PLUGIN_PATH.'
    )


def _missing_filters(file: IO[bytes]) -> list[str]:
    import h5py

    codes: set[int] = set()

    def note(_: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset):
            about = node.id.get_create_plist()
            codes.update(about.get_filter(i)[0] for i in range(about.get_nfilters()))

    with h5py.File(file, "r") as root:
        root.visititems(note)
    return [f"filter {code}" for code in sorted(codes) if not h5py.h5z.filter_avail(code)]
