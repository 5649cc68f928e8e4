"""Further runs that put a spectrum from equations to the test.

Each starts short, and goes on to full length only where there is cause. `faults` judges them.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import AnyArray, Real
from ...series.uncertainty import change_points, standard_error
from ...systems.kinds.flow import Flow
from ...systems.protocol import System
from ...systems.remaking import remake
from ...systems.solvers.stepping import adapts
from ..benettin.benettin import BLOCKS, BenettinState, block_edges
from ..benettin.discretised import refinable
from ..benettin.runs import GrowthLog, Runner
from ..field import traits
from .grazing import grazing
from .witness import may_jump, unseen_growth

#: The share of its size, or of λ1, by which the solver may move an exponent.
TOLERANCE = 0.02
#: A short run is this share of the span, or takes this many nominal seconds if that is more.
_SHARE, _CHEAP = 1 / 64, 1e-3
#: The stretches at each end of a run over which it is held against half the step.
_STRETCHES = 4


class Rates(NamedTuple):
    """A run's exponents, largest first; their errors; its span; and whether λ1 changed in it."""

    exponent: np.ndarray
    stderr: np.ndarray
    span: float
    changed: bool


class Audit(NamedTuple):
    """What the further runs found. The defaults stand for no finding."""

    #: Whether the system is a differential equation that ignores the time.
    autonomous: bool = False
    #: The note on growth that the derivative misses, as at a jump in the rule.
    unseen: str = ""
    #: The run at half the step, if there was cause for one of full length.
    halved: Rates | None = None
    #: The sum of the exponents and the mean divergence over one stretch, if they seemed to differ.
    volume: tuple[float, float] | None = None
    #: A remark on an event that the orbit grazes.
    grazing: str = ""
    #: The run itself, to hold these against.
    whole: Rates | None = None
    #: The error that the solver's step leaves in each vector's exponent.
    step_error: Real = 0.0


def rates(growths: dict[int, np.ndarray], edges: np.ndarray, dt: float) -> dict[int, Rates]:
    """Rates from each member's growth by block. All are taken at once, which shortens a scan."""
    if not growths:
        return {}
    spans, growth = np.diff(edges) * dt, np.stack(list(growths.values()), axis=1)
    exponent, changed = growth.sum(axis=0) / spans.sum(), change_points(growth[:, :, 0], spans)
    stderr = standard_error(growth.reshape(len(spans), -1), spans).reshape(exponent.shape)
    orders = np.argsort(-exponent, kind="stable")
    return {
        member: Rates(exponent[i, orders[i]], stderr[i, orders[i]], spans.sum(), bool(changed[i]))
        for i, member in enumerate(growths)
    }


def differ(whole: Rates, half: Rates, dt: float, errors: float = 3.0) -> np.ndarray:
    """Which exponents move with the step by more than the tolerance and than chance explains."""
    gap = np.abs(whole.exponent - half.exponent)
    size = np.maximum(np.abs(half.exponent), half.exponent[0])
    chance = errors * np.hypot(whole.stderr, half.stderr) + 2 / half.span
    return (gap > TOLERANCE * size + 1e-5 / dt) & (gap > chance) & resolved(whole, dt)


def resolved(found: Rates, dt: float) -> np.ndarray:
    return np.abs(found.exponent) * dt <= 1


