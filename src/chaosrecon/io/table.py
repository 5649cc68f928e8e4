"""What every format is read into: columns of one length, before any is given a meaning."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..data.sampling import Where
from ..errors import InputError


@dataclass(frozen=True)
class Options:
    """The keywords of `read` that settle what a file leaves open."""

    time: str | int | bool | None = None
    variable: str | None = None
    transpose: bool | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    dayfirst: bool | None = None
    skip: int = 0
    missing: Sequence[str] = ()


@dataclass(eq=False)
class Column:
    """Numbers, dates, durations or text."""

    name: str
    values: np.ndarray
    #: The unit of time that the file gives for it.
    unit: str | None = None
    #: Why it cannot be used. That is an error only if the column is needed.
    fault: str | None = None
    #: Its place in a field.
    position: float | None = None
    #: Whether the format itself says that this is the time.
    is_time: bool = False
    #: The date that its zero stands for.
    origin: str | None = None
    #: Whether it describes another column, as a quality flag does.
    ancillary: bool = False

    @property
    def numeric(self) -> bool:
        return self.values.dtype.kind in "biuf"

    @property
    def dated(self) -> bool:
        return self.values.dtype.kind in "mM"


@dataclass
class Table:
    columns: list[Column]
    where: Where = lambda row: f"row {row} (counting from 0)"
    #: What was decided on the way, for the summary.
    notes: list[str] = field(default_factory=list)
    #: What the file says of itself, such as `dt` and `time_unit`.
    attrs: dict[str, Any] = field(default_factory=dict)
    #: The first empty line that was skipped between two rows.
    blank: str | None = None
    #: Whether the reader has already acted on `time=`.
    time_is_settled: bool = False


def rises(values: np.ndarray) -> bool:
    """Whether numbers climb as a clock does, allowing for a few faults."""
    steps = np.diff(values[np.isfinite(values)].astype(float))
    climbs = steps.size >= 2 and (steps > 0).sum() >= max(2, 0.01 * steps.size)
    return bool(climbs and (steps < 0).sum() <= min(0.02 * steps.size, 3 + 0.001 * steps.size))


def lies_sideways(values: np.ndarray, transpose: bool | None) -> bool:
    """Whether time runs along the columns of a matrix that has no names to tell."""
    rows, width = values.shape
    if transpose is not None:
        return transpose
    if width <= rows or (rows >= 8 and rises(values[:, 0])) or (width < 8 and rows > 1):
        return False
    if width < 4 * rows and not rises(values[0]):
        raise InputError(
            f"With {rows} rows and {width} columns, time could run either way. Give "
            "transpose=True (--transpose) if each column is one time, or transpose=False "
            "(--no-transpose) if each row is."
        )
    return True
