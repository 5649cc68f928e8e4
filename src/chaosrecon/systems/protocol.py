"""What every verb may assume of a system."""

import abc
from typing import TYPE_CHECKING, Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ..errors import InputError
from ..xla.programs import pushforward
from .evidence import Evidence
from .instruments.inputs import Drive
from .instruments.sensors import Sensor
from .instruments.space import Space
from .rules.events import Passage, Surface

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

    def _leap(self, u: State, t: ArrayLike, steps: int | Array) -> State:
        """`advance`, for a system to replace if it can take many steps faster than one by one."""

        def one(i: Array, state: State) -> State:
            return self.step(state, t + jnp.asarray(i, u.dtype) * self.dt)

        return jax.lax.fori_loop(0, steps, one, u)

    def _tangent_leap(
        self, u: State, vectors: Tangents, t: ArrayLike, steps: int | Array
    ) -> tuple[State, Tangents]:
        """`_leap` and its derivative, which the tangent loop uses where `_leap` is replaced."""
        return pushforward(lambda state: self._leap(state, t, steps), u, vectors)

    def _rollout(self, u: np.ndarray, samples: int, every: int) -> np.ndarray | None:
        """So many whole states after `u`, `every` steps apart, if it runs best outside JAX."""
        return None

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

    # What it knows of itself. Underscores leave the names free for a subclass.

    #: Whether it came from data; and whether it is a network, whose state is a memory.
    _fitted = _learned = False

    @property
    def _evidence(self) -> Evidence:
        return Evidence()

    @property
    def _modes(self) -> int | None:
        """How many exponents are worth computing by default, if not all."""
        return None

    def _spectrum(self, request: Any) -> Any:
        """What `free_spectrum` is to label, if a single free run does not decide it."""
        return None

    def _verdict(self, estimate: Any) -> Any:
        """A single run's estimate, if the system has rules of its own to weigh that by."""
        return None

    # What a delay equation replaces, since its state is a history.

    #: The rows of that history, and the ages at which results show it.
    _history = 0
    _lags: ClassVar[Any] = None

    def _arguments(self, u: ArrayLike) -> Array:
        """What the right-hand side reads: a row for the present, and one for each delay."""
        return jnp.asarray(u)[None]

    def _rate(self, arguments: Array, t: ArrayLike) -> Any:
        """`velocity`, from those rows."""
        return self.velocity(arguments[0], t)

    def _shown(self, u: State) -> Array:
        """The physical state at each of `_lags`, flat, with the present first."""
        return self.physical(u)

    # Where it is, and how it is seen and driven.

    @property
    def _space(self) -> Space | None:
        return None

    @property
    def _fields(self) -> tuple[str, ...]:
        """The fields that a probe can read at any position."""
        return ()

    def _field(self, name: str, u: Array, t: ArrayLike, at: ArrayLike | None = None) -> Array:
        """One of them on its grid, or `at` positions (probe, axis)."""
        raise NotImplementedError

    def _unresolved(self, states: np.ndarray) -> float:
        """The RMS share of those states that lies in waves too short for its grid to follow."""
        return 0.0

    @property
    def _sensors(self) -> dict[str, Sensor]:
        return {}

    def _sensed(self, function: Any, components: Array, t: ArrayLike) -> Array:
        """A sensor's function of the physical state, given that as the rule would see it."""
        return jnp.reshape(function(components, getattr(self, "params", None), t), ())

    @property
    def _inputs(self) -> dict[str, str | None]:
        """Each input's name, with "held" or "smooth" if that was declared."""
        return {}

    @property
    def _drive(self) -> Drive | None:
        """The inputs' values, once it has them."""
        return None

    def _driven(self, drive: Drive | None, t0: Any) -> "System":
        return self

    @property
    def _surfaces(self) -> tuple[Surface, ...]:
        """Its events. A system that has any also has `_passage`."""
        return ()

    def _passage(self, u: State, t: ArrayLike, dt: Any, upto: Any = None) -> Passage:
        """A step, or the part of it `upto` some length, with the events that it met."""
        raise NotImplementedError

    @property
    def _stochastic(self) -> bool:
        """Whether noise drives it. It then has `_loading`."""
        return False

    def _loading(self, u: State, t: ArrayLike) -> State:
        """The strength of the noise on each entry; or a matrix, with a column for each noise."""
        raise NotImplementedError

    def _keyed(self, key: Any) -> "System":
        """With the noise of another random key, or with none."""
        return self

    def _on_clock(self, data: Any) -> Any:
        """One recording in the system's time, if that is not the recording's own."""
        return None

    @property
    def _refinable(self) -> bool:
        """Whether it has `step_by(u, t, dt)`, a step of any length."""
        return False


def require_system(system: Any, name: str = "system") -> None:
    if not isinstance(system, System):
        raise InputError(
            f"{name} must be a system, not {type(system).__name__}. Call a built-in such as "
            "systems.lorenz63(), wrap equations in Flow or Map, or fit a model to measurements."
        )


def too_coarse(system: System, states: np.ndarray) -> str:
    """A note if the grid cannot follow these states; else empty."""
    if not (share := system._unresolved(states)) > _RESOLVED:
        return ""
    return (
        f"The grid is too coarse for this field: {share:.0%} of it lies in the shortest waves, "
        "which the grid cannot follow. Use more points."
    )


def advance(system: System, u: State, t: ArrayLike, steps: int | Array) -> State:
    """The state `steps` steps on. Reverse-differentiable when `steps` is a Python int."""
    if isinstance(steps, int) and steps == 1:
        return system.step(u, t)
    return system._leap(u, t, steps)


def steps_over(system: Any, span: Any, longest: Any = None) -> tuple[Array, Array]:
    """How many equal steps cross a `span` of time, and their length; `dt` at most by default."""
    if not system._refinable:
        return jnp.round(span / system.dt).astype(int), system.dt
    steps = jnp.ceil(span / (system.dt if longest is None else longest) - 1e-4)
    return steps.astype(int), span / jnp.maximum(steps, 1)


def step_by(system: Any, u: State, t: ArrayLike, dt: Any) -> State:
    """One of those steps."""
    return system.step_by(u, t, dt) if system._refinable else system.step(u, t)
