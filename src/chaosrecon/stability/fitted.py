"""What the spectra of calibrations and of networks share."""

import numpy as np

from ..systems.evidence import Along
from ..systems.protocol import System
from .benettin.runs import GrowthLog

#: E-foldings of λ1 in a default run of calibrated equations, and nominal seconds for all the runs.
FOLDS, BUDGET = 2000, 6.0


def along_the_data(system: System, k: int) -> tuple[GrowthLog, Along]:
    """The first `k` exponents along the measured orbit, and a log that gives their span."""
    along = system._evidence.along
    # A large system is followed along its data in the leading modes alone.
    more = max(0, k - len(along.exponent))
    running = np.pad(along.running, [(0, 0), (0, more)], constant_values=np.nan)[:, :k]
    edges = np.linspace(0, along.span / system.dt, len(running) + 1)
    growth = np.diff(running * edges[1:, None] * system.dt, axis=0, prepend=0)
    none, path = np.zeros(k), np.zeros((len(edges), 0))
    log = GrowthLog(edges, growth, path, path[0], none, none, False, 1.0)
    exponent, stderr = ((*one, *[np.nan] * more)[:k] for one in (along.exponent, along.stderr))
    return log, Along(exponent, stderr, along.span, tuple(running))
