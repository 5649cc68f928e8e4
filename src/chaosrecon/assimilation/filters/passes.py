"""A filter over a recording, in pieces: memory stays bounded, and Ctrl-C is heard."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from ..._precision import precision
from ...stability.cost import step_cost
from ...stability.field import identity
from ...xla.fusion import Kernel, fused
from ..impacts import mended
from ..model import Noise, StateSpace
from ..record import Recording
from .algebra import scan_rows
from .ensemble import Ensemble
from .extended import Extended
from .localised import Localised
from .monitor import BLIND, Row, attuned, escaped, monitored, new_monitor

Report = Callable[[int], object]
#: The pieces that a large system's record keeps, each of 16 MB at most.
_RECALLED = 16
#: The fewest samples in a piece.
_FEWEST = 16


class Filter(NamedTuple):
    """All that a pass needs beside the measurements."""

    method: Extended | Ensemble
    space: StateSpace
    noise: Noise

    @property
    def local(self) -> bool:
        return isinstance(self.method, Localised)

    @property
    def room(self) -> int:
        """The samples in a piece. The smoother looks at least this far ahead."""
        return int(np.clip(2**21 // self.method.footprint, _FEWEST, 2048))

    @property
    def cost(self) -> float:
        """About how many seconds a sample takes."""
        size = self.space.scale.size
        vectors = size if isinstance(self.method, Extended) else len(self.method.members)
        moving = self.space.steps * step_cost(self.space.system, 0) * (1 + vectors)
        patches = len(self.method.patches.cells) if isinstance(self.method, Localised) else 0
        rows = size if isinstance(self.method, Extended) else len(self.method.Z) + 1
        return 3e-6 + moving + 5e-10 * rows * (vectors * size + rows * (rows + 300 * patches))


class Piece(NamedTuple):
    """The samples `at` of a recording. The tables are padded to the filter's room."""

    at: slice
    padded: Row
    tape: PyTree
    #: Each sample's time, and the time to the next.
    time: np.ndarray
    span: np.ndarray
    #: The belief and the monitor that met its last sample, and those that meet the next.
    before: PyTree
    carry: PyTree

    @property
    def length(self) -> np.ndarray:
        return np.asarray(self.at.stop - self.at.start)

    @property
    def rows(self) -> Row:
        return Row(*(np.asarray(table)[: self.length] for table in self.padded))


def forward(
    filter: Filter,
    recording: Recording,
    report: Report = int,
    carry: PyTree = None,
    live: bool = False,
) -> Iterator[Piece]:
    """The filter's pieces, from the end of an earlier piece or else knowing nothing.

    For `live` data, a few samples get a program of their own, with no large tables to fill.
    """
    method, space = filter.method, filter.space.following(recording.drive).as_compiled()
    room = _FEWEST if live and len(recording.y) <= _FEWEST else filter.room
    if carry is None and recording.first:
        carry = method.start(*recording.first), new_monitor(space, 0.0)
    carry = carry or (
        method.start(space.met(method.anchor, recording.y[0], np)),
        new_monitor(space),
    )
    spans = np.append(space.spans(recording.time), space.interval)
    # A costly step, such as an implicit solver's, gets shorter pieces.
    length = room if room <= 32 else int(np.clip(1 / filter.cost, 32, room))
    for start in range(0, len(recording.y), length):
        at = slice(start, min(start + length, len(recording.y)))
        y, time, span = (_padded(table[at], room) for table in (recording.y, recording.time, spans))
        count = np.asarray(at.stop - start)
        given = filter._replace(space=space), carry, (y, time, span), count
        carries, (rows, tape) = _recalled(recording.recent, given)
        before, carry = jax.tree.map(np.asarray, carries)
        yield Piece(at, rows, tape, time, span, before, carry)
        report(int(count))


