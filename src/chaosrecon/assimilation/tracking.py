"""A filter that has been tuned, at work: the state behind recordings, and forecasts from them."""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import PyTree

from .._arrays import AnyArray
from .._checks import listing, require_memory
from .._progress import progress_bar
from .._results import QUANTILES
from ..data.continuation import Stamp
from ..data.grids import AXES
from ..errors import DivergenceError
from ..stability.lyapunov_time import own_lyapunov_time
from ..systems.instruments.driving import require_covered
from ..systems.instruments.inputs import Drive
from ..systems.instruments.sensors import Sensor, limits_of
from ..systems.protocol import System
from .filters.monitor import BLIND, Row
from .filters.passes import Filter, Piece, Report, forward, smoothed
from .model import StateSpace, paths, run_on
from .orbit import readings
from .record import Recording
from .track import settled_rows

#: The runs behind a small system's forecast, and the steps that they take at once.
_RUNS, _CHUNK = 200, 256
#: The fewest runs behind that of a large one.
_FEWEST_RUNS = 16
#: The last samples of each input that are kept. They show its shape, and lead into the next ones.
_LEAD_IN = 64


class Tuned(NamedTuple):
    """All that was chosen on the opening stretch of a record."""

    filter: Filter
    sensors: dict[str, Sensor]
    #: The noise of one sample, in the filter's units and as a share of the signal. The filter's own
    #: is more if several samples count as one.
    r: np.ndarray
    noise: np.ndarray
    #: The error of each entry that the filter does not know of, in its units.
    systematic: np.ndarray
    #: Each sensor's mean reading, its position (sensor, axis), and whether it repeats held values.
    centre: np.ndarray
    places: np.ndarray
    held: np.ndarray
    #: States on the attractor.
    anchors: np.ndarray


class Source(NamedTuple):
    """A recording, and what a result repeats of it."""

    recording: Recording
    stamp: Stamp
    #: As they were given, a row for each time of the stamp.
    readings: np.ndarray
    #: The times and the values of the inputs.
    log: tuple[np.ndarray, np.ndarray]
    #: Of an earlier pass that goes on: its carry before the first row, and if that was settled.
    carry: PyTree = None
    settled: bool = False

    @property
    def rows(self) -> Row:
        """The recording's rows that a result shows."""
        time = self.recording.time
        return np.interp(self.stamp.time, time, np.arange(len(time))).round().astype(int)


def by_component(space: StateSpace, values: np.ndarray) -> np.ndarray:
    """The values by component and not by sensor, with NaN for components that no sensor shows."""
    table = np.full((*values.shape[:-1], space.size), np.nan)
    table[..., space.slots[space.direct]] = values[..., space.direct]
    return table[..., space.entries]


