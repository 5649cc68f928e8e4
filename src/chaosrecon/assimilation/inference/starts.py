"""Peaks from which to explain a record, from a guess that may be far off.

The push is held large at first. The filter then follows the data whatever the parameters are, which
smooths the likelihood. Where that finds no exact fit, other starts are tried.
"""

from typing import NamedTuple

import numpy as np

from ...systems.instruments.sensors import CONSTANT
from ..clock import require_right_clock
from ..first_states import needed
from ..localisation import candidates
from ..orbit import held_share, misfit
from ..record import leading, rows_in
from ..tuning import first_noise
from ..twins import MOST_MISFIT, ROUGH
from . import hypotheses, priors, symptoms
from .adapting import in_units_of, refreshed, reposed, thinned, tuned
from .hypotheses import GAIN, OFFSET
from .matching import matched
from .model import Model
from .optimiser import Peak, climb, heights, solved
from .selection import BETTER, merits
from .suspects import needs_push
from .tracked import Tracked
from .unknowns import RANGE, Candidate, Unknown

#: The most starts, and the nominal seconds after which no other is begun.
_STARTS, _BUDGET = 16, 10.0
#: Nominal seconds for a pass: that aimed at in a search, and the most that allows other starts.
_PASS, _LONGEST = 0.03, 0.25
#: The first push and noise, in standard deviations; and a large system's push in a time scale.
_LOOSE, _WIDE = 0.15, 0.25
#: A gain in log likelihood that is not chance.
_SURE = 8.0


class Located(NamedTuple):
    #: A tuned model, candidates near its peaks, and the misfit of the equations as they were given.
    model: Tracked
    candidates: list[Candidate]
    before: float
    #: The vector with the opposite gains, if a mirror image of the state fits as well.
    mirror: np.ndarray | None = None


class Fit(NamedTuple):
    #: In the units that suit the peak.
    model: Tracked
    peak: Peak
    #: `orbit.misfit`; no less than the most that fits, if the track is often lost.
    misfit: float
    forecast: float
    #: Whether the data is as likely with no push to speak of.
    exact: bool

    def beats(self, other: "Fit") -> bool:
        """A push stands for what the equations lack, and makes the likelihood itself uncertain."""
        gain = self.peak.found.log_likelihood - other.peak.found.log_likelihood
        if self.exact:
            return bool(gain > _SURE)
        likelier = gain > max(_SURE, 0.02 * len(self.peak.found.miss))
        # A sensor's fault also changes the units of the push, so it must halve the misfit.
        if len(self.peak.candidate.has(GAIN, OFFSET)) > len(other.peak.candidate.has(GAIN, OFFSET)):
            likelier &= self.misfit < min(other.misfit / 2, MOST_MISFIT)
        return bool(likelier and self.forecast < other.forecast + BETTER)

    @property
    def good(self) -> bool:
        return self.exact or (self.misfit < ROUGH and self.forecast < np.log(MOST_MISFIT**2))


def screened_starts(model: Model, candidate: Candidate, rng: np.random.Generator) -> list[Peak]:
    """For a model that filters many vectors at once: from the guess, and good draws about it."""
    guess = candidate.z()
    drawn = guess + 0.4 * rng.standard_normal((64, len(guess)))
    peaks: list[Peak] = []
    for start in [guess, *drawn[np.argsort(-heights(model, candidate, drawn))[:3]]]:
        peaks.append(climb(model, candidate, start))
        # A peak that is found twice is taken to be the best.
        if sum(one.height > max(p.height for p in peaks) - 0.1 for one in peaks) > 1:
            break
    return peaks


def distinct(model: Model, peaks: list[Peak]) -> list[Peak]:
    """The best peak, and any that is nearly as good and far from the better ones."""
    worth, kept = merits(model, peaks), list[Peak]()

    def is_apart(a: Peak, b: Peak) -> bool:
        if a.candidate.key != b.candidate.key:
            return True
        error = np.sqrt(np.diag(solved(a.information, np.eye(len(a.z)))))
        means = ~np.isin(a.candidate.places, list(model.places.noises))
        return bool((np.abs(a.z - b.z) > 5 * error + 0.1)[means].any())

    for i in np.argsort(-worth, kind="stable"):
        if not kept or (
            worth[i] > worth.max() - _SURE and all(is_apart(one, peaks[i]) for one in kept)
        ):
            kept.append(peaks[i])
    return kept


