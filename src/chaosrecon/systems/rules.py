"""Systems given by a rule: `Flow` for differential equations and `Map` for iterations."""

import copy
import functools
import math
import numbers
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Self, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from .._checks import listing, positive
from .._precision import precision
from ..errors import InputError
from .diffusion import as_key, shaken
from .events import Event, Passage, Rate, Surface, as_events, at_events, step_through
from .inputs import Drive, as_names, undriven
from .layout import Layout, as_array, as_flat, labels, layout_of, time_of
from .programs import influence
from .protocol import State, System, require_system
from .rule_checks import check_function, check_rule
from .sensors import Sensor, Wiring, as_wiring
from .solvers import RK4, Term, require_solver, solver_step
from .space import Space, as_space

Rule = Callable[..., Any]
S = TypeVar("S", bound=System)

#: A NumPy number is data to `jit`, so another start of the clock is not another program.
_ZERO = np.float64(0)


class Equations(System):
    """What systems with a rule share: the rule, its parameters, a labelled state and a clock."""

    rule: Rule
    u0: np.ndarray
    params: Any
    components: tuple[str, ...] = eqx.field(static=True)
    t0: float = eqx.field(default=_ZERO, kw_only=True)
    #: How the rule sees the state; None for a real vector.
    layout: Layout | None = eqx.field(static=True, default=None, kw_only=True)
    wiring: Wiring | None = eqx.field(default=None, kw_only=True)
    inputs: tuple[str, ...] = eqx.field(static=True, default=(), kw_only=True)
    drive: Drive | None = eqx.field(default=None, kw_only=True)
    space: Space | None = eqx.field(default=None, kw_only=True)

    def __init__(
        self,
        rule: Rule,
        u0: Any,
        params: Any,
        components: Any,
        t0: float | None = None,
        sensors: Any = None,
        inputs: Any = None,
        positions: Any = None,
        periods: Any = None,
    ) -> None:
        layout = layout_of(as_array(u0))
        self.rule = rule
        self.components = labels(components, layout)
        self.space, self.drive = as_space(positions, periods, layout), None
        self.inputs = as_names(inputs, self.components)
        self.params = _without(as_params(params), self.inputs)
        self.u0 = as_flat(u0, layout, self.components)
        self.layout = layout if layout.complex or len(layout.shape) > 1 else None
        self.wiring = as_wiring(sensors, self)
        self.t0 = _ZERO if t0 is None else as_time(t0, self.discrete)
        if t0 is None and (carried := time_of(u0)):
            self.check()
            self.t0 = _ZERO if self.autonomous else as_time(carried, self.discrete)

    def __check_init__(self) -> None:
        self.check()

    def check(self) -> None:
        """Raises InputError if the rule or a sensor cannot be used."""
        form, now = self.form, np.ascontiguousarray(self.u0[: len(self.components)])
        state = (now.view(complex) if form.complex else now).reshape(form.shape)
        params, time = self.params, self._some_time()
        if self.inputs:
            params = params | dict.fromkeys(self.inputs, np.zeros(()))
        check_rule(self.rule, self._rule_states(state), params, time, form)
        for column, sensor in self.sensors.items():
            if callable(sensor.reads):
                check_function(f"The sensor {column!r}", sensor.reads, (state, params, time), [()])
        for name, function, shapes in self._functions():
            kinds = "iuf" + "c" * bool(form.complex and shapes != [()])
            check_function(name, function, (state, params, time), shapes, kinds)

    def _functions(self) -> Iterator[tuple[str, Rule, list[tuple[int, ...]]]]:
        """Further functions of the user's, each with its name and the shapes that it may give."""
        return iter(())

    def _rule_states(self, state: np.ndarray) -> tuple[np.ndarray, ...]:
        return (state,)

    @property
    def sensors(self) -> dict[str, Sensor]:
        """The sensors that were declared, by column."""
        return dict(self.wiring.sensors) if self.wiring else {}

    _sensors = sensors
    _space = property(lambda self: self.space)  # type: ignore[assignment]
    _inputs = property(lambda self: self.inputs)  # type: ignore[assignment]
    _drive = property(lambda self: self.drive)  # type: ignore[assignment]

    def _driven(self, drive: Drive | None, t0: Any) -> Self:
        return replaced(self, drive=drive, t0=t0)

    def _sensed(self, function: Any, components: Any, t: ArrayLike) -> Any:
        value = function(self.form.unflatten(components), self._at(self.params, t), self._told(t))
        return jnp.reshape(jnp.asarray(value, components.dtype), ())

    def _told(self, t: ArrayLike) -> Any:
        """The time as the user's functions get it."""
        return t

    def _at(self, params: Any, t: ArrayLike) -> Any:
        """The parameters as the rule gets them: with the inputs at time `t`."""
        if not self.inputs:
            return traceable(params)
        if self.drive is None:
            raise undriven(self.inputs)
        return traceable(params) | dict(zip(self.inputs, self.drive(t), strict=True))

    def apply(self, u: ArrayLike, params: Any, t: ArrayLike) -> State:
        """The rule's value as a flat vector like `u`; it may return a list or a scalar."""
        return self._applied(self.rule, params, u, t)

    def _applied(self, function: Rule, params: Any, u: ArrayLike, t: ArrayLike) -> State:
        u = jnp.asarray(u)
        form = self.layout or Layout(u.shape)
        value = function(form.unflatten(u), self._at(params, t), self._told(t))
        return form.flatten(value).astype(u.dtype)

    @property
    def form(self) -> Layout:
        return self.layout or Layout((len(self.components),))

    @property
    def autonomous(self) -> bool:
        """Whether the rule, and any events, ignore the time."""
        if self.inputs or self._stochastic:
            return False

        def everything(t: Any) -> Any:
            u = jnp.asarray(self.u0)
            return self.apply(u, self.params, t), at_events(self._surfaces, u, t)

        with precision(64):
            return not influence(everything, self._some_time())[0]

    def _some_time(self) -> np.ndarray:
        return np.zeros(())

    def remade(self, u0: Any, changed: dict[str, Any], settings: dict[str, Any]) -> Self:
        """A copy with a new start unless it is None, `changed` parameters, and `settings`."""
        system = self.with_params(changed).rewired(settings)
        if u0 is not None:
            system = replaced(system, u0=as_flat(u0, self.form, self.components))
            # Where the rule ignores the clock, it is only a label, and stays as it is.
            if (carried := time_of(u0)) is not None and not self.autonomous:
                settings = {"t0": carried, **settings}
        if "t0" in settings:
            system = replaced(system, t0=as_time(settings["t0"], self.discrete))
        return replaced(system, dt=positive("dt", settings["dt"])) if "dt" in settings else system

    def rewired(self, settings: dict[str, Any]) -> Self:
        """A copy with the `sensors` and `inputs` that are among the settings."""
        system = self
        if "sensors" in settings:
            system = replaced(system, wiring=as_wiring(settings["sensors"], self))
        if "inputs" in settings:
            names = as_names(settings["inputs"], self.components)
            system = replaced(system, inputs=names, drive=None, params=_without(self.params, names))
        if system is not self:
            system.check()
        return system

    def with_params(self, changed: dict[str, Any]) -> Self:
        if not changed:
            return self
        system = replaced(self, params=self.params | changed)
        if _kinds(changed) != _kinds({name: self.params[name] for name in changed}):
            system.check()
        return system

    @property
    def adjustable(self) -> tuple[str, ...]:
        """What `remake` can change beside the start and the parameters."""
        return ("t0", "sensors", "inputs")

    @property
    def name(self) -> str:
        return getattr(self.rule, "__name__", "rule").strip("_<>")

    @property
    def settings(self) -> dict[str, Any]:
        """The parameters that have a name and are single numbers."""
        named = self.params if isinstance(self.params, dict) else {}
        single = {k: v for k, v in named.items() if eqx.is_array(v) and v.ndim == 0}
        return {k: complex(v) if np.iscomplexobj(v) else float(v) for k, v in single.items()}

    def __repr__(self) -> str:
        if not isinstance(self.u0, np.ndarray) or self.u0.ndim != 1:
            return super().__repr__()
        parts = [self.name, *(f"{key}={value:g}" for key, value in self.settings.items())]
        if not self.discrete:
            parts.append(f"dt={self.dt:g}")
        if self.t0:
            parts.append(f"t0={self.t0:g}")
        return f"{type(self).__name__}({', '.join(parts)}; {listing(self.components, 5)})"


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
    inputs : sequence of str, optional
        Columns that drive the system, such as a logged force. The rule reads each one's value at
        time t from its parameters, by name.
    positions : array_like, optional
        Where each entry of `u0` is: a number, or a row of two or three. Results carry them, and a
        large system's filter works locally. By default it takes `u0` for a grid that wraps round.
    periods : float or sequence of float, optional
        The length after which each axis of the positions wraps round. None where it does not.
    events : sequence of Event, optional
        Impacts and resets, and the places at which the rule jumps.
    diffusion : callable, optional
        `diffusion(u, params, t)` gives the strength g of an independent white noise on each
        component, or one strength for all: du = rule dt + g dW, in Itô's sense. Runs take a `seed`.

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
    diffusion: Rule | None = eqx.field(default=None, kw_only=True)
    #: The random key of the noise. Without one, a step is that of the rule alone.
    key: Any = eqx.field(default=None, kw_only=True)

    def __init__(
        self,
        rule: Rule,
        u0: Any,
        params: Any = None,
        *,
        dt: float,
        solver: Any = None,
        components: Sequence[str] | None = None,
        t0: float | None = None,
        sensors: Mapping[str, Any] | None = None,
        inputs: Sequence[str] = (),
        positions: Any = None,
        periods: Any = None,
        events: Sequence[Event] = (),
        diffusion: Rule | None = None,
    ) -> None:
        self.solver = RK4() if solver is None else require_solver(solver)
        self.events, self.diffusion = as_events(events), diffusion
        self.key = None if diffusion is None else as_key(0)
        super().__init__(rule, u0, params, components, t0, sensors, inputs, positions, periods)
        self.dt = positive("dt", dt)

    def step(self, u: State, t: ArrayLike) -> State:
        return self.step_by(u, t, self.dt)

    def step_by(self, u: State, t: ArrayLike, dt: Any) -> State:
        """One step of any length, which may be traced."""
        if self.events or self.key is not None:
            return self._passage(u, t, dt).state
        term = Term(lambda s, y, p: self.apply(y, p, s), lambda s: self._at(self.params, s))
        return solver_step(self.solver, term, jnp.asarray(u), t, dt, self.params)

    def _passage(self, u: State, t: ArrayLike, dt: Any) -> Passage:
        def solve(rate: Rate, u: State, t: Any, h: Any) -> State:
            return solver_step(self.solver, Term(lambda s, y, p: rate(s, y)), u, t, h, None)

        u, rate = jnp.asarray(u), lambda s, y: self.velocity(y, s)
        if self.key is not None:
            rate = shaken(rate, self._diffusion, self.key, u, t, dt, self.dt)
        if not self.events:
            return Passage(solve(rate, u, t, dt), jnp.zeros(0, int), jnp.zeros(0))
        return step_through(self._surfaces, rate, solve, u, t, dt)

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

    @property
    def _stochastic(self) -> bool:
        return self.diffusion is not None

    def _diffusion(self, u: State, t: ArrayLike) -> State:
        diffusion: Any = self.diffusion

        def each(u: Any, *others: Any) -> Any:
            g = jnp.broadcast_to(jnp.asarray(diffusion(u, *others)), u.shape)
            # A real strength is that of the real and of the imaginary part alike.
            return g * (1 + 1j) if self.form.complex and not jnp.iscomplexobj(g) else g

        return self._applied(each, self.params, u, t)

    def _keyed(self, key: Any) -> Self:
        return replaced(self, key=key) if self._stochastic else self

    def _functions(self) -> Iterator[tuple[str, Rule, list[tuple[int, ...]]]]:
        if (self.events or self._stochastic) and not getattr(self.solver, "calls_rule", True):
            raise InputError("A periodic field takes no events or diffusion. Write it as a Flow.")
        for number, one in enumerate(self.events, 1):
            yield f"The when of event {number}", one.when, [()]
            if one.then is not None:
                yield f"The then of event {number}", one.then, [self.form.shape]
        if self.diffusion is not None:
            yield "The diffusion", self.diffusion, [self.form.shape, ()]

    def rewired(self, settings: dict[str, Any]) -> Self:
        system = super().rewired(settings)
        if "events" in settings:
            system = replaced(system, events=as_events(settings["events"]))
        if "diffusion" in settings:
            g = settings["diffusion"]
            system = replaced(system, diffusion=g, key=None if g is None else as_key(0))
        if settings.keys() & {"events", "diffusion"}:
            system.check()
        return system

    def velocity(self, u: State, t: ArrayLike) -> State:
        return self.apply(u, self.params, t)

    @property
    def adjustable(self) -> tuple[str, ...]:
        return ("t0", "dt", "sensors", "inputs", "events", "diffusion")

    @property
    def _refinable(self) -> bool:
        return type(self).step is Flow.step and type(self).tangent_step is System.tangent_step

    __repr__ = Equations.__repr__


