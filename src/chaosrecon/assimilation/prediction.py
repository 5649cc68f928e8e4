"""Equations on measurements: the hidden state by a filter, and forecasts from it."""

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import cycle
from typing import Any

import jax
import numpy as np

from .._checks import count, listing, positive, require_memory
from .._progress import progress_bar
from ..data.grids import AXES
from ..errors import DivergenceError, InputError, silenced
from ..stability.finite_time import Followed
from ..stability.spectrum import free_leading
from ..systems.diffusion import as_key
from ..systems.inputs import require_covered
from ..systems.protocol import System
from ..systems.rules import replaced
from ..systems.sensors import require_known
from .ambiguity import ambiguity, undetermined
from .calibration.result import Calibrated
from .choice import Wanted, choose, tuned_on
from .clock import require_right_clock
from .filters.passes import Report, forward, smoothed
from .impacts import mended
from .localisation import sensor_positions
from .model import Noise, StateSpace, paths, run_on
from .orbit import exponents_along, orbit, orbits, readings, stretch_of, typical_error
from .problem import Problem, odd_units, pose, require_equations, require_likely_interval
from .record import measurements, rows_in
from .track import settled_rows
from .twins import MISFIT_WEIGHT, ROUGH, Fitness, fitness

_METHODS = ("auto", "extended", "ensemble")
#: A variable whose error is over this many of its standard deviations is as good as unknown.
_UNDETERMINED = 0.5
#: The error that a steady misfit leaves in a hidden variable, for each unit of it.
_BIAS = 3.0
_CHUNK = 256
#: About how often the opening stretch is passed over before a filter is chosen and judged.
_PASSES = 20


def _known_tuning(system: System, problem: Problem) -> tuple[Noise, float] | None:
    """What calibration found of a large system's filter, if this record is of the same kind."""
    if not isinstance(system, Calibrated) or system.changed or not system.report.tuning:
        return None
    report, record = system.report, problem.record
    if (
        report.observed != tuple(problem.sensors)
        or abs(system.interval / record.interval - 1) > 0.01
    ):
        return None
    q, inflation, radius = report.tuning
    r = record.signal * report.noise / np.hypot(1, report.noise)
    return Noise(r, np.asarray(q), np.asarray(inflation)), radius or math.inf


