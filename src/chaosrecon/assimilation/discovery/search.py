"""The search among libraries, each with all of its terms, for equations that follow a record.

Libraries take turns, each with a share of the time that reflects how often rigs are of its kind.
The search ends when some equations need no model error, or when the time is spent.
"""

import functools
import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np

from ..inference.selection import BETTER
from .fits import FITTED, Fit, attempt, forecast_error, on_all, price
from .library import DIODES, FORCING, KINK, SINE, TANH, Library, Own
from .samples import Samples
from .stretches import Stretched

#: The most variables, and the most numbers in a library.
MOST_VARIABLES, _MOST_NUMBERS = 6, 170
#: Degrees and curves, with their shares of the time.
_KINDS = {
    (2, ()): 8.0, (3, ()): 3.0, (1, (KINK,)): 1.0, (1, (KINK, KINK)): 1.0, (1, (TANH,)): 0.7,
    (1, (DIODES,)): 0.5, (1, (DIODES, DIODES)): 1.0, (1, (SINE,)): 0.7, (2, (KINK,)): 0.5,
}  # fmt: skip
#: The share that is left for each variable more than chaos needs, and for each one fewer.
_MORE, _FEWER = 0.45, 0.1
#: The share that is left for a forcing, since an oscillator that keeps its phase has a line too.
_FORCED = 0.3
#: Nominal seconds for a first attempt and for a later one, beside the passes over each number.
_COMPILING, _SETTING_UP, _PASSES = 1.0, 0.15, 30
#: The longest step of a flow's solver in the search, in radians.
_STEP = 0.4
#: A record that moves less in a row is no map's, and one that moves more is no flow's.
_SMOOTH, _ROUGH = 0.5, 1.2
#: Equations that need more model error than this describe nothing.
HOPELESS = 0.025
#: Flows and maps share the time until one kind is this far ahead, in log likelihood for each row.
_AHEAD = 0.2
#: After an exact fit, at most this many new starts look for a better one.
_CLIMBS = 4
#: Two fits count as the same if their log likelihoods differ by less than the first number. A fit
#: is a rival of the best if it falls short by less than the price of the second number of terms.
_SAME, RIVAL = 2.0, 3


def libraries(
    samples: Samples, size: int | None, inputs: tuple[str, ...], own: Own
) -> Iterator[tuple[Library, float]]:
    """Each with its share of the time."""
    measured, moved = len(samples.turns), samples.interval / samples.pace
    kinds = [False] if moved < _ROUGH or not samples.even else []
    kinds += [True] if moved > _SMOOTH and samples.even else []
    forcings = [(), (FORCING,)] if len(samples.lines) else [()]
    sizes = [size] if size else range(measured, max(5, min(measured + 2, MOST_VARIABLES)) + 1)
    for discrete, forcing, count, kind in itertools.product(kinds, forcings, sizes, _KINDS):
        least = 1 if discrete else 2 if inputs or forcing or samples.regular else 3
        more = count - max(measured, least)
        more -= discrete and more > 0  # Maps of two variables are as common as those of one.
        library = Library(count, samples.turns, kind[0], discrete, kind[1] + forcing, inputs, own)
        # The smallest kind is always offered, so that there is something to try.
        if library.length <= _MOST_NUMBERS or kind == (1, (KINK,)):
            share = _KINDS[kind] * (_MORE**more if more > 0 else _FEWER**-more)
            yield library, share * (_FORCED if forcing else 1)


