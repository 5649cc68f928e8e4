"""Progress bars, on standard error."""

import sys
import time
from typing import Any

import numpy as np
from tqdm import tqdm

#: Seconds of work from which its pace is judged, and the length of a run that is announced.
_SAMPLED, _LONG = 4.0, 50.0


class _Bar(tqdm):  # type: ignore[type-arg]
    """It says once how long a long run will take. A total that was an estimate grows as needed."""

    total: Any

    def __init__(self, total: int, label: str, shown: bool | None, unit: str) -> None:
        hidden = None if shown is None else not shown
        settings: Any = {"delay": 2, "mininterval": 1, "leave": False, "unit_scale": True}
        super().__init__(total=total, desc=label, unit=unit, disable=hidden, **settings)
        self.label, self.silent, self.done = label, shown is False, 0.0
        self.began = self.judged = self.last = time.monotonic()
        self.pieces: list[tuple[float, float]] = []

    def update(self, n: float | None = 1) -> bool | None:
        now, count = time.monotonic(), n or 0
        if not self.done:  # The first piece of work includes its compilation.
            self.judged = now
        elif count and not self.silent:
            self.pieces.append(((now - self.last) / count, count))
        self.done, self.last = self.done + count, now
        self.total = max(self.total, round(1.1 * self.done) if self.done > self.total else 0)
        if self.pieces and now - self.judged > _SAMPLED:
            # Later pieces may compile too, which the median pace leaves out.
            paces, counts = np.array(sorted(self.pieces)).T
            pace = paces[np.searchsorted(counts.cumsum(), counts.sum() / 2)]
            whole = now - self.began + pace * (self.total - self.done)
            self.judged, self.pieces = now, []
            if self.total > 2 * self.done and whole > _LONG:
                minutes = float(f"{round(whole / 60):.2g}")
                length = f"{minutes:,.0f} minutes" if minutes > 1 else "a minute"
                self.write(f"{self.label.capitalize()} will take about {length}.", sys.stderr)
                self.silent = True
        return super().update(n)


def progress_bar(total: int, label: str, shown: bool | None, unit: str = "step") -> tqdm:
    """A bar that appears after two seconds; `shown=None` shows it on a terminal only."""
    return _Bar(total, label, shown, unit)
