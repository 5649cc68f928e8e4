"""How a record may depart from the plain model. Each way turns one candidate into another."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import stats

from ...errors import InputError
from ...systems.sensors import NOISES, Sensor
from ..record import given_noise
from .likelihood import Model
from .noises import CONSTANT, COUNTS, KINDS, suits
from .unknowns import Candidate, Unknown, vague_and_positive

Hypothesis = Callable[[Candidate], Candidate]
#: The log odds, before the data, of each departure from the plain model.
_DEPARTURE = -np.log(4)
PUSH, PUSHED = "random push", "the state is pushed at random"


def choices_of(model: Model, sensors: Mapping[str, Sensor], noise: Any) -> list[list[Hypothesis]]:
    """A rival takes one hypothesis from each list. The last of each is the most forgiving."""
    pushed = functools.partial(_pushed, place=int(model.places.driving))
    return [_noises(model, _declared(model, sensors, noise)), [_unchanged, pushed]]


def _declared(model: Model, sensors: Mapping[str, Sensor], noise: Any) -> dict[str, Any]:
    """Each column's noise: a word, a standard deviation, or None."""
    told = noise if isinstance(noise, Mapping) else dict.fromkeys(sensors, noise)
    shares = given_noise({k: None if v in NOISES else v for k, v in told.items()}, list(sensors))
    declared = {}
    for (column, sensor), share, y in zip(sensors.items(), shares, model.readings.T, strict=True):
        one = told.get(column)
        one = sensor.noise if one is None else one if one in NOISES else share * np.nanstd(y)
        if one in NOISES and not suits(KINDS.index(one), y):
            need = "whole numbers, none below zero" if one == KINDS[COUNTS] else "above zero"
            raise InputError(
                f"With noise={one!r}, the readings of {column!r} must be {need}, and they are not. "
                "Mend the column, or leave its noise to be found."
            )
        declared[column] = one
    return declared


def _noises(model: Model, declared: dict[str, Any]) -> list[Hypothesis]:
    """One hypothesis for each kind of noise that the undeclared sensors can have."""

    def kind_of(one: Any, y: np.ndarray, tried: int) -> int:
        if one in NOISES:
            return KINDS.index(one)
        return tried if one is None and suits(tried, y) else CONSTANT

    columns = list(zip(declared.values(), model.readings.T, strict=True))
    tables = (tuple(kind_of(*one, tried) for one in columns) for tried in range(len(KINDS)))
    noisy = functools.partial(_noisy, model=model, declared=declared)
    return [functools.partial(noisy, kinds=kinds) for kinds in reversed(dict.fromkeys(tables))]


def _noisy(
    candidate: Candidate, model: Model, declared: dict[str, Any], kinds: tuple[int, ...]
) -> Candidate:
    vector, unknowns, departures = candidate.vector.copy(), candidate.unknowns, list[str]()
    vector[model.places.kind] = kinds
    for j, (column, one) in enumerate(declared.items()):
        y, place = model.readings[:, j], int(model.places.level[j])
        size = (np.nanstd(y) or np.nanmax(np.abs(y)) or 1.0) if kinds[j] == CONSTANT else 1.0
        # Below a millionth, the noise is that of the solver's own error.
        least = 1e-6 * size
        if one is None or one in NOISES:
            vector[place] = size / 10
            unknowns += (
                Unknown(f"noise of {column}", place, stats.lognorm(2.5, least, size / 20)),
            )
        else:
            vector[place] = max(one, least)
        if one is None and kinds[j] == COUNTS:
            departures.append(f"the readings of {column} are counts")
        elif one is None and kinds[j] != CONSTANT:
            departures.append(f"the noise of {column} is proportional to it")
    return _departed(candidate._replace(vector=vector, unknowns=unknowns), *departures)


def _pushed(candidate: Candidate, place: int) -> Candidate:
    """The search starts from a strong push, with which a filter follows the data from any guess."""
    vector, push = candidate.vector.copy(), Unknown(PUSH, place, vague_and_positive(0.01))
    vector[place] = 0.3
    return _departed(
        candidate._replace(vector=vector, unknowns=(*candidate.unknowns, push)), PUSHED
    )


def _departed(candidate: Candidate, *words: str) -> Candidate:
    odds = candidate.log_odds + (_DEPARTURE if words else 0)
    return candidate._replace(departures=(*candidate.departures, *words), log_odds=odds)


def _unchanged(candidate: Candidate) -> Candidate:
    return candidate
