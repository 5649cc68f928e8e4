"""A long record's model, with the filter, units and first states that suit a vector."""

import numpy as np

from ...errors import DivergenceError
from ...systems.instruments.sensors import CONSTANT
from ..choice import Wanted, choose
from ..first_states import needed, with_first_states
from ..localisation import ensemble_of
from ..record import rows_in
from .tracked import Tracked
from .unknowns import Candidate

#: A delay equation gets an ensemble if its rows times its entries cubed are more than this.
_LONG_HISTORY = 6e8


def tuned(model: Tracked, candidate: Candidate) -> tuple[Tracked, Candidate, float]:
    """The model with `reconstruct`'s filter, first states and noises; and the share it held."""
    vector, places, space = candidate.vector.copy(), model.places, model.space
    wanted = (
        Wanted()
        if space.large
        else Wanted(members=24)
        if _has_history(model)
        else Wanted("extended")
    )
    noise = model.filter(vector).noise if vector[places.push] and not space.large else None
    trial, problem = choose(model.posed(vector), wanted, report=model.report, noise=noise)
    if trial.every > 1:  # The noise lasts from one sample to the next, and fewer are free of that.
        model = thinned(model, trial.every)
        trial, problem = choose(model.posed(vector), wanted, report=model.report, noise=noise)
    method, _, (r, q, inflation) = trial.filter
    vector[places.level] = r * np.where(vector[places.kind] == CONSTANT, space.unit, 1)
    vector[[places.push, places.loudness]] = q, 1
    model = model.but(
        problem=model.problem._replace(record=problem.record),
        recordings=problem.record.opening,
        ensemble=method if hasattr(method, "members") else None,
        inflation=float(inflation),
    )
    return model, candidate.but(vector=vector), trial.held


def _has_history(model: Tracked) -> bool:
    """A long history has few directions in which errors last, so a small ensemble suits it."""
    size, rows = model.space.size, rows_in(model.problem.record.recordings)
    return size > len(model.space.entries) and rows * size**3 > _LONG_HISTORY


def thinned(model: Tracked, every: int) -> Tracked:
    problem = model.problem.thinned(every)
    return model.but(space=problem.space, problem=problem, recordings=problem.record.opening)


def refreshed(model: Tracked, vector: np.ndarray) -> Tracked:
    """The model with first states that suit the vector, where those have to be searched for."""
    if not needed(model.problem):
        return model
    anchors, each = (
        model.posed(vector).anchors,
        zip(model.filters(vector), model.recordings, strict=True),
    )
    return model.but(
        recordings=[with_first_states(f, [one], anchors, model.report)[0] for f, one in each]
    )


def reposed(model: Tracked, vector: np.ndarray) -> Tracked:
    """The model in the units that suit the vector. Equations that diverge keep their units."""
    try:
        problem = model.problem.on(model.placed(vector))
    except DivergenceError:
        return model
    ensemble = model.ensemble and not model.space.large and ensemble_of(problem, 24)
    recordings = [one._replace(first=None) for one in model.recordings]
    return model.but(
        space=problem.space,
        problem=problem,
        ensemble=ensemble or model.ensemble,
        recordings=recordings,
    )


def in_units_of(model: Tracked, states: np.ndarray) -> Tracked | None:
    """The model in the units of orbits through the data, if its own units are far off."""
    space, size = model.space, model.space.size
    spread = states.std(axis=0) if len(states) >= 50 else np.ones(size)
    factor = np.where((spread > 1e-6) & (space.turn[:size] == 0), spread, 1).clip(1 / 30, 30)
    if np.abs(np.log(factor)).max() < np.log(1.5) or model.ensemble:
        return None
    anchors = space.widened(
        states[np.linspace(0, len(states) - 1, len(model.problem.anchors)).astype(int)]
    )
    free = model.problem.free._replace(states=space.difference(anchors, 0 * anchors) * space.scale)
    space = space.but(scale=np.append(space.scale[:size] * factor, space.scale[size:]))
    recordings = [one._replace(first=None) for one in model.recordings]
    return model.but(
        space=space, problem=model.problem._replace(space=space, free=free), recordings=recordings
    )
