"""From a run to an estimate: errors, the regime, and what cannot be trusted."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...errors import DivergenceError
from ...series.uncertainty import change_point, standard_error
from ...systems.evidence import WEAK_CHAOS, Along, allowed_error
from ...systems.protocol import System
from ..benettin.request import Request
from ..benettin.runs import GrowthLog, Runner
from .audit import Audit, audit
from .faults import find_fault
from .regime import UNSTABLE, name_regime

#: The e-foldings that shear alone can give a vector over a record.
_SHEAR = 10.0


class Estimate(NamedTuple):
    """A spectrum and what is known of it. Arrays run over modes, largest exponent first."""

    exponent: np.ndarray
    stderr: np.ndarray
    trusted: np.ndarray
    #: Which exponents cannot be told from zero.
    zero: np.ndarray
    regime: str
    converged: bool
    notes: tuple[str, ...]
    #: The estimate so far at the end of each block.
    running: np.ndarray
    #: The note on a change of regime part-way, if there was one.
    changed: str = ""
    #: The note on a fault of the rule or the step that spoils every mode, if there is one.
    fault: str = ""
    #: Whether the system keeps volumes, which shows however little the run has converged.
    keeps_volume: bool = False


class Run(NamedTuple):
    log: GrowthLog
    estimate: Estimate


def judged_runs(systems: Sequence[System], request: Request) -> list[Run | DivergenceError]:
    """Measure systems side by side, and put each result to the test."""
    runner = Runner(systems, request)
    start, end, logs = runner.measure()
    found = audit(runner, start, end, logs)
    return [
        runner.failure(end, i) or Run(logs[i], judge(system, logs[i], found[i]))
        for i, system in enumerate(systems)
    ]


def judged_run(system: System, request: Request) -> Run | DivergenceError:
    return judged_runs([system], request)[0]


def qualified(system: System, estimate: Estimate) -> Estimate:
    """A single run's estimate, with what the system knows against itself."""
    if own := system._origin.verdict:
        return own(estimate)
    known = system._evidence
    regular = estimate.regime in ("periodic", "quasi-periodic", "fixed point")
    if doubts := known.doubts + (WEAK_CHAOS,) * (regular and not known.regular):
        estimate = estimate._replace(trusted=estimate.trusted & False, regime="undetermined")
    if known.choice:
        choice, size = np.array(known.choice[: len(estimate.exponent)]), np.abs(estimate.exponent)
        allowed = allowed_error(np.maximum(size, size[0]), size[0], True)
        unseen = np.logical_or.accumulate(choice > allowed + estimate.stderr)
        note = f"Not trusted: {modes_named(unseen)}. Equations that fit as well differ there."
        estimate = estimate._replace(
            stderr=np.hypot(estimate.stderr, choice),
            trusted=estimate.trusted & ~unseen,
            notes=estimate.notes + (note,) * bool(unseen.any()),
        )
    return estimate._replace(notes=(*doubts, *estimate.notes, *known.remarks))


def judge(system: System, record: GrowthLog, checked: Audit, *, sort: bool = True) -> Estimate:
    """The estimate from one run. Close exponents may come out of order unless `sort` is set."""
    spans = np.diff(record.edges) * system.dt
    running = np.cumsum(record.growth, axis=0) / np.cumsum(spans)[:, None]
    exponent, stderr = running[-1], standard_error(record.growth, spans)
    zero = _zero(record, spans, exponent, stderr)
    resolved, notes = _resolved(system, record, exponent)
    order = np.argsort(-exponent, kind="stable") if sort else np.arange(len(exponent))
    regime, remark = name_regime(system, record, exponent[order], zero[order])
    if zero[0] and not _bounded(record, spans, exponent[0], stderr[0]):
        regime = "undetermined"
    # With volumes kept there is no attractor, and no motion that an orbit could end in.
    whole = len(exponent) == system.u0.size and not record.forced
    keeps = bool(whole and abs(exponent.sum()) < 1e-2 * exponent.max())
    changed = _change(system, record, keeps)
    short = _too_short(spans.sum(), exponent[0], stderr[0], zero[0], regime)
    doubt = changed or (remark if remark == UNSTABLE else short)
    moves = not doubt and regime in ("chaotic", "periodic", "quasi-periodic")
    resolved = resolved[order]
    if fault := find_fault(system, record, checked, zero, moves):
        spoilt = np.arange(len(order)) >= fault.mode
        if not fault.mode:
            # This fault causes whatever else looks wrong, so other advice would mislead.
            changed, doubt, notes = changed and fault.note, fault.note, []
        elif (spoilt & resolved).any():
            notes.insert(0, f"Not trusted: {modes_named(spoilt)}. {fault.note}")
        resolved &= ~spoilt
    if doubt or (not resolved[0] and exponent[0] > 0):
        regime, remark = "undetermined", doubt
    # An exponent that is taken for zero is off by its whole size.
    stderr = np.where(zero & (np.abs(exponent) > 3 * stderr), np.abs(exponent) / 2, stderr)
    return Estimate(
        exponent[order],
        np.hypot(stderr, checked.step_error)[order],
        resolved & (not doubt),
        zero[order],
        regime,
        not doubt,
        tuple(note for note in (remark, *notes, checked.grazing) if note),
        running[:, order],
        changed,
        fault.note if fault and not fault.mode else "",
        keeps and not fault,
    )


