"""First guesses of a clock, gains and offsets, from a free run beside the record."""

import numpy as np

from ..first_states import needed
from .adapting import reposed
from .hypotheses import GAIN, OFFSET
from .tracked import Tracked
from .unknowns import Candidate


def matched(
    model: Tracked, candidate: Candidate, unknown: list[tuple[int, str]], clock: bool
) -> tuple[Tracked, np.ndarray]:
    """Set the clock, and the unknown gains and offsets, so that a free run resembles the record."""
    vector, places, rng = (
        candidate.vector.copy(),
        model.places,
        np.random.default_rng([model.problem.seed, 8]),
    )
    gains, offsets = (
        np.isin(places.gain, [places.gain[j] for j, k in unknown if k == kind])
        for kind in (GAIN, OFFSET)
    )
    model, own = (
        reposed(model, vector),
        [one for one in candidate.own if one.place not in places.noises],
    )
    # Equations at rest show no size or speed to match, so the nearest that move are sought.
    searching = (
        clock or any("gain" in one.unknown for one in model.sensors.values())
    ) and not needed(model.problem)
    params = Candidate(vector, tuple(one for one in own if one.place < places.gain[0]))
    for width in np.geomspace(0.3, 6, 24) if searching and params.own else ():
        if not model.problem.free.rests or model.recordings[0].drive:
            break
        z = params.z() + 2 * np.arcsinh(width * rng.standard_normal(len(params.own)) / 2)
        if not (other := reposed(model, drawn := params.vectors(z[None])[0])).problem.free.rests:
            model, vector = other, drawn
    for _ in range(1 + clock):
        if (gains | offsets).any():
            vector[places.gain], vector[places.offset] = _settings(model, vector, gains, offsets)
            model = reposed(model, vector)
        if clock:
            vector[places.clock] *= model.problem.slowness
            model = reposed(model, vector)
    return model, vector


def _settings(
    model: Tracked, vector: np.ndarray, gains: np.ndarray, offsets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The gains and offsets that give a free run the record's spread and mean."""
    space, record, free = model.placed(vector), model.problem.record, model.problem.free
    angle = space.turn[space.slots] * space.direct > 0
    usable, mean = (
        (free.seen > 0) & (space.period == 0) & ~angle,
        (free.centre - space.offset) / space.gain,
    )
    gain = np.where(
        gains & usable, np.abs(space.gain) * record.unit / (free.seen + 1e-300), space.gain
    )
    # With no offset to make up for it, a mean on the other side of zero shows the gain's sign.
    opposite = (record.centre - space.offset) * mean * np.abs(gain) < -(record.unit**2)
    gain = np.where(gains & ~offsets & opposite, -np.abs(gain), gain)
    gain = np.where(gains & (space.period > 0) & angle, space.period / (2 * np.pi), gain)
    return gain, np.where(offsets & usable, record.centre - gain * mean, space.offset)
