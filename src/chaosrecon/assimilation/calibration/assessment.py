"""What a finished search has found: the verdict, the errors, and the exponents along the data."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import numpy as np
import xarray as xr
from scipy.linalg import block_diag

from ..._checks import listing
from ..._precision import precision
from ...systems.diffusion import as_key
from ...systems.sensors import NEUTRAL, Sensor, Wiring
from ..ambiguity import ambiguity, undetermined
from ..filters.localised import Localised
from ..filters.passes import Filter
from ..model import StateSpace, refined
from ..orbit import Orbit, exponents_along, orbits, typical_error
from ..problem import odd_units
from ..record import Recording, rows_in
from ..screening import Finding
from ..twins import MISFIT_WEIGHT, fitness, twins_of
from ..unknowns import CLOCK, PARAMETER, Unknowns
from .corrected import Corrected
from .errors import (
    draws,
    has_moved,
    indistinguishable,
    loosened,
    own_covariance,
    parameter_covariance,
    principal_axes,
    unpruned,
    with_twins,
)
from .findings import findings_of
from .forcing import Forcing
from .locate import Located
from .result import ADJUSTED, AS_GIVEN, CORRECTED, NO_FIT, Calibrated, CalibrationReport
from .search import DROPPED, Point, Search
from .selection import Choice

#: How many other calibrations are drawn, and how many of them are followed along the data.
_DRAWS, _FOLLOWED = 5, 3
#: The time scales over which a smoother piles up a steady misfit.
_MEMORY = 5
#: A variable that calibrations disagree on by this many standard deviations is worth a word.
_LOOSE = 0.1
#: A step of θ that is short enough to be straight, and nominal seconds for passes along axes.
_STRAIGHT, _AXES = 0.003, 0.5
#: The most nominal seconds for a pass over a twin of the whole record.
_TWIN_PASS = 0.05


def assess(
    located: Located,
    search: Search,
    recordings: list[Recording],
    choice: Choice,
    history: xr.Dataset,
    forcing: Forcing,
) -> Calibrated:
    plain, final, tried, gain = choice
    filter, report, unknowns = final.filter, search.report, search.unknowns
    space, problem = filter.space, located.problem._replace(space=filter.space)
    paths, scale = orbits(filter, recordings, report), space.scale[: space.size]
    left, _, doubt = fitness(filter, paths, problem.seed, report)
    modes = 1 if space.large else min(space.size, final.system.equations._modes or space.size)

    tried = unpruned(search, final, tried, located.before)
    C = parameter_covariance(search, final, tried)
    C -= own_covariance(search, final)
    final = loosened(search, final, _affordable_axes(filter, search.recordings))
    C += own_covariance(search, final)
    thetas = draws(search, final, _DRAWS, np.random.default_rng([problem.seed, 2]))
    others = [search.moved(filter, theta, final.terms) for theta in thetas]
    systematic, state_systematic = _systematic_errors(
        located, search, Choice(plain, final, tried), others[:_FOLLOWED], modes
    )
    systematic = np.hypot(
        systematic, MISFIT_WEIGHT * left / float(space.timescale * space.interval * space.clock)
    )
    if forcing.white:
        # Nothing is amiss, and free runs with other draws of the parameters will show their error.
        systematic = 0 * systematic
    if final.system.correction is not None:
        # What a correction leaves is a steady fault, which a smoother cannot average away.
        steady = np.minimum(_MEMORY * left, 1.5 * typical_error(paths)[: space.size])
        state_systematic = np.hypot(state_systematic, steady)

    if unknowns.size and final.system.correction is None and not doubt:
        C = _widened(C, search, final, paths, problem.seed)
    values, slopes = unknowns.values(final.theta), unknowns.slopes(final.theta)
    errors = unknowns.split(np.sqrt(np.diag(C)) * np.abs(unknowns.joined(slopes)))
    own = sum(one.guess.size for one in unknowns.each if one.kind == PARAMETER)
    sensors = _sensors(problem.sensors, unknowns, values, errors)
    findings = findings_of(located, sensors, space, final.theta, paths, filter, not doubt)
    findings += forcing.findings(space.system.components)
    if doubt:
        findings += [Finding("units", "", words) for words in odd_units(problem)]
    elif (apart := ambiguity(problem, filter, report)[space.entries] > 0).any():
        findings.append(Finding("ambiguity", "", undetermined(space.system.components, apart)))

    if (loose := state_systematic[space.entries] > _LOOSE).any() and located.timed and not doubt:
        names = listing(np.array(space.system.components)[loose], 8)
        words = (
            f"The data leaves the scale or the zero of {names} open: other calibrations that fit "
            "as well differ there, so the errors are wide."
        )
        findings.append(Finding("scale", "", words))
    for rival in located.rivals:
        state_systematic = np.maximum(state_systematic, rival.apart / scale)

    longest = max(paths, key=lambda one: int(one.sound.sum()))
    rows = np.flatnonzero(longest.sound) if longest.sound.any() else np.arange(len(longest.sound))
    rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), 400)).astype(int)]
    states, times = (
        longest.states[rows, : space.size] * scale,
        longest.recording.time[rows] * space.clock,
    )
    data = problem.record.measurements.data[0]
    system = _as_run(space, longest.recording, data)
    numbers = [_numbers(unknowns, one, theta) for one, theta in zip(others, thetas, strict=True)]
    if (correction := system.correction) is not None:
        kept = correction.needed(correction.weights)
        system = dataclasses.replace(system, correction=correction.only(kept))
        numbers = [(params, weights[:, kept]) for params, weights in numbers]
    rate, added = _rates(system, states, times)
    stderr, about = (
        dict(zip(unknowns.paths, errors, strict=True)),
        problem.record.measurements.data[0].attrs,
    )
    mended = any(one.mends for one in findings)
    # The noise's own parameters follow the others, and are independent of them.
    stated = sum(one.guess.size for one in forcing.unknowns.each if one.kind == PARAMETER)
    mended |= bool((forcing.theta**2 > 3.3**2 * np.diag(forcing.covariance)).any())
    every = Unknowns(unknowns.each + forcing.unknowns.each)
    slopes_of_noise = forcing.unknowns.joined(forcing.unknowns.slopes(forcing.theta))
    covariance = block_diag(
        (C * np.outer(*[unknowns.joined(slopes)] * 2))[:own, :own],
        (forcing.covariance * np.outer(slopes_of_noise, slopes_of_noise))[:stated, :stated],
    )
    found = CalibrationReport(
        verdict=NO_FIT if doubt else _verdict(final, C[:own, :own], unknowns, sensors, mended),
        observed=tuple(problem.sensors),
        time_unit=problem.time_unit,
        guess=every.parameters([one.given for one in every.each]),
        estimates=every.parameters(values + forcing.values),
        stderr=every.parameters(errors + forcing.errors),
        indistinguishable=tuple(
            map(tuple, indistinguishable(C, unknowns.prior, _labels(unknowns, sensors)))
        ),
        history=history,
        sizes=(_rms(added) / (_rms(rate) + 1e-300))[space.entries],
        pushes=added,
        noise=problem.record.shares(filter.noise.r),
        misfit=(located.before, left),
        gain=float(1 - np.exp(-gain)),
        state_systematic=state_systematic * scale,
        along=exponents_along(space, paths, modes, report),
        systematic=tuple(systematic.tolist()),
        doubts=(doubt,) * bool(doubt),
        states=states,
        times=times,
        draws=tuple(numbers),
        covariance=covariance,
        findings=tuple(findings),
        interval=(
            float(space.clock * data.attrs["dt"]),
            float(stderr.get((CLOCK, None), 0) * data.attrs["dt"]),
        ),
        clock=(float(space.clock), about["time_unit"]) if (CLOCK, None) in stderr else None,
        origin=about.get("time_origin"),
        used=rows_in(recordings) / rows_in(problem.record.recordings),
        tuning=_tuning(filter),
    )
    # A driven run needs the input that is to come, and one that dies away has nothing left to do.
    at = 0 if longest.recording.drive or longest.recording.first else -1
    fields = {field.name: getattr(system, field.name) for field in dataclasses.fields(Corrected)}
    fields.update(u0=states[at], t0=np.float64(times[at]), wiring=Wiring(sensors))
    return Calibrated(**fields, report=found)


def _tuning(filter: Filter) -> tuple[Any, ...]:
    if not isinstance(filter.method, Localised):
        return ()
    radius = float(filter.method.patches.radius)
    return float(filter.noise.q), float(filter.noise.inflation), radius if radius < np.inf else None


def _widened(
    C: np.ndarray, search: Search, point: Point, paths: list[Orbit], seed: int
) -> np.ndarray:
    """By `with_twins`, if twins as long as the record can be afforded."""
    lengths = [len(one.y) for one in search.recordings]
    if point.filter.cost * sum(lengths) > _TWIN_PASS or len(lengths) != len(paths):
        return C
    rng = np.random.default_rng([seed, 7])
    each = [
        twins_of(point.filter, one.part(0, n), rng) for one, n in zip(paths, lengths, strict=True)
    ]
    return with_twins(C, search, point, [list(twin) for twin in zip(*each, strict=True)])


def _as_run(space: StateSpace, recording: Recording, data: xr.Dataset) -> Corrected:
    """The system with the step that the filter took, and with the recording's inputs."""
    system: Any = space.system._keyed(as_key(0))
    if recording.drive:
        system = system._driven(recording.drive.rescaled(space.clock), system.t0)
    if not system._refinable:
        return system
    even = np.ptp(np.diff(data.time.values)) < 1e-3 * space.interval
    longest, span = system.dt / space.refinement, space.clock * data.attrs["dt"]
    step = span / np.ceil(span / longest - 1e-4) if even else longest
    return system if abs(step / system.dt - 1) < 1e-4 else refined(system, system.dt / float(step))


