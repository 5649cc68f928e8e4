"""Progress bars, on standard error."""

import sys
import threading

from tqdm import tqdm


class _Bar(tqdm):
    """A bar with a lock for threads alone, since tqdm's own lock can start a helper process."""


_Bar.set_lock(threading.RLock())


def progress_bar(total: int, label: str, shown: bool | None, unit: str = "step") -> tqdm:
    """A bar that appears after two seconds. By default a log or a notebook waits a minute."""
    prompt = shown or (sys.stderr is not None and sys.stderr.isatty())
    return _Bar(
        total=total,
        desc=label,
        unit=unit,
        unit_scale=True,
        disable=shown is False or sys.stderr is None,
        delay=2 if prompt else 60,
        mininterval=1 if prompt else 60,
        maxinterval=120,
        leave=False,
    )
