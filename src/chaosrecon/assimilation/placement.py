"""`place_sensors`: which sensors would leave a filter with the least error.

A filter's error lies almost wholly in the directions that grow or decay slowest (Trevisan and
Palatella 2011). Along a simulated run these are the first k Gram-Schmidt vectors Q, which the
equations carry on as FQ = Q′R. In them the filter's covariance P follows Riccati's recursion,

    P ← (P⁻¹ + HᵀH)⁻¹,    P ← R P Rᵀ + q²,    with H = (the sensors' Jacobian) Q / their noise.

So one run serves every set of sensors, and a set costs only products of k × k matrices.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, PyTree

from .._arrays import Real
from .._checks import count, positive, require_memory
from .._precision import precision
from .._progress import progress_bar
from .._results import provenance
from .._types import SensorNoise, TimeSeries
from ..errors import InputError, warn
from ..systems.instruments.driving import driven
from ..systems.instruments.readings import readings
from ..systems.instruments.sensors import limits_of
from ..systems.protocol import System
from ..systems.remaking import remake
from ..systems.simulation import trajectory
from ..xla.programs import pushforward
from .ambiguity import ambiguity
from .calibration.result import Calibrated
from .filters.extended import Extended
from .filters.passes import Filter
from .model import Noise, StateSpace
from .problem import Problem, pose, require_equations
from .record import measurements
from .tuning import LEAST_NOISE

#: The run's least length in samples and in time scales, and the share of it that is not scored.
_SAMPLES, _SCALES, _OPENING = 400, 60, 0.25
#: How many candidates are tried in full at each choice.
_SHORTLIST = 12
#: An error of this many standard deviations is that of a filter that has lost the track.
_LOST = 0.3


class Tangents(NamedTuple):
    """For each sample: R, the sensors' Jacobian times Q, and QᵀQ over the components."""

    R: np.ndarray
    H: np.ndarray
    G: np.ndarray


