"""The kinds of noise that a sensor can have. With h what it would read, and r its level:

    constant        y = h + r ε
    proportional    log y = log h + r ε
    counts          y is negative binomial, with the mean h and the variance h + (r h)²

ε is standard normal. With r = 0 the counts are Poisson's.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy.special import betaln, xlogy

from ..._arrays import AnyArray
from ...systems.instruments.sensors import CONSTANT, COUNTS, PROPORTIONAL

#: A forecast of a positive reading is taken to be no less than this.
_LEAST = 1e-100


class Innovation(NamedTuple):
    """A reading less its forecast, how that forecast changes with h, and the noise's variance."""

    miss: AnyArray
    slope: AnyArray
    variance: AnyArray


def innovation(
    kind: AnyArray, level: AnyArray, y: AnyArray, h: AnyArray, miss: AnyArray
) -> Innovation:
    """`miss` is y − h, by the short way round for an angle."""
    positive, relative = jnp.maximum(h, _LEAST), kind == PROPORTIONAL
    return Innovation(
        jnp.where(relative, jnp.log(jnp.maximum(y, _LEAST) / positive), miss),
        jnp.where(relative, 1 / positive, 1),
        jnp.where(kind == COUNTS, positive + (level * positive) ** 2, level**2),
    )


def log_density(
    kind: np.ndarray, y: np.ndarray, miss: np.ndarray, variance: np.ndarray
) -> np.ndarray:
    """The log density of each reading. `variance` includes that of the reading's forecast."""
    density = -(miss**2 / variance + np.log(2 * np.pi * variance)) / 2
    density[..., kind == PROPORTIONAL] -= np.log(y[..., kind == PROPORTIONAL])
    y, miss, variance = (table[..., kind == COUNTS] for table in (y, miss, variance))
    mean = np.maximum(y - miss, _LEAST)
    size = mean / np.maximum(variance / mean - 1, 1e-9)
    ways = -betaln(size, y + 1) - np.log(size + y)
    density[..., kind == COUNTS] = (
        ways - size * np.log1p(mean / size) + xlogy(y, mean / (mean + size))
    )
    return density


def noisy(kind: np.ndarray, level: np.ndarray, h: AnyArray, rng: np.random.Generator) -> np.ndarray:
    """Random readings about h, whose last axis is that of the sensors."""
    normal, size = level * rng.standard_normal(h.shape), np.maximum(level, 1e-6) ** -2
    mean = np.nan_to_num(h * rng.gamma(size, 1 / size, h.shape)).clip(0, 1e18)
    return np.choose(kind.astype(int), [h + normal, h * np.exp(normal), rng.poisson(mean)])


def suits(kind: int, y: np.ndarray) -> bool:
    """Whether a noise of that kind can have given these readings."""
    y = y[~np.isnan(y)]
    if kind == COUNTS:
        return bool(((y >= 0) & (y == np.round(y))).all())
    return kind == CONSTANT or bool((y > 0).all())
