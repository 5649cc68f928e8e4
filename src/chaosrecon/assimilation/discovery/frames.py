"""Other hidden variables, in which the same motion has shorter equations.

A record cannot tell hidden variables u from any v = G(u). With f the equations that were found,
equations g in v must obey g(G(u)) = ∇G·f(u), or for a map G(f(u)), at the states behind the record.
G and g are adjusted together, so that this holds and g has few terms. The count of terms is
softened to Σ log(1 + c²/s²), which reweighted least squares can lower.

A *point* holds the weights of G, and then the vector of g. Many points are adjusted side by side.
"""

import numpy as np

from .fits import Fit
from .library import KINK

#: The starts, the states at which the two sets of equations are compared, and the steps.
_STARTS, _STATES, _STEPS = 40, 120, 50
#: In the first step and the last: s, and the RMS mismatch that costs as much as a small term.
_FIRST, _LAST = (0.3, 0.025), (0.02, 0.004)
#: The weights that keep G nearly straight, which the starts take in turn; and the weight that keeps
#: each hidden variable of unit variance.
_BENT, _UNIT = (3.0, 0.3), 30.0


def reframed(fit: Fit, rng: np.random.Generator) -> list[tuple[np.ndarray, np.ndarray]]:
    """Different vectors, each with its states. Those with the fewest terms come first."""
    frames = _Frames(fit, rng.choice(np.flatnonzero(fit.model.settled), _STATES))
    points = frames.starts(rng)
    damping, each = np.ones(len(points)), np.arange(len(points))
    for soft, mismatch in np.geomspace(_FIRST, _LAST, _STEPS):
        step = frames.step(points, soft, mismatch, damping)
        trials = points - np.array([0, 0.3, 1, 2])[:, None, None] * step
        count = np.log1p((trials / soft) ** 2) @ frames.priced
        costs = (frames.residuals(trials, mismatch)[0] ** 2).sum(axis=-1) + count
        best = np.nan_to_num(costs, nan=np.inf).argmin(axis=0)
        points = trials[best, each]
        damping = np.where(best > 1, damping / 3, damping * 5).clip(0.01)
    distinct = points[np.unique(np.round(2 * costs[best, each]), return_index=True)[1]]
    states, basis = frames.states, frames.basis(frames.states)
    return [(frames.parted(one)[1], frames.changed(one, states, basis)) for one in distinct]


