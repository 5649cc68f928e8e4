"""Writing that leaves either the old file or the whole new one."""

import contextlib
import errno
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path

from ..errors import InputError

PathLike = str | os.PathLike[str]


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Write a file whole or not at all, with any library.

    Parameters
    ----------
    path : path
        The file to make or replace. If the block fails, an earlier file is left as it was.

    Yields
    ------
    pathlib.Path
        A temporary path with the same extension. It becomes `path` when the block ends.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from chaosrecon.io.atomic import replacing
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     with replacing(path := pathlib.Path(folder, "notes.txt")) as draft:
    ...         _ = draft.write_text("run 3")
    ...     path.read_text()
    'run 3'
    """
    require_writable(path)
    target = _resolved(path)
    draft = _draft(target)
    try:
        yield draft
        with open(draft, "rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        try:
            os.replace(draft, target)
        except PermissionError as error:
            # Windows refuses to replace a file that is open elsewhere. The work must outlive that.
            kept = draft.rename(draft.with_name(draft.name[1:].replace(".part", "")))
            raise InputError(
                f"Cannot replace {path}, which another program may have open. The new file is "
                f"{kept}. Close that program, and rename it."
            ) from error
    except (OSError, RuntimeError) as error:
        # HDF5 reports a full disk as a RuntimeError, with the cause in its text alone.
        codes = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        if getattr(error, "errno", 0) in codes or any(os.strerror(c) in str(error) for c in codes):
            raise InputError(
                f"Cannot write {path}: the disk is full or a size limit is reached. Free some "
                "space or choose another folder; an earlier file of that name is intact."
            ) from error
        if isinstance(error, OSError):
            raise _unwritable(path, error) from error
        raise
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
    _sync_folder(target.parent)


def require_writable(path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Check, before a long computation, that its result can be written.

    Parameters
    ----------
    path : path
        The file that will be written. It is not touched.
    inputs : list of paths, optional
        Files that must not be overwritten.

    Raises
    ------
    InputError
        If `path` cannot be written, or is one of `inputs`.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from chaosrecon.io.atomic import require_writable
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     require_writable(pathlib.Path(folder, "figure.png"), inputs=["data.csv"])
    """
    try:
        target = _resolved(path)
        if target.exists():
            if not target.is_file():
                kind = "a folder" if target.is_dir() else "not an ordinary file"
                raise InputError(f"Cannot write {path}: it is {kind}. Give the name of a file.")
            sources = (_resolved(source) for source in inputs)
            if any(source.exists() and target.samefile(source) for source in sources):
                raise InputError(f"{path} is an input and would be overwritten. Use another name.")
            if not os.access(target, os.W_OK):
                raise InputError(f"Cannot write {path}: it is read-only. Use another name.")
        if not target.parent.is_dir():
            raise InputError(
                f"Cannot write {path}: there is no folder {target.parent}. Create it first."
            )
        # We try once. On Windows, `tempfile` would take a refusal for a name in use, and try for
        # ever.
        (trial := _draft(target)).touch(exist_ok=False)
        trial.unlink()
    except OSError as error:
        raise _unwritable(path, error) from error


def _draft(target: Path) -> Path:
    return target.with_name(f".{target.stem[:40]}.{uuid.uuid4().hex[:8]}.part{target.suffix}")


def _resolved(path: PathLike) -> Path:
    """Links are followed, so that the file is replaced and the link kept."""
    return Path(os.path.realpath(os.path.expanduser(path)))


def _unwritable(path: PathLike, error: OSError) -> InputError:
    cause = os.strerror(error.errno) if error.errno else str(error)
    return InputError(f"Cannot write {path}: {cause}. Choose another path.")


def _sync_folder(folder: Path) -> None:
    """Make the rename survive a power cut, where the system can."""
    with contextlib.suppress(OSError):
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
