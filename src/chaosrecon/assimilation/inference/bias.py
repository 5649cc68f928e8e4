"""The bias that comes from a filter's linearising the equations, by a parametric bootstrap.

Where noise drives the state, the likelihood is exact only for linear equations. Twins of the record
are drawn from the estimate and fitted in turn. Their mean error is taken to be the estimate's own.
"""

import numpy as np

from .likelihood import Model, Rows, beliefs
from .noises import noisy
from .optimiser import Peak, climb

_TWINS = 8


def bias_of(model: Model, peak: Peak, rng: np.random.Generator) -> np.ndarray:
    """The bias in z of the parameters and the sensors' settings, less what chance can explain."""
    places, vector = model.places, peak.vector
    others = {*places.start.flat, *places.noises}
    wanted = np.array([one.place not in others for one in peak.candidate.unknowns], bool)
    if not (wanted.any() and (vector[places.driving] or model.space.system._stochastic)):
        return np.zeros(len(wanted))
    errors = []
    for _ in range(_TWINS):
        twins = [_twin(model, vector, i, rng) for i in range(len(model.recordings))]
        found = climb(model._replace(recordings=twins), peak.candidate, peak.z, rounds=10)
        errors.append(found.z - peak.z)
    mean, chance = np.mean(errors, axis=0), np.var(errors, axis=0, ddof=1) / _TWINS
    return wanted * np.sign(mean) * np.sqrt(np.maximum(mean**2 - 4 * chance, 0))


def _twin(model: Model, vector: np.ndarray, number: int, rng: np.random.Generator) -> Rows:
    rows, places = model.recordings[number], model.places
    silent = rows._replace(y=np.nan * rows.y)
    first = beliefs(model, vector[None], number, silent).x[:, 0]
    kicks = rng.standard_normal((1, len(rows.time), 2, first.shape[1]))
    h = beliefs(model, vector[None], number, silent, first, kicks).forecast[0]
    return rows._replace(y=noisy(vector[places.kind], vector[places.level], h, rng) + 0 * rows.y)