def has_converged(along: Along) -> bool:
    """Whether λ1 along a record is known to a tenth, or to be zero, and keeps to one level."""
    running = np.array(along.running)[:, 0]
    spans = np.full(len(running), along.span / len(running))
    growth = np.diff(running * np.cumsum(spans), prepend=0)
    exponent, stderr = abs(along.exponent[0]), along.stderr[0]
    sharp = stderr <= 0.1 * exponent or (exponent + 2 * stderr) * along.span < _SHEAR
    return bool(sharp) and change_point(growth, spans) is None


def modes_named(which: np.ndarray) -> str:
    """A mask over modes in words, such as "λ3, λ5 to λ7"."""
    modes = np.flatnonzero(which) + 1
    runs = np.split(modes, np.flatnonzero(np.diff(modes) > 1) + 1)
    return ", ".join(f"λ{run[0]}" + (f" to λ{run[-1]}" if len(run) > 1 else "") for run in runs)


def _zero(
    record: GrowthLog, spans: np.ndarray, exponent: np.ndarray, stderr: np.ndarray
) -> np.ndarray:
    """Which exponents stand for less growth than a vector shows without any trend."""
    folds, steps = np.abs(exponent) * spans.sum(), record.edges[-1] - record.edges[0]
    wander = np.ptp(np.cumsum(record.growth - np.outer(spans, exponent), axis=0), axis=0)
    chance = 3 * stderr * spans.sum()
    # Shear stretches a vector in proportion to time, which adds up to the log of the steps.
    shear = np.minimum(1 + 4 * wander, 2 + math.log(steps))
    # A constant rate is exact however short the run, unless it is as slight as a solver's damping.
    steady = (stderr < 1e-6 * np.abs(exponent)) & (folds > 1e-5 * steps)
    if len(spans) >= 8:
        # Most of that comes early: from the second quarter to the last, t grows by 7/3 alone.
        _, second, _, last = np.array_split(np.cumsum(record.growth, axis=0), 4)
        late = np.sign(exponent) * (last.mean(axis=0) - second.mean(axis=0))
        steady |= (late > chance / 2 + 2 * math.log(7 / 3)) & (folds > 1e-5 * steps)
    return ~(folds > chance + shear) & ~steady


def _bounded(record: GrowthLog, spans: np.ndarray, exponent: float, stderr: float) -> bool:
    """Whether the first vector is seen not to grow. A wide error bar is no proof of that."""
    folds = (abs(exponent) + 2 * stderr) * spans.sum()
    # A relaxation oscillation stretches it far, but each block undoes what the last one did.
    residual = record.growth[:, 0] - exponent * spans
    undone = residual[1:] @ residual[:-1] < -0.35 * (residual @ residual)
    return bool(folds < (40 if undone else 2 + math.log(record.edges[-1] - record.edges[0])))


def _resolved(
    system: System, record: GrowthLog, exponent: np.ndarray
) -> tuple[np.ndarray, list[str]]:
    """Which exponents the step and the precision can show. One that fails spoils those below."""
    notes = []
    flow = record.rate.any() or bool(system._past)
    fast = np.maximum(np.abs(record.rate), np.abs(exponent)) * system.dt > 1
    if system._past:
        # Each further mode has about half a wave more in one delay; a wave needs four steps.
        fast[len(system.components) + system._past.rows // 2 :] = True
    stiff = np.logical_or.accumulate(fast & flow)
    lost = np.logical_or.accumulate(record.lost > 0) & ~stiff
    if stiff.any():
        notes.append(
            f"Not trusted: {modes_named(stiff)}. The step dt = {system.dt:g} is too long for "
            "growth or decay this fast, so the value reflects the solver and not the equations. "
            "Use a smaller dt, or a smaller k."
        )
    if lost.any():
        notes.append(
            f"Not trusted: {modes_named(lost)}. A single step shrinks a perturbation to rounding "
            "error, so the true exponent is lower than this one, and may be minus infinity."
        )
    return ~(stiff | lost), notes


def _change(system: System, record: GrowthLog, keeps_volume: bool) -> str:
    """A note if λ1 moved to another level part-way through the run."""
    growth, spans = record.growth[:, 0], np.diff(record.edges) * system.dt
    if (at := change_point(growth, spans)) is None:
        return ""
    early, late = growth[:at].sum() / spans[:at].sum(), growth[at:].sum() / spans[at:].sum()
    what = "Chaos collapsed" if early > 0 and late < 0.2 * early else "The motion changed"
    when = system.t0 + record.edges[at] * system.dt
    if keeps_volume:
        return (
            f"The orbit sticks beside regular motion for a time, as it can if volumes are kept: "
            f"λ1 is {early:.3g} before t = {when:g} and {late:.3g} after. Both belong in the "
            "average, which converges slowly. Use a much longer T."
        )
    return (
        f"{what} near t = {when:g}: λ1 is {early:.3g} before and "
        f"{late:.3g} after, and the average describes neither. End the run earlier, or set "
        "transient beyond that time."
    )


def _too_short(span: float, leading: float, stderr: float, zero: bool, regime: str) -> str:
    """A note if the run neither measures λ1 to a tenth nor shows that it is zero."""
    settled = regime != "undetermined" if zero else stderr <= 0.1 * abs(leading)
    if settled and not math.isnan(stderr):
        return ""
    return f"The run has not converged: T = {span:g} is too short to pin down λ1. Use a longer T."