class _Frames:
    """The two sides of that equation, at some rows of a fit."""

    def __init__(self, fit: Fit, rows: np.ndarray) -> None:
        self.model, self.library, self.vector = fit.model, fit.model.library, fit.peak.vector
        self.rows, self.states, self.old = rows, fit.states, self.library.split(self.vector)
        # G is a sum of the library's products of variables.
        self.plain = self.model.but(library=self.library._replace(curves=(), own=(), inputs=()))
        self.straight = 1 + len(self.plain.library.factors)
        self.u = self.states[rows]
        self.f = self.model.terms(self.vector, self.u, rows) @ self.old.coefficients.T
        self.here = self.basis(self.u)
        if self.library.discrete:
            self.ahead = self.basis(self.f)
        else:
            self.ahead = (self.basis(self.u + 1e-6 * self.f) - self.here) / 1e-6
        # In an orthonormal basis, a variable's variance is the sum of its squared weights.
        gram = self.here.T @ self.here / _STATES + 1e-6 * np.eye(len(self.here.T))
        self.root = np.linalg.inv(np.linalg.cholesky(gram)).T
        self.shape = self.library.size - self.library.measured, len(gram)
        self.weights = int(np.prod(self.shape))
        self.priced = np.append(np.zeros(self.weights, bool), self.library.offered)

    def basis(self, u: np.ndarray) -> np.ndarray:
        return self.plain.terms(np.zeros(self.plain.library.length), u, 0)

    def parted(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """G and the vector, as views."""
        G = points[..., : self.weights].reshape(*points.shape[:-1], *self.shape)
        return G, points[..., self.weights :]

    def changed(
        self, points: np.ndarray, u: np.ndarray, basis: np.ndarray, shifts: bool = True
    ) -> np.ndarray:
        """States in the new variables. A flow's rates change alike, but no origin `shifts` them."""
        G, vectors = self.parted(points)
        shift = (self.old.origin - self.library.split(vectors).origin)[..., None, :]
        measured = u[:, : self.library.measured] + shift * shifts
        return np.concatenate([measured, basis @ (self.root @ G.mT)], axis=-1)

    def sides(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values of g's terms, and what their sums should be."""
        v = self.changed(points, self.u, self.here)
        wanted = self.changed(points, self.f, self.ahead, self.library.discrete)
        return self.model.terms(self.parted(points)[1], v, self.rows), wanted

    def residuals(self, points: np.ndarray, mismatch: float) -> tuple[np.ndarray, np.ndarray]:
        """All that is to be small but for the coefficients; and the terms' values."""
        G, vectors = self.parted(points)
        parts = self.library.split(vectors)
        terms, wanted = (one / mismatch / _STATES**0.5 for one in self.sides(points))
        kinks = parts.weights[..., np.array(self.library.curves) == KINK, :]
        units = [_UNIT * ((one[..., 1:] ** 2).sum(axis=-1) - 1) for one in (G, kinks)]
        bent = np.resize(_BENT, points.shape[-2])[:, None, None] * G[..., self.straight :]
        each = parts.coefficients @ terms.mT - wanted.mT, bent
        flat = [one.reshape(*points.shape[:-1], -1) for one in each]
        return np.concatenate([*flat, *units], axis=-1), terms

    def starts(self, rng: np.random.Generator) -> np.ndarray:
        """Random straight changes, the first of them none, each with the g that suits it."""
        library, count = self.library, _STARTS if self.weights else 4
        points = np.tile(np.append(np.zeros(self.weights), self.vector), (count, 1))
        G, vectors = self.parted(points)
        parts = library.split(vectors)
        G[..., 1 : self.straight] = rng.standard_normal(G[..., 1 : self.straight].shape)
        G[0] = np.linalg.lstsq(self.here @ self.root, self.u[:, library.measured :])[0].T
        G /= np.linalg.norm(G[..., 1:], axis=-1, keepdims=True)
        G[1:, :, 0] = rng.standard_normal(G[1:, :, 0].shape) * rng.integers(2, size=(count - 1, 1))
        # Most equations are shortest about the sensor's own zero, unless that is far off the data.
        parts.origin[:] *= (rng.random((count, library.measured)) < 0.3) | (abs(parts.origin) > 10)
        v = np.insert(self.changed(points, self.u, self.here), 0, 1, axis=-1)
        arguments = np.insert(self.u, 0, 1, axis=-1) @ self.old.weights[:, :-1].T
        offered = library.split(library.offered).weights[:, :-1]
        parts.weights[..., :-1] = (np.linalg.pinv(v) @ arguments).mT * offered
        terms, wanted = self.sides(points)
        gram = terms.mT @ terms + 0.01 * np.eye(library.width)
        parts.coefficients[:] = np.linalg.solve(gram, terms.mT @ wanted).mT
        return points

    def step(
        self, points: np.ndarray, soft: float, mismatch: float, damping: np.ndarray
    ) -> np.ndarray:
        """A Gauss-Newton step. The coefficients act linearly, and the rest need differences."""
        (size, width), (r, terms) = self.old.coefficients.shape, self.residuals(points, mismatch)
        linear = self.weights + np.arange(size * width)
        others = np.setdiff1d(np.r_[: self.weights, np.flatnonzero(self.priced)], linear)
        order = np.r_[linear, others]
        J = np.zeros((len(points), len(order), r.shape[1]))
        for i in range(size):
            J[:, i * width : (i + 1) * width, i * _STATES : (i + 1) * _STATES] = terms.mT
        for i, place in enumerate(others, len(linear)):
            nudged = points + 1e-6 * (np.arange(points.shape[1]) == place)
            J[:, i] = (self.residuals(nudged, mismatch)[0] - r) / 1e-6
        pull = (self.priced / (soft**2 + points**2))[:, order]
        H = J @ J.mT + (pull + damping[:, None])[..., None] * np.eye(len(order))
        gradient = J @ r[..., None] + (pull * points[:, order])[..., None]
        step = np.zeros_like(points)
        step[:, order] = np.linalg.solve(H, gradient)[..., 0]
        return step
