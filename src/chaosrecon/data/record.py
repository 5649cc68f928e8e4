"""Measurements made ready for training: checked, cleaned, joined and split."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from .._checks import listing
from .._results import series
from .._types import Observations
from ..errors import InputError, warn
from . import timescales
from .axis import Axis, require_one_clock
from .observations import as_recordings
from .resampling import resampled
from .sampling import Clock, has_step, usual_step

#: Fewer samples than this cannot both train and validate a network.
LEAST_SAMPLES = 300


@dataclass(frozen=True)
class TrainingData:
    """All recordings end to end, with a row of NaN between them. NaN also marks a gap."""

    #: What was measured, (sample, observed).
    measured: np.ndarray
    #: The same with short gaps bridged: what the network reads.
    inputs: np.ndarray
    #: The full state where it is known, (sample, component).
    labels: np.ndarray | None
    time: np.ndarray
    observed: tuple[str, ...]
    #: False where the names were made up, for want of any.
    named: bool
    labelled: tuple[str, ...]
    #: The labels' further coordinates along `component`.
    coordinates: dict[str, np.ndarray]
    dt: float
    time_unit: str
    #: `timescales.time_scale`, in samples.
    scale: float

    @property
    def usable(self) -> np.ndarray:
        return np.isfinite(self.inputs).all(axis=1)

    @property
    def has_label(self) -> np.ndarray:
        """The rows that know a hidden component."""
        if self.labels is None:
            return np.zeros(len(self.time), bool)
        hidden = [name not in self.observed for name in self.labelled]
        return np.isfinite(self.labels).any(axis=1, where=hidden)

    def recordings(self) -> list[xr.Dataset]:
        """What was kept of the measurements, as recordings again."""
        return [
            series(
                self.measured[start:stop], self.time[start:stop], self.observed, dt=self.dt,
                time_unit=self.time_unit,
            )
            for start, stop in timescales.runs(~np.isnan(self.time))
        ]  # fmt: skip


def prepare(
    observations: Observations, labels: Observations | None, dt: float | None
) -> TrainingData:
    """The `TrainingData` of the user's data, with a warning for all that it leaves out."""
    recordings = _evenly_spaced(observations, dt)
    first = recordings[0]
    observed = tuple(map(str, first.component.values))
    arrays = [np.array(r.state.sel(component=list(observed)), dtype=float) for r in recordings]
    joined = _join(arrays)
    _require_signal(joined, observed)
    # The samples come from the second half, since a transient would pass for slow motion.
    whole = np.flatnonzero(np.isfinite(joined).all(axis=1))
    scale = timescales.time_scale(joined[whole[len(whole) // 2] :])
    for index, values in enumerate(arrays):
        _drop_faults(values, scale, f" of recording {index + 1}" if len(arrays) > 1 else "")
    measured = _join(arrays)
    _require_signal(measured, observed)
    scale = timescales.time_scale(measured)
    inputs = _join(
        [timescales.bridge(values, timescales.longest_bridge(scale)) for values in arrays]
    )
    _report_gaps(recordings, scale)

    full, labelled, coordinates = _align(labels, recordings, observed, dt)
    time = _join([r.time.values[:, None].astype(float) for r in recordings])[:, 0]
    return TrainingData(
        measured, inputs, full, time, observed, bool(first.attrs["labelled"]), labelled,
        coordinates, first.attrs["dt"], first.attrs["time_unit"], scale,
    )  # fmt: skip


def held_out(record: TrainingData, fraction: float) -> np.ndarray:
    """The rows kept for validation: the last of the labelled ones, and the last of the rest."""
    mask = np.zeros(len(record.time), bool)
    for kind in (record.has_label, ~record.has_label):
        rows = np.flatnonzero(record.usable & kind)
        mask[rows[round((1 - fraction) * len(rows)) :]] = True
    return mask


def require_names(observed: Sequence[str], components: Sequence[str], owner: str) -> None:
    """Columns are matched by name, never by order."""
    if not set(observed) <= set(components):
        raise InputError(
            f"The observed columns ({listing(observed)}) are not all among the components of "
            f"{owner} ({listing(components)}). Rename the columns, or leave the others out."
        )


def _evenly_spaced(observations: Observations, dt: float | None) -> list[xr.Dataset]:
    """A network takes one step at a time, so samples that lie on no grid are put on one."""
    recordings = as_recordings(observations, dt=dt, uneven=True)
    # Channels that take turns are never known together, however even their times.
    if all(_is_even(r) and not _take_turns(r) for r in recordings):
        return as_recordings(recordings)
    for one in recordings:
        require_one_clock(one.time.values)
    clocks = [one.time.values[~np.isnan(c)] for one in recordings for c in one.state.values.T]
    step = float(f"{min(usual_step(times) for times in clocks if times.size > 1):.3g}")
    warn(
        f"The samples are unevenly spaced, and a network needs one step, so they were resampled "
        f"onto a grid of dt = {step:g}. To choose the step, use read(path, resample=True, dt=...)."
    )
    return [_on_grid(one, step, one.time.values[0]) for one in recordings]


def _is_even(recording: xr.Dataset) -> bool:
    return has_step(recording.time.values, recording.attrs["dt"])


def _take_turns(recording: xr.Dataset) -> bool:
    known = ~np.isnan(recording.state.values)
    first, last = known.argmax(axis=0), len(known) - known[::-1].argmax(axis=0)
    return bool(not known.all(axis=1).any() and first.max() + LEAST_SAMPLES < last.min())


def _on_grid(recording: xr.Dataset, step: float, zero: float) -> xr.Dataset:
    """Interpolated onto the times that are whole steps from `zero`."""
    clock = Clock(recording.time.values, recording.attrs["time_unit"])
    late = (zero - clock.times[0]) % step
    late = late if late < (1 - 1e-6) * step else 0.0
    values = resampled(clock, recording.state.values, step, "row {}".format, late)[1]
    time = ("time", clock.times[0] + late + step * np.arange(len(values)), recording.time.attrs)
    result = recording.drop_dims("time").assign(state=(("time", "component"), values))
    return result.assign_coords(time=time).assign_attrs(dt=step, resampled=1)


def _beside_samples(labels: xr.Dataset, recording: xr.Dataset) -> xr.Dataset:
    """Labels on a recording's grid, but only next to a true one: sparse labels stay sparse."""
    step, true = recording.attrs["dt"], labels.time.values
    even = _on_grid(labels, step, recording.time.values[0])
    low, high = (np.searchsorted(true, even.time.values + side * step) for side in (-1, 1))
    return even.isel(time=high > low)


def _join(arrays: Sequence[np.ndarray]) -> np.ndarray:
    gap = np.full((1, arrays[0].shape[1]), np.nan)
    return np.concatenate([part for array in arrays for part in (gap, array)][1:])


def _require_signal(values: np.ndarray, names: Sequence[str]) -> None:
    for name, column in zip(names, values.T, strict=True):
        known = column[np.isfinite(column)]
        if not known.size:
            raise InputError(f"Column {name!r} holds only NaN. Leave it out (columns=, --columns).")
        if known.size > 1 and np.ptp(known) <= 1e-14 * np.abs(known).max():
            raise InputError(
                f"Column {name!r} is constant, so there is nothing to learn from it. "
                "Leave it out (columns=, --columns), or check the sensor."
            )
    if (whole := np.isfinite(values).all(axis=1).sum()) < LEAST_SAMPLES:
        raise InputError(
            f"There are only {whole} complete samples of {listing(names)}; a fit needs at least "
            f"{LEAST_SAMPLES}, and several thousand for good exponents. Record for longer."
        )


def _drop_faults(values: np.ndarray, scale: float, where: str) -> None:
    """Turn flat stretches and a transient start into gaps, in place."""
    flat = timescales.stuck(values, scale)
    if flat.any():
        values[flat] = np.nan
        warn(f"Left out {flat.sum():,} flat samples{where}, the first at index {flat.argmax()}.")
    begin = int(np.isfinite(values).all(axis=1).argmax())
    if length := timescales.transient_length(values[begin:], scale):
        values[: begin + length] = np.nan
        warn(f"Left out the first {begin + length:,} samples{where} as a transient or flat start.")


def _report_gaps(recordings: Sequence[xr.Dataset], scale: float) -> None:
    gaps = [np.isnan(r.state.values) for r in recordings]
    if missing := sum(int(gap.any(axis=1).sum()) for gap in gaps):
        index = next(i for i, gap in enumerate(gaps) if gap.any())
        row, column = np.argwhere(gaps[index])[0]
        name = str(recordings[index].component.values[column])
        longest = timescales.longest_bridge(scale)
        short = "one sample" if longest == 1 else f"up to {longest} samples"
        bridged = f" Gaps of {short} are bridged in the input." if longest else ""
        warn(
            f"{missing:,} of {sum(map(len, gaps)):,} samples ({missing / sum(map(len, gaps)):.1%}) "
            f"hold NaN, the first at index {row} of column {name!r}. They are left out, and "
            f"training goes around them.{bridged}"
        )


def _align(
    labels: Observations | None,
    recordings: Sequence[xr.Dataset],
    observed: Sequence[str],
    dt: float | None,
) -> tuple[np.ndarray | None, tuple[str, ...], dict[str, np.ndarray]]:
    """Labels put on the observations' rows, by time."""
    if labels is None:
        return None, (), {}
    parts = as_recordings(labels, dt=dt, uneven=True)
    if len(parts) != len(recordings):
        raise InputError(
            f"There are {len(recordings)} recordings and {len(parts)} sets of labels. "
            "Give one set for each recording, in the same order; NaN marks what is not known."
        )
    names = tuple(map(str, parts[0].component.values))
    if not parts[0].attrs.get("labelled", 1) or not recordings[0].attrs.get("labelled", 1):
        _require_same_columns(parts[0], recordings[0])
    names = (*(name for name in observed if name not in names), *names)
    aligned = []
    for part, recording in zip(parts, recordings, strict=True):
        part = Axis.of(recording).holding(part)
        if not _is_even(part) or recording.attrs.get("resampled"):
            part = _beside_samples(part, recording)
        place = (part.time.values - recording.time.values[0]) / recording.attrs["dt"]
        rows = np.round(place).astype(int)
        inside = (np.abs(place - rows) < 0.01) & (rows >= 0) & (rows < recording.sizes["time"])
        full = np.full((recording.sizes["time"], len(names)), np.nan)
        full[rows[inside]] = part.state.reindex(component=list(names)).values[inside]
        aligned.append(full)
    joined = _join(aligned)
    for name, column in zip(names, joined.T, strict=True):
        if name not in observed and np.isfinite(column).sum() < 50:
            raise InputError(
                f"The labels of {name!r} share fewer than 50 times with the observations. Give "
                "both the same clock, and label a stretch that was also observed."
            )
    state = parts[0].state
    along = {str(k): v.values for k, v in state.coords.items() if v.dims == ("component",)}
    along.pop("component")
    return joined, names, along if len(names) == state.sizes["component"] else {}


def _require_same_columns(labels: xr.Dataset, recording: xr.Dataset) -> None:
    """Made-up column names say nothing, so the values must show that they match."""
    ours, theirs = xr.align(recording.state, labels.state, join="inner")
    alike = xr.corr(ours, theirs, "time") if ours.sizes["time"] > 2 else None
    if ours.sizes["component"] < recording.sizes["component"] or (
        alike is not None and (alike < 0.8).any()
    ):
        raise InputError(
            "Columns without names cannot be matched to the labels. Name the columns of both, "
            "as in a DataFrame, or put the observed ones first in the labels."
        )
