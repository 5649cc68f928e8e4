"""What a system that was fitted to data knows of its own faults."""

import dataclasses
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from .protocol import System

#: A trusted λ1 has a standard error under this share of it. The other exponents may have twice
#: that share, of their own size or of λ1.
PRECISION = 0.04
#: Where no equations were known, an error of this share of λ1 is still an answer.
_DISCOVERED = 0.1
WEAK_CHAOS = (
    "The motion may be regular, but the record's spectrum has more than lines and white noise, so "
    "weak chaos is not ruled out."
)


def allowed_error(sizes: np.ndarray, leading: float, discovered: bool) -> np.ndarray:
    """The largest standard error at which each exponent of fitted equations is trusted."""
    shares = np.where(np.arange(len(sizes)), 2, 1) * PRECISION
    return np.maximum(shares * sizes, _DISCOVERED * leading * discovered)


class Along(NamedTuple):
    """Exponents from a system's Jacobians along the measured orbit, over a span of time."""

    exponent: tuple[float, ...] = ()
    stderr: tuple[float, ...] = ()
    span: float = 0.0
    #: The estimate so far, at the ends of equal blocks of the span.
    running: tuple[tuple[float, ...], ...] = ()


@dataclasses.dataclass(frozen=True)
class Evidence:
    """Estimates with errors, and findings in plain words. Equations have none."""

    #: The exponents along the measured orbit, where they are known.
    along: Along = Along()  # noqa: RUF009 (it is a tuple)
    #: What the equations' own uncertainty adds to the standard error of each exponent.
    systematic: tuple[float, ...] = ()
    #: What is added by other equations that fit as well, if these were found in the data.
    choice: tuple[float, ...] = ()
    #: False if the record's spectrum has a continuum, which leaves room for weak chaos.
    regular: bool = True
    #: A calibration at its estimate, and then with other values that the data allows.
    draws: tuple["System", ...] = ()
    #: The same data fitted from other seeds; or the draws, where their free runs count.
    replicas: tuple[Any, ...] = ()
    #: Reasons to trust no exponent, and things to know that withdraw no trust.
    doubts: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()
