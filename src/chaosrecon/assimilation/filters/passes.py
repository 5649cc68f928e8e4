"""A filter over a recording, in pieces: memory stays bounded, and Ctrl-C is heard."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from ..._precision import precision
from ...stability._xla.cost import step_cost
from ...stability._xla.fusion import Kernel
from .algebra import scan_rows
from .ensemble import Ensemble
from .extended import Extended
from .space import Noise, Row, StateSpace, new_watch

Report = Callable[[int], Any]


class Filter(NamedTuple):
    """All that a pass needs beside the measurements."""

    method: Extended | Ensemble
    space: StateSpace
    noise: Noise

    @property
    def room(self) -> int:
        """The samples in a piece. The smoother looks at least this far ahead."""
        return int(np.clip(2**21 // self.method.footprint, 32, 2048))

    @property
    def cost(self) -> float:
        """About how many seconds a sample takes."""
        size = self.space.scale.size
        vectors = size if isinstance(self.method, Extended) else len(self.method.members)
        moving = self.space.steps * step_cost(self.space.system, 0) * (1 + vectors)
        return 3e-6 + moving + 5e-10 * vectors**2 * (size + vectors)


class Recording(NamedTuple):
    """Measurements in the filters' units, (sample, sensor), with NaN where there is none."""

    y: np.ndarray
    time: np.ndarray

    def part(self, start: int | None, stop: int | None = None) -> "Recording":
        return Recording(self.y[start:stop], self.time[start:stop])


class Piece(NamedTuple):
    """The samples `at` of a recording. The tables are padded to the filter's room."""

    at: slice
    padded: Row
    tape: Any
    time: np.ndarray
    #: The belief and the watch after its last sample.
    carry: Any

    @property
    def length(self) -> np.ndarray:
        return np.asarray(self.at.stop - self.at.start)

    @property
    def rows(self) -> Row:
        return Row(*(np.asarray(table)[: self.length] for table in self.padded))


def forward(
    filter: Filter, recording: Recording, report: Report = int, carry: Any = None
) -> Iterator[Piece]:
    """The filter's pieces, from the end of an earlier piece or else knowing nothing."""
    carry, room = carry or (filter.method.start(), new_watch()), filter.room
    # A costly step, such as an implicit solver's, gets shorter pieces.
    length = int(np.clip(1 / filter.cost, 32, room))
    for start in range(0, len(recording.y), length):
        y, time = recording.part(start, start + length)
        count = len(y)
        y, time = np.pad(y, [(0, room - count), (0, 0)]), np.pad(time, (0, room - count))
        with precision(64):
            carry, (rows, tape) = _forward(filter, carry, y, time, np.asarray(count))
        carry = jax.device_get(carry)
        yield Piece(slice(start, start + count), rows, tape, time, carry)
        report(count)


def filtered(filter: Filter, recording: Recording, report: Report = int, carry: Any = None) -> Row:
    """Every row of a pass."""
    parts = [piece.rows for piece in forward(filter, recording, report, carry)]
    return Row(*map(np.concatenate, zip(*parts, strict=True)))


def smoothed(
    filter: Filter, recording: Recording, report: Report = int
) -> Iterator[tuple[Piece, np.ndarray, np.ndarray]]:
    """Each piece with its mean and variance, given the samples up to the end of the next piece."""

    def backward(piece: Piece, later: Any) -> tuple[Any, tuple[Piece, Any, Any]]:
        with precision(64):
            later, found = _backward(
                filter.method, later, piece.padded.mean, piece.tape, piece.length
            )
        mean, variance = (np.asarray(table)[: piece.length] for table in found)
        return jax.device_get(later), (piece, mean, variance)

    before = None
    for piece in forward(filter, recording, report):
        later, alone = backward(piece, filter.method.hindsight())
        if before is not None:
            yield backward(before, later)[1]
        before = piece
    yield alone


@Kernel
def _forward(filter: Filter, carry: Any, y: Any, time: Any, count: Any) -> Any:
    method, space, noise = filter
    return scan_rows(
        lambda now, row: method.cycle(space, noise, now, *row), carry, (y, time), count
    )


@Kernel
def _backward(method: Extended | Ensemble, later: Any, mean: Any, tape: Any, count: Any) -> Any:
    return scan_rows(lambda now, row: method.smooth(now, *row), later, (mean, tape), count, True)
