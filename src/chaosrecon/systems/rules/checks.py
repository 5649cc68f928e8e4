"""Tries a user's rule once, so that a mistake shows at construction and not deep inside a loop."""

import contextlib
import inspect
import math
import pickle
import random
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from ..._arrays import Params
from ..._precision import precision
from ...errors import InputError
from ...xla.programs import constants, influence
from .layout import Layout

_TIMES = frozenset({"t", "time", "times", "tt", "ts", "t0", "now", "clock"})
_COUNTS = frozenset({"n", "i", "k", "step", "iteration"})
_PARAMETERS = frozenset(
    {"p", "par", "pars", "param", "params", "parameters", "arg", "args", "theta"}
)


def check_rule(
    rule: Callable[..., object],
    states: tuple[np.ndarray, ...],
    params: Params,
    time: np.ndarray,
    layout: Layout,
) -> None:
    """Raises unless `rule(*states, params, time)` can be traced, and gives an array like u."""
    call = f"rule({', '.join(['u', 'past'][: len(states)])}, params, t)"
    if not callable(rule):
        raise InputError(f"rule must be a function, called as {call}; got {type(rule).__name__}.")
    _require_hashable(rule, params)
    names = _argument_names(rule)
    try:
        with precision(64):
            value = eqx.filter_eval_shape(lambda *a: jnp.asarray(rule(*a)), *states, params, time)
    except Exception as error:
        if _time_misplaced(names, len(states)):
            raise _wrong_order(names, call) from error
        raise _failure(error, call) from error
    if _swapped(rule, names, states, params, time):
        raise _wrong_order(names, call)
    fits = value.shape == layout.shape or value.size == np.prod(layout.shape) == 1
    if not fits or (value.dtype.kind == "c" and not layout.complex):
        remedy = "" if not fits else ", or make u0 complex"
        raise InputError(
            f"The rule returns {value.dtype} of shape {value.shape}, but u0 has shape "
            f"{layout.shape}. Return one {'' if layout.complex else 'real '}value for each "
            f"component{remedy}."
        )
    _require_repeatable("The rule", rule, (*states, params, time))
    if not _is_traced(params):
        _check_indices(lambda: rule(*(state.copy() for state in states), params, time))


def check_function(
    name: str,
    function: Callable[..., object],
    arguments: tuple[Any, ...],
    shapes: list[tuple[int, ...]],
    kinds: str = "biuf",
) -> None:
    """Raises unless `function(u, params, t)` traces to one of the `shapes` and `kinds`."""
    wanted = " or ".join("an array like u" if shape else "one real number" for shape in shapes[:2])
    remedy = f"It is called as f(u, params, t), must use jax.numpy, and returns {wanted}."
    try:
        with precision(64):
            value = eqx.filter_eval_shape(lambda *a: jnp.asarray(function(*a)), *arguments)
    except Exception as error:
        cause = f"{type(error).__name__}: {(str(error).splitlines() or [''])[0]}"
        raise InputError(f"{name} failed on u0 ({cause}). {remedy}") from error
    fits = value.shape in shapes or value.size == 1 in map(math.prod, shapes)
    if not fits or value.dtype.kind not in kinds:
        hint = " For x > 1, write x - 1." * (value.dtype.kind == "b" and not shapes[0])
        raise InputError(f"{name} returns {value.dtype} of shape {value.shape}. {remedy}{hint}")
    _require_repeatable(name, function, arguments)
    if not _is_traced(arguments[1]):
        _check_indices(lambda: function(arguments[0].copy(), *arguments[1:]))


def _is_traced(params: Params) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(params))


def _require_repeatable(
    name: str,
    function: Callable[..., object],
    arguments: tuple[Array | np.ndarray | dict[str, np.ndarray] | None, ...],
) -> None:
    """JAX calls a function once, so a random draw in it is frozen. Two calls then differ."""
    # A compiled function keeps its first call.
    if isinstance(function, jax.stages.Wrapped):
        function = getattr(function, "__wrapped__", function)

    def call() -> tuple[list[bytes], bytes]:
        with precision(64):
            program = eqx.filter_make_jaxpr(lambda *a: jnp.asarray(function(*a)))(*arguments)[0]
        return constants(program), _generators(function)

    if call() != call():
        raise InputError(
            f"{name} changes from one call to the next, as it does if it draws a random number. "
            "JAX calls it once, so that draw would be frozen, and be the same at every step. For "
            "noise, give diffusion=. Or, in a Map, make the draws beforehand, put the array "
            'in params, and read p["draws"][n]; or use jax.random.fold_in(key, n).'
        )


