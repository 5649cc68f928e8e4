"""Parameters and times, in the form in which a new value compiles nothing."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from ..._arrays import AnyArray, Params
from ...errors import InputError


def traceable(params: Params) -> Params:
    """NumPy leaves as JAX's: a system that `jit` closes over may index them by a traced value."""

    def convert(leaf: AnyArray) -> AnyArray:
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


def as_params(params: Params) -> np.ndarray | dict[str, np.ndarray] | None:
    """Numbers become double-precision arrays, so that a new value is data and not a new program."""

    def convert(leaf: float | np.ndarray) -> float | np.ndarray:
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

    # JAX would sort the keys, so a mapping is walked here, in the user's order.
    if isinstance(params, Mapping):
        return {name: jax.tree.map(convert, value) for name, value in params.items()}
    return jax.tree.map(convert, params)
