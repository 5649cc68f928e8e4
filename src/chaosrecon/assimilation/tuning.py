"""Chooses the filter, the sensors' noise and the model error, by the likelihood of the data.

A filter's innovations e, with covariance S, give the negative log likelihood

    −log p(y) = ½ Σ (eᵀS⁻¹e + log det S)

Scaling q and every r alike scales S and nothing else, so the best common factor is known at once,
and only the ratios are searched for.

The likelihood takes the noise to be white. A real sensor's is not, and one-step innovations then
reward a filter that follows its quirks. So where the innovations are correlated, the ratio of q to
r is chosen instead by how well the filter's states forecast, several time scales ahead.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..data import timescales
from .climate import run_on
from .filters.ensemble import Ensemble
from .filters.extended import Extended
from .filters.passes import Filter, Recording, Report, filtered, forward
from .filters.space import Noise, Row, StateSpace
from .problem import Problem
from .track import settled_rows

#: The least noise and model error, in standard deviations: below them float64 cannot hold P.
LEAST_NOISE, LEAST_ERROR = 1e-6, 1e-8
#: The most entries for which the extended filter is tried, and the most members of an ensemble.
_SMALL, _MOST_MEMBERS = 32, 320
#: With errors under this many standard deviations, the equations are as good as linear.
_LINEAR = 0.01
#: An error that ever grows to this, as in a relaxation oscillator's jump, is far from linear.
_BENT = 0.1
#: Nominal seconds a sample above which a small state gets a small ensemble.
_COSTLY = 2e-4
#: Innovations that correlate this much from one sample to the next are not white.
COLOURED = 0.2
_FORECASTS = 200


class Trial(NamedTuple):
    """A filter's pass over the opening stretch, judged after it has had time to find the state."""

    filter: Filter
    #: −2 log p for each measurement, with the best common factor; and how many there were.
    loss: float
    measured: int
    #: The noise that the pass suggests.
    suggested: Noise
    #: The share of the samples at which it held the track, and each entry's RMS standard error.
    held: float
    error: np.ndarray
    #: The largest standard error while it held the track.
    peak: float
    #: The correlation of successive innovations, and the states.
    colour: float
    states: np.ndarray

    def beats(self, other: "Trial", nats: float = 0.3) -> bool:
        return self.loss < other.loss - 2 * nats / self.measured


def choose(
    problem: Problem,
    method: str = "auto",
    members: int | None = None,
    model_error: float | None = None,
    seed: int = 0,
    report: Report = int,
) -> Trial:
    """The tuned filter that suits the problem."""
    size = problem.space.scale.size

    def tuned(kind: Extended | Ensemble, noise: Noise) -> Trial:
        if model_error is not None:
            noise = noise._replace(q=np.asarray(max(model_error, LEAST_ERROR)))
        first = Filter(kind, problem.space, noise)
        return tune(first, problem.opening, problem.given, model_error is None, report)

    noise, extended = first_noise(problem), None
    if method == "extended" or (method == "auto" and members is None and size <= _SMALL):
        extended = tuned(Extended(problem.anchors[0]), noise)
        precise = extended.error.max() < _LINEAR and extended.peak < _BENT and extended.held == 1
        if method == "extended" or _is_linear(problem) or (precise and not _has_gaps(problem)):
            return extended
        noise = extended.filter.noise

    noise = noise._replace(inflation=np.asarray(1 + 0.05 / (float(problem.space.pace) + 1)))
    number = members or 40
    if (
        members is None
        and Filter(ensemble_of(problem, 40, seed), problem.space, noise).cost > _COSTLY
    ):
        number = min(40, 8 + 2 * size)
    best = tuned(ensemble_of(problem, number, seed), noise)
    # An ensemble must outnumber the directions in which errors grow.
    while members is None and number < min(size, _MOST_MEMBERS) and _is_strained(best):
        number *= 2
        larger = tuned(ensemble_of(problem, number, seed), noise)
        if best.held > 0.9 and larger.loss > best.loss - 0.05:
            break
        best = larger
    # An ensemble is the sturdier, and alone knows how errors saturate where no sensor reaches.
    unbounded = _has_gaps(problem) or best.error.max() > 0.5
    if extended is None:
        return best
    margin = 0.5 if unbounded or extended.peak > _BENT else 0.02
    return extended if extended.loss < best.loss - margin else best


def ensemble_of(problem: Problem, number: int, seed: int) -> Ensemble:
    """With members from the equations' attractor."""
    space, groups = problem.space, [problem.anchors]
    while sum(map(len, groups)) < number:
        later = run_on(space.system, groups[-1] * space.scale, 0, int(10 * space.pace), space.steps)
        groups.append(np.where(np.isfinite(later[0]), later[0] / space.scale, groups[-1]))
    return Ensemble.of(np.concatenate(groups)[:number], np.random.default_rng([seed, 1]))