def _generators(function: object) -> bytes:
    """The state of the random generators in a function's reach. Two draws can well be equal."""
    known: list[object] = [np.random.get_state(), random.getstate()]
    if inspect.isfunction(function):
        names, cells = function.__code__.co_names, function.__closure__ or ()
        reach = [function.__globals__.get(name) for name in names]
        # A closure's variable may have no value yet.
        with contextlib.suppress(ValueError):
            reach += [cell.cell_contents for cell in cells]
        kinds = np.random.Generator, np.random.RandomState, random.Random
        known += [one for one in reach if type(one) in kinds]
    return pickle.dumps(known)


def _require_hashable(rule: object, params: Params) -> None:
    """What is not an array becomes part of the compiled program, which is looked up by hash."""
    for name, tree in (("rule", rule), ("params", params)):
        for leaf in jax.tree.leaves(eqx.filter(tree, eqx.is_array, inverse=True)):
            try:
                hash(leaf)
            except TypeError as error:
                raise InputError(
                    f"{name} holds a {type(leaf).__name__}, which JAX cannot compile. Make the "
                    "rule a plain function, and params a dict or a NamedTuple of numbers and "
                    "arrays: vars(x) turns an object into a dict, and x.to_numpy() a table into "
                    "an array."
                ) from error


def _failure(error: Exception, call: str) -> InputError:
    if isinstance(error, jax.errors.JAXTypeError | jax.errors.JAXIndexError):
        return InputError(
            "JAX cannot trace the rule. Write it with jax.numpy in place of numpy or math, and "
            "with jnp.where in place of `if`; keep sizes and indices out of params."
        )
    cause = (str(error).splitlines() or [""])[0]
    return InputError(
        f"The rule failed on u0 ({type(error).__name__}: {cause}). It is called as "
        f"{call}, must use jax.numpy, and returns a new array like u."
    )


def _argument_names(rule: Callable[..., object]) -> list[str]:
    try:
        every = inspect.signature(rule).parameters.values()
    except (TypeError, ValueError):
        return []
    return [p.name for p in every if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]


def _time_misplaced(names: list[str], states: int) -> bool:
    """Whether time is named before its place, and not at it. A capital T may be a temperature."""
    bare = [name.strip("_") for name in names]
    return bool(_TIMES & set(bare[: states + 1])) and not _TIMES & set(bare[states + 1 :][:1])


def _swapped(
    rule: Callable[..., object],
    names: list[str],
    states: tuple[np.ndarray, ...],
    params: Params,
    time: np.ndarray,
) -> bool:
    """Whether a rule that runs takes the time for something else, and reads one of the two."""
    if len(names) < len(states) + 2:
        return _time_misplaced(names, len(states)) and names[0].strip("_") in _TIMES
    first, before, last = (names[i].strip("_") for i in (0, len(states), len(states) + 1))
    if last in _TIMES:
        return False
    if first in _TIMES:
        return True
    if before in _PARAMETERS:
        return False
    number = eqx.is_array(params) and params.ndim == 0
    with precision(64):
        arrays, static = eqx.partition((states, params), eqx.is_array)

        def reads(place: int) -> bool:
            def value(probe: Array, arrays: tuple[tuple[Array, ...], Array | None]) -> PyTree:
                given, p = eqx.combine(arrays, static)
                return jnp.asarray(rule(*given, *((probe, time), (p, probe))[place]))

            traced = jax.tree.map(jnp.asarray, arrays)
            return influence(lambda probe: value(probe, traced), (params, time)[place])[0]

        reads_last, reads_before = reads(1), number and reads(0)
    if before in _TIMES:
        return reads_last or reads_before
    if time.dtype.kind == "i" and last in _COUNTS:
        return False
    # With one bare number for params, a swap runs without complaint whatever the names are.
    unused = number and not reads_before and not before
    counted = time.dtype.kind == "i" and before in ("n", "step", "iteration")
    # A tau may be a time constant, but then what follows it is named like a time.
    scaled = before in ("tau", "τ") and last not in ("s", "x", "")
    return reads_last and (last in _PARAMETERS or unused or counted or scaled)


def _wrong_order(names: list[str], call: str) -> InputError:
    if "past" in call:
        return InputError(
            f"The rule takes ({', '.join(names)}), but it is called as {call}, where past[i] is "
            "the state at t - delays[i]. Give it those four arguments, in that order."
        )
    return InputError(
        f"The rule takes ({', '.join(names)}), but it is called as {call}: the state first and "
        "the time last. Reorder its arguments, or wrap it: lambda u, p, t: f(u, t, p) for "
        "odeint's order, and lambda u, p, t: f(t, u) for solve_ivp's."
    )


def _check_indices(call: Callable[[], object]) -> None:
    """JAX clamps an index that is out of range, in silence; NumPy does not."""
    try:
        with np.errstate(all="ignore"), precision(64):
            eqx.filter_eval_shape(call)
    except IndexError as error:
        raise InputError(f"The rule indexes past the end ({error}). Count from 0.") from error
    except Exception:  # The rule needs JAX arrays, as u.at[...] does.
        return
