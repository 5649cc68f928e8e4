"""What the verbs ask of a model or of a filter on equations, and the choice between the two."""

import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any, ParamSpec, Protocol, TypeVar

import numpy as np
import xarray as xr

from .._checks import listing
from ..errors import InputError, warn
from ..stability.finite_time import Followed
from ..systems.protocol import System

P = ParamSpec("P")
R = TypeVar("R")
_FILTER_OPTIONS = ("noise", "smooth", "model_error", "method", "members", "radius", "seed")


class Predictor(Protocol):
    """A system, and the recordings that it reads."""

    data: list[xr.Dataset]
    observed: tuple[str, ...]
    #: A forecast's step, as a span of time and in samples.
    step: float
    thin: int
    time_unit: str
    #: The Lyapunov times for which a forecast may hold, at the very best.
    reach: int
    #: What the user should know. It grows as the work goes on.
    notes: list[str]
    #: Reasons to trust no exponent along the recordings.
    doubts: list[str]

    @property
    def about(self) -> Mapping[str, Any]:
        """Attributes for a result."""

    @property
    def estimates(self) -> Mapping[str, Any]:
        """Variables for a result, that do not depend on time."""

    def reconstruct(self, index: int, stop: int | None = None) -> dict[str, np.ndarray]:
        """`settled`, and tables over time, for a recording's first `stop` samples."""

    def forecast(self, index: int, steps: int, drive: Any = None) -> dict[str, np.ndarray]:
        """Tables for the steps after a recording, over which any inputs follow `drive`."""

    def starts(self) -> np.ndarray:
        """The steps of the first recording from which a forecast can start."""

    def forecasts(self, rows: np.ndarray, lead: int) -> np.ndarray:
        """(lead, start, component), each from the measurements up to its step."""

    def orbits(self, index: int, draws: int, rng: np.random.Generator) -> Iterator[Followed]:
        """The system's whole state along a recording, and then others that are as likely."""

    def exponent_error(self, k: int) -> np.ndarray:
        """What the system's faults add to the error of each exponent; infinite if all is open."""

    def lyapunov_time(self) -> float:
        """NaN without chaos."""


def predictor_of(
    system: Any,
    observations: Any,
    dt: float | None,
    progress: bool | None,
    options: dict[str, Any],
    share: float = 1.0,
) -> Predictor:
    """`options` are a filter's, and it tunes itself on the first `share` of the data."""
    require_predictive(system)
    if unknown := options.keys() - _FILTER_OPTIONS:
        raise TypeError(
            f"There is no keyword {unknown.pop()!r}. A filter has {listing(_FILTER_OPTIONS)}."
        )
    # Each side is imported when it is needed, since a filter has no use for the optimisers.
    if not system.reliability.learned:
        from ..assimilation.prediction import FilterPredictor

        return FilterPredictor(system, observations, dt, progress, share, **options)
    from ..learning.prediction import ModelPredictor

    # A network never looks ahead, so `smooth` has nothing to change.
    if given := [name for name, value in options.items() if value is not None and name != "smooth"]:
        raise InputError(
            f"{given[0]} is for equations, and does not apply to a model. Leave it out."
        )
    return ModelPredictor(system, observations, dt, progress)


def require_predictive(system: Any) -> None:
    if not isinstance(system, System):
        raise InputError(
            "The first argument must be equations, or a model from fit or load; got "
            f"{type(system).__name__}."
        )


def labelled(tables: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """A predictor's tables as variables. What belongs to a reading goes by `sensor`."""
    by_sensor = ("reading", "fitted_reading", "sensor_innovation")
    return {
        k: (("time", "sensor" if k in by_sensor else "component"), v) for k, v in tables.items()
    }


def finished(predictor: Predictor, parts: list[xr.Dataset], estimates: bool = True) -> xr.Dataset:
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
    notes = list(dict.fromkeys(predictor.notes))
    for note in notes:
        warn(note)
    if estimates:
        result = result.assign(predictor.estimates).assign_coords(getattr(predictor, "places", {}))
    return result.assign_attrs(notes="\n".join(notes))


def model_means_system(verb: Callable[P, R]) -> Callable[P, R]:
    """Lets the first argument be given as `model=` too."""

    @functools.wraps(verb)
    def either(*arguments: P.args, **keywords: P.kwargs) -> R:
        if "model" in keywords and "system" not in keywords:
            keywords["system"] = keywords.pop("model")
        return verb(*arguments, **keywords)

    return either