def place_sensors(
    system: System,
    candidates: Mapping[str, object] | None = None,
    n: int | None = None,
    *,
    noise: SensorNoise = 0.05,
    sample_dt: float | None = None,
    model_error: float = 1e-4,
    drive: TimeSeries | None = None,
    seed: int = 0,
    progress: bool | None = None,
) -> xr.Dataset:
    """Ranks sensors, or chooses the best `n`, by the error that a filter would be left with.

    It needs no measurements. The error is worked out along a simulated run, as if errors were
    small. A small system is also tested for a mirror image that the sensors cannot tell apart.

    Parameters
    ----------
    system : System
        Equations, calibrated or not.
    candidates : dict, optional
        By name: a `Sensor`, a component's name, or a dict of sensors by column that come
        together, as a probe's two velocities do. By default the system's own sensors, or else its
        components.
    n : int, optional
        How many to choose, each the best one to add to those before it. Without it, every
        candidate is scored alone.
    noise : float or dict
        The sensors' noise as a share of each signal's standard deviation, for all or by column.
    sample_dt : float, optional
        The time between samples; by default the system's step.
    model_error : float
        The random push that the state gets at each sample, in standard deviations.
    drive : Dataset, optional
        The values of the system's inputs, as for `trajectory`.
    seed : int
    progress : bool, optional
        Whether to show a progress bar; by default on a terminal only.

    Returns
    -------
    Dataset
        `error(candidate)`, the best first: the filter's RMS error over all components, in their
        standard deviations. With `n` it is the error with that candidate and those before it. A
        value near 1 means that the state cannot be followed. Smoothing lowers the error further.

    Examples
    --------
    The height z of Lorenz's system cannot tell the two wings apart:

    >>> import chaosrecon as cr
    >>> cr.place_sensors(cr.systems.lorenz63(), sample_dt=0.05).candidate.values.tolist()
    ['y', 'x', 'z']
    """
    require_equations(system, "system")
    groups = _groups(system, candidates)
    if n is not None and count("n", n, least=1) > len(groups):
        raise InputError(f"n is {n}, but there are only {len(groups)} candidates. Give more.")
    q, seed = positive("model_error", model_error, or_zero=True), count("seed", seed, least=0)
    sensors = {column: sensor for group in groups.values() for column, sensor in group.items()}
    rig = remake(system, sensors=sensors)
    problem = _simulated(
        rig.bare() if isinstance(rig, Calibrated) else rig, noise, sample_dt, drive, seed
    )
    columns = list(problem.sensors)
    if np.isnan(r := problem.record.given.clip(LEAST_NOISE)).any():
        raise InputError(f"noise has no level for {columns[np.isnan(r).argmax()]!r}. Give it one.")
    rows = [[columns.index(column) for column in group] for group in groups.values()]
    run = _tangents(problem, progress)
    run = run._replace(H=run.H / r[:, None])

    def error(taken: list[int]) -> tuple[float, np.ndarray]:
        mine = [row for j in taken for row in rows[j]]
        variance, P = _riccati(run, mine, q, len(problem.space.entries))
        apart = _apart(problem, mine, Noise(r, np.asarray(max(q, 1e-3)), np.asarray(1.0)))
        return float(np.sqrt(min(1, variance + apart))), P

    with progress_bar(
        n * min(_SHORTLIST, len(rows)) if n else len(rows), "placing", progress, "trial"
    ) as bar:
        chosen, errors, P = list[int](), list[float](), np.eye(run.R.shape[1])
        for _ in range(n or 0):
            best = None
            for j in [j for j in _by_promise(run, rows, P) if j not in chosen][:_SHORTLIST]:
                trial = *error([*chosen, j]), j
                best = min(best or trial, trial, key=lambda one: one[0])
                bar.update()
            assert best
            chosen, errors, P = [*chosen, best[2]], [*errors, best[0]], best[1]
        if n is None:
            for j in range(len(rows)):
                errors.append(error([j])[0])
                bar.update()
            chosen, errors = np.argsort(errors, kind="stable").tolist(), sorted(errors)
    notes = [
        f"{f'These {n} are' if n else 'Each one alone is'} too few to follow the state. Choose "
        "more with n=, or sample more often."
    ] * (min(errors) > _LOST)
    for note in notes:
        warn(note)
    about = provenance(system=repr(system), dt=problem.record.interval, n=n, notes="\n".join(notes))
    names = np.array(list(groups))[chosen]
    return xr.Dataset({"error": ("candidate", errors)}, {"candidate": names}, about)


def _groups(system: System, candidates: object) -> dict[str, dict[str, str]]:
    if candidates is None:
        candidates = system._rig.sensors or {name: name for name in system.components}
    if not isinstance(candidates, Mapping) or not candidates:
        raise InputError('candidates is a dict by name, such as {"volts": Sensor("x")}.')
    groups = {
        str(name): dict(one) if isinstance(one, Mapping) else {name: one}
        for name, one in candidates.items()
    }
    columns = [column for group in groups.values() for column in group]
    if len(set(columns)) < len(columns) or not all(groups.values()):
        raise InputError("Every candidate needs a sensor, and each sensor a column of its own.")
    return groups


