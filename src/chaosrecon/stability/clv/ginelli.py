"""Ginelli's algorithm for covariant Lyapunov vectors, over a run that is cut into segments.

The forward pass is Benettin's. With J the derivative of the step over QR interval n,

    J[n] Q[n] = Q[n+1] R[n]

Covariant vector j lies in the span of the first j columns of Q, so the vectors are V = QC for an
upper triangular C (`coefficients`). The backward pass starts from any such C, and converges:

    C[n] = R[n]⁻¹ C[n+1] D[n],    V[n] = Q[n] C[n]

The diagonal D gives each column of C unit length. So J[n] V[n] = V[n+1] D[n]: each vector is
carried into its successor, and log D is its `growth`. `basis` is Q in physical components.

The forward pass keeps each segment's start. It keeps the segment's Q and R as well while they
are small, and otherwise the backward pass computes them again, so memory stays bounded.

Ginelli, Poggi, Turchi, Chaté, Livi and Politi (2007), Physical Review Letters 99, 130601.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._precision import precision
from ...systems.failures import explained
from ...systems.protocol import System, shown
from ...xla.fusion import Kernel, fused
from ...xla.programs import pushforward
from ..benettin.discretised import Discretised, original
from ..benettin.runs import Runner, ended_early
from ..benettin.tangents import VANISHED, advance_tangents, factorise, over_members

#: The bytes of Q and R that are kept rather than computed twice.
KEPT = 200e6


class Point(NamedTuple):
    """A state, the orthonormal vectors there, and its step."""

    u: np.ndarray
    vectors: np.ndarray
    step: int


class Trace(NamedTuple):
    """A row for each QR interval: the physical state and vectors at its start, and its R.

    That is the R of the interval that leaves the vectors, not of the one that made them.
    """

    state: np.ndarray
    basis: np.ndarray
    r: np.ndarray


class Segment(NamedTuple):
    start: Point
    #: The length of each QR interval, in steps.
    steps: np.ndarray
    trace: Trace | None


class Passes:
    """Runs one system forward, and its triangular coefficients backward."""

    def __init__(self, runner: Runner, longest: int) -> None:
        self.system, self.stacked = runner.systems[0], runner.stacked
        k, entries = runner.request.k, shown_size(self.system)
        self.room = int(np.clip(2**18 // (k * (entries + k)), 1, 1024))
        #: QR intervals in a segment: as many as fit, and take about a second at most.
        self.length = int(np.clip(0.5 / (runner.cost * longest), 1, self.room))
        self.kept = 0

    def forward(
        self, start: Point, steps: np.ndarray, keep: bool = True
    ) -> Iterator[tuple[Segment, Trace, Point]]:
        """The segments over QR intervals of `steps`, each with its trace and its end."""
        for first in range(0, len(steps), self.length):
            part = steps[first : first + self.length]
            trace, end = self._trace(start, part)
            self.kept += keep * self.room * (trace.basis[0].nbytes + trace.r[0].nbytes)
            yield Segment(start, part, trace if keep and self.kept <= KEPT else None), trace, end
            start = end

    def backward(
        self, segments: list[Segment], last: np.ndarray
    ) -> Iterator[tuple[Trace, np.ndarray, np.ndarray]]:
        """From the last segment to the first: its trace, its coefficients and their log growth.

        Column j of `basis @ coefficients` is the covariant vector j.
        """
        for segment in reversed(segments):
            trace = segment.trace or self._trace(segment.start, segment.steps)[0]
            count = len(segment.steps)
            padded = np.pad(trace.r, ((0, self.room - count), (0, 0), (0, 0)))
            with precision(64):
                found = backward(padded, last, np.array(count))
            coefficients, growth = (np.asarray(array)[:count] for array in found)
            yield trace, coefficients, growth
            last = coefficients[0]

    def basis_at(self, point: Point) -> np.ndarray:
        """The physical image of the vectors at a point."""
        return self._trace(point, np.zeros(1, int))[0].basis[0]

    def _trace(self, start: Point, steps: np.ndarray) -> tuple[Trace, Point]:
        count = len(steps)
        edges = start.step + np.cumsum(np.pad(steps, (1, self.room - count)))
        with precision(64), explained():
            found = _forward(self.stacked, start.u, start.vectors, edges, np.array(count))
        u, vectors, *rows = map(np.asarray, found)
        trace = Trace(*(table[:count] for table in rows))
        states = np.concatenate([trace.state[1:], np.full_like(trace.state[:1], np.abs(u).max())])
        finite = np.isfinite(trace.r).all(axis=(1, 2)) & np.isfinite(states).all(axis=1)
        if not finite.all():
            at = int(finite.argmin())
            raise ended_early(self.system, states[at], int(edges[at + 1]))
        return trace, Point(u, vectors, int(edges[count]))


def shown_size(system: System) -> int:
    """How many entries a state or a vector has in a `Trace`."""
    return len(system.components) * (len(system._past.lags) if system._past else 1)


@Kernel
def _forward(
    systems: System, u: Array, vectors: Array, edges: Array, count: Array
) -> tuple[Array, ...]:
    return fused(_forward_loop, systems, u, vectors, edges, count)


def _forward_loop(
    systems: System, u: Array, vectors: Array, edges: Array, count: Array
) -> tuple[Array, ...]:
    def physical(system: Discretised, u: Array, vectors: Array) -> tuple[Array, Array]:
        return pushforward(partial(shown, system.system), u, vectors * system.scale[:, None])

    def one(i: Array, now: tuple[Array, ...]) -> tuple[Array, ...]:
        u, vectors, *tables = now
        state, basis = over_members(physical, systems, u, vectors)
        u, stretched = advance_tangents(systems, u, vectors, edges[i], edges[i + 1] - edges[i])
        vectors, r = over_members(factorise, stretched)
        rows = zip(tables, (state, basis, r), strict=True)
        return u, vectors, *(jax.lax.dynamic_update_slice_in_dim(*row, i, 0) for row in rows)

    room, entries, k = len(edges) - 1, shown_size(original(systems)), vectors.shape[1]
    shapes = [(entries,), (entries, k), (k, k)]
    tables = [jnp.zeros((room, *shape)) for shape in shapes]
    u, vectors, *tables = jax.lax.fori_loop(0, count, one, (u[None], vectors[None], *tables))
    return u[0], vectors[0], *tables


@Kernel
def backward(r: Array, last: Array, count: Array) -> tuple[Array, Array]:
    """C ← R⁻¹C with unit columns, from interval `count - 1` down to 0."""
    floor = VANISHED * jnp.eye(len(last))

    def one(done: Array, now: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        later, table, growth = now
        i = count - 1 - done
        earlier = jax.scipy.linalg.solve_triangular(r[i] + floor, later)
        length = jnp.sqrt((earlier**2).sum(axis=0))
        earlier = earlier / length
        return earlier, table.at[i].set(earlier), growth.at[i].set(-jnp.log(length))

    return jax.lax.fori_loop(0, count, one, (last, jnp.zeros_like(r), jnp.zeros(r.shape[:2])))[1:]
