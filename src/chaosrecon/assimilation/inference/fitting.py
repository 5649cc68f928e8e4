"""The search from a plain candidate to the rival explanations, for each kind of model."""

from typing import NamedTuple

import numpy as np

from ...errors import DivergenceError
from ..calibration.correction import blank_correction
from ..record import leading, rows_in
from ..screening import NOISE
from . import hypotheses
from .adapting import refreshed, tuned
from .anchored import Anchored
from .criticism import require_enough, require_fair_priors
from .model import Model
from .optimiser import Peak, climb
from .posing import Request, is_vague
from .priors import normal
from .selection import Rival, explain
from .starts import distinct, located, screened_starts
from .suspects import Scope, error_of, scope_of
from .symptoms import excess
from .tracked import Tracked
from .unknowns import PRIOR, RANGE, Candidate

#: Nominal seconds for a pass: while explanations are compared, and in the last fit. A longer record
#: is used in part.
_COMPARING, _LAST = 0.035, 0.4
#: A loss of log likelihood that leaves a fit about as good.
_AS_GOOD = 8.0


class Explained(NamedTuple):
    model: Model
    rivals: list[Rival]
    #: The peak from which the search for explanations began.
    first: Peak
    #: False if that search was cut short.
    finished: bool
    #: The misfit of the equations as they were given, where the record is long enough to have one.
    before: float = np.nan
    #: As in `Located`.
    mirror: np.ndarray | None = None


def explained(model: Model, plain: Candidate, request: Request, faults: bool = True) -> Explained:
    """Explain the misfit. Without `faults`, only the kinds of noise and a push are looked for."""
    noises = tuple(j for j, at in enumerate(model.places.level) if at in plain.places)
    if isinstance(model, Tracked):
        found = _of_long(model, plain, request, noises, faults)
    else:
        assert isinstance(model, Anchored)
        found = _of_short(model, plain, request, Scope(noises=noises, faults=faults))
    kinds = (PRIOR,) if isinstance(model, Tracked) else (PRIOR, RANGE)
    require_fair_priors(found.model, found.rivals[0].peak, kinds)
    return found


def _of_short(model: Anchored, plain: Candidate, request: Request, scope: Scope) -> Explained:
    require_enough(model, plain)
    # Random model error (a push) lets a filter follow the data from a poor guess, so the candidate
    # that has it is fitted first.
    pushed = plain.under([hypotheses.push(model, 0.3)])
    loose = distinct(
        model, screened_starts(model, pushed, np.random.default_rng([request.seed, 6]))
    )
    firm = [climb(model, one) for one in (plain, *(peak.candidate.under([]) for peak in loose))]
    if not (peaks := [peak for peak in (*loose, *firm) if peak.height > -np.inf]):
        raise DivergenceError(
            "The equations diverge, or give readings that the record rules out, from every start "
            "that was tried. Check the parameters, their priors and the first state."
        )
    peaks, sturdy = distinct(model, peaks), max(firm, key=lambda peak: peak.height)
    if scope.faults:
        states = np.vstack([one.states for one in model.orbits(peaks[0].vector[None])[0]])
        scope = scope_of(model, peaks[0].vector, states, request.correction, scope.noises)
    peaks = _with_declared(model, peaks, request, scope)
    if (
        peaks[0].candidate.has(hypotheses.PUSH)
        and scope.faults
        and sturdy.height > peaks[0].height - len(model.counted)
    ):
        # A push hides any cause that it can stand in for, so causes are looked for without it too.
        rivals = explain(model, _with_declared(model, [sturdy], request, scope), scope)[0]
        peaks = distinct(model, [*peaks, *(one.peak for one in rivals)])
    rivals, finished = explain(model, peaks, scope)
    return Explained(model, rivals, peaks[0], finished)


def _of_long(
    model: Tracked, plain: Candidate, request: Request, noises: tuple[int, ...], faults: bool
) -> Explained:
    model, found, before, mirror = located(model, plain, is_vague(model.sensors, request))
    model.posed(found[0].vector).warn_if_coarse()
    model = part(model, found[0].vector, _COMPARING)
    states = _sound_states(model, found[0].vector)
    scope = scope_of(model, found[0].vector, states, request.correction, noises)
    scope = scope._replace(faults=faults)
    if request.correction and not uncorrectable(model):
        model = _with_weights(model, states, request.seed)
    room = 0, model.places.weights.size
    peaks = [climb(model, one.but(vector=np.pad(one.vector, room))) for one in found]
    first, *others = _with_declared(model, peaks, request, scope)

    rivals, finished = explain(model, [first, *others], scope)
    if model.space.large and _has_gained(rivals[0].peak, first):
        # The filter was tuned to a misfit that has now been explained.
        model, candidate, _ = tuned(model, rivals[0].peak.candidate)
        model = part(model, candidate.vector, _COMPARING)
        rivals = [Rival(climb(model, candidate), 1.0)]
        if candidate.key != first.candidate.key:
            rivals, finished = explain(model, [rivals[0].peak], scope)
    if request.correction is not True:
        rivals = _unless_unfit(model, rivals, first)
    rivals = _without_needless_noise(model, rivals, first)
    if hypotheses.may_stand_in(rivals[0].peak.candidate):
        rivals = _least_changed_first(model, rivals, first)

    best = rivals[0].peak
    longer = refreshed(part(model, best.vector, _LAST), best.vector)
    if rows_in(longer.recordings) > rows_in(model.recordings) or longer.recordings[0].first:
        model, rivals[0] = longer, rivals[0]._replace(peak=climb(longer, best.candidate, rounds=3))
    mirror = None if mirror is None else np.pad(mirror, room)
    return Explained(model, rivals, first, finished, before, mirror)


