"""What speaks against a fit: too few readings, a prior at odds with them, or a misfit."""

import numpy as np
from scipy import stats

from ..._checks import listing
from ...errors import InputError
from .hypotheses import PUSHED
from .likelihood import Model, innovations
from .noises import CONSTANT
from .optimiser import Peak, climb
from .unknowns import Candidate, vague

#: A chance below this is taken for a fault. For a Gaussian it is 3.7 standard deviations.
_RARE = 1e-4
#: A prior is wrong if dropping it gains this much log likelihood, or five standard deviations.
_CONFLICT = 12.5
#: Equations that need a push of this share explain little.
_OVERRULING = 0.5


def require_enough(model: Model, candidate: Candidate) -> None:
    free = [one.label for one in candidate.unknowns if not one.stated]
    if (readings := int((~np.isnan(model.readings)).sum())) <= len(free):
        raise InputError(
            f"The record is too short: it needs more readings than unknowns, and has {readings} "
            f"for {len(free)} ({listing(free, 8)}). Record for longer, or say what you know "
            "with start=, noise=, or priors in learn=."
        )


def require_fair_priors(model: Model, peak: Peak) -> None:
    """A stated prior is at odds with the data if the fit is far better without it."""
    candidate, vector = peak.candidate, peak.vector
    if not (stated := [one for one in candidate.unknowns if one.stated]):
        return
    loosened = tuple(
        one._replace(prior=vague(vector[one.place], abs(vector[one.place]) or 1))
        if one.stated
        else one
        for one in candidate.unknowns
    )
    other = candidate._replace(unknowns=loosened)
    freed = climb(model, other, other.z(vector)).vector
    before, after = innovations(model, np.array([vector, freed])).log_likelihood
    tails = [min(one.prior.cdf(freed[one.place]), one.prior.sf(freed[one.place])) for one in stated]
    if after - before > _CONFLICT and min(tails) < _RARE:
        worst = stated[int(np.argmin(tails))]
        low, high = worst.prior.interval(0.9999)
        raise InputError(
            f"The prior of {worst.label} allows {low:.3g} to {high:.3g}, but the data asks for "
            f"about {freed[worst.place]:.3g}. Widen that prior, or check the units."
        )


def objection(model: Model, peak: Peak, columns: list[str]) -> str:
    """Why the equations do not fit; empty if they do."""
    push = peak.vector[model.places.driving]
    if push > _OVERRULING and PUSHED in peak.candidate.departures:
        return (
            f"The equations do not fit the measurements: it takes a random push of {push:.0%} of "
            "their own motion to follow those. If noise drives the system, give it a diffusion."
        )
    y, found = model.readings, innovations(model, peak.vector[None])
    miss, standard = np.full((2, *y.shape), np.nan)
    miss[~np.isnan(y)], standard[~np.isnan(y)] = (
        found.miss[0],
        (found.miss / found.variance**0.5)[0],
    )
    fitted = {one.place for one in peak.candidate.unknowns}
    for j, column in enumerate(columns):
        known = ~np.isnan(y[:, j])
        e, n = standard[known, j], int(known.sum())
        if _are_correlated(e):
            why = "run to one side for long stretches, as noise does not"
        elif model.places.level[j] not in fitted and stats.chi2.sf(e @ e / 2, n) < _RARE:
            why = f"are {np.sqrt(e @ e / n):.2g} times as large as its stated noise allows"
        elif _is_outdone(y[known, j], miss[known, j], peak.vector[model.places.kind[j]]):
            why = "are larger than those of a straight line through its neighbours"
        else:
            continue
        return f"The equations do not fit the measurements: their misses of {column!r} {why}."
    return ""


def _are_correlated(e: np.ndarray) -> bool:
    """Whether each miss resembles the last, by Durbin and Watson's test."""
    if len(e) <= 2:
        return False
    # For white misses, this ratio has nearly a beta distribution.
    ratio, shape = np.sum(np.diff(e) ** 2) / (4 * e @ e), (len(e) - 1) / 2
    return bool(stats.beta.cdf(ratio, shape, shape) < _RARE)


def _is_outdone(y: np.ndarray, miss: np.ndarray, kind: float) -> bool:
    """Whether the misses are far beyond the noise that the readings show by themselves."""
    if kind != CONSTANT or len(y) < 6:
        return False
    # Second differences of white noise have six times its variance, and a signal only adds to that.
    ceiling = np.mean(np.diff(y, 2) ** 2) / 6 + 1e-8 * np.mean(y**2)
    return bool(np.mean(miss**2) > ceiling * stats.f.isf(_RARE, len(y), len(y) / 2))
