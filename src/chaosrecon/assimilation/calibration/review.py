"""The sensors' gains and offsets, looked at again once the equations have been corrected.

While a term is missing, a sensor's fault can hide behind the misfit, or be blamed for part of it.
Here every gain and offset is set free beside the correction's terms. Unlike those it costs nothing,
so it takes back whatever the correction had absorbed of it.
"""

import dataclasses
import functools
from typing import Any

import numpy as np

from ..._checks import listing
from ...systems.sensors import LEARN, Sensor
from ..tuning import COLOURED
from ..unknowns import CLOCK, PARAMETER, Unknowns, instruments_of, placed
from .hypotheses import CLEAR, Fault, is_slight
from .locate import Located, Rival, distance
from .search import STRICTNESS, WEIGHT, Point, Search, covariance
from .selection import Choice, corrected, held_out_gain, size_of
from .starts import SURE

Account = tuple[Located, Search, Choice]


def reviewed(located: Located, search: Search, choice: Choice, forced: bool) -> Account:
    """All three again, with other faults if those give a simpler account."""
    declared, suspects = located.declared, located.suspects
    possible = {
        (j, kind)
        for j in suspects
        for kind in ("gain", "offset")
        if kind not in declared[j].unknown
    }

    def with_faults(
        faults: set[Fault], search: Search, point: Point
    ) -> tuple[Located, Search, Point]:
        sensors, space = dict(located.problem.sensors), point.filter.space
        for j, kind in possible:
            column, value = list(sensors)[j], getattr(declared[j], kind)
            setting: Any = {kind: LEARN if (j, kind) in faults else value}
            sensors[column] = dataclasses.replace(sensors[column], **setting)
            if (j, kind) not in faults:
                space = placed(space, ((kind, j),), [np.asarray(value)])
        record = located.problem.record
        record = record._replace(measurements=record.measurements._replace(sensors=sensors))
        problem = located.problem._replace(space=space, record=record)
        old = search.unknowns
        own = tuple(one for one in old.each if one.kind == PARAMETER)
        unknowns = Unknowns(own + instruments_of(problem, (CLOCK, None) in old.paths))
        theta, weights = unknowns.theta(space), point.theta[old.size :]
        alpha = np.r_[unknowns.precision(theta), np.full(len(weights), WEIGHT**-2)]
        search = dataclasses.replace(search, unknowns=unknowns)
        point = search.at(
            point.filter._replace(space=space), np.r_[theta, weights], alpha, point.terms
        )
        found = frozenset(located.faults - possible | faults)
        return located._replace(problem=problem, unknowns=unknowns, faults=found), search, point

    before, unchanged = set(located.faults & possible), (located, search, choice)
    # A real sensor's noise is seldom white, and then bends whatever is left free.
    if not possible or (choice.kept.evidence.colour > COLOURED and not before):
        return unchanged
    _, free, point = with_faults(possible, search, choice.tried)
    faults = _faults(free, *free.predicted(point), point, declared) & possible
    if faults != before:
        point = free.descend(point, 4, True)
        faults = _faults(free, *free.predicted(point), point, declared) & possible
    accounts = [unchanged]
    for others in [faults, set[Fault]()] if faults else [faults]:
        if others == before:
            continue
        # The correction is chosen afresh, from the plain equations with those faults.
        space = choice.plain.filter.space.but(
            gain=point.filter.space.gain, offset=point.filter.space.offset
        )
        plain = choice.plain._replace(filter=choice.plain.filter._replace(space=space))
        other, again, plain = with_faults(others, search, plain)
        new = corrected(again, again.descend(plain, 8), forced, located.problem.seed)
        gain = held_out_gain(search, choice.kept, new.kept)
        if gain.nats > -SURE and gain.forecasts > -0.05:
            accounts.append((other, again, new))
    length = functools.partial(_length, excess=search.equations(choice.kept)[2])
    best, *rest = sorted(accounts, key=length)
    located, search, choice = best
    near = [
        one for one in rest if length(one) < length(best) + _worth(size_of(search, choice.kept))
    ]
    rivals = (*located.rivals, *(_rival(choice.kept, one) for one in near))
    return located._replace(rivals=rivals), search, choice


def _length(account: Account, excess: float) -> float:
    """Its terms, its faults and its loss, all counted in terms."""
    located, search, choice = account
    size, loss = size_of(search, choice.kept), choice.kept.evidence.loss.sum() / excess
    return size + _worth(size) * len(located.faults) + 2 * loss / STRICTNESS


def _worth(size: int) -> float:
    """A fault, in terms: one or two can imitate it by chance, and a count of n scatters by √n."""
    return 1.5 + size**0.5


def _rival(kept: Point, account: Account) -> Rival:
    located, _, choice = account
    columns, size = list(located.problem.sensors), kept.filter.space.size
    a, b = (one.evidence.states * one.filter.space.scale for one in (kept, choice.kept))
    faults = [f"another {kind} of {columns[j]!r}" for j, kind in sorted(located.faults)]
    return Rival(
        f"{listing(faults) or 'sound sensors'} and another correction", distance(a, b, size)
    )


def _faults(
    search: Search, theta: np.ndarray, alpha: np.ndarray, point: Point, declared: tuple[Sensor, ...]
) -> set[Fault]:
    """The gains and offsets that at θ are clearly, and by much, not as they were declared."""
    unknowns, space = search.unknowns, point.filter.space
    errors = np.sqrt(np.diag(covariance(search.equations(point)[0], alpha)))
    found = set()
    for one, value, slope, error in zip(
        unknowns.each,
        unknowns.values(theta),
        unknowns.slopes(theta),
        unknowns.split(errors),
        strict=True,
    ):
        if one.kind in ("gain", "offset") and one.kind not in declared[one.name].unknown:
            change = abs(value - getattr(declared[one.name], one.kind))
            slight = is_slight((one.name, one.kind), change, space)
            if change > CLEAR * abs(slope * error) and not slight:
                found.add((one.name, one.kind))
    return found
