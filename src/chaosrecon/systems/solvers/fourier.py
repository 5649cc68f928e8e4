"""A periodic grid, and the Fourier modes of fields on it."""

import functools
import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._arrays import AnyArray, Real


class Grid(NamedTuple):
    """What the functions of a `PeriodicField` are given. The grid is an array's last axes."""

    shape: tuple[int, ...]
    lengths: tuple[Real, ...]
    complex: bool = False

    @property
    def numbers(self) -> list[np.ndarray]:
        """For each axis, the whole waves in its length. A real field needs half of the last."""
        each = [np.fft.fftfreq(n, 1 / n).round() for n in self.shape]
        if not self.complex:
            each[-1] = np.arange(self.shape[-1] // 2 + 1.0)
        return list(np.meshgrid(*each, indexing="ij", sparse=True))

    @property
    def k(self) -> list[Array]:
        pairs = zip(self.numbers, self.lengths, strict=True)
        return [jnp.asarray(n) * (2 * math.pi / length) for n, length in pairs]

    @property
    def k2(self) -> Array:
        return functools.reduce(jnp.add, (k**2 for k in self.k))

    @property
    def d(self) -> list[Array]:
        # The shortest wave on a grid has no odd derivative there.
        each = zip(self.k, self.numbers, self.shape, strict=True)
        return [1j * jnp.where(2 * abs(n) == points, 0, k) for k, n, points in each]

    @property
    def x(self) -> list[Array]:
        pairs = zip(self.shape, self.lengths, strict=True)
        return jnp.meshgrid(*(jnp.arange(n) * (length / n) for n, length in pairs), indexing="ij")

    @property
    def smoothing(self) -> np.ndarray:
        """Hou and Li's (2007) filter: 1 for the longest three quarters of the waves, and then 0."""
        pairs = zip(self.numbers, self.shape, strict=True)
        return np.exp(-36 * sum((2 * n / points) ** 36 for n, points in pairs))

    def modes(self, values: AnyArray) -> Array:
        transform = jnp.fft.fftn if self.complex else jnp.fft.rfftn
        return transform(jnp.asarray(values), axes=range(-len(self.shape), 0))

    def values(self, modes: AnyArray) -> Array:
        transform = jnp.fft.ifftn if self.complex else jnp.fft.irfftn
        return transform(jnp.asarray(modes), self.shape, axes=range(-len(self.shape), 0))

    def at(self, values: Array, positions: Array) -> Array:
        """One field at `positions`, (probe, axis), from the waves that pass through its values."""
        for axis, (n, length) in enumerate(zip(self.shape, self.lengths, strict=True)):
            share = positions[:, axis, None] / length - np.arange(n) / n
            share -= jnp.round(share)
            # The weights are Dirichlet's kernel. An even grid has only the cosine of its shortest
            # wave.
            weights = (
                jnp.sinc(n * share) / jnp.sinc(share) * jnp.cos(math.pi * share) ** (1 - n % 2)
            )
            values = jnp.einsum("pi,pi...->p..." if axis else "pi,i...->p...", weights, values)
        return values