def located(model: Tracked, plain: Candidate, vague: bool) -> Located:
    plain = plain.under([*plain.departures, hypotheses.push(model, 0.0)])
    if model.space.large:
        return _for_large(model, plain)
    given, guess, held = tuned(model, plain)
    before = misfit(given.placed(guess.vector), given.orbits(guess.vector[None])[0])
    filter, problem = given.filter(guess.vector), given.problem
    every, timescale = problem.spare, problem.record.timescale / problem.spare
    rows = max(min(_PASS / filter.cost / every, 3000), 100 * timescale + 200)
    small = thinned(given, every)
    small = small.but(
        recordings=leading(
            sorted(small.problem.record.recordings, key=lambda one: -len(one.y)), rows
        )
    )
    foresight = np.inf if vague else small.forecast_error(guess.vector)
    fits = [_fit(small, guess, near=before < MOST_MISFIT / 5 and held > 0.9)]
    # Where the likelihood leads away from a guess that can forecast, other starts would follow it.
    if (
        not foresight < min(0, fits[0].forecast)
        and rows_in(small.recordings) * filter.cost < _LONGEST
    ):
        fits = _from_other_starts(small, guess, fits[0], vague)
    best = fits[0]
    if not vague:
        require_right_clock(problem, filter, min(before, 1.5 * best.misfit), model.report)
    # A search that has explained little has followed what the equations lack. The guess is safer.
    if not (
        vague or best.exact or (best.forecast < foresight - BETTER and best.misfit < before / 2)
    ):
        return Located(given, [guess], before)
    others = [one.peak for one in fits[1:] if one.exact and not best.beats(one)]
    best, mirror = _upright(best)
    signs = np.sign(best.peak.vector[model.places.gain])
    others = [one for one in others if (np.sign(one.vector[model.places.gain]) == signs).all()]
    found = [one.candidate for one in distinct(best.model, [best.peak, *others])]
    space = best.model.space.but(interval=problem.space.interval, timescale=problem.space.timescale)
    whole = best.model.problem._replace(space=space, record=problem.record)
    model, first, _ = tuned(
        given.but(space=space, problem=whole, ensemble=best.model.ensemble), found[0]
    )
    return Located(model, [first, *found[1:]], before, mirror)


def _for_large(model: Tracked, plain: Candidate) -> Located:
    """A large system can afford one start. A few steps with a wide push come near enough."""
    problem, vector, places = model.problem, plain.vector.copy(), model.places
    noise = first_noise(problem, _WIDE / (problem.record.timescale + 1) ** 0.5)
    vector[places.level], vector[places.push] = (
        np.hypot(noise.r, noise.q) * model.space.unit,
        noise.q,
    )
    inflation = 1 + 0.05 / (float(model.space.timescale) + 1)
    model = model.but(ensemble=next(candidates(problem, None, None)), inflation=inflation)
    before = misfit(model.placed(vector), model.orbits(vector[None])[0])
    peak = climb(model, plain.but(vector=vector), rounds=8)
    far = np.abs(peak.z - peak.path[0][0]).max(initial=0) > 0.15
    model, candidate, _ = tuned(reposed(model, peak.vector) if far else model, peak.candidate)
    return Located(model, [candidate], before)


def _fit(model: Tracked, candidate: Candidate, near: bool) -> Fit:
    places, vector = model.places, candidate.vector.copy()
    if not near:
        levels, free = (
            vector[places.level],
            np.isin(places.level, candidate.places) | (places.loudness in candidate.places),
        )
        vector[places.level] = _LOOSE * np.where(
            vector[places.kind] == CONSTANT, model.space.unit, 1
        )
        vector[[places.push, places.loudness]] = _LOOSE, 1
        means = [one for one in candidate.unknowns if one.place not in places.noises]
        tied = Candidate(vector, (*means, Unknown(int(places.loudness), priors.positive(1.0))))
        brief = model.but(recordings=leading(model.recordings, 80 * model.space.timescale + 200))
        vector = climb(refreshed(brief, vector), tied, rounds=25).vector
        vector[places.level] = np.where(
            free, vector[places.level] * vector[places.loudness], levels
        )
        vector[[places.push, places.loudness]] = vector[places.push] * vector[places.loudness], 1
        model = reposed(model, vector)
    rounds = 4 if needed(model.problem) else 1
    for done in range(rounds + 2):
        model = refreshed(model, vector)
        peak = climb(model, candidate.but(vector=vector), rounds=25)
        vector, found = peak.vector, model.orbits(peak.vector[None])[0]
        states = np.concatenate([one.states[one.sound] for one in found])
        # The push and the misfit are in units of the state, which moves with the fit.
        if done <= rounds and (rescaled := in_units_of(model, states[:, : model.space.size])):
            model = rescaled
        elif done + 1 >= rounds:
            break
    left = max(misfit(model.placed(vector), found), MOST_MISFIT * (held_share(found) < 0.8))
    white = symptoms.memory(symptoms.standard(model, peak)).sum() < 0.02 * len(peak.found.miss) + 5
    faint = 10 * left < min(one.error.min() for one in found)
    exact = bool(
        left < 1e-7 or (left < MOST_MISFIT and white and (faint or not needs_push(model, peak)))
    )
    return Fit(model, peak, left, model.forecast_error(vector), exact)