def _simulated(
    rig: System, noise: SensorNoise, sample_dt: float | None, drive: TimeSeries | None, seed: int
) -> Problem:
    """What all the candidates would record, without noise, over enough time scales."""
    dt, samples = rig.dt if sample_dt is None else positive("sample_dt", sample_dt), _SAMPLES
    while True:
        T = samples * dt
        if drive is not None:
            ready: Any = driven(rig, drive)
            T = (ready._rig.drive.end - ready.t0) // (1.3 * dt) * dt
        run = trajectory(rig, T, transient=T // (4 * dt) * dt, sample_dt=dt, drive=drive)
        measured = measurements(rig, readings(run, rig, None, None, 0, seed), None)
        problem = pose(rig, measured, noise, seed)
        needed = _SCALES * problem.record.timescale / (3 if problem.space.large else 1)
        if drive is not None or samples >= min(needed, 50 * _SAMPLES):
            problem.warn_if_coarse()
            return problem
        samples = int(min(1.3 * needed, 50 * _SAMPLES))


def _tangents(problem: Problem, progress: bool | None) -> Tangents:
    """Follow tangent vectors, twice as many each time, until the last of them clearly decays."""
    record, size, k = problem.record.recordings[0], problem.space.scale.size, 16
    space, time = problem.space.following(record.drive), record.time[:-1]
    bounds = limits_of(problem.sensors) / space.unit
    while True:
        k, parts = min(k, size), []
        needed = 8 * len(time) * k * (6 * k + 3 * len(problem.sensors))
        remedy = "Take a smaller piece of the system, or fewer candidates."
        require_memory(needed, f"Placing sensors along {k:,} directions", remedy)
        Q = np.linalg.qr(np.random.default_rng([problem.seed, 5]).standard_normal((size, k)))[0]
        now = problem.anchors[0], Q
        with progress_bar(len(time), "following errors", progress, "sample") as bar, precision(64):
            for piece in time[: len(time) // 20 * 20].reshape(-1, 20):
                now, found = jax.device_get(_follow(space, now, piece, bounds))
                parts.append(found)
                bar.update(len(piece))
        run = Tangents(*map(np.concatenate, zip(*parts, strict=True)))
        late = run.R[int(_OPENING * len(run.R)) :]
        growth = np.log(np.abs(late.diagonal(axis1=1, axis2=2)) + 1e-300).mean(axis=0)
        if k == size or growth.min() < -max(0, growth.max() / 2):
            return run
        k *= 2


@eqx.filter_jit
def _follow(
    space: StateSpace, start: PyTree, time: Array, bounds: Array
) -> tuple[tuple[Array, Array], tuple[Array, Array, Array]]:
    def one(
        now: tuple[PyTree, ...], t: Real
    ) -> tuple[tuple[Array, Array], tuple[Array, Array, Array]]:
        x, Q = now
        y, H = pushforward(lambda x: space.read(x, t), x, Q)
        moved, grown = pushforward(lambda x: space.move(x, t, space.interval), x, Q)
        turned, R = jnp.linalg.qr(grown)
        inside = (bounds[0] < y) & (y < bounds[1])
        return (moved, turned), (R, H * inside[:, None], Q[space.entries].T @ Q[space.entries])

    return jax.lax.scan(one, start, time)


def _riccati(run: Tangents, rows: list[int], q: float, size: int) -> tuple[float, np.ndarray]:
    """A component's mean variance after a sample of the sensors `rows`; and P at each sample."""
    eye, H = np.eye(run.R.shape[1]), run.H[:, rows]
    P, each = eye, []
    for R, information in zip(run.R, H.swapaxes(1, 2) @ H, strict=True):
        P = np.linalg.solve(eye + P @ information, P)
        each.append(P := (P + P.T) / 2)
        P = R @ P @ R.T + q**2 * eye
        # No error outgrows the attractor.
        P = P / max(1, P.trace() / size / 2)
    variance = np.einsum("tij,tij->t", np.array(each), run.G) / size
    return float(variance[int(_OPENING * len(each)) :].mean()), np.array(each)


def _by_promise(run: Tangents, rows: list[list[int]], P: np.ndarray) -> list[int]:
    """The candidates, by the variance that one further sample of each would take from P."""
    spread = run.H @ P
    gain = ((spread @ run.G) * spread).sum(axis=2) / (1 + (spread * run.H).sum(axis=2))
    gain = gain[int(_OPENING * len(gain)) :].mean(axis=0)
    return np.argsort([-gain[own].sum() for own in rows], kind="stable").tolist()


def _apart(problem: Problem, rows: list[int], noise: Noise) -> float:
    """The variance that a mirror image adds, which no small error can show."""
    if problem.space.large:
        return 0.0
    first = problem.record.opening[0]
    y = np.full(first.y.shape, np.nan)
    y[:, rows] = first.y[:, rows]
    problem = problem._replace(record=problem.record._replace(opening=[first._replace(y=y)]))
    apart = ambiguity(problem, Filter(Extended(problem.anchors[0]), problem.space, noise), int)
    return float(np.mean(apart[problem.space.entries] ** 2) / 2)
