"""Equations on measurements: a filter is chosen, tuned and judged, and then put to work."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from .._checks import count, listing, positive, require_memory
from .._progress import progress_bar
from .._results import series
from .._types import Observations, SensorNoise
from ..data.continuation import Stamp, following
from ..errors import InputError
from ..stability.finite_time import Followed
from ..stability.lyapunov_time import lyapunov_time, own_lyapunov_time
from ..systems.instruments.sensors import require_known
from ..systems.protocol import System, keyed
from ..systems.rules.diffusion import as_key
from .ambiguity import ambiguity, undetermined
from .calibration.result import Calibrated, as_filtered, drawn_of
from .choice import Wanted, choose, tuned_on
from .clock import require_right_clock
from .filters.passes import forward
from .impacts import mended
from .inference import scope
from .localisation import sensor_positions
from .model import Noise, StateSpace, paths
from .orbit import exponents_along, orbit, orbits, stretch_of, typical_error
from .problem import Problem, odd_units, pose, require_equations, require_likely_interval
from .record import LEAST_SAMPLES, Recording, columns, measurements, opening_length, rows_in
from .resuming import Resumable, resumed
from .screening import HELD
from .tracking import Source, Tuned
from .twins import MISFIT_WEIGHT, ROUGH, Fitness, fitness

if TYPE_CHECKING:
    from .drawing import PosteriorFollower

_METHODS = ("auto", "extended", "ensemble")
#: A variable whose error is over this many of its standard deviations is as good as unknown.
_UNDETERMINED = 0.5
#: The error that a steady misfit leaves in a hidden variable, for each unit of it.
_BIAS = 3.0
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


def reader(
    system: System,
    observations: Observations,
    dt: float | None,
    progress: bool | None,
    options: Mapping[str, Any],
) -> "FilterPredictor | PosteriorFollower":
    """A tuned filter, unless the record or the calibration calls for a posterior."""
    require_equations(system, "system")
    record, options = columns(system, observations, dt), dict(options)
    start, (record, noise) = (
        options.pop("start", None),
        scope.with_kinds(record, options.get("noise")),
    )
    own = [k for k, v in options.items() if k not in ("noise", "seed", "smooth") and v is not None]
    own += [] if options.get("smooth", True) else ["smooth=False"]
    if demanded := scope.demand(record, start, LEAST_SAMPLES):
        scope.require_within_scope(demanded, system, record)
        if own:
            raise InputError(
                f"{demanded[0]} is followed without a tuned filter. Leave out {own[0]}."
            )
    elif (
        own
        or scope.hindrance(system, record, scope.UNASKED)
        or not (drawn_of(system) or scope.has_growing_noise(record))
    ):
        return FilterPredictor(system, record, dt, progress, **options | {"noise": noise})
    # Ordinary records need not wait for the inference's imports.
    from .drawing import PosteriorFollower

    seed = count("seed", options.get("seed", 0), least=0)
    return PosteriorFollower(system, record, start, noise, seed, progress)


def going_on(
    system: System,
    ending: Mapping[str, Any],
    samples: object,
    smooth: bool,
    progress: bool | None,
    seed: int,
) -> Resumable:
    """The filter of an earlier result. While the record is short, it is tuned at each doubling."""
    if ending["inputs"].shape[1] != len(system._rig.inputs):
        raise InputError("The earlier result had other inputs. Give the system that made it.")
    names = [*ending["sensors"], *system._rig.inputs]
    new = None if samples is None else following(samples, ending, names)
    follower = resumed(system, ending, new, smooth, progress, seed)
    if new is None or "early" not in ending:
        return follower
    table = np.vstack([ending["early"], np.column_stack(new[1:])])
    if len(table) < ending["retune_at"]:
        follower.early = {key: ending[key] for key in ("retune_at", "options")} | {"early": table}
        return follower
    about = {"dt": ending["dt"], "time_unit": ending["time_unit"], "system": repr(system)}
    whole = series(table[:, 1:], table[:, 0], names, **about)
    tuned = FilterPredictor(system, whole, None, progress, smooth=smooth, **ending["options"])
    tuned.sources = [tuned.sources[0]._replace(stamp=new[0], readings=follower.sources[0].readings)]
    return tuned


class FilterPredictor(Resumable):
    """A tuned filter and its recordings. Only the first `share` of a recording is tuned on."""

    #: On clean data, forecasts hold until rounding errors have grown to the attractor's size.
    reach = 45

    @np.errstate(all="ignore")  # A trial that overflows counts as a poor one.
    def __init__(
        self,
        system: System,
        observations: Observations,
        dt: float | None,
        progress: bool | None,
        share: float = 1.0,
        *,
        noise: SensorNoise | None = None,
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
        self.system, seed = system, count("seed", seed, least=0)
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
        problem = pose(as_filtered(system), measured, noise, seed, share)
        require_likely_interval(problem)
        self.notes = [*(one.words for one in measured.findings), *odd_units(problem)]
        problem.warn_if_coarse()
        total = _PASSES * rows_in(problem.record.opening)
        with progress_bar(total, "estimating the noise", progress, "sample") as bar:
            wanted = Wanted(method, members, radius)
            if wanted == Wanted() and model_error is None:
                wanted = Wanted(known=_known_tuning(system, problem))
            trial, problem = choose(problem, wanted, model_error, bar.update)
            filter, self.problem, space = trial.filter, problem, problem.space
            whole = space.large and not filter.local
            opening = [tuned_on(problem, filter)] if whole else problem.record.opening
            self.opening = orbits(filter, opening, bar.update)
            # A model error that the user gave is a noise that they know of, and no fault.
            bias, self.fitness = np.zeros(space.scale.size), Fitness(0.0, 0.0)
            if model_error is None:
                self.fitness = fit = fitness(filter, self.opening, seed, bar.update)
                if fit.excess:
                    require_right_clock(problem, filter, fit.misfit, bar.update)
                bias = self._bias(fit, space)
            apart = ambiguity(problem, filter, bar.update)
        # What a grid lacks shows as a misfit too, and must not count twice.
        self.bias, self.data = np.maximum(bias, problem.subgrid), measured.data
        self.doubts = [one for one in system._evidence.doubts or [self.fitness.objection] if one]
        unknown = (np.hypot(typical_error(self.opening), apart) > _UNDETERMINED) | (apart > 0)
        if unknown[space.entries].any():
            self.notes.append(undetermined(system.components, unknown[space.entries]))

        own = (
            system.report.state_systematic
            if isinstance(system, Calibrated)
            else np.zeros(space.size)
        )
        own, r = (
            np.pad(own, (0, len(space.scale) - space.size)) / space.scale,
            filter.noise.r / trial.every**0.5,
        )
        held = [one.column for one in measured.findings if one.kind == HELD]
        tuned = Tuned(
            filter,
            problem.sensors,
            r,
            problem.record.shares(r),
            np.sqrt(apart**2 + self.bias**2 + own**2),
            problem.record.centre,
            sensor_positions(problem) if system._space else np.zeros((len(r), 0)),
            np.isin(list(problem.sensors), held),
            problem.anchors,
        )
        each = zip(problem.record.recordings, measured.data, measured.logs, strict=True)
        sources = [
            Source(one, Stamp.of(data), data.state.values, (one.time, log))
            for one, data, log in each
        ]
        super().__init__(
            system, tuned, sources, problem.time_unit, bool(smooth), progress, seed, self.notes
        )
        if (rows := len(measured.values[0])) < (enough := opening_length(size, space.large)[0]):
            given = {"noise": noise, "model_error": model_error, "method": method, "seed": seed}
            self.early = {
                "early": np.column_stack(
                    [sources[0].stamp.time, sources[0].readings, measured.logs[0]]
                ),
                "retune_at": min(2 * rows, enough),
                "options": given | {"members": members, "radius": radius},
            }

    def _bias(self, fit: Fitness, space: StateSpace) -> np.ndarray:
        """The error that a misfit leaves in each entry. Notes equations that are not right."""
        if fit.objection:
            self.notes.append(f"{fit.objection} If they are roughly right, calibrate them first.")
        elif fit.excess > ROUGH and not isinstance(self.system, Calibrated):
            self.notes.append(
                "The equations are only roughly right: they stray from the data by "
                f"{fit.misfit:.2g} standard deviations in one time scale. The errors are widened "
                "for that, and may still be too narrow. Calibrate the equations first."
            )
        bias = np.full(space.scale.size, min(1, _BIAS * fit.excess))
        bias[space.slots[space.prompt]] = 0
        return bias

    def _recent(self, recording: Recording) -> Recording:
        heard = ~np.isnan(recording.y)
        last = min((len(heard) - int(one[::-1].argmax()) for one in heard.T), default=0)
        return recording.part(max(0, last - 2 * len(self.problem.record.opening[0].y)))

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
        """Forecasts as (lead, start, component), each from the measurements up to its row."""
        recording = self.problem.record.recordings[0]
        space, x = self.filter.space.following(recording.drive), self._filtered[rows]
        time = recording.time[rows + np.arange(lead + 1)[:, None]]
        path = paths(space, x, time)
        path = np.nan_to_num(path, nan=1e6).clip(-1e6, 1e6)
        return (path * space.scale)[..., space.entries]

    def orbits(self, index: int, draws: int, rng: np.random.Generator) -> Iterator[Followed]:
        recording, space = self.problem.record.recordings[index], self.filter.space
        own, step = orbit(self.filter, recording), float(space.system.dt / space.refinement)
        yield Followed(keyed(space.system, as_key(self.seed)), stretch_of(space, own), step)
        # Other calibrations that fit as well take turns.
        systems = cycle(self.system._evidence.replicas or [space.system])
        rows = own.sound if own.sound.any() else slice(None)
        for draw, system in zip(range(draws), systems, strict=False):
            y = recording.y + self.tuned.r * rng.standard_normal(recording.y.shape)
            shift = space.difference(orbit(self.filter, recording._replace(y=y)).states, own.states)
            # Fresh noise shows the shape of the error, and the filter knows its size.
            size = np.hypot(own.error, self.bias) / (np.nanstd(shift[rows], axis=0) + 1e-300)
            states = own.states + np.nan_to_num(shift) * np.maximum(size, 1)
            other = own._replace(
                states=mended(space.following(recording.drive), states, recording.time)
            )
            yield Followed(
                keyed(system, as_key(self.seed + 1 + draw)), stretch_of(space, other), step
            )

    def exponent_error(self, k: int) -> np.ndarray:
        space, known = self.filter.space, self.system._evidence.systematic or (0.0,)
        own = (
            MISFIT_WEIGHT
            * self.fitness.excess
            / float(space.timescale * space.interval * space.clock)
        )
        return np.maximum(own, np.pad(known, (0, k), mode="edge")[:k])

    def lyapunov_time(self) -> float:
        """The Lyapunov time of a free run, or else along the data. It is NaN without chaos."""
        if (
            not self.system._rig.inputs
            and (own := own_lyapunov_time(self.system, self.progress))[1]
        ):
            return own[0]
        along = exponents_along(self.filter.space, self.opening, 1)
        return lyapunov_time(along.exponent[0], along.stderr[0], along.span)
