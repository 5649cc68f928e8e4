"""Arrays that hold a value and its derivatives side by side, and cyclic shifts of them."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

Shape = tuple[int, ...]


class Packed:
    """A value with `depth` more axes. One that does not depend on the state has a single lane."""

    def __init__(self, array: Array, depth: int) -> None:
        self._array, self.depth, self.tail = array, depth, array.shape[-depth:]
        self._rings: dict[int, Array] = {}

    @property
    def array(self) -> Array:
        return self._array

    @property
    def moving(self) -> bool:
        return self.tail[0] > 1

    @property
    def value(self) -> Array:
        array = self.array
        return jax.lax.slice_in_dim(array, 0, 1, axis=array.ndim - self.depth)

    def rows(self) -> "Rows":
        return Rows(self, 0, len(self.array))

    def ring(self, halo: int) -> Array:
        """The array with `halo` rows wrapped round at each end.

        XLA turns a concatenation into branches inside each loop that reads it, and computes what
        was joined again for each. Updates in place are done once, which halves a stencil's cost.
        """
        if halo not in self._rings:
            size = len(self._array)
            ring = jnp.pad(self._array, [(halo, halo)] + [(0, 0)] * (self._array.ndim - 1))
            ring = jax.lax.dynamic_update_slice_in_dim(ring, ring[size : size + halo], 0, 0)
            ring = jax.lax.dynamic_update_slice_in_dim(ring, ring[halo : 2 * halo], size + halo, 0)
            self._rings[halo], self._array = ring, ring[halo:-halo]
        return self._rings[halo]


class Rows(Packed):
    """`length` rows of `source` from `start` on, wrapping round; `jnp.roll` makes these."""

    def __init__(self, source: Packed, start: int, length: int) -> None:
        self.source, self.start, self.length = source, start, length
        self.depth, self.tail = source.depth, source.tail

    def rows(self) -> "Rows":
        return self

    @property
    def array(self) -> Array:
        size = len(self.source.array)

        def overhang(start: int) -> int:
            return max(-start, start + self.length - size)

        start = min(self.start % size, self.start % size - size, key=overhang)
        if overhang(start) <= 0:
            return self.source.array[start : start + self.length]
        # Most stencils reach two rows at most, and then share one ring.
        halo = min(max(overhang(start), 2), size)
        return self.source.ring(halo)[start + halo : start + halo + self.length]


def joined(parts: list[Any]) -> Rows | None:
    """The concatenation of `parts`, if they follow each other round one source."""
    if not all(isinstance(part, Packed) for part in parts):
        return None
    first, *others = (part.rows() for part in parts)
    size, length = len(first.source.array), first.length
    for rows in others:
        if (
            rows.source is not first.source
            or not size
            or (rows.start - first.start - length) % size
        ):
            return None
        length += rows.length
    return Rows(first.source, first.start, length) if length <= 2 * size else None


def packed(operand: Rows | Array | Packed, depth: int) -> Packed:
    if isinstance(operand, Packed):
        return operand
    return Packed(jnp.reshape(operand, jnp.shape(operand) + (1,) * depth), depth)


def widened(operand: Any, tail: Shape) -> Array:
    """Any operand with all its lanes and members; a constant's derivatives are zero."""
    operand = packed(operand, len(tail))
    array = operand.array
    if tail[0] > 1 and not operand.moving:
        array = merged(array, jnp.zeros((), array.dtype), tail)
    return jnp.broadcast_to(array, array.shape[: -len(tail)] + tail)


def merged(value: Array, slopes: Array, tail: Shape) -> Array:
    """`value` in lane 0 and `slopes` in the others."""
    lane = jax.lax.broadcasted_iota(np.int32, (tail[0],) + (1,) * len(tail[1:]), 0)
    return jnp.where(lane == 0, value, slopes)
