"""The search among libraries, each with all of its terms, for equations that follow a record.

Libraries take turns, each with a share of the time that reflects how often rigs are of its kind.
The search ends when some equations need no model error, or when the time is spent.
"""

import dataclasses
import functools
import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..inference.optimiser import Peak, climb
from ..inference.selection import BETTER
from . import starts
from .library import DIODES, FORCING, KINK, SINE, TANH, Library
from .samples import Samples
from .stretches import LEAST_PUSH, Stretched

#: The most variables, and the most numbers in a library.
MOST_VARIABLES, _MOST_NUMBERS = 6, 170
#: The rows that the search fits. As many at the record's end are held out for forecasts.
_FITTED = 2000
#: Degrees and curves, with their shares of the time.
_KINDS = {
    (2, ()): 8.0, (3, ()): 3.0, (1, (KINK,)): 1.0, (1, (KINK, KINK)): 1.0, (1, (TANH,)): 0.7,
    (1, (DIODES,)): 0.7, (1, (SINE,)): 0.7, (2, (KINK,)): 0.5,
}  # fmt: skip
#: The share that is left for each variable more than chaos needs, and for each one fewer.
_MORE, _FEWER = 0.45, 0.1
#: Nominal seconds for a first attempt and for a later one, beside the passes over each number.
_COMPILING, _SETTING_UP, _PASSES = 1.0, 0.15, 30
#: The longest step of a flow's solver in the search, in radians.
_STEP = 0.4
#: A record that moves less in a row is no map's, and one that moves more is no flow's.
_SMOOTH, _ROUGH = 0.5, 1.2
#: Equations that need more model error than this describe nothing.
HOPELESS = 0.025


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
            self.noise.max() < 0.4 and self.error < 0.04 * self.noise.min() + 5 * LEAST_PUSH
        )


def price(model: Stretched) -> float:
    """Of a term: ½ log N for its number, and the log of the odds against it."""
    return float(np.log(len(model.counted)) / 2 + np.log(model.library.offered.sum() / 4))


def libraries(
    samples: Samples, size: int | None, inputs: tuple[str, ...], own: Any
) -> Iterator[tuple[Library, float]]:
    """Each with its share of the time."""
    measured, moved = len(samples.turns), samples.interval / samples.pace
    kinds = [False] * (moved < _ROUGH or not samples.even) + [True] * bool(
        moved > _SMOOTH and samples.even
    )
    sizes = [size] if size else range(measured, max(5, min(measured + 2, MOST_VARIABLES)) + 1)
    for discrete, forcing, count, (degree, curves) in itertools.product(
        kinds, [(), (FORCING,)][: 1 + bool(len(samples.lines))], sizes, _KINDS
    ):
        more = count - max(
            measured, 1 if discrete else 2 if inputs or forcing or samples.regular else 3
        )
        more -= discrete and more > 0  # Maps of two variables are as common as those of one.
        share = _KINDS[degree, curves] * (_MORE**more if more > 0 else _FEWER**-more)
        library = Library(count, samples.turns, degree, discrete, curves + forcing, inputs, own)
        if library.length <= _MOST_NUMBERS or (degree, curves) == (1, (KINK,)):
            yield library, share