def audit(
    runner: Runner,
    start: BenettinState[np.ndarray],
    end: BenettinState[np.ndarray],
    logs: dict[int, GrowthLog],
) -> dict[int, Audit]:
    """An audit for each member's log. The runs went from `start` to `end`."""
    system = runner.systems[0]
    if not logs:
        return {}
    edges = next(iter(logs.values())).edges
    steps = int(edges[-1] - edges[0])
    short = min(steps, math.ceil(max(_SHARE * steps, _CHEAP / runner.cost)))
    stretches = {i: (runner.systems[i], start.u[i], int(edges[0]), short) for i in logs}
    # All members have one program, so either none of them can jump or any may.
    suspect = may_jump(system)
    unseen = {i: unseen_growth(*stretch) if suspect else "" for i, stretch in stretches.items()}
    if not (kind := traits(system)).differential:
        return {i: Audit(unseen=note) for i, note in unseen.items()}
    smooth = rates({i: log.growth for i, log in logs.items() if not unseen[i]}, edges, system.dt)
    halved: dict[int, Rates] = {}
    errors = np.zeros((len(runner.systems), runner.request.k))
    if smooth and short >= 8 and refinable(system):
        defects = _defects(runner, (start, end), smooth, short)
        halved = _halved_flows(runner, start, smooth, edges, short, defects)
        # Under noise the two steps get different draws, so only the long runs can be compared.
        errors = errors if system._noise else _step_error(defects)
    elif system._past:
        halved = _halved_delays(runner, end, smooth, edges)
    for i, half in halved.items():
        ranks = np.argsort(np.argsort(-logs[i].growth.sum(axis=0), kind="stable"))
        errors[i] = np.fmax(errors[i], _beyond_chance(smooth[i], half)[ranks])
    # Events and noise change volumes in ways that the rule's divergence does not show.
    plain = not (system._jumps or system._noise)
    volume = _volumes(runner, start, smooth, logs, short) if plain else {}
    return {
        i: Audit(
            kind.autonomous,
            unseen[i],
            halved.get(i),
            volume.get(i),
            grazing(*stretches[i]),
            smooth.get(i),
            errors[i],
        )
        for i in logs
    }


