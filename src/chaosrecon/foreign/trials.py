"""Tries a function out: how it is called, whether it repeats itself, and how precise it is."""

import numpy as np
import numpy.typing as npt

from ..errors import DivergenceError, InputError
from .function import Differences, Function, differenced, native_of, pushed

#: The steps of the trial run, and the states of it at which the function is examined.
_STEPS, _STATES = 96, 8
_INCREMENTS = np.geomspace(1e-8, 1e-1, 15)
#: The largest relative error of a derivative that is of any use.
_ROUGH = 0.02


def examined(
    step: object, tangent: object, start: np.ndarray, like: npt.ArrayLike
) -> tuple[Function, Differences]:
    """The function gets states of the shape of `start`, and of the type of `like`."""
    if not callable(step) or not (tangent is None or callable(tangent)):
        raise InputError("step and tangent must be functions, called as step(u) and tangent(u, v).")
    function = Function(step, tangent, start.shape or (1,), native_of(like))
    start = start.astype(float).ravel()
    function = _callable(function, start)
    with np.errstate(all="ignore"):
        run = np.vstack([start, function.run(start, _STEPS)])
        if not (finite := np.logical_and.accumulate(np.abs(run).max(axis=1) < 1e30))[1]:
            raise DivergenceError("step gives NaN or infinity at u0. Check the model and u0.")
        run = run[finite]
        rows = np.linspace(0, len(run) - 2, _STATES).astype(int)[::-1]
        size = np.median(np.abs(run), axis=0)
        size = np.maximum(size, 1e-2 * size.mean() or 1.0)
        again = np.vstack([function(one[None]) for one in run[rows]])
        _require_repeatable(again, run[rows + 1])
        function = function._replace(batched=_takes_batches(function, run[rows], size))
        return function, _differences(function, run[rows], size)


def _callable(function: Function, u: np.ndarray) -> Function:
    """A function that fails on one state may need a batch. If not, its exception is the answer."""
    try:
        function(u[None])
    except Exception as error:
        try:
            (function := function._replace(single=False, batched=True))(u[None])
        except Exception:
            raise error from None
    return function


def _require_repeatable(again: np.ndarray, first: np.ndarray) -> None:
    """Another order of summation, as on a GPU, may change the last digit."""
    rounding = 1e-6 if np.array_equal(first, first.astype(np.float32)) else 1e-13
    if np.abs(again - first).max() > rounding * np.abs(first).max():
        raise InputError(
            "step gave two different results for the same state. Put any memory or clock into u, "
            "draw no random numbers, and switch off dropout (in PyTorch, with model.eval())."
        )


def _takes_batches(function: Function, states: np.ndarray, size: np.ndarray) -> bool:
    """Whether the function gives for several rows what it gives for each alone."""
    states = states[: _STATES - (states.shape[1] == _STATES)]
    states = states + 0.01 * size * np.random.default_rng(0).standard_normal(states.shape)
    alone = np.vstack([function(one[None]) for one in states])
    try:
        together = function._replace(batched=True)(states)
    except Exception:
        return not function.single
    allowed = 1e-4 * np.abs(alone - states).max(axis=0) + 1e-6 * np.hypot(size, alone)
    return bool((np.abs(together - alone) <= allowed).all()) or not function.single


def _differences(function: Function, states: np.ndarray, size: np.ndarray) -> Differences:
    """Rounding spoils a small increment, and curvature a large one. Between them, two agree."""
    directions = np.random.default_rng(0).standard_normal((*states.shape, 1))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    unit = np.hypot(size, states)[..., None]

    def slopes(increment: float) -> np.ndarray:
        by = Differences(size, increment, np.nan)
        return differenced(function, by, states, directions, unit, 1)[1]

    def apart(a: np.ndarray, b: np.ndarray) -> float | np.ndarray:
        shares = np.linalg.norm(a - b, axis=(-2, -1)) / np.linalg.norm(b, axis=(-2, -1))
        return np.quantile(np.nan_to_num(shares, nan=1, posinf=1), 0.75, axis=-1)

    table = np.array([slopes(increment) for increment in _INCREMENTS])
    errors = np.maximum(apart(table[:-1], table[1:]), 1e-8)
    best = int(np.argmax(errors <= max(1e-6, 1.5 * errors.min())))
    by = Differences(size, float(_INCREMENTS[best]), float(errors[best]))
    if function.tangent is None:
        if by.error > _ROUGH:
            raise InputError(
                f"step is too rough for a derivative: differences of two sizes disagree by "
                f"{by.error:.0%} at best. Give it more digits (float32 at least), or give tangent."
            )
        return by
    own = pushed(function, by, states, unit * directions, 1)[1] / unit
    if (miss := apart(own, table[best])) > 1e-4 + 10 * by.error:
        raise InputError(
            f"tangent(u, v) differs from differences of step by {miss:.2%}. It must give the "
            "derivative of the whole step at u, along v. Mend it, or leave it out."
        )
    return by._replace(error=0.0)
