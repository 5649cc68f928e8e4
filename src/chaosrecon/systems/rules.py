"""Systems given by a rule: `Flow` for differential equations and `Map` for iterations."""

import copy
import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from .._checks import listing, positive
from .._precision import precision
from ..errors import InputError
from .protocol import State, System, require_system
from .solvers import RK4, solver_step

Rule = Callable[[Any, Any, Any], Any]
S = TypeVar("S", bound=System)


class Equations(System):
    """What `Flow` and `Map` share: a rule, its parameters and a labelled state."""

    rule: Rule
    u0: np.ndarray
    params: Any
    components: tuple[str, ...] = eqx.field(static=True)

    def __init__(self, rule: Rule, u0: Any, params: Any, components: Sequence[str] | None) -> None:
        self.rule = rule
        self.u0 = _as_state(u0)
        self.params = _as_params(params)
        self.components = _as_labels(components, self.u0.size)

    def __check_init__(self) -> None:
        _check_rule(self)

    def apply(self, u: State, params: Any, t: ArrayLike) -> State:
        """The rule's value as a vector like `u`; it may return a list or a scalar."""
        return jnp.asarray(self.rule(u, params, t), dtype=u.dtype).reshape(u.shape)

    @property
    def name(self) -> str:
        return getattr(self.rule, "__name__", "rule").strip("_<>")

    @property
    def settings(self) -> dict[str, float]:
        """The parameters that have a name and are single numbers."""
        named = self.params if isinstance(self.params, dict) else {}
        return {k: float(v) for k, v in named.items() if eqx.is_array(v) and v.ndim == 0}

    def __repr__(self) -> str:
        if not isinstance(self.u0, np.ndarray):
            return super().__repr__()
        parts = [self.name, *(f"{key}={value:g}" for key, value in self.settings.items())]
        if not self.discrete:
            parts.append(f"dt={self.dt:g}")
        return f"{type(self).__name__}({', '.join(parts)}; {listing(self.components, 5)})"


class Flow(Equations):
    """The differential equation du/dt = rule(u, params, t), started from `u0` at t = 0.

    `rule` is written with `jax.numpy`. `params` is any pytree; a dict lets `remake`, `fit` and
    the command line address parameters by name. `solver` is any diffrax solver, by default an
    unrolled RK4. Explicit solvers take one step of `dt`; implicit ones adapt within it.
    """

    dt: float = eqx.field(static=True)
    solver: diffrax.AbstractSolver

    def __init__(
        self,
        rule: Rule,
        u0: Any,
        params: Any = None,
        *,
        dt: float,
        solver: diffrax.AbstractSolver | None = None,
        components: Sequence[str] | None = None,
    ) -> None:
        if not isinstance(solver, diffrax.AbstractSolver | None):
            raise InputError(f"solver must be a diffrax solver, as in Tsit5(); got {solver!r}.")
        super().__init__(rule, u0, params, components)
        self.dt = positive("dt", dt)
        self.solver = RK4() if solver is None else solver

    def step(self, u: State, t: ArrayLike) -> State:
        term = diffrax.ODETerm(lambda s, y, params: self.apply(y, params, s))
        return solver_step(self.solver, term, u, t, self.dt, self.params)

    def velocity(self, u: State, t: ArrayLike) -> State:
        return self.apply(u, self.params, t)

    __repr__ = Equations.__repr__


class Map(Equations):
    """The iteration u ← rule(u, params, n), started from `u0` at n = 0. See `Flow`."""

    dt: float = eqx.field(static=True)

    def __init__(
        self, rule: Rule, u0: Any, params: Any = None, *, components: Sequence[str] | None = None
    ) -> None:
        super().__init__(rule, u0, params, components)
        self.dt = 1.0

    def step(self, u: State, t: ArrayLike) -> State:
        return self.apply(u, self.params, jnp.round(t).astype(int))

    @property
    def discrete(self) -> bool:
        return True

    __repr__ = Equations.__repr__