def first_noise(problem: Problem) -> Noise:
    """On the high side, since a filter that trusts too little still holds the track."""
    columns = [column[~np.isnan(column), None] for column in problem.opening.y.T]
    rough = [timescales.roughness(c)[0] ** 0.5 if len(c) > 10 else 0.3 for c in columns]
    r = np.where(np.isnan(problem.given), np.clip(rough, 1e-4, 0.3), problem.given)
    q = 0.05 / (float(problem.space.pace) + 1) ** 0.5
    return Noise(np.maximum(r, LEAST_NOISE), np.asarray(q), np.asarray(1.0))


def tune(
    filter: Filter,
    recording: Recording,
    given: np.ndarray,
    vary_q: bool,
    report: Report = int,
    factors: tuple[float, ...] = (4.0, 2.0),
) -> Trial:
    """A local search from the filter's own noise. Sensors whose noise is `given` keep it."""
    recording, carry = _locked_on(filter, recording, report)

    def run(noise: Noise) -> Trial:
        r = np.where(np.isnan(given), noise.r, given).clip(LEAST_NOISE, 1)
        q = np.clip(noise.q, LEAST_ERROR, 1) if vary_q else filter.noise.q
        candidate = filter._replace(noise=Noise(r, np.asarray(q), np.asarray(noise.inflation)))
        free = vary_q and bool(np.isnan(given).all())
        return _judged(candidate, recording, filtered(candidate, recording, report, carry), free)

    def rescaled(best: Trial) -> Trial:
        for _ in range(8):
            now, wanted = best.filter.noise, best.suggested
            change = np.abs(np.log(np.maximum(wanted.r, LEAST_NOISE) / now.r))[np.isnan(given)]
            shift = abs(np.log(max(wanted.q, LEAST_ERROR) / now.q)) * vary_q
            if max(change.max(initial=0), shift / 4) < 0.04:
                break
            # A sensor's noise can be near zero, where it creeps on with no effect on the loss.
            before, best = best, run(wanted)
            if best.loss > before.loss + 0.1:
                return before
            if shift < 0.1 and not best.beats(before):
                break
        return best

    def searched(best: Trial, change: Callable[[Noise, float], Noise], factor: float) -> Trial:
        for step in (1 / factor, factor):
            start = best
            for _ in range(12):
                if not (trial := run(change(best.suggested, step))).beats(best):
                    break
                best = trial
            if best is not start:
                break
        return best

    def model_error(noise: Noise, factor: float) -> Noise:
        return noise._replace(q=noise.q * factor)

    def inflation(noise: Noise, factor: float) -> Noise:
        # The likeliest inflation is often the least that held the track so far, and is too bold.
        least = 0.02 / (float(filter.space.pace) + 1)
        return noise._replace(inflation=1 + np.clip((noise.inflation - 1) * factor, least, 1))

    best = rescaled(run(filter.noise))
    for factor in factors:
        if vary_q:
            best = searched(best, model_error, factor)
        if isinstance(filter.method, Ensemble):
            best = searched(best, inflation, factor**0.8)
        best = rescaled(best)
    if best.colour < COLOURED or not (vary_q and np.isnan(given).all()):
        return best

    # The filter remembers about r / q samples. Memories from a short one up are tried.
    size, pace = np.hypot(best.filter.noise.r, best.filter.noise.q), float(filter.space.pace)
    least, chosen = _forecast_error(best, recording), best
    for memory in (pace + 1) * 3.0 ** np.arange(-1, 3):
        trial = run(best.filter.noise._replace(r=size, q=np.asarray(size.mean() / memory)))
        error = _forecast_error(trial, recording)
        if trial.held < best.held - 0.02 or error > least + 0.2:
            break
        # A model error near zero fits by luck, and is given up for one that does nearly as well.
        margin = -0.05 if chosen.filter.noise.q * 27 * (pace + 1) < size.mean() else 0.03
        if error < least - margin:
            least, chosen = error, trial
    if chosen is best:
        return best
    noise, common = chosen.filter.noise, chosen.suggested.q / chosen.filter.noise.q
    return run(noise._replace(r=noise.r * common, q=noise.q * common))


def long_memory(filter: Filter, recording: Recording, report: Report) -> Filter | None:
    """The filter with so little model error that it remembers five time scales, if that works.

    Its innovations are then errors of long forecasts, in which a sensor's quirks count for little.
    """
    r = np.hypot(filter.noise.r, filter.noise.q)
    noise = filter.noise._replace(r=r, q=np.asarray(r.mean() / (5 * filter.space.pace + 5)))
    filter = filter._replace(noise=noise)
    trial = _judged(filter, recording, filtered(filter, recording, report), True)
    common = trial.suggested.q / noise.q
    works = trial.held > 0.98 and LEAST_NOISE < (r * common).max() < 0.1
    return (
        filter._replace(noise=noise._replace(r=r * common, q=noise.q * common)) if works else None
    )