def _halved_flows(
    runner: Runner,
    start: BenettinState[np.ndarray],
    found: dict[int, Rates],
    edges: np.ndarray,
    short: int,
    defects: np.ndarray,
) -> dict[int, Rates]:
    """Runs of full length at half the step, for the members whose short ones give cause."""
    dt, steps = runner.systems[0].dt, int(edges[-1] - edges[0])
    brief = _at_half(runner, start, short, blocks=8)
    defect = np.abs(defects[..., 0]).mean(axis=0)
    doubted, drifting = set(), set()
    for i, whole in found.items():
        coarse = defect[i] > TOLERANCE / 4 * np.abs(whole.exponent[0]) + 1 / whole.span
        if i in brief:
            least = whole.stderr * math.sqrt(steps / short)
            trial = brief[i]._replace(stderr=np.fmax(brief[i].stderr, least))
            coarse |= not whole.changed and differ(whole, trial, dt).any()
        if coarse:
            doubted.add(i)
        # Without friction nothing undoes the solver's errors. However small, they add up, and
        # carry the orbit to another energy.
        if defect[i] * edges[-1] * dt > 0.02 and whole.exponent[0] * whole.span > 20:
            drifting.add(i)
    drifting = _conservative(runner, start, {i: found[i] for i in drifting})
    doubted -= drifting
    halved: dict[int, Rates] = {}
    if doubted:
        long = _at_half(runner, start, steps, settle=steps // 16)
        halved |= {i: long[i] for i in doubted if i in long and not long[i].changed}
    if drifting:
        long = _at_half(runner, runner.first(), steps, settle=int(edges[0]))
        halved |= {i: long[i] for i in drifting if i in long}
    return halved


def _at_half(
    runner: Runner,
    start: BenettinState[np.ndarray],
    steps: int,
    settle: int = 0,
    blocks: int = BLOCKS,
) -> dict[int, Rates]:
    """The rates over `steps` whole steps taken in halves, for the members that survive them."""
    now = start._replace(step=2 * start.step, interval=2 * start.interval)
    now = runner.run(now, [now.step + 2 * settle], "checking dt", halved=True)
    edges = now.step + 2 * block_edges(steps, blocks)
    end = runner.run(now, edges[1:], "checking dt", halved=True)
    growth, dt = end.growth[: len(edges) - 1], runner.systems[0].dt / 2
    return rates({int(i): growth[:, i] for i in np.flatnonzero(end.ended < 0)}, edges, dt)


def _defects(
    runner: Runner,
    places: tuple[BenettinState[np.ndarray], ...],
    found: dict[int, Rates],
    short: int,
) -> np.ndarray:
    """How much halving the step changes each rate of growth, as (stretch, member, vector).

    Both runs start from one state, and end before they part, so chance has no share in it.
    """
    system: System = runner.systems[0]
    if isinstance(system, Flow) and adapts(system.solver):
        return np.zeros((2, len(runner.systems), runner.request.k))
    fastest = max(abs(each.exponent[0]) for each in found.values()) * system.dt
    steps = int(np.clip(1 / (fastest + 1e-9), 2, max(2, short // 8)))
    gaps = []
    for place in places:
        for _ in range(_STRETCHES):
            twice = place._replace(step=2 * place.step)
            half = runner.run(twice, [twice.step + 2 * steps], "checking dt", halved=True)
            place = runner.run(place, [place.step + steps], "checking dt")
            gaps.append(place.growth[0] - half.growth[0])
    return np.nan_to_num(gaps) / (steps * system.dt)


def _step_error(defects: np.ndarray) -> np.ndarray:
    """Halving the step takes 3/4 of a second-order solver's error away, and more of RK4's."""
    return 4 / 3 * np.hypot(defects.mean(axis=0), defects.std(axis=0) / math.sqrt(len(defects)))


def _beyond_chance(whole: Rates, half: Rates) -> np.ndarray:
    """The step's error from two long runs. Under noise, halving takes only half of it away."""
    excess = (whole.exponent - half.exponent) ** 2 - whole.stderr**2 - half.stderr**2
    return 2 * np.sqrt(excess.clip(0))


def _conservative(
    runner: Runner, start: BenettinState[np.ndarray], found: dict[int, Rates]
) -> set[int]:
    """The members whose flow keeps volumes, as far as its exponents or its divergence can tell."""
    if runner.request.k == start.u.shape[1]:
        return {i for i, each in found.items() if abs(each.exponent.sum()) < 0.1 * each.exponent[0]}
    if not found or (samples := runner.jacobians(start)) is None:
        return set()
    divergence = np.trace(samples[:, :, :, 0], axis1=2, axis2=3)
    chance = 3 * divergence.std(axis=1) / math.sqrt(divergence.shape[1])
    mean = np.abs(divergence.mean(axis=1))
    return {i for i, each in found.items() if mean[i] <= chance[i] + 0.1 * each.exponent[0]}


def _halved_delays(
    runner: Runner, end: BenettinState[np.ndarray], found: dict[int, Rates], edges: np.ndarray
) -> dict[int, Rates]:
    """Half the step is another state and another program, so it waits for a rough history."""
    halved: dict[int, Rates] = {}
    for i in found:
        system: Any = runner.systems[i]
        rows = end.u[i].reshape(system.rows, 3, -1)
        vector = end.vectors[i, :, 0].reshape(system.rows, 3, -1)
        if max(_roughness(rows), _roughness(vector)) < 1e-2:
            continue
        first, steps = 2 * int(edges[0]), 2 * int(edges[-1] - edges[0])
        request = runner.request._replace(transient=first, steps=steps, interval=None)
        if log := Runner([remake(system, dt=system.dt / 2)], request).measure()[2].get(0):
            halved |= rates({i: log.growth}, log.edges, system.dt / 2)
    return {i: each for i, each in halved.items() if not each.changed}


def _roughness(rows: AnyArray) -> float:
    """The cubic term of a history's pieces beside their linear one: about (ω dt)² / 6."""
    change = rows[:-1, 0] - rows[1:, 0]
    cubic = np.abs(rows[:-1, 1] + rows[:-1, 2] - 2 * change).mean(axis=0)
    noise = 1e-9 * np.abs(rows[:, 0]).max(axis=0) + 1e-300
    return float((cubic / (np.abs(change).mean(axis=0) + noise)).max())


def _volumes(
    runner: Runner,
    start: BenettinState[np.ndarray],
    found: dict[int, Rates],
    logs: dict[int, GrowthLog],
    short: int,
) -> dict[int, tuple[float, float]]:
    """Liouville's theorem: a full spectrum adds up to the mean divergence."""
    dt, size = runner.systems[0].dt, start.u.shape[1]
    suspects = [
        i
        for i, whole in found.items()
        if len(whole.exponent) == size
        and resolved(whole, dt).all()
        and abs(whole.exponent.sum() - logs[i].rate.sum())
        > TOLERANCE * np.abs(whole.exponent).max()
    ]
    if not suspects or runner.systems[0]._past:
        return {}
    if isinstance(runner.systems[0], Flow) and adapts(runner.systems[0].solver):
        return {}  # One sample a step says little of a divergence that varies within it.
    # The run sampled the divergence only at each QR. Here it is taken at every step.
    steps = int(np.clip(short // 4, 1024, 8192))
    end = runner.run(start, [start.step + steps], "checking dt", longest=1)
    total, divergence = end.growth[0].sum(axis=1) / (steps * dt), end.rate.sum(axis=1) / steps
    return {i: (float(total[i]), float(divergence[i])) for i in suspects if end.ended[i] < 0}
