"""What every verb may assume of a system."""

import abc
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._arrays import Real
from ..errors import InputError
from ..xla.programs import pushforward
from .evidence import Evidence
from .instruments.space import Space
from .parts import Fields, Jumps, Noise, Origin, Past, Rig, Stepping
from .rules.events import Surface

State = Float[Array, " n"]
Tangents = Float[Array, "n k"]
#: The most that a field may have in its shortest waves.
_RESOLVED = 0.02


class System(eqx.Module):
    """The base class of anything that evolves: equations, calibrations and models.

    To write your own, give a subclass the fields below and a method `step(u, t)`, which returns
    the state one `dt` later and has no side effects. It may also give `tangent_step`, if it knows
    its own derivative. A system is an immutable JAX pytree. Keep its numbers in NumPy arrays,
    which stay float64 whatever JAX's setting is.

    Attributes
    ----------
    u0 : numpy.ndarray
        The state at the start, as a vector. The time there is `t0`, by default 0.
    dt : float
        The time that one step takes.
    components : tuple of str
        The labels of the physical state.

    Examples
    --------
    >>> import numpy as np
    >>> import chaosrecon as cr
    >>> class Halving(cr.System):
    ...     u0: np.ndarray
    ...     dt: float = 1.0
    ...     components: tuple = ("x",)
    ...     def step(self, u, t):
    ...         return u / 2
    >>> cr.trajectory(Halving(np.array([8.0])), 2).state.values.ravel().tolist()
    [8.0, 4.0, 2.0]
    """

    u0: eqx.AbstractVar[np.ndarray]
    dt: eqx.AbstractVar[float]
    components: eqx.AbstractVar[tuple[str, ...]]
    t0 = 0.0

    if not TYPE_CHECKING:

        def __getattribute__(self, name):
            # Equinox wraps each bound method as a pytree, which took a third of a scan's time.
            # Only public ones that compute may be handed to `jit`.
            plain = name[0] == "_" or name in ("remade", "rewired", "with_params")
            return (object if plain else eqx.Module).__getattribute__(self, name)

    @abc.abstractmethod
    def step(self, u: State, t: ArrayLike) -> State:
        """The state at `t + dt`, from the state at `t`."""

    def tangent_step(self, u: State, vectors: Tangents, t: ArrayLike) -> tuple[State, Tangents]:
        """`step`, and its Jacobian applied to the columns of `vectors` without being built."""
        return pushforward(lambda state: self.step(state, t), u, vectors)

    def velocity(self, u: State, t: ArrayLike) -> State | None:
        """du/dt, if the system is a differential equation."""
        return None

    def physical(self, u: State) -> Float[Array, " component"]:
        """The labelled components that the state stands for."""
        return u

    @property
    def name(self) -> str:
        return type(self).__name__

    @property
    def discrete(self) -> bool:
        """Whether time is iterations, with no flow between them."""
        return False

    @property
    def time_unit(self) -> str:
        return "iteration" if self.discrete else "time unit"

    @property
    def coordinates(self) -> dict[str, np.ndarray]:
        """Further coordinates along `component`, such as a field's `position`."""
        return self._space.coordinates if self._space else {}

    # `parts.py` describes these parts. The underscores leave their names free for a subclass.

    @property
    def _stepping(self) -> Stepping:
        return Stepping()

    @property
    def _past(self) -> Past | None:
        return None

    @property
    def _rig(self) -> Rig:
        def read(function: Callable[..., ArrayLike], components: Array, t: ArrayLike) -> Array:
            return jnp.reshape(function(components, getattr(self, "params", None), t), ())

        return Rig({}, read, {}, None, lambda drive, t0: self)

    @property
    def _space(self) -> Space | None:
        return None

    @property
    def _fields(self) -> Fields | None:
        return None

    @property
    def _jumps(self) -> Jumps | None:
        return None

    @property
    def _noise(self) -> Noise | None:
        return None

    @property
    def _origin(self) -> Origin:
        return Origin()

    @property
    def _evidence(self) -> Evidence:
        return Evidence()


S = TypeVar("S", bound=System)


def keyed(system: S, key: np.ndarray | None) -> S:
    """The system with the noise of another random key, or with none."""
    return cast(S, noise.keyed(key)) if (noise := system._noise) else system


def surfaces(system: System) -> tuple[Surface, ...]:
    return jumps.surfaces if (jumps := system._jumps) else ()


def field_names(system: System) -> tuple[str, ...]:
    return fields.names if (fields := system._fields) else ()


def arguments(system: System, u: ArrayLike) -> Array:
    """What the right-hand side reads: a row for the present, and one for each delay."""
    return past.arguments(u) if (past := system._past) else jnp.asarray(u)[None]


def rate(system: System, arguments: Array, t: ArrayLike) -> Array | None:
    """du/dt from those rows, if the system is a differential equation."""
    return past.rate(arguments, t) if (past := system._past) else system.velocity(arguments[0], t)


def shown(system: System, u: State) -> Array:
    """The physical state, followed in a delay equation by its past values."""
    return past.recent(u).ravel() if (past := system._past) else system.physical(u)


def require_system(system: System, name: str = "system") -> None:
    if not isinstance(system, System):
        raise InputError(
            f"{name} must be a system, not {type(system).__name__}. Call a built-in such as "
            "systems.lorenz63(), wrap equations in Flow or Map, or fit a model to measurements."
        )


def too_coarse(system: System, states: np.ndarray) -> str:
    """A note if the grid cannot follow these states; else empty."""
    if not (system._fields and (share := system._fields.unresolved(states)) > _RESOLVED):
        return ""
    return (
        f"The grid is too coarse for this field: {share:.0%} of it lies in the shortest waves, "
        "which the grid cannot follow. Use more points."
    )


def advance(system: System, u: State, t: ArrayLike, steps: int | Array) -> State:
    """The state `steps` steps on. Reverse-differentiable when `steps` is a Python int."""
    if isinstance(steps, int) and steps == 1:
        return system.step(u, t)
    if leap := system._stepping.leap:
        return leap(u, t, steps)

    def one(i: Array, state: State) -> State:
        return system.step(state, t + jnp.asarray(i, u.dtype) * system.dt)

    return jax.lax.fori_loop(0, steps, one, u)


def steps_over(system: Any, span: Array, longest: Real | None = None) -> tuple[Array, Array]:
    """How many equal steps cross a `span` of time, and their length; `dt` at most by default."""
    if not system._stepping.refinable:
        return jnp.round(span / system.dt).astype(int), system.dt
    steps = jnp.ceil(span / (system.dt if longest is None else longest) - 1e-4)
    return steps.astype(int), span / jnp.maximum(steps, 1)


def step_by(system: Any, u: State, t: ArrayLike, dt: Real) -> State:
    """One of those steps."""
    return system.step_by(u, t, dt) if system._stepping.refinable else system.step(u, t)
