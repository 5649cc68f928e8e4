"""Differential equations, with their events and noise."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy.typing as npt
from jaxtyping import Array, ArrayLike

from ..._arrays import Params, Real
from ..._checks import positive
from ...errors import InputError
from ..instruments.inputs import Drive
from ..instruments.sensors import Sensor
from ..parts import Jumps, Stepping
from ..protocol import State, System
from ..remaking import replaced
from ..rules.diffusion import Wiener, noisy_passage
from ..rules.events import Event, Passage, Rate, Surface, as_events, step_through
from ..solvers.stepping import require_solver, solver_step
from ..solvers.unrolled import RK4, Term
from .equations import Equations, Rule


class Flow(Equations):
    """The differential equation du/dt = rule(u, params, t).

    Parameters
    ----------
    rule : callable
        Written with `jax.numpy`; returns an array, or a list, shaped like u.
    u0 : array_like
        The start, of any shape, real or complex. The rule sees the state in this form (a real
        number as a vector of one). Results, and the attribute `u0`, hold it flat and real.
    params : dict or other pytree, optional
        The numbers that the rule gets as its second argument. They become float64 arrays, so keep
        sizes and indices out. Only a dict lets `remake`, `calibrate`, `fit` and the command line
        address parameters by name.
    dt : float
        The step.
    solver : diffrax solver, optional
        By default the classical RK4. An explicit solver takes one step of `dt`, and an implicit
        one adapts within it. Multistep, split and stochastic solvers are refused.
    components : sequence of str, optional
        A label for each entry of `u0`. A complex entry z gives z_re and z_im.
    t0 : float, optional
        The time at `u0`. By default 0; but if `u0` is a row of a trajectory and the rule depends
        on time, that row's time.
    sensors : dict, optional
        For each column of a record that is not simply a component: a `Sensor`, or what it reads.
    inputs : sequence of str, or dict, optional
        Columns that drive the system, such as a logged force. The rule reads each one's value at
        time t from its parameters, by name. A dict says of each whether it is "held" from one
        sample to the next or "smooth". By default one that moves in steps is held.
    positions : array_like, optional
        Where each entry of `u0` is: a number, or a row of two or three. Results carry them, and a
        large system's filter works locally. By default it takes `u0` for a grid that wraps round.
    periods : float or sequence of float, optional
        The length after which each axis of the positions wraps round. None where it does not.
    events : sequence of Event, optional
        Impacts and resets, and the places at which the rule jumps.
    diffusion : callable, optional
        `diffusion(u, params, t)` gives the strength g of an independent white noise on each
        component, or one strength for all: du = rule dt + g dW, in Itô's sense. For noises that
        components share, give a matrix with a row for each component and a column for each noise.
        Runs take a `seed`.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> decay = cr.Flow(lambda u, p, t: -p["rate"] * u, 1.0, {"rate": 2.0}, dt=0.01)
    >>> round(cr.trajectory(decay, 1).state[-1].item(), 6)
    0.135335
    """

    dt: float = eqx.field(static=True)
    solver: Any
    events: tuple[Event, ...] = eqx.field(default=(), kw_only=True)

    def __init__(
        self,
        rule: Rule,
        u0: npt.ArrayLike,
        params: Params = None,
        *,
        dt: float,
        solver: object = None,
        components: Sequence[str] | None = None,
        t0: float | None = None,
        sensors: Mapping[str, Sensor] | None = None,
        inputs: Sequence[str] | Mapping[str, str] = (),
        positions: object = None,
        periods: object = None,
        events: Sequence[Event] = (),
        diffusion: Rule | None = None,
    ) -> None:
        self.solver = RK4() if solver is None else require_solver(solver)
        self.events = as_events(events)
        super().__init__(
            rule, u0, params, components, t0, sensors, inputs, positions, periods, diffusion
        )
        self.dt = positive("dt", dt)

    def step(self, u: State, t: ArrayLike) -> State:
        return self.step_by(u, t, self.dt)

    def step_by(self, u: State, t: ArrayLike, dt: Real) -> State:
        """One step of any length, which may be traced."""
        return self._passage(u, t, dt).state

    def _passage(
        self, u: State, t: ArrayLike, dt: Real, upto: Any = None, push: Any = None
    ) -> Passage:
        """`push(u)` is added to the rule. A step stops wherever an input jumps."""
        u, upto = jnp.asarray(u), dt if upto is None else upto
        if self.drive is not None and self.drive.knots is not None:

            def piecewise(
                before: Passage, piece: Drive, delay: ArrayLike, length: Array
            ) -> Passage:
                own, part = replaced(self, drive=piece), jnp.minimum(upto - delay, length)
                part = jnp.where(part < 0, 0, part)
                return before.then(own._passage(before.state, t + delay, length, part, push))

            return self.drive.in_pieces(piecewise, Passage.at(u, len(self.events)), t, dt)

        def velocity(s: Real, y: State) -> State:
            return self.velocity(y, s) if push is None else self.velocity(y, s) + push(y)

        def solve(rate: Rate, u: State, t: Real, h: Real) -> State:
            term = Term(lambda s, y, p: rate(s, y), lambda s: self._at(self.params, s))
            return solver_step(self.solver, term, u, t, h, self.params)

        def leg(rate: Rate, u: State, t: Any, h: Real) -> Passage:
            if self.events:
                return step_through(self._surfaces, rate, solve, u, t, h)
            return Passage.at(solve(rate, u, t, h), 0)

        if self.key is None:
            return leg(velocity, u, t, upto)
        noise = Wiener.drawn(self._loading, self.key, u, t, dt, self.dt)
        return noisy_passage(noise, velocity, leg, self._surfaces, u, t, dt, upto)

    @property
    def _jumps(self) -> Jumps | None:
        return Jumps(self._surfaces, self._passage) if self.events else None

    @property
    def _surfaces(self) -> tuple[Surface, ...]:
        return tuple(
            Surface(
                functools.partial(self._sensed, one.when),
                one.then and functools.partial(self._applied, one.then, self.params),
                int(one.direction),
            )
            for one in self.events
        )

    def _functions(self) -> Iterator[tuple[str, Rule, list[tuple[int, ...]]]]:
        if (self.events or self._noise) and not getattr(self.solver, "calls_rule", True):
            raise InputError("A periodic field takes no events or diffusion. Write it as a Flow.")
        for number, one in enumerate(self.events, 1):
            yield f"The when of event {number}", one.when, [()]
            if one.then is not None:
                yield f"The then of event {number}", one.then, [self.form.shape]

    def rewired(self, settings: dict[str, str | float | dict[str, object] | None]) -> Self:
        system = super().rewired(settings)
        if "events" in settings:
            system = replaced(system, events=as_events(settings["events"]))
            system.check()
        return system

    def velocity(self, u: State, t: ArrayLike) -> State:
        return self.apply(u, self.params, t)

    @property
    def adjustable(self) -> tuple[str, ...]:
        return ("t0", "dt", "sensors", "inputs", "events", "diffusion")

    @property
    def _stepping(self) -> Stepping:
        kind = type(self)
        return Stepping(kind.step is Flow.step and kind.tangent_step is System.tangent_step)

    __repr__ = Equations.__repr__
