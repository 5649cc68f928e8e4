"""Variables that the sensors leave open, although a filter is sure of them.

A symmetry can give two orbits the same measurements, and a filter then follows whichever it meets
first. Filters from other starts find the other one.
"""

import numpy as np

from .._checks import listing
from .filters.passes import Filter, Report, filtered
from .problem import Problem
from .track import settled_rows

_STARTS = 8
#: In −2 log p for each sample: forecasts that err by a tenth more.
_AS_GOOD = 0.2


def ambiguity(problem: Problem, filter: Filter, report: Report) -> np.ndarray:
    """For each entry, how far apart equally good estimates lie; zero if they agree."""
    space, rng = filter.space, np.random.default_rng([problem.seed, 3])
    size, apart = space.size, np.zeros(space.scale.size)
    heard = ~np.isnan(problem.record.opening[0].y).all(axis=0)
    if len(set(space.slots[space.direct & heard])) == size:
        return apart
    recording = problem.record.opening[0].part(0, int(100 * space.timescale + 200))
    recording = recording._replace(first=None)
    late = np.arange(len(recording.y)) > 0.6 * len(recording.y)
    first = filtered(filter, recording, report)
    for start in range(1, 2 if space.large else _STARTS if size <= 64 else 3):
        method = filter.method.about(problem.anchors[start], rng)
        other = filtered(filter._replace(method=method), recording, report)
        both = (
            late & settled_rows(filter, first.additive)[0] & settled_rows(filter, other.additive)[0]
        )
        # A filter can hold on to a wrong orbit, but its forecasts are then worse.
        worse = (other.square + other.volume - first.square - first.volume)[late].mean() > _AS_GOOD
        if both.sum() < 10 or worse:
            continue
        gap = np.abs(space.difference(first.mean, other.mean))[both]
        error = np.sqrt(np.abs(first.variance + other.variance))[both]
        differs = np.median(gap - 3 * error, axis=0) > 0.1
        apart = np.maximum(apart, differs * np.sqrt((gap**2).mean(axis=0)))
    return apart


def undetermined(components: tuple[str, ...], which: np.ndarray) -> str:
    return (
        f"The sensors do not determine {listing(np.array(components)[which], 8)}: other values, "
        "such as a mirror image with the opposite sign, explain the measurements as well, so the "
        "errors are wide. Measure another variable."
    )
