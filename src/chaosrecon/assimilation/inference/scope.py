"""Which records have their whole posterior drawn. The others are left to the tuned filters."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...errors import InputError
from ...systems.protocol import System
from ...systems.sensors import NOISES
from ..problem import Unsuitable
from ..record import Measurements

#: The most components or sensors, and the most rows. A fit takes thousands of passes over the
#: record, and each costs the cube of the number of components.
_MOST, _MOST_ROWS = 16, 10_000
#: A record that does not demand a posterior gets one only if it has at most this many rows.
UNASKED = 2000


def demand(record: Measurements, start: Any, noise: Any, fewest: int) -> str:
    """What it is about a record that only the posterior can serve, or else nothing."""
    noises = [*(noise.values() if isinstance(noise, Mapping) else [noise])]
    noises += [one.noise for one in record.sensors.values()]
    samples = sum(int((~np.isnan(y)).any(axis=1).sum()) for y in record.values)
    if odd := [one for one in noises if isinstance(one, str) and one not in NOISES]:
        raise InputError(f'noise must be a number, "proportional" or "counts"; got {odd[0]!r}.')
    if start is not None:
        return "start"
    if words := [one for one in noises if isinstance(one, str) and one in NOISES]:
        return f"noise={words[0]!r}"
    if any(one is not None for one in record.replicates):
        return "A record whose times repeat"
    return f"A record that is too short, with under {fewest} samples," if samples < fewest else ""


def hindrance(system: System, record: Measurements, most_rows: int = _MOST_ROWS) -> str:
    """What the posterior needs and lacks here, or else nothing."""
    if system.u0.size != len(system.components):
        return "equations with no delay"
    if max(system.u0.size, len(record.sensors)) > _MOST:
        return f"equations with {_MOST} components and sensors at most"
    return f"{most_rows:,} rows at most" if sum(map(len, record.values)) > most_rows else ""


def require_within_scope(demanded: str, system: System, record: Measurements) -> None:
    if needed := hindrance(system, record):
        remedy = "Record for longer" if "too short" in demanded else "Do without that"
        raise Unsuitable(f"{demanded} needs {needed}. {remedy}.")


def may_grow_with_reading(system: System, record: Measurements) -> bool:
    """Whether some column's noise could well be proportional, or that of counts."""
    if hindrance(system, record, UNASKED):
        return False
    for y in np.vstack(record.values).T:
        y = y[~np.isnan(y)]
        if y.min() < 0 or y.max() < 20 * y.min():
            continue
        if system.discrete:
            # A map's samples show nothing of their noise without the equations.
            grows = (y == np.round(y)).all()
        else:
            level, rough = y[1:-2] + y[2:-1], np.abs(np.diff(y, 3))
            high = level > np.median(level)
            grows = high.any() and np.median(rough[high]) > 2 * np.median(rough[~high])
        if grows:
            return True
    return False
