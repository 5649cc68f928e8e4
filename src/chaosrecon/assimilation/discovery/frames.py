"""Other hidden variables, in which the same motion has shorter equations.

A record cannot tell hidden variables u from any v = G(u). With f the equations that were found,
equations g in v must obey g(G(u)) = ∇G·f(u), or for a map G(f(u)), at the states behind the record.
G and g are adjusted together, so that this holds and g has few terms. The count of terms is
softened to Σ log(1 + c²/s²), which reweighted least squares can lower.
"""

import numpy as np

from .library import KINK
from .search import Fit

#: The starts, the states at which the two sets of equations are compared, and the steps.
_STARTS, _STATES, _STEPS = 40, 120, 50
#: In the first step and the last: s, and the RMS mismatch that costs as much as a small term.
_FIRST, _LAST = (0.3, 0.025), (0.02, 0.004)
#: The weights that keep G nearly straight, and each hidden variable of unit variance.
_BENT, _UNIT = 10**0.5, 30.0


def reframed(fit: Fit, rng: np.random.Generator) -> list[tuple[np.ndarray, np.ndarray]]:
    """Different vectors, each with its states. Those with the fewest terms come first."""
    model, library, old = fit.model, fit.model.library, fit.peak.vector
    measured, states, was = library.measured, fit.states, library.split(old)
    rows = rng.choice(np.flatnonzero(model.settled), _STATES)
    plain = model.but(library=library._replace(curves=(), own=(), inputs=()))

    def basis(u: np.ndarray) -> np.ndarray:
        return plain.terms(np.zeros(plain.library.length), u, 0)

    u = states[rows]
    here, moved = basis(u), model.terms(old, u, rows) @ was.coefficients.T
    ahead = basis(moved) if library.discrete else (basis(u + 1e-6 * moved) - here) / 1e-6
    # In an orthonormal basis, a variable's variance is the sum of its squared weights.
    root = np.linalg.inv(np.linalg.cholesky(here.T @ here / _STATES + 1e-6 * np.eye(len(here.T)))).T
    shape = library.size - measured, len(root)
    straight, weights = 1 + len(plain.library.factors), int(np.prod(shape))
    kinks = [i for i, kind in enumerate(library.curves) if kind == KINK]

    def parted(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """G and the vector. A point has the one and then the other."""
        return points[..., :weights].reshape(*points.shape[:-1], *shape), points[..., weights:]

    def framed(points: np.ndarray, u: np.ndarray, table: np.ndarray, shifts: bool) -> np.ndarray:
        G, vectors = parted(points)
        shift = (was.origin - library.split(vectors).origin)[..., None, :]
        return np.concatenate([u[:, :measured] + shift * shifts, table @ (root @ G.mT)], axis=-1)

    def residuals(points: np.ndarray, mismatch: float) -> tuple[np.ndarray, np.ndarray]:
        """All that is to be small but for the coefficients; and the terms' values."""
        G, vectors = parted(points)
        parts = library.split(vectors)
        terms = model.terms(vectors, framed(points, u, here, True), rows) / mismatch / _STATES**0.5
        wanted = framed(points, moved, ahead, library.discrete) / mismatch / _STATES**0.5
        units = (G[..., 1:] ** 2).sum(-1), (parts.weights[..., kinks, 1:] ** 2).sum(-1)
        each = parts.coefficients @ terms.mT - wanted.mT, _BENT * G[..., straight:]
        flat = [one.reshape(*points.shape[:-1], -1) for one in each]
        return np.concatenate([*flat, *(_UNIT * (one - 1) for one in units)], axis=-1), terms

    points = np.tile(np.append(np.zeros(weights), old), (_STARTS if weights else 4, 1))
    G, parts = parted(points)[0], library.split(parted(points)[1])
    G[..., 1:straight] = rng.standard_normal(G[..., 1:straight].shape)
    G[0] = np.linalg.lstsq(here @ root, u[:, measured:])[0].T
    G /= np.linalg.norm(G[..., 1:], axis=-1, keepdims=True)
    G[1:, :, 0] = rng.standard_normal(G[1:, :, 0].shape) * rng.integers(2, size=(len(G) - 1, 1))
    parts.origin[:] *= rng.random((len(G), measured)) < 0.3
    v = np.insert(framed(points, u, here, True), 0, 1, axis=-1)
    arguments = np.insert(u, 0, 1, axis=-1) @ was.weights[:, :-1].T
    parts.weights[..., :-1] = (np.linalg.pinv(v) @ arguments).mT * library.split(
        library.offered
    ).weights[:, :-1]
    terms = model.terms(parted(points)[1], v[..., 1:], rows)
    wanted = terms.mT @ framed(points, moved, ahead, library.discrete)
    parts.coefficients[:] = np.linalg.solve(
        terms.mT @ terms + 0.01 * np.eye(library.width), wanted
    ).mT

    priced, count = np.append(np.zeros(weights, bool), library.offered), parts.coefficients[0].size
    linear = np.arange(weights, weights + count)
    others = np.setdiff1d(np.r_[:weights, np.flatnonzero(priced)], linear)
    order, damping = np.r_[linear, others], np.ones(len(points))
    for soft, mismatch in np.geomspace(_FIRST, _LAST, _STEPS):
        r, terms = residuals(points, mismatch)
        J = np.zeros((len(points), len(order), r.shape[1]))
        for i in range(library.size):
            J[:, i * library.width : (i + 1) * library.width, i * _STATES : (i + 1) * _STATES] = (
                terms.mT
            )
        for i, place in enumerate(others, count):
            J[:, i] = (
                residuals(points + 1e-6 * (np.arange(len(priced)) == place), mismatch)[0] - r
            ) / 1e-6
        pull = (priced / (soft**2 + points**2))[:, order]
        H = J @ J.mT + (pull + damping[:, None])[..., None] * np.eye(len(order))
        step = np.zeros_like(points)
        step[:, order] = np.linalg.solve(
            H, J @ r[..., None] + (pull * points[:, order])[..., None]
        )[..., 0]
        trials = points - np.array([0, 0.3, 1, 2])[:, None, None] * step
        costs = (residuals(trials, mismatch)[0] ** 2).sum(-1) + np.log1p(
            (trials / soft) ** 2
        ) @ priced
        best = np.nan_to_num(costs, nan=np.inf).argmin(axis=0)
        points, damping = (
            trials[best, range(len(best))],
            np.where(best > 1, damping / 3, damping * 5).clip(0.01),
        )
    distinct = np.unique(np.round(2 * costs[best, range(len(best))]), return_index=True)[1]
    return [(parted(one)[1], framed(one, states, basis(states), True)) for one in points[distinct]]
