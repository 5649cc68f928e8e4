"""From equations, a record and what the user knows, to a model and its plainest candidate."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from ..._arrays import Terms
from ..._results import labels_of
from ..._types import SensorNoise
from ...systems.instruments.sensors import CONSTANT, KINDS, LEARN, NOISES, Sensor, is_prior
from ...systems.kinds.delay import Elastic
from ...systems.protocol import System
from ...systems.remaking import replaced
from ..calibration.corrected import Corrected, innermost, named_parameters, with_parameters
from ..calibration.correction import is_ring
from ..calibration.formula import Formula, dictionary, takes_terms
from ..model import StateSpace, run_on
from ..problem import pose, require_likely_interval
from ..record import Measurements, given_noise
from . import hypotheses, priors
from .anchored import Anchored
from .anchoring import anchored_space, first_states
from .matching import matched
from .model import UNBOUNDED, Model
from .tracked import Tracked
from .unknowns import PRIOR, RANGE, Candidate, Numbers, Unknown

#: The most sensors whose noises are searched for one by one. More keep their proportions.
_FEW = 4
#: Where the data says little, a guess is taken to be good to this share.
_GUESS = 0.3
#: A change of a parameter begins to tell when it moves the state by this many standard deviations
#: in one time scale.
_TELLING = 0.03


class Request(NamedTuple):
    """What the user has asked for, checked."""

    #: The parameters to estimate, each with a range, a distribution or None.
    learn: Mapping[str, object]
    start: object = None
    #: Shares of each signal. A kind of noise is given to the record's sensors.
    noise: Any = None
    vary: Mapping[str, str] | None = None
    terms: Terms | None = None
    correction: bool | str = "auto"
    #: Whether the sampling interval is unknown.
    clock: bool = False
    seed: int = 0

    def varied(self, along: str) -> list[str]:
        return [name for name, how in (self.vary or {}).items() if how == along]


def anchored(system: System, record: Measurements, request: Request) -> tuple[Anchored, Candidate]:
    """A model whose first states are given, or are among its unknowns."""
    space, recordings, first, positive = anchored_space(_opened(system), record, request.start)
    vector, fields = _laid_out(system, space, record, request, first, False)
    model = Anchored(**fields, recordings=recordings, positive=positive)
    own = _parameters(model, vector, request, lambda _, x: priors.vague(x, abs(x) or 1))
    own += _instruments(model, vector, request) + first_states(model, vector, request.start)
    return model, Candidate(vector, (*own, *_levels(model, vector)))


def tracked(system: System, record: Measurements, request: Request) -> tuple[Tracked, Candidate]:
    """A model whose filter finds the state."""

    def opened(system: System) -> System:
        return _elastic(_opened(system), request.learn)

    problem = pose(system, record, request.noise, request.seed, 1, not request.clock, opened)
    space, ring = problem.space, is_ring(problem.free.states[:, problem.space.entries])
    first = np.zeros((len(record.data), 0))
    vector, fields = _laid_out(system, space, record, request, first, ring)
    model = Tracked(**fields, recordings=problem.record.opening, problem=problem)
    levels = _levels(model, vector)
    telling = {name: _telling_change(model, vector, name) for name in request.learn}
    own = _parameters(
        model, vector, request, lambda name, x: priors.about(x, telling[name], _GUESS)
    )
    plain = Candidate(vector, tuple(own))
    plain = plain.but(vector=plain.vectors(_inside(plain)[None])[0])
    if is_vague(record.sensors, request):
        unknown = [
            (j, kind) for j, one in enumerate(record.sensors.values()) for kind in one.unknown
        ]
        model, vector = matched(model, plain, unknown, request.clock)
    else:
        require_likely_interval(problem)
    return model, Candidate(vector, (*own, *_instruments(model, vector, request), *levels))


def is_vague(sensors: Mapping[str, Sensor], request: Request) -> bool:
    """Whether some unknown has no guess to speak of."""
    ranges = any(one is not None for one in request.learn.values())
    return request.clock or ranges or any(one.unknown for one in sensors.values())


def _inside(candidate: Candidate) -> np.ndarray:
    """A guess that is not well inside its range gives way to the middle."""
    z, ranged = candidate.z(), np.array([one.stated == RANGE for one in candidate.unknowns], bool)
    return np.where(ranged & (np.abs(z) > 2), 0, z)


def _opened(system: System) -> Corrected:
    """An earlier calibration's terms and drifts are numbers of the model, and leave the system."""
    if not isinstance(system, Corrected) or system.correction is not None:
        return Corrected.of(system)
    equations = with_parameters(system.equations, system.params)
    return replaced(system, equations=equations, formula=None, drifts=None)


