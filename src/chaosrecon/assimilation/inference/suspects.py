"""Which hypotheses are worth trying at a peak, and what each of them promises to gain."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array
from scipy.ndimage import maximum_filter1d

from ..._arrays import Real
from ..._precision import precision
from ...systems.instruments.sensors import CONSTANT, COUNTS, PROPORTIONAL
from ...systems.protocol import System
from ..calibration.corrected import innermost
from ..calibration.formula import EVERY, Formula, takes_terms
from ..model import run_on
from ..screening import NOISE, plateaus
from . import hypotheses as table
from . import symptoms
from .hypotheses import CORRECTION, GAIN, LAG, OFFSET, PUSH, TERM
from .model import Model
from .optimiser import Peak, solved
from .subsets import Quadratic
from .tracked import Tracked
from .unknowns import Hypothesis

#: Among more sensors than the first number, only the second are tried for faults.
_FEW, _SUSPECTS = 20, 6
#: The most steps that may replace one of the solver's, and the fewest readings that show a lag.
_FINEST, _SMOOTH = 16, 30
#: A push is needed if a tenth of it loses this much log likelihood.
_NEEDED = 8.0
#: No model of a noise is exact, so this share of the variance that it adds may be foretold.
_FORETOLD = 0.02


class Scope(NamedTuple):
    """What may be looked for."""

    #: The terms that are offered, and whether a flexible correction is offered or demanded.
    terms: tuple[Hypothesis, ...] = ()
    correction: bool | str = False
    definitions: Any = None
    #: The sensors whose noise is to be found; and whether anything else is.
    noises: tuple[int, ...] = ()
    faults: bool = True


def scope_of(
    model: Model,
    vector: np.ndarray,
    states: np.ndarray,
    correction: bool | str,
    noises: tuple[int, ...],
) -> Scope:
    """`states` are some of those behind the record, in the filters' units."""
    space, formula = model.placed(vector), model.dictionary
    states, t = states[:: 1 + len(states) // 40], model.recordings[0].time[0]
    driven, u = space.following(model.recordings[0].drive), (states * space.scale)[:, space.entries]
    span = (
        1e-3 * space.system.dt / space.clock
        if space.system._stepping.refinable
        else space.system.dt
    )
    moved = (run_on(driven, states, t, span).states * space.scale)[:, space.entries]
    rates = moved if space.system.discrete else (moved - u) / (span * space.clock)
    few = not space.large
    gaps = (
        np.abs(rates[:, :, None] - u[:, None]).max(axis=0)
        if few
        else np.full((len(u.T), 1), np.inf)
    )
    definitions = ((gaps < 1e-3 * np.abs(rates).max(axis=0)[:, None]) & (gaps.shape[1] > 1)).any(
        axis=1
    )
    offered = []
    if formula is not None and correction:
        with precision(64):
            power = np.asarray(_mean_squares(driven.timed, formula, u, t * space.clock))
        usual = np.maximum(rates.std(axis=0), 0.1 * np.abs(rates).mean(axis=0))
        sizes = 0.3 / np.sqrt(power / usual**2).max(axis=1)
        # If a component keeps its sign, its absolute value is nothing new.
        signed = np.append((u.min(axis=0) < 0) & (u.max(axis=0) > 0), True)
        within = formula.factors[:, 2].clip(max=0)
        sizes *= signed.all() | (within == 0) if formula.ring else signed[-within - 1]
        offered = table.terms(model, sizes, definitions)
    return Scope(tuple(offered), correction, definitions, tuple(noises))


@eqx.filter_jit
def _mean_squares(system: System, formula: Formula, states: Array, t: Real) -> Array:
    each = jax.vmap(lambda u: formula.values(u, formula.own(innermost(system), u, t)))(states)
    return (each**2).mean(axis=0)


def linear(model: Model, peak: Peak, scope: Scope) -> list[Hypothesis]:
    """The hypotheses that the score test can weigh, with any that the peak has already."""
    present = [one for one in peak.candidate.departures if one.size]
    sensors = np.arange(len(model.sensors) * scope.faults)
    if len(sensors) > _FEW:
        white, y = symptoms.standard(model, peak), model.readings
        shape = np.nan_to_num(
            (y - model.table(peak.found.miss) - np.nanmean(y, axis=0)) / model.spreads
        )
        sensors = np.argsort(-(white.sum(axis=0) ** 2 + (white * shape).sum(axis=0) ** 2))[
            :_SUSPECTS
        ]
    lags = [LAG] * (not model.space.large and len(peak.found.miss) >= _SMOOTH)
    declared = list(model.sensors.values())
    faults = [
        table.fault(model, kind, j)
        for j in sensors.tolist()
        for kind in (GAIN, OFFSET, *lags)
        if kind not in declared[j].unknown and not (kind == LAG and declared[j].lag)
    ]
    taken = {place for one in peak.candidate.departures for place in one.null}
    # Terms in a definition are offered only as a shorter form of an explanation that is complete.
    names, complete = model.space.system.components, bool(peak.candidate.has(TERM, CORRECTION))
    complete = complete and symptoms.is_white(
        symptoms.standard(model, peak), float(model.space.timescale)
    )
    closed = () if complete or not scope.terms else set(np.array(names)[scope.definitions])
    terms = [one for one in scope.terms if one.subject not in closed]
    return present + [one for one in (*faults, *terms) if not taken & one.null.keys()]


def symptomatic(model: Model, peak: Peak, scope: Scope) -> Iterator[tuple[Hypothesis, float]]:
    """The others that the innovations point to, each with its promise."""
    white, vector, candidate = symptoms.standard(model, peak), peak.vector, peak.candidate
    growing = symptoms.growth(white, model.readings)
    for kind in (PROPORTIONAL, COUNTS):
        # A short record shows few symptoms, and costs little to fit again.
        sensors = [j for j in scope.noises if model.width > 1 or growing[j] > growing.max() / 4]
        share = np.sqrt(np.mean(peak.found.miss**2) / np.nanmean(model.readings**2))
        for one in table.growing_noise(model, kind, sensors, min(share, 0.3)):
            yield one, np.inf if model.width > 1 else growing[sensors].sum()
    if model.space.large or not scope.faults:
        return
    if isinstance(model, Tracked) and growing.max() > _NEEDED and candidate.has(PUSH):
        # Noise that drives the state in proportion to it has the same symptom.
        each = _driving_noises(model, peak)
        yield from (
            (one, growing.sum() + 1) for one in each if int(model.places.relative) in one.first
        )
    yield from _colour(model, peak, white)
    for name, promise, error in _drifts(model, peak):
        yield table.drift(model, name, vector, error), promise
    for lag in candidate.has(LAG):
        if lag.size and not model.space.system.discrete:
            yield (
                table.running_average(model, lag, vector),
                np.log(table.ODDS * len(peak.found.miss)),
            )
    yield from _finer_step(model, peak)
    if isinstance(model, Tracked):
        j = int((changing := symptoms.unsteadiness(white)).argmax())
        yield table.changing_noise(model, j), changing[j]
        yield from _saturations(model, white)


def _colour(model: Model, peak: Peak, white: np.ndarray) -> Iterator[tuple[Hypothesis, float]]:
    vector, places = peak.vector, model.places
    able = (vector[places.kind] == CONSTANT) & (vector[places.lasting] == 0)
    promises = np.where(able, symptoms.memory(white), -np.inf)
    if able[j := int(promises.argmax())]:
        miss = float(np.sqrt(np.nanmean(model.table(peak.found.miss)[:, j] ** 2)))
        yield table.coloured_noise(model, j, vector, miss), promises[j]


def _drifts(model: Model, peak: Peak) -> Iterator[tuple[str, float, float]]:
    """The parameters that seem most to drift, with their promises and their standard errors."""
    places, promises = peak.candidate.places, symptoms.drift(peak)
    free = {
        name: places.index(at)
        for name in model.places.drifts
        if (at := int(model.places.params[name])) in places
    }
    best = max((promises[i] for i in free.values()), default=0)
    for name, i in free.items():
        if promises[i] >= 0.8 * best and len(peak.found.miss) >= 200:
            yield name, promises[i] / 2, error_of(peak, places[i])


def error_of(peak: Peak, place: int) -> float:
    """The standard error of one unknown, roughly."""
    i = peak.candidate.places.index(place)
    width = np.sqrt(solved(peak.information, np.eye(len(peak.z))[i])[i])
    return float(np.ptp(peak.candidate.unknowns[i].prior.value(peak.z[i] + np.array([0, width]))))


def _finer_step(model: Model, peak: Peak) -> Iterator[tuple[Hypothesis, float]]:
    """The solver's step is halved until that changes nothing."""
    space, vector, place = model.placed(peak.vector), peak.vector, model.places.refinement
    # A step that is longer than the interval is never taken.
    first = max(vector[place], space.system.dt / float(space.clock * space.interval))
    now, refinement = peak.found.white, first
    while space.system._stepping.refinable and refinement < _FINEST * first:
        vector[place] = 2 * refinement
        finer = model.innovations(vector[None]).white[0]
        if not ((finer - now) ** 2).sum() > 1:
            break
        now, refinement = finer, 2 * refinement
    if refinement > first:
        yield table.finer_step(model, refinement), ((now - peak.found.white) ** 2).sum() / 2


def _saturations(model: Model, white: np.ndarray) -> Iterator[tuple[Hypothesis, float]]:
    """A signal may dwell at its extreme. It may have been clipped if the misses are large there."""
    for j, (sensor, y) in enumerate(zip(model.sensors.values(), model.readings.T, strict=True)):
        limits, blur = plateaus(y)
        if not sensor.limits and np.isfinite(limits).any():
            near = maximum_filter1d((y > limits[1] - 3 * blur) | (y < limits[0] + 3 * blur), 3)
            yield table.saturation(model, j, limits, blur), np.sum(white[near, j] ** 2 - 1) / 2


def needs_push(model: Model, peak: Peak) -> bool:
    """No search can follow chaos for long without some push, so a faint one is no finding."""
    if not peak.candidate.has(PUSH):
        return False
    fainter = peak.vector
    fainter[model.places.push] /= 10
    return bool(
        peak.found.log_likelihood - model.innovations(fainter[None]).log_likelihood[0] > _NEEDED
    )


def is_random(model: Tracked, peak: Peak, white: bool = True) -> bool:
    """Whether the misses cannot be foretold.

    Wrong equations and noise both make a filter stray. But what equations lack depends on the
    state, or lasts from one sample to the next. White noise does neither.
    """
    space, x = model.placed(peak.vector), model.rows(peak.vector).mean
    misses, states = symptoms.standard(model, peak), space.difference(x, 0 * x)[:, space.entries]
    variance = np.nanmedian(model.table(peak.found.variance), axis=0)
    pushed = 1 - (model.noise_shares(peak.vector) * model.spreads) ** 2 / variance
    slack = _FORETOLD * max(0.0, float(np.nanmin(pushed)))
    lasting = white and not symptoms.is_white(misses, float(space.timescale), slack)
    return not lasting and symptoms.is_stateless(misses, states, slack)


def _driving_noises(model: Tracked, peak: Peak) -> list[Hypothesis]:
    space = model.placed(peak.vector)
    if space.system._noise or not takes_terms(getattr(space.system, "equations", None)):
        return []
    states = (model.rows(peak.vector).mean * space.scale)[model.counted.any(axis=1)]
    return table.driving_noises(model, peak.vector, states[:, space.entries])


def last_resorts(
    model: Model, peak: Peak, scope: Scope, form: Quadratic
) -> Iterator[list[tuple[Hypothesis, ...]]]:
    """Batches of sets of departures, for a misfit that has no symptom and no short formula."""
    if not (isinstance(model, Tracked) and scope.faults):
        return
    vector, present, white = peak.vector, peak.candidate.departures, symptoms.standard(model, peak)
    demanded = scope.correction is True and not peak.candidate.has(TERM, CORRECTION)
    strays = model.strays(vector)
    terms = [one for one in peak.candidate.has(TERM) if one.odds > 1]
    # These causes may only have imitated another, which is tried in their place.
    imitations = terms + peak.candidate.has(GAIN, OFFSET)
    others = [one for one in present if one not in imitations]
    if strays and not model.space.large:
        noises = [*(one for one, _ in _colour(model, peak, white)), *_driving_noises(model, peak)]
        batch = [(*present, one) for one in noises]
        if lags := [i for i, one in enumerate(form.hypotheses) if one.kind == LAG]:
            batch.append((*others, form.hypotheses[max(lags, key=lambda i: form.gain([i]))]))
        yield batch
    random = strays and not model.space.large and is_random(model, peak)
    wanted = demanded or len(peak.candidate.has(TERM)) > 2 or (strays and not random)
    if wanted and model.blank and not peak.candidate.has(NOISE):
        kept = [one for one in present if one not in terms]
        for row in _rows(model, scope, form, peak)[:2]:
            yield [(*each, table.correction(model, row)) for each in (others, kept)]


def _rows(model: Model, scope: Scope, form: Quadratic, peak: Peak) -> list[int]:
    """The equations that might be corrected, by what all their terms together would gain."""
    blank: Any = model.blank
    names = dict(enumerate(model.space.system.components if len(model.places.weights) > 1 else ()))
    names = {row: name for row, name in names.items() if not scope.definitions[row]}
    names |= {EVERY: "u[i]"} if blank.lattice else {}
    done = {one.subject for one in peak.candidate.has(CORRECTION)}
    gains = {}
    for row, name in names.items():
        own = [
            i for i, one in enumerate(form.hypotheses) if (one.kind, one.subject) == (TERM, name)
        ]
        faults = [i for i in form.present if form.hypotheses[i].kind != TERM]
        if name not in done:
            gains[row] = form.gain(own + faults) - form.gain(faults)
    best = max(gains.values(), default=0)
    # A flexible term in a hidden variable's equation would change what that variable means.
    hidden = ~np.isin(np.arange(len(model.space.entries)), model.space.slots[model.space.direct])
    near = [row for row in gains if gains[row] >= 0.8 * best]
    return sorted(near, key=lambda row: (row != EVERY, hidden[row], -gains[row]))
