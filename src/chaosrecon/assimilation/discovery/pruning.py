"""From a library with all its terms to the few that pay their price."""

import numpy as np
from scipy.linalg import qr

from ..inference.optimiser import scoring, solved
from .fits import Fit, polished, price
from .frames import reframed
from .stretches import Stretched

#: The width of a coefficient's prior, in the units of the search.
WIDTH = 3.0
#: A frame's coefficients below this are taken for zero; and the frames that are fitted in a round.
_SMALL, _FRAMES = 0.02, 4
_ROUNDS = 4


def shortest(dense: Fit, rng: np.random.Generator) -> list[Fit]:
    """Short equations in several sets of hidden variables, the best first."""
    found: list[Fit] = []
    source = dense
    for _ in range(_ROUNDS):
        tried = [_settled(dense, *frame) for frame in reframed(source, rng)[:_FRAMES]]
        before = found[:1]
        found = sorted([*found, stepwise(max(tried, key=merit))], key=merit, reverse=True)
        # A frame that has lost part of the fit is no place to look further from.
        good = merit(found[0]) > merit(dense)
        if good and before and merit(found[0]) < merit(before[0]) + price(dense.model) / 2:
            break
        source = found[0] if good else dense
    return found if good else [stepwise(dense), *found]


def kept(fit: Fit) -> np.ndarray:
    """The entries that its equations have."""
    return fit.model.library.offered & (fit.peak.vector != 0)


def merit(fit: Fit) -> float:
    return float(fit.peak.found.log_likelihood - price(fit.model) * kept(fit).sum())


def scales(model: Stretched, vector: np.ndarray) -> np.ndarray:
    """Large entries, one for each scale that no record can fix. They are held, to fix it."""
    sizes = vector.copy()
    # A kink's scale is best fixed by a variable in it.
    model.library.split(sizes).weights[:] *= np.append(0, np.full(model.library.size + 1, 10))
    triangle, order = qr((model.library.scalings() * sizes[:, None]).T, mode="r", pivoting=True)
    return np.isin(np.arange(len(vector)), order[: (np.abs(np.diag(triangle)) > 1e-9).sum()])


def _refitted(model: Stretched, vector: np.ndarray, terms: np.ndarray) -> Fit:
    vector = np.where(terms | ~model.library.offered, vector, 0)
    return polished(model, vector, terms & ~scales(model, vector), width=WIDTH)


def _settled(dense: Fit, vector: np.ndarray, states: np.ndarray) -> Fit:
    """The frame's equations are rough, so the filter needs some model error at first."""
    vector[-1] = max(vector[-1], 0.02)
    terms = dense.model.library.offered & (np.abs(vector) > _SMALL)
    return _refitted(dense.model.started(states), vector, terms)


def quadratic(fit: Fit, width: np.ndarray | float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The places of all possible unknowns, and in z their gradient and information."""
    model, vector = fit.model, fit.peak.vector
    whole = model.candidate(vector, model.library.offered & ~scales(model, vector), width)
    scores, information, _ = scoring(model, whole, z := whole.z(), fit.peak.found)
    return np.array(whole.places), scores.sum(axis=0) - z, information


def stepwise(fit: Fit) -> Fit:
    """Terms are dropped or added one by one, in the order of Wald's test and of the score test."""
    model, seen = fit.model, {kept(fit).tobytes()}
    while True:
        (places, gradient, H), terms, vector = quadratic(fit, WIDTH), kept(fit), fit.peak.vector
        offered = model.library.offered[places]
        inside = terms[places] | ~offered
        covariance = solved(H[np.ix_(inside, inside)], np.eye(inside.sum()))
        shared, gains = H[np.ix_(~inside, inside)], np.empty(len(places))
        left = np.diag(H)[~inside] - (shared @ covariance * shared).sum(axis=1)
        score = gradient[~inside] - shared @ covariance @ gradient[inside]
        gains[~inside] = score**2 / left / 2 - price(model)
        gains[inside] = (
            price(model) - (vector[places[inside]] / WIDTH) ** 2 / np.diag(covariance) / 2
        )
        gains[~offered] = -np.inf
        for i in np.argsort(-gains)[:3]:
            other = terms ^ (np.arange(len(terms)) == places[i])
            if gains[i] > -price(model) and other.tobytes() not in seen:
                seen.add(other.tobytes())
                if merit(trial := _refitted(fit.model, vector, other)) > merit(fit):
                    fit = trial
                    break
        else:
            return fit
