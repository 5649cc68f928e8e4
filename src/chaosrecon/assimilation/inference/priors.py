"""Priors, each as the map from a standard normal z to the unknown, and back."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ...errors import InputError
from ...systems.instruments.sensors import as_range, is_prior


class Prior(NamedTuple):
    value: Callable[[Any], Any]
    z: Callable[[np.ndarray], np.ndarray]


def normal(mean: float, width: float) -> Prior:
    return Prior(lambda z: mean + width * z, lambda x: (x - mean) / width)


def vague(guess: float, size: float) -> Prior:
    """Nearly flat within `size` of the guess, and falling off slowly beyond."""
    return Prior(
        lambda z: guess + size * np.sinh(1.5 * z), lambda x: np.arcsinh((x - guess) / size) / 1.5
    )


def positive(guess: float, width: float = 2.5, least: float = 0.0) -> Prior:
    """Log-normal above `least`. By default, two standard deviations are a factor of about 150."""
    return Prior(
        lambda z: least + guess * np.exp(width * z),
        lambda x: np.log(np.maximum(x - least, 1e-300) / guess) / width,
    )


def about(guess: float, least: float, width: float) -> Prior:
    """The guess times a factor whose logarithm has that `width`, and heavy tails.

    Below the size `least` it moves in even steps, so a guess of zero or the wrong sign is no trap.
    """
    centre = np.arcsinh(guess / least)
    return Prior(
        lambda z: least * np.sinh(centre + 2 * width * np.sinh(z / 2)),
        lambda x: 2 * np.arcsinh((np.arcsinh(x / least) - centre) / (2 * width)),
    )


def between(low: float, high: float) -> Prior:
    """Uniform; in the logarithm, if the range is positive."""
    if low > 0:
        logs = between(0, np.log(high / low))
        return Prior(lambda z: low * np.exp(logs.value(z)), lambda x: logs.z(np.log(x / low)))
    return Prior(lambda z: low + (high - low) * ndtr(z), lambda x: ndtri((x - low) / (high - low)))


def as_prior(name: str, given: Any) -> Prior:
    """A prior from a range, or from a frozen SciPy distribution."""
    if not is_prior(given):
        return between(*as_range(name, given))
    try:
        usable = np.ndim(middle := given.ppf(0.5)) == 0 and given.pdf(middle) > 0
    except (TypeError, AttributeError):
        usable = False
    if not usable:
        raise InputError(
            f"The prior of {name} must be one continuous distribution with valid parameters, such "
            "as scipy.stats.lognorm(0.5, scale=2)."
        )
    # Each tail is taken from its own side, where a small probability keeps its digits.
    return Prior(
        lambda z: np.where(z < 0, given.ppf(ndtr(z)), given.isf(ndtr(-z))),
        lambda x: ndtri(given.cdf(x)),
    )
