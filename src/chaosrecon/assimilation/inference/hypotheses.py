"""The table of ways in which a record may depart from the plain model."""

from typing import Any

import numpy as np

from ..._arrays import AnyArray
from ...systems.instruments.sensors import CONSTANT, COUNTS, KINDS, NEUTRAL, NOISES
from ..calibration.formula import EVERY
from ..screening import CLIPPING, NOISE, STEP
from ..tuning import LEAST_ERROR
from . import priors
from .model import UNBOUNDED, Model
from .noises import suits
from .priors import Prior
from .responses import usual_lag
from .unknowns import Candidate, Hypothesis, Unknown

GAIN, OFFSET, LAG = NEUTRAL
TERM, CORRECTION, PUSH, DRIFT = "term", "correction", "push", "drift"
COLOUR, UNSTEADY, GROWING = "coloured noise", "changing noise", "growing noise"
#: The odds against any one kind of departure. They are shared among its rivals, such as the terms.
ODDS = 20.0
#: The width of the prior of a flexible correction's weights.
_WEIGHT = 0.03


def _single(
    names: tuple[str, str, str],
    place: int | np.ndarray,
    null: float,
    first: float,
    prior: Prior,
    **others: Any,
) -> Hypothesis:
    at = int(place)
    return Hypothesis(*names, (Unknown(at, prior),), {at: null}, {at: first}, **others)


def sensor_prior(model: Model, kind: str, j: int, guess: float) -> priors.Prior:
    if kind == GAIN:
        return priors.about(guess, abs(guess) / 100, 1.0)
    if kind == OFFSET:
        return priors.vague(guess, model.spreads[j])
    return priors.positive(float(model.space.clock * model.space.interval))


def fault(model: Model, kind: str, j: int) -> Hypothesis:
    """A gain, an offset or a lag that sensor j was not declared to have."""
    column, space = list(model.sensors)[j], model.space
    null, article = getattr(model.sensors[column], kind), "an" if kind == OFFSET else "a"
    size = {GAIN: abs(null), OFFSET: model.spreads[j], LAG: usual_lag(space)}
    names = kind, column, f"the sensor of {column} has {article} {kind}"
    prior, place = sensor_prior(model, kind, j, null), getattr(model.places, kind)[j]
    return _single(
        names, place, null, size[kind] if kind == LAG else null, prior, odds=ODDS, size=size[kind]
    )


def running_average(model: Model, lag: Hypothesis, vector: np.ndarray) -> Hypothesis:
    """The same lag as a running average of the samples, which is half a sample ahead of it."""
    place, flag = (
        lag.unknowns[0].place,
        model.places.digital[list(model.sensors).index(lag.subject)],
    )
    return lag._replace(
        words=f"the sensor of {lag.subject} takes a running average",
        null={place: 0, flag: 0},
        first={place: vector[place] + float(model.space.clock * model.space.interval) / 2, flag: 1},
        odds=3 * lag.odds,
        size=0.0,
    )


def saturation(model: Model, j: int, limits: tuple[float, float], blur: float) -> Hypothesis:
    column = list(model.sensors)[j]
    ends = zip(model.places.saturation[:, j].tolist(), limits, strict=True)
    first = {place: end for place, end in ends if np.isfinite(end)}
    unknowns = tuple(Unknown(at, priors.normal(end, 3 * blur)) for at, end in first.items())
    null = {
        at: np.sign(end - np.nanmedian(model.readings[:, j])) * UNBOUNDED
        for at, end in first.items()
    }
    words = f"the sensor of {column} saturates"
    return Hypothesis(CLIPPING, column, words, unknowns, null, first, ODDS, len(first))


