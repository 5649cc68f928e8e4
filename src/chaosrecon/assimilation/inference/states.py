"""The states behind a recording, and runs beyond its end, for each draw of the unknowns."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .likelihood import WIDTH, Beliefs, Model, Rows, beliefs


class States(NamedTuple):
    """Tables (draw, row, entry), in the user's units."""

    mean: np.ndarray
    variance: np.ndarray


def _filtered(model: Model, vectors: np.ndarray, number: int) -> Iterator[Beliefs]:
    """The beliefs of a few draws at a time, since the matrices of all would fill the memory."""
    for first in range(0, len(vectors), WIDTH):
        yield beliefs(model, vectors[first : first + WIDTH], number, model.recordings[number])


def smoothed(model: Model, vectors: np.ndarray, number: int) -> States:
    """The states of one recording, by the smoother of Rauch, Tung and Striebel."""
    parts = []
    for found in _filtered(model, vectors, number):
        x, P, _, ahead, P_ahead, J = map(np.nan_to_num, found)
        # A state that is exactly known has a singular P. The small addition then gives no gain.
        size = np.diagonal(P_ahead, axis1=2, axis2=3)[..., None]
        regular = P_ahead + (1e-9 * size + 1e-100) * np.eye(x.shape[2])
        gains = np.linalg.solve(regular, J @ P).swapaxes(2, 3)
        positive = model.positive & (x > 0)
        for k in reversed(range(x.shape[1] - 1)):
            gain = gains[:, k]
            x[:, k] += np.einsum("dij,dj->di", gain, x[:, k + 1] - ahead[:, k])
            P[:, k] += gain @ (P[:, k + 1] - P_ahead[:, k]) @ gain.swapaxes(1, 2)
        x = np.where(positive, np.maximum(x, 0), x)
        parts.append((x, np.diagonal(P, axis1=2, axis2=3).clip(0)))
    mean, variance = map(np.concatenate, zip(*parts, strict=True))
    return States(mean * model.space.scale, variance * model.space.scale**2)


def runs(
    model: Model, vectors: np.ndarray, number: int, ahead: Rows, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """States (draw, row, entry) at the times `ahead`, and the readings of the first draw.

    The first draw starts from its likeliest state and is not pushed. The others are random.
    """
    lasts = [(found.x[:, -1], found.P[:, -1]) for found in _filtered(model, vectors, number)]
    x, P = (np.nan_to_num(np.concatenate(each)) for each in zip(*lasts, strict=True))
    values, axes = np.linalg.eigh(P)
    kicks = rng.standard_normal((len(x), 1 + len(ahead.time), 2, x.shape[1]))
    kicks[0] = 0
    first = x + np.einsum("dij,dj->di", axes, values.clip(0) ** 0.5 * kicks[:, 0, 0])
    first = np.where(model.positive & (x > 0), np.abs(first), first)
    found = beliefs(model, vectors, number, ahead, first, kicks[:, 1:])
    return found.x * model.space.scale, found.forecast[0]


def spread(draws: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """Half the distance from `centre` that holds 95% of the draws. For a Gaussian it is σ."""
    distance = np.nan_to_num(np.abs(draws - centre), nan=1e300, posinf=1e300)
    return np.quantile(distance, 0.9545, axis=0) / 2
