"""What a finished search has found: the verdict, the errors, and the exponents along the data."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array
from scipy.special import chdtri

from ..._arrays import AnyArray, Real
from ..._precision import precision
from ...systems.instruments.sensors import NEUTRAL, Sensor, Wiring
from ...systems.protocol import keyed
from ...systems.remaking import replaced
from ...systems.rules.diffusion import as_key
from ..filters.localised import Localised
from ..inference.criticism import objection
from ..inference.fitting import Explained, part
from ..inference.hypotheses import CORRECTION, TERM, may_stand_in
from ..inference.model import Model
from ..inference.posing import Request
from ..inference.posterior import Posterior, spread
from ..inference.tracked import Tracked
from ..inference.unknowns import Numbers
from ..model import StateSpace, refined
from ..orbit import Orbit, exponents_along
from ..problem import time_unit_of
from ..record import Measurements, Recording, rows_in
from ..screening import Finding
from ..twins import MISFIT_WEIGHT
from .corrected import Corrected, innermost, recast
from .errors import (
    correlation,
    indistinguishable,
    replicas,
    spreads_of,
    with_fixed_delays,
)
from .findings import explanations, findings_of, sensors_of
from .history import history_of, in_history
from .result import Calibrated, CalibrationReport, Drawn
from .summary import ADJUSTED, AS_GIVEN, CORRECTED, NO_FIT
from .varying import varying

#: Nominal seconds for the last pass, which gives the exponents. A longer record is used in part.
_WHOLE = 5.0


def assessed(
    found: Explained, posterior: Posterior, record: Measurements, request: Request
) -> Calibrated:
    model, peak, best = found.model, found.rivals[0].peak, posterior.estimate
    places, about = model.places, record.data[0].attrs
    whole = part(model, best, _WHOLE) if isinstance(model, Tracked) else model
    paths, space = whole.orbits(best[None])[0], model.placed(best)
    if isinstance(whole, Tracked):
        left, excess, doubt = whole.fitness(best, paths)
    else:
        left, excess, doubt = np.nan, 0, objection(model, peak)

    def error(at: int | np.ndarray) -> np.ndarray:
        return spread(posterior.drawn(np.ravel(at)), best[np.ravel(at)]).reshape(np.shape(at))

    courses = varying(whole, posterior, request)
    estimates, stderr, covariance = _parameters(model, posterior, request, courses)
    if may_stand_in(peak.candidate) or (excess and peak.candidate.has(TERM)):
        stderr, covariance = _widened(
            stderr, covariance, found.first.vector - best, places, courses
        )
    sensors = sensors_of(model, peak, best, error)
    fixed, rows = with_fixed_delays(space, paths)
    modes = (
        1 if space.large else min(fixed.size, innermost(fixed.system)._origin.modes or fixed.size)
    )
    along = exponents_along(fixed, rows, modes, model.report)
    span = sum(np.ptp(one.time) for one in whole.recordings) * float(space.clock) or space.system.dt
    statistical, systematic, state_systematic = spreads_of(found, posterior, modes, excess > 0)
    along = along._replace(stderr=tuple(np.hypot(along.stderr, statistical).tolist()))
    if isinstance(model, Tracked) and not space.system._noise:
        pace = float(space.timescale * space.interval * space.clock)
        systematic = np.hypot(systematic, MISFIT_WEIGHT * left / pace)
    findings = findings_of(
        found._replace(model=whole), record, sensors, courses, paths, doubt, error, state_systematic
    )
    if excess and not doubt and peak.candidate.has(TERM):
        words = "The terms explain only part of the misfit, and may stand in for others."
        findings.append(Finding("misfit", "", words))

    longest = max(rows, key=lambda one: int(one.sound.sum()))
    states, times = _samples(fixed, longest, isinstance(model, Tracked))
    system = _as_run(fixed, longest.recording, record.data[0], estimates, courses, stderr)
    terms = places.terms[best[places.terms] != 0]
    sizes, pushes = _corrections(system, states, times)
    guess = {name: model.space.system.equations.params[name] for name in request.learn}  # type: ignore[attr-defined]
    adjusted = (
        request.clock or _has_moved(model, posterior, guess) or any(one.mends for one in findings)
    )
    adjusted = adjusted or _are_learned(sensors)
    corrected = any(one.odds > 1 for one in peak.candidate.has(TERM, CORRECTION))
    interval = float(space.clock * about["dt"]), float(error(places.clock) * about["dt"])
    rests = isinstance(model, Tracked) and model.problem.free.rests
    report = CalibrationReport(
        verdict=NO_FIT if doubt else CORRECTED if corrected else ADJUSTED if adjusted else AS_GIVEN,
        observed=tuple(sensors),
        time_unit=time_unit_of(system, "sample" if request.clock else about["time_unit"]),
        guess=guess,
        estimates=estimates,
        stderr=stderr,
        indistinguishable=indistinguishable(model, peak, posterior.z),
        history=_history(found, posterior, guess, estimates),
        sizes=sizes,
        pushes=pushes,
        noise=model.noise_shares(best),
        misfit=(found.before, left),
        gain=_forecasts_gain(found) if corrected else 0.0,
        state_systematic=(state_systematic * space.scale[: space.size])[: fixed.size],
        along=along if np.isfinite(along.exponent[0]) else along._replace(span=float(span)),
        systematic=tuple(systematic.tolist()),
        doubts=(doubt,) if doubt else (),
        states=states,
        times=times,
        draws=replicas(
            model, posterior, estimates, {name: stderr[name] for name in courses}, terms
        ),
        covariance=covariance,
        findings=tuple(findings),
        interval=interval,
        clock=(float(space.clock), about["time_unit"]) if request.clock else None,
        origin=about.get("time_origin"),
        used=_share_used(whole),
        tuning=_tuning(model, best),
        drawn=_drawn(model, posterior, excess > 0),
        term_errors=error(terms),
        varying=courses,
        transient=rests and not system._noise,
    )
    # A driven run needs the input that is to come, and one that dies away has nothing left to do.
    at = 0 if longest.recording.drive or longest.recording.first or model.width > 1 else -1
    start: dict[str, float | np.ndarray] = {"u0": states[at], "t0": np.float64(times[at])}
    return recast(system, Calibrated, **start, wiring=Wiring(sensors), report=report)


def _parameters(
    model: Model, posterior: Posterior, request: Request, courses: dict[str, np.ndarray]
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray], np.ndarray]:
    """Estimates, errors and covariance. A parameter that varies errs by its spread as well."""
    places = {name: model.places.params[name] for name in request.learn}
    own = np.array([at for each in places.values() for at in each.ravel()], int)
    best, draws, errors = posterior.estimate.copy(), posterior.drawn(own), 0 * posterior.estimate
    errors[own], together = spread(draws, best[own]), correlation(draws)
    for name, course in courses.items():
        *_, values, error = course.T
        best[places[name]], errors[places[name]] = (
            values.mean(),
            np.sqrt(values.var() + np.mean(error**2)),
        )
    estimates, stderr = (
        {name: np.asarray(one[at]) for name, at in places.items()} for one in (best, errors)
    )
    return estimates, stderr, together * np.outer(errors[own], errors[own])


def _widened(
    stderr: dict[str, np.ndarray],
    covariance: np.ndarray,
    change: np.ndarray,
    places: Numbers,
    courses: dict[str, np.ndarray],
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The errors and covariance, if the `change` that some terms made to the vector is in doubt."""
    shifts = {name: change[places.params[name]] * (name not in courses) for name in stderr}
    shift = np.hstack([[], *map(np.ravel, shifts.values())])
    wider = {name: np.asarray(np.hypot(stderr[name], one)) for name, one in shifts.items()}
    return wider, covariance + np.outer(shift, shift)


