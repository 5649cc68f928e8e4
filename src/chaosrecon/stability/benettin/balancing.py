"""Units for tangent vectors in which no component swamps another.

Exponents do not depend on the norm, but float64 does: beside a component near 10²⁴, QR loses one
near 1. We look for sizes s with |Jᵢⱼ| sⱼ / sᵢ ≤ ρ for all i and j, where ρ is the largest geometric
mean of |J| round any cycle i → j → … → i. No choice of units changes ρ, and none does better.
"""

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array

from ...systems.protocol import System
from ..field import jacobian
from .discretised import Discretised
from .tangents import over_members

#: The most components whose Jacobian is built for this.
LARGEST = 1024
#: Units are left as they are until an entry exceeds ρ by this factor.
_SLACK = 16.0


# It runs once or twice, so compiling it well would take longer than it saves.
@eqx.filter_jit(compiler_options={"xla_backend_optimization_level": 0})  # type: ignore[call-overload]
def jacobians(systems: System, states: Array, steps: Array) -> Array:
    """Each member's `jacobian` at `states(member, sample, n)`, taken at these step numbers."""

    def member(system: Discretised, states: Array) -> Array:
        times = system.t0 + steps * system.dt
        return jax.vmap(lambda u, t: jacobian(system.system, u, t))(states, times)

    return over_members(member, systems, states)


def balance(coupling: np.ndarray) -> np.ndarray:
    """The sizes s, as powers of two, from the typical |J| over one step; ones if it is balanced."""
    least = max(np.sqrt((coupling * coupling.T).max()), 1e-6)
    if not np.isfinite(least) or coupling.max() <= _SLACK * least:
        return np.ones(len(coupling))
    logs = np.log2(np.maximum(coupling, 1e-300))
    # The heaviest walk through the matrix gains log ρ a step, where ρ is its spectral radius. Sixty
    # steps make whole turns of all short cycles.
    walks = [np.zeros(len(logs))]
    for _ in range(120):
        walks.append((logs + walks[-1]).max(axis=1))
    rho = max((walks[120].max() - walks[60].max()) / 60, np.log2(least))
    if logs.max() <= rho + np.log2(_SLACK):
        return np.ones(len(coupling))
    sizes = np.max([walk - length * rho for length, walk in enumerate(walks)], axis=0)
    return 2.0 ** np.minimum(np.round(sizes), 330)