def search(
    samples: Samples,
    shares: dict[Library, float],
    seconds: float,
    rng: np.random.Generator,
    report: Callable[[float], object],
) -> list[Fit]:
    """The best fit that is found in so many nominal seconds, which are reported as they pass.

    It is followed by its rivals: other peaks if it is complete, and else any likelier fits that
    were passed over.
    """
    fitted, shares, last = samples.part(slice(FITTED)), dict(shares), np.inf
    spent: dict[Library, float] = defaultdict(float)
    best: dict[Library, Fit] = {}
    foresight = functools.cache(lambda fit: forecast_error(fit, samples))

    def note(library: Library, rows: float) -> None:
        spent[library] += rows * row_cost(library)
        report(rows * row_cost(library))

    def turn(library: Library) -> float:
        """What it will have spent after one more attempt, over its share."""
        needed = _COMPILING + _PASSES * library.length * len(fitted.y) * row_cost(library)
        behind = _is_behind(library.discrete, best, _AHEAD * len(fitted.y))
        return (spent[library] + needed) / shares[library] * (10 if behind else 1)

    while shares and (not best or sum(spent.values()) < seconds):
        if turn(library := min(shares, key=turn)) > last:
            break
        note(library, (_SETTING_UP if library in best else _COMPILING) / row_cost(library))
        steps = 1 if library.discrete else 1 + int(samples.interval / samples.pace / _STEP)
        told = functools.partial(note, library)
        model = Stretched(library=library, samples=fitted, steps=steps, report=told)
        fit = attempt(model, best.get(library), _leader(best, foresight) if best else None, rng)
        gain = _gain(fit, best[library], foresight) if library in best else np.inf
        best[library] = fit if gain > 0 else best[library]
        # A library of terms that finds nothing new gives way to the others, and sooner if it
        # repeats a fit.
        shares[library] *= 0.5 if abs(gain) < _SAME else 0.85 if gain < 0 else 1
        if gain > 0 and _is_complete(fit, best):
            # Smaller libraries go on for a while, since they may yet learn from these states.
            last = min(last, 2.5 * turn(library))
            shares = {one: share for one, share in shares.items() if _bulk(one) < _bulk(library)}
    leader = _leader(best, foresight)
    if _is_complete(leader, best):
        limit = sum(spent.values()) + seconds
        return _peaks(leader, samples, lambda: sum(spent.values()) < limit, rng)
    likelier = [one for one in best.values() if one.peak.height > leader.peak.height]
    return [on_all(leader, samples), *sorted(likelier, key=foresight)[:2]]


def _peaks(
    first: Fit, samples: Samples, in_time: Callable[[], bool], rng: np.random.Generator
) -> list[Fit]:
    """Fit an exact fit's library again from new starts. The best fit comes first, then its rivals.

    A lower peak of the likelihood can look exact too, and yet give half of the true rate of
    contraction. So the starts go on until the best fit has been found twice, or the time is spent.
    """
    peaks = [on_all(first, samples)]
    for _ in range(_CLIMBS):
        if not in_time():
            break
        if (fit := attempt(first.model.but(first=None), first, first, rng)).exact:
            peaks = sorted([*peaks, on_all(fit, samples)], key=lambda one: -one.peak.height)
            if peaks[0].peak.height - peaks[1].peak.height < _SAME:
                break
    least = peaks[0].peak.height - RIVAL * price(peaks[0].model)
    return [one for one in peaks if one.peak.height > least]


def row_cost(library: Library) -> float:
    """Nominal seconds for a step of the filter."""
    size = library.size
    return 1e-9 * (70 + 2 * size**3 + size * (library.width + 15 * len(library.curves)))


def _pays(large: Fit, small: Fit) -> bool:
    """Whether its likelihood is worth its further terms, of which about half will be dropped."""
    more = large.model.library.length - small.model.library.length
    return large.peak.height - small.peak.height > price(large.model) * max(more, 10) / 2


def _is_complete(fit: Fit, best: dict[Library, Fit]) -> bool:
    """Wrong equations can take their misfit for noise, and seem exact beside a likelier fit."""
    return fit.exact and not any(_pays(other, fit) for other in best.values())


def _bulk(library: Library) -> tuple[int, int]:
    return library.size, library.length


def _is_behind(discrete: bool, best: dict[Library, Fit], margin: float) -> bool:
    own = [fit.peak.height for library, fit in best.items() if library.discrete == discrete]
    return len(own) > 2 and max(own) < max(fit.peak.height for fit in best.values()) - margin


def _gain(new: Fit, old: Fit, foresight: Callable[[Fit], float]) -> float:
    """The likelihood of rough equations follows the noise's quirks, so forecasts overrule it."""
    rough = not new.exact and max(new.error, old.error) < HOPELESS
    if rough and abs(change := foresight(old) - foresight(new)) > BETTER:
        return float(np.copysign(np.inf, change))
    return new.peak.height - old.peak.height


def _leader(best: dict[Library, Fit], foresight: Callable[[Fit], float]) -> Fit:
    """A larger library must pay for its terms, and be exact or else forecast better."""

    def beats(large: Fit, small: Fit) -> bool:
        a, b = small.model.library, large.model.library
        if not _pays(large, small):
            return False
        if large.exact or small.error > HOPELESS:
            return True
        # A further variable may only imitate the noise, so it must halve the model error too.
        better = foresight(large) < foresight(small) - BETTER
        return better and (b.size <= a.size or large.error < small.error / 2)

    each = sorted(best.values(), key=lambda fit: _bulk(fit.model.library))
    return functools.reduce(lambda leader, fit: fit if beats(fit, leader) else leader, each)
