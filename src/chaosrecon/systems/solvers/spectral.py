"""A periodic field's equation, ∂û/∂t = Lû + N(û), and the solver that takes L exactly."""

import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._arrays import Params, Real
from ..rules.layout import Layout
from .fourier import Grid
from .unrolled import Term, Unrolled

#: Two vectors that share a complex field share its rounding errors. So they are brought to one size
#: after this many steps, in which modes that the step resolves cannot draw far apart.
_TOGETHER = 10
#: The weights of the stages, from φ1 of half a step and φ1, φ2 and φ3 of a whole one.
_TABLEAU = np.array([[0.5, 0, 0, 0], [0, 1, -3, 4], [0, 0, 2, -4], [0, 0, -1, 4]])


class Flux(eqx.Module):
    """The nonlinear part ∂f(u)/∂x of one real field on a line, with f taken point by point."""

    function: Callable[[Array], Array]

    def __call__(self, modes: Array, grid: Grid, p: Params, t: Real) -> Array:
        return grid.d[0] * grid.modes(self.function(grid.values(modes)))


class Spectral(eqx.Module):
    """The equation. Called, it is a rule."""

    linear: Callable[..., Any]
    nonlinear: Callable[..., Any]
    layout: Layout = eqx.field(static=True)
    #: For each axis a number, or the name of a parameter.
    lengths: tuple[float | str, ...] = eqx.field(static=True)
    dealias: bool = eqx.field(static=True)

    def __call__(self, u: Array, p: Params, t: Real) -> Array:
        modes = (grid := self.grid(p)).modes(u)
        return grid.values(self.linear(grid, p) * modes + self.pushes(modes, p, t))

    def grid(self, p: Params) -> Grid:
        lengths = tuple(p[one] if isinstance(one, str) else one for one in self.lengths)
        return Grid(self.layout.shape[-len(lengths) :], lengths, self.layout.complex)

    def pushes(self, modes: Array, p: Params, t: Real) -> Array:
        """N."""
        grid = self.grid(p)
        kept = grid.smoothing.astype(modes.real.dtype) if self.dealias else 1
        return kept * jnp.asarray(self.nonlinear(kept * modes, grid, p, t)).astype(modes.dtype)


class ETDRK4(Unrolled):
    """Cox and Matthews' (2002) exponential method. The stiffness of L does not limit its step."""

    equation: Spectral
    calls_rule = False

    def advance(self, terms: Term, t: Real, h: Real, y: Array, args: Params) -> Array:
        equation, at = self.equation, getattr(terms, "at", None) or (lambda t: args)
        grid, p = equation.grid(args), at(t + h / 2)
        modes = grid.modes(equation.layout.unflatten(y))

        def pushes(modes: Array, share: float) -> Array:
            return equation.pushes(modes, at(t + share * h), t + share * h)

        moved = _etdrk4(_weights(equation.linear(grid, p), h, y), pushes, modes)
        return equation.layout.flatten(grid.values(moved)).astype(y.dtype)

    @property
    def leaps(self) -> bool:
        """Whether it has `tangent_leap`."""
        return isinstance(self.equation.nonlinear, Flux) and not self.equation.dealias

    def tangent_leap(
        self, u: Array, vectors: Array, h: Real, steps: Array, args: Params
    ) -> tuple[Array, Array]:
        """Many steps of a state and its tangent vectors, which stay in Fourier modes meanwhile.

        The tangent equation is real and linear, so two vectors travel as one complex field.
        """
        (points, k), grid, flux = vectors.shape, self.equation.grid(args), self.equation.nonlinear
        assert isinstance(flux, Flux)
        half, *others = _weights(self.equation.linear(grid, args), h, u)
        slope = grid.d[0].astype(jnp.result_type(u, 1j))
        weights = tuple(_both_signs(one, points) for one in (half, *(w * slope for w in others)))

        def transform(modes: Array, share: float) -> Array:
            rows = jnp.fft.ifft(modes)
            value, slope = jax.jvp(flux.function, (rows[0].real,), (jnp.ones_like(u),))
            first = jnp.arange(len(rows))[:, None] == 0
            real = jnp.where(first, value, slope * rows.real)
            return jnp.fft.fft(jax.lax.complex(real, jnp.where(first, 0, slope * rows.imag)))

        def step(_: Array, modes: Array) -> Array:
            return _etdrk4(weights, transform, modes)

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


def _weights(linear: Array, h: Real, like: Array) -> tuple[Array, ...]:
    """The coefficients of `_etdrk4`, in the precision of `like`."""
    z = jnp.asarray(h * linear)
    z = z.astype(jnp.result_type(like, 1j) if jnp.iscomplexobj(z) else like.dtype)
    (early, phi1), (_, phi2), (_, phi3) = _phi(jnp.stack([z / 2, z]))
    # XLA keeps the result of a matrix product. Plain sums it would work out again, series and all,
    # in each stage and for each member of an ensemble.
    phis = (h * jnp.stack([early, phi1, phi2, phi3])).astype(z.dtype)
    return jnp.exp(z / 2), *jnp.tensordot(_TABLEAU.astype(z.dtype), phis, 1, precision="highest")


def _etdrk4(weights: tuple[Array, ...], N: Callable[[Array, float], Array], v: Array) -> Array:
    """One step of the modes v. N is also told what share of the step has gone."""
    half, gain, first, middle, last = weights
    Nv = N(v, 0)
    Na = N(a := half * v + gain * Nv, 0.5)
    Nb = N(half * v + gain * Na, 0.5)
    Nc = N(half * a + gain * (2 * Nb - Nv), 1)
    return half * half * v + first * Nv + middle * (Na + Nb) + last * Nc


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
