"""Equations with other parameters and a correction, as a system."""

import dataclasses
import math
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, ArrayLike

from ...systems.protocol import State, System, advance
from ...systems.rules import remake
from .correction import Correction


class Corrected(System):
    """The correction acts for half a step before and after the equations' own `substeps`.

    That is of second order, and leaves the equations their own solver, whatever it is.
    """

    equations: System
    #: These replace the equations' own, so that `remake` can reach them.
    params: Any
    correction: Correction | None
    u0: np.ndarray
    t0: Any = eqx.field()  # a NumPy number, which is data to `jit`
    substeps: int = eqx.field(static=True)

    adjustable = ("t0",)
    dt = property(lambda self: self.equations.dt * self.substeps)  # type: ignore[assignment]
    components = property(lambda self: self.equations.components)  # type: ignore[assignment]

    @classmethod
    def of(cls, equations: System) -> "Corrected":
        """The same dynamics as `equations`."""
        params = getattr(equations, "params", None)
        named = dict(params) if isinstance(params, dict) else {}
        start: dict[str, Any] = {"u0": equations.u0, "t0": np.float64(equations.t0)}
        return Corrected(equations=equations, params=named, correction=None, substeps=1, **start)

    def varied(self, params: dict[str, Any], weights: np.ndarray, u0: Any, t0: Any) -> "Corrected":
        correction = self.correction and dataclasses.replace(self.correction, weights=weights)
        changes = {"params": self.params | params, "correction": correction}
        return dataclasses.replace(self, **changes, u0=u0, t0=np.float64(t0))

    @property
    def uncorrected(self) -> System:
        return with_parameters(self.equations, self.params)

    def step(self, u: State, t: ArrayLike) -> State:
        if self.correction is None:
            return self.uncorrected.step(u, t)
        if self.discrete:
            return self.uncorrected.step(u, t) + self.correction(u)
        u = advance(self.uncorrected, u + self.dt / 2 * self.correction(u), t, self.substeps)
        return u + self.dt / 2 * self.correction(u)

    def velocity(self, u: State, t: ArrayLike) -> State | None:
        own = self.uncorrected.velocity(u, t)
        return own if own is None or self.correction is None else own + self.correction(u)

    def physical(self, u: State) -> Array:
        return self.equations.physical(u)

    def with_step(self, dt: float) -> "Corrected":
        substeps = math.ceil(dt / self.equations.dt - 1e-6) if self.correction else 1
        equations = remake(self.equations, dt=dt / substeps)
        return dataclasses.replace(self, equations=equations, substeps=substeps)

    @property
    def name(self) -> str:
        return self.equations.name

    @property
    def discrete(self) -> bool:
        return self.equations.discrete

    @property
    def coordinates(self) -> dict[str, np.ndarray]:
        return self.uncorrected.coordinates


def named_parameters(system: Any) -> dict[str, np.ndarray]:
    """Those that have a name and hold real numbers."""
    params = getattr(system, "params", None)
    named = params if isinstance(params, dict) else {}
    return {k: v for k, v in named.items() if eqx.is_array(v) and v.dtype.kind == "f"}


def with_parameters(system: Any, values: dict[str, Any]) -> Any:
    """As `remake`, without its checks, so that the values may be traced."""
    if not values:
        return system
    return eqx.tree_at(lambda s: s.params, system, {**system.params, **values})
