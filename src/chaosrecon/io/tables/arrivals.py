"""When samples were sent, from the times at which a computer received them."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...data.sampling import Grid, shortest
from ...data.timescales import runs

#: Among this many lines on end, at least one arrives with next to no delay.
_PROMPT = 32


def steady_grid(stamps: np.ndarray, latency: float) -> Grid | None:
    """The even clock, if any, that the stamps stay near. It has slots for the lost lines too."""
    slots = np.arange(stamps.size) + np.cumsum(_lost_before(stamps))
    step = np.polyfit(slots, stamps, 1)[0]
    if np.ptp(stamps - step * slots) > min(latency, 0.1 * np.ptp(stamps)):
        return None
    return Grid(float(stamps[0]), shortest(step, latency / 4 / slots[-1]), slots)


def _lost_before(stamps: np.ndarray) -> np.ndarray:
    """The lines lost before each row. A delay passes, but a loss makes all later rows late."""
    rows, lost = np.arange(stamps.size), np.zeros(stamps.size, int)
    if stamps.size < 3 * _PROMPT:
        return lost
    lateness = stamps / np.polyfit(rows, stamps, 1)[0] - rows
    least = sliding_window_view(lateness, _PROMPT).min(axis=1)
    rise = least[_PROMPT:] - least[:-_PROMPT]
    # Only chance makes the least lateness fall, so its falls show how far chance can raise it.
    for start, stop in runs(rise > max(0.6, -1.5 * rise.min())):
        if stop - start > _PROMPT / 2:
            lines = round(np.median(rise[start:stop]))
            lost[_PROMPT + start + (rise[start:stop] > lines - 0.25).argmax()] = lines
    return lost


def spread_out(stamps: np.ndarray) -> np.ndarray:
    """The stamps, with lines that came together spread evenly over the time before them."""
    rows, last = np.arange(stamps.size), np.flatnonzero(np.diff(stamps, append=np.inf) > 0)
    counts, spans = np.diff(last, prepend=-1), np.diff(stamps[last], prepend=-np.inf)
    usual = np.median(spans[1:] / counts[1:])
    steps = np.repeat(np.minimum(spans / counts, usual), counts)
    return stamps - steps * (np.repeat(last, counts) - rows)
