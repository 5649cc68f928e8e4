"""Identities that a correct system and correct results satisfy. Each raises AssertionError."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import numpy.typing as npt
import xarray as xr
from jaxtyping import Array

from .._arrays import AnyArray, Real
from .._checks import listing
from .._precision import precision
from .._types import TimeSeries
from ..errors import InputError
from ..learning.protocol import Network
from ..learning.training.losses import residual
from ..systems.protocol import System, advance, require_system
from ..systems.simulation import whole_steps
from ..xla.programs import pushforward
from .runs import allowed_for, named_like, recordings_of

#: The divergence is averaged in this many blocks, over so many steps at most.
_BLOCKS, _LONGEST = 20, 100_000


def assert_jacobian(
    system: System, u: npt.ArrayLike | None = None, t: float | None = None, *, rtol: float = 1e-8
) -> None:
    """`tangent_step` agrees with `step` and its derivative at `u` and `t`, by default the start.

    It is compared with autodiff, and with finite differences, which also catch a wrong
    `custom_jvp` or a stray `stop_gradient`. Pick a `u` at which the step is smooth.

    Parameters
    ----------
    system : System
    u : array_like, optional
        The state at which to check.
    t : float, optional
        The time at which to check.
    rtol : float
        The relative tolerance against autodiff.

    Raises
    ------
    AssertionError
        With the place and the size of the miss.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> from chaosrecon import testing
    >>> henon = cr.systems.henon()
    >>> testing.assert_jacobian(henon)
    """
    require_system(system)
    u = np.asarray(system.u0 if u is None else u, float)
    if u.shape != system.u0.shape:
        raise InputError(f"u has shape {u.shape}; this system's state has {system.u0.shape}.")
    t, rtol = system.t0 if t is None else t, allowed_for(system, rtol)
    vectors = np.random.default_rng(0).standard_normal((u.size, min(u.size, 4)))
    with precision(64):
        found = jax.tree.map(np.asarray, _derivatives(system, u, vectors, np.array(t, float)))
    (state, moved), (stepped, derivative), differences = found
    require_close(state, stepped, rtol, "The state from tangent_step differs from that of step")
    require_close(moved, derivative, rtol, "The vectors from tangent_step differ from autodiff's")
    # No one increment suits every scale, so the best of several counts.
    nearest = min(differences, key=lambda d: np.nan_to_num(np.abs(d - moved).max(), nan=np.inf))
    require_close(moved, nearest, max(rtol, 1e-4), "The derivative differs from finite differences")


def assert_covariant(system: System, clvs: xr.Dataset, *, atol: float = 1e-8) -> None:
    """The tangent map takes each vector of `clvs` to a multiple of the next one in time.

    A network's result keeps its memory at a few times. From each of them its vectors are followed
    for as long as rounding allows. A delay equation is refused.

    Parameters
    ----------
    system : System
    clvs : xarray.Dataset
        A result of `covariant_vectors`.
    atol : float
        The largest sine of the angle between a vector's image and the next vector.

    Raises
    ------
    AssertionError
        With the place and the size of the miss.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> from chaosrecon import testing
    >>> henon = cr.systems.henon()
    >>> testing.assert_covariant(henon, cr.covariant_vectors(henon, 1000))
    """
    hidden = isinstance(system, Network) and isinstance(clvs, xr.Dataset) and "memory" in clvs
    if isinstance(clvs, xr.Dataset) and "vector" not in clvs:
        raise InputError("clvs holds no vectors. Call covariant_vectors with vectors=True.")
    states, times, steps = _samples(system, clvs, hidden)
    ordered = clvs["vector"].sel(component=list(system.components))
    vectors = ordered.transpose("time", "component", "mode").to_numpy()
    with precision(64):
        if hidden:
            rows, moved = _from_memories(system, clvs, steps)
        else:
            rows = np.arange(len(times) - 1)
            moved = np.asarray(_pushed(system, states[:-1], vectors[:-1], times[:-1], steps))
    a, b = (v / np.linalg.norm(v, axis=1, keepdims=True) for v in (moved, vectors[rows + 1]))
    sine = np.linalg.norm(a - b * (a * b).sum(axis=1, keepdims=True), axis=1)
    if not sine.max() <= (atol := max(atol, 10 * allowed_for(system, 0))):
        time, mode = np.unravel_index(sine.argmax(), sine.shape)
        raise AssertionError(
            f"Vector {clvs['mode'].values[mode]} is not covariant: from t = {times[rows[time]]:g} "
            f"it misses the next by a sine of {sine.max():.3g}, and atol is {atol:g}."
        )


def assert_exponent_sum(system: System, spectrum: xr.Dataset, *, rtol: float = 1e-3) -> None:
    """The exponents of a full `spectrum` add up to the mean divergence along an orbit.

    For a map that is the mean of log |det J|. The tolerance is `rtol` times the sum of the
    exponents' sizes, plus the sampling error where the divergence varies.

    Parameters
    ----------
    system : System
    spectrum : xarray.Dataset
        A result of `lyapunovspectrum`, with all the exponents.
    rtol : float
        The relative tolerance.

    Raises
    ------
    AssertionError
        With the place and the size of the miss.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> from chaosrecon import testing
    >>> henon = cr.systems.henon()
    >>> testing.assert_exponent_sum(henon, cr.lyapunovspectrum(henon))
    """
    require_system(system)
    if not isinstance(spectrum, xr.Dataset) or spectrum.sizes.get("mode") != system.u0.size:
        raise InputError(f"spectrum must come from lyapunovspectrum with k = {system.u0.size}.")
    first, steps = (round(spectrum.attrs[name] / system.dt) for name in ("transient", "T"))
    counts = np.array([first, max(1, min(steps, _LONGEST) // _BLOCKS)])
    with precision(64):
        means = np.asarray(_divergence(system, counts))
    exponents = spectrum["exponent"].to_numpy()
    allowed = rtol * np.abs(exponents).sum() + 5 * means.std() / _BLOCKS**0.5 + 1e-6 / system.dt
    if not abs(exponents.sum() - means.mean()) <= allowed:
        raise AssertionError(
            f"The exponents sum to {exponents.sum():.6g}, but the mean divergence is "
            f"{means.mean():.6g}; they may differ by {allowed:.2g}."
        )


def assert_zero_residual(system: System, trajectory: TimeSeries, *, rtol: float = 1e-8) -> None:
    """Each sample of `trajectory` follows from the one before by the system's own solver.

    This is the residual that a physics-informed fit penalises, relative to the largest value.

    Parameters
    ----------
    system : System
    trajectory : Dataset, array or path
        A time series of the whole state.
    rtol : float
        The relative tolerance.

    Raises
    ------
    AssertionError
        With the place and the size of the miss.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> from chaosrecon import testing
    >>> henon = cr.systems.henon()
    >>> testing.assert_zero_residual(henon, cr.trajectory(henon, 10))
    """
    require_system(system)
    if not isinstance(trajectory, xr.Dataset):
        [trajectory, *_] = named_like(recordings_of(trajectory, system.dt), system.components)
    states, times, steps = _samples(system, trajectory)
    with precision(64):
        error = np.asarray(_residual(system, states[:, None], times[:, None], steps))[:, 0]
    require_close(states[1:] - error, states[1:], rtol, "The residual is not zero")


def require_close(found: np.ndarray, expected: np.ndarray, rtol: float, message: str) -> None:
    """Equal shapes, and entries that agree to `rtol` of the largest."""
    if found.shape != expected.shape:
        raise AssertionError(f"{message}: the shape is {found.shape}, not {expected.shape}.")
    error, scale = np.abs(found - expected), np.abs(expected).max()
    if not error.max() <= rtol * scale < np.inf:
        at = tuple(map(int, np.unravel_index(error.argmax(), error.shape)))
        raise AssertionError(
            f"{message}: {found[at]:.9g} against {expected[at]:.9g} at index {at}, where "
            f"{rtol * scale:.2g} is allowed."
        )


def _from_memories(system: System, clvs: xr.Dataset, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """Some rows, and the images one sample after each of the vectors at the anchor before it."""
    times, exponent = clvs["time"].to_numpy(), clvs["exponent"].to_numpy()
    # Rounding errors grow by the gap between exponents, and may use up five digits.
    growth = (np.ptp(exponent) + abs(exponent[0])) * steps * system.dt
    length, rows, images = int(np.clip(11 / (growth + 1e-300), 1, 100)), [], []
    for anchor in np.flatnonzero(np.isin(clvs["anchor"], times[:-1])):
        row, at = int(times.searchsorted(clvs["anchor"][anchor])), clvs.isel(anchor=anchor)
        moved = _followed(system, at["memory"].values, at["memory_vector"].values.T, steps, length)
        rows.append(np.arange(row, min(row + length, len(times) - 1)))
        images.append(np.asarray(moved)[: len(rows[-1])])
    if not rows:
        raise InputError(
            "clvs was cut, and has no time at which its memory is kept. Give it whole."
        )
    return np.concatenate(rows), np.concatenate(images)


@eqx.filter_jit
def _followed(system: System, u: Any, vectors: Any, steps: int, length: int) -> Array:
    def one(now: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        u, moved = pushforward(lambda u: advance(system, u, 0.0, steps), *now)
        moved /= jnp.linalg.norm(moved, axis=0)[None]
        return (u, moved), pushforward(system.physical, u, moved)[1]

    return jax.lax.scan(one, (u, vectors), length=length)[1]


def _samples(
    system: System, data: xr.Dataset, hidden: bool = False
) -> tuple[np.ndarray, np.ndarray, int]:
    """The states and times of evenly spaced samples, and the steps between them."""
    require_system(system)
    if not isinstance(data, xr.Dataset) or "state" not in data or data.sizes.get("time", 0) < 2:
        raise InputError("Give a Dataset with state(time, component) at two times or more.")
    with precision(64):
        whole = hidden or np.array_equal(system.physical(jnp.asarray(system.u0)), system.u0)
    if not whole or not set(system.components) <= set(data["component"].values):
        raise InputError(
            f"This check needs the system's whole state, as components {listing(system.components)}"
            ". For a network or a delay equation, whose state is its memory, use "
            "assert_jacobian."
        )
    states = data["state"].sel(component=list(system.components)).transpose("time", "component")
    times = data["time"].to_numpy().astype(float)
    steps = whole_steps("The sampling interval", times[1] - times[0], system.dt)
    return states.to_numpy().astype(float), times, steps


_residual: Any = eqx.filter_jit(residual)


@eqx.filter_jit
def _derivatives(
    system: System, u: Any, vectors: Any, t: Real
) -> tuple[tuple[Array, Array], tuple[Array, Array], Array]:
    increments = 10.0 ** jnp.arange(-10, -2) * jnp.maximum(jnp.abs(u).max(), 1e-3)
    shifts = jnp.concatenate([increments, -increments])[:, None, None] * vectors.T
    near = jax.vmap(jax.vmap(lambda shift: system.step(u + shift, t)))(shifts)
    differences = (near[: len(increments)] - near[len(increments) :]).mT / 2
    return (
        system.tangent_step(u, vectors, t),
        System.tangent_step(system, u, vectors, t),
        differences / increments[:, None, None],
    )


@eqx.filter_jit
def _pushed(system: System, states: Any, vectors: Any, times: Any, steps: int) -> Array:
    def push(u: Array, vector: Array, t: Array) -> Array:
        return jax.jvp(lambda state: advance(system, state, t, steps), (u,), (vector,))[1]

    return jax.vmap(jax.vmap(push, (None, 1, None), 1))(states, vectors, times)


@eqx.filter_jit
def _divergence(system: System, counts: AnyArray) -> Array:
    first, length = counts

    def one(i: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        u, t = now[0], system.t0 + i * system.dt
        if (jacobian := jax.jacfwd(system.velocity)(u, t)) is None:
            local = jnp.linalg.slogdet(jax.jacfwd(system.step)(u, t))[1] / system.dt
        else:
            local = jnp.trace(jacobian)
        return system.step(u, t), now[1] + local / length

    def block(u: Array, start: Array) -> tuple[Array, Array]:
        return jax.lax.fori_loop(start, start + length, one, (u, jnp.zeros(())))

    settled = advance(system, jnp.asarray(system.u0), system.t0, first)
    return jax.lax.scan(block, settled, first + length * jnp.arange(_BLOCKS))[1]
