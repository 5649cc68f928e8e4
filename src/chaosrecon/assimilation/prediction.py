"""Equations on measurements: the hidden state by a filter, and forecasts from it."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._checks import count, listing, positive
from .._precision import precision
from .._progress import progress_bar
from ..errors import DivergenceError, InputError, silenced
from ..stability.along import exponents_along
from ..stability.spectrum import lyapunov
from ..systems.protocol import System
from .ambiguity import ambiguity
from .calibration.calibrated import Calibrated
from .clock import require_right_clock
from .filters.passes import Report, forward, smoothed
from .filters.space import StateSpace
from .orbit import MOST_MISFIT, ROUGH, misfit, objection, orbit
from .problem import pose
from .track import settled_rows
from .tuning import choose

_METHODS = ("auto", "extended", "ensemble")
#: A variable whose error is over this many of its standard deviations is as good as unknown.
_UNDETERMINED = 0.5
#: The error that a steady misfit leaves in a hidden variable, for each unit of it.
_BIAS = 3.0
#: With exact equations, the misfit stays under this share of the filter's RMS standard error.
_OWN_MISFIT = 0.3
_CHUNK = 64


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
        seed: int = 0,
    ) -> None:
        if method not in _METHODS:
            raise InputError(f"method must be one of {listing(_METHODS)}; got {method!r}.")
        if members is not None and method == "extended":
            raise InputError("The extended filter has no members. Leave out method or members.")
        members = None if members is None else count("members", members, least=3)
        if model_error is not None:
            model_error = positive("model_error", model_error, or_zero=True)
        self.system, self.smooth, self.progress = system, bool(smooth), progress
        self.seed = count("seed", seed, least=0)
        bare = system.bare() if isinstance(system, Calibrated) else system
        self.problem = problem = pose(bare, observations, dt, noise, self.seed, share)
        with progress_bar(None, "estimating the noise", progress, "sample") as bar:
            trial = choose(problem, method, members, model_error, self.seed, bar.update)
            self.filter = trial.filter
            self.opening = orbit(trial.filter, problem.opening, bar.update)
            left = misfit(self.filter, [self.opening])
            if model_error is None:
                require_right_clock(problem, trial, left, bar.update)
            apart = ambiguity(problem, trial, self.seed, bar.update)
        self.data, self.step, self.time_unit = problem.data, problem.dt, problem.time_unit
        self.observed = tuple(problem.observed)

        self.notes: list[str] = []
        # A model error that the user gave is a noise that they know of, and no fault.
        bias = self._bias(left) if model_error is None else 0.0
        own = (
            system.report.state_leeway / problem.space.scale
            if isinstance(system, Calibrated)
            else 0
        )
        #: The error of each entry that the filter does not know of, in its units.
        self.leeway = np.sqrt(apart**2 + bias**2 + own**2)
        unknown = ((np.hypot(self.opening.error, apart) > _UNDETERMINED) | (apart > 0))[
            problem.entries
        ]
        if unknown.any():
            self.notes.append(
                f"The sensors do not determine {listing(np.array(system.components)[unknown], 8)}: "
                "other values explain the measurements as well, so the errors are wide. Measure "
                "another variable."
            )

    def _bias(self, left: float) -> np.ndarray:
        """The error that a misfit leaves in each entry. Notes equations that are not right."""
        # A filter's own errors show as a slight misfit, even if the equations are exact.
        excess = np.sqrt(max(0, left**2 - _OWN_MISFIT**2 * np.mean(self.opening.error**2)))
        if doubt := objection(self.filter, [self.opening], left):
            self.notes.append(f"{doubt} If they are roughly right, calibrate them first.")
            excess = max(left, MOST_MISFIT)
        elif excess > ROUGH and not isinstance(self.system, Calibrated):
            self.notes.append(
                f"The equations are only roughly right: they stray from the data by {left:.2g} "
                "standard deviations in one time scale. The errors are widened for that, and may "
                "still be too narrow. Calibrate the equations first."
            )
        bias = np.full(self.filter.space.scale.size, min(1, _BIAS * excess))
        bias[self.filter.space.slots] = 0
        return bias

    @property
    def about(self) -> dict[str, Any]:
        return {"system": repr(self.system), "method": self.filter.method.name}

    @property
    def estimates(self) -> dict[str, Any]:
        """The noise of each component's sensor and the model error, in standard deviations."""
        noise = self._by_component(self.problem.shares(self.filter.noise.r))
        return {"noise": ("component", noise), "model_error": ((), float(self.filter.noise.q))}

    def _by_component(self, values: np.ndarray) -> np.ndarray:
        """From a last axis of sensors to one of components, with NaN for the hidden ones."""
        table = np.full((*values.shape[:-1], len(self.system.components)), np.nan)
        table[..., [self.system.components.index(name) for name in self.observed]] = values
        return table

    def reconstruct(self, index: int, stop: int | None = None) -> dict[str, np.ndarray]:
        filter, entries = self.filter, self.problem.entries
        recording, space = self.problem.recordings[index].part(0, stop), filter.space
        state, stderr, innovation = np.empty((3, len(recording.y), len(entries)))
        doubt = np.empty(len(recording.y))
        with progress_bar(len(doubt), "reconstructing", self.progress, "sample") as bar:
            for piece, mean, variance in self._pass(recording, bar.update):
                rows, at = piece.rows, piece.at
                # Rounding can leave a smoothed variance below zero, or above the filter's.
                variance = np.clip(variance, 1e-4 * np.abs(rows.variance), np.abs(rows.variance))
                state[at] = (mean * space.scale)[:, entries]
                stderr[at] = (np.sqrt(variance + self.leeway**2) * space.scale)[:, entries]
                miss = (recording.y[at] - rows.forecast) * space.scale[space.slots]
                innovation[at], doubt[at] = self._by_component(miss), rows.doubt
        settled, losses = settled_rows(filter, doubt)
        sensors = self._by_component(filter.noise.r)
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
        return {"state": state, "stderr": stderr, "innovation": innovation, "settled": settled}

    def _pass(self, recording: Any, report: Report) -> Iterator[tuple[Any, Any, Any]]:
        if self.smooth:
            return smoothed(self.filter, recording, report)
        pieces = forward(self.filter, recording, report)
        return ((piece, *piece.rows[:2]) for piece in pieces)

    def forecast(self, index: int, steps: int) -> dict[str, np.ndarray]:
        """The run from the last state, and the RMS distance from it of runs that are as likely."""
        filter, recording = self.filter, self.problem.recordings[index]
        heard = ~np.isnan(recording.y)
        last = min((len(heard) - int(one[::-1].argmax()) for one in heard.T), default=0)
        recording = recording.part(max(0, last - 2 * len(self.problem.opening.y)))
        doubt = []
        for piece in forward(filter, recording):
            doubt.append(piece.rows.doubt)
        rng = np.random.default_rng([self.seed, 4])
        tape = jax.tree.map(lambda table: np.asarray(table)[piece.length - 1], piece.tape)
        deviations = filter.method.deviations(tape, rng)
        if not settled_rows(filter, np.concatenate(doubt))[0][-1]:
            self.notes.append("The filter had not found the state when the record ended.")
            anchors = self.problem.anchors
            deviations = anchors[rng.integers(len(anchors), size=len(deviations))] - anchors.mean(0)
        members = piece.rows.mean[-1] + np.vstack([0 * deviations[0], deviations])
        space, entries = filter.space, self.problem.entries
        state, stderr = np.empty((2, steps, len(entries)))
        runs = self._runs(members, np.full(len(members), recording.time[-1]), steps, rng)
        with progress_bar(steps, "forecasting", self.progress) as bar:
            for at, x in runs:
                if not np.isfinite(x[:, 0]).all():
                    raise DivergenceError("The forecast diverged. Shorten T, or use a smaller dt.")
                squares = np.nan_to_num((x[:, 1:] - x[:, :1]) ** 2, nan=25).clip(max=25)
                spread = np.sqrt(squares.mean(axis=1) + self.leeway**2)
                state[at], stderr[at] = (
                    (one * space.scale)[:, entries] for one in (x[:, 0], spread)
                )
                bar.update(len(x))
        return {"state": state, "stderr": stderr}

    def _runs(
        self, x: np.ndarray, t: np.ndarray, steps: int, rng: np.random.Generator | None = None
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """Pieces (time, run, entry). With `rng`, all runs but the first suffer the model error."""
        room = int(np.clip(2**21 // x.size, 1, _CHUNK))
        q = self.filter.noise.q * (np.arange(len(x)) > 0)[:, None]
        for start in range(0, steps, room):
            shape = (room, *x.shape)
            kicks = np.zeros(shape) if rng is None else q * rng.standard_normal(shape)
            with precision(64):
                path = np.asarray(_paths(self.filter.space, x, t + start * self.step, kicks))
            x = path[-1]
            yield slice(start, min(steps, start + room)), path[: steps - start]

    @cached_property
    def _filtered(self) -> np.ndarray:
        recording = self.problem.recordings[0]
        with progress_bar(len(recording.y), "filtering", self.progress, "sample") as bar:
            return np.concatenate(
                [p.rows.mean for p in forward(self.filter, recording, bar.update)]
            )

    def starts(self) -> np.ndarray:
        """Rows after the stretch that was tuned on. Those off the track are not spared."""
        recording = self.problem.recordings[0]
        later = recording.time >= self.problem.opening.time[-1]
        return np.flatnonzero(later & ~np.isnan(recording.y).all(axis=1))

    def forecasts(self, rows: np.ndarray, lead: int) -> np.ndarray:
        """(lead, start, component), each from the measurements up to its row."""
        x, t = self._filtered[rows], self.problem.recordings[0].time[rows]
        path = np.concatenate([part for _, part in self._runs(x, t, lead)])
        path = np.nan_to_num(path, nan=1e6).clip(-1e6, 1e6)
        return (path * self.filter.space.scale)[..., self.problem.entries]

    def lyapunov_time(self) -> float:
        """That of the equations' own run, or else along the data; NaN without chaos."""
        with silenced():
            leading = lyapunov(self.system, progress=self.progress)
        value, error, span = float(leading), float(leading.stderr), leading.attrs["T"]
        if not leading.trusted:
            space = self.filter.space
            stretch = self.opening.stretch(space.scale)
            along = exponents_along(space.system, [stretch], space.steps, 1, int)
            value, error, span = along.exponent[0], along.stderr[0], along.span
        return 1 / value if value > 2 * error + 3 / span else math.nan


@eqx.filter_jit
def _paths(space: StateSpace, x: Any, t: Any, kicks: Any) -> Array:
    interval = space.steps * space.system.dt

    def one(x: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        x = jax.vmap(space.move)(x, t + row[0] * interval) + row[1]
        return x, x

    return jax.lax.scan(one, x, (jnp.arange(len(kicks)), kicks))[1]
