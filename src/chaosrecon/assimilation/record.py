"""Measurements as a filter reads them: times, readings and inputs."""

from collections.abc import Mapping
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._checks import listing, positive
from .._types import Observations, SensorNoise
from ..data import timescales
from ..data.axis import Axis, require_one_clock
from ..data.coercion import as_label
from ..data.observations import as_recordings
from ..data.record import require_names
from ..data.replicates import averaged
from ..errors import InputError
from ..systems.instruments.driving import inputs_in, reads_time
from ..systems.instruments.inputs import Drive, drive_through
from ..systems.instruments.probes import implied
from ..systems.instruments.sensors import NOISES, Sensor
from ..systems.protocol import System
from ..systems.rules.indices import require_within_tables
from .screening import Finding, screened

#: Fewer measured samples than this cannot show the noise.
LEAST_SAMPLES = 30


class Recording(NamedTuple):
    """Readings in the filters' units, (sample, sensor), with NaN where there is none."""

    y: np.ndarray
    time: np.ndarray
    drive: Drive | None = None
    #: The mean and the variances of the first state, if that has been searched for.
    first: tuple[np.ndarray, np.ndarray] | None = None
    #: The latest work of filters on it, which all of its parts share.
    recent: dict[Any, Any] | None = None

    def part(self, start: int | None, stop: int | None = None) -> "Recording":
        rows = slice(start, stop)
        return self._replace(
            y=self.y[rows], time=self.time[rows], first=None if start else self.first
        )

    def burn_in(self, timescale: np.ndarray, most: float) -> int:
        """The rows in which a filter is finding the state: a share `most` of them at most."""
        return 0 if self.first else int(min(20 * timescale + 30, most * len(self.y)))


def rows_in(recordings: list[Recording]) -> int:
    return sum(len(one.y) for one in recordings)


class Measurements(NamedTuple):
    """Columns that were matched to a system's sensors and inputs, and perhaps screened."""

    #: The sensors' columns as they were given, and the same with gaps for what is no reading.
    data: list[xr.Dataset]
    values: list[np.ndarray]
    #: The inputs' columns, and the functions of time that they stand for.
    logs: list[np.ndarray]
    drives: list[Drive | None]
    sensors: dict[str, Sensor]
    findings: list[Finding]
    #: Where times repeat: the row of `values` that each reading went into, and the readings.
    replicates: list[tuple[np.ndarray, np.ndarray] | None]


class Record(NamedTuple):
    measurements: Measurements
    recordings: list[Recording]
    #: The opening stretch, from which alone the scales and the noise are estimated.
    opening: list[Recording]
    #: Each sensor's mean and standard deviation there. The second is the filters' unit.
    centre: np.ndarray
    unit: np.ndarray
    #: In that unit: its standard deviation over all the data, and its noise if given, or else NaN.
    signal: np.ndarray
    given: np.ndarray
    #: The usual time between samples, and the time scale in such intervals.
    interval: float
    timescale: float
    #: The share of the longest recording that may be tuned on.
    share: float = 1.0

    def lengthened(self, factor: float) -> Recording:
        """The first opening, made longer as far as the `share` allows."""
        first = self.opening[0]
        whole = min(self.recordings, key=lambda one: np.isnan(one.y).sum() - one.y.size)
        start = int(np.searchsorted(whole.time, first.time[0]))
        rows = min(int(factor * len(first.y)), int(self.share * len(whole.y)) - start)
        return whole.part(start, start + max(rows, len(first.y)))

    def shares(self, r: np.ndarray) -> np.ndarray:
        """The sensors' noise as a share of the clean signal, as users give it."""
        return r / np.sqrt(np.maximum(self.signal**2 - r**2, 0.01 * self.signal**2))


def measurements(system: System, observations: Any, dt: float | None) -> Measurements:
    """Screened for faults. The `observations` may be what `columns` has made of them."""
    given = isinstance(observations, Measurements)
    record = observations if given else columns(system, observations, dt, replicates=False)
    sensors, cleaned, findings = {}, [], []
    for j, (column, sensor) in enumerate(record.sensors.items()):
        parts = [table[:, j] for table in record.values]
        sensors[column], parts, found = screened(column, sensor, parts, not system.discrete)
        cleaned.append(parts)
        findings += found
    values = [np.column_stack(parts) for parts in zip(*cleaned, strict=True)]
    return record._replace(values=values, sensors=sensors, findings=findings)