def _elastic(system: Corrected, learn: Mapping[str, object]) -> Corrected:
    """The system with room in its history for the longest that each learned delay may be."""
    equations: Any = system.equations
    names = [name for name in getattr(equations, "given", ()) if name in learn]
    longest = {name: priors.as_prior(name, learn[name]).value(np.array(3.5)) for name in names}
    return Corrected.of(Elastic.of(equations, longest)) if names else system


def _laid_out(
    system: System,
    space: StateSpace,
    record: Measurements,
    request: Request,
    first: np.ndarray,
    ring: bool,
) -> tuple[np.ndarray, dict[str, Any]]:
    """The flat vector of the given numbers, and the fields of a `Model`."""
    sensors, names, params = record.sensors, system.components, named_parameters(space.system)
    earlier = system.formula if isinstance(system, Corrected) and not system.correction else None
    terms = _dictionary(space, earlier, request, ring)
    none, zero = np.zeros(len(sensors)), np.zeros(())
    kinds = [
        KINDS.index(one.noise) if one.noise in NOISES else CONSTANT for one in sensors.values()
    ]
    numbers = Numbers(
        params=params,
        each={name: np.full(len(first), params[name]) for name in request.varied("recording")},
        drifts={name: np.zeros(2) for name, value in params.items() if not value.ndim},
        start=first,
        gain=space.gain,
        offset=space.offset,
        lag=space.lag,
        digital=space.digital,
        saturation=np.array([none - UNBOUNDED, none + UNBOUNDED]),
        kind=np.array(kinds),
        level=_given_levels(record, request.noise),
        lasting=none,
        memory=none,
        unsteady=none,
        push=zero,
        loudness=zero + 1,
        driving=zero,
        own_driving=np.zeros(0 if space.large else len(names)),
        relative=zero,
        clock=space.clock,
        refinement=zero + 1,
        terms=np.zeros(0) if terms is None else terms.coefficient,
        weights=np.zeros((0, 0)),
    )
    leaves, tree = jax.tree.flatten(numbers)
    vector = np.hstack([np.ravel(leaf) for leaf in leaves]).astype(float)
    parts = np.split(np.arange(len(vector)), np.cumsum([np.size(leaf) for leaf in leaves]))
    places = jax.tree.unflatten(
        tree, [part.reshape(np.shape(leaf)) for part, leaf in zip(parts, leaves, strict=False)]
    )
    labels = _labels(places, len(vector), list(sensors), names, terms)
    fields = {"space": space, "sensors": sensors, "places": places, "labels": labels}
    return vector, fields | {"dictionary": terms}


def _dictionary(
    space: StateSpace, earlier: Formula | None, request: Request, ring: bool
) -> Formula | None:
    """The terms on offer, with the coefficients of any that an earlier calibration found."""
    equations, names = innermost(space.system), space.system.components
    if not takes_terms(equations) or not (request.correction or earlier):
        return None
    own = dict(zip(earlier.names, earlier.functions, strict=True)) if earlier else {}
    own |= request.terms or {}
    terms = dictionary(len(names), earlier.ring if earlier else ring, own, not space.large)
    had = dict(zip(earlier.labels(names), earlier.coefficient, strict=True)) if earlier else {}
    values = np.array([had.get(label, 0.0) for label in terms.labels(names)])
    return terms.only(slice(None), values) if len(values) else None


