"""What the verbs ask of a model or of a filter on equations, and the choice between the two."""

from collections.abc import Iterator, Mapping
from typing import Any, Protocol

import numpy as np
import pandas as pd
import xarray as xr

from .._checks import count, listing
from .._results import provenance
from .._types import Observations
from ..data.axis import Axis
from ..data.continuation import Stamp
from ..data.observations import as_recordings
from ..data.replicates import averaged
from ..errors import InputError, silenced, warn
from ..learning.protocol import Network
from ..stability.finite_time import Followed
from ..systems.instruments.inputs import Drive
from ..systems.protocol import System

_FILTER_OPTIONS = ("noise", "smooth", "model_error", "method", "members", "radius", "seed")
_DIMENSIONS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("reading", "fitted_reading", "sensor_innovation"), ("time", "sensor")),
    "run": ("member", "time", "component"),
    "quantiles": ("quantile", "time", "component"),
}


class Follower(Protocol):
    """A system, and the recordings that it reads."""

    #: What the user should know. It grows as the work goes on.
    notes: list[str]
    time_unit: str

    @property
    def stamps(self) -> list[Stamp]:
        """The times of each recording."""

    @property
    def step(self) -> float:
        """A forecast's step, as a span of time."""

    @property
    def about(self) -> Mapping[str, object]:
        """Attributes for a result."""

    @property
    def estimates(self) -> Mapping[str, object]:
        """Variables for a result, that do not depend on time."""

    @property
    def places(self) -> Mapping[str, object]:
        """Coordinates for those."""

    def reconstruct(self, index: int, stop: int | None = None) -> dict[str, np.ndarray]:
        """`settled`, and tables over time, for a recording's first `stop` samples."""

    def ending(self) -> dict[str, object]:
        """What it takes to go on from the last reconstruction."""

    def forecast(
        self, index: int, steps: int, drive: Drive | None = None, runs: int | None = None
    ) -> dict[str, np.ndarray]:
        """Tables for the steps after a recording, over which any inputs follow `drive`."""

    def lyapunov_time(self) -> float:
        """The Lyapunov time, which is NaN without chaos."""


class Predictor(Follower, Protocol):
    """A follower that has whole recordings at hand, and does not just go on from a result."""

    data: list[xr.Dataset]
    #: A forecast's step, in samples.
    thin: int
    #: The Lyapunov times for which a forecast may hold, at the very best.
    reach: int
    #: Reasons to trust no exponent along the recordings.
    doubts: list[str]

    @property
    def observed(self) -> tuple[str, ...]:
        """The columns that it reads."""

    def starts(self) -> np.ndarray:
        """The steps of the first recording from which a forecast can start."""

    def forecasts(self, rows: np.ndarray, lead: int) -> np.ndarray:
        """Forecasts as (lead, start, component), each from the measurements up to its step."""

    def orbits(self, index: int, draws: int, rng: np.random.Generator) -> Iterator[Followed]:
        """The system's whole state along a recording, and then others that are as likely."""

    def exponent_error(self, k: int) -> np.ndarray:
        """What the system's faults add to the error of each exponent; infinite if all is open."""


def predictor_of(
    system: System,
    observations: Observations,
    dt: float | None,
    progress: bool | None,
    options: dict[str, Any],
    share: float = 1.0,
) -> Predictor:
    """`options` are a filter's, and it tunes itself on the first `share` of the data."""
    require_predictive(system)
    _check(system, options)
    # Each side is imported when it is needed, since a filter has no use for the optimisers.
    if isinstance(system, Network):
        from ..learning.prediction import NetworkPredictor

        return NetworkPredictor(system, observations, dt, progress)
    from ..assimilation.prediction import FilterPredictor

    return FilterPredictor(system, observations, dt, progress, share, **options)


def reader_of(
    system: System,
    observations: Observations,
    dt: float | None,
    progress: bool | None,
    options: dict[str, int | str | bool | None],
) -> Follower:
    """What `predictor_of` gives, for the verbs that can take short records and a `start` too."""
    require_predictive(system)
    _check(system, options, "start")
    if isinstance(system, Network):
        options = {k: v for k, v in options.items() if k != "start"}
        return predictor_of(system, observations, dt, progress, options)
    from ..assimilation.prediction import reader

    return reader(system, observations, dt, progress, options)


