"""The rules for the exponents of calibrated equations.

The exponents along the data cannot be led astray, but a record is short, and so they are rough.
Free runs of the calibrated equations can be long. They are averaged in, each side weighted by its
precision, only if nearly all of them agree with the data.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from ...stability.benettin.request import Request, rounded
from ...stability.benettin.runs import GrowthLog
from ...stability.checks.verdict import Estimate, Run, has_converged, judged_run, modes_named
from ...stability.cost import step_cost
from ...stability.fitted import BUDGET, FOLDS, along_the_data
from ...systems.evidence import WEAK_CHAOS, Along, allowed_error
from ...systems.protocol import System

#: An exponent is away from zero, or from another estimate, at this many standard errors.
_SURE = 3.0
#: How many times more a fault in the equations moves a free run's exponents than the data's.
_ASTRAY = 3.0


def calibrated_spectrum(
    system: System, request: Request
) -> tuple[GrowthLog, Estimate, dict[str, float]]:
    """The exponents along the data, sharpened by free runs if those bear them out."""
    (log, along), replicas = along_the_data(system, request.k), system._evidence.replicas
    if not replicas:
        estimate = combine(system, along, [], 0)[0]
        return log, estimate, _chance_of_chaos(estimate, along.span, [])
    cost, record = step_cost(replicas[0], request.k), along.span / system.dt
    wanted = FOLDS / max(np.nan_to_num(along.exponent[0]) * system.dt, 30 / record)
    steps = request.steps or rounded(
        max(record, min(wanted, BUDGET / len(replicas) / cost)), system.dt
    )
    transient = steps // 20 if request.transient is None else request.transient
    request = request._replace(steps=steps, transient=transient)
    runs = [judged_run(one, request) for one in replicas[: max(3, int(BUDGET / cost / steps))]]
    finished = [run for run in runs if isinstance(run, Run)]
    estimates = [run.estimate for run in finished]
    # A short record can miss rare events, and so understate its own error. Long runs show them.
    if errors := [one.stderr[0] for one in estimates if one.regime == "chaotic"]:
        expected = float(np.median(errors) * np.sqrt(steps / record))
        along = along._replace(stderr=(max(along.stderr[0], expected), *along.stderr[1:]))
    estimate, free = combine(system, along, estimates, len(runs))
    chance = _chance_of_chaos(estimate, along.span, estimates)
    return finished[0].log if free else log, estimate, chance


def _chance_of_chaos(estimate: Estimate, span: float, runs: Sequence[Estimate]) -> dict[str, float]:
    """The share of the posterior whose λ1 is above zero.

    A cycle's λ1 is exactly zero, which no Gaussian error can express. So the free runs, each of
    another draw, are counted, unless the data alone shows chaos.
    """
    # Even regular motion stretches a perturbation by some factor over a record.
    shown = float(ndtr((estimate.exponent[0] - 2 / span) / estimate.stderr[0]))
    counted = [run.exponent[0] > 0 and not run.zero[0] for run in runs]
    return {
        "probability_chaotic": shown if shown > ndtr(_SURE) or not runs else float(np.mean(counted))
    }


def combine(
    system: System, along: Along, runs: Sequence[Estimate], tried: int
) -> tuple[Estimate, bool]:
    """The estimate, and whether the free `runs` (those of `tried` that finished) are part of it."""
    evidence = system._evidence
    exponent, stderr = np.array(along.exponent), np.array(along.stderr)
    systematic = np.pad(evidence.systematic, (0, len(exponent)), mode="edge")[: len(exponent)]
    blur = np.hypot(stderr[0], systematic[0])
    chaotic = exponent[0] > _SURE * blur
    agreeing = [
        run
        for run in runs
        # A record that is too short to have exponents cannot contradict a free run.
        if not abs(run.exponent[0] - exponent[0])
        >= _SURE * np.hypot(blur, run.stderr[0]) + 2 / along.span
        and not run.changed
        and not (chaotic and run.zero[0])
    ]
    free = len(agreeing) >= max(2, 0.65 * tried)
    running, notes = np.array(along.running), []
    # Without a free run to say so, the step is taken to resolve what changes by less than e.
    resolved = np.abs(exponent) * system.dt < (15 if system.discrete else 1)
    if free:
        values = np.array([run.exponent for run in agreeing])
        sampling = np.mean([run.stderr**2 for run in agreeing], axis=0)
        # The runs differ in their parameters, so scatter beyond chance is the calibration's error.
        scatter = values.var(axis=0, ddof=1)
        variance = sampling / len(agreeing) + np.maximum(scatter - sampling, scatter / 4) + 1e-300
        # A fault in the equations also moves their attractor, which the data's orbit is safe from.
        # For equations that were found in the data, free runs of their rivals have measured that.
        variance += 0 if evidence.choice else (_ASTRAY * systematic) ** 2
        weight = np.nan_to_num(stderr**2 / (stderr**2 + variance), nan=1)
        exponent = (1 - weight) * np.nan_to_num(exponent) + weight * values.mean(axis=0)
        resolved = np.abs(exponent) * system.dt < (15 if system.discrete else 1)
        stderr = np.sqrt(weight * variance)
        running = np.mean([run.running for run in agreeing], axis=0)
        if settled := [run for run in agreeing if run.converged]:
            resolved = np.mean([run.trusted for run in settled], axis=0) >= 0.5
    elif not tried:
        why = "under its inputs" if system._rig.inputs else "since free runs die away"
        notes.append(f"The exponents are those along the record, {why}.")
    else:
        notes.append(
            f"The exponents are those along the data. Left to run, the calibrated equations gave "
            f"other motion in {tried - len(agreeing)} of {tried} runs."
        )
    systematic = np.hypot(systematic, evidence.choice[: len(exponent)] or 0)
    stderr = np.hypot(stderr, systematic)

    zero = ~(np.abs(exponent) > _SURE * stderr)
    regimes = {run.regime for run in agreeing} if free else set()
    regime = "chaotic" if exponent[0] > 0 and not zero[0] else "undetermined"
    if not tried and exponent[0] < 0 and not zero[0]:
        regimes = {"driven"}
    size = np.maximum(np.abs(exponent), exponent[0])
    if regime != "chaotic" and regimes - {"chaotic", "driven"} and not evidence.regular:
        notes.append(WEAK_CHAOS)
    elif regime != "chaotic" and len(regimes) == 1 and regimes != {"chaotic"}:
        # Regular motion has no λ1 to measure errors by, so the slowest contraction serves.
        regime = regimes.pop()
        size = np.maximum(size, min(np.abs(exponent[~zero]), default=100 / along.span))
    allowed = allowed_error(size, exponent[0], bool(evidence.choice))
    vague = np.logical_or.accumulate(~(stderr <= allowed) | (regime == "undetermined"))
    trusted = ~vague & np.logical_and.accumulate(resolved) & (not evidence.doubts)
    if vague.any() and not evidence.doubts:
        longer = " ".join(evidence.remarks) or "Record for longer."
        rough = systematic[vague.argmax()] > 0.7 * stderr[vague.argmax()]
        notes.append(
            f"Not trusted: {modes_named(vague)}. The errors are too wide. "
            + ("Better equations, or more sensors, would help." if rough else longer)
        )
    if (coarse := ~resolved & ~vague).any():
        notes.append(f"Not trusted: {modes_named(coarse)}. Such fast motion needs a smaller dt.")
    regime = regime if trusted[0] else "undetermined"
    notes = [*evidence.doubts, *notes]
    converged = any(run.converged for run in agreeing) if free else has_converged(along)
    return Estimate(exponent, stderr, trusted, zero, regime, converged, tuple(notes), running), free