def _locked_on(filter: Filter, recording: Recording, report: Report) -> tuple[Recording, Any]:
    """The recording from where the state has been found, and the filter's belief there.

    How long that takes is a matter of luck, which would swamp the differences between trials.
    """
    settled = settled_rows(filter, filtered(filter, recording, report).doubt)[0]
    row = int(settled.argmax()) + int(3 * filter.space.pace) + 3
    if not settled.any() or row > len(settled) / 2:
        return recording, None
    *_, piece = forward(filter, recording.part(0, row), report)
    belief, watch = piece.carry
    # A trial that trusts far more than this filter did must still tighten by degrees.
    doubt = np.minimum(np.sqrt(np.abs(piece.rows.variance[-1]).mean()), 0.05)
    return recording.part(row), (belief, watch._replace(doubt=np.asarray(np.nan_to_num(doubt))))


def _forecast_error(trial: Trial, recording: Recording) -> float:
    rows = np.arange(len(recording.y) // 4, len(recording.y))
    return float(np.mean(forecast_errors(trial.filter.space, recording, trial.states, rows)))


def forecast_errors(
    space: StateSpace, recording: Recording, states: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    """The log of the squared error of forecasts from some of `rows`, up to 8 time scales ahead."""
    stride = max(1, min(round(float(space.pace)), len(recording.y) // 30))
    rows = rows[rows < len(recording.y) - 8 * stride]
    if not len(rows):
        return np.zeros(0)
    rows = rows[np.linspace(0, len(rows) - 1, _FORECASTS).astype(int)]
    states, errors = states[rows] * space.scale, []
    for _ in range(8):
        states = run_on(space.system, states, recording.time[rows], stride, space.steps)[0]
        rows = rows + stride
        guess = np.nan_to_num(states / space.scale, nan=10).clip(-1e6, 1e6)
        miss = guess[:, space.slots] - recording.y[rows]
        errors.append(np.ma.masked_invalid(miss**2).mean(axis=1))
    early_and_late = np.ma.stack(errors).reshape(2, 4, -1).mean(axis=1)
    return np.ma.log(early_and_late + 1e-30).mean(axis=0).filled(0)


def _judged(filter: Filter, recording: Recording, rows: Row, free: bool) -> Trial:
    """`free` says whether q and every r may be scaled together."""
    noise, pace = filter.noise, float(filter.space.pace)
    late = slice(int(min(0.4 * len(recording.y), 20 * pace + 30)), None)
    finite = np.isfinite(rows.square + rows.volume)[late]
    count = max(1, int((~np.isnan(recording.y[late])).sum()))
    square, volume, pull, weight = (
        table[late][finite].sum(axis=0)
        for table in (rows.square, rows.volume, rows.pull, rows.weight)
    )
    common = max(square / count, 1e-300)
    # Near the floors the common factor is out of reach.
    factor = max(common, (LEAST_NOISE / max(noise.r.max(), noise.q)) ** 2) if free else 1.0
    loss = volume / count + np.log(factor) + common / factor + 100 * (1 - finite.mean())
    own = np.where(weight > 0, pull / np.maximum(weight, 1e-300), 1)
    shrink = np.clip(common, 1e-3, 100) if free else 1.0
    r = noise.r * np.sqrt(shrink * np.clip(own / (common if free else 1), 0.1, 10))
    suggested = Noise(r, noise.q * np.sqrt(shrink), noise.inflation)
    settled = settled_rows(filter, rows.doubt)[0][late]
    peak = float(np.sqrt(np.nan_to_num(rows.variance[late][settled]).max(initial=0)))
    error = np.sqrt(np.nanmean(np.abs(rows.variance[late]), axis=0))
    colour = timescales.lag_correlation(((recording.y - rows.forecast) / rows.spread**0.5)[late])
    return Trial(
        filter, float(loss), count, suggested, settled.mean(), error, peak, colour, rows.mean
    )


def _is_strained(trial: Trial) -> bool:
    """Whether an ensemble holds the track badly, or only by doubting the equations."""
    noise, pace = trial.filter.noise, float(trial.filter.space.pace)
    doubt = noise.q * pace**0.5 > max(0.2 * noise.r.mean(), 1e-4)
    return trial.held < 1 or bool(doubt) or bool((noise.inflation - 1) * pace > 0.5)


def _has_gaps(problem: Problem) -> bool:
    """Whether all sensors are ever silent for so long that the state may be forgotten."""
    gaps = (timescales.runs(np.isnan(one.y).all(axis=1)) for one in problem.recordings)
    return any(np.diff(gap).max(initial=0) > 10 * problem.space.pace for gap in gaps)


def _is_linear(problem: Problem) -> bool:
    """The extended filter is then exact, and no ensemble can do better."""
    space = problem.space
    ends = np.random.default_rng(0).standard_normal((len(problem.anchors), space.scale.size))
    ends[2] = 0.3 * ends[0] + 0.7 * ends[1]
    moved = run_on(space.system, ends * space.scale, 0, 1, space.steps)[0] / space.scale
    return bool(np.abs(0.3 * moved[0] + 0.7 * moved[1] - moved[2]).max() < 1e-10)
