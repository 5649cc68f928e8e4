"""The first state of a recording that is too short to wait for a filter to find it.

That is so of a run that dies away, too: its start is where it has most to say. The smoother's
estimate of the first state is fed back as the filter's start, until it stops moving. Each round
linearises about a better orbit, as a Gauss-Newton step does.
"""

import numpy as np

from .filters.passes import Filter, Report, filtered, smoothed
from .problem import Problem
from .record import Recording

#: The start is given this many times the variance that the data leaves it, so that the samples
#: that found it are not counted twice; but no more than an unknown state has.
_WIDER, _UNKNOWN = 25.0, 0.5
_TRIED = 8


def needed(problem: Problem) -> bool:
    """Whether first states are to be searched for."""
    record = problem.record
    short = np.median([len(one.y) for one in record.recordings]) < 2 * (20 * record.timescale + 30)
    thirds = np.array_split(np.ma.masked_invalid(record.opening[0].y), 3)
    early, late = (y.std(axis=0).filled(np.nan) for y in thirds[::2])
    dies = problem.free.rests and (late < 0.7 * early).all()
    return bool((short or dies) and problem.space.scale.size <= 32)


def with_first_states(
    filter: Filter, recordings: list[Recording], anchors: np.ndarray, report: Report = int
) -> list[Recording]:
    """The recordings with their `first` states; from the best of some `anchors` at first."""
    return [one._replace(first=_first(filter, one, anchors, report)) for one in recordings]


def _first(
    filter: Filter, recording: Recording, anchors: np.ndarray, report: Report
) -> tuple[np.ndarray, np.ndarray]:
    space = filter.space
    recording = recording.part(0, int(20 * space.timescale + 30))

    def loss(first: tuple[np.ndarray, np.ndarray]) -> float:
        rows = filtered(filter, recording._replace(first=first), report)
        return float(np.nan_to_num(rows.square + rows.volume, nan=1e3).sum())

    first = recording.first
    if first is None:
        starts = [space.met(x, recording.y[0], np) for x in anchors[:: len(anchors) // _TRIED]]
        first = min(((x, np.full(len(x), 0.3**2)) for x in starts), key=loss)
    for _ in range(8):
        _, mean, variance = next(smoothed(filter, recording._replace(first=first), report))
        if not np.isfinite(mean[0] + variance[0]).all():
            break
        moved, variance = np.abs(mean[0] - first[0]), np.abs(variance[0]) + 1e-14
        first = mean[0], np.minimum(_WIDER * variance + moved**2, _UNKNOWN)
        if (moved**2 < variance / 4).all():
            break
    return first