class FilterPredictor:
    """A tuned filter and its recordings. Only the first `share` of a recording is tuned on."""

    thin = 1
    #: On clean data, forecasts hold until rounding errors have grown to the attractor's size.
    reach = 45

    def __init__(
        self,
        system: System,
        observations: Any,
        dt: float | None,
        progress: bool | None,
        share: float = 1.0,
        *,
        noise: Any = None,
        smooth: bool = True,
        model_error: float | None = None,
        method: str = "auto",
        members: int | None = None,
        radius: float | None = None,
        seed: int = 0,
    ) -> None:
        if method not in _METHODS:
            raise InputError(f"method must be one of {listing(_METHODS)}; got {method!r}.")
        if radius is not None and radius != math.inf:
            radius = positive("radius", radius)
        if method == "extended" and (members is not None or math.isfinite(radius or math.inf)):
            raise InputError("The extended filter has no members or radius. Leave out method.")
        members = None if members is None else count("members", members, least=3)
        if model_error is not None:
            model_error = positive("model_error", model_error, or_zero=True)
        self.system, self.smooth, self.progress = system, bool(smooth), progress
        self.seed = count("seed", seed, least=0)
        require_equations(system, "system")
        measured = measurements(system, observations, dt)
        for column, sensor in measured.sensors.items():
            require_known(column, sensor)
        size = system.u0.size
        if method == "extended" or members is not None:
            # A piece of 32 samples keeps a few matrices for each, and the smoother holds two.
            rows = size if members is None else members
            needed = 8 * 64 * (5 * size**2 if members is None else rows * (rows + size))
            what = (
                f"An ensemble of {rows:,}"
                if members
                else f"The extended filter of {rows:,} entries"
            )
            require_memory(needed, what, "Leave out method and members, or take fewer members.")
        # Without its sensors, which the problem holds, a calibration runs the search's own program.
        bare = replaced(system.bare(), wiring=None) if isinstance(system, Calibrated) else system
        problem = pose(bare, measured, noise, self.seed, share)
        require_likely_interval(problem)
        self.notes = [*(one.words for one in measured.findings), *odd_units(problem)]
        problem.warn_if_coarse()
        total = _PASSES * rows_in(problem.record.opening)
        with progress_bar(total, "estimating the noise", progress, "sample") as bar:
            wanted = Wanted(method, members, radius)
            if wanted == Wanted() and model_error is None:
                wanted = Wanted(known=_known_tuning(system, problem))
            trial, problem = choose(problem, wanted, model_error, bar.update)
            self.filter, self.problem, space = trial.filter, problem, problem.space
            #: The noise of one sample. The filter's is more if several count as one.
            self.r = self.filter.noise.r / trial.every**0.5
            whole = space.large and not self.filter.local
            opening = [tuned_on(problem, self.filter)] if whole else problem.record.opening
            self.opening = orbits(self.filter, opening, bar.update)
            # A model error that the user gave is a noise that they know of, and no fault.
            bias, self.fitness = np.zeros(space.scale.size), Fitness(0.0, 0.0)
            if model_error is None:
                self.fitness = fit = fitness(self.filter, self.opening, self.seed, bar.update)
                if fit.excess:
                    require_right_clock(problem, self.filter, fit.misfit, bar.update)
                bias = self._bias(fit)
            apart = ambiguity(problem, self.filter, bar.update)
        self.data, self.step = measured.data, problem.record.interval
        self.time_unit, self.observed = problem.time_unit, tuple(measured.sensors)

        # What a grid lacks shows as a misfit too, and must not count twice.
        self.bias = np.maximum(bias, problem.subgrid)
        self.doubts = [*filter(None, system.reliability.doubts or [self.fitness.objection])]

        own = system.report.state_leeway if isinstance(system, Calibrated) else np.zeros(space.size)
        own = np.pad(own, (0, len(space.slow))) / space.scale
        #: The error of each entry that the filter does not know of, in its units.
        self.leeway = np.sqrt(apart**2 + self.bias**2 + own**2)
        unknown = (np.hypot(typical_error(self.opening), apart) > _UNDETERMINED) | (apart > 0)
        if unknown[space.entries].any():
            self.notes.append(undetermined(system.components, unknown[space.entries]))

    def _bias(self, fit: Fitness) -> np.ndarray:
        """The error that a misfit leaves in each entry. Notes equations that are not right."""
        if fit.objection:
            self.notes.append(f"{fit.objection} If they are roughly right, calibrate them first.")
        elif fit.excess > ROUGH and not isinstance(self.system, Calibrated):
            self.notes.append(
                "The equations are only roughly right: they stray from the data by "
                f"{fit.misfit:.2g} standard deviations in one time scale. The errors are widened "
                "for that, and may still be too narrow. Calibrate the equations first."
            )
        space = self.filter.space
        bias = np.full(space.scale.size, min(1, _BIAS * fit.excess))
        bias[space.slots[space.prompt]] = 0
        return bias

    @property
    def about(self) -> dict[str, Any]:
        return {"system": repr(self.system), "method": self.filter.method.name}

    @property
    def estimates(self) -> dict[str, Any]:
        """The noise of each sensor and the model error, in standard deviations."""
        noise = self.problem.record.shares(self.r)
        return {
            "noise": ("component", self._by_component(noise)),
            "sensor_noise": ("sensor", noise),
            "sensor": ("sensor", list(self.observed)),
            "model_error": ((), float(self.filter.noise.q)),
        }

    @property
    def places(self) -> dict[str, Any]:
        """Where each sensor is, if the system has positions."""
        if self.system._space is None:
            return {}
        each = zip(AXES, sensor_positions(self.problem).T, strict=False)
        return {f"sensor_{axis}": ("sensor", at) for axis, at in each}

    def _by_component(self, values: np.ndarray) -> np.ndarray:
        """From a last axis of sensors to one of components, with NaN for those that none shows."""
        space = self.filter.space
        table = np.full((*values.shape[:-1], space.size), np.nan)
        table[..., space.slots[space.direct]] = values[..., space.direct]
        return table[..., space.entries]

    def reconstruct(self, index: int, stop: int | None = None) -> dict[str, np.ndarray]:
        filter, space, entries = self.filter, self.filter.space, self.filter.space.entries
        recording = self.problem.record.recordings[index].part(0, stop)
        state, stderr, innovation = np.empty((3, len(recording.y), len(entries)))
        (fitted, misses), doubt = np.empty((2, *recording.y.shape)), np.empty(len(recording.y))
        with progress_bar(len(doubt), "reconstructing", self.progress, "sample") as bar:
            for piece, mean, variance in self._pass(recording, bar.update):
                rows, at = piece.rows, piece.at
                # Rounding can leave a smoothed variance below zero, or above the filter's.
                variance = np.clip(variance, 1e-4 * np.abs(rows.variance), np.abs(rows.variance))
                state[at] = (mean * space.scale)[:, entries]
                stderr[at] = (np.sqrt(variance + self.leeway**2) * space.scale)[:, entries]
                part = recording.part(at.start, at.stop)
                fitted[at] = self._as_recorded(readings(space, mean, part), part.y)
                misses[at], doubt[at] = space.miss(part.y, rows.forecast, np), rows.doubt
                innovation[at] = self._by_component(misses[at] * space.unit / space.gain)
        settled, losses = settled_rows(filter, doubt)
        sensors = self._by_component(np.where(space.prompt, self.r, 1))
        for start in range(0, len(doubt), 4096):
            at = slice(start, start + 4096)
            # Off the track, a variable is known only as well as its own sensor shows it.
            least = np.where(np.isnan(innovation[at]), 1, sensors) * space.scale[entries]
            stderr[at] = np.maximum(stderr[at], least * ~settled[at, None])
        if losses:
            times = listing([f"{recording.time[row]:g}" for row in losses], 6)
            end = "found it again" if settled[-1] else "had not found it again at the end"
            self.notes.append(
                f"The filter lost the track near t = {times}, and {end}. There the coordinate "
                "settled is false, and the errors are wide."
            )
        elif not settled.any():
            self.notes.append("The filter never found the state. Record for longer.")
        return {
            "state": state,
            "stderr": stderr,
            "innovation": innovation,
            "settled": settled,
            "reading": self.data[index].state.values[:stop].copy(),
            "fitted_reading": fitted,
            "sensor_innovation": misses * space.unit,
        }

    def _as_recorded(self, y: np.ndarray, near: np.ndarray) -> np.ndarray:
        """Readings in the user's units: clipped, and wrapped to lie beside those `near`."""
        space, limits = self.filter.space, [one.limits for one in self.problem.sensors.values()]
        near = np.where(np.isnan(near), self.problem.record.centre / space.unit, near)
        y = (near + space.miss(y, near, np)) * space.unit
        return y.clip(*np.transpose([pair or (-np.inf, np.inf) for pair in limits]))

    def _pass(self, recording: Any, report: Report) -> Iterator[tuple[Any, Any, Any]]:
        if self.smooth:
            return smoothed(self.filter, recording, report)
        pieces = forward(self.filter, recording, report)
        return ((piece, *piece.rows[:2]) for piece in pieces)

    def forecast(self, index: int, steps: int, drive: Any = None) -> dict[str, np.ndarray]:
        """The run from the last state, and the RMS distance from it of runs that are as likely."""
        filter, recording = self.filter, self.problem.record.recordings[index]
        space, end = filter.space.following(drive or recording.drive), recording.time[-1]
        require_covered(space.system._drive, end, end + steps * self.step)
        heard = ~np.isnan(recording.y)
        last = min((len(heard) - int(one[::-1].argmax()) for one in heard.T), default=0)
        recording = recording.part(max(0, last - 2 * len(self.problem.record.opening[0].y)))
        doubt = []
        for piece in forward(filter, recording):
            doubt.append(piece.rows.doubt)
        rng = np.random.default_rng([self.seed, 4])
        tape = jax.tree.map(lambda table: np.asarray(table)[piece.length - 1], piece.tape[0])
        deviations = filter.method.deviations(tape, rng)
        if not settled_rows(filter, np.concatenate(doubt))[0][-1]:
            self.notes.append("The filter had not found the state when the record ended.")
            anchors = self.problem.anchors
            deviations = anchors[rng.integers(len(anchors), size=len(deviations))] - anchors.mean(0)
        members = piece.rows.mean[-1] + np.vstack([0 * deviations[0], deviations])
        entries, fitted = space.entries, np.empty((steps, len(self.observed)))
        state, stderr = np.empty((2, steps, len(entries)))
        runs = self._runs(space, members, np.full(len(members), end), steps, rng)
        with progress_bar(steps, "forecasting", self.progress) as bar:
            for at, x in runs:
                if not np.isfinite(x[:, 0]).all():
                    what = "diverged" + ", or its events chatter" * bool(space.system._surfaces)
                    raise DivergenceError(f"The forecast {what}. Shorten T, or use a smaller dt.")
                squares = np.nan_to_num((x[:, 1:] - x[:, :1]) ** 2, nan=25).clip(max=25)
                spread = np.sqrt(squares.mean(axis=1) + self.leeway**2)
                state[at], stderr[at] = (
                    (one * space.scale)[:, entries] for one in (x[:, 0], spread)
                )
                time = end + self.step * np.arange(at.start + 1, at.stop + 1)
                y = run_on(space, x[:, 0], time, 0, 0).readings
                fitted[at] = self._as_recorded(y, y * np.nan)
                bar.update(len(x))
        return {"state": state, "stderr": stderr, "fitted_reading": fitted}

    def _runs(
        self, space: StateSpace, x: np.ndarray, t: np.ndarray, steps: int, rng: np.random.Generator
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """Pieces (time, run, entry). All runs but the first suffer the model error and noise."""
        room = int(np.clip(2**21 // x.size, 1, _CHUNK))
        q = self.filter.noise.q * (np.arange(len(x)) > 0)[:, None]
        for start in range(0, steps, room):
            time = t + self.step * np.arange(start, min(steps, start + room) + 1)[:, None]
            path = paths(space, x, time, lambda shape: q * rng.standard_normal(shape), rng)
            if space.system._stochastic:
                path[:, :1] = paths(space, x[:1], time[:, :1])
            x = path[-1]
            yield slice(start, start + len(path)), path

    @cached_property
    def _filtered(self) -> np.ndarray:
        recording = self.problem.record.recordings[0]
        with progress_bar(len(recording.y), "filtering", self.progress, "sample") as bar:
            return np.concatenate(
                [p.rows.mean for p in forward(self.filter, recording, bar.update)]
            )

    def starts(self) -> np.ndarray:
        """Rows after the stretch that was tuned on. Those off the track are not spared."""
        recording = self.problem.record.recordings[0]
        later = recording.time >= tuned_on(self.problem, self.filter).time[-1]
        return np.flatnonzero(later & ~np.isnan(recording.y).all(axis=1))

    def forecasts(self, rows: np.ndarray, lead: int) -> np.ndarray:
        """(lead, start, component), each from the measurements up to its row."""
        recording = self.problem.record.recordings[0]
        space, x = self.filter.space.following(recording.drive), self._filtered[rows]
        time = recording.time[rows + np.arange(lead + 1)[:, None]]
        path = paths(space, x, time)
        path = np.nan_to_num(path, nan=1e6).clip(-1e6, 1e6)
        return (path * space.scale)[..., space.entries]

    def orbits(self, index: int, draws: int, rng: np.random.Generator) -> Iterator[Followed]:
        recording, space = self.problem.record.recordings[index], self.filter.space
        own, step = orbit(self.filter, recording), float(space.system.dt / space.refinement)
        yield Followed(space.system._keyed(as_key(self.seed)), stretch_of(space, own), step)
        # Other calibrations that fit as well take turns.
        systems = cycle(self.system.reliability.replicas or [space.system])
        rows = own.sound if own.sound.any() else slice(None)
        for draw, system in zip(range(draws), systems, strict=False):
            y = recording.y + self.r * rng.standard_normal(recording.y.shape)
            shift = space.difference(orbit(self.filter, recording._replace(y=y)).states, own.states)
            # Fresh noise shows the shape of the error, and the filter knows its size.
            size = np.hypot(own.error, self.bias) / (np.nanstd(shift[rows], axis=0) + 1e-300)
            states = own.states + np.nan_to_num(shift) * np.maximum(size, 1)
            other = own._replace(
                states=mended(space.following(recording.drive), states, recording.time)
            )
            yield Followed(
                system._keyed(as_key(self.seed + 1 + draw)), stretch_of(space, other), step
            )

    def exponent_error(self, k: int) -> np.ndarray:
        space, known = self.filter.space, self.system.reliability.leeway or (0.0,)
        own = MISFIT_WEIGHT * self.fitness.excess / float(space.pace * space.interval * space.clock)
        return np.maximum(own, np.pad(known, (0, k), mode="edge")[:k])

    def lyapunov_time(self) -> float:
        """That of the equations' own run, or else along the data; NaN without chaos."""
        if not self.system._inputs:
            with silenced():
                leading = free_leading(self.system, progress=self.progress)
            value, error, span = float(leading), float(leading.stderr), leading.attrs["T"]
        if self.system._inputs or not leading.trusted:
            along = exponents_along(self.filter.space, self.opening, 1)
            value, error, span = along.exponent[0], along.stderr[0], along.span
        return 1 / value if value > 2 * error + 3 / span else math.nan
