"""Standard errors of exponents, and the search for a change part-way through a run."""

import functools

import numpy as np

#: Only the slowest variations count, where the correlation between blocks has died out.
_SLOWEST = 32
#: Candidate ratios of the bounded part's variance to the random walk's.
_RATIOS = np.logspace(-5, 3.5, 35)


def standard_error(growth: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """The standard error of `growth.sum(0) / spans.sum()`, from `growth(block, mode)`.

    A vector's log length, less its trend, is a random walk plus a bounded term that depends on
    where on the attractor the state is. Batch means take both for a walk, and so overstate the
    error, tenfold for a zero exponent. Here each gets its own variance, and the result is averaged
    over the ratios of the two that the data allow.
    """
    blocks, total = len(spans), spans.sum()
    if blocks < 4:
        return np.full(growth.shape[1], np.nan)
    basis, weights, volume = _model(blocks)
    residual = growth - np.outer(spans / total, growth.sum(axis=0))
    # A matrix product would wake BLAS's threads, whose spinning doubles a scan's processor time.
    contrasts = np.einsum("cb,bm->cm", basis, residual)
    power = np.einsum("rc,cm->rm", weights, contrasts**2) + 1e-300
    fit = -0.5 * (volume[:, None] + len(basis) * np.log(power))
    belief = np.exp(fit - fit.max(axis=0))
    variance = (blocks + 2 * _RATIOS[:, None]) * power / max(len(basis) - 2, 1)
    return np.sqrt((belief * variance).sum(axis=0) / belief.sum(axis=0)) / total


@functools.cache
def _model(blocks: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Contrasts that both terms leave uncorrelated; their precisions and log-volume by ratio."""
    bounded = 2 * np.eye(blocks) - np.eye(blocks, k=1) - np.eye(blocks, k=-1)
    centre = np.eye(blocks) - 1 / blocks
    values, vectors = np.linalg.eigh(centre @ bounded @ centre)
    slow = slice(1, 1 + _SLOWEST)
    variances = 1 + np.outer(_RATIOS, values[slow])
    return vectors[:, slow].T, 1 / variances, np.log(variances).sum(axis=1)


def change_point(growth: np.ndarray, spans: np.ndarray) -> int | None:
    """The block at which one vector's rate of growth clearly shifts to another level, if any."""
    return int(change_points(growth[:, None], spans)[0]) or None


def change_points(growth: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """`change_point` of each column, with 0 for none."""
    if len(spans) < 8:
        return np.zeros(growth.shape[1], int)
    before, time = np.cumsum(growth, axis=0)[:-1], np.cumsum(spans)[:-1, None]
    after, rest = growth.sum(axis=0) - before, spans.sum() - time
    early, late, weight = before / time, after / rest, time * rest / spans.sum()
    at = ((early - late) ** 2 * weight).argmax(axis=0)
    early, late, weight = early[at, range(len(at))], late[at, range(len(at))], weight[at, 0]
    levels = np.where(np.arange(len(spans))[:, None] <= at, early, late)
    noise = (1 / spans) @ (growth - levels * spans[:, None]) ** 2 / (len(spans) - 2)
    significant = (early - late) ** 2 * weight > 5.5**2 * noise
    # A few e-foldings come and go with the angle between vectors, whatever the orbit does.
    return np.where(significant & (np.abs(early - late) * weight > 8), at + 1, 0)
