"""Checks for projects that build on chaosrecon.

The assertions need nothing more than chaosrecon. `chaosrecon.testing.strategies` needs Hypothesis.
"""

from .assertions import (
    assert_covariant,
    assert_exponent_sum,
    assert_jacobian,
    assert_zero_residual,
)
from .comparisons import assert_same_angles, assert_same_climate, assert_same_spectrum
from .contract import assert_system_contract
from .properties import assert_bounded, assert_equivariant

__all__ = [
    "assert_bounded",
    "assert_covariant",
    "assert_equivariant",
    "assert_exponent_sum",
    "assert_jacobian",
    "assert_same_angles",
    "assert_same_climate",
    "assert_same_spectrum",
    "assert_system_contract",
    "assert_zero_residual",
]
