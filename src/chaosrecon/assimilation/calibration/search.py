"""Gauss-Newton steps on a filter's whitened innovations, and the choice of a correction's terms.

With H = ΣAᵀA and g = ΣAᵀε from `sensitivity`, and α the precision of θ's prior, a step is

    θ ← (H + α)⁻¹ (Hθ + g)

θ is the `unknowns`, whose prior also holds those that the data cannot tell apart, and then the
weights. Each weight's α is learned (sparse Bayesian learning; Tipping 2001), and a weight that the
data does not need is dropped.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ..filters.passes import Filter, Report
from ..record import Recording
from ..tuning import COLOURED, long_memory, tune
from ..unknowns import Unknowns
from .corrected import Corrected
from .correction import Correction, Terms
from .likelihood import HELD, innovations
from .sensitivity import Derivatives, evidence

#: The standard deviation of a weight's prior, at first.
WEIGHT = 0.05
#: The precision of a weight that has been dropped.
DROPPED = 1e18
#: A weight is kept if it lowers −2 log p by more than this.
STRICTNESS = 7


class Point(NamedTuple):
    """A value of the unknowns, with the filter that is tuned to it and what that filter found."""

    theta: np.ndarray
    alpha: np.ndarray
    terms: Terms
    filter: Filter
    evidence: Derivatives

    @property
    def system(self) -> Corrected:
        assert isinstance(self.filter.space.system, Corrected)
        return self.filter.space.system

    def singles_out(self, named: int) -> bool:
        """Whether it has a term that acts in one equation alone. θ starts with `named` unknowns."""
        return bool((self.terms.rows[:, self.alpha[named:] < DROPPED].sum(axis=0) == 1).any())

    def summary(self) -> dict[str, float]:
        """−log p for each measurement that trains and that is held out, and q."""
        loss, count = self.evidence.loss, np.maximum(self.evidence.measured, 1e-9)
        return {
            "loss": loss[~HELD].sum() / count[~HELD].sum(),
            "validation": loss[HELD].sum() / count[HELD].sum(),
            "model_error": float(self.filter.noise.q),
        }


@dataclasses.dataclass(frozen=True)
class Search:
    """What stays the same from step to step."""

    unknowns: Unknowns
    recordings: list[Recording]
    opening: list[Recording]
    given: np.ndarray
    report: Report
    #: Called with each point that is accepted.
    record: Callable[[Point], None]
    #: Whether the held-out blocks are fitted too.
    whole: bool = False

    @property
    def named(self) -> int:
        return self.unknowns.size

    def moved(self, filter: Filter, theta: np.ndarray, terms: Terms) -> Filter:
        """The filter, on the equations and sensors that θ stands for."""
        space = self.unknowns.placed(filter.space, theta)
        system = space.system
        assert isinstance(system, Corrected)
        if system.correction is not None:
            weighted = system.correction.weighted(terms, theta[self.named :])
            space = space.but(system=dataclasses.replace(system, correction=weighted))
        return filter._replace(space=space)

    def at(self, filter: Filter, theta: np.ndarray, alpha: np.ndarray, terms: Terms) -> Point:
        filter = self.moved(filter, theta, terms)
        found = evidence(filter, self.recordings, self.unknowns, theta, terms, self.report)
        return Point(theta, alpha, terms, filter, found)

    def retuned(self, filter: Filter, colour: float) -> Filter:
        coloured = colour > COLOURED and np.isnan(self.given).all() and not filter.space.large
        if coloured and (patient := long_memory(filter, self.opening, self.report)):
            return patient
        return tune(filter, self.opening, self.given, True, self.report, (2.5,)).filter

    def equations(self, point: Point) -> tuple[np.ndarray, np.ndarray, float]:
        """H, g, and the factor by which coloured innovations make them overstate what is known."""
        found, used = point.evidence, self.whole | ~HELD
        H = found.information[: 1 + self.whole].sum(axis=0)
        gradients = found.gradient[used] - found.gradient[used].mean(axis=0)
        C = covariance(H, np.minimum(point.alpha, WEIGHT**-2))
        # Blocks scatter more than H predicts if the innovations are correlated.
        excess = max(1.0, float(np.sum(gradients @ C * gradients) / max(np.sum(C * H), 1e-9)))
        return H / excess, found.gradient[used].sum(axis=0) / excess, excess

    def descend(self, point: Point, rounds: int, sparse: bool = False) -> Point:
        """Steps from `point` until they gain no more."""
        used = self.whole | ~HELD
        for _ in range(rounds):
            H, g, excess = self.equations(point)
            right = H @ point.theta + g
            alpha = _relevance(H, right, point.alpha, self.named) if sparse else point.alpha
            step = covariance(H, alpha) @ right - point.theta
            if step @ (H + np.diag(np.minimum(alpha, 1e12))) @ step < 0.1:
                return point._replace(alpha=alpha)
            step /= max(1, np.abs(step[: self.named]).max(initial=0) / 0.5)

            def merit(theta: Any, loss: Any, alpha: Any = alpha, excess: float = excess) -> float:
                # A dropped weight costs what its keeping had to gain.
                prior = np.minimum(alpha * theta**2 / 2, np.where(alpha < DROPPED, np.inf, 5))
                return loss[used].sum() / excess + prior.sum()

            for size in (1, 0.4, 0.1):
                filter = self.moved(point.filter, theta := point.theta + size * step, point.terms)
                loss = innovations(filter, self.recordings, self.report).loss
                if (gain := merit(point.theta, point.evidence.loss) - merit(theta, loss)) > -1:
                    break
            else:
                return point
            if gain > 0.002 * point.evidence.measured.sum() / excess:
                filter = self.retuned(filter, point.evidence.colour)
            point = self.at(filter, theta, alpha, point.terms)
            self.record(point)
            if gain < 1 or point.filter.noise.q < 1e-7:
                break
        return point

    def predicted(self, point: Point) -> tuple[np.ndarray, np.ndarray]:
        """θ and α after a sparse step from `point`."""
        H, g, _ = self.equations(point)
        right = H @ point.theta + g
        alpha = _relevance(H, right, point.alpha, self.named)
        return covariance(H, alpha) @ right, alpha

    def promises(self, point: Point) -> bool:
        """Whether that step is expected to gain enough to be worth trying."""
        (H, g, _), step = self.equations(point), self.predicted(point)[0] - point.theta
        return bool(step @ g - step @ H @ step / 2 > 15)

    def widened(self, point: Point, correction: Correction, terms: Terms) -> Point:
        """`point` with these terms. Those that it had keep their weights."""
        had = {label: j for j, label in enumerate(point.terms.labels(), self.named)}
        old = np.array([had.get(label, -1) for label in terms.labels()], int)
        theta = np.r_[point.theta[: self.named], np.append(point.theta, 0)[old]]
        alpha = np.r_[point.alpha[: self.named], np.full(len(old), WEIGHT**-2)]
        return self.at(_with_correction(point.filter, correction), theta, alpha, terms)


def _with_correction(filter: Filter, correction: Correction) -> Filter:
    """A correction is costly and slow to change, so it acts as seldom as the time scale allows."""
    space, system = filter.space, filter.space.system
    assert isinstance(system, Corrected)
    total = space.steps * system.substeps
    longest = 1 if system.discrete else max(1, total * float(space.timescale) / 10)
    substeps = max(d for d in range(1, total + 1) if total % d == 0 and d <= longest)
    system = dataclasses.replace(system, correction=correction, substeps=substeps)
    return filter._replace(space=space.but(system=system))


def covariance(H: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    """(H + α)⁻¹, scaled to a unit diagonal first: the entries span many orders of magnitude."""
    if not len(H):
        return H
    size = np.sqrt(np.diag(H) + alpha)
    scaled = (H + np.diag(alpha)) / np.outer(size, size) + 1e-13 * np.eye(len(H))
    return cho_solve(cho_factor(scaled), np.eye(len(H))) / np.outer(size, size)


def _relevance(H: np.ndarray, right: np.ndarray, alpha: np.ndarray, named: int) -> np.ndarray:
    """The weights' precisions that make the data likeliest. Every weight gets a fresh chance."""
    alpha = np.r_[alpha[:named], np.minimum(alpha[named:], 1 / (0.01 * WEIGHT) ** 2)]
    # A weight survives if it is over √strictness errors from zero. The last rounds are lenient,
    # so that those which are left are not shrunk.
    for strictness in [1] * 5 + [2] * 5 + [4] * 10 + [STRICTNESS] * 25 + [1] * 5:
        live = np.flatnonzero((alpha < DROPPED) | (np.arange(len(alpha)) < named))
        C = covariance(H[np.ix_(live, live)], alpha[live])
        known, value = 1 - alpha[live] * np.diag(C), C @ right[live]
        wanted = np.where(known < 0.01, DROPPED, strictness * known / (value**2 + 1e-300))
        alpha[live[named:]] = wanted.clip(1, DROPPED)[named:]
    return alpha
