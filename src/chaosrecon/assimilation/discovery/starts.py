"""First guesses at equations, from guesses at what the hidden variables are.

A hidden variable is often a derivative of a known one, or a slow response to some product of them.
Such signals are cheap to make from the record, and a regression then gives their equations.
"""

import numpy as np
from scipy.signal import lfilter, savgol_filter

from .library import DIODES, FORCING, KINK
from .stretches import Stretched

#: The model error with which a search starts. The filter then follows the data closely.
_LOOSE = 0.2
#: The random places that are tried for the curves of a guess.
_PLACES = 24


def signals(model: Stretched) -> np.ndarray:
    """The measured variables as (row, variable): without gaps, and for a flow smoothed."""
    y, rows = model.samples.y, np.arange(len(model.settled))
    y = np.column_stack([np.interp(rows, np.flatnonzero(c == c), c[c == c]) for c in y.T])
    window = 2 * int(max(2, 0.9 * model.pace / model.samples.interval)) + 1
    return y if model.library.discrete else savgol_filter(y, window, min(4, window - 2), axis=0)


def guess(
    model: Stretched, known: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """A vector and its states. `known` has the `signals`, and perhaps some hidden variables."""
    library, samples = model.library, model.samples
    parts = library.split(vector := np.zeros(library.length))
    parts.origin[:] = known[:, : library.measured].mean(axis=0) * (np.array(library.turns) == 0)
    parts.noise[:], vector[-1] = samples.noise, _LOOSE
    u = known - np.pad(parts.origin, (0, known.shape[1] - library.measured))
    while u.shape[1] < library.size:
        u = np.column_stack([u, _hidden(model, u, rng)])[:, : library.size]
    bounded = np.where(np.pad(library.turns, (0, library.size - library.measured)), np.sin(u), u)
    for j in range(library.measured, library.size):
        earlier = np.column_stack([np.ones(len(u)), bounded[:, :j]])
        left = u[:, j] - earlier @ np.linalg.lstsq(earlier, u[:, j])[0]
        u[:, j] = bounded[:, j] = left / (left.std() + 1e-9)
    rows = np.flatnonzero(model.settled & (samples.span[: len(u)] > 0))[:-2]
    rows = rows[samples.span[rows + 1] > 0]
    target = u[rows + 1]
    if not library.discrete:
        spans = (samples.span[rows - 1] + samples.span[rows])[:, None] / model.pace
        target = (8 * (u[rows + 1] - u[rows - 1]) - u[rows + 2] + u[rows - 2]) / (6 * spans)
    # The regression also picks among places for the curves, which is far cheaper than a filter.
    vectors = np.tile(vector, (_PLACES if library.curves else 1, 1))
    for weights in library.split(vectors).weights:
        _place_curves(model, weights, u[::8], rng)
    terms = model.terms(vectors, np.broadcast_to(u[rows], (len(vectors), *target.shape)), rows)
    ridge = (1e-4 if library.discrete else 0.01) * len(rows) * np.eye(library.width)
    coefficients = np.linalg.solve(terms.mT @ terms + ridge, terms.mT @ target)
    library.split(vectors).coefficients[:] = coefficients.mT
    misses = ((terms @ coefficients - target) ** 2).sum(axis=(1, 2))
    return vectors[np.nan_to_num(misses, nan=np.inf).argmin()], u


def _place_curves(
    model: Stretched, weights: np.ndarray, u: np.ndarray, rng: np.random.Generator
) -> None:
    library, samples = model.library, model.samples
    for kind, row in zip(library.curves, weights, strict=True):
        if kind == FORCING:
            row[[0, -1]] = rng.uniform(0, 2 * np.pi), rng.choice(samples.lines) * model.pace
        else:
            row[1:-1] = rng.choice([0, 0, 0.5, 2]) * rng.standard_normal(library.size)
            row[1 + rng.integers(library.measured)] += 1
            row *= (1 if kind == KINK else np.exp(rng.uniform(0, 1.5))) / np.linalg.norm(row)
            middle = np.quantile(u @ row[1:-1], [0, 1]).mean()
            row[0] = (
                -middle if kind == DIODES else -np.quantile(u @ row[1:-1], rng.uniform(0.1, 0.9))
            )


def _hidden(model: Stretched, u: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    library, count = model.library, u.shape[1]
    # Each measured variable has its derivative first, and then those have theirs.
    source, early = u[:, count - library.measured], count < 2 * library.measured
    if library.discrete:
        return np.roll(source, 1)
    turning = np.pad(library.turns, (0, count - library.measured)) > 0
    if rng.random() < (1 if turning[count - library.measured] else 0.4 if early else 0.1):
        return np.gradient(source)
    u = np.where(turning, np.sin(u), u / u.std(axis=0))
    if library.size - count > 1 and rng.random() < (0.7 if library.degree == 1 else 0.2):
        # A resonator, such as a coil with a capacitor, is two variables.
        pole = np.exp(rng.uniform(-0.7, 0.7)) * (1j - np.exp(rng.uniform(-4, 0)))
        ringing = lfilter([1, 1], [1, -np.exp(pole * model.samples.interval / model.pace)], source)
        return np.column_stack([ringing.real, ringing.imag])
    first, second = np.triu_indices(count)
    drives = np.column_stack([u, u[:, first] * u[:, second]])
    weights = np.multiply(rng.standard_normal(len(drives.T)), rng.random(len(drives.T)) < 0.3)
    if not weights.any() or (count == 1 and rng.random() < 0.6):
        weights = np.eye(len(weights))[0 if count == 1 else rng.integers(count, len(weights))]
    kept = np.exp(-model.samples.interval / model.pace * np.exp(rng.uniform(-3, 0.7)))
    return lfilter([1, 1], [1, -kept], (drives - drives.mean(axis=0)) @ weights)
