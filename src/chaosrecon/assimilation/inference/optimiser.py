"""The peak of a posterior, by Levenberg and Marquardt's method on Fisher's information.

With a = ∂e/∂z / √S and b = ∂ log S/∂z for each reading, that information is Σ (a aᵀ + b bᵀ / 2)
(Gupta and Mehra 1974). The prior adds the identity. Derivatives are differences between passes, so
they compile nothing, and any filter serves.
"""

from typing import NamedTuple

import numpy as np

from .likelihood import Innovations, Likelihood
from .unknowns import Candidate

#: The longest step in z: of all the unknowns together, and of any that describes a noise.
_REACH, _NOISE_REACH = 1.5, 0.7
#: The multiples of the information's diagonal that are tried, for a model that takes many vectors
#: at once. Another tries a few of them in turn, each with a shorter reach.
_DAMPINGS = np.append(0, np.logspace(-6, 4, 15))
_IN_TURN = np.array([0, 0.003, 0.1, 3]), np.array([1, 0.5, 0.25, 0.1])
#: The readings are summed in this many blocks, whose scatter shows the true errors.
BLOCKS = 40


class Peak(NamedTuple):
    #: Its vector is that of the peak.
    candidate: Candidate
    z: np.ndarray
    #: The log of the likelihood times the prior's density, without the prior's constant.
    height: float
    found: Innovations
    #: The information: of all the readings and the prior, and of the last fifth of the readings.
    information: np.ndarray
    late: np.ndarray
    #: The gradient of the log likelihood, for each block.
    scores: np.ndarray
    #: z and the mean of −log p, after each step of the search.
    path: list[tuple[np.ndarray, float]]

    @property
    def vector(self) -> np.ndarray:
        return self.candidate.vector.copy()

    @property
    def log_evidence(self) -> float:
        """Laplace's approximation."""
        return self.height - np.linalg.slogdet(self.information)[1] / 2


def heights(model: Likelihood, candidate: Candidate, z: np.ndarray) -> np.ndarray:
    return model.innovations(candidate.vectors(z)).log_likelihood - (z**2).sum(axis=1) / 2


def climb(
    model: Likelihood, candidate: Candidate, z: np.ndarray | None = None, rounds: int = 40
) -> Peak:
    """The peak that is reached from `z`, or else from the candidate's own vector."""
    z = candidate.z() if z is None else z
    vector, size = candidate.vectors(z[None])[0], len(z)
    here = model.innovations(vector[None]).of(0)
    height, path = here.log_likelihood - z @ z / 2, [(z, -here.log_density.mean())]
    information, late, scores = np.eye(size), np.zeros((size, size)), np.zeros((BLOCKS, size))
    noisy, stalled = np.isin(candidate.places, list(model.noises)), 0
    for _ in range(rounds if size and height > -np.inf else 0):
        scores, information, late = scoring(model, candidate, z, here)
        gradient, enough = scores.sum(axis=0) - z, model.tolerance(vector)
        if gradient @ solved(information, gradient) / 2 < enough:
            break
        gain = 0.0
        for trials in _trials(model, z, gradient, information, noisy):
            there = model.innovations(vectors := candidate.vectors(trials))
            tried = there.log_likelihood - (trials**2).sum(axis=1) / 2
            if (gain := tried[best := int(tried.argmax())] - height) > 0:
                z, vector, here, height = trials[best], vectors[best], there.of(best), tried[best]
                path.append((z, -here.log_density.mean()))
                break
        stalled = stalled + 1 if gain < enough else 0
        if gain <= 0 or stalled == 2:
            break
    found = candidate.but(vector=vector), z, float(height), here
    return Peak(*found, information, late, scores, path)


def _trials(
    model: Likelihood,
    z: np.ndarray,
    gradient: np.ndarray,
    information: np.ndarray,
    noisy: np.ndarray,
) -> list[np.ndarray]:
    """Points to try, in batches of the model's width."""
    dampings, reach = (_DAMPINGS, np.ones(len(_DAMPINGS))) if model.width > 1 else _IN_TURN
    steps = np.array([solved(information, gradient, damping) for damping in dampings])
    # A noise may fall for ever with no effect, and that must not shorten the others' steps.
    longest = np.abs(steps * ~noisy).max(axis=1) / (_REACH * reach)
    limit = _NOISE_REACH * reach[:, None]
    steps = np.where(noisy, steps.clip(-limit, limit), steps / np.maximum(1, longest)[:, None])
    return np.array_split(z + steps, max(1, len(steps) // model.width))


def scoring(
    model: Likelihood, candidate: Candidate, z: np.ndarray, here: Innovations
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`Peak.scores`, `Peak.information` and `Peak.late`."""
    vector = candidate.vectors(z[None])[0]
    nudges = model.nudges(vector, candidate.places)
    a, b = model.changes(vector, candidate.vectors(z + np.diag(nudges)), here) / nudges[:, None]

    def slope(miss: float, log: float) -> np.ndarray:
        """The slope of each reading's log density, as e / √S and log S change by these amounts."""
        signs = np.array([[1e-4], [-1e-4]])
        misses = here.miss + signs * miss * here.variance**0.5
        up, down = model.density(vector, misses, here.variance * np.exp(signs * log))
        return np.nan_to_num((up - down) / 2e-4)

    each = a * slope(1, 0) + b * slope(0, 1)
    scores = np.array(
        [block.sum(axis=1) for block in np.hsplit(each, _edges(len(here.miss))[1:-1])]
    )
    held = first_held(len(here.miss))
    early, late = (
        a[:, part] @ a[:, part].T + b[:, part] @ b[:, part].T / 2
        for part in (slice(held), slice(held, None))
    )
    return scores, early + late + np.eye(len(z)), late


def first_held(readings: int) -> int:
    """The first reading of the last fifth of the blocks."""
    return int(_edges(readings)[4 * BLOCKS // 5])


def _edges(readings: int) -> np.ndarray:
    return np.arange(BLOCKS + 1) * readings // BLOCKS


def solved(information: np.ndarray, right: np.ndarray, damping: float = 0) -> np.ndarray:
    """The matrix is scaled to a unit diagonal first: its entries span many orders of magnitude."""
    size = np.sqrt(np.diag(information))
    scaled = information / np.outer(size, size) + (damping + 1e-13) * np.eye(len(size))
    return (np.linalg.solve(scaled, (right.T / size).T).T / size).T


def root_of(information: np.ndarray) -> np.ndarray:
    """R, such that R Rᵀ is the inverse of the information."""
    size = np.sqrt(np.diag(information))
    values, axes = np.linalg.eigh(information / np.outer(size, size))
    return axes / np.sqrt(values.clip(1e-14)) / size[:, None]
