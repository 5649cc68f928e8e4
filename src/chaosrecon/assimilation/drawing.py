"""States and forecasts over the draws of a posterior, where no filter can be tuned."""

import numpy as np

from .._checks import require_memory
from .._progress import progress_bar
from .._results import QUANTILES
from .._types import SensorNoise
from ..data.continuation import Stamp
from ..errors import DivergenceError
from ..stability.lyapunov_time import own_lyapunov_time
from ..systems.instruments.driving import require_covered
from ..systems.instruments.inputs import Drive
from ..systems.instruments.sensors import NEUTRAL, require_known
from ..systems.protocol import System
from .calibration.result import Calibrated, Drawn, as_filtered, drawn_of
from .calibration.summary import entries_of
from .inference.anchored import KICKS, WIDTH, Anchored
from .inference.criticism import objection
from .inference.fitting import explained
from .inference.posing import Request, anchored
from .inference.posterior import posterior_of, spread
from .inference.priors import normal
from .inference.unknowns import PRIOR, Candidate, Unknown
from .model import run_on
from .problem import time_unit_of
from .record import Measurements, Recording, rows_in
from .tracking import by_component, last_inputs

#: The draws behind the errors of states and forecasts.
_DRAWS = 256
#: About how many passes over a record it takes to find them.
_PASSES = 5000


