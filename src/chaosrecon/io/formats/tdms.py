"""National Instruments' TDMS files, through npTDMS."""

from typing import IO, TYPE_CHECKING, Any

import numpy as np

from ..._checks import listing
from ...data.sampling import is_time_name, unit_in
from ...errors import InputError, warn
from ..tables.table import Column, Options, Table
from .arrays import is_picked, real

if TYPE_CHECKING:
    from nptdms import TdmsChannel


def read_tdms(file: IO[bytes], options: Options) -> list[Table]:
    """Groups with the same channels are runs; other groups were recorded together."""
    try:
        from nptdms import TdmsFile
    except ImportError:
        raise InputError('TDMS files need npTDMS: pip install "chaosrecon[tdms]".') from None

    content = TdmsFile.read(file)
    if content.file_status.incomplete_final_segment:
        warn("The file is cut short, so its last samples may be missing.")
    every = {
        channel: f"{g.name}/{channel.name}" for g in content.groups() for channel in g.channels()
    }
    channels = [c for c in every if len(c) and c.dtype.kind in "biufcM"]
    if options.variable is not None:
        channels = [c for c in channels if is_picked(every[c], options.variable)]
        if not channels:
            known = listing(list(every.values()))
            raise InputError(
                f"There is no group or channel {options.variable!r}. Pick from {known}."
            )
    if not channels:
        raise InputError("It holds no samples. If it is an index, read the .tdms file beside it.")
    # A few numbers beside long records are settings.
    shortest = min(20, 0.1 * max(map(len, channels)))
    left = [every[c] for c in channels if len(c) < shortest]
    alike: dict[tuple[Any, ...], list["TdmsChannel"]] = {}
    names: dict[str, set[str]] = {}
    for channel in (c for c in channels if len(c) >= shortest):
        alike.setdefault((channel.group_name, len(channel), *_clock(channel)), []).append(channel)
        names.setdefault(channel.group_name, set()).add(channel.name)
    repeated = len(names) > 1 and len(set(map(frozenset, names.values()))) == 1
    several = repeated if options.runs is None else options.runs
    dated = all(key[-1] for key in alike)
    tables = [_table(own, key[0], several, dated) for key, own in alike.items()]
    tables[0].notes += [f"left out {listing(left, 4)} (too short)"] * bool(left)
    return tables


def _clock(channel: "TdmsChannel") -> tuple[float, float, str | None]:
    """A waveform's first time, its step, and the date of its zero. A plain list has no step."""
    about = channel.properties
    # LabVIEW's clock starts in 1904, which is what a waveform without a date has.
    date = str(about.get("wf_start_time", ""))
    offset, step = (float(about.get(key, 0)) for key in ("wf_start_offset", "wf_increment"))
    return offset, step, date if date > "1905" else None


def _table(channels: list["TdmsChannel"], group: str, is_run: bool, dated: bool) -> Table:
    columns = [
        Column(
            c.name,
            real(c.name, c[:]),
            c.properties.get("unit_string") or c.properties.get("NI_UnitDescription"),
            ancillary=c.dtype.kind == "b",
        )
        for c in channels
    ]
    table = Table(columns, run=group if is_run else "", title=group, instrument="TDMS")
    start, step, date = _clock(channels[0])
    # LabVIEW gives numbers that have no timing a step of 1, and their times may be a channel.
    if step > 0 and not (step == 1 and any(c.dated or is_time_name(c.name) for c in columns)):
        unit = unit_in(channels[0].properties.get("wf_xunit_string")) or "s"
        times = start + step * np.arange(len(channels[0]))
        columns.append(Column("", times, unit, is_time=True, origin=date if dated else None))
        table.attrs = {"dt": step, "time_unit": unit, "dt_source": "wf_increment"}
    return table