def last_inputs(time: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The last times of a recording, and its inputs then."""
    # Each column keeps its last samples, and the record's last row stays to mark its end.
    later = np.cumsum(~np.isnan(values[::-1]), axis=0)[::-1]
    kept = (~np.isnan(values) & (later <= _LEAD_IN)).any(axis=1) | (time == time[-1])
    return time[kept], values[kept]


@dataclasses.dataclass
class Tracker:
    """The part of a `Predictor` that needs no tuning."""

    system: System
    tuned: Tuned
    sources: list[Source]
    time_unit: str
    smooth: bool
    progress: bool | None
    seed: int
    notes: list[str]
    thin = 1

    @property
    def filter(self) -> Filter:
        return self.tuned.filter

    @property
    def observed(self) -> tuple[str, ...]:
        return tuple(self.tuned.sensors)

    @property
    def step(self) -> float:
        return float(self.filter.space.interval)

    @property
    def stamps(self) -> list[Stamp]:
        return [one.stamp for one in self.sources]

    @property
    def about(self) -> dict[str, str]:
        return {"system": repr(self.system), "method": self.filter.method.name}

    @property
    def estimates(self) -> dict[str, object]:
        """The noise of each sensor and the model error, in standard deviations."""
        return {
            "noise": ("component", by_component(self.filter.space, self.tuned.noise)),
            "sensor_noise": ("sensor", self.tuned.noise),
            "model_error": ((), np.asarray(self.filter.noise.q, float)),
        }

    @property
    def places(self) -> dict[str, object]:
        """Each sensor's name, and where it is if the system has positions."""
        each = zip(AXES, self.tuned.places.T, strict=False)
        return {"sensor": list(self.observed)} | {f"sensor_{x}": ("sensor", at) for x, at in each}

    def last_inputs(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        return last_inputs(*self.sources[index].log)

    def reconstruct(self, index: int, stop: int | None = None) -> dict[str, np.ndarray]:
        space, source = self.filter.space, self.sources[index]
        recording, entries = source.recording.part(0, stop), space.entries
        state, stderr, innovation = np.empty((3, len(recording.y), len(entries)))
        (fitted, misses), additive = np.empty((2, *recording.y.shape)), np.empty(len(recording.y))
        with progress_bar(len(additive), "reconstructing", self.progress, "sample") as bar:
            for piece, mean, variance in self._pass(recording, source.carry, bar.update):
                rows, at = piece.rows, piece.at
                # Rounding can leave a smoothed variance below zero, or above the filter's.
                variance = np.clip(variance, 1e-4 * np.abs(rows.variance), np.abs(rows.variance))
                state[at] = (mean * space.scale)[:, entries]
                stderr[at] = (np.sqrt(variance + self.tuned.systematic**2) * space.scale)[
                    :, entries
                ]
                part = recording.part(at.start, at.stop)
                fitted[at] = self._as_recorded(readings(space, mean, part), part.y)
                misses[at], additive[at] = space.miss(part.y, rows.forecast, np), rows.additive
                innovation[at] = by_component(space, misses[at] * space.unit / space.gain)
        settled, losses = self._settled(source, additive)
        self.last = piece, bool(settled[-1])
        sensors = by_component(space, np.where(space.prompt, self.tuned.r, 1))
        for start in range(0, len(additive), 4096):
            at = slice(start, start + 4096)
            # Off the track, a variable is known only as well as its own sensor shows it.
            least = np.where(np.isnan(innovation[at]), 1, sensors) * space.scale[entries]
            stderr[at] = np.maximum(stderr[at], least * ~settled[at, None])
        if blind := [row for row in losses if additive[row] == BLIND]:
            self.notes.append(
                f"The record pauses for long, or lacks an input, at row {listing(blind, 6)} "
                "(counting from 0). The filter starts afresh there: the coordinate settled is "
                "false, and the errors are wide."
            )
        if losses := [row for row in losses if row not in blind]:
            times = listing([f"{recording.time[row]:g}" for row in losses], 6)
            end = "found it again" if settled[-1] else "had not found it again at the end"
            self.notes.append(
                f"The filter lost the track near t = {times}, and {end}. There the coordinate "
                "settled is false, and the errors are wide."
            )
        elif not settled.any() and source.carry is None:
            self.notes.append("The filter never found the state. Record for longer.")
        tables = {
            "state": state,
            "stderr": stderr,
            "innovation": innovation,
            "settled": settled,
            "fitted_reading": fitted,
            "sensor_innovation": misses * space.unit,
        }
        shown = (
            source.rows[:stop] if len(source.stamp.time) < len(source.recording.y) else slice(None)
        )
        return {k: v[shown] for k, v in tables.items()} | {"reading": source.readings[:stop].copy()}

    def _settled(self, source: Source, additive: np.ndarray) -> tuple[np.ndarray, list[int]]:
        if source.carry is None:
            return settled_rows(self.filter, additive)
        # The first row stands for all that came before.
        settled, losses = settled_rows(self.filter, np.r_[float(not source.settled), additive[1:]])
        return settled, losses or [int(settled.argmin())] * (source.settled and not settled.all())

    def _as_recorded(self, y: np.ndarray, near: np.ndarray) -> np.ndarray:
        """Readings in the user's units: clipped, and wrapped to lie beside those `near`."""
        space = self.filter.space
        near = np.where(np.isnan(near), self.tuned.centre / space.unit, near)
        y = (near + space.miss(y, near, np)) * space.unit
        return y.clip(*limits_of(self.tuned.sensors))

    def _pass(
        self, recording: Recording, carry: PyTree, report: Report
    ) -> Iterator[tuple[Piece, AnyArray, AnyArray]]:
        # Nothing comes after one new sample, to smooth it by.
        if self.smooth and (carry is None or len(recording.y) > 2):
            return smoothed(self.filter, recording, report, carry, carry is not None)
        pieces = forward(self.filter, recording, report, carry, carry is not None)
        return ((piece, *piece.rows[:2]) for piece in pieces)

    def _recent(self, recording: Recording) -> Recording:
        """As much of the recording's end as a forecast needs."""
        return recording

    def forecast(
        self, index: int, steps: int, drive: Drive | None = None, runs: int | None = None
    ) -> dict[str, np.ndarray]:
        """The run from the last state, and what runs that are as likely do."""
        source, rng = self.sources[index], np.random.default_rng([self.seed, 4])
        space, end = (
            self.filter.space.following(drive or source.recording.drive),
            source.stamp.time[-1],
        )
        require_covered(space.system, end, end + steps * self.step)
        entries, fitted = space.entries, np.empty((steps, len(self.observed)))
        size = 8 * (runs or 0) * steps * len(entries)
        require_memory(size, f"Keeping {runs} runs", "Take fewer runs, or shorten T.")
        # However few runs are kept, the errors and the quantiles need many.
        number = (runs and max(runs, _FEWEST_RUNS)) if space.large else max(runs or 0, _RUNS)
        members = self._members(source, number, rng)
        state, stderr = np.empty((2, steps, len(entries)))
        kept, quantiles = (np.empty((n, steps, len(entries))) for n in (runs or 0, len(QUANTILES)))
        unknown = self.tuned.systematic * rng.standard_normal(members[1:].shape)
        with progress_bar(steps, "forecasting", self.progress) as bar:
            for at, x in self._runs(space, members, np.full(len(members), end), steps, rng):
                if not np.isfinite(x[:, 0]).all():
                    what = "diverged" + ", or its events chatter" * bool(space.system._jumps)
                    raise DivergenceError(f"The forecast {what}. Shorten T, or use a smaller dt.")
                squares = np.nan_to_num((x[:, 1:] - x[:, :1]) ** 2, nan=25).clip(max=25)
                spread = np.sqrt(squares.mean(axis=1) + self.tuned.systematic**2)
                state[at], stderr[at], each = (
                    (one * space.scale)[..., entries]
                    for one in (x[:, 0], spread, x[:, 1:] + unknown)
                )
                each = np.where(np.isfinite(each), each, np.nan).swapaxes(0, 1)
                quantile: Any = np.nanquantile if np.isnan(each).any() else np.quantile
                # These places among the runs hold one more run with just the stated odds.
                quantiles[:, at] = quantile(each, QUANTILES, axis=0, method="weibull")
                kept[:, at] = each[: len(kept)]
                time = end + self.step * np.arange(at.start + 1, at.stop + 1)
                y = run_on(space, x[:, 0], time, 0, 0).readings
                fitted[at] = self._as_recorded(y, y * np.nan)
                bar.update(len(x))
        tables = {
            "state": state,
            "stderr": stderr,
            "quantiles": quantiles,
            "fitted_reading": fitted,
        }
        return tables | ({"run": kept} if runs else {})

    def _members(self, source: Source, number: int | None, rng: np.random.Generator) -> np.ndarray:
        """The last state, and draws from the belief about it."""
        additive, resumed = [], source.carry is not None
        for piece in forward(
            self.filter, self._recent(source.recording), int, source.carry, resumed
        ):
            additive.append(piece.rows.additive)
        tape = jax.tree.map(lambda table: np.asarray(table)[piece.length - 1], piece.tape[0])
        deviations = self.filter.method.deviations(tape, rng, number)
        if not self._settled(source, np.concatenate(additive))[0][-1]:
            self.notes.append("The filter had not found the state when the record ended.")
            anchors = self.tuned.anchors
            deviations = anchors[rng.integers(len(anchors), size=len(deviations))] - anchors.mean(0)
        return piece.rows.mean[-1] + np.vstack([0 * deviations[0], deviations])

    def _runs(
        self, space: StateSpace, x: np.ndarray, t: np.ndarray, steps: int, rng: np.random.Generator
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """Pieces (time, run, entry). All runs but the first suffer the model error and noise."""
        room = int(np.clip(2**21 // x.size, 1, _CHUNK))
        renewal = space.renewal(self.step, np)
        q = np.where(renewal, renewal, self.filter.noise.q) * (np.arange(len(x)) > 0)[:, None]
        for start in range(0, steps, room):
            time = t + self.step * np.arange(start, min(steps, start + room) + 1)[:, None]
            path = paths(space, x, time, lambda shape: q * rng.standard_normal(shape), rng)
            if space.system._noise:
                path[:, :1] = paths(space, x[:1], time[:, :1])
            x = path[-1]
            yield slice(start, start + len(path)), path

    def lyapunov_time(self) -> float:
        """The Lyapunov time of a free run. It is NaN without chaos, or for a driven system."""
        return (
            np.nan if self.system._rig.inputs else own_lyapunov_time(self.system, self.progress)[0]
        )
