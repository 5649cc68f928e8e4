"""Stand-ins for things of ours that have changed their make, and not their meaning.

A store knows a system by its parts. These are the parts that released stores know. Only their
names count, and none is ever called.
"""

from collections import namedtuple
from collections.abc import Callable

import jax.numpy as jnp

from ..learning.verdict import evidence
from ..systems.catalogue.kuramoto_sivashinsky import _kuramoto_sivashinsky
from ..systems.instruments import inputs
from ..systems.solvers import spectral
from ..systems.solvers.unrolled import Unrolled


class ETDRK4(Unrolled):
    symbols: Callable[..., object]
    flux: Callable[..., object]


Measured = namedtuple("Measured", "exponent stderr noise unexplained change local")
Drive = namedtuple("Drive", "coefficients start width end")


def _symbols() -> None:
    """It gave the linear part of the Kuramoto-Sivashinsky equation."""


def as_known(value: object) -> object:
    """Evidence had no twins, a drive no knots, and Kuramoto-Sivashinsky its own rule and solver."""
    if isinstance(value, evidence.Measured) and not value.twins:
        return Measured(*value[:-1])
    if isinstance(value, inputs.Drive) and value.knots is None:
        return Drive(*value[:4])
    equation = value.equation if isinstance(value, spectral.ETDRK4) else value
    flux = equation.nonlinear if isinstance(equation, spectral.Spectral) else None
    if not isinstance(flux, spectral.Flux) or flux.function is not _kuramoto_sivashinsky:
        return value
    return flux.function if value is equation else ETDRK4(_symbols, jnp.square)
