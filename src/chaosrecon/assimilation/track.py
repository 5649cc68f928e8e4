"""Where a filter held the track, read from its additive inflation."""

import numpy as np

from .._arrays import AnyArray
from ..data.timescales import runs
from .filters.monitor import BLIND
from .filters.passes import Filter

#: Additive inflation above this, in standard deviations, is a lost track and no passing strain.
_LOST = 0.1


def held_rows(filter: Filter, additive: AnyArray) -> np.ndarray:
    """The samples at which the filter has not failed. A pause or a missing input is no failure."""
    settled = settled_rows(filter, additive)[0]
    for start, stop in runs(~settled):
        settled[start:stop] = additive[start] == BLIND
    return settled


def settled_rows(filter: Filter, additive: AnyArray) -> tuple[np.ndarray, list[int]]:
    """Which samples can be relied on, and those at which a held track was found to be lost."""
    noise, timescale = filter.noise, float(filter.space.timescale)
    calm = np.flatnonzero(additive < min(max(noise.r.min(), noise.q), _LOST) / 2)
    alarms = np.flatnonzero((additive > _LOST) & (np.diff(additive, prepend=0) > 0))
    settled, losses, end = np.ones(len(additive), bool), [], 0
    for alarm in alarms.tolist():
        if alarm >= end:
            after = np.searchsorted(calm, alarm)
            end = calm[after] if after < len(calm) else len(additive)
            # Errors grow unseen for a while before the innovations give them away.
            begin = alarm if additive[alarm] == BLIND else max(0, alarm - int(5 * timescale + 5))
            losses += [alarm] * bool(settled[:begin].any())
            settled[begin:end] = False
    return settled, losses
