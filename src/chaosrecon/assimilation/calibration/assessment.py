"""What a finished search has found: the verdict, the errors, and the exponents along the data."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import numpy as np
import xarray as xr
from scipy.stats import chi2

from ..._precision import precision
from ...stability.along import exponents_along
from ...systems.reliability import Along
from ..filters.passes import Filter, Recording, Report
from ..orbit import Orbit, misfit, objection, orbit
from ..problem import Problem
from .calibrated import ADJUSTED, AS_GIVEN, CORRECTED, NO_FIT, Calibrated, CalibrationReport
from .corrected import Corrected
from .search import DROPPED, Point, Search
from .uncertainty import draws, indistinguishable, parameter_covariance

#: How many other calibrations are drawn, and how many of them are followed along the data.
_DRAWS, _FOLLOWED = 5, 3
#: An exponent's standard error, for each unit of misfit per unit of time.
MISFIT_WEIGHT = 0.5


def assess(
    problem: Problem,
    search: Search,
    recordings: list[Recording],
    plain: Point,
    final: Point,
    tried: Point,
    before: float,
    gain: float,
    history: xr.Dataset,
    seed: int,
) -> Calibrated:
    """`plain` is the best fit without a correction, and `before` the given equations' misfit."""
    filter, system, report = final.filter, final.system, search.report
    scale, named = filter.space.scale, search.named
    orbits = [orbit(filter, one, report) for one in recordings]
    left = misfit(filter, orbits)
    doubt = objection(filter, orbits, left)

    thetas = draws(search, final, _DRAWS, np.random.default_rng([seed, 2]))
    others = [search.moved(filter, theta, final.terms) for theta in thetas]
    leeway, state_leeway = _spread(filter, others[:_FOLLOWED], problem.opening, report)
    span = float(filter.space.pace) * problem.dt
    leeway = np.hypot(leeway, MISFIT_WEIGHT * left / span)
    singled_out = final.terms.rows[:, final.alpha[named:] < DROPPED].sum(axis=0) == 1
    if final.system.correction is not None:
        # What a correction leaves is a steady fault, which a smoother cannot average away.
        state_leeway = np.hypot(state_leeway, np.minimum(3 * left, 1.5 * orbits[0].error))
    if singled_out.any():
        # A term for one row can shift the meaning of a hidden variable, which no fit would show.
        shift = _apart(*(orbit(p.filter, problem.opening, report) for p in (final, plain)))
        shift[filter.space.slots] = 0
        state_leeway = np.hypot(state_leeway, shift)

    C = parameter_covariance(search, final, tried, before)
    errors, slopes = search.split(np.sqrt(np.diag(C))), search.slopes(final.theta)
    labels = [name for name, value in search.guess.items() for _ in range(value.size)]
    longest = max(orbits, key=lambda one: int(one.sound.sum()))
    rows = np.flatnonzero(longest.sound) if longest.sound.any() else np.arange(len(longest.time))
    rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), 400)).astype(int)]
    states, times = longest.states[rows] * scale, longest.time[rows]
    own, added = _rates(system, states, times)
    found = CalibrationReport(
        verdict=NO_FIT if doubt else _verdict(final, C, named),
        observed=tuple(problem.observed),
        time_unit=problem.time_unit,
        guess=search.guess,
        estimates=search.parameters(final.theta),
        stderr={name: np.abs(errors[name] * slopes[name]) for name in errors},
        indistinguishable=tuple(map(tuple, indistinguishable(C, labels))),
        history=history,
        sizes=(_rms(added) / (_rms(own) + 1e-300))[problem.entries],
        pushes=added,
        noise=problem.shares(filter.noise.r),
        misfit=(before, left),
        gain=float(1 - np.exp(-gain)),
        state_leeway=state_leeway * scale,
        along=_along(filter, orbits, report),
        leeway=tuple(leeway.tolist()),
        doubts=(doubt,) * bool(doubt),
        states=states,
        times=times,
        draws=tuple(
            _numbers(search, one, theta) for one, theta in zip(others, thetas, strict=True)
        ),
    )
    fields = {field.name: getattr(system, field.name) for field in dataclasses.fields(Corrected)}
    fields.update(u0=states[-1], t0=np.float64(times[-1]))
    return Calibrated(**fields, report=found)


def _verdict(point: Point, C: np.ndarray, named: int) -> str:
    if point.theta[named:][point.alpha[named:] < DROPPED].any():
        return CORRECTED
    theta = point.theta[:named]
    # A change of a part in a thousand may be certain, and still not worth a word.
    distance = theta @ np.linalg.solve(C + 3e-4**2 * np.eye(named), theta)
    return ADJUSTED if named and distance > chi2.isf(1e-3, named) else AS_GIVEN


def _along(filter: Filter, orbits: list[Orbit], report: Report) -> Along:
    space = filter.space
    stretches = [found.stretch(space.scale) for found in orbits]
    return exponents_along(space.system, stretches, space.steps, space.scale.size, report)


def _spread(
    filter: Filter, others: list[Filter], recording: Recording, report: Report
) -> tuple[np.ndarray, np.ndarray]:
    """How much the exponents, and the states, differ from one calibration to another."""
    centre, *rest = (orbit(one, recording, report) for one in (filter, *others))
    sound = np.all([found.sound for found in (centre, *rest)], axis=0)
    exponents = np.array([
        _along(one, [found._replace(sound=sound)], report).exponent
        for one, found in zip((filter, *others), (centre, *rest), strict=True)
    ])  # fmt: skip
    shifts = [_apart(centre, found) for found in rest]
    return _rms(np.nan_to_num(exponents[1:] - exponents[0])), _rms(np.array(shifts))


def _apart(a: Orbit, b: Orbit) -> np.ndarray:
    both = a.sound & b.sound
    return _rms((a.states - b.states)[both]) if both.any() else np.ones(a.states.shape[1])


def _rms(values: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean(values**2, axis=0))


def _numbers(search: Search, filter: Any, theta: np.ndarray) -> tuple[dict[str, Any], np.ndarray]:
    correction = filter.space.system.correction
    return search.parameters(theta), np.zeros((0, 0)) if correction is None else correction.weights


def _rates(system: Corrected, states: np.ndarray, times: np.ndarray) -> tuple[Any, Any]:
    """The equations' own right-hand side at each state, and the correction."""
    if system.correction is None:
        return np.ones_like(states), np.zeros_like(states)
    with precision(64):
        return jax.device_get(_right_hand_sides(system, states, times))


@eqx.filter_jit
def _right_hand_sides(system: Any, states: Any, times: Any) -> tuple[Any, Any]:
    def own(u: Any, t: Any) -> Any:
        moved = system.uncorrected.step(u, t)
        return moved if system.discrete else (moved - u) / system.uncorrected.dt

    return jax.vmap(own)(states, times), jax.vmap(system.correction)(states)