def _has_moved(model: Model, posterior: Posterior, guess: dict[str, np.ndarray]) -> bool:
    """It is judged in z, in which a valley of the fit is straighter than in the parameters."""
    candidate, best, given = (
        posterior.rivals[0].peak.candidate,
        posterior.estimate,
        posterior.estimate.copy(),
    )
    for name, value in guess.items():
        given[model.places.params[name]] = value
    own = [i for i, at in enumerate(candidate.places) if given[at] != best[at]]
    each = [candidate.unknowns[i] for i in own]
    z, then, nearby = (
        np.array([one.prior.z(x[one.place]) for one in each]) for x in (best, given, 1.0003 * best)
    )
    # A change of a part in a thousand may be certain, and still be too small to report.
    covariance = (
        np.cov(posterior.z[:, own].T) + np.diag(np.nan_to_num(nearby - z) ** 2 + 1e-300)
        if own
        else np.eye(0)
    )
    return bool(own) and not (z - then) @ np.linalg.solve(covariance, z - then) < chdtri(
        len(own), 1e-3
    )


def _are_learned(sensors: dict[str, Sensor]) -> bool:
    each = ((one, kind, error) for one in sensors.values() for kind, error in one.stderr.items())
    return any(abs(getattr(one, kind) - NEUTRAL[kind]) > 3.3 * error for one, kind, error in each)


def _samples(space: StateSpace, path: Orbit, choosy: bool) -> tuple[np.ndarray, np.ndarray]:
    """Some states of an orbit and their times, in the system's own units."""
    rows = np.flatnonzero(path.sound) if choosy and path.sound.any() else np.arange(len(path.sound))
    rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), 400)).astype(int)]
    return (path.states[rows] * space.scale)[:, : space.size], path.recording.time[
        rows
    ] * space.clock


