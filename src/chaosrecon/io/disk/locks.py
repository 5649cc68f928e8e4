"""HDF5's lock on a file that a program has open for writing."""

import os


def is_locked(path: str | os.PathLike[str]) -> bool:
    import h5py

    try:
        h5py.File(path, "r").close()
    except BlockingIOError:
        return True
    except Exception as error:
        # Windows' code for a lock, and the mark that a writer leaves in the file itself. A disk
        # that cannot lock at all fails in other words.
        return any(s in str(error) for s in ("GetLastError() = 33", "already open for write"))
    return False


LOCKED = "locked by a program that has it open for writing. Close it there, or read a copy."
