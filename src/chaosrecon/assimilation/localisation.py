"""The ensemble for a large system: its size, and the radius to which it is localised.

Members can span about as many directions as they number. The equations' own runs show how many
independent ways the state has of varying. The first radius is that of a region which has somewhat
fewer of them than there are members. Tuning may then widen it, even to no limit at all.
"""

import math
from collections.abc import Iterator
from typing import cast

import numpy as np
from scipy.ndimage import uniform_filter

from ..stability.cost import step_cost
from ..systems.instruments.space import Space, lattice
from ..systems.rules.layout import Layout
from .calibration.corrected import innermost
from .filters.ensemble import Ensemble
from .filters.localised import Localised
from .filters.patches import patches_of
from .model import FEWEST, run_on
from .problem import Problem

#: The usual number of members, and the most freedom that twice as many could span unlocalised.
_MEMBERS, _FEW = 16, 40
#: Nominal seconds for a member's run to the next sample, above which there are few members.
_DEAR = 1e-4


def ensemble_of(problem: Problem, number: int, radius: float = math.inf) -> Ensemble:
    """An ensemble filter whose members come from the equations' attractor."""
    space, groups = problem.space, [problem.anchors]
    while sum(map(len, groups)) < number:
        t = problem.record.opening[0].time[0]
        later = run_on(space, groups[-1], t, space.interval, int(10 * space.timescale)).states
        groups.append(np.where(np.isfinite(later), space.difference(later, 0 * later), groups[-1]))
    rng = np.random.default_rng([problem.seed, 1])
    whole = Ensemble.of(np.concatenate(groups)[:number], rng, _colour(problem))
    if radius == math.inf:
        return whole
    entries, sensors = _entry_positions(problem), sensor_positions(problem)
    entries = np.vstack([entries, np.nan_to_num(sensors[list(space.slow)], nan=entries.min())])
    entries = np.vstack([entries, entries[: space.wandering]])
    return Localised.on(whole, patches_of(_geometry(problem), entries, sensors, radius))


def sensor_positions(problem: Problem) -> np.ndarray:
    """The positions as (sensor, axis), with NaN for a function that does not say where it reads."""
    space, entries = problem.space, _entry_positions(problem)
    nowhere = np.full(entries.shape[1], np.nan)
    each = zip(problem.sensors.values(), space.slots, space.direct, strict=True)
    return np.array([entries[i] if direct else one.at or nowhere for one, i, direct in each])


def _entry_positions(problem: Problem) -> np.ndarray:
    """A delay equation's history repeats its components."""
    space, positions = problem.space, _geometry(problem).positions
    entries = np.resize(positions, (space.size, positions.shape[1]))
    entries[space.entries] = positions
    return entries


def candidates(problem: Problem, members: int | None, radius: float | None) -> Iterator[Ensemble]:
    """Ensembles to try until one holds the track. What the user has given stays."""
    ways, extent = freedom(problem.anchors), _geometry(problem).extent
    extent = extent[extent > 0]

    def suited(number: int, ways: float) -> float:
        volume = np.prod(extent) * number / ways
        return float(volume ** (1 / max(1, len(extent))) / math.sqrt(2 * math.pi))

    dear = problem.space.steps * step_cost(problem.space.system, 0) > _DEAR
    number = members or (_MEMBERS if dear or ways > _FEW else 2 * _MEMBERS)
    first = suited(number, max(1.5 * ways, 2 ** len(extent) * number))
    plans = [(number, first), (number, first / 2), (members or 2 * number, first)]
    if radius is None and not dear and ways <= _FEW:
        # A cheap ensemble can span so few growing directions at once, and one global update costs
        # less than one for each patch.
        yield ensemble_of(problem, members or _FEW)
    if radius is not None:
        plans = [(number, radius), (members or 2 * number, radius)]
    for number, each in dict.fromkeys(plans):
        # Without localisation a few members seldom find the state, so they start with it.
        if (
            each == math.inf
            and isinstance(local := ensemble_of(problem, number, first), Localised)
            and local.patches.widest == math.inf
        ):
            yield local.within(each)
        elif radius is None and each < first:
            # The patches of the first radius let tuning widen it again once the state is found.
            local = cast(Localised, ensemble_of(problem, number, first))
            yield local.within(each)
        else:
            yield ensemble_of(problem, number, each)


def freedom(states: np.ndarray) -> float:
    """The degrees of freedom (tr C)² / tr C² of `states`, from `FEWEST` runs in turn."""
    # Differences between runs have no mean, and products of two from other runs no bias.
    gaps, pair = states[0::2] - states[1::2], np.arange(len(states) // 2) % (FEWEST // 2)
    products = gaps @ gaps.T
    others = np.mean(products[pair[:, None] != pair] ** 2) + 1e-300
    return float(np.clip(np.diag(products).mean() ** 2 / others, 1, gaps.shape[1]))


def _colour(problem: Problem) -> np.ndarray | None:
    """The spectrum of a large periodic field's own states, scaled to give unit variance."""
    if not (problem.space.large and problem.space.system._fields):
        return None
    geometry, parts = _geometry(problem), 1 + _form(problem).complex
    grid = [len(np.unique(axis)) for axis in geometry.positions.T]
    states = problem.anchors[:, : problem.space.size].reshape(
        len(problem.anchors), -1, *grid, parts
    )
    axes = tuple(range(2, states.ndim - 1))
    waves = states - states.mean(axis=axes, keepdims=True).mean(axis=0)
    power = (np.abs(np.fft.fftn(waves, axes=axes)) ** 2).mean(axis=0) + 1e-300
    # Neighbouring modes share their power, and every mode has some: the equations may be wrong.
    axes = tuple(axis - 1 for axis in axes)
    power = uniform_filter(power, 3, mode="wrap", axes=axes).clip(0)
    return np.sqrt(0.99 * power / power.mean(axis=axes, keepdims=True) + 0.01)


def _form(problem: Problem) -> Layout:
    equations = innermost(problem.space.system)
    return getattr(equations, "form", Layout((len(equations.components),)))


def _geometry(problem: Problem) -> Space:
    """Where the entries lie. With no positions, a state is taken for a grid that wraps round."""
    return problem.space.system._space or lattice(_form(problem))