def _sound_states(model: Tracked, vector: np.ndarray) -> np.ndarray:
    """The states behind the record where they are well known; all of them, if few are."""
    paths = model.orbits(vector[None])[0]
    return np.vstack(
        [one.states[one.sound] if one.sound.sum() > 50 else one.states for one in paths]
    )


def _unless_unfit(model: Tracked, rivals: list[Rival], first: Peak) -> list[Rival]:
    """An explanation that leaves the equations unfit has only followed their misfit."""
    best, plain = rivals[0].peak, first.candidate
    named = any(one.odds > 1 and one.kind != hypotheses.PUSH for one in best.candidate.departures)
    if not (named and model.fitness(best.vector).objection):
        return rivals
    return [Rival(climb(model, plain.under(one for one in plain.departures if not one.size)), 1.0)]


def _has_gained(best: Peak, first: Peak) -> bool:
    """Whether the search has made the record far likelier than it was at its start."""
    start = -first.path[0][1] * len(first.found.miss)
    return bool(best.found.log_likelihood - start > 3 * _AS_GOOD)


def _least_changed_first(model: Tracked, rivals: list[Rival], plain: Peak) -> list[Rival]:
    """The same explanation with parameters near those of the plain fit leads, if it is as good.

    Added terms can undo a change of a parameter, and the two together can rescale a hidden
    variable. No record shows that, so the variable keeps the meaning that it had.
    """
    (free, probability), own = rivals[0], plain.candidate.own
    tethered = tuple(
        one._replace(prior=normal(plain.vector[one.place], 3 * error_of(plain, one.place)))
        if one.place in plain.candidate.places and one.place not in model.places.noises
        else one
        for one in own
    )
    near = climb(model, plain.candidate.under(free.candidate.departures).but(own=tethered))
    if near.found.log_likelihood < free.found.log_likelihood - _AS_GOOD * excess(model, free):
        return rivals
    return [Rival(near, 0.8 * probability), Rival(free, 0.2 * probability), *rivals[1:]]


def _without_needless_noise(model: Tracked, rivals: list[Rival], first: Peak) -> list[Rival]:
    """A driving noise costs less than the push, so it would outlive a later and better cause."""
    best = rivals[0].peak.candidate
    if not best.has(NOISE) or best.departures[-1].kind == NOISE:
        return rivals
    push = first.candidate.has(hypotheses.PUSH)[0]
    push = push._replace(first={int(model.places.push): first.vector[model.places.push]})
    quiet = climb(model, best.under([*best.departures, push]))
    return rivals if model.strays(quiet.vector) else [Rival(quiet, 1.0)]


def part(model: Tracked, vector: np.ndarray, seconds: float) -> Tracked:
    """The model with its record cut short, if a pass would take longer than `seconds`."""
    record, cost = model.problem.record, model.filter(vector).cost
    least = rows_in(record.opening) * (1 + model.space.large)
    recordings = leading(record.recordings, max(seconds / cost, least))
    return (
        model
        if rows_in(recordings) == rows_in(model.recordings)
        else model.but(recordings=recordings)
    )


def uncorrectable(model: Model) -> str:
    """The kind of system, if a flexible correction's features know nothing of it."""
    space, geometry = model.space, model.space.system._space
    if space.size != len(space.entries):
        return "a delay equation"
    plane = space.large and geometry is not None and len(geometry.periods) > 1
    return "a field on more than one axis" if plane else ""


def _with_weights(model: Tracked, states: np.ndarray, seed: int) -> Tracked:
    """The model with places for a flexible correction: a shared row, and one for each equation."""
    space = model.space
    span = 1 if space.system.discrete else float(space.timescale * space.interval * space.clock)
    blank = blank_correction(states[:, : space.size] * space.scale[: space.size], span, seed)
    shape = 1 + space.size * (not space.large), blank.weights.shape[1]
    places = len(model.labels) + np.arange(np.prod(shape)).reshape(shape)
    labels = model.labels + [""] * places.size
    return model.but(blank=blank, places=model.places._replace(weights=places), labels=labels)


def _with_declared(model: Model, peaks: list[Peak], request: Request, scope: Scope) -> list[Peak]:
    """Add the drifts that the user has declared, and the terms of an earlier calibration."""
    vector, params = peaks[0].vector, model.places.params
    earlier = [one for one in scope.terms if vector[one.unknowns[0].place]]
    declared = [one._replace(first={}, odds=1.0, numbers=0, size=0.0) for one in earlier]
    for name in request.varied("time"):
        error = error_of(peaks[0], int(params[name]))
        declared.append(hypotheses.drift(model, name, vector, error, odds=1.0))
    if not declared:
        return peaks
    return [
        climb(model, one.candidate.under([*one.candidate.departures, *declared]))
        for one in peaks[:1]
    ]