def columns(
    system: System, observations: Observations, dt: float | None, replicates: bool = True
) -> Measurements:
    """The observations as they are, matched to sensors and inputs."""
    observations, repeats = averaged(observations) if replicates else (observations, [])
    data, declared = as_recordings(observations, dt=dt, uneven=True), system._rig.sensors
    if dt is None:
        data = [system._origin.on_clock(one) or one for one in data]
    if len(data) > 1 and all("time_origin" in one.attrs for one in data) and reads_time(system):
        data = [Axis.of(data[0]).holding(one) for one in data]
    names, about = [*(declared or system.components), *system._rig.inputs], data[0].attrs
    if not (about["labelled"] or "field" in about) and data[0].sizes["component"] == len(names):
        data = [one.assign_coords(component=names).assign_attrs(labelled=1) for one in data]
    placed = implied(system, data[0])
    if not (data[0].attrs["labelled"] or placed):
        raise InputError(
            "The observed columns have no names, so they cannot be matched to those of the "
            f"equations ({listing(names)}). Name them (names=, --names)."
        )
    declared = declared | placed
    logs = [inputs_in(one, list(system._rig.inputs)) for one in data]
    drives: list[Drive | None] = []
    for time, log in zip((one.time.values for one in data), logs, strict=True):
        require_one_clock(time)
        require_within_tables(system, system.u0[None], time[:-1])
        drives.append(drive_through(time, log, system._rig.inputs) if system._rig.inputs else None)
    labels = data[0].component.values.tolist()
    read = [name for name in labels if name not in system._rig.inputs]
    # A calibration knows a sensor for every column that it saw, and needs none of them again.
    missing = [name for name in declared if name not in read and not system._origin.fitted]
    if missing or not read:
        raise InputError(
            f"There is no column for the sensor {listing(missing or ['of any component'])}: the "
            f"columns are {listing(labels)}. Rename the column, or the sensor."
        )
    require_names(read, list(dict.fromkeys([*declared, *system.components])), "the equations")
    data = [one.sel(component=read) for one in data]
    each = [
        None if raw is None else _replicates(raw, one, labels, read)
        for one, raw in zip_longest(data, repeats)
    ]
    sensors = {column: declared.get(column, Sensor()) for column in read}
    return Measurements(data, [one.state.values for one in data], logs, drives, sensors, [], each)


