"""How far chance alone takes the distribution of a finite run from the true one.

The error of a run's cumulative distribution F(x) is a mean over time, of [value ≤ x] − F(x). The
same sum, weighted by a slow cosine in time, has the same variance and is independent of it. So the
first `WAVES` cosines give so many more examples of that error, whatever the correlation between
samples is, as long as it dies out within a wave (Lazarus, Lewis, Stock and Watson 2018).
"""

import numpy as np

WAVES = 16
#: The levels x at which F is taken, and the most samples that are looked at.
_LEVELS, _SAMPLES = 64, 50_000


def levels_of(*samples: np.ndarray) -> np.ndarray:
    """Edges that cover all the samples, and are closest where most of those lie."""
    finite = [one[np.isfinite(one)][:: 1 + len(one) // _SAMPLES] for one in samples]
    quantiles = np.concatenate(
        [np.quantile(one, np.linspace(0, 1, _LEVELS // 2)) for one in finite]
    )
    return np.union1d(quantiles, np.linspace(quantiles.min(), quantiles.max(), _LEVELS // 2))


def cumulative(sample: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """F between each two edges, and examples of its error, (wave, level); both times the widths.

    The Wasserstein distance between two samples is then Σ |F₁ − F₂|.
    """
    sample = sample[np.isfinite(sample)]
    bins, n = np.searchsorted((edges[1:] + edges[:-1]) / 2, sample), len(sample)
    # The waves are slow, so the samples are first counted in short stretches.
    parts = min(n, 32 * WAVES)
    stretch = np.arange(n) * parts // n
    counts = np.bincount(stretch * len(edges) + bins, minlength=parts * len(edges))
    below = counts.reshape(parts, -1).cumsum(axis=1) / n
    F = below.sum(axis=0)
    waves = np.cos(np.pi * np.outer(np.arange(1, WAVES + 1), (np.arange(parts) + 0.5) / parts))
    errors = 2**0.5 * waves @ (below - np.outer(below[:, -1], F))
    return F[:-1] * np.diff(edges), errors[:, :-1] * np.diff(edges)


def chance_distances(sample: np.ndarray) -> np.ndarray:
    """Draws of the Wasserstein distance between two true runs of this one's length."""
    if np.isfinite(sample).sum() < 2:
        return np.full(1, np.nan)
    errors, rng = cumulative(sample, levels_of(sample))[1], np.random.default_rng(0)
    # Student's t allows for so few examples.
    weights = rng.standard_normal((2000, WAVES)) / rng.chisquare(WAVES, (2000, 1)) ** 0.5
    return np.abs(weights @ errors).sum(axis=1) * 2**0.5


def distance_and_error(a: np.ndarray, b: np.ndarray) -> tuple[float, float]:
    """The Wasserstein distance between two runs, and the standard error of both, summed over x.

    If they have one distribution, the ratio's tail is at most about that of Student's t.
    """
    edges = levels_of(a, b)
    (first, own), (second, other) = cumulative(a, edges), cumulative(b, edges)
    return float(np.abs(first - second).sum()), float(
        np.sqrt((own**2 + other**2).mean(axis=0)).sum()
    )