def follower_of(
    system: System,
    ending: Mapping[str, Any],
    samples: xr.Dataset | pd.DataFrame,
    progress: bool | None,
    options: dict[str, Any],
) -> Follower:
    """What goes on from the `ending` of a reconstruction, over any new `samples`."""
    require_predictive(system)
    _check(system, options, "start")
    if reason := obstacle(system, ending, options):
        raise InputError(reason)
    if isinstance(system, Network):
        from ..learning.prediction import NetworkPredictor

        return NetworkPredictor(system, samples, None, progress, ending)
    from ..assimilation.prediction import going_on

    seed = count("seed", options.get("seed", 0), least=0)
    return going_on(system, ending, samples, options.get("smooth", True), progress, seed)


def axes_of(observations: Observations, follower: Follower) -> list[Axis]:
    """For each recording, how the times of later samples and of a drive become the result's."""
    with silenced():
        given = [one.attrs for one in as_recordings(averaged(observations)[0], uneven=True)]
    return [
        Axis(about["time_unit"], stamp.origin or about.get("time_origin"), stamp.dt / about["dt"])
        for about, stamp in zip(given, follower.stamps, strict=True)
    ]


def obstacle(system: System, ending: Mapping[str, Any], options: dict[str, bool | None]) -> str:
    """Why the system cannot go on from that ending; empty if it can."""
    if given := [k for k, v in options.items() if v is not None and k not in ("smooth", "seed")]:
        return f"The filter goes on as it was tuned, so {given[0]} cannot change. Drop it."
    own = list(system.components), system.u0.size, isinstance(system, Network)
    if own != (ending["components"], ending["size"], "memories" in ending):
        return (
            f"The earlier result is of another system, with {listing(ending['components'])}. Give "
            "the one that made it."
        )
    return ""


def _check(system: System, options: dict[str, int | str | bool | None], *others: str) -> None:
    if unknown := options.keys() - {*_FILTER_OPTIONS, *others}:
        raise TypeError(
            f"There is no keyword {unknown.pop()!r}. A filter has {listing(_FILTER_OPTIONS)}."
        )
    # A network never looks ahead, so `smooth` has nothing to change.
    given = [name for name, value in options.items() if value is not None and name != "smooth"]
    if given and isinstance(system, Network):
        raise InputError(
            f"{given[0]} is for equations, and does not apply to a model. Leave it out."
        )


def require_predictive(system: System) -> None:
    if not isinstance(system, System):
        raise InputError(
            "The first argument must be equations, or a model from fit or load; got "
            f"{type(system).__name__}."
        )


def as_series(
    system: System,
    follower: Follower,
    stamp: Stamp,
    tables: Mapping[str, np.ndarray],
    coords: Mapping[str, list[float] | tuple[str, np.ndarray]],
    **settings: object,
) -> xr.Dataset:
    """One recording's result, built in one go: each change to a Dataset takes a millisecond."""
    variables = {k: (_DIMENSIONS.get(k, ("time", "component")), v) for k, v in tables.items()}
    unit, beside = follower.time_unit, {k: ("component", v) for k, v in system.coordinates.items()}
    labels = {"component": list(system.components), **beside, **coords, **follower.places}
    about = {"dt": float(stamp.dt), "time_unit": unit, "time_origin": stamp.origin}
    time = "time", np.asarray(stamp.time, float), {"unit": unit}
    attrs = provenance(**about, **settings, **follower.about)
    return xr.Dataset(variables | dict(follower.estimates), {"time": time, **labels}, attrs)


def finished(follower: Follower, parts: list[xr.Dataset]) -> xr.Dataset:
    """One result from those of the recordings, with the notes attached and given as warnings."""
    result = parts[0]
    if len(parts) > 1:
        result = xr.concat(
            parts,
            "recording",
            "all",
            "different",
            "equals",
            join="outer",
            fill_value={"settled": False},
        ).assign_coords(recording=np.arange(len(parts)))
        if "settled" in result.coords and "recording" not in result.settled.dims:
            result["settled"] = result.settled.expand_dims(recording=len(parts))
        shared = {k: v for k, v in follower.estimates.items() if k in result}
        result = result.assign(shared)
    notes = list(dict.fromkeys(follower.notes))
    for note in notes:
        warn(note)
    result.attrs["notes"] = "\n".join(notes)
    return result