def _from_other_starts(model: Tracked, guess: Candidate, first: Fit, vague: bool) -> list[Fit]:
    """Fits, the best first. The first guess has the benefit of any doubt."""
    rng, fits, best, places = (
        np.random.default_rng([model.problem.seed, 6]),
        [first],
        first,
        model.places,
    )
    sensors, spent = list(enumerate(model.sensors.values())), 0.0
    declared = [(j, kind) for j, one in sensors for kind in one.unknown]
    doubted = [
        (j, kind) for j, one in sensors[:4] for kind in (GAIN, OFFSET) if kind not in one.unknown
    ]
    faults = [hypotheses.fault(model, kind, j) for j, kind in doubted]
    params = np.isin(
        guess.places,
        [at for one in (*places.params.values(), *places.each.values()) for at in one.flat],
    )
    ranged = np.array([one.stated == RANGE for one in guess.unknowns])
    for start in range(_STARTS):
        # A near miss that is found again is the equations' own, and no matter of the start.
        again = (
            sum(not (best.beats(one) or best.forecast < one.forecast - BETTER) for one in fits) - 1
        )
        enough = again >= (3 if best.misfit > MOST_MISFIT / 2 else 2 if vague else 1)
        enough |= not vague and best.misfit < MOST_MISFIT / 3
        if best.good or enough or spent > _BUDGET * (1 + vague):
            break
        # The second start doubts the sensors, and later ones do if that helped.
        doubting = bool(faults) and (not start or bool(best.peak.candidate.has(GAIN, OFFSET)))
        width = 0.8 * (start + (not faults)) ** 0.75
        z, noise = guess.z(), rng.standard_normal(len(params))
        z = np.where(
            params,
            np.where(ranged, noise if width else z, z + 2 * np.arcsinh(width * noise / 2)),
            z,
        )
        candidate = guess.but(vector=guess.vectors(z[None])[0])
        other, vector = matched(
            model, candidate, declared + doubted * doubting, places.clock in guess.places
        )
        candidate = guess.under([*guess.departures, *faults * doubting]).but(vector=vector)
        if start:
            other, candidate = _varied(other, candidate, start, rng)
        fits.append(fit := _fit(other, candidate, near=False))
        best = fit if fit.beats(best) else best
        spent += 40 * len(candidate.places) * rows_in(model.recordings) * model.filter(vector).cost
    return [best, *(one for one in fits if one is not best)]


def _varied(
    model: Tracked, candidate: Candidate, start: int, rng: np.random.Generator
) -> tuple[Tracked, Candidate]:
    """A start with another first state, and perhaps another clock or sign of a gain."""
    places, vector = model.places, candidate.vector.copy()
    for j in _signless(model, candidate):
        if start % 2 and (start == 1 or rng.random() < 0.5):
            vector[places.gain[j]] *= -1
            if (offset := places.offset[j]) in candidate.places:
                vector[offset] = 2 * model.problem.record.centre[j] - vector[offset]
    if places.clock in candidate.places:
        vector[places.clock] *= np.exp(0.1 * start * rng.standard_normal())
    free = model.problem.free
    free = free._replace(states=np.roll(free.states, start, axis=0))
    return model.but(problem=model.problem._replace(free=free)), candidate.but(vector=vector)


def _signless(model: Model, candidate: Candidate) -> list[int]:
    """The sensors whose gain was declared unknown, with no range."""
    free = {one.place for one in candidate.own if not one.stated}
    return [j for j, place in enumerate(model.places.gain) if place in free]


def _upright(fit: Fit) -> tuple[Fit, np.ndarray | None]:
    """Gains with no range are tried with the opposite sign. In a tie, the positive is kept.

    Also gives the other vector, if a mirror image of the state fits as well.
    """
    model, vector = fit.model, fit.peak.vector
    gains = model.places.gain[_signless(model, fit.peak.candidate)]
    if not len(gains) or fit.misfit >= MOST_MISFIT:
        return fit, None
    vector[gains] *= -1
    fresh = model.but(recordings=[one._replace(first=None) for one in model.recordings])
    own, other = fresh.innovations(np.array([fit.peak.vector, vector])).log_likelihood
    if own - other > max(_SURE, 0.02 * len(fit.peak.found.miss)):
        return fit, None
    if vector[gains[0]] < 0:
        return fit, vector
    return _fit(
        reposed(model, vector), fit.peak.candidate.but(vector=vector), True
    ), fit.peak.vector
