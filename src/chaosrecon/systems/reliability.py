"""What a system that was fitted to data knows of its own faults."""

import math
from typing import Any, NamedTuple


class Reliability(NamedTuple):
    """How far a system's exponents speak for what it stands for. Equations keep the defaults."""

    learned: bool = False
    #: The same data fitted from other seeds.
    replicas: tuple[Any, ...] = ()
    #: Reasons, in plain words, to trust no exponent.
    doubts: tuple[str, ...] = ()
    #: Exponents near or below this one may belong to the surrogate alone.
    floor: float = -math.inf
    #: How many exponents are worth computing by default.
    modes: int | None = None
    #: The span of time that the data covered, which bounds what it can tell.
    duration: float = math.inf
    #: How many modes the data pins down directly; negative exponents past them need more proof.
    pinned: int = 0
    #: The exponents of the equations that the surrogate was taught, and their standard errors.
    expected: tuple[tuple[float, ...], ...] = ()
    #: λ1 of the surrogate's Jacobians along the measured orbit, and its standard error.
    along_data: tuple[float, float] = (math.nan, math.nan)

    @property
    def fitted(self) -> bool:
        """Whether the system came from data, so that a plain free run is not the last word."""
        return self.learned
