"""States and forecasts over the draws of a posterior, where no filter can be tuned."""

from typing import Any

import numpy as np
from scipy import stats

from .._checks import require_memory
from .._progress import progress_bar
from .._results import QUANTILES
from ..data.continuation import Stamp
from ..errors import DivergenceError
from ..stability.lyapunov_time import own_lyapunov_time
from ..systems.driving import require_covered
from ..systems.protocol import System
from ..systems.sensors import NEUTRAL, require_known
from .calibration.result import Calibrated, Drawn, as_filtered, drawn_of, entries_of
from .inference.criticism import objection
from .inference.hypotheses import choices_of
from .inference.likelihood import Model, Rows, beliefs
from .inference.posing import posed
from .inference.selection import PASSES, explain
from .inference.states import runs as runs_of
from .inference.states import smoothed, spread
from .inference.unknowns import Candidate, Unknown
from .model import run_on
from .problem import time_unit_of
from .record import Measurements
from .tracking import by_component, last_inputs

#: The draws behind the errors of states and forecasts.
_DRAWS = 256


class PosteriorFollower:
    """The first of its `vectors` is the likeliest, and gives the estimates."""

    @np.errstate(all="ignore")  # A trial that overflows counts as a poor one.
    def __init__(
        self,
        system: System,
        record: Measurements,
        start: Any,
        noise: Any,
        seed: int,
        progress: bool | None,
    ) -> None:
        for column, sensor in record.sensors.items():
            require_known(column, sensor)
        self.system, self.record, self.seed = system, record, seed
        self.stamps, self.step = [Stamp.of(one) for one in record.data], record.data[0].attrs["dt"]
        self.time_unit = time_unit_of(system, record.data[0].attrs["time_unit"])
        self.about = {"system": repr(system), "method": "posterior"}
        self.places, self.notes = {"sensor": list(record.sensors)}, list(system._evidence.doubts)
        self.model, plain = posed(as_filtered(system), record, {}, start)
        drawn = drawn_of(system)
        if (
            drawn
            and start is None
            and noise is None
            and (same := _as_calibrated(drawn, self.model))
        ):
            self.model, self.vectors = self.model._replace(recordings=same), drawn.vectors[:_DRAWS]
            return
        if isinstance(system, Calibrated) and not system.changed:
            plain = _with_calibration(plain, self.model, system, list(record.sensors))
        choices = choices_of(self.model, record.sensors, noise)
        with progress_bar(PASSES, "finding the state", progress, "pass") as bar:
            posterior = explain(self.model._replace(report=bar.update), plain, choices, seed)
        self.vectors = posterior.vectors[:_DRAWS]
        if doubt := objection(self.model, posterior.peaks[0], list(record.sensors)):
            self.notes.append(f"{doubt} If they are roughly right, calibrate them first.")

    @property
    @np.errstate(all="ignore")
    def estimates(self) -> dict[str, Any]:
        best = self.vectors[0]
        shares = self.model.noise_shares(best)
        return {
            "noise": ("component", by_component(self.model.space, shares)),
            "sensor_noise": ("sensor", shares),
            "model_error": ((), best[self.model.places.driving]),
        }

    @property
    def _astray(self) -> np.ndarray:
        """The error that equations leave in each entry if they do not fit, as no draw shows it."""
        model, best = self.model, self.vectors[0]
        share = np.hypot(model.noise_shares(best).max(), best[model.places.driving])
        return (np.fmin(1, share) if self.notes else 0) * model.space.scale

    @np.errstate(all="ignore")
    def reconstruct(self, index: int, stop: int | None = None) -> dict[str, np.ndarray]:
        model, best, stamp = self.model, self.vectors[0], self.stamps[index]
        recording, space = model.recordings[index], model.placed(best)
        rows = recording.time.searchsorted(stamp.time, "right") - 1
        mean, variance = (table[:, rows] for table in smoothed(model, self.vectors, index))
        stderr = np.sqrt(spread(mean[1:], mean[0]) ** 2 + variance.mean(axis=0))
        driven = space.following(recording.drive)
        fitted = run_on(driven, mean[0] / space.scale, stamp.time, 0, 0).readings
        # The first of the readings at a time is forecast from the earlier times alone.
        before = beliefs(model, best[None], index, recording).forecast[0]
        reading = self.record.values[index]
        misses = space.miss(reading, before[recording.time.searchsorted(stamp.time)], np)
        return {
            "state": mean[0, :, : space.size],
            "stderr": np.hypot(stderr, self._astray)[:, : space.size],
            "innovation": by_component(space, misses / space.gain),
            "settled": np.ones(len(rows), bool),
            "reading": reading.copy(),
            "fitted_reading": fitted,
            "sensor_innovation": misses,
        }

    @np.errstate(all="ignore")
    def forecast(
        self, index: int, steps: int, drive: Any = None, runs: int | None = None
    ) -> dict[str, np.ndarray]:
        model, size, number = self.model, self.model.space.size, max(runs or 0, _DRAWS - 1)
        require_memory(40 * number * steps * (size + 1) ** 2, "This forecast", "Shorten T.")
        time = self.stamps[index].time[-1] + self.step * np.arange(steps + 1)
        require_covered(model.space.following(drive).system, time[0], time[-1])
        ahead = Rows(time, np.full((len(time), len(self.record.sensors)), np.nan), drive)
        lanes = np.r_[0, 1 + np.arange(number) % (len(self.vectors) - 1)]
        rng = np.random.default_rng([self.seed, 4])
        x, fitted = runs_of(model, self.vectors[lanes], index, ahead, rng)
        state, others = x[0, 1:, :size], x[1:, 1:, :size]
        if not np.isfinite(state).all():
            raise DivergenceError("The forecast diverged. Shorten T, or use a smaller dt.")
        others = np.where(np.isfinite(others), others, np.nan)
        tables = {
            "state": state,
            "stderr": np.hypot(spread(others, state), self._astray[:size]),
            "quantiles": np.nanquantile(others, QUANTILES, axis=0, method="weibull"),
            "fitted_reading": fitted[1:],
        }
        return tables | ({"run": others[:runs]} if runs else {})

    def last_inputs(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        return last_inputs(self.stamps[index].time, self.record.logs[index])

    def ending(self) -> dict[str, Any]:
        """There is no tuned filter to go on with."""
        return {}

    def lyapunov_time(self) -> float:
        return np.nan if self.system._inputs else own_lyapunov_time(self.system, False)[0]


def _as_calibrated(drawn: Drawn, model: Model) -> list[Rows]:
    """The recordings with any stated start before them, if they are the calibration's own."""
    rest, found = drawn.rows, []
    for one in model.recordings:
        table = np.column_stack(one[:2])
        sizes = [len(table) + started for started in (0, 1) if rest.shape[1] == table.shape[1]]
        same = [n for n in sizes if np.array_equal(rest[n - len(table) : n], table, equal_nan=True)]
        if not same or not np.isnan(rest[: same[0] - len(table), 1:]).all():
            return []
        found.append(one._replace(time=rest[: same[0], 0], y=rest[: same[0], 1:]))
        rest = rest[same[0] :]
    if len(rest):
        return []
    # `remake` may have given it other sensors since.
    then, now = model.placed(drawn.vectors[0]), model.space
    return found if all(np.array_equal(getattr(then, k), getattr(now, k)) for k in NEUTRAL) else []


def _with_calibration(
    plain: Candidate, model: Model, system: Calibrated, sensors: list[str]
) -> Candidate:
    """The candidate, with the calibration's estimates and errors added as a Gaussian prior."""
    report, places = system.report, model.places
    # Readings that the calibration has seen are in its errors already, and must not count twice.
    seen = report.drawn.rows[:, 1:] if report.drawn else np.array([np.inf])
    widening = max(1 - np.isin(seen[~np.isnan(seen)], model.readings).mean(), 0.1) ** -0.5
    own = [place for name in report.estimates for place in places.params[name].flat]
    found = [
        (label, place, value, error)
        for (label, _, value, error), place in zip(entries_of(report), own, strict=True)
    ]
    errors = np.array([error for *_, error in found]) + 1e-300
    correlation = np.nan_to_num(system.covariance.values / errors / errors[:, None])
    for j, column in enumerate(sensors):
        sensor = system.sensors.get(column)
        for kind, error in sensor.stderr.items() if sensor else ():
            found.append(
                (f"{kind} of {column}", getattr(places, kind)[j], getattr(sensor, kind), error)
            )
    unknowns = [
        Unknown(label, int(place), stats.norm(value, widening * error + 1e-300), True)
        for label, place, value, error in found
    ]
    np.fill_diagonal(correlation, 1 + 1e-9)
    mixing = np.linalg.cholesky(correlation)
    return plain._replace(unknowns=(*unknowns, *plain.unknowns), mixing=mixing)
