"""Tunes a filter: the sensors' noise and the model error, by the likelihood of the data.

A filter's innovations e, with covariance S, give the negative log likelihood

    −log p(y) = ½ Σ (eᵀS⁻¹e + log det S)

Scaling q and every r alike scales S and nothing else, so the best common factor is known at once,
and only the ratios are searched for.

The likelihood takes the noise to be white. A real sensor's is not, and one-step innovations then
reward a filter that follows its quirks. So where the innovations are correlated, the ratio of q to
r is chosen instead by how well the filter's states forecast, several time scales ahead.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import PyTree

from ..data import timescales
from .filters.ensemble import Ensemble
from .filters.extended import Extended
from .filters.localised import Localised
from .filters.monitor import Row
from .filters.passes import Filter, Report, filtered, forward
from .filters.patches import SLACK
from .model import FEWEST, Noise, StateSpace, run_on
from .problem import Problem
from .record import Recording
from .track import held_rows, settled_rows

#: The least noise and model error, in standard deviations: below them float64 cannot hold P.
LEAST_NOISE, LEAST_ERROR = 1e-6, 1e-8
#: The most noise that is assumed at first. A rougher record may only be sparse.
LOUD = 0.3
#: Innovations that correlate this much from one sample to the next are not white.
COLOURED = 0.2
#: How many forecasts are made to judge a filter, and at how many leads each is scored.
_FORECASTS, LEADS = 256, 8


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
    #: The row at which it had first found the state.
    found: int
    #: The mean squared innovation. Unlike the loss, it compares a localised filter with another.
    miss: float
    #: The samples that count as one, if their noise lasts from each to the next.
    every: int = 1

    def beats(self, other: "Trial", nats: float = 0.3) -> bool:
        # With many sensors even a tiny gain in likelihood is significant, though it is not worth
        # another pass.
        return self.loss < other.loss - max(2 * nats / self.measured, 1e-3 * self.filter.local)


def first_noise(problem: Problem, model_error: float | None = None) -> Noise:
    """A first guess at the noise. It is high, since a cautious filter still holds the track."""
    y, given = problem.record.opening[0].y, problem.record.given
    columns = [column[~np.isnan(column), None] for column in y.T]
    rough = [timescales.roughness(c)[0] ** 0.5 if len(c) > 10 else 0.3 for c in columns]
    r = np.where(np.isnan(given), np.clip(rough, 1e-4, LOUD), given)
    q = 0.05 / (float(problem.space.timescale) + 1) ** 0.5 if model_error is None else model_error
    return Noise(np.maximum(r, LEAST_NOISE), np.asarray(max(q, LEAST_ERROR)), np.asarray(1.0))


def tune(
    filter: Filter,
    recordings: list[Recording],
    given: np.ndarray,
    vary_q: bool,
    report: Report = int,
    factors: tuple[float, ...] = (4.0, 2.0),
    forecasting: bool = True,
    vary_radius: bool = False,
    start: Filter | None = None,
) -> Trial:
    """A local search from the filter's own noise. Sensors whose noise is `given` keep it.

    Without `forecasting`, the likelihood decides even if the innovations are correlated. With a
    `start`, the filter only finds the state, and the search begins from that.
    """
    starts = [_locked_on(filter, one, report) for one in recordings]
    recording, filter = starts[0][0], start or filter

    def run(noise: Noise, method: Extended | Ensemble | None = None) -> Trial:
        method = method or filter.method
        r = np.where(np.isnan(given), noise.r, given).clip(LEAST_NOISE, 1)
        q = np.clip(noise.q, LEAST_ERROR, 1) if vary_q else filter.noise.q
        candidate = Filter(
            method, filter.space, Noise(r, np.asarray(q), np.asarray(noise.inflation))
        )
        free = vary_q and bool(np.isnan(given).all()) and filter.space.scalable
        return judged(candidate, starts, free, report)

    def rescaled(best: Trial) -> Trial:
        for _ in range(2 if filter.local else 8):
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
        # The likeliest inflation is often the least that has held the track so far, and leaves no
        # margin.
        least = 0.02 / (float(filter.space.timescale) + 1)
        return noise._replace(inflation=1 + np.clip((noise.inflation - 1) * factor, least, 1))

    best = rescaled(run(filter.noise))
    for factor in factors:
        if vary_q:
            best = searched(best, model_error, factor)
            r, q, _ = noise = best.filter.noise
            # The model error can stand in for a sensor's noise, which then sinks out of reach.
            if (r < q).any():
                swapped = run(noise._replace(r=np.maximum(r, q), q=q / factor))
                best = searched(swapped, model_error, factor) if swapped.beats(best) else best
        if vary_radius and isinstance(kind := filter.method, Localised):
            first = float(kind.patches.radius)
            for radius in dict.fromkeys([float(kind.patches.widest), first * SLACK, first / SLACK]):
                if (trial := run(best.filter.noise, kind.within(radius))).beats(best):
                    best, filter = trial, trial.filter
                    break
        if isinstance(filter.method, Ensemble):
            best = searched(best, inflation, factor**0.8)
        best = rescaled(best)
    forecasting &= not filter.space.large
    if best.colour < COLOURED or not (forecasting and vary_q and np.isnan(given).all()):
        return best

    # The filter remembers about r / q samples. Memories from a short one up are tried.
    size, timescale = (
        np.hypot(best.filter.noise.r, best.filter.noise.q),
        float(filter.space.timescale),
    )
    least, chosen = forecast_error(filter.space, recording, best.states), best
    for memory in (timescale + 1) * 3.0 ** np.arange(-1, 3):
        trial = run(best.filter.noise._replace(r=size, q=np.asarray(size.mean() / memory)))
        error = forecast_error(filter.space, recording, trial.states)
        if trial.held < best.held - 0.02 or error > least + 0.2:
            break
        # A model error near zero fits by luck, and is given up for one that does nearly as well.
        margin = -0.05 if chosen.filter.noise.q * 27 * (timescale + 1) < size.mean() else 0.03
        if error < least - margin:
            least, chosen = error, trial
    if chosen is best:
        return best
    noise, common = chosen.filter.noise, chosen.suggested.q / chosen.filter.noise.q
    return run(noise._replace(r=noise.r * common, q=noise.q * common))


def _locked_on(filter: Filter, recording: Recording, report: Report) -> tuple[Recording, PyTree]:
    """The recording from where the state has been found, and the filter's belief there.

    How long that takes is a matter of luck, which would swamp the differences between trials.
    """
    if recording.first:
        return recording, None
    if filter.local:
        # Its parts are found one after another, long after the whole seems calm.
        row = 3 * len(recording.y) // 5
    else:
        settled = settled_rows(filter, filtered(filter, recording, report).additive)[0]
        row = int(settled.argmax()) + int(3 * filter.space.timescale) + 3
        if not settled.any() or row > len(recording.y) / 2:
            return recording, None
    *_, piece = forward(filter, recording.part(0, row), report)
    belief, monitor = piece.carry
    # A trial that trusts far more than this filter did must still tighten by degrees.
    additive = np.minimum(np.sqrt(np.abs(piece.rows.variance[-1]).mean()), 0.05)
    return recording.part(row), (
        belief,
        monitor._replace(additive=np.asarray(np.nan_to_num(additive))),
    )


def forecast_error(
    space: StateSpace, recording: Recording, states: np.ndarray, scales: int = 1
) -> float:
    """The mean of `forecast_errors` from a filter's `states`, in strides of some time scales."""
    stride = max(1, min(round(scales * float(space.timescale)), len(recording.y) // 30))
    rows = np.arange(len(recording.y) // 4, len(recording.y) - LEADS * stride)
    return (
        float(np.mean(forecast_errors(space, recording, states, rows, stride)))
        if len(rows)
        else 0.0
    )


def forecast_errors(
    space: StateSpace, recording: Recording, states: np.ndarray, rows: np.ndarray, stride: int
) -> np.ndarray:
    """The log squared error of forecasts from some of `rows`, up to `LEADS` strides ahead."""
    if not len(rows):
        return np.zeros(0)
    rows = rows[
        np.linspace(0, len(rows) - 1, min(len(rows), FEWEST if space.large else _FORECASTS)).astype(
            int
        )
    ]
    states, errors, time, space = states[rows], [], recording.time, space.following(recording.drive)
    elapsed = np.append(0, np.cumsum(space.spans(time)))
    for _ in range(LEADS):
        span = (elapsed[rows + stride] - elapsed[rows]) / stride
        states, readings, *_ = run_on(space, states, time[rows], span, stride)
        rows = rows + stride
        miss = space.miss(recording.y[rows], np.nan_to_num(readings, nan=10).clip(-1e6, 1e6), np)
        errors.append(np.ma.masked_invalid(miss**2).mean(axis=1))
    early_and_late = np.ma.stack(errors).reshape(2, LEADS // 2, -1).mean(axis=1)
    return np.ma.log(early_and_late + 1e-30).mean(axis=0).filled(0)


def judged(
    filter: Filter, starts: list[tuple[Recording, PyTree]], free: bool, report: Report
) -> Trial:
    """Passes over recordings, each from its carry. `free` lets q and every r scale together."""
    noise, space = filter.noise, filter.space
    passes = [filtered(filter, one, report, carry) for one, carry in starts]
    rows = Row(*map(np.concatenate, zip(*passes, strict=True)))
    y = np.concatenate([one.y for one, _ in starts])
    late = np.concatenate(
        [np.arange(len(one.y)) >= one.burn_in(space.timescale, 0.4) for one, _ in starts]
    )
    settled = np.concatenate([settled_rows(filter, one.additive)[0] for one in passes])
    held = np.concatenate([held_rows(filter, one.additive) for one in passes])
    # After a pause or a gap in an input, the state is being found just as at the start.
    late &= (settled | ~held) if (late & settled).any() else True
    finite = np.isfinite(rows.square + rows.volume)[late]
    count = max(1, int((~np.isnan(y[late])).sum()))
    square, volume, weighted, weight = (
        table[late][finite].sum(axis=0)
        for table in (rows.square, rows.volume, rows.weighted, rows.weight)
    )
    common = max(square / count, 1e-300)
    # Near the floors the common factor is out of reach.
    factor = max(common, (LEAST_NOISE / max(noise.r.max(), noise.q)) ** 2) if free else 1.0
    loss = volume / count + np.log(factor) + common / factor + 100 * (1 - finite.mean())
    # A trial that has lost the track may overflow here, and then counts as a poor one.
    with np.errstate(over="ignore"):
        own = np.where(weight > 0, weighted / np.maximum(weight, 1e-300), 1)
    shrink = np.clip(common, 1e-3, 100) if free else 1.0
    r = noise.r * np.sqrt(shrink * np.clip(own / (common if free else 1), 0.1, 10))
    suggested = Noise(r, noise.q * np.sqrt(shrink), noise.inflation)
    found, settled = int(np.append(settled, True).argmax()), settled[late]
    variance = rows.variance[late, : len(space.scale) - space.wandering]
    peak = float(np.sqrt(np.nan_to_num(variance[settled]).max(initial=0)))
    error = np.sqrt(np.ma.masked_invalid(np.abs(variance)).mean(axis=0).filled(np.nan))
    misses = space.miss(y, rows.forecast, np)[late]
    colour = timescales.lag_correlation(misses / rows.spread[late] ** 0.5)
    return Trial(
        filter,
        float(loss),
        count,
        suggested,
        settled.mean(),
        error,
        peak,
        colour,
        passes[0].mean,
        found,
        float(np.nansum(misses**2) / count) if finite.all() else np.inf,
    )
