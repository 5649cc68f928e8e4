"""One rule among explanations: a departure from the plain model must gain more than its price.

The price is the log of the odds against it, and ½ log N for each of its numbers (Schwarz 1978).
Sets of departures are fitted in the order of their promise, until none promises to come near the
best. One veto stands beside the rule: an explanation must not spoil the forecasts.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ..screening import NOISE, STEP
from . import symptoms
from .hypotheses import COLOUR, CORRECTION, DRIFT, GAIN, LAG, OFFSET, PUSH, TERM
from .model import Model
from .optimiser import Peak, climb, heights
from .subsets import Quadratic, Subset, quadratic, subsets, unbiased
from .suspects import Scope, is_random, last_resorts, linear, symptomatic
from .tracked import Tracked
from .unknowns import Candidate, Hypothesis

#: An explanation is a rival if its merit is within this of the best one's.
_RIVALRY = 3.0
#: The most rivals that are tried at one peak.
_MOST_RIVALS = 3
#: The nominal seconds after which no other candidate is fitted, and those of setting one up.
_BUDGET, _COMPILING = 25.0, 1.0
#: A filter's own bias may give a gain of up to this much for each row.
_BIASED = 0.01
#: The most steps in the fit of one candidate.
_ROUNDS = 15
#: A change of the forecasts' log squared error that counts: a tenth of their RMS error.
BETTER = 0.2
#: The kinds that change the forecasts, and not their errors alone.
_OF_MEANS = GAIN, OFFSET, LAG, TERM, CORRECTION, DRIFT, STEP
Departures = tuple[Hypothesis, ...]


class Rival(NamedTuple):
    peak: Peak
    probability: float


def price(model: Model, one: Hypothesis) -> float:
    return float(np.log(one.odds) + one.numbers * np.log(model.counted.sum()) / 2)


def merits(model: Model, peaks: list[Peak]) -> np.ndarray:
    """Differences of height count for less if even the highest peak's model is not quite right."""
    top = max(peaks, key=lambda peak: peak.height)
    prices = [sum(price(model, one) for one in peak.candidate.departures) for peak in peaks]
    return (np.array([peak.height for peak in peaks]) - top.height) / symptoms.excess(
        model, top
    ) - prices


def explain(model: Model, peaks: list[Peak], scope: Scope) -> tuple[list[Rival], bool]:
    """The best explanation and its rivals, from these peaks; and whether the search finished."""
    peaks, tried, spent = list(peaks), {peak.candidate.key for peak in peaks}, 0.0
    best, earned = _leader(model, peaks, scope), 0.0
    proposals = _proposals(model, best, scope, earned)
    while (batch := next(proposals, None)) is not None and spent < _BUDGET:
        for candidate in map(best.candidate.under, batch):
            if candidate.key not in tried:
                tried.add(candidate.key)
                peak = climb(model, candidate, _start(model, candidate, best), _ROUNDS)
                spent += _COMPILING + len(peak.path) * min(len(peak.z), 12) * model.cost(
                    peak.vector
                )
                if (scope.correction is True and _corrects(candidate)) or not _is_vetoed(
                    model, peak, best
                ):
                    peaks.append(peak)
        if (leader := _leader(model, peaks, scope)) is not best:
            earned, best = earned + max(0, leader.height - best.height), leader
            proposals = _proposals(model, best, scope, earned)
            # A fit that stopped short would make a needless addition seem to pay.
            tried -= {key for key in tried if key < best.candidate.key}
    peaks = _eligible(peaks, scope)
    worth = merits(model, peaks)
    order = [i for i in np.argsort(-worth, kind="stable") if worth[i] >= worth.max() - _RIVALRY]
    return list(
        map(Rival, (peaks[i] for i in order), softmax(worth[order]).tolist())
    ), batch is None


def _eligible(peaks: list[Peak], scope: Scope) -> list[Peak]:
    """If a correction was demanded, only those that have one, as soon as there are any."""
    return [one for one in peaks if scope.correction is True and _corrects(one.candidate)] or peaks


def _leader(model: Model, peaks: list[Peak], scope: Scope) -> Peak:
    return (peaks := _eligible(peaks, scope))[int(merits(model, peaks).argmax())]


def _start(model: Model, candidate: Candidate, peak: Peak) -> np.ndarray:
    """The score test's estimates may overshoot, so shorter steps towards them are tried too."""
    added = [
        h.unknowns[0].place
        for h in candidate.departures
        if h.size and h.words not in peak.candidate.key
    ]
    vectors = np.tile(candidate.vector, (3 if added else 1, 1))
    vectors[:, added] += (
        np.array([0, 0.7, 0.97])[: len(vectors), None] * (peak.vector - candidate.vector)[added]
    )
    if peak.candidate.key - candidate.key and candidate.has(PUSH):
        # Without what it has lost, a filter may need a stronger push to hold the track.
        stronger = np.tile(vectors[-1], (3, 1))
        stronger[:, model.places.push] *= [4, 30, 250]
        vectors = np.vstack([vectors, stronger])
    z = np.array([candidate.z(vector) for vector in vectors])
    return z[int(heights(model, candidate, z).argmax()) if len(z) > 1 else 0]


