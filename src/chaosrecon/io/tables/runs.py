"""Several runs in one table, side by side or one below another, and channels with own clocks."""

import dataclasses
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...data.sampling import is_clock, is_time_name, unit_in
from ...errors import warn
from .roles import Roles
from .table import RUN, Column, Options, Table, rises

_UNIT = r"\s*[(\[]([^()\[\]]*)[)\]]"


class _Block(NamedTuple):
    """A time column and those to its right."""

    columns: list[Column]
    #: What stands before and after "time" in the clock's name: `Run 1: `, or ` Run #1`.
    before: str
    after: str

    @property
    def tag(self) -> str:
        return f"{self.before} {self.after}".strip(" :_.-")

    def stem(self, column: Column) -> str:
        return column.name.removeprefix(self.before).removesuffix(self.after).strip()


def side_by_side(table: Table, options: Options, picks: list[str]) -> list[Table]:
    """A table for each time column and the columns that follow it."""
    ours = table.time_is_settled or "chaosrecon_version" in table.attrs
    if ours or len(blocks := _blocks(table) or _blocks_of_one_clock(table)) < 2:
        return [table]
    # A column that is asked for as the file names it belongs to no run but its own.
    asked = [*picks, *([] if isinstance(options.time, bool | None) else [options.time])]
    literal = bool(asked) and all(_is_one_column(pick, table) for pick in asked)
    several = not literal and _are_runs(blocks, options.runs)
    first, *others = (_time_of(block) for block in blocks)
    if not several and (
        not (options.time is None or options.time is True)
        or first not in table.columns
        or all(_agrees(other.values, first.values) for other in others)
    ):
        for other in others:
            other.spare_time = True
        first.is_time = options.time is None or options.time is True
        return [table]
    tags = [block.tag for block in blocks]
    tags = tags if len(set(tags)) == len(tags) else [f"run {i + 1}" for i in range(len(tags))]
    return [
        _table_of(block, table, tag if several else None)
        for block, tag in zip(blocks, tags, strict=True)
    ]


def _time_of(block: _Block) -> Column:
    return next(column for column in block.columns if _parts(column))


def _is_one_column(pick: object, table: Table) -> bool:
    return (
        not isinstance(pick, str)
        or pick.isdecimal()
        or [c.name for c in table.columns].count(pick) == 1
    )


def _agrees(times: np.ndarray, first: np.ndarray) -> bool:
    """Whether a second clock adds nothing: it is the first again, or times the same rows anew."""
    if ((times == first) | np.isnan(times)).all():
        return True
    (low, high), (start, end) = (np.nanquantile(one, [0, 1]) for one in (times, first))
    apart = min(high, end) - max(low, start) < 0.02 * max(high - low, end - start)
    return bool(apart and (np.isnan(times) == np.isnan(first)).all())


def _parts(column: Column) -> tuple[str, str, str] | None:
    """What stands before the word for time, that word with its unit, and what follows."""
    if not column.numeric or not column.name:
        return None
    # LabVIEW calls its times X_Value, which still shows in a file that has lost its header.
    if column.name == "X_Value":
        return "", column.name, ""
    for word in re.finditer(rf"[^\W\d_]+(?:{_UNIT}|_(?:[mun]?s|sec)(?![^\W_]))?", column.name):
        # T1 and T2 are more often temperatures.
        if is_time_name(word[0]) and (
            word[0][0] != "T" or word[0][1:2].isalpha() or is_clock(column.values)
        ):
            return column.name[: word.start()], word[0], column.name[word.end() :]
    return None


def _blocks(table: Table) -> list[_Block]:
    """Runs side by side: several columns of time, each with channels to its right."""
    every = table.columns
    timely = [(j, parts) for j, column in enumerate(every) if (parts := _parts(column))]
    if len(timely) < 2:
        return []
    # A run that was never recorded has empty columns.
    empty = [
        c.numeric and np.isnan(c.values[:100]).all() and np.isnan(c.values).all() for c in every
    ]
    timely = [(j, parts) for j, parts in timely if empty[j] or rises(every[j].values)]
    timely = [(j, parts) for j, parts in timely if parts[1] == timely[0][1][1]]
    if len(timely) < 2:
        return []
    # Each block starts as far before its time as the first does, at a date or a row number.
    lead = timely[0][0]
    edges = [j - lead for j, _ in timely] + [len(every)]
    if min(np.diff(edges)) < lead + 2 or any(
        c.numeric and not rises(c.values) for c in every[:lead]
    ):
        return []
    return [
        _Block(every[start:stop], parts[0], _shared_end(parts[2], every[j + 1 : stop]))
        for (j, parts), start, stop in zip(timely, edges, edges[1:], strict=False)
        if not empty[j]
    ]