def _sensors(
    sensors: dict[str, Sensor],
    unknowns: Unknowns,
    values: list[np.ndarray],
    errors: list[np.ndarray],
) -> dict[str, Sensor]:
    """With what was learned of them."""
    found, columns = dict(sensors), list(sensors)
    for one, value, error in zip(unknowns.each, values, errors, strict=True):
        if one.kind in NEUTRAL:
            sensor = found[columns[one.name]]
            changes: Any = {
                one.kind: float(value),
                "stderr": sensor.stderr | {one.kind: float(error)},
            }
            found[columns[one.name]] = dataclasses.replace(sensor, **changes)
    return found


def _labels(unknowns: Unknowns, sensors: dict[str, Sensor]) -> list[str]:
    named = {PARAMETER: lambda one: one.name, CLOCK: lambda one: "the interval"}
    return [
        named.get(one.kind, lambda one: f"the {one.kind} of {list(sensors)[one.name]}")(one)
        for one in unknowns.each
        for _ in range(one.guess.size)
    ]


def _verdict(
    point: Point, C: np.ndarray, unknowns: Unknowns, sensors: dict[str, Sensor], mended: bool
) -> str:
    """`C` is the covariance of the equations' own parameters."""
    named, origin = unknowns.size, unknowns.joined([one.theta(one.given) for one in unknowns.each])
    theta = (point.theta[:named] - origin)[: len(C)]
    if point.theta[named:][point.alpha[named:] < DROPPED].any():
        return CORRECTED
    mended |= (CLOCK, None) in unknowns.paths or any(
        abs(getattr(one, kind) - NEUTRAL[kind]) > 3.3 * error
        for one in sensors.values()
        for kind, error in one.stderr.items()
    )
    return ADJUSTED if mended or has_moved(theta, C, np.ones(len(C))) else AS_GIVEN


