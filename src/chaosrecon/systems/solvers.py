"""Our own solvers, and one step of any solver.

diffrax takes a fifth of a short run's time to import, so it waits until one of its solvers is used.
"""

import importlib
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

#: The most steps that an implicit solver may try within one `dt`.
MOST_STEPS = 16**4
#: Two vectors that share a complex field share its rounding errors. So they are brought to one size
#: after this many steps, in which modes that the step resolves cannot draw far apart.
_TOGETHER = 10


class Term(NamedTuple):
    """du/dt = vf(t, u, params), as in a term of diffrax."""

    vf: Callable[[Any, Array, Any], Array]


class Unrolled(eqx.Module):
    """A fixed-step solver that keeps no state between steps. `diffrax.diffeqsolve` takes it too."""

    @property
    def term_structure(self) -> Any:
        return importlib.import_module("diffrax").ODETerm

    @property
    def interpolation_cls(self) -> Any:
        return importlib.import_module("diffrax").LocalLinearInterpolation

    @property
    def term_compatible_contr_kwargs(self) -> dict[str, Any]:
        return {}

    def error_order(self, terms: Any) -> int:
        return self.order(terms)

    def order(self, terms: Any) -> int:
        return 4

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> None:
        return None

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any
    ) -> Any:
        # Going backwards, diffrax negates the times, and only the term's control has the sign.
        h = terms.contr(t0, t1)
        sign = jnp.where(h < 0, -1, 1).astype(jnp.result_type(h))
        term = Term(lambda t, y, args: terms.vf(sign * t, y, args))
        y1 = self.advance(term, sign * t0, h, y0, args)
        return (
            y1,
            None,
            {"y0": y0, "y1": y1},
            None,
            importlib.import_module("diffrax").RESULTS.successful,
        )

    def advance(self, terms: Any, t: Any, h: Any, y: Array, args: Any) -> Array:
        raise NotImplementedError


class RK4(Unrolled):
    """The classical Runge-Kutta method."""

    def advance(self, terms: Any, t: Any, h: Any, y: Array, args: Any) -> Array:
        k1 = terms.vf(t, y, args)
        k2 = terms.vf(t + h / 2, y + h / 2 * k1, args)
        k3 = terms.vf(t + h / 2, y + h / 2 * k2, args)
        k4 = terms.vf(t + h, y + h * k3, args)
        return y + h / 6 * (k1 + 2 * (k2 + k3) + k4)


class LoopedRK4(RK4):
    """The same method, for reverse-mode derivatives.

    There XLA would fuse unrolled stages, and compute each again inside the gradient of the next.
    """

    def advance(self, terms: Any, t: Any, h: Any, y: Array, args: Any) -> Array:
        def stage(carry: tuple[Array, Array], row: Array) -> tuple[tuple[Array, Array], None]:
            slope = terms.vf(t + row[0] * h, y + row[0] * h * carry[0], args)
            return (slope, carry[1] + row[1] * slope), None

        tableau = jnp.array([[0, 1], [0.5, 2], [0.5, 2], [1, 1]], y.dtype)
        return y + h / 6 * jax.lax.scan(stage, (jnp.zeros_like(y),) * 2, tableau)[0][1]


