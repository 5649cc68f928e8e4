"""Equations with other parameters and a correction, as a system."""

import dataclasses
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Self, TypeVar

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, ArrayLike

from ..._arrays import Params, Real
from ...errors import InputError
from ...systems.instruments.inputs import Drive
from ...systems.instruments.sensors import Sensor, Wiring, as_wiring
from ...systems.instruments.space import Space
from ...systems.kinds.equations import Equations
from ...systems.parts import Fields, Jumps, Noise, Rig, Stepping
from ...systems.protocol import State, System, advance, keyed, surfaces
from ...systems.remaking import remake, replaced
from ...systems.rules.diffusion import Additive
from ...systems.rules.events import Passage
from .correction import Correction
from .formula import Formula, completed

_Kind = TypeVar("_Kind", bound="Corrected")


class Corrected(System):
    """The correction acts for half a step before and after the equations' own `substeps`.

    That is of second order, and leaves the equations their own solver, whatever it is.
    """

    equations: System
    #: These replace the equations' own, so that `remake` can reach them.
    params: Params
    correction: Correction | None
    u0: np.ndarray
    # It is kept as a NumPy number, so that a new value does not compile the program again.
    t0: Any = eqx.field()
    substeps: int = eqx.field(static=True)
    #: These replace the equations' own sensors.
    wiring: Wiring | None = eqx.field(default=None, kw_only=True)
    #: Terms that are added to the rule.
    formula: Formula | None = eqx.field(default=None, kw_only=True)
    #: For each parameter that varies: about how far, and the strength of its random walk. Filters
    #: follow such a parameter along a record, and runs hold it at its mean.
    drifts: dict[str, np.ndarray] | None = eqx.field(default=None, kw_only=True)

    adjustable = ("t0", "sensors")
    dt = property(lambda self: self.equations.dt * self.substeps)  # type: ignore[assignment]
    components = property(lambda self: self.equations.components)  # type: ignore[assignment]

    @classmethod
    def of(cls, equations: System) -> "Corrected":
        """The same dynamics as `equations`."""
        params = getattr(equations, "params", None)
        named = dict(params) if isinstance(params, dict) else {}
        start: dict[str, Any] = {"u0": equations.u0, "t0": np.float64(equations.t0)}
        return Corrected(equations=equations, params=named, correction=None, substeps=1, **start)

    def varied(
        self, params: dict[str, np.ndarray], weights: np.ndarray, u0: np.ndarray, t0: float
    ) -> "Corrected":
        """Another draw. The terms' coefficients are among the `params`, under their labels."""
        correction = self.correction and dataclasses.replace(self.correction, weights=weights)
        formula, own = self.formula, {k: v for k, v in params.items() if k in self.params}
        if formula is not None:
            values = np.array([params[label] for label in formula.labels(self.components)])
            formula = dataclasses.replace(formula, coefficient=values)
        changes = {"params": self.params | own, "correction": correction, "formula": formula}
        return dataclasses.replace(self, **changes, u0=u0, t0=np.float64(t0))

    def require_remakable(self, names: Iterable[str]) -> None:
        if delays := set(names) & set(getattr(innermost(self), "given", ())):
            raise InputError(
                f"The delay {min(delays)!r} of a calibration cannot be changed. Remake the "
                "equations themselves, with the estimates and that delay."
            )

    @property
    def uncorrected(self) -> System:
        """The equations with their parameters and added terms, but no flexible correction."""
        equations = with_parameters(self.equations, self.params)
        return equations if self.formula is None else completed(equations, self.formula)

    def step(self, u: State, t: ArrayLike) -> State:
        if self.correction is None:
            return self.uncorrected.step(u, t)
        if self.discrete:
            return self.uncorrected.step(u, t) + self.correction(u)
        u = advance(self.uncorrected, u + self.dt / 2 * self.correction(u), t, self.substeps)
        return u + self.dt / 2 * self.correction(u)

    def step_by(self, u: State, t: ArrayLike, dt: Real) -> State:
        """A step of any length, where the equations can take one."""
        equations: Any = self.uncorrected
        if self.correction is None:
            return equations.step_by(u, t, dt)
        u, h = u + dt / 2 * self.correction(u), dt / self.substeps
        u = jax.lax.fori_loop(0, self.substeps, lambda i, u: equations.step_by(u, t + i * h, h), u)
        return u + dt / 2 * self.correction(u)

    def velocity(self, u: State, t: ArrayLike) -> State | None:
        own = self.uncorrected.velocity(u, t)
        return own if own is None or self.correction is None else own + self.correction(u)

    def physical(self, u: State) -> Array:
        return self.equations.physical(u)

    def with_step(self, dt: float) -> "Corrected":
        substeps = math.ceil(dt / self.equations.dt - 1e-6) if self.correction else 1
        equations = remake(self.equations, dt=dt / substeps)
        return dataclasses.replace(self, equations=equations, substeps=substeps)

    def shaken(self, strength: np.ndarray, relative: bool = False) -> Self:
        """The system with noise of a constant strength added to its equations."""
        own: Any = self.equations
        return replaced(
            self, equations=replaced(own, diffusion=Additive(strength, own.form, relative))
        )

    @property
    def sensors(self) -> dict[str, Sensor]:
        return dict(self.wiring.sensors) if self.wiring else self.equations._rig.sensors

    def with_sensors(self, sensors: Mapping[str, Sensor]) -> Self:
        if isinstance(self.equations, Equations):
            # The equations check the new sensors, and raise if they do not fit.
            self.equations.rewired({"sensors": sensors})
        return replaced(self, wiring=as_wiring(sensors, self) or Wiring({}))

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(self.equations._rig.inputs)

    # The parts are those of the equations, with this system's parameters, sensors and correction.

    @property
    def _stepping(self) -> Stepping:
        return Stepping(self.equations._stepping.refinable)

    @property
    def _space(self) -> Space | None:
        return self.uncorrected._space

    @property
    def _fields(self) -> Fields | None:
        return self.equations._fields and self.uncorrected._fields

    @property
    def _rig(self) -> Rig:
        return self.equations._rig._replace(
            sensors=self.sensors,
            read=lambda *given: self.uncorrected._rig.read(*given),
            driven=self._driven,
        )

    @property
    def _jumps(self) -> Jumps | None:
        return self.equations._jumps and Jumps(surfaces(self.uncorrected), self._passage)

    @property
    def _noise(self) -> Noise | None:
        if (own := self.equations._noise and self.uncorrected._noise) is None:
            return None
        return own._replace(keyed=lambda key: replaced(self, equations=keyed(self.equations, key)))

    def _driven(self, drive: Drive | None, t0: float) -> Self:
        return replaced(self, equations=self.equations._rig.driven(drive, self.equations.t0), t0=t0)

    def _passage(
        self,
        u: State,
        t: ArrayLike,
        dt: Real,
        upto: Real | None = None,
        push: Callable[[State], Array] | None = None,
    ) -> Passage:
        """The correction is part of the rule here, so that it moves no state off an event."""
        pushes = [one for one in (push, self.correction) if one is not None]
        equations: Any = self.uncorrected
        return equations._passage(u, t, dt, upto, lambda u: sum(one(u) for one in pushes))

    @property
    def name(self) -> str:
        return self.equations.name

    @property
    def discrete(self) -> bool:
        return self.equations.discrete

    @property
    def coordinates(self) -> dict[str, np.ndarray]:
        return self.uncorrected.coordinates


def recast(system: Corrected, kind: type[_Kind], **changes: Any) -> _Kind:
    """The same system as another subclass of `Corrected`, with some of its fields changed."""
    names = [field.name for field in dataclasses.fields(kind) if field.name not in changes]
    return kind(**{name: getattr(system, name) for name in names}, **changes)


def innermost(system: System) -> Any:
    """The equations within any calibrations, with their parameters and terms."""
    return innermost(system.uncorrected) if isinstance(system, Corrected) else system


def named_parameters(system: System) -> dict[str, np.ndarray]:
    """The parameters that have a name and hold real numbers."""
    params = getattr(system, "params", None)
    named = params if isinstance(params, dict) else {}
    return {k: v for k, v in named.items() if eqx.is_array(v) and v.dtype.kind == "f"}


def with_parameters(system: Any, values: dict[str, Any]) -> System:
    """The system with new parameters. It skips `remake`'s checks, so values may be traced."""
    if not values:
        return system
    return replaced(system, params={**system.params, **values})