def _corrects(candidate: Candidate) -> bool:
    return bool(candidate.has(TERM, CORRECTION))


def _proposals(model: Model, peak: Peak, scope: Scope, earned: float) -> Iterator[list[Departures]]:
    """Batches of sets of departures, the most promising first."""
    present, excess = peak.candidate.departures, symptoms.excess(model, peak)
    hypotheses, others = linear(model, peak, scope), tuple(one for one in present if not one.size)
    form = quadratic(model, peak, hypotheses)
    prices = np.array([price(model, one) for one in hypotheses])
    sets, top = _ranked(form, prices, excess, others, peak)
    signs = sorted(symptomatic(model, peak, scope), key=lambda pair: -pair[1])
    signs = [(one, promise) for one, promise in signs if promise > 0.8 * price(model, one)]
    # A cause that shows as clearly as any is tried before the others can take its place.
    # Any misfit colours the innovations, so a memory must show far more clearly.
    clear = [
        one for one, promise in signs if promise > top.gain * (4 if one.kind == COLOUR else 0.5)
    ]
    yield from ([(*present, one)] for one in clear if one.kind != LAG)
    gains = [one.gain for one in sets if one.profit > -_RIVALRY]
    if 2 < max(gains, default=0) < _BIASED * len(model.counted) + 10:
        sets, top = _ranked(unbiased(model, peak, form), prices, excess, others, peak)
    near = [one for one in sets if one.profit > top.profit / 3 - _RIVALRY - 0.15 * earned / excess]
    # A fault of a sensor is tried first, beside any set that is as short and promises more.
    for one in _champions([one for one in near if one.profit > 0], len(form.present)):
        peer = max(
            (each for each in sets if len(each.hypotheses) <= len(one.hypotheses)),
            key=lambda each: each.profit,
        )
        yield [(*others, *each.hypotheses) for each in (one, peer)]
    yield from (
        [tuple(h for h in present if h is not one)] for one in others if _may_go(model, one)
    )
    yield from ([(*present, one)] for one, _ in signs)
    yield from last_resorts(model, peak, scope, form)
    close = [one for one in sets if one.profit > -_RIVALRY][:_MOST_RIVALS]
    simpler = [
        one
        for one in _champions(near, len(form.present))
        if 0 < len(one.hypotheses) <= len(form.present)
    ]
    yield [(*others, *one.hypotheses) for one in (*close, *simpler)]


def _ranked(
    form: Quadratic, prices: np.ndarray, excess: float, others: Departures, peak: Peak
) -> tuple[list[Subset], Subset]:
    """The sets that differ from the peak's own, the best first; and the first that should pay."""
    key = peak.candidate.key - {one.words for one in others}
    sets = [
        one for one in subsets(form, prices, excess) if {h.words for h in one.hypotheses} != key
    ]
    # Far from the best fit the test is rough, and a further member must add a tenth of the gain.
    rough = 0.1 * max([0, *(one.gain / excess for one in sets)])
    sets.sort(key=lambda one: rough * len(one.hypotheses) - one.profit)
    return sets, next((one for one in sets if one.profit > 0), Subset((), 0.0, 0.0))


def _champions(sets: list[Subset], present: int) -> list[Subset]:
    """The best set of sensors' faults alone, of one member more at most, of terms, and of all."""
    kinds = [{one.kind == TERM for one in each.hypotheses} for each in sets]
    groups = (
        [one for one, kind in zip(sets, kinds, strict=True) if kind == {False}],
        [one for one in sets if len(one.hypotheses) <= present + 1],
        [one for one, kind in zip(sets, kinds, strict=True) if kind == {True}],
        sets,
    )
    return [group[0] for group in groups if group]


def _may_go(model: Model, one: Hypothesis) -> bool:
    """A filter that has to find the state needs some push, unless noise drives the system."""
    needed = one.kind == PUSH and isinstance(model, Tracked) and not model.space.system._noise
    return one.odds > 1 and one.kind != NOISE and not needed


def _is_vetoed(model: Model, new: Peak, old: Peak) -> bool:
    """The likelihood holds only if the innovations are white. Otherwise forecasts decide."""
    added = [one for one in new.candidate.departures if one.words not in old.candidate.key]
    kinds = {one.kind for one in added}
    if not isinstance(model, Tracked) or merits(model, [old, new]) @ [-1, 1] < -_RIVALRY:
        return False
    if NOISE in kinds:
        # Enough noise whitens anything, even a record that no filter can follow.
        # A noise that grows with the state has shown itself already, and may be a little coloured.
        random = is_random(model, new, white=not new.vector[model.places.relative])
        return not random or bool(model.fitness(new.vector).objection)
    if not kinds & set(_OF_MEANS):
        return False
    change = model.forecast_error(new.vector) - model.forecast_error(old.vector)
    if abs(change) > BETTER / 2:
        return bool(change > 0)
    simpler = len(new.candidate.has(*_OF_MEANS)) <= len(old.candidate.has(*_OF_MEANS))
    return not (
        simpler or symptoms.is_white(symptoms.standard(model, new), float(model.space.timescale))
    )