def remake(system: S, u0: Any = None, **params: Any) -> S:
    """A copy of `system` with another start or other named parameters; neither recompiles.

    A flow's step can be changed too, with `dt=`.
    """
    require_system(system)
    if u0 is not None:
        state = _as_state(u0)
        if state.shape != system.u0.shape:
            raise InputError(f"u0 has {state.size} values; this system needs {system.u0.size}.")
        system = _with(system, "u0", state)
    known = getattr(system, "params", None)
    known = known if isinstance(known, dict) else {}
    if isinstance(system, Flow) and "dt" in params and "dt" not in known:
        system = _with(system, "dt", positive("dt", params.pop("dt")))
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
    if params:
        changed = _as_params(params)
        system = _with(system, "params", known | changed)
        if isinstance(system, Equations) and _shapes(changed) != _shapes(
            {name: known[name] for name in changed}
        ):
            _check_rule(system)
    return system


def _with(system: S, field: str, value: Any) -> S:
    """A copy with one field changed. `eqx.tree_at` is slower, and cannot reach static fields."""
    system = copy.copy(system)
    object.__setattr__(system, field, value)
    return system


def _shapes(params: Any) -> Any:
    return jax.tree.map(np.shape, params)


def _as_state(u0: Any) -> np.ndarray:
    try:
        state = np.atleast_1d(u0 if isinstance(u0, jax.core.Tracer) else np.array(u0))
    except (TypeError, ValueError) as error:
        raise InputError("u0 must be a number or a flat list of concrete numbers.") from error
    if state.dtype.kind not in "iuf" or state.ndim != 1 or not state.size:
        raise InputError(
            f"u0 must be a real number or vector; got {state.dtype} of shape {state.shape}. "
            "Flatten a field, and split complex numbers into real and imaginary parts."
        )
    if not np.isfinite(state).all():
        raise InputError("u0 holds NaN or infinity. Start from a finite state.")
    return state.astype(float)


def _as_params(params: Any) -> Any:
    """Numbers become float64 arrays, so that a new value is data and not a new program."""

    def convert(leaf: Any) -> Any:
        if isinstance(leaf, jax.core.Tracer | bool):
            return leaf
        if not (isinstance(leaf, numbers.Real) or eqx.is_array(leaf)):
            return leaf
        array = np.array(leaf)
        if array.dtype.kind == "f" or (array.dtype.kind in "iu" and array.ndim == 0):
            array = array.astype(float)
        if np.isnan(array).any():
            raise InputError("A parameter is NaN. Give each one a value.")
        return array

    if isinstance(params, Mapping):  # by hand, to keep the user's order
        return {name: jax.tree.map(convert, value) for name, value in params.items()}
    return jax.tree.map(convert, params)


def _as_labels(components: Sequence[str] | None, size: int) -> tuple[str, ...]:
    if components is None:
        return tuple(f"x{i}" for i in range(size))
    labels = (components,) if isinstance(components, str) else tuple(map(str, components))
    if len(labels) != size or len(set(labels)) != size:
        raise InputError(f"components needs {size} different labels; got {listing(labels)}.")
    return labels


def _check_rule(system: Equations) -> None:
    """Trace the rule once, so that a mistake shows here and not deep inside a loop."""
    time = np.zeros((), int if system.discrete else float)
    try:
        with precision(64):
            value = eqx.filter_eval_shape(
                lambda u, p, t: jnp.asarray(system.rule(u, p, t)), system.u0, system.params, time
            )
    except jax.errors.JAXTypeError as error:
        raise InputError(
            "JAX cannot trace the rule. Write it with jax.numpy in place of numpy or math, and "
            "with jnp.where in place of `if`; keep sizes and indices out of params."
        ) from error
    except Exception as error:
        cause = (str(error).splitlines() or [""])[0]
        raise InputError(
            f"The rule failed on u0 ({type(error).__name__}: {cause}). It is called as "
            "rule(u, params, t), must use jax.numpy, and returns a new array like u."
        ) from error
    fits = value.shape == system.u0.shape or value.size == system.u0.size == 1
    if not fits or value.dtype.kind == "c":
        raise InputError(
            f"The rule returns {value.dtype} of shape {value.shape}, but u0 has shape "
            f"{system.u0.shape}. Return one real value for each component."
        )
    if not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(system)):
        _check_indices(system, time)


def _check_indices(system: Equations, time: np.ndarray) -> None:
    """JAX clamps an index that is out of range, in silence; NumPy does not."""
    try:
        with np.errstate(all="ignore"), precision(64):
            eqx.filter_eval_shape(lambda: system.rule(system.u0.copy(), system.params, time))
    except IndexError as error:
        raise InputError(f"The rule indexes past the end ({error}). Count from 0.") from error
    except Exception:  # The rule needs JAX arrays, as u.at[...] does.
        return