class ETDRK4(Unrolled):
    """Cox and Matthews' (2002) exponential method for a periodic field, u_t = L u + D f(u).

    `symbols(points, params)` gives L (real) and D on the modes of a real FFT, and `flux` is f,
    point by point. L is integrated exactly, so its stiffness does not limit the step.
    """

    symbols: Callable[[int, Any], tuple[Array, Array]]
    flux: Callable[[Array], Array]

    def advance(self, terms: Any, t: Any, h: Any, y: Array, args: Any) -> Array:
        # One call for both: large FFTs that run at once can deadlock XLA's thread pool.
        modes, flux = jnp.fft.rfft(jnp.stack([y, self.flux(y)]))
        points = y.shape[-1]

        def transform(modes: Array) -> Array:
            return jnp.fft.rfft(self.flux(jnp.fft.irfft(modes, points)))

        moved = _etdrk4(self._weights(y, h, args), transform, modes, flux)
        return jnp.fft.irfft(moved, points)

    def tangent_leap(
        self, u: Array, vectors: Array, h: Any, steps: Array, args: Any
    ) -> tuple[Array, Array]:
        """Many steps of a state and its tangent vectors, which stay in Fourier modes meanwhile.

        The tangent equation is real and linear, so two vectors travel as one complex field.
        """
        points, k = vectors.shape
        weights = tuple(_both_signs(one, points) for one in self._weights(u, h, args))

        def transform(modes: Array) -> Array:
            rows = jnp.fft.ifft(modes)
            value, slope = jax.jvp(self.flux, (rows[0].real,), (jnp.ones_like(u),))
            first = jnp.arange(len(rows))[:, None] == 0
            real = jnp.where(first, value, slope * rows.real)
            return jnp.fft.fft(jax.lax.complex(real, jnp.where(first, 0, slope * rows.imag)))

        def step(_: Array, modes: Array) -> Array:
            return _etdrk4(weights, transform, modes, transform(modes))

        def stretch(i: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
            u, pairs = now
            size = jnp.abs(pairs).max(axis=-1, keepdims=True) + jnp.finfo(u.dtype).tiny
            fields = jnp.concatenate([u[None], jax.lax.complex(*(pairs / size))])
            count = jnp.minimum(_TOGETHER, steps - i * _TOGETHER)
            fields = jnp.fft.ifft(jax.lax.fori_loop(0, count, step, jnp.fft.fft(fields)))
            return fields[0].real, size * jnp.stack([fields[1:].real, fields[1:].imag])

        pairs = jnp.pad(vectors.T, ((0, k % 2), (0, 0))).reshape(-1, 2, points).swapaxes(0, 1)
        u, pairs = jax.lax.fori_loop(0, -(-steps // _TOGETHER), stretch, (u, pairs))
        return u, pairs.swapaxes(0, 1).reshape(-1, points)[:k].T

    def _weights(self, like: Array, h: Any, args: Any) -> tuple[Array, ...]:
        """The coefficients of `_etdrk4`, on the modes of a real FFT."""
        linear, derivative = self.symbols(like.shape[-1], args)
        z = (h * linear).astype(like.dtype)
        (early, phi1), (_, phi2), (_, phi3) = (
            h * phi * derivative for phi in _phi(jnp.stack([z / 2, z]))
        )
        first, middle, last = phi1 - 3 * phi2 + 4 * phi3, 2 * phi2 - 4 * phi3, 4 * phi3 - phi2
        return jnp.exp(z / 2), early / 2, first, middle, last


def _etdrk4(
    weights: tuple[Array, ...], transform: Callable[[Array], Array], v: Array, fv: Array
) -> Array:
    """One step of the modes v of u. `transform` gives the modes of f(u), and fv is its value."""
    half, gain, first, middle, last = weights
    a = half * v + gain * fv
    fa = transform(a)
    fb = transform(half * v + gain * fa)
    fc = transform(half * a + gain * (2 * fb - fv))
    return half * half * v + first * fv + middle * (fa + fb) + last * fc


def _both_signs(weight: Array, points: int) -> Array:
    """A real operator's symbol on all wavenumbers, from that on the modes of a real FFT."""
    index = np.arange(points)
    folded = weight[np.minimum(index, points - index)]
    if not jnp.iscomplexobj(weight):
        return folded
    return jax.lax.complex(folded.real, np.sign((points - 2 * index) * index) * folded.imag)


def _phi(z: Array) -> tuple[Array, Array, Array]:
    """φ1, φ2 and φ3 of exponential integrators. The closed forms cancel near zero: use series."""
    small = jnp.abs(z) < 1
    near, far = jnp.where(small, z, 0), jnp.where(small, 1, z)
    series3 = jnp.zeros_like(z)
    for power in range(16, -1, -1):
        series3 = series3 * near + 1 / math.factorial(power + 3)
    series2 = 0.5 + near * series3
    closed1 = jnp.expm1(far) / far
    closed2 = (closed1 - 1) / far
    return (
        jnp.where(small, 1 + near * series2, closed1),
        jnp.where(small, series2, closed2),
        jnp.where(small, series3, (closed2 - 0.5) / far),
    )


def _diffrax_solvers() -> Any:
    from . import diffrax_solvers

    return diffrax_solvers


def require_solver(solver: Any) -> Any:
    """`solver`, if it takes du/dt as a whole and the state alone decides its next step."""
    return solver if isinstance(solver, Unrolled) else _diffrax_solvers().require_solver(solver)


def adapts(solver: Any) -> bool:
    """Whether `solver` chooses its own steps within `dt`."""
    return not isinstance(solver, Unrolled) and _diffrax_solvers().adapts(solver)


def looped(solver: Any) -> Any:
    """The same method, in the form that is faster under reverse-mode derivatives."""
    if isinstance(solver, Unrolled):
        return LoopedRK4() if type(solver) is RK4 else solver
    return _diffrax_solvers().looped(solver)


def solver_step(solver: Any, term: Term, u: Array, t: Any, dt: Any, p: Any) -> Array:
    """The state `dt` later; not finite where the solver fails."""
    if isinstance(solver, Unrolled):
        # `step` would take (t + dt) - t, and lose digits of dt late in a long run.
        return solver.advance(term, t, dt, u, p)
    return _diffrax_solvers().solver_step(solver, term, u, t, dt, p)
