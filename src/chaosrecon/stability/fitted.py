"""The spectrum of a system that was fitted to data."""

from ..errors import DivergenceError
from ..systems.protocol import System
from .benettin.runs import GrowthLog, Request, Runner
from .trust.learned import pool
from .trust.verdict import Estimate, judge


def fitted_spectrum(system: System, request: Request) -> tuple[GrowthLog, Estimate]:
    """A run, and its verdict pooled with those of the system's replicas over the same span."""
    [record] = Runner([system], request).records()
    if isinstance(record, DivergenceError):
        raise record
    estimates = [judge(system, record)]
    first, last = map(int, record.edges[[0, -1]])
    same = request._replace(steps=last - first, transient=first)
    replicas = system.reliability.replicas
    for replica in replicas:
        [other] = Runner([replica], same).records()
        if isinstance(other, GrowthLog):
            estimates.append(judge(replica, other))
    return record, pool(system, estimates, failed=len(replicas) + 1 - len(estimates))
