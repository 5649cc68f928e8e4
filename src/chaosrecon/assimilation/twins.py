"""Whether equations fit a record, judged beside twins of it.

A twin is the equations' own run, read at the record's times by the same sensors with the same
noise. A filter strays on twins too, and may lose them, if the noise is loud or the samples sparse.
Only what the real record shows beyond its twins counts against the equations.
"""

from typing import NamedTuple

import numpy as np

from .filters.passes import Filter, Report
from .model import StateSpace, paths
from .orbit import Orbit, exponents_along, held_share, misfit, misfit_with_scatter, orbits, readings
from .record import Recording
from .tuning import LEADS, forecast_error, tune

#: Conventions, in standard deviations per time scale. A smaller misfit than the first is not worth
#: a word even if it is certain, and with a larger than the second the equations describe nothing.
ROUGH, MOST_MISFIT = 0.005, 0.1
#: An exponent's standard error, for each unit of misfit per unit of time.
MISFIT_WEIGHT = 0.5
#: A filter that holds the track for less of the time cannot vouch for the equations.
_LEAST_HELD = 0.8
#: The number of twins, and the nominal seconds that a pass over one may take.
_TWINS, _PASS = 6, 0.15
#: A large system averages over its parts, and its twins differ by about this share.
_FEWEST, _ALIKE = 1, 0.12
#: Student's t for 5 degrees of freedom, which one true record in 200 exceeds, times √(1 + 1/6).
_UNUSUAL = 4.36
#: Long forecasts, in time scales a lead; and the error, in standard deviations, of a failure.
_LONG, _FAILED = 16, 0.3


class Fitness(NamedTuple):
    #: `orbit.misfit`, and the part of it that twins do not share; zero if it is usual among them.
    misfit: float
    excess: float
    #: Why the equations cannot be said to describe the data; empty if they can.
    objection: str = ""


def fitness(filter: Filter, found: list[Orbit], seed: int, report: Report = int) -> Fitness:
    """`found` are the filter's orbits through the record."""
    (left, least), held = misfit_with_scatter(filter.space, found), held_share(found)
    hopeless = Fitness(left, max(left, MOST_MISFIT))
    if filter.noise.r.min() > 0.75:
        return hopeless._replace(objection=_no_fit("they explain less than half of the variance"))
    # Nothing that twins could say of so small a misfit would change a number.
    if 10 * left < np.min([one.error for one in found]) and held >= _LEAST_HELD:
        return Fitness(left, 0.0)
    twins = _followed_twins(filter, found, np.random.default_rng([seed, 5]), report)
    misfits = np.clip([misfit(filter.space, one) for one in twins], 1e-12, 1e3)
    helds = np.array([*map(held_share, twins)])
    usual = np.exp(np.log(misfits).mean())
    # A few twins can agree by chance, more closely than the record's own misfit is known.
    scatter = max(np.log(misfits).std(ddof=1) if len(twins) > 1 else _ALIKE, least)
    if usual > MOST_MISFIT or (held < _LEAST_HELD and helds.mean() < (1 + _LEAST_HELD) / 2):
        objection = (
            "The samples are too sparse, or too noisy, to test the equations: a filter cannot "
            "follow even their own simulated runs. Sample more often, or add a sensor."
        )
        return hopeless._replace(objection=objection)
    if held < _LEAST_HELD:
        lost = f"a filter on them loses track of the data {1 - held:.0%} of the time"
        return hopeless._replace(objection=_no_fit(lost))
    # Misfits near zero scatter over decades, which says nothing of how large they can be.
    if left <= min(usual * np.exp(_UNUSUAL * scatter), 3 * misfits.max()):
        return Fitness(left, 0.0)
    if (excess := float(np.sqrt(left**2 - usual**2))) > MOST_MISFIT:
        sign = f"they stray from the data by {left:.2g} standard deviations in one time scale"
        return hopeless._replace(objection=_no_fit(sign))
    if _loses_what_they_keep(filter.space, found[0], twins):
        sign = "their own motion can be forecast for long, and the record's cannot"
        return hopeless._replace(objection=_no_fit(sign))
    return Fitness(left, excess)


def _loses_what_they_keep(space: StateSpace, real: Orbit, twins: list[list[Orbit]]) -> bool:
    """Regular equations can follow a chaotic record closely, if a small push steers them."""

    def error(found: Orbit) -> float:
        return float(np.exp(forecast_error(space, found.recording, found.states, _LONG) / 2))

    if error(real) < max(_FAILED, 4 * error(twins[0][0])):
        return False
    # A twin is followed so closely that its forecasts hold even in chaos; its λ1 shows that.
    growth = np.mean([exponents_along(space, one, 1, int).exponent[0] for one in twins])
    return bool(growth * space.timescale * space.interval * space.clock * _LONG * LEADS / 2 < 1)


def twins_of(filter: Filter, found: Orbit, rng: np.random.Generator) -> list[Recording]:
    """Each from a state of the orbit, with the record's own intervals and gaps."""
    recording, rows = found.recording, np.flatnonzero(found.sound)
    # A run that is to die away, or to follow an input, must start where the record does.
    tied = recording.first is not None or recording.drive is not None or not len(rows)
    number = _FEWEST if filter.space.large else _TWINS
    rows = np.zeros(number, int) if tied else rng.choice(rows, number)
    space, time = filter.space.following(recording.drive), recording.time
    times, first = time[:, None] + (time[rows] - time[0]), np.nan_to_num(found.states[rows])
    renewal = space.renewal(space.interval, np)
    kicks = (lambda shape: renewal * rng.standard_normal(shape)) if space.wandering else None
    states = np.concatenate([first[None], paths(space, first, times, kicks, rng)])
    twins = []
    for own, run in zip(times.T, states.swapaxes(0, 1), strict=True):
        # A twin's passes of the filter are not cached. They would crowd out the record's, which are
        # wanted again.
        twin = recording._replace(time=own, recent=None)
        y = readings(space, run, twin)
        y = y + space.noise_variance(filter.noise.r, y, np) ** 0.5 * rng.standard_normal(y.shape)
        twins.append(twin._replace(y=np.where(np.isnan(recording.y) | ~np.isfinite(y), np.nan, y)))
    return twins


def _followed_twins(
    filter: Filter, found: list[Orbit], rng: np.random.Generator, report: Report
) -> list[list[Orbit]]:
    """The orbits through each twin, by a filter that is tuned to twins."""
    rows, parts = int(np.clip(_PASS / filter.cost, 60 * filter.space.timescale + 100, 2000)), []
    if filter.space.large:
        rows = int(20 * filter.space.timescale + 80)
    for one in found:
        parts += [one.part(0, rows)] * (rows > 30)
        rows -= len(one.sound)
    twins = [
        list(each) for each in zip(*(twins_of(filter, one, rng) for one in parts), strict=True)
    ]
    # Tuning is slow, and would only find that a simulated twin has no model error.
    if filter.space.large:
        filter = filter._replace(noise=filter.noise._replace(q=filter.noise.q / 16))
    else:
        filter = tune(filter, twins[0], filter.noise.r, True, report, (4.0,)).filter
    return [orbits(filter, one, report) for one in twins]


def _no_fit(sign: str) -> str:
    return (
        f"The equations do not fit the measurements: {sign}. Check the equations and their "
        "parameters, dt, the units and the columns' names."
    )
