"""What speaks against a fit: too few readings, a prior at odds with them, or a misfit."""

import numpy as np
from scipy import special

from ..._checks import listing
from ...errors import InputError
from ...systems.instruments.sensors import CONSTANT
from .hypotheses import PUSH
from .model import Model
from .optimiser import Peak, climb
from .priors import vague
from .unknowns import Candidate

#: A chance below this is taken for a fault. For a Gaussian it is 3.7 standard deviations.
_RARE = 1e-4
#: A prior is wrong if dropping it gains this much log likelihood, or five standard deviations.
_CONFLICT = 12.5
#: Equations that need a push of this share explain little.
_OVERRULING = 0.5


def require_enough(model: Model, candidate: Candidate) -> None:
    free = [model.labels[one.place] for one in candidate.unknowns if not one.stated]
    if (readings := int((~np.isnan(model.readings)).sum())) <= len(free):
        raise InputError(
            f"The record is too short: it needs more readings than unknowns, and has {readings} "
            f"for {len(free)} ({listing(free, 8)}). Record for longer, or say what you know "
            "with start=, noise=, or priors in learn=."
        )


def require_fair_priors(model: Model, peak: Peak, kinds: tuple[str, ...]) -> None:
    """A prior of one of those kinds is at odds with the data if the fit is far better without."""
    candidate, vector = peak.candidate, peak.vector
    if not (stated := [one for one in candidate.unknowns if one.stated in kinds]):
        return
    loosened = tuple(
        one._replace(prior=vague(vector[one.place], abs(vector[one.place]) or 1))
        if one in stated
        else one
        for one in candidate.own
    )
    freed = climb(model, candidate.but(own=loosened))
    gain, vector = freed.found.log_likelihood - peak.found.log_likelihood, freed.vector
    far = [np.nan_to_num(abs(one.prior.z(vector[one.place])), nan=np.inf) for one in stated]
    if gain > _CONFLICT and max(far) > -special.ndtri(_RARE):
        worst = stated[int(np.argmax(far))]
        low, high = worst.prior.value(np.array([-3.9, 3.9]))
        raise InputError(
            f"The prior of {model.labels[worst.place]} allows {low:.3g} to {high:.3g}, but the "
            f"data asks for about {vector[worst.place]:.3g}. Widen that prior, or check the units."
        )


def objection(model: Model, peak: Peak) -> str:
    """Why the equations do not fit a record that is too short for twins; empty if they do."""
    if (push := peak.vector[model.places.push]) > _OVERRULING and peak.candidate.has(PUSH):
        return (
            f"The equations do not fit the measurements: it takes a random push of {push:.0%} of "
            "their own motion to follow those. If noise drives the system, give it a diffusion."
        )
    y, miss, standard = model.readings, model.table(peak.found.miss), model.table(peak.found.white)
    fitted = peak.candidate.places
    for j, column in enumerate(model.sensors):
        known = ~np.isnan(y[:, j])
        e, n = standard[known, j], int(known.sum())
        if _are_correlated(e):
            why = "run to one side for long stretches, as noise does not"
        elif model.places.level[j] not in fitted and special.chdtrc(n, e @ e / 2) < _RARE:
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
    return bool(special.betainc(shape, shape, ratio) < _RARE)


def _is_outdone(y: np.ndarray, miss: np.ndarray, kind: float) -> bool:
    """Whether the misses are far beyond the noise that the readings show by themselves."""
    if kind != CONSTANT or len(y) < 6:
        return False
    # Second differences of white noise have six times its variance, and a signal only adds to that.
    ceiling = np.mean(np.diff(y, 2) ** 2) / 6 + 1e-8 * np.mean(y**2)
    return bool(np.mean(miss**2) > ceiling * special.fdtri(len(y), len(y) / 2, 1 - _RARE))
