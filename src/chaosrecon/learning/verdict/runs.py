"""The spectrum of a network, which no single free run decides."""

from typing import TYPE_CHECKING

from ...errors import DivergenceError
from ...stability.benettin.request import Request, rounded
from ...stability.benettin.runs import GrowthLog
from ...stability.checks.verdict import Estimate, Run, judged_run
from ...stability.cost import step_cost
from ...stability.fitted import BUDGET, FOLDS, along_the_data
from ...systems.remaking import remake
from . import learned, measured
from .findings import findings

if TYPE_CHECKING:
    from ..protocol import Network

#: How often a model's run that strays is started again.
_RESTARTS = 3


def _long_enough(model: "Network", request: Request) -> Request:
    """A model of calibrated equations runs for long enough to be as precise as they are."""
    known = model._evidence
    if request.steps or not (known.systematic and known.expected and known.expected[0][0] > 0):
        return request
    wanted = FOLDS / known.expected[0][0] / model.dt
    steps = rounded(min(wanted, 2 * BUDGET / step_cost(model, request.k)), model.dt)
    return request._replace(steps=max(steps, round(known.duration / model.dt)))


def _as_long_as(run: Run | DivergenceError, request: Request) -> Request:
    if isinstance(run, DivergenceError):
        return request
    first, last = map(int, run.log.edges[[0, -1]])
    return request._replace(steps=last - first, transient=first)


def pooled_spectrum(
    system: "Network", request: Request
) -> tuple[GrowthLog, Estimate, dict[str, str | bool | float]]:
    """The runs of all the model's networks, pooled."""
    request = _long_enough(system, request)
    evidence, runs, restarts = system._evidence, [], 0
    for i, network in enumerate((system, *evidence.replicas)):
        run = judged_run(network, request)
        request = _as_long_as(run, request)
        starts = evidence.starts[i] if len(evidence.starts) else ()
        for attempt in range(1 if evidence.measured else _RESTARTS):
            if not _strays(system, run):
                break
            # A file without such states can still take another orbit from its own.
            moved = remake(network, starts[attempt % len(starts)]) if len(starts) else network
            again = judged_run(moved, request._replace(seed=request.seed + attempt + 1))
            if not _strays(system, again):
                run, restarts, request = again, restarts + 1, _as_long_as(again, request)
        runs.append(run)

    notes, kept = [], [run for run in runs if isinstance(run, Run) and not _strays(system, run)]
    if restarts:
        notes.append("A free run left the data's attractor, and was replaced by another.")
    if 2 * len(kept) > len(runs):
        failed = sum(isinstance(run, DivergenceError) for run in runs)
        log, estimate = kept[0].log, learned.pool(system, [run.estimate for run in kept], failed)
    elif len(evidence.along.exponent) >= request.k and learned.is_chaotic_along(evidence):
        log, along = along_the_data(system, request.k)
        estimate = learned.from_along(system, along)
    elif isinstance(runs[0], DivergenceError):
        raise runs[0]
    else:
        estimates = [run.estimate for run in runs if isinstance(run, Run)]
        log, estimate = runs[0].log, learned.pool(system, estimates, len(runs) - len(estimates))
    estimate = estimate._replace(notes=(*estimate.notes, *notes))
    if (known := evidence.measured) is None:
        return log, estimate, {}
    if learned.is_chaotic_along(evidence):
        sound = [
            r.estimate if isinstance(r, Run) and not _strays(system, r) else None for r in runs
        ]
        estimate = measured.combine(evidence, known, estimate, sound, system.dt)
    else:
        estimate = measured.without_chaos(evidence, estimate)
    free = [run.estimate for run in runs if isinstance(run, Run)]
    return log, estimate, findings(system, known, estimate, free)


def _strays(model: "Network", run: Run | DivergenceError) -> bool:
    return isinstance(run, DivergenceError) or learned.strays(model._evidence, run.estimate)