class Map(Equations):
    """The iteration u ← rule(u, params, n).

    Parameters
    ----------
    rule, u0, params, components, sensors, inputs, positions, periods
        As for `Flow`. The rule's n is an integer, so it can index an array.
    dt : float, optional
        With a step other than 1, the map stands for a flow, as a learned one-step model does. Times
        and exponents are then in the flow's unit, and n is the time over `dt`.
    t0 : float, optional
        The time at `u0`, with the same default as for `Flow`.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> turn = cr.Map(lambda z, p, n: 1j * z, 1 + 0j, components="z")
    >>> turn.components
    ('z_re', 'z_im')
    >>> cr.trajectory(turn, 1).state.values.tolist()
    [[1.0, 0.0], [0.0, 1.0]]
    """

    dt: float = eqx.field(static=True)

    def __init__(
        self,
        rule: Rule,
        u0: Any,
        params: Any = None,
        *,
        dt: float | None = None,
        components: Sequence[str] | None = None,
        t0: float | None = None,
        sensors: Mapping[str, Any] | None = None,
        inputs: Sequence[str] = (),
        positions: Any = None,
        periods: Any = None,
    ) -> None:
        self.dt = 1.0 if dt is None else positive("dt", dt)
        super().__init__(rule, u0, params, components, t0, sensors, inputs, positions, periods)

    def step(self, u: State, t: ArrayLike) -> State:
        return self.apply(u, self.params, jnp.round(t) if self.discrete else t)

    def _told(self, t: ArrayLike) -> Any:
        return jnp.round(jnp.asarray(t) / self.dt).astype(int)

    def _some_time(self) -> np.ndarray:
        return np.zeros((), int)

    @property
    def discrete(self) -> bool:
        return self.dt == 1

    __repr__ = Equations.__repr__


