"""What every format is read into: columns of one length, before any is given a meaning."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...data.sampling import Where
from ...errors import InputError

#: What people and programs call one run of an experiment.
RUN = r"(?:run|trial|data ?set|recording|latest|messung|versuch|durchgang|essai|ensayo|serie)"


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
    runs: bool | None = None
    replicates: bool = False


@dataclass(eq=False)
class Column:
    """Numbers, dates, durations or text."""

    name: str
    values: np.ndarray
    #: The unit that the file gives for it.
    unit: str | None = None
    #: Why it cannot be used. That is an error only if the column is needed.
    fault: str | None = None
    #: Its place in a field, along each axis; and which field that is.
    places: dict[str, Any] = field(default_factory=dict)
    #: Whether the format itself says that this is the time.
    is_time: bool = False
    #: The date that its zero stands for.
    origin: str | None = None
    #: Whether it describes another column, as a quality flag does.
    ancillary: bool = False
    #: Whether it only repeats the clock, for other channels.
    spare_time: bool = False
    #: Whether it holds the times at which a computer received the rows.
    arrival: bool = False
    #: Whether the format holds nothing but measurements.
    is_measured: bool = False
    #: Whether only its rising shows it to be the time.
    guessed: bool = False
    #: Another name by which it may be picked.
    alias: str = ""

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
    #: Whether it has acted on `variable=`, which otherwise names a run.
    variable_is_settled: bool = True
    #: The rows that follow an interruption. One that has a title surely starts a new run.
    breaks: dict[int, str] = field(default_factory=dict)
    #: Tables of a file with the same `run` were recorded together, each on its own clock.
    run: str = ""
    #: Tells its channels from those of the same name in another table.
    title: str = ""
    #: The kind of instrument that wrote it.
    instrument: str | None = None


def rises(values: np.ndarray) -> bool:
    """Whether numbers climb as a clock does, allowing for a few faults."""
    if values.size > 10_000 and (values[1:10_000] < values[:9_999]).sum() > 3 + 0.001 * values.size:
        return False
    known = np.isfinite(values)
    steps = np.diff((values if known.all() else values[known]).astype(float, copy=False))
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