def terms(model: Model, sizes: np.ndarray, definitions: np.ndarray) -> list[Hypothesis]:
    """`sizes` are coefficients with which each term would rival its equation.

    An equation such as x′ = v defines a variable. A linear term in it would only redefine that.
    An angle may wander off for ever, so it is no factor.
    """
    formula: Any = model.dictionary
    shared = formula.equation == EVERY
    users = formula.is_own(len(definitions))
    family = 2 * shared + users
    defining = definitions[formula.equation] & ~shared
    angles = np.flatnonzero(model.space.turn[model.space.entries]) + 1
    turning = (
        formula.factors > 0 if formula.ring and len(angles) else np.isin(formula.factors, angles)
    ).any(axis=1) & ~users
    odds = ODDS * np.bincount(family)[family]
    linear = (np.count_nonzero(formula.factors, axis=1) <= 1) & ~users
    return [
        _single(
            (TERM, equation, f"the equation of {equation} lacks {words}"),
            model.places.terms[k],
            0.0,
            0.0,
            priors.normal(0, sizes[k]),
            odds=odds[k],
            size=sizes[k],
        )
        for k, (equation, words) in enumerate(formula.described(model.space.system.components))
        if 0 < sizes[k] < np.inf and not (turning[k] or (defining[k] and linear[k]))
    ]


def correction(model: Model, row: int) -> Hypothesis:
    """A flexible correction to one equation, or to `EVERY` site of a ring."""
    blank: Any = model.blank
    name = "u[i]" if row == EVERY else model.space.system.components[row]
    places = model.places.weights[1 + row, blank.offered(row == EVERY)].tolist()
    unknowns = tuple(Unknown(place, priors.normal(0, _WEIGHT)) for place in places)
    null, first = dict.fromkeys(places, 0.0), dict.fromkeys(places, 1e-12)
    words = f"the equation of {name} lacks a term with no short formula"
    # Its features overlap, so that only about a quarter of its weights count.
    return Hypothesis(CORRECTION, name, words, unknowns, null, first, ODDS**2, len(places) / 4)


def may_stand_in(candidate: Candidate, strays: bool = False) -> bool:
    """Whether the terms that were added may only imitate the true ones.

    They can then shift the meaning of a parameter or a hidden variable, which no fit would show.
    A term that a ring shares cannot do that.
    """
    added = [one for one in candidate.has(TERM, CORRECTION) if one.subject != "u[i]"]
    return bool(added) and (strays or len(added) > 1 or added[0].kind == CORRECTION)


def level_prior(model: Model, j: int, kind: float) -> priors.Prior:
    size = model.spreads[j] if kind == CONSTANT else 1.0
    # Below a millionth, the noise is that of the solver's own error.
    return priors.positive(size / 20, least=1e-6 * size)


def growing_noise(
    model: Model, kind: int, sensors: list[int], share: float = 0.1
) -> list[Hypothesis]:
    """That kind of noise for those of the sensors that can have it, if there are any."""
    columns, places = list(model.sensors), model.places
    able = [j for j in sensors if suits(kind, model.readings[:, j])]
    able = [j for j in able if model.sensors[columns[j]].noise is None]
    null: dict[int, float] = {}
    first: dict[int, float] = {}
    for j in able:
        null |= {places.kind[j]: CONSTANT, places.level[j]: model.spreads[j] / 10}
        first |= {places.kind[j]: kind, places.level[j]: share}
    unknowns = tuple(Unknown(places.level[j], level_prior(model, j, kind)) for j in able)
    names = ", ".join(columns[j] for j in able)
    words = f"the noise of {names} is {KINDS[kind]} to it"
    words = f"the readings of {names} are {NOISES[1]}" if kind == COUNTS else words
    return [Hypothesis(GROWING, names, words, unknowns, null, first, 4.0, 0)] if able else []


