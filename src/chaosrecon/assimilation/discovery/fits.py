"""One library's equations, fitted with all of its terms."""

import dataclasses
import functools

import numpy as np

from ..inference.optimiser import Peak, climb
from . import starts
from .library import Library
from .samples import Samples
from .stretches import LEAST_PUSH, Stretched

#: The rows that the search fits. As many at the record's end are held out for forecasts.
FITTED = 2000
#: Equations are exact if their model error is under this share of the noise. With more noise than
#: the second number, in standard deviations, any equations might seem so.
_EXACT, _LOUD = 0.04, 0.4


@dataclasses.dataclass(frozen=True, eq=False)
class Fit:
    #: With the first states that suit the peak.
    model: Stretched
    peak: Peak

    @property
    def states(self) -> np.ndarray:
        return self.model.states(self.peak.vector)

    @property
    def noise(self) -> np.ndarray:
        return self.model.library.split(self.peak.vector).noise

    @functools.cached_property
    def error(self) -> float:
        """The model error, with what outliers added to it."""
        return float(np.sqrt(self.peak.vector[-1] ** 2 + self.model.alarm(self.peak.vector)))

    @property
    def exact(self) -> bool:
        """Whether the model error is lost in the noise, and the noise is not the whole record."""
        return bool(
            self.noise.max() < _LOUD and self.error < _EXACT * self.noise.min() + 5 * LEAST_PUSH
        )


def price(model: Stretched) -> float:
    """The price of a term: ½ log N for its coefficient, and the log of the odds against it."""
    return float(np.log(len(model.counted)) / 2 + np.log(model.library.offered.sum() / 4))


def attempt(model: Stretched, own: Fit | None, leader: Fit | None, rng: np.random.Generator) -> Fit:
    """A climb from the likeliest of some guesses. They may keep what a fit has of the state."""
    library, known = model.library, starts.signals(model)
    parent = (None, own or leader, leader)[rng.integers(3) if own else 2]
    hidden = np.zeros((len(known), 0))
    if parent and parent.model.library.discrete == library.discrete:
        hidden = parent.states[:, library.measured :]
    # A library's own fit must lose a variable, or the climb would only find it again.
    kept = max(0, min(hidden.shape[1], library.size - library.measured) - (parent is own))

    guesses = []
    for i in range(6 + 10 * len(library.curves)):
        mixtures = hidden @ rng.standard_normal((hidden.shape[1], kept if own or i % 2 else 0))
        guesses.append(starts.guess(model, np.column_stack([known, mixtures]), rng))
    each = [(model.started(states), vector) for vector, states in guesses]
    model, vector = max(each, key=lambda one: one[0].innovations(one[1][None]).log_likelihood[0])
    free = unshifted(library)
    peak = climb(
        model.but(enough=1.0),
        model.candidate(vector, free, 0.6 + 2 * library.discrete, False),
        rounds=8,
    )
    return polished(model, peak.vector, free, own.peak.height if own else -np.inf)


def unshifted(library: Library) -> np.ndarray:
    """The offered entries without the origins, which all the terms together make needless."""
    library.split(free := library.offered).origin[:] = False
    return free


def polished(
    model: Stretched,
    vector: np.ndarray,
    free: np.ndarray,
    rival: float = -np.inf,
    width: float = 1.0,
) -> Fit:
    """Climbs, with new first states for each, for as long as the `rival` height seems in reach."""
    height = -np.inf
    for _ in range(8):
        model = model.relayed(vector).refined(vector, model.enough**2 * 50)
        peak = climb(
            model, model.candidate(vector, free, width + 2 * model.library.discrete), rounds=6
        )
        vector, gain, height = peak.vector, peak.height - height, peak.height
        if not gain > 3 or height + 3 * gain < rival or len(peak.path) < 3:
            break
    return Fit(model, peak)


def on_all(fit: Fit, samples: Samples) -> Fit:
    """The same library, fitted closely to all the samples."""
    model, vector = fit.model.but(samples=samples, first=None, enough=0.2), fit.peak.vector
    return polished(model.relayed(vector), vector, unshifted(model.library))


def forecast_error(fit: Fit, samples: Samples) -> float:
    """The log squared error over a few radians ahead, in the record's last rows."""
    late, vector = samples.part(slice(-FITTED, None)), fit.peak.vector
    model = fit.model.but(samples=late, first=None).relayed(vector, 3)
    # The filter forecasts through rows that are hidden from it.
    lead = int(np.clip(5 * samples.pace / samples.interval, 3, 25))
    hidden = np.arange(len(late.y)) % (3 * lead) < lead
    gapped = late._replace(y=np.where(hidden[:, None], np.nan, late.y))
    states = model.but(samples=gapped).states(vector)
    miss = late.y[: len(states)] - model.library.split(vector).origin - states[:, : len(late.turns)]
    miss = np.where(late.turns, np.sin(miss / 2) * 2, miss)[hidden[: len(miss)] & model.settled]
    return float(np.log(np.nanmean(np.minimum(miss**2, 2))))