def _recalled(recent: dict[Any, Any] | None, given: Any) -> Any:
    """`_forward`, or its answer of a moment ago: several checks look at one and the same pass."""
    with precision(64):
        if recent is None:
            return _forward(*given)
        key = identity(given)
        recent[key] = recent.pop(key, None) or _forward(*given)
    if len(recent) > _RECALLED:
        del recent[next(iter(recent))]
    return recent[key]


def _padded(table: np.ndarray, room: int) -> np.ndarray:
    padded = np.zeros((room, *table.shape[1:]))
    padded[: len(table)] = table
    return padded


def filtered(
    filter: Filter, recording: Recording, report: Report = int, carry: PyTree = None
) -> Row:
    """Every row of a pass."""
    parts = [piece.rows for piece in forward(filter, recording, report, carry)]
    return Row(*map(np.concatenate, zip(*parts, strict=True)))


def smoothed(
    filter: Filter,
    recording: Recording,
    report: Report = int,
    carry: PyTree = None,
    live: bool = False,
) -> Iterator[tuple[Piece, np.ndarray, np.ndarray]]:
    """Each piece with its mean and variance, given the samples up to the end of the next piece."""

    def backward(
        piece: Piece, later: PyTree
    ) -> tuple[tuple[np.ndarray, np.ndarray], tuple[Piece, np.ndarray, np.ndarray]]:
        with precision(64):
            later, found = _backward(
                filter.method, later, piece.padded.mean, piece.tape, piece.length
            )
        mean, variance = (np.asarray(table)[: piece.length] for table in found)
        mean = mended(filter.space.following(recording.drive), mean, recording.time[piece.at])
        return jax.device_get(later), (piece, mean, variance)

    before = None
    for piece in forward(filter, recording, report, carry, live):
        later, alone = backward(piece, filter.method.adjoint())
        if before is not None:
            yield backward(before, later)[1]
        before = piece
    yield alone


def cycle(
    filter: Filter, carry: PyTree, y: Array, t: Array, span: Array
) -> tuple[PyTree, tuple[Row, PyTree]]:
    """Takes in one sample, and moves on to the next. A belief that is lost starts afresh."""
    (method, space, noise), (belief, monitor), known = filter, carry, ~jnp.isnan(y)
    belief, e, row, analysis = method.update(space, noise, belief, monitor, y, t)
    monitor = attuned(space, monitor, row.white, known)
    monitor, q = monitored(space, noise, monitor, e, known, row.square, span)
    if space.wandering:
        own = np.arange(len(space.scale)) < len(space.scale) - space.wandering
        q = jnp.where(own, q, space.renewal(span))
    ahead, link = method.predict(space, noise, belief, q, t, span, known.any())
    blind = space.is_blind(t, span)
    failed = escaped(belief[0], ahead[0]) | ~jnp.isfinite(ahead[1]).all() | blind
    alarmed = monitor._replace(additive=jnp.where(blind, BLIND, 1), surprise=1, miss=1)
    fresh = method.start(space.met(method.anchor, y)), alarmed, 0
    belief, monitor, link = jax.tree.map(
        lambda new, old: jnp.where(failed, new, old), fresh, (ahead, monitor, link)
    )
    return (belief, monitor), (row, (analysis, link))


@Kernel
def _forward(
    filter: Filter, carry: PyTree, rows: tuple[Array, Array, Array], count: Array
) -> tuple[PyTree, tuple[Row, PyTree]]:
    def run(
        filter: Filter, carry: PyTree, rows: tuple[Array, Array, Array], count: Array
    ) -> tuple[PyTree, tuple[Row, PyTree]]:
        def one(
            carries: PyTree, row: tuple[Array, Array, Array]
        ) -> tuple[PyTree, tuple[Row, PyTree]]:
            after, found = cycle(filter, carries[1], *row)
            return (carries[1], after), found

        return scan_rows(one, (carry, carry), rows, count)

    return fused(run, filter, carry, rows, count)


@Kernel
def _backward(
    method: Extended | Ensemble, later: PyTree, mean: Array, tape: PyTree, count: Array
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    return scan_rows(lambda now, row: method.smooth(now, *row), later, (mean, tape), count, True)