def _shared_end(after: str, channels: list[Column]) -> str:
    """What the channels repeat of the end of a clock's name: ` Run 2` of ` / s Run 2`."""
    ends = (after[word.start() :] for word in re.finditer(r"^| ", after))
    return next((end for end in ends if any(c.name.endswith(end) for c in channels)), after)


def _blocks_of_one_clock(table: Table) -> list[_Block]:
    """For runs that share a time column, and end the names of their channels: `x Run #2`."""
    if not table.columns or not _parts(clock := table.columns[0]):
        return []
    tagged: dict[str, list[Column]] = {}
    for column in table.columns[1:]:
        if not (tag := re.search(rf"(?<=\S) +{RUN} ?#?\d+$", column.name, re.IGNORECASE)):
            return []
        tagged.setdefault(tag[0], []).append(column)
    blocks = []
    for after, columns in tagged.items():
        known = np.flatnonzero(np.any([pd.notna(c.values) for c in columns if c.numeric], axis=0))
        times = np.where(
            np.arange(clock.values.size) <= known.max(initial=-1), clock.values, np.nan
        )
        name = clock.name.removesuffix(next(iter(tagged))) + after
        own = dataclasses.replace(clock, name=name, values=times)
        blocks += [_Block([own, *columns], "", after)] * bool(known.size)
    return blocks


def _are_runs(blocks: list[_Block], runs: bool | None) -> bool:
    """Whether the blocks measure the same things again, and not other things meanwhile."""
    stems = [
        {b.stem(c) for c in b.columns if c.name and not _parts(c) and c.numeric} for b in blocks
    ]
    tags = [block.tag for block in blocks]
    numbered = any(re.search(rf"\b{RUN}(?![a-z])", tag, re.IGNORECASE) for tag in tags)
    if runs is False or not (numbered or set.intersection(*stems)):
        return False
    # Capstone and Logger Pro put a run's name after the unit, or before a colon.
    named = all(":" in b.before or (b.after[:1] == " " and ")" in _time_of(b).name) for b in blocks)
    repeated = numbered or not tags[0]
    if not (runs or named or repeated):
        warn(
            f"The columns marked {', '.join(tags)} were read as channels of one recording. If "
            "they are separate runs, give runs=True (--runs)."
        )
    return bool(runs or named or repeated)


def _table_of(block: _Block, table: Table, run: str | None) -> Table:
    clock = _time_of(block)
    filled = np.flatnonzero(~np.isnan(clock.values))
    columns = [dataclasses.replace(c, values=c.values[: filled[-1] + 1]) for c in block.columns]
    stems = [block.stem(column) for column in columns]
    bare = [re.sub(f"{_UNIT}$", "", stem) for stem in stems]
    for old, column, stem, short in zip(block.columns, columns, stems, bare, strict=True):
        if old is clock:
            column.is_time, column.unit = True, column.unit or unit_in(stem)
            column.name = stem if run else column.name
        elif run:
            unit = re.search(f"{_UNIT}$", stem)
            column.name, column.alias = short if bare.count(short) == 1 else stem, stem
            column.unit = column.unit or (unit[1] if unit else None)
    return dataclasses.replace(
        table, columns=columns, notes=list(table.notes), run=run or table.run
    )


def stacked(
    table: Table, roles: Roles, rows: np.ndarray, runs: bool | None
) -> dict[str, np.ndarray]:
    """The rows of each run, under its name."""
    if roles.recording is not None:
        codes, names = pd.factorize(roles.recording.values[rows], use_na_sentinel=False)
        return {
            f"{roles.recording.name} {name}".removesuffix(".0"): rows[codes == i]
            for i, name in enumerate(names)
        }
    if runs is False or not (table.breaks or runs):
        return {"": rows}
    marked = {int(np.searchsorted(rows, row)): title for row, title in table.breaks.items()}
    starts = {place for place, title in marked.items() if title}
    if roles.time is not None:
        times = roles.time.values[rows]
        back = np.flatnonzero(times[1:] < times[:-1]) + 1
        if 2 * back.size < rows.size:
            starts |= {place for place in back.tolist() if runs or place in marked}
    elif runs:
        starts |= set(marked)
    edges = sorted({0} | (starts - {rows.size}))
    titles = [marked.get(edge) or f"run {i + 1}" for i, edge in enumerate(edges)]
    if len(set(titles)) < len(titles):
        titles = [f"run {i + 1}" for i in range(len(edges))]
    return dict(zip(titles, np.split(rows, edges[1:]), strict=True)) if edges[1:] else {"": rows}
