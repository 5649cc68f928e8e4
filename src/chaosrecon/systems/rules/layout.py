"""States of any shape, real or complex, as the flat real vectors that the verbs work on."""

import math
from collections.abc import Sequence
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array

from ..._arrays import Real
from ..._checks import listing
from ...data.grids import flattened, is_gridded
from ...errors import InputError


class Layout(NamedTuple):
    """How a rule sees its state. Flat, it is in row order, each real part before its imaginary."""

    shape: tuple[int, ...]
    complex: bool = False

    @property
    def size(self) -> int:
        return math.prod(self.shape) * (1 + self.complex)

    def unflatten(self, u: Array) -> Array:
        """The last axis of `u` as the rule sees it."""
        entries = jax.lax.complex(u[..., 0::2], u[..., 1::2]) if self.complex else u
        return entries.reshape(u.shape[:-1] + self.shape)

    def flatten(self, value: Array | list[Real] | np.ndarray, xp: ModuleType = jnp) -> Any:
        entries = xp.asarray(value)
        parts = xp.stack([entries.real, entries.imag], -1) if self.complex else entries
        return parts.reshape(self.size)


def layout_of(state: np.ndarray) -> Layout:
    """The layout of a first state. A real number is a vector of one."""
    is_complex = state.dtype.kind == "c"
    return Layout(state.shape if is_complex else state.shape or (1,), is_complex)


def as_array(u0: Any) -> np.ndarray:
    """A start as finite numbers, in the shape in which it was given."""
    try:
        state = np.array(u0["state"] if isinstance(u0, xr.Dataset) else u0)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError("u0 must be a number, or an even array of concrete numbers.") from error
    if state.dtype.kind not in "iufc" or not state.size:
        raise InputError(
            f"u0 must be a number or an array of numbers; got {state.dtype} of shape {state.shape}."
        )
    if not np.isfinite(state).all():
        raise InputError("u0 holds NaN or infinity. Start from a finite state.")
    return state


def as_flat(u0: Any, layout: Layout, components: Sequence[str] = ()) -> np.ndarray:
    """A start that is shaped as the rule sees it, or already flat, as a row of a result is."""
    if is_gridded(u0) and "component" in u0.coords:
        u0 = flattened(u0)
    if isinstance(u0, xr.DataArray | xr.Dataset) and "component" in u0.indexes:
        same = sorted(map(str, u0.indexes["component"])) == sorted(components)
        u0 = u0.sel(component=list(components)) if same else u0
    state = as_array(u0)
    if state.dtype.kind == "c" and not layout.complex:
        raise InputError("u0 is complex, but this system is real. Build it with a complex u0.")
    if state.shape == layout.shape or state.size == math.prod(layout.shape) == 1:
        return layout.flatten(state, np).astype(float)
    if state.shape == (layout.size,) and state.dtype.kind != "c":
        return state.astype(float)
    found = f"{state.size} values" if state.ndim < 2 else f"shape {state.shape}"
    needed = layout.shape[0] if len(layout.shape) == 1 else f"shape {layout.shape}"
    raise InputError(f"u0 has {found}; this system needs {needed}.")


def time_of(u0: object) -> float | None:
    """The time that a row of a result carries, if it is one."""
    if not isinstance(u0, xr.DataArray | xr.Dataset) or "time" not in u0.coords:
        return None
    time = u0["time"].to_numpy()
    return float(time.ravel()[-1]) if time.dtype.kind in "iuf" else None


def labels(components: str | Sequence[str] | None, layout: Layout) -> tuple[str, ...]:
    """A label for each real number: x0, x1, …; x0_1 in a matrix; x0_re and x0_im if complex."""
    if components is None:
        names = ["x" + "_".join(map(str, index)) for index in np.ndindex(layout.shape)]
    elif isinstance(components, str) or not np.iterable(components):
        names = [str(components)]
    else:
        names = list(map(str, components))
        if len(names) != layout.size and len(layout.shape) > 1:
            names = list(map(str, np.ravel(np.array(components, object))))
    if layout.complex and 2 * len(names) == layout.size:
        names = [f"{name}_{part}" for name in names for part in ("re", "im")]
    if len(names) != layout.size or len(set(names)) != layout.size:
        raise InputError(f"components needs {layout.size} different labels; got {listing(names)}.")
    return tuple(names)