def _replicates(
    raw: xr.DataArray, data: xr.Dataset, labels: list[str], read: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    own = [as_label(name) for name in raw.component.values]
    order = own if set(own) == set(labels) else labels
    # Times that were skipped are rows of NaN in `data`, which have no reading.
    rows = np.flatnonzero(~np.isnan(data.state.values).all(axis=1))
    y = raw.values[:, [order.index(name) for name in read]]
    heard = ~np.isnan(y).all(axis=1)
    return rows[np.unique(raw.row[heard], return_inverse=True)[1]], y[heard]


def record_of(
    measured: Measurements,
    turns: np.ndarray,
    size: int,
    large: bool,
    noise: SensorNoise | None,
    share: float,
) -> Record:
    """The opening takes `share` of the longest recording at most, or else several short ones.

    `turns` is a whole turn in the readings of each sensor of an angle, and zero for the others.
    An angle may wander off for ever, so its spread and its time scale are those of its direction.
    """
    names, interval = list(measured.sensors), measured.data[0].attrs["dt"]
    recent: dict[Any, Any] | None = {} if large else None
    whole = [
        Recording(values, one.time.values.astype(float), drive, recent=recent)
        for values, one, drive in zip(measured.values, measured.data, measured.drives, strict=True)
    ]
    longest = sorted(whole, key=lambda one: np.isnan(one.y).sum() - one.y.size)
    least, scales = opening_length(size, large)
    opening = [_opening(longest[0], turns, least, scales, share)]
    for one in longest[1:]:
        if (room := least - sum(len(part.y) for part in opening)) > least / 2:
            opening.append(one.part(0, room))
    values = _directions(np.concatenate([one.y for one in opening]), turns)
    if (rows := int((~np.isnan(values)).any(axis=1).sum())) < LEAST_SAMPLES:
        raise InputError(
            f"There are only {round(rows / share)} measured samples, and this needs at least "
            f"{round(LEAST_SAMPLES / share)}. Record for longer."
        )
    if (few := (~np.isnan(values)).sum(axis=0) < 3).any():
        name = names[few.argmax()]
        raise InputError(f"Column {name!r} has under 3 samples. Leave it out (--columns).")
    unit = np.nanstd(values, axis=0)
    if (flat := unit <= 1e-14 * np.nanmax(np.abs(values), axis=0)).any():
        raise InputError(
            f"Column {names[flat.argmax()]} is constant over its first {len(values):,} samples. "
            "Leave it out (columns=, --columns), or check the sensor."
        )
    signal = np.nanstd(np.concatenate(measured.values), axis=0) / unit
    timescale = float(np.median([_timescale(one, turns, interval) for one in opening]))
    recordings, opening = ([r._replace(y=r.y / unit) for r in some] for some in (whole, opening))
    centre, given = np.nanmean(values, axis=0), signal * given_noise(noise, names)
    stated = (
        np.array(
            [None if one.noise in NOISES else one.noise for one in measured.sensors.values()], float
        )
        / unit
    )
    given = np.where(np.isnan(given), stated, given)
    return Record(
        measured, recordings, opening, centre, unit, signal, given, interval, timescale, share
    )


def opening_length(size: int, large: bool) -> tuple[int, int]:
    """The samples and the time scales that a filter is tuned on, if the record has as many."""
    # A small state costs little, and has few sensors to learn from.
    return (3000, 200) if size <= 8 else (150, 20) if large else (1000, 80)


def fullest_rows(y: np.ndarray, every: int) -> np.ndarray:
    """One row in `every`: of each such group, the one that has the most readings."""
    heard = np.pad((~np.isnan(y)).sum(axis=1), (0, -len(y) % every))
    return np.arange(0, len(y), every) + heard.reshape(-1, every).argmax(axis=1)


def thinned(record: Record, every: int) -> Record:
    def thin(one: Recording) -> Recording:
        rows = fullest_rows(one.y, every)
        return one._replace(y=one.y[rows], time=one.time[rows])

    return record._replace(
        recordings=list(map(thin, record.recordings)),
        opening=list(map(thin, record.opening)),
        interval=record.interval * every,
        timescale=record.timescale / every,
    )


def leading(recordings: list[Recording], rows: float) -> list[Recording]:
    """About `rows` rows in all, from the first sample on. Short recordings are kept whole."""
    kept: list[Recording] = []
    total = rows_in(recordings)
    for one in recordings:
        first = 0 if one.first else int((~np.isnan(one.y)).any(axis=1).argmax())
        if sum(len(part.y) for part in kept) < rows:
            kept.append(
                one.part(first, first + int(max(rows * len(one.y) / total, min(rows, 1000))))
            )
    return kept


def _opening(one: Recording, turns: np.ndarray, least: int, scales: int, share: float) -> Recording:
    """A stretch that is long enough to show the noise."""
    known = ~np.isnan(one.y)
    rows = np.flatnonzero(known.any(axis=1))
    rows = rows[: max(1, int(share * len(rows)))]
    timescale = timescales.filled_time_scale(
        _directions(one.y[rows[0] : rows[:least][-1] + 1], turns)
    )
    last = rows[: int(np.clip(scales * timescale, least, 10 * least))][-1]
    # The opening must hold a reading of every sensor, even one that starts late.
    for column in known.T if len(rows) >= LEAST_SAMPLES else ():
        last = np.flatnonzero(column)[:LEAST_SAMPLES].max(initial=last)
    return one.part(rows[0], last + 1)


def _directions(values: np.ndarray, turns: np.ndarray) -> np.ndarray:
    """Angles, within half a turn of their mean direction."""
    values = values.copy()
    for j in np.flatnonzero(turns):
        phase = np.exp(2j * np.pi * values[:, j] / turns[j])
        mean = np.angle(np.nansum(phase))
        values[:, j] = (mean + np.angle(phase * np.exp(-1j * mean))) * turns[j] / (2 * np.pi)
    return values


def _timescale(one: Recording, turns: np.ndarray, interval: float) -> float:
    values = one.y.copy()
    values[:, turns > 0] = np.sin(2 * np.pi * values[:, turns > 0] / turns[turns > 0])
    if len(values) < 4:
        return 1.0
    if np.ptp(np.diff(one.time)) < 0.01 * interval:
        return timescales.filled_time_scale(values) * (one.time[1] - one.time[0]) / interval
    grid = np.arange(
        one.time[0], min(one.time[-1], one.time[0] + 3 * len(values) * interval), interval
    )
    known = [(one.time[~np.isnan(y)], y[~np.isnan(y)]) for y in values.T if not np.isnan(y).all()]
    return timescales.time_scale(np.column_stack([np.interp(grid, *pair) for pair in known]))


def given_noise(noise: Any, names: list[str]) -> np.ndarray:
    """The user's noise, as a share of each column's standard deviation, noise included."""
    if isinstance(noise, Mapping):
        require_names(list(noise), names, "the observations")
        levels = [noise.get(name) for name in names]
    else:
        levels = [noise] * len(names)
    shares = np.array([np.nan if x is None else positive("noise", x, or_zero=True) for x in levels])
    return shares / np.hypot(1, shares)
