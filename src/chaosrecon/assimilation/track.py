"""Where a filter held the track, read from its doubt."""

import numpy as np

from .filters.passes import Filter

#: A doubt that jumps above this, in standard deviations, is a lost track and no passing strain.
_LOST = 0.1


def settled_rows(filter: Filter, doubt: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """Which samples can be relied on, and those at which a held track was found to be lost."""
    noise, pace = filter.noise, float(filter.space.pace)
    calm = np.flatnonzero(doubt < min(max(noise.r.min(), noise.q), _LOST) / 2)
    alarms = np.flatnonzero((doubt > _LOST) & (np.diff(doubt, prepend=0) > 0))
    settled, losses, end = np.ones(len(doubt), bool), [], 0
    for alarm in alarms.tolist():
        if alarm >= end:
            after = np.searchsorted(calm, alarm)
            end = calm[after] if after < len(calm) else len(doubt)
            # Errors grow unseen for a while before the innovations give them away.
            begin = max(0, alarm - int(5 * pace + 5))
            losses += [alarm] * bool(settled[:begin].any())
            settled[begin:end] = False
    return settled, losses
