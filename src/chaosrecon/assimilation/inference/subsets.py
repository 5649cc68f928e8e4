"""The score test, for many hypotheses at once: which sets of them are worth a fit.

About a peak, the innovations are nearly linear in a gain, an offset, a lag or a term. The log
likelihood of any set of those is then a quadratic form, and sets can be searched at no cost.
"""

from typing import NamedTuple

import numpy as np

from .hypotheses import LAG, TERM
from .model import MOST_TERMS, Model
from .optimiser import Peak, solved
from .tracked import Tracked
from .unknowns import Hypothesis

#: The sets of each size that are kept and grown, and the largest size.
_BEAM, _LARGEST = 6, 6


class Subset(NamedTuple):
    #: Each starts from its estimate.
    hypotheses: tuple[Hypothesis, ...]
    #: The log likelihood that it should gain on the peak's own set, and that less the prices.
    gain: float
    profit: float


class Quadratic(NamedTuple):
    """The log likelihood is bᵀθ − ½ θᵀGθ, with θ in units of each hypothesis's `size`."""

    hypotheses: list[Hypothesis]
    G: np.ndarray
    b: np.ndarray
    #: The gradient at the peak, and the hypotheses that the peak has.
    gradient: np.ndarray
    present: list[int]

    def gain(self, chosen: list[int]) -> float:
        def worth(rows: list[int]) -> float:
            return float(self.b[rows] @ self.estimate(rows) / 2)

        return worth(chosen) - worth(self.present)

    def estimate(self, chosen: list[int]) -> np.ndarray:
        return solved(self.G[np.ix_(chosen, chosen)], self.b[chosen])

    def toggled(self, inside: np.ndarray) -> np.ndarray:
        """The gain from dropping each entry of a set (Wald's test), or adding each other one."""
        covariance = solved(self.G[np.ix_(inside, inside)], np.eye(inside.sum()))
        follow = covariance @ self.G[inside]
        left = np.diag(self.G) - (self.G[inside] * follow).sum(axis=0)
        gains = (self.b - self.b[inside] @ follow) ** 2 / np.maximum(left, 1) / 2
        gains[inside] = -((covariance @ self.b[inside]) ** 2) / np.diag(covariance) / 2
        return gains


def quadratic(model: Model, peak: Peak, hypotheses: list[Hypothesis]) -> Quadratic:
    """The peak's other unknowns follow θ, to their best values."""
    candidate, vector = peak.candidate, peak.vector
    places = [one.unknowns[0].place for one in hypotheses]
    others = ~np.isin(candidate.places, [*places, *model.places.noises])
    nudge, size = model.nudges(vector, [0]).min(), np.array([one.size for one in hypotheses])
    nudged = np.tile(vector, (len(places), 1))
    nudged[np.arange(len(places)), places] += nudge * size
    nudged = np.vstack([nudged, candidate.vectors(peak.z + nudge * np.eye(len(peak.z))[others])])
    a = model.responses(vector, nudged) / nudge
    null = [one.null[place] for one, place in zip(hypotheses, places, strict=True)]
    theta = np.r_[(vector[places] - null) / size, peak.z[others]]
    G, g = a @ a.T, -a @ peak.found.white
    G, b, k = G + np.eye(len(G)), G @ theta + g, len(places)
    follow = solved(G[k:, k:], G[k:, :k])
    present = [i for i, one in enumerate(hypotheses) if one.words in candidate.key]
    return Quadratic(
        hypotheses,
        G[:k, :k] - G[:k, k:] @ follow,
        b[:k] - b[k:] @ follow,
        g[:k] - g[k:] @ follow,
        present,
    )


def unbiased(model: Model, peak: Peak, form: Quadratic) -> Quadratic:
    """The form without the filter's own bias, which simulated twins of the record show."""
    twins = model.twins(peak.vector, np.random.default_rng(0)) if isinstance(model, Tracked) else []
    fits = (peak._replace(found=twin.innovations(peak.vector[None]).of(0)) for twin in twins)
    each = [quadratic(*pair, form.hypotheses).gradient for pair in zip(twins, fits, strict=True)]
    return form._replace(b=form.b - np.mean(each, axis=0)) if each else form


def subsets(form: Quadratic, prices: np.ndarray, excess: float) -> list[Subset]:
    """Good sets, the best first. Gains count for less by the factor `excess`."""
    terms = np.array([one.kind == TERM for one in form.hypotheses], bool)
    # A fault of a sensor and a term can imitate each other, so each kind is also grown alone.
    sets = {
        one for pool in (terms, ~terms, terms | True) for one in _grown(form, prices * excess, pool)
    }
    sets |= {tuple(j for j in form.present if j != i) for i in form.present} | {()}
    found = []
    for chosen in map(list, sorted(sets)):
        each = list(zip((form.hypotheses[i] for i in chosen), form.estimate(chosen), strict=True))
        if terms[chosen].sum() > MOST_TERMS or any(h.kind == LAG and x <= 0 for h, x in each):
            continue
        # The response to a lag is far from linear, so a fit starts from near the usual one.
        started = [
            h._replace(
                first={
                    p: h.null[p] + h.size * (np.clip(x, 0.3, 1.5) if h.kind == LAG else x)
                    for p in h.first
                }
            )
            for h, x in each
        ]
        gain = form.gain(chosen)
        cost = prices[chosen].sum() - prices[form.present].sum()
        found.append(Subset(tuple(started), gain, gain / excess - cost))
    return sorted(found, key=lambda one: -one.profit)


def _grown(form: Quadratic, prices: np.ndarray, pool: np.ndarray) -> set[tuple[int, ...]]:
    """A beam search, which adds one hypothesis of the pool at a time."""
    beam: dict[tuple[int, ...], float] = {(): 0.0}
    seen: set[tuple[int, ...]] = set()
    for _ in range(min(_LARGEST, pool.sum())):
        larger = {}
        for chosen, worth in ((list(key), value) for key, value in beam.items()):
            gains = form.toggled(np.isin(np.arange(len(pool)), chosen)) - prices
            free = np.setdiff1d(np.flatnonzero(pool), chosen)
            for j in free[np.argsort(-gains[free])[:_BEAM]].tolist():
                larger[tuple(sorted([*chosen, j]))] = worth + gains[j]
        beam = dict(sorted(larger.items(), key=lambda pair: -pair[1])[:_BEAM])
        seen |= beam.keys()
    return seen
