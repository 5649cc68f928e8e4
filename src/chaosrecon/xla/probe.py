"""Whether the fast path works on a version of JAX that is newer than any that was tested.

XLA may abort, rather than raise, on a kernel that it cannot build. So the trial runs in a process
of its own, and its answer is kept in the user's cache folder.
"""

import contextlib
import functools
import os
import subprocess
import sys

import platformdirs

from .._results import __version__
from ..errors import warn

#: The newest JAX on which the tests of the fast path have passed.
TESTED = (0, 12)
_TRIAL = """
import os, numpy as np, chaosrecon as cr
found = []
for os.environ["CHAOSRECON_FAST_PATH"] in "10":
    systems = cr.systems.lorenz63(), cr.systems.lorenz96(8)
    found += [cr.lyapunovspectrum(one, 1, transient=0) for one in systems]
assert [one.attrs["path"] for one in found] == ["fast", "fast", "plain", "plain"]
assert all(np.allclose(a.exponent, b.exponent) for a, b in zip(found, found[2:]))
"""


@functools.cache
def is_safe(version: str) -> bool:
    if tuple(map(int, version.split(".")[:2])) <= TESTED:
        return True
    record = platformdirs.user_cache_path("chaosrecon") / f"fast-path-{__version__}-jax-{version}"
    if record.is_file():
        passed = record.read_text() == "passed"
    else:
        settings = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
        command = [sys.executable, "-W", "ignore", "-c", _TRIAL]
        passed = not subprocess.run(command, capture_output=True, env=settings).returncode
        with contextlib.suppress(OSError):
            record.parent.mkdir(parents=True, exist_ok=True)
            record.write_text("passed" if passed else "failed")
    if not passed:
        warn(
            f"The fast path does not work on JAX {version}, so runs take two to four times as "
            f"long. Upgrade chaosrecon, or install JAX {TESTED[0]}.{TESTED[1]}. To try again, "
            f"delete {record}."
        )
    return passed
