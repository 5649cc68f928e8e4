"""A system's Lyapunov time, which is remembered: forecast after forecast asks for it again."""

import math
from collections.abc import Hashable
from typing import Any

from ..errors import silenced
from ..systems.protocol import System
from .field import identity
from .spectrum import free_spectrum, leading

_known: dict[Hashable, tuple[float, bool]] = {}


def own_lyapunov_time(
    system: System, progress: bool | None, known_as: System | None = None, **run: Any
) -> tuple[float, bool]:
    """1/λ1 of its own run, or NaN without chaos; and whether that λ1 is trusted."""
    if (key := identity(known_as or system)) not in _known:
        with silenced():
            first = leading(free_spectrum(system, k=1, progress=progress, **run))
        time = lyapunov_time(float(first), float(first.stderr), first.attrs["T"])
        if len(_known) >= 8:
            del _known[next(iter(_known))]
        _known[key] = time, bool(first.trusted)
    return _known[key]


def lyapunov_time(exponent: float, stderr: float, span: float) -> float:
    """Shear alone gives a run some e-foldings."""
    return 1 / exponent if exponent > 2 * stderr + 10 / span else math.nan
