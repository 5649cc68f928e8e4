"""How much more memory this process may take, under every limit that may be set on it."""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path

import psutil

_PROCESS = Path("/proc/self")
#: For control groups of version 2 and 1: the limit, the use, and the prefix in `memory.stat`.
_GROUP_FILES = {
    "cgroup2": ("memory.max", "memory.current", ""),
    "cgroup": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
}


def free_memory() -> tuple[int, str]:
    """The bytes that are left, and the limit that binds; that is empty for the machine's own."""
    rooms = [(psutil.virtual_memory().available, ""), *_ulimits(), *_slurm()]
    with contextlib.suppress(OSError, ValueError):  # Only Linux has control groups.
        rooms += [(room, "the limit of this container or job") for room in _group_rooms()]
    room, limit = min(rooms)
    return max(0, room), limit


def _ulimits() -> Iterator[tuple[int, str]]:
    if sys.platform != "linux":  # Elsewhere they are missing or not enforced.
        return
    import resource

    for kind, use, flag in (
        (resource.RLIMIT_AS, "vms", "-v"),
        (resource.RLIMIT_DATA, "data", "-d"),
    ):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            yield limit - getattr(psutil.Process().memory_info(), use), f"ulimit {flag}"


def _slurm() -> Iterator[tuple[int, str]]:
    """A cluster without control groups watches a job, and kills it at its request in MiB."""

    def number(name: str) -> int:
        return int(text) if (text := os.environ.get(f"SLURM_{name}", "")).isdecimal() else 0

    cpus = number("CPUS_ON_NODE") or number("CPUS_PER_TASK") or 1
    if limit := number("MEM_PER_NODE") or number("MEM_PER_CPU") * cpus:
        yield limit * 2**20 - psutil.Process().memory_info().rss, "the SLURM job's limit"


def _group_rooms() -> Iterator[int]:
    """The room in this process's control group, and in each that encloses it."""
    for folder, kind in _groups():
        limit, used, prefix = _GROUP_FILES[kind]
        with contextlib.suppress(OSError, ValueError):  # No file, or "max", is no limit.
            room = int((folder / limit).read_text())
            with contextlib.suppress(OSError):
                room -= int((folder / used).read_text())
                # Cached files count as used, but give way.
                stat = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                room += sum(int(stat.get(f"{prefix}{k}_file", 0)) for k in ("active", "inactive"))
            yield room


def _groups() -> Iterator[tuple[Path, str]]:
    places = {}
    for line in (_PROCESS / "cgroup").read_text().splitlines():
        _, controllers, place = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            places["cgroup" if controllers else "cgroup2"] = Path(place)
    for line in (_PROCESS / "mountinfo").read_text(errors="replace").splitlines():
        mount, _, about = line.partition(" - ")
        kind = about.partition(" ")[0]
        if kind in places and (kind == "cgroup2" or "memory" in about):
            # A container sees only its own branch of the tree.
            root, top = mount.split()[3:5]
            inner = places[kind].relative_to(root) if places[kind].is_relative_to(root) else Path()
            yield from ((top / part, kind) for part in (inner, *inner.parents))