def _as_run(
    space: StateSpace,
    recording: Recording,
    data: xr.Dataset,
    estimates: dict[str, np.ndarray],
    courses: dict[str, np.ndarray],
    stderr: dict[str, np.ndarray],
) -> Corrected:
    """The system with the step that the filter took, and with the recording's inputs."""
    system: Any = keyed(space.system, as_key(0))
    drifts = {name: np.array([2 * stderr[name], 0]) for name in courses} | (system.drifts or {})
    formula = system.formula and system.formula.trimmed(len(system.components))
    system = replaced(
        system, params=system.params | estimates, formula=formula, drifts=drifts or None
    )
    if recording.drive:
        system = system._rig.driven(recording.drive.rescaled(space.clock), system.t0)
    if not system._stepping.refinable:
        return system
    even = (
        np.ptp(np.diff(data.time.values)) < 1e-3 * data.attrs["dt"]
        if data.sizes["time"] > 1
        else False
    )
    longest, span = system.dt / space.refinement, space.clock * data.attrs["dt"]
    step = span / np.ceil(span / longest - 1e-4) if even else longest
    return system if abs(step / system.dt - 1) < 1e-4 else refined(system, system.dt / float(step))


def _corrections(
    system: Corrected, states: np.ndarray, times: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each component, the RMS of what was added over that of the rule; and what was added."""
    if system.correction is None and system.formula is None:
        return np.zeros(len(system.components)), np.zeros_like(states)
    with precision(64):
        own, added = jax.device_get(_right_hand_sides(system, states, times))
    sizes = np.sqrt(np.mean(added**2, axis=0) / (np.mean(own**2, axis=0) + 1e-300))
    return np.where(sizes > 1e-12, sizes, 0), np.pad(
        added, [(0, 0), (0, states.shape[1] - len(sizes))]
    )


@eqx.filter_jit
def _right_hand_sides(system: Corrected, states: AnyArray, times: AnyArray) -> tuple[Array, Array]:
    def both(u: Array, t: Real) -> tuple[Array, Array]:
        each = innermost(replaced(system, formula=None)), innermost(system)
        own, whole = (one.apply(u, one.params, t) for one in each)
        return own, whole - own + (system.correction(u) if system.correction else 0)

    return jax.vmap(both)(jnp.asarray(states), times)


def _forecasts_gain(found: Explained) -> float:
    if not isinstance(model := found.model, Tracked):
        return 0.0
    before, after = (
        model.forecast_error(one.vector) for one in (found.first, found.rivals[0].peak)
    )
    return float(-np.expm1((after - before) / 2))


def _share_used(model: Model) -> float:
    if not isinstance(model, Tracked):
        return 1.0
    return rows_in(model.recordings) / rows_in(model.problem.record.recordings)


def _tuning(model: Model, vector: np.ndarray) -> tuple[object, ...]:
    if not (isinstance(model, Tracked) and isinstance(model.ensemble, Localised)):
        return ()
    radius = float(model.ensemble.patches.radius)
    return float(vector[model.places.push]), model.inflation, radius if radius < np.inf else None


def _history(
    found: Explained,
    posterior: Posterior,
    guess: dict[str, np.ndarray],
    estimates: dict[str, np.ndarray],
) -> xr.Dataset:
    places, last = found.model.places, found.rivals[0].peak
    points = [{"loss": np.nan, "validation": np.nan, "model_error": np.nan} | in_history(guess)]
    for peak in [found.first] * (last is not found.first) + [last]:
        for z, loss in peak.path:
            vector = peak.candidate.vectors(z[None])[0]
            named = {name: vector[places.params[name]] for name in guess}
            points.append(
                {"loss": loss, "validation": np.nan, "model_error": vector[places.push]}
                | in_history(named)
            )
    points[-1] |= {"validation": -posterior.held_out} | in_history(estimates)
    return history_of(points)


def _drawn(model: Model, posterior: Posterior, strays: bool) -> Drawn:
    unknown = {at for one in posterior.rivals for at in one.peak.candidate.places}
    # A short record is followed again from its draws, for which they need every setting.
    settings = np.flatnonzero(np.isfinite(posterior.estimate) * (model.width > 1)).tolist()
    zero = {at for at in model.places.terms.tolist() if not posterior.estimate[at]}
    places = [
        at
        for at in dict.fromkeys([*posterior.places, *(at for at in settings if at not in zero)])
        if model.labels[at]
    ]
    rows = np.vstack([np.column_stack([one.time, one.y]) for one in model.recordings])
    return Drawn(
        vectors=np.vstack([posterior.estimate[places], posterior.drawn(np.array(places, int))]),
        places={model.labels[at]: i for i, at in enumerate(places) if at in unknown},
        settings={model.labels[at]: i for i, at in enumerate(places) if at not in unknown},
        rivals=explanations(model, posterior.rivals, strays),
        log_evidence=posterior.log_evidence,
        held_out=posterior.held_out,
        readings=[int(model.counted.sum()), float(np.abs(model.readings[model.counted]).sum())],
        rows=rows if model.width > 1 else rows[:0],
    )
