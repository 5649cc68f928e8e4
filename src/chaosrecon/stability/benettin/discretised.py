"""A system as the tangent loop runs it."""

from typing import Any

import numpy as np
from jaxtyping import Array, ArrayLike

from ...systems.kinds.flow import Flow
from ...systems.protocol import State, System, Tangents
from ...systems.solvers.spectral import ETDRK4


class Discretised(System):
    """`system` with a step and units that are data, so that changing them compiles nothing.

    Tangent vectors are held in multiples of `scale`. `dt` may differ from the system's own only
    if that is `refinable`.
    """

    system: System
    dt: Any
    scale: np.ndarray

    u0 = property(lambda self: self.system.u0)  # type: ignore[assignment]
    t0 = property(lambda self: self.system.t0)  # type: ignore[assignment]
    components = property(lambda self: self.system.components)  # type: ignore[assignment]

    def __init__(self, system: System, dt: np.ndarray, scale: np.ndarray) -> None:
        self.system, self.dt, self.scale = system, dt, scale

    def step(self, u: State, t: ArrayLike) -> State:
        system: Any = self.system
        return system.step_by(u, t, self.dt) if refinable(system) else system.step(u, t)

    def tangent_step(self, u: State, vectors: Tangents, t: ArrayLike) -> tuple[State, Tangents]:
        if refinable(self.system):
            return super().tangent_step(u, vectors, t)
        return self.system.tangent_step(u, vectors, t)

    def velocity(self, u: State, t: ArrayLike) -> State | None:
        return self.system.velocity(u, t)

    def physical(self, u: State) -> Array:
        return self.system.physical(u)


def refinable(system: System) -> bool:
    """Whether a system is a plain flow, which can take a step of another length."""
    return isinstance(system, Flow) and system._stepping.refinable


def spectral(system: Any) -> bool:
    """Whether a system is a periodic field that is stepped in Fourier modes."""
    return refinable(system) and type(system.solver) is ETDRK4


def original(system: System) -> System:
    return system.system if isinstance(system, Discretised) else system
