"""The peak of a posterior, by Levenberg and Marquardt's method on Fisher's information.

With a = ∂e/∂z / √S and b = ∂ log S/∂z for each reading, that information is Σ (a aᵀ + b bᵀ / 2).
The prior adds the identity. Derivatives are central differences, so the likelihood's one program
serves for them too.
"""

from typing import NamedTuple

import numpy as np

from .likelihood import Model, innovations
from .unknowns import Candidate

#: The step of the differences, and the longest step of the search, both in z.
_NUDGE, _REACH = 1e-6, 1.5
#: These multiples of the information's diagonal are all tried at once, in one pass.
_DAMPINGS = np.append(0, np.logspace(-6, 4, 15))
#: The search ends when a step gains less than this in the log of the posterior.
_ENOUGH = 1e-3


class Peak(NamedTuple):
    candidate: Candidate
    z: np.ndarray
    #: The log of the likelihood times the prior's density, without the prior's constant.
    height: float
    information: np.ndarray
    #: z after each step of the search.
    path: list[np.ndarray]

    @property
    def vector(self) -> np.ndarray:
        return self.candidate.vectors(self.z[None])[0]

    @property
    def log_evidence(self) -> float:
        """Laplace's approximation."""
        return self.height - np.linalg.slogdet(self.information)[1] / 2


def heights(model: Model, candidate: Candidate, z: np.ndarray) -> np.ndarray:
    return innovations(model, candidate.vectors(z)).log_likelihood - (z**2).sum(axis=1) / 2


def climb(model: Model, candidate: Candidate, z: np.ndarray, rounds: int = 60) -> Peak:
    """The peak that is reached from `z`."""
    height, path, information = heights(model, candidate, z[None])[0], [z], np.eye(len(z))
    for _ in range(rounds if len(z) and height > -np.inf else 0):
        gradient, information = _scoring(model, candidate, z)
        size = np.sqrt(np.diag(information))
        # The matrix is scaled to a unit diagonal, since its entries span many orders of magnitude.
        dampings = (_DAMPINGS[:, None, None] + 1e-13) * np.eye(len(z))
        damped = information / np.outer(size, size) + dampings
        steps = np.linalg.solve(damped, (gradient / size)[None, :, None])[..., 0] / size
        trials = z + steps / np.maximum(1, np.abs(steps).max(axis=1, keepdims=True) / _REACH)
        tried = heights(model, candidate, trials)
        if (gain := tried.max() - height) > 0:
            z, height = trials[tried.argmax()], tried.max()
            path.append(z)
        if gain < _ENOUGH:
            break
    return Peak(candidate, z, float(height), information, path)


def _scoring(model: Model, candidate: Candidate, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The gradient of the height, and the information."""
    nudges = _NUDGE * np.eye(len(z))
    miss, variance, density = innovations(
        model, candidate.vectors(z + np.vstack([nudges, -nudges]))
    )

    def slope(table: np.ndarray) -> np.ndarray:
        return np.nan_to_num(np.subtract(*np.split(table, 2)) / (2 * _NUDGE), posinf=0, neginf=0)

    a = np.nan_to_num(slope(miss) / np.sqrt(variance[: len(z)])).clip(-1e100, 1e100)
    b = slope(np.log(variance))
    return slope(density).sum(axis=1) - z, a @ a.T + b @ b.T / 2 + np.eye(len(z))
