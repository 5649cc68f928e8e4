"""The spectrum of a system that was fitted to data, which no single free run decides."""

from typing import Any, NamedTuple

import numpy as np

from ..errors import DivergenceError
from ..systems.protocol import System
from ..systems.reliability import Along
from ..systems.rules import remake
from ._xla.cost import step_cost
from .benettin.runs import GrowthLog, Request, Runner, rounded
from .findings import findings
from .trust import calibrated, learned, measured
from .trust.verdict import Estimate, judge

#: How often a model's run that strays is started again.
_RESTARTS = 3
#: E-foldings of λ1 in a default run of calibrated equations, and nominal seconds for all the runs.
_FOLDS, _BUDGET = 2000, 6.0


class Run(NamedTuple):
    log: GrowthLog
    estimate: Estimate


def fitted_spectrum(system: System, request: Request) -> tuple[GrowthLog, Estimate, dict[str, Any]]:
    """A log that gives the span of the estimate, the estimate, and further result variables."""
    reliability = system.reliability
    if reliability.learned:
        return _of_model(system, _long_enough(system, request))
    if reliability.along.exponent:
        return *_of_calibration(system, request), {}
    if isinstance(run := _run(system, request), DivergenceError):
        raise run
    return run.log, calibrated.qualified(system, run.estimate), {}


def _long_enough(model: System, request: Request) -> Request:
    """A model of calibrated equations runs for long enough to be as precise as they are."""
    known = model.reliability
    if request.steps or not (known.leeway and known.expected and known.expected[0][0] > 0):
        return request
    wanted = _FOLDS / known.expected[0][0] / model.dt
    steps = rounded(min(wanted, 2 * _BUDGET / step_cost(model, request.k)), model.dt)
    return request._replace(steps=max(steps, round(known.duration / model.dt)))


def _run(system: System, request: Request) -> Run | DivergenceError:
    [log] = Runner([system], request).records()
    return log if isinstance(log, DivergenceError) else Run(log, judge(system, log))


def _as_long_as(run: Run | DivergenceError, request: Request) -> Request:
    if isinstance(run, DivergenceError):
        return request
    first, last = map(int, run.log.edges[[0, -1]])
    return request._replace(steps=last - first, transient=first)


def _along_the_data(system: System, k: int) -> tuple[GrowthLog, Along]:
    along = system.reliability.along
    # A large system is followed along its data in the leading modes alone.
    more = max(0, k - len(along.exponent))
    running = np.pad(along.running, [(0, 0), (0, more)], constant_values=np.nan)[:, :k]
    edges = np.linspace(0, along.span / system.dt, len(running) + 1)
    growth = np.diff(running * edges[1:, None] * system.dt, axis=0, prepend=0)
    none, path = np.zeros(k), np.zeros((len(edges), 0))
    log = GrowthLog(edges, growth, path, path[0], none, none, False, 1.0)
    exponent, stderr = ((*one, *[np.nan] * more)[:k] for one in (along.exponent, along.stderr))
    return log, Along(exponent, stderr, along.span, tuple(running))


def _of_calibration(system: System, request: Request) -> tuple[GrowthLog, Estimate]:
    """The exponents along the data, sharpened by free runs if those bear them out."""
    (log, along), replicas = _along_the_data(system, request.k), system.reliability.replicas
    if not replicas:
        return log, calibrated.combine(system, along, [], 0)[0]
    cost, record = step_cost(replicas[0], request.k), along.span / system.dt
    wanted = _FOLDS / max(np.nan_to_num(along.exponent[0]) * system.dt, 30 / record)
    steps = request.steps or rounded(
        max(record, min(wanted, _BUDGET / len(replicas) / cost)), system.dt
    )
    transient = steps // 20 if request.transient is None else request.transient
    request = request._replace(steps=steps, transient=transient)
    runs = [_run(one, request) for one in replicas[: max(3, int(_BUDGET / cost / steps))]]
    finished = [run for run in runs if isinstance(run, Run)]
    estimates = [run.estimate for run in finished]
    estimate, free = calibrated.combine(system, along, estimates, len(runs))
    return finished[0].log if free else log, estimate


def _of_model(system: System, request: Request) -> tuple[GrowthLog, Estimate, dict[str, Any]]:
    """The runs of all the model's networks, pooled."""
    reliability, runs, restarts = system.reliability, [], 0
    for i, network in enumerate((system, *reliability.replicas)):
        run = _run(network, request)
        request = _as_long_as(run, request)
        starts = reliability.starts[i] if len(reliability.starts) else ()
        for attempt in range(1 if reliability.measured else _RESTARTS):
            if not _strays(system, run):
                break
            # A file without such states can still take another orbit from its own.
            moved = remake(network, starts[attempt % len(starts)]) if len(starts) else network
            again = _run(moved, request._replace(seed=request.seed + attempt + 1))
            if not _strays(system, again):
                run, restarts, request = again, restarts + 1, _as_long_as(again, request)
        runs.append(run)

    notes, kept = [], [run for run in runs if isinstance(run, Run) and not _strays(system, run)]
    if restarts:
        notes.append("A free run left the data's attractor, and was replaced by another.")
    if 2 * len(kept) > len(runs):
        failed = sum(isinstance(run, DivergenceError) for run in runs)
        log, estimate = kept[0].log, learned.pool(system, [run.estimate for run in kept], failed)
    elif len(reliability.along.exponent) >= request.k and learned.is_chaotic_along(reliability):
        log, along = _along_the_data(system, request.k)
        estimate = learned.from_along(system, along)
    elif isinstance(runs[0], DivergenceError):
        raise runs[0]
    else:
        estimates = [run.estimate for run in runs if isinstance(run, Run)]
        log, estimate = runs[0].log, learned.pool(system, estimates, len(runs) - len(estimates))
    estimate = estimate._replace(notes=(*estimate.notes, *notes))
    if (known := reliability.measured) is None:
        return log, estimate, {}
    if learned.is_chaotic_along(reliability):
        sound = [
            r.estimate if isinstance(r, Run) and not _strays(system, r) else None for r in runs
        ]
        estimate = measured.combine(reliability, known, estimate, sound, system.dt)
    else:
        estimate = measured.without_chaos(reliability, estimate)
    free = [run.estimate for run in runs if isinstance(run, Run)]
    return log, estimate, findings(system, known, estimate, free)


def _strays(model: System, run: Run | DivergenceError) -> bool:
    return isinstance(run, DivergenceError) or learned.strays(model.reliability, run.estimate)