def _systematic_errors(
    located: Located, search: Search, choice: Choice, drawn: list[Filter], modes: int
) -> tuple[np.ndarray, np.ndarray]:
    """How much the exponents, and the states, differ from one calibration to another."""
    plain, final, tried, _ = choice
    filter, report, recordings = final.filter, search.report, search.opening[:8]
    space, centre = filter.space, orbits(filter, recordings, report)

    def change(other: Filter) -> np.ndarray:
        """Of the exponents, and then the RMS change of each entry."""
        found = orbits(other, recordings, report)
        sound = [a.sound & b.sound for a, b in zip(centre, found, strict=True)]

        def exponents(space: StateSpace, paths: list[Orbit]) -> np.ndarray:
            shared = [path._replace(sound=both) for path, both in zip(paths, sound, strict=True)]
            # They are measured on the record's clock, which the fitted interval converts.
            return np.array(exponents_along(space, shared, modes, report).exponent) * space.clock

        shift = (exponents(other.space, found) - exponents(space, centre)) / space.clock
        return np.append(np.nan_to_num(shift), _apart(space, centre, found))

    # Random draws stand in for the axes that cannot be afforded.
    most = _affordable_axes(filter, recordings)
    total = np.zeros(modes + space.size)
    if search.named > most or final.system.correction is not None:
        total = _rms(np.array([change(one) for one in drawn]))
    for axis in principal_axes(search, final, most):
        short = min(1, _STRAIGHT / np.abs(axis[: search.named]).max())
        other = search.moved(filter, final.theta + short * axis, final.terms)
        total = np.hypot(total, change(other) / short)
    exponents, states = total[:modes], total[modes:]
    if final.singles_out(search.named):
        # A term for one row can shift the meaning of a hidden variable, which no fit would show.
        shift = _apart(space, centre, orbits(plain.filter, recordings, report))
        # So could the terms that were dropped.
        origin = orbits(tried.filter, recordings, report)
        for axis in principal_axes(search, tried, min(most, 4)):
            short = min(1, _STRAIGHT / np.abs(axis).max())
            other = search.moved(tried.filter, tried.theta + short * axis, tried.terms)
            shift = np.hypot(
                shift, _apart(space, origin, orbits(other, recordings, report)) / short
            )
        shift[space.slots[space.direct]] = 0
        states = np.hypot(states, shift)
    if not located.timed:
        states = np.hypot(states, _rms(np.diff(centre[0].states, axis=0))[: space.size] / 2)
    return exponents, states


def _affordable_axes(filter: Filter, recordings: list[Recording]) -> int:
    """Each takes a pass."""
    return int(np.clip(_AXES / (filter.cost * rows_in(recordings)), 2, 12))


def _apart(space: StateSpace, ours: list[Orbit], theirs: list[Orbit]) -> np.ndarray:
    pairs = zip(ours, theirs, strict=True)
    gaps = np.concatenate(
        [space.difference(a.states, b.states)[a.sound & b.sound] for a, b in pairs]
    )
    return _rms(gaps)[: space.size] if len(gaps) else np.ones(space.size)


def _rms(values: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean(values**2, axis=0))


def _numbers(
    unknowns: Unknowns, filter: Any, theta: np.ndarray
) -> tuple[dict[str, Any], np.ndarray]:
    correction = filter.space.system.correction
    weights = np.zeros((0, 0)) if correction is None else correction.weights
    return unknowns.parameters(unknowns.values(theta)), weights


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