def remake(system: S, u0: Any = None, **params: Any) -> S:
    """A copy of a system with another start, clock, step, sensors or named parameters.

    Parameters
    ----------
    system : System
    u0 : array_like, optional
        Shaped as at construction, or flat. If it is a row of a trajectory and the rule depends on
        time, the clock goes on from that row's time.
    **params
        Parameters by name; `t0`, the time at `u0`; `dt`, a flow's step; the `delays` of a
        `DelayFlow`; and `sensors`, `inputs`, `events` and `diffusion`, in place of those that it
        has. A parameter that is named as an input becomes one. Other numbers than `dt` and delays
        compile nothing anew.

    Returns
    -------
    System

    Examples
    --------
    >>> import chaosrecon as cr
    >>> cr.remake(cr.systems.lorenz63(), rho=35, t0=10)
    Flow(lorenz63, sigma=10, rho=35, beta=2.66667, dt=0.01, t0=10; x, y, z)
    """
    require_system(system)
    known = getattr(system, "params", None)
    known = known if isinstance(known, dict) else {}
    adjustable = getattr(system, "adjustable", ())
    settings = {k: params.pop(k) for k in adjustable if k in params and k not in known}
    for name, value in params.items():
        if name not in known:
            remedy = (
                f"Its parameters are {listing(list(known))}."
                if known
                else "Only a Flow or Map whose params is a dict has named parameters."
            )
            raise InputError(f"{system.name} has no parameter {name!r}. {remedy}")
        if isinstance(value, str) and not isinstance(known[name], str):
            raise InputError(f"Parameter {name} must be a number; got {value!r}.")
    changed = as_params(params)
    if hasattr(system, "remade"):
        return system.remade(u0, changed, settings)
    if "t0" in settings:
        system = replaced(system, t0=as_time(settings["t0"], system.discrete))
    if "sensors" in settings:
        system = system.with_sensors(settings["sensors"])  # type: ignore[attr-defined]
    if u0 is not None:
        system = replaced(system, u0=as_flat(u0, Layout(system.u0.shape)))
    return replaced(system, params=known | changed) if changed else system