def _labels(
    places: Numbers, size: int, columns: list[str], names: tuple[str, ...], terms: Formula | None
) -> list[str]:
    """Saved draws are known by these."""
    labels = np.array([f"number {place}" for place in range(size)], object)
    for name, at in places.params.items():
        labels[at.ravel()] = labels_of(name, at)
    for name, at in places.each.items():
        labels[at] = [f"{name} in recording {i + 1}" for i in range(len(at))]
    for name, at in places.drifts.items():
        labels[at] = f"reach of {name}", f"drift of {name}"
    for i, row in enumerate(places.start if places.start.size else ()):
        where = f" in recording {i + 1}" if len(places.start) > 1 else ""
        labels[row] = [f"start of {name}{where}" for name in names]
    of_sensors = {
        "gain": places.gain,
        "offset": places.offset,
        "lag": places.lag,
        "running average": places.digital,
        "lowest reading": places.saturation[0],
        "highest reading": places.saturation[1],
        "kind of noise": places.kind,
        "noise": places.level,
        "lasting share of the noise": places.lasting,
        "memory of the noise": places.memory,
        "unsteadiness of the noise": places.unsteady,
    }
    for what, at in of_sensors.items():
        labels[at] = [f"{what} of {column}" for column in columns]
    labels[places.own_driving] = [f"driving noise of {name}" for name in names][
        : len(places.own_driving)
    ]
    single = (
        places.push,
        places.loudness,
        places.driving,
        places.relative,
        places.clock,
        places.refinement,
    )
    labels[np.array(single)] = (
        "random push", "factor on the noises", "driving noise", "driving by share", "clock",
        "refinement",
    )  # fmt: skip
    labels[places.terms] = terms.labels(names) if terms else []
    return labels.tolist()


def _given_levels(record: Measurements, noise: SensorNoise | None) -> np.ndarray:
    """Each sensor's noise in its own unit; NaN where it is to be found."""
    stated = [
        np.nan if one.noise in (None, *NOISES) else one.noise for one in record.sensors.values()
    ]
    signal = np.nanstd(np.vstack(record.values), axis=0)
    levels = given_noise(noise, list(record.sensors)) * signal
    return np.maximum(np.where(np.isnan(levels), stated, levels), 1e-6 * signal)


def _levels(model: Model, vector: np.ndarray) -> list[Unknown]:
    """The levels that were not given. They get their first guesses in `vector`."""
    places, free = model.places, np.isnan(vector[model.places.level])
    kinds = vector[places.kind]
    vector[places.level[free]] = np.where(kinds == CONSTANT, model.spreads, 1)[free] / 10
    if model.space.large:
        return []
    if len(free) > _FEW and isinstance(model, Tracked):
        return [Unknown(int(places.loudness), priors.positive(1.0))] if free.all() else []
    each = np.flatnonzero(free).tolist()
    return [Unknown(int(places.level[j]), hypotheses.level_prior(model, j, kinds[j])) for j in each]


def _parameters(
    model: Model,
    vector: np.ndarray,
    request: Request,
    usual: Callable[[str, float], priors.Prior],
) -> list[Unknown]:
    """`usual(name, guess)` is the prior of one that was given none."""
    places = model.places
    return [
        _unknown(model, place, given, usual(name, vector[place]))
        for name, given in request.learn.items()
        for place in places.each.get(name, places.params[name]).ravel()
    ]


def _instruments(model: Model, vector: np.ndarray, request: Request) -> list[Unknown]:
    found, clock = [], model.places.clock
    for j, sensor in enumerate(model.sensors.values()):
        for kind in sensor.unknown:
            given, place = getattr(sensor, kind), getattr(model.places, kind)[j]
            usual = hypotheses.sensor_prior(model, kind, j, vector[place])
            found.append(_unknown(model, place, None if given == LEARN else given, usual))
    return found + [Unknown(int(clock), priors.positive(vector[clock], 1.0))] * request.clock


def _unknown(model: Model, place: int, given: object, usual: priors.Prior) -> Unknown:
    if given is None:
        return Unknown(int(place), usual)
    prior = priors.as_prior(model.labels[place], given)
    return Unknown(int(place), prior, PRIOR if is_prior(given) else RANGE)


def _telling_change(model: Tracked, vector: np.ndarray, name: str) -> float:
    at = model.places.each.get(name, model.places.params[name])
    size, nudged = float(np.abs(vector[at]).max()) or 1.0, vector.copy()
    nudged[at] += 1e-7 * size * np.random.default_rng(0).choice([-1, 1], at.shape)
    first, samples = model.recordings[0], max(1, round(float(model.space.timescale)))
    before, after = (
        np.hstack(run_on(one.space, one.anchors, first.time[0], one.space.interval, samples)[:2])
        for one in map(model.posed, (vector, nudged))
    )
    change = np.ma.masked_invalid((after - before) ** 2).mean(axis=0).filled(0).max() ** 0.5
    return _TELLING * 1e-7 * size / change if change > 1e-14 else size / 100
