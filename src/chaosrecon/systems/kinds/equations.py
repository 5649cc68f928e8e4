"""What systems that are given by a rule share."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import numpy.typing as npt
from jaxtyping import Array, ArrayLike

from ..._arrays import Params, Real
from ..._checks import listing, positive
from ..._precision import precision
from ...errors import InputError
from ...xla.programs import influence
from ..instruments.inputs import Drive, as_inputs, undriven
from ..instruments.sensors import Sensor, Wiring, as_wiring
from ..instruments.space import Space, as_space
from ..parts import Noise, Rig
from ..protocol import State, System, surfaces
from ..remaking import replaced
from ..rules.checks import check_function, check_rule
from ..rules.diffusion import Wiener, as_key, loaded
from ..rules.events import at_events
from ..rules.layout import Layout, as_array, as_flat, labels, layout_of, time_of
from ..rules.parameters import as_params, as_time, traceable

Rule = Callable[..., Any]
#: A NumPy number is data to `jit`, so another start of the clock is not another program.
_ZERO = np.float64(0)


class Equations(System):
    """What systems with a rule share: the rule, its parameters, a labelled state and a clock."""

    rule: Rule
    u0: np.ndarray
    params: Params
    components: tuple[str, ...] = eqx.field(static=True)
    t0: float = eqx.field(default=_ZERO, kw_only=True)
    #: How the rule sees the state; None for a real vector.
    layout: Layout | None = eqx.field(static=True, default=None, kw_only=True)
    wiring: Wiring | None = eqx.field(default=None, kw_only=True)
    inputs: tuple[str, ...] = eqx.field(static=True, default=(), kw_only=True)
    #: Pairs of an input's name and "held" or "smooth", for those that were declared so.
    shapes: tuple[tuple[str, str], ...] = eqx.field(static=True, default=(), kw_only=True)
    drive: Drive | None = eqx.field(default=None, kw_only=True)
    space: Space | None = eqx.field(default=None, kw_only=True)
    diffusion: Rule | None = eqx.field(default=None, kw_only=True)
    #: The random key of the noise. Without one, a step is that of the rule alone.
    key: Any = eqx.field(default=None, kw_only=True)

    def __init__(
        self,
        rule: Rule,
        u0: npt.ArrayLike,
        params: Params,
        components: str | Sequence[str] | None,
        t0: float | None = None,
        sensors: Mapping[str, Sensor] | None = None,
        inputs: str | Sequence[str] | Mapping[str, str] | None = None,
        positions: object = None,
        periods: object = None,
        diffusion: Rule | None = None,
    ) -> None:
        self.diffusion, self.key = diffusion, None if diffusion is None else as_key(0)
        layout = layout_of(as_array(u0))
        self.rule = rule
        self.components = labels(components, layout)
        self.space, self.drive = as_space(positions, periods, layout), None
        self.inputs, self.shapes = as_inputs(inputs, self.components)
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

    def _trial(self) -> tuple[np.ndarray, np.ndarray | dict[str, np.ndarray] | None, np.ndarray]:
        """A state, parameters and a time on which to try a function of the user's."""
        form, now = self.form, np.ascontiguousarray(self.u0[: len(self.components)])
        state = (now.view(complex) if form.complex else now).reshape(form.shape)
        inputs = dict.fromkeys(self.inputs, np.zeros(()))
        return state, self.params | inputs if inputs else self.params, self._some_time()

    def check(self) -> None:
        """Raises InputError if the rule or a sensor cannot be used."""
        form, (state, params, time) = self.form, self._trial()
        check_rule(self.rule, self._rule_states(state), params, time, form)
        for column, sensor in self.sensors.items():
            if callable(sensor.reads):
                check_function(f"The sensor {column!r}", sensor.reads, (state, params, time), [()])
        for name, function, shapes in self._functions():
            kinds = "iuf" + "c" * bool(form.complex and shapes != [()])
            check_function(name, function, (state, params, time), shapes, kinds)
        if self.diffusion is not None:
            # A plain vector may have a matrix, with a column for each of up to as many noises.
            shared = [(form.size, k + 1) for k in range(0 if self.layout else min(form.size, 64))]
            given = *self._rule_states(state), params, time
            shapes, kinds = [form.shape, (), *shared], "iufc" if form.complex else "iuf"
            check_function("The diffusion", self.diffusion, given, shapes, kinds)

    def _functions(self) -> Iterator[tuple[str, Rule, list[tuple[int, ...]]]]:
        """Further functions of the user's, each with its name and the shapes that it may give."""
        return iter(())

    def _rule_states(self, state: np.ndarray) -> tuple[np.ndarray, ...]:
        return (state,)

    @property
    def sensors(self) -> dict[str, Sensor]:
        """The sensors that were declared, by column."""
        return dict(self.wiring.sensors) if self.wiring else {}

    @property
    def _rig(self) -> Rig:
        inputs = dict.fromkeys(self.inputs) | dict(self.shapes)
        return Rig(self.sensors, self._sensed, inputs, self.drive, self._driven)

    @property
    def _space(self) -> Space | None:
        return self.space

    @property
    def _noise(self) -> Noise | None:
        if self.diffusion is None:
            return None
        return Noise(self._loading, lambda key: replaced(self, key=key))

    def _driven(self, drive: Drive | None, t0: Real) -> Self:
        return replaced(self, drive=drive, t0=t0)

    def _sensed(self, function: Rule, components: Array, t: ArrayLike) -> Array:
        value = function(self.form.unflatten(components), self._at(self.params, t), self._told(t))
        return jnp.reshape(jnp.asarray(value, components.dtype), ())

    def _told(self, t: ArrayLike) -> ArrayLike:
        """The time as the user's functions get it."""
        return t

    def _at(self, params: Params, t: ArrayLike) -> Array | dict[str, Array] | None:
        """The parameters as the rule gets them: with the inputs at time `t`."""
        if not self.inputs:
            return traceable(params)
        if self.drive is None:
            raise undriven(self.inputs)
        return traceable(params) | dict(zip(self.inputs, self.drive(t), strict=True))

    def apply(self, u: ArrayLike, params: Params, t: ArrayLike) -> State:
        """The rule's value as a flat vector like `u`; it may return a list or a scalar."""
        return self._applied(self.rule, params, u, t)

    def _applied(self, function: Rule, params: Params, u: ArrayLike, t: ArrayLike) -> State:
        u = jnp.asarray(u)
        form = self.layout or Layout(u.shape)
        value = function(form.unflatten(u), self._at(params, t), self._told(t))
        return form.flatten(value).astype(u.dtype)

    def _loading(self, u: State, t: ArrayLike) -> Array:
        return self._strength((jnp.asarray(u),), t)

    def _strength(self, states: tuple[Array, ...], t: ArrayLike) -> Any:
        """g for each component, or its matrix, from the flat states that the rule takes."""
        diffusion: Any = self.diffusion
        form, dtype = self.form, states[0].dtype
        g = jnp.asarray(
            diffusion(*map(form.unflatten, states), self._at(self.params, t), self._told(t))
        )
        if g.ndim == 2 and not self.layout:
            return g.astype(dtype)
        # A real strength is that of the real and of the imaginary part alike.
        g = g * (1 + 1j) if form.complex and not jnp.iscomplexobj(g) else g
        return form.flatten(jnp.broadcast_to(g, form.shape)).astype(dtype)

    def _kick(self, g: Array, t: ArrayLike) -> Array:
        """g ΔW, for the step that starts at `t`."""
        dt = jnp.asarray(self.dt, g.dtype)
        return loaded(g, dt * Wiener.drawn(lambda *_: g, self.key, g, t, dt, self.dt).white)

    @property
    def form(self) -> Layout:
        return self.layout or Layout((len(self.components),))

    @property
    def autonomous(self) -> bool:
        """Whether the rule, and any events, ignore the time."""
        if self.inputs or self._noise:
            return False

        def everything(t: Real) -> tuple[Array, list[Array]]:
            u = jnp.asarray(self.u0)
            return self.apply(u, self.params, t), at_events(surfaces(self), u, t)

        with precision(64):
            return not influence(everything, self._some_time())[0]

    def _some_time(self) -> np.ndarray:
        return np.zeros(())

    def remade(
        self,
        u0: npt.ArrayLike | None,
        changed: dict[str, np.ndarray],
        settings: dict[str, str | float | dict[str, object]],
    ) -> Self:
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
        """A copy with the `sensors`, `inputs` and `diffusion` that are among the settings."""
        system = self
        if "sensors" in settings:
            system = replaced(system, wiring=as_wiring(settings["sensors"], self))
        if "inputs" in settings:
            names, shapes = as_inputs(settings["inputs"], self.components)
            params = _without(self.params, names)
            system = replaced(system, inputs=names, shapes=shapes, drive=None, params=params)
        if "diffusion" in settings:
            g = settings["diffusion"]
            system = replaced(system, diffusion=g, key=None if g is None else as_key(0))
        if system is not self:
            system.check()
        return system

    def with_params(self, changed: dict[str, np.ndarray]) -> Self:
        if not changed:
            return self
        system = replaced(self, params=self.params | changed)
        if _kinds(changed) != _kinds({name: self.params[name] for name in changed}):
            system.check()
        return system

    @property
    def adjustable(self) -> tuple[str, ...]:
        """What `remake` can change beside the start and the parameters."""
        return ("t0", "sensors", "inputs", "diffusion")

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


def _without(params: Params, inputs: tuple[str, ...]) -> np.ndarray | dict[str, np.ndarray] | None:
    """The parameters that are not inputs."""
    if not inputs:
        return params
    if not isinstance(params, dict | None):
        raise InputError("A rule reads its inputs by name, so params must be a dict. Make it one.")
    return {name: value for name, value in (params or {}).items() if name not in inputs}


def _kinds(params: Params) -> Any:
    return jax.tree.map(lambda leaf: (np.shape(leaf), np.iscomplexobj(leaf)), params)