def replaced(system: S, **fields: Any) -> S:
    """A copy with fields changed. `eqx.tree_at` is slower, and cannot reach static fields."""
    system = copy.copy(system)
    for name, value in fields.items():
        object.__setattr__(system, name, value)
    return system


def traceable(params: Any) -> Any:
    """NumPy leaves as JAX's: a system that `jit` closes over may index them by a traced value."""

    def convert(leaf: Any) -> Any:
        numeric = isinstance(leaf, np.ndarray) and leaf.dtype.kind in "biufc"
        return jnp.asarray(leaf) if numeric else leaf

    return jax.tree.map(convert, params)


def as_time(t0: Any, whole: bool = False) -> float:
    try:
        time = math.nan if isinstance(t0, str | bool) else float(t0)
    except (TypeError, ValueError):
        time = math.nan
    if not math.isfinite(time) or (whole and not time.is_integer()):
        kind = "whole number of iterations" if whole else "finite number"
        raise InputError(f"t0 must be a {kind}; got {t0!r}.")
    return np.float64(time)


def as_params(params: Any) -> Any:
    """Numbers become double-precision arrays, so that a new value is data and not a new program."""

    def convert(leaf: Any) -> Any:
        if isinstance(leaf, jax.core.Tracer | bool):
            return leaf
        if not (isinstance(leaf, numbers.Complex) or eqx.is_array(leaf)):
            return leaf
        array = np.array(leaf)
        if array.dtype.kind in "fc" or (array.dtype.kind in "iu" and array.ndim == 0):
            array = array.astype(complex if array.dtype.kind == "c" else float)
        if np.isnan(array).any():
            raise InputError("A parameter is NaN. Give each one a value.")
        return array

    if isinstance(params, Mapping):  # by hand, to keep the user's order
        return {name: jax.tree.map(convert, value) for name, value in params.items()}
    return jax.tree.map(convert, params)


def _without(params: Any, inputs: tuple[str, ...]) -> Any:
    """The parameters that are not inputs."""
    if not inputs:
        return params
    if not isinstance(params, dict | None):
        raise InputError("A rule reads its inputs by name, so params must be a dict. Make it one.")
    return {name: value for name, value in (params or {}).items() if name not in inputs}


def _kinds(params: Any) -> Any:
    return jax.tree.map(lambda leaf: (np.shape(leaf), np.iscomplexobj(leaf)), params)
