"""The biases that come from a filter's linearising the equations, and from the solver's step.

The likelihood is exact only where the equations are straight within the state's errors. Twins of
the record are drawn from the estimate and fitted in turn. Their mean error is taken to be its own.
"""

import numpy as np

from .model import Model
from .optimiser import Peak, climb, root_of

#: With more unknowns, the twins would cost too much.
_MOST = 20


def bias_of(model: Model, peak: Peak, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The bias in z, and a matrix whose columns are the independent errors of that."""
    wanted = ~np.isin(peak.candidate.places, [*model.places.start.flat, *model.places.noises])
    if not wanted.any() or len(peak.z) > _MOST or not (twins := model.twins(peak.vector, rng)):
        return 0 * peak.z, np.zeros((len(peak.z), 0))
    rounds = 10 if model.width > 1 else 3
    errors = np.array([climb(twin, peak.candidate, peak.z, rounds).z - peak.z for twin in twins])
    # It is judged along the axes of the errors, so that taking it off stays within their valley.
    axes = np.zeros((len(peak.z), wanted.sum()))
    axes[wanted], widths, _ = np.linalg.svd(root_of(peak.information)[wanted], full_matrices=False)
    mean, chance = (errors @ axes).mean(axis=0), (errors @ axes).var(axis=0, ddof=1) / len(twins)
    # Twins that scatter far more than the record's own errors are not like it, and show nothing.
    alike = chance < (3 * widths) ** 2
    sure = alike * np.sign(mean) * np.sqrt(np.maximum(mean**2 - chance, 0))
    # The bias is known at the estimate and not at the truth, so half of it counts as an error.
    doubts = [axes @ sure / 2, axes * np.minimum(chance**0.5, widths)]
    return axes @ sure, np.column_stack(doubts)


def step_error(model: Model, peak: Peak) -> np.ndarray:
    """How far z moves if the solver's step is halved."""
    space, vector = model.placed(peak.vector), peak.vector
    if not space.system._stepping.refinable or space.large:
        return 0 * peak.z
    # A step that is longer than the interval is never taken.
    finer = 2 * max(space.refinement, space.system.dt / (space.clock * space.interval))
    vector[model.places.refinement] = finer
    change = model.innovations(vector[None]).white[0] - peak.found.white
    if not change @ change > 0.1:
        return 0 * peak.z
    moved = climb(model, peak.candidate.but(vector=vector), peak.z, 1).z - peak.z
    return moved * ~np.isin(peak.candidate.places, list(model.places.noises))
