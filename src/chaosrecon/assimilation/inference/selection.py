"""One rule among rival explanations: each counts by its evidence, times its odds beforehand."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from ...errors import DivergenceError
from ...stability._xla.cost import step_cost
from .bias import bias_of
from .criticism import require_enough
from .hypotheses import PUSHED, Hypothesis
from .likelihood import Model, innovations
from .optimiser import Peak, climb, heights
from .posterior import sample
from .unknowns import Candidate

#: About how many passes over a record it takes to explain it.
PASSES = 20_000
#: A rival whose Laplace evidence is this far below the best one's is not worth drawing from.
_HOPELESS = 7.0
#: A loss of this much in the log likelihood shows that an unknown was needed.
_TELLING = 3.0
#: Nominal seconds for one pass of all the draws, and the fewest and the most draws.
_SWEEP, _FEWEST, _MOST = 0.3, 128, 1024
#: The starts that are screened, and those of them that are climbed from.
_SCREENED, _CLIMBED = 64, 4


class Posterior(NamedTuple):
    #: The best peak of each rival that is kept, the likeliest first, and its probability.
    peaks: list[Peak]
    probability: np.ndarray
    #: The estimate, and then draws from each rival in proportion to its probability.
    vectors: np.ndarray
    log_evidence: float


def explain(
    model: Model, plain: Candidate, choices: Sequence[Sequence[Hypothesis]], seed: int
) -> Posterior:
    """The rivals take one hypothesis from each of the `choices`."""
    rng, rivals = np.random.default_rng([seed, 9]), []
    for chosen in itertools.product(*choices):
        rivals.append(plain)
        for hypothesis in chosen:
            rivals[-1] = hypothesis(rivals[-1])
    require_enough(model, rivals[0])
    # A random push lets a filter follow the data from a poor guess, so the loosest rival leads.
    peaks = [_best_of_starts(model, rivals[-1], rng)]
    for rival in reversed(rivals[:-1]):
        starts = [rival.vector, *(_carried(peak, rival, model) for peak in peaks)]
        z = np.array([rival.z(start) for start in starts])
        best = {0, int(heights(model, rival, z).argmax())}
        peaks.append(max((climb(model, rival, z[i]) for i in best), key=lambda peak: peak.height))
    rough = np.array([peak.log_evidence + peak.candidate.log_odds for peak in peaks])
    if not np.isfinite(rough).any():
        raise DivergenceError(
            "The equations diverge, or give readings that the record rules out, from every start "
            "that was tried. Check the parameters, their priors and the first state."
        )
    peaks = [
        peak for peak, one in zip(peaks, rough, strict=True) if one > np.nanmax(rough) - _HOPELESS
    ]
    number = int(np.clip(_SWEEP / _cost(model), _FEWEST, _MOST))
    samples = [sample(model, peak, number, rng) for peak in peaks]
    weights = np.array(
        [s.log_evidence + p.candidate.log_odds for s, p in zip(samples, peaks, strict=True)]
    )
    probability, order = np.exp(weights - logsumexp(weights)), np.argsort(-weights)
    drawn = []
    for i in order:
        bias = bias_of(model, peaks[i], rng) if probability[i] > 0.05 else 0 * peaks[i].z
        z = samples[i].z[: round(probability[i] * number)]
        # The bias is known at the estimate and not at the truth, so half of it counts as an error.
        shifts = bias * (1 + rng.standard_normal((len(z), 1)) / 2)
        drawn.append(peaks[i].candidate.vectors(np.vstack([peaks[i].z - bias, z - shifts])))
    vectors = np.vstack([drawn[0][:1], rng.permutation(np.vstack([one[1:] for one in drawn]))])
    evidence = logsumexp(weights) - logsumexp([rival.log_odds for rival in rivals])
    peaks[order[0]] = _without_needless_push(model, peaks[order[0]])
    return Posterior([peaks[i] for i in order], probability[order], vectors, evidence)


def _without_needless_push(model: Model, peak: Peak) -> Peak:
    """The same peak, which no longer names a push if a tenth of that push fits as well.

    No search can follow chaos for long without some push, so there a faint one is no finding.
    The sensors' noise is held meanwhile, so that it cannot take the push's place.
    """
    candidate, vector, place = peak.candidate, peak.vector, model.places.driving
    if PUSHED not in candidate.departures:
        return peak
    vector[place] /= 10
    others = tuple(one for one in candidate.unknowns if one.place not in model.places.noises)
    fainter = candidate._replace(vector=vector, unknowns=others)
    refitted = climb(model, fainter, fainter.z(vector)).vector
    before, after = innovations(model, np.array([peak.vector, refitted])).log_likelihood
    if not after > before - _TELLING:
        return peak
    departures = tuple(one for one in candidate.departures if one != PUSHED)
    return peak._replace(candidate=candidate._replace(departures=departures))


def _best_of_starts(model: Model, candidate: Candidate, rng: np.random.Generator) -> Peak:
    """The highest peak that is reached from the guess, or from the best draws about it."""
    guess = candidate.z(candidate.vector)
    drawn = guess + 0.4 * rng.standard_normal((_SCREENED, len(guess)))
    starts = [guess, *drawn[np.argsort(-heights(model, candidate, drawn))[: _CLIMBED - 1]]]
    peaks: list[Peak] = []
    for start in starts:
        peaks.append(climb(model, candidate, start))
        # A peak that is found twice is taken to be the best.
        if sum(one.height > max(p.height for p in peaks) - 0.1 for one in peaks) > 1:
            break
    return max(peaks, key=lambda peak: peak.height)


def _carried(peak: Peak, rival: Candidate, model: Model) -> np.ndarray:
    """Another rival's best vector, less the levels of noises that are of another kind there."""
    vector, places = peak.vector, model.places
    differs = places.level[vector[places.kind] != rival.vector[places.kind]]
    vector[differs] = rival.vector[differs]
    return vector


def _cost(model: Model) -> float:
    """Nominal seconds for one pass over the record."""
    space, size = model.space.following(model.recordings[0].drive), model.space.scale.size
    rows = sum(len(one.time) for one in model.recordings)
    steps = sum(np.ptp(one.time) for one in model.recordings) / space.system.dt + rows
    return steps * step_cost(space.system, size) + rows * 1e-8 * (size**3 + 20)