class PosteriorFollower:
    """The first of its `vectors` is the likeliest, and gives the estimates."""

    @np.errstate(all="ignore")  # A trial that overflows counts as a poor one.
    def __init__(
        self,
        system: System,
        record: Measurements,
        start: object,
        noise: SensorNoise | None,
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
        drawn, varying = drawn_of(system), getattr(system, "varying", {})
        each = {
            k: "recording"
            for k, v in varying.items()
            if v.sizes.get("recording") == len(record.data)
        }
        request = Request({}, start, noise, each, seed=seed)
        self.model, plain = anchored(as_filtered(system), record, request)
        if (
            drawn
            and start is None
            and noise is None
            and (same := _as_calibrated(drawn, self.model))
        ):
            self.model, self.vectors = (
                self.model.but(recordings=same),
                _vectors(drawn, self.model, plain),
            )
            return
        self.model, plain = anchored(
            as_filtered(system), record, request := request._replace(vary=None)
        )
        if isinstance(system, Calibrated) and not system.changed:
            plain = _with_calibration(plain, self.model, system)
        with progress_bar(
            _PASSES * rows_in(self.model.recordings), "finding the state", progress, "sample"
        ) as bar:
            model = self.model.but(report=bar.update)
            rivals = explained(model, plain, request, faults=False).rivals
            self.vectors = posterior_of(model, rivals, seed).vectors(_DRAWS - 1)
        if doubt := objection(self.model, rivals[0].peak):
            self.notes.append(f"{doubt} If they are roughly right, calibrate them first.")

    @property
    @np.errstate(all="ignore")
    def estimates(self) -> dict[str, object]:
        best = self.vectors[0]
        shares = self.model.noise_shares(best)
        return {
            "noise": ("component", by_component(self.model.space, shares)),
            "sensor_noise": ("sensor", shares),
            "model_error": ((), best[self.model.places.push]),
        }

    @property
    def _astray(self) -> np.ndarray:
        """The error that equations leave in each entry if they do not fit, as no draw shows it."""
        model, best = self.model, self.vectors[0]
        share = np.hypot(model.noise_shares(best).max(), best[model.places.push])
        return (np.fmin(1, share) if self.notes else 0) * model.space.scale[: model.space.size]

    @np.errstate(all="ignore")
    def reconstruct(self, index: int, stop: int | None = None) -> dict[str, np.ndarray]:
        model, best, stamp = self.model, self.vectors[0], self.stamps[index]
        recording, space = model.recordings[index], model.placed(best, index)
        rows, size = recording.time.searchsorted(stamp.time, "right") - 1, space.size
        mean, variance = (table[:, rows, :size] for table in model.smoothed(self.vectors, index))
        stderr = np.sqrt(spread(mean[1:], mean[0]) ** 2 + variance.mean(axis=0))
        x = model.smoothed(best[None], index)[0][0, rows]
        fitted = run_on(space.following(recording.drive), x, stamp.time, 0, 0).readings
        # The first of the readings at a time is forecast from the earlier times alone.
        before = model.beliefs(model.structure(best), best[None], index, recording).forecast[0]
        reading = self.record.values[index]
        misses = space.miss(reading, before[recording.time.searchsorted(stamp.time)], np)
        return {
            "state": mean[0] * space.scale[:size],
            "stderr": np.hypot(stderr * space.scale[:size], self._astray),
            "innovation": by_component(space, misses / space.gain),
            "settled": np.ones(len(rows), bool),
            "reading": reading.copy(),
            "fitted_reading": fitted,
            "sensor_innovation": misses,
        }

    @np.errstate(all="ignore")
    def forecast(
        self, index: int, steps: int, drive: Drive | None = None, runs: int | None = None
    ) -> dict[str, np.ndarray]:
        model, size, number = self.model, self.model.space.size, max(runs or 0, _DRAWS - 1)
        require_memory(40 * number * steps * (size + 1) ** 2, "This forecast", "Shorten T.")
        time = self.stamps[index].time[-1] + self.step * np.arange(steps + 1)
        require_covered(model.space.following(drive).system, time[0], time[-1])
        ahead = Recording(np.full((len(time), len(self.record.sensors)), np.nan), time, drive)
        lanes = np.r_[0, 1 + np.arange(number) % (len(self.vectors) - 1)]
        rng = np.random.default_rng([self.seed, 4])
        x, fitted = _runs(model, self.vectors[lanes], index, ahead, rng)
        state, others = x[0, 1:, :size], x[1:, 1:, :size]
        if not np.isfinite(state).all():
            raise DivergenceError("The forecast diverged. Shorten T, or use a smaller dt.")
        others = np.where(np.isfinite(others), others, np.nan)
        tables = {
            "state": state,
            "stderr": np.hypot(spread(others, state), self._astray),
            "quantiles": np.nanquantile(others, QUANTILES, axis=0, method="weibull"),
            "fitted_reading": fitted[1:],
        }
        return tables | ({"run": others[:runs]} if runs else {})

    def last_inputs(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        return last_inputs(self.stamps[index].time, self.record.logs[index])

    def ending(self) -> dict[str, object]:
        """There is no tuned filter to go on with."""
        return {}

    def lyapunov_time(self) -> float:
        return np.nan if self.system._rig.inputs else own_lyapunov_time(self.system, False)[0]


def _runs(
    model: Anchored, vectors: np.ndarray, number: int, ahead: Recording, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """States (draw, row, entry) at the times `ahead`, and the readings of the first draw.

    The first draw starts from its likeliest state and is not pushed. The others are random.
    """
    space, lasts = model.structure(vectors), []
    for some in np.split(vectors, range(WIDTH, len(vectors), WIDTH)):
        found = model.beliefs(space, some, number, model.recordings[number])
        lasts.append((found.x[:, -1], found.P[:, -1]))
    x, P = (np.nan_to_num(np.concatenate(each)) for each in zip(*lasts, strict=True))
    values, axes = np.linalg.eigh(P)
    kicks = rng.standard_normal((len(x), 1 + len(ahead.time), KICKS, x.shape[1]))
    kicks[0] = 0
    first = x + np.einsum("dij,dj->di", axes, values.clip(0) ** 0.5 * kicks[:, 0, 0])
    first = np.where(model.staying_positive(space) & (x > 0), np.abs(first), first)
    found = model.beliefs(space, vectors, number, ahead, first, kicks[:, 1:])
    return found.x * space.scale, found.forecast[0]


def _vectors(drawn: Drawn, model: Anchored, plain: Candidate) -> np.ndarray:
    """A calibration's estimate and draws, laid out for this model."""
    vectors, columns = (
        np.tile(plain.vector, (min(_DRAWS, len(drawn.vectors)), 1)),
        drawn.places | drawn.settings,
    )
    for place, label in enumerate(model.labels):
        # The calibrated equations have the finer step already.
        if label in columns and place != model.places.refinement:
            vectors[:, place] = drawn.vectors[:_DRAWS, columns[label]]
    return vectors


def _as_calibrated(drawn: Drawn, model: Anchored) -> list[Recording]:
    """The recordings with any stated start before them, if they are the calibration's own."""
    rest, found = drawn.rows, []
    for one in model.recordings:
        table = np.column_stack([one.time, one.y])
        sizes = [len(table) + started for started in (0, 1) if rest.shape[1] == table.shape[1]]
        same = [n for n in sizes if np.array_equal(rest[n - len(table) : n], table, equal_nan=True)]
        if not same or not np.isnan(rest[: same[0] - len(table), 1:]).all():
            return []
        found.append(one._replace(time=rest[: same[0], 0], y=rest[: same[0], 1:]))
        rest = rest[same[0] :]
    if len(rest):
        return []
    # `remake` may have given it other sensors since.
    columns = drawn.places | drawn.settings
    each = (
        (kind, f"{kind} of {column}", one)
        for column, one in model.sensors.items()
        for kind in NEUTRAL
    )
    alike = all(
        label in columns and drawn.vectors[0, columns[label]] == getattr(one, kind)
        for kind, label, one in each
    )
    return found if alike else []


def _with_calibration(plain: Candidate, model: Anchored, system: Calibrated) -> Candidate:
    """The candidate, with the calibration's estimates and errors added as a Gaussian prior."""
    report, places = system.report, model.places
    # Readings that the calibration has seen are in its errors already, and must not count twice.
    seen = drawn.rows[:, 1:] if (drawn := drawn_of(system)) else np.array([np.inf])
    widening = max(1 - np.isin(seen[~np.isnan(seen)], model.readings).mean(), 0.1) ** -0.5
    own = [place for name in report.estimates for place in places.params[name].flat]
    found = [(place, *entry[2:]) for entry, place in zip(entries_of(report), own, strict=True)]
    errors = np.array([error for *_, error in found]) + 1e-300
    correlation = np.nan_to_num(system.covariance.values / errors / errors[:, None])
    for j, column in enumerate(model.sensors):
        sensor = system.sensors.get(column)
        for kind, error in sensor.stderr.items() if sensor else ():
            found.append((getattr(places, kind)[j], getattr(sensor, kind), error))
    unknowns = [
        Unknown(int(at), normal(value, widening * error + 1e-300), PRIOR)
        for at, value, error in found
    ]
    np.fill_diagonal(correlation, 1 + 1e-9)
    mixing = np.linalg.cholesky(correlation)
    return plain.but(own=(*unknowns, *plain.own), mixing=mixing)