def coloured_noise(model: Model, j: int, vector: np.ndarray, miss: float) -> Hypothesis:
    """`miss` is the RMS of that sensor's innovations."""
    column, places = list(model.sensors)[j], model.places
    interval = float(model.space.clock * model.space.interval)
    unknowns = (
        Unknown(places.lasting[j], priors.between(0, 0.995)),
        Unknown(
            places.memory[j],
            priors.between(interval / 3, interval * np.clip(20 * model.space.timescale, 30, 1000)),
        ),
    )
    first = {places.lasting[j]: 0.8, places.memory[j]: 3 * interval}
    null = dict.fromkeys(first, 0.0)
    # The model error has been standing in for that noise.
    first |= {places.level[j]: max(vector[places.level[j]], miss / vector[places.loudness])}
    first |= {int(places.push): vector[places.push] / 10}
    words = f"the noise of {column} has a memory"
    return Hypothesis(COLOUR, column, words, unknowns, null, first, ODDS, 2)


def changing_noise(model: Model, j: int) -> Hypothesis:
    column = list(model.sensors)[j]
    names = UNSTEADY, column, f"the noise of {column} changes"
    return _single(names, model.places.unsteady[j], 0, 0.02, priors.between(1e-3, 0.1), odds=ODDS)


def push(model: Model, first: float) -> Hypothesis:
    names, place = (PUSH, "", "the state is pushed at random"), model.places.push
    if model.width > 1:
        return _single(names, place, 0.0, first, priors.positive(0.01), odds=ODDS)
    # It explains nothing, so its prior is lower than that of any noise that would take its place.
    prior, count = priors.positive(1e-3, 3.5, LEAST_ERROR), min(len(model.space.entries), 8)
    found = _single(names, place, 0.0, first, prior, odds=ODDS**2, numbers=count)
    return found._replace(unknowns=()) if model.space.large else found


def driving_noises(model: Model, vector: np.ndarray, states: AnyArray) -> list[Hypothesis]:
    """Noises to replace the push: of one strength, a share of the state, or a strength each."""
    space, places = model.space, model.places
    each = (
        model.numbers(vector).push
        * space.scale[space.entries]
        / (space.interval * space.clock) ** 0.5
    )
    forms: dict[str, dict[int, float]] = {"": {int(places.driving): float(np.median(each))}}
    if (np.quantile(states, 0.05, axis=0) > 0).all():
        share = float(np.median(each / states.mean(axis=0)))
        forms[", in proportion to its state"] = {
            int(places.driving): share,
            int(places.relative): 1,
        }
    if 1 < len(each) <= 8:
        forms[", with a strength for each equation"] = dict(
            zip(places.own_driving, each, strict=True)
        )
    found = []
    for how, first in forms.items():
        strengths = {at: x for at, x in first.items() if at != places.relative}
        unknowns = tuple(Unknown(at, priors.positive(x)) for at, x in strengths.items())
        first |= {int(places.push): 0.0}
        names = NOISE, "", f"noise drives the system{how}"
        null = dict.fromkeys(first, 0.0)
        found.append(Hypothesis(*names, unknowns, null, first, ODDS, len(unknowns)))
    return found


def drift(
    model: Model, name: str, vector: np.ndarray, error: float, odds: float = ODDS
) -> Hypothesis:
    """The parameter takes a random walk. `error` is its standard error as a constant."""
    own, (reach_at, step_at) = int(model.places.params[name]), model.places.drifts[name].tolist()
    reach = max(0.15 * abs(vector[own]), min(30 * error, abs(vector[own]) or np.inf))
    span = float(model.space.clock) * sum(np.ptp(one.time) for one in model.recordings)
    step = 0.3 * reach / span**0.5
    # A filter that finds the state finds the parameter too, and its own value is only the centre.
    null = {reach_at: 0.0, step_at: 0.0} | ({own: vector[own]} if model.width == 1 else {})
    unknowns, first = (Unknown(step_at, priors.positive(step)),), {reach_at: reach, step_at: step}
    return Hypothesis(DRIFT, name, f"{name} drifts", unknowns, null, first, odds, 2 * (odds > 1))


def finer_step(model: Model, refinement: float) -> Hypothesis:
    place, words = int(model.places.refinement), "the solver's step is too long"
    return Hypothesis(STEP, "", words, (), {place: 1.0}, {place: refinement}, ODDS, 0)
