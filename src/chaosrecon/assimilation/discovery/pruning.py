"""From a library with all its terms to the few that pay their price."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import qr

from ..inference.optimiser import scoring
from ..inference.subsets import Quadratic
from .fits import Fit, polished, price
from .frames import reframed
from .search import row_cost
from .stretches import Stretched

#: The width of a coefficient's prior, in the units of the search.
WIDTH = 3.0
#: A frame's coefficients below this are taken for zero; and the frames that are fitted in a round.
_SMALL, _FRAMES = 0.02, 4
_ROUNDS = 5
#: Single terms cannot mend a frame that has lost this much log likelihood for each reading.
_LOST = 0.2


def shortest(dense: Fit, seconds: float, rng: np.random.Generator) -> list[Fit]:
    """Short equations in several sets of hidden variables, the best first.

    Rounds go on until the best has been found twice, or the nominal `seconds` are spent.
    """
    found: list[Fit] = []
    rows: list[int] = []
    report = dense.model.report

    def counted(count: int) -> None:
        rows.append(count)
        report(count)

    source = dense = Fit(dense.model.but(report=counted), dense.peak)
    for _ in range(_ROUNDS):
        last = max((_settled(dense, *one) for one in reframed(source, rng)[:_FRAMES]), key=merit)
        if merit(last) > merit(dense) - _LOST * len(dense.model.counted):
            last = stepwise(last)
        gain = merit(last) - max(map(merit, found), default=-np.inf)
        found = sorted([*found, last], key=merit, reverse=True)
        good, tie = merit(found[0]) > merit(dense), price(dense.model) / 2
        twice = good and source is dense and abs(gain) < tie
        if twice or sum(rows) * row_cost(dense.model.library) > seconds:
            break
        # Only a change of variables that has just improved the fit is a good place to search
        # further from.
        source = last if good and gain > tie else dense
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
    """Terms are dropped or added in the order of their tests, and several at once while it pays."""
    seen, many = {kept(fit).tobytes()}, 2
    while True:
        for moves, vector, terms in _proposals(fit, many):
            if terms.tobytes() not in seen:
                seen.add(terms.tobytes())
                if merit(trial := _refitted(fit.model, vector, terms)) > merit(fit):
                    fit, many = trial, 2 * moves
                    break
        else:
            return fit


def _proposals(fit: Fit, many: int) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """How many terms change, the vector to start from, and the terms that it has.

    The first follows the quadratic form for up to `many` moves. Three single moves come after it.
    """
    (places, gradient, G), terms, vector = quadratic(fit, WIDTH), kept(fit), fit.peak.vector
    offered, cost = fit.model.library.offered[places], price(fit.model)
    theta = offered * vector[places] / WIDTH
    form = Quadratic([], G, G @ theta + gradient, gradient, [])

    def profits(terms: np.ndarray) -> np.ndarray:
        inside = terms[places] | ~offered
        return np.where(offered, form.toggled(inside) + np.where(inside, cost, -cost), -np.inf)

    def after(terms: np.ndarray, move: int | np.integer) -> np.ndarray:
        return terms ^ (np.arange(len(terms)) == places[move])

    later, moves = terms, 0
    while moves < many and (each := profits(later)).max() > 0:
        later, moves = after(later, each.argmax()), moves + 1
    if moves > 1:
        inside, start = later[places] | ~offered, vector.copy()
        estimate = WIDTH * form.estimate(np.flatnonzero(inside).tolist())
        start[places[inside & offered]] = estimate[offered[inside]]
        yield moves, start, later
    each = profits(terms)
    for move in np.argsort(-each)[: min(3, (each > -cost).sum())]:
        yield 1, vector, after(terms, move)