def search(
    samples: Samples, size: int | None, inputs: tuple[str, ...], own: Any, seconds: float,
    rng: np.random.Generator, report: Callable[[float], Any],
) -> list[Fit]:  # fmt: skip
    """The best fit that is found in so many nominal seconds, which are reported as they pass.

    Unless it is exact, it is followed by any likelier fits that were passed over.
    """
    fitted, last = samples.part(slice(_FITTED)), np.inf
    shares = dict(libraries(samples, size, inputs, own))
    spent: dict[Library, float] = defaultdict(float)
    best: dict[Library, Fit] = {}

    def note(library: Library, rows: float) -> None:
        spent[library] += rows * row_cost(library)
        report(rows * row_cost(library))

    def turn(library: Library) -> float:
        attempt = _PASSES * library.length * len(fitted.y) * row_cost(library)
        # Flows and maps compete only until one kind is far ahead.
        kind = [fit.peak.height for one, fit in best.items() if one.discrete == library.discrete]
        behind = len(kind) > 2 and max(kind) < max(
            fit.peak.height for fit in best.values()
        ) - 0.2 * len(fitted.y)
        return (spent[library] + _COMPILING + attempt) / shares[library] * (10 if behind else 1)

    foresight = functools.cache(lambda fit: _forecast_error(fit, samples))
    while shares and (not best or sum(spent.values()) < seconds):
        if turn(library := min(shares, key=turn)) > last:
            break
        note(library, (_SETTING_UP if library in best else _COMPILING) / row_cost(library))
        steps = 1 if library.discrete else 1 + int(samples.interval / samples.pace / _STEP)
        model = Stretched(
            library=library, samples=fitted, steps=steps, report=functools.partial(note, library)
        )
        leader = _leader(best, foresight) if best else None
        fit = _attempt(model, best.get(library), leader, rng)
        gain = fit.peak.height - best[library].peak.height if library in best else np.inf
        if library in best and not fit.exact and max(fit.error, best[library].error) < HOPELESS:
            # The likelihood of rough equations follows the noise's quirks, which forecasts do not.
            change = foresight(best[library]) - foresight(fit)
            gain = np.copysign(np.inf, change) if abs(change) > BETTER else gain
        best[library] = fit if gain > 0 else best[library]
        # A library that finds nothing new gives way to the others, the sooner if it repeats itself.
        shares[library] *= 0.5 if abs(gain) < 2 else 0.85 if gain < 0 else 1
        if fit.exact and gain > 0:
            # Smaller libraries go on for a while, since they may yet learn from these states.
            last = min(last, 2.5 * turn(library))
            shares = {one: share for one, share in shares.items() if _bulk(one) < _bulk(library)}
    leader = _leader(best, foresight)
    likelier = [
        one for one in best.values() if one.peak.height > leader.peak.height and not leader.exact
    ]
    return [on_all(leader, samples), *sorted(likelier, key=foresight)[:2]]


def row_cost(library: Library) -> float:
    """Nominal seconds for a step of the filter."""
    size = library.size
    return 1e-9 * (70 + 2 * size**3 + size * (library.width + 15 * len(library.curves)))


def _attempt(
    model: Stretched, own: Fit | None, leader: Fit | None, rng: np.random.Generator
) -> Fit:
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


def _bulk(library: Library) -> tuple[int, int]:
    return library.size, library.length


def _leader(best: dict[Library, Fit], foresight: Callable[..., float]) -> Fit:
    """A larger library must pay for its terms, and be exact or else forecast better."""
    leader, *others = sorted(best.values(), key=lambda fit: _bulk(fit.model.library))
    for fit in others:
        a, b = leader.model.library, fit.model.library
        # About half of a library's terms will be dropped.
        if fit.peak.height - leader.peak.height > price(fit.model) * max(
            b.length - a.length, 10
        ) / 2 and (
            fit.exact
            or leader.error > HOPELESS
            # A further variable may only imitate the noise, so it must halve the model error too.
            or (
                foresight(fit) < foresight(leader) - BETTER
                and (b.size <= a.size or fit.error < leader.error / 2)
            )
        ):
            leader = fit
    return leader


def _forecast_error(fit: Fit, samples: Samples) -> float:
    """The log squared error over a few radians ahead, in the record's last rows."""
    late, vector = samples.part(slice(-_FITTED, None)), fit.peak.vector
    model = fit.model.but(samples=late, first=None).relayed(vector, 3)
    lead = int(np.clip(5 * samples.pace / samples.interval, 3, 25))
    hidden = np.arange(len(late.y)) % (3 * lead) < lead
    states = model.but(samples=late._replace(y=np.where(hidden[:, None], np.nan, late.y))).states(
        vector
    )
    miss = late.y[: len(states)] - model.library.split(vector).origin - states[:, : len(late.turns)]
    miss = np.where(late.turns, np.sin(miss / 2) * 2, miss)[hidden[: len(miss)] & model.settled]
    return float(np.log(np.nanmean(np.minimum(miss**2, 2))))
