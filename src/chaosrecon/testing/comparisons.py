"""Whether a system behaves as a reference does in the long run, to within the sampling error.

A true system fails each of these about once in `1 / _CHANCE` seeds at most.
"""

import math
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from .._checks import count, listing
from .._types import Observations
from ..data.timescales import filled_time_scale
from ..errors import DivergenceError, InputError, silenced
from ..io.atomic import PathLike
from ..statistics.chance import WAVES, distance_and_error
from ..systems.protocol import System
from ..verbs.stability import covariant_vectors, lyapunovspectrum
from .runs import (
    diverged,
    named_alike,
    named_like,
    recordings_of,
    require_free,
    rollout_of,
    run_of,
    span_of,
    warmed,
)

_CHANCE = 0.002
#: The most modes that are compared by default: by their exponents, and by their angles.
_MODES, _ANGLED = 32, 4


def assert_same_spectrum(
    system: System,
    reference: object,
    *,
    k: int | None = None,
    T: float | None = None,
    seed: int = 0,
) -> None:
    """The Lyapunov exponents are those of the reference, to within the errors of both.

    Each exponent is held to the relative precision of λ1 at best. A negative exponent counts only
    if both sides trust it, since a network has some of its own.

    Parameters
    ----------
    system : System
        The model under test.
    reference : System, Dataset or array_like
        The true system; a result of `lyapunovspectrum`; or exponents that are known exactly.
    k : int, optional
        How many exponents to compare. By default one for each component, up to 32.
    T : float, optional
        The length of each run; by default 1,000 Lyapunov times. A longer one is stricter.
    seed : int
        Chooses the runs.

    Raises
    ------
    AssertionError
        With each exponent that differs, and by how much it may.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> from chaosrecon import testing
    >>> testing.assert_same_spectrum(cr.systems.henon(), [0.419, -1.623])
    >>> testing.assert_same_spectrum(cr.systems.henon(a=1.2), cr.systems.henon(), k=1)
    ... # doctest: +ELLIPSIS
    Traceback (most recent call last):
    AssertionError: The spectrum differs. λ1 is 0.3... against 0.4...
    """
    require_free(system, "system")
    seeds = _seeds(seed)
    if isinstance(reference, System):
        require_free(reference, "reference")
        T, sizes = span_of(reference, T, system), (system.u0.size, reference.u0.size)
        k = k or min(
            *sizes, len(reference.components) + 2 * (sizes[1] > len(reference.components)), _MODES
        )
        with silenced():
            true = lyapunovspectrum(
                reference, T, k, transient=T / 10, seed=seeds[1], progress=False
            )
        if set(reference.components) & set(system.components) or system.components[0] == "x0":
            alike = len(system.components) == len(reference.components)
            system = warmed(
                named_alike(system, reference.components) if alike else system, reference
            )
    else:
        true = _as_spectrum(reference)
        k = min(k or _MODES, true.sizes["mode"], system.u0.size)
        rate = abs(float(true.exponent[0]))
        T = span_of(system, T or (min(1000 / rate, 1e6 * system.dt) if rate else None))
    try:
        with silenced():
            own = lyapunovspectrum(system, T, k, transient=T / 10, seed=seeds[0], progress=False)
    except DivergenceError as error:
        raise diverged(error) from None
    (a, da, sure), (b, db, known) = (
        [one[name].values[:k] for name in ("exponent", "stderr", "trusted")] for one in (own, true)
    )
    # The errors of a system that is not like the reference must not excuse it.
    most = 3 * np.maximum(db, db[0]) if db.any() else 0.03 * np.maximum(np.abs(b), b[0])
    da = np.where(sure & (a < 0), da, np.fmin(da, most))
    errors = np.hypot(np.nan_to_num(da), np.nan_to_num(db))
    chaotic = b[0] > 3 * db[0] + 10 / T
    errors = np.maximum(
        errors, chaotic * errors[0] * np.maximum(1, np.abs(b) / (abs(b[0]) + 1e-300))
    )
    # Shear stretches a vector in proportion to time, which adds the log of the steps.
    allowed = _sigmas(k) * errors + math.log(T / system.dt + 1) / T
    counted = (
        (np.arange(k) == 0) | (sure & known) | (known & (b > -allowed)) | (sure & (a > allowed))
    )
    if (wrong := counted & ~(np.abs(a - b) <= allowed)).any():
        each = [
            f"λ{i + 1} is {a[i]:.4g} against {b[i]:.4g}, and may differ by {allowed[i]:.2g}"
            for i in np.flatnonzero(wrong)[:6]
        ]
        raise AssertionError(f"The spectrum differs. {'; '.join(each)}. The runs lasted T = {T:g}.")


def assert_same_climate(
    system: System,
    reference: System | Observations | PathLike,
    *,
    T: float | None = None,
    dt: float | None = None,
    seed: int = 0,
) -> None:
    """A long run has the distributions of the reference, to within the errors of both.

    For each component that they share, it compares the values, and their changes over one time
    scale of the motion, by the Wasserstein distance.

    Parameters
    ----------
    system : System, Dataset, array or path
        The model under test; or one long run of it, made in any language. The first tenth of such
        a run is left out.
    reference : System, Dataset, array or path
        The true system, or a record of it with little noise.
    T : float, optional
        The length of a run. By default 1,000 Lyapunov times, or four times the record's length.
    dt : float, optional
        The time between the rows of a run that has no times; by default the reference's step.
    seed : int
        Chooses the runs.

    Raises
    ------
    AssertionError
        With the distributions that differ most, and by how much they may.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> from chaosrecon import testing
    >>> record = cr.trajectory(cr.systems.henon(), 5000, transient=100)
    >>> testing.assert_same_climate(cr.systems.henon(), record)
    """
    seeds, stepped = _seeds(seed), isinstance(system, System)
    for name, one in {"system": system, "reference": reference}.items():
        if isinstance(one, System):
            require_free(one, name)
    if isinstance(reference, System):
        T = span_of(reference, T, *[system] * stepped)
        records, interval = [run_of(reference, T, seeds[1])], reference.dt
    else:
        records = _long_enough(recordings_of(reference, system.dt if stepped else dt))
        records = named_like(records, system.components) if stepped else records
        interval = records[0].attrs["dt"]
        T = T or 4 * sum(one.sizes["time"] for one in records) * interval
        reference = max(records, key=lambda one: one.sizes["time"])
    labels = records[0].component.values.tolist()
    if stepped:
        try:
            run = run_of(
                warmed(named_alike(system, labels), reference), span_of(system, T), seeds[0]
            )
        except DivergenceError as error:
            raise diverged(error) from None
    else:
        runs = named_like(rollout_of(system, dt or interval), labels)
        [run] = _long_enough([max(runs, key=lambda one: one.sizes["time"])])
        run = run.isel(time=slice(run.sizes["time"] // 10, None))
        T = run.sizes["time"] * run.attrs["dt"]
        records = named_like(records, run.component.values.tolist())
    if not (
        names := [name for name in run.component.values if name in records[0].component.values]
    ):
        raise InputError(
            f"The run has {listing(run.component.values)}, but the reference has "
            f"{listing(labels)}. They are matched by name: give both the same."
        )
    tables, interval = (
        [one.state.sel(component=names).values for one in records],
        records[0].attrs["dt"],
    )
    # A lag that both have samples for, if there is one within twice the time scale.
    scale, step = max(1.0, filled_time_scale(tables[0][:20_000, :8])), run.attrs["dt"]
    lags = np.arange(math.ceil(scale), math.ceil(2 * scale + step / interval) + 1)
    lag = int(
        lags[np.abs(lags * interval / step - np.round(lags * interval / step)).round(6).argmin()]
    )
    own, shift = run.state.sel(component=names).values, lag * interval / step
    samples = {}
    for j, name in enumerate(names):
        early = np.arange(len(own) - math.ceil(shift))
        later = np.interp(early + shift, np.arange(len(own)), own[:, j])
        changes = np.concatenate([one[lag:, j] - one[:-lag, j] for one in tables])
        samples[name] = own[:, j], np.concatenate([one[:, j] for one in tables])
        samples[f"the change of {name} in {lag * interval:.3g}"] = later - own[early, j], changes
    _require_alike(samples, "The climate differs.", "", T)


def assert_same_angles(
    system: System, reference: Any, *, k: int | None = None, T: float | None = None, seed: int = 0
) -> None:
    """The angles between covariant vectors are distributed as the reference's are.

    Each vector is paired with the next. A pair counts if its vectors are defined on both sides and,
    past the first pair, are not a network's own.

    Parameters
    ----------
    system : System
        The model under test, with all the components of the reference.
    reference : System or Dataset
        The true system, or its `covariant_vectors`.
    k : int, optional
        How many vectors; by default up to four.
    T : float, optional
        The length of each run; by default 1,000 Lyapunov times, or that of the vectors given.
    seed : int
        Chooses the runs.

    Raises
    ------
    AssertionError
        With the pairs that differ, and by how much they may.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> from chaosrecon import testing
    >>> testing.assert_same_angles(cr.systems.henon(), cr.systems.henon())
    """
    require_free(system, "system")
    given = isinstance(reference, xr.Dataset) and "vector" in reference
    if not given and not isinstance(reference, System):
        raise InputError(
            "A record holds no vectors. Give the true system as reference, or its "
            "covariant_vectors; or compare with the record by assert_same_climate."
        )
    names = reference.component.values.tolist() if given else reference.components
    system, seeds = named_alike(system, names), _seeds(seed)
    k = min(count("k", k or _ANGLED), len(names), reference.sizes["mode"] if given else _MODES)
    if set(names) != set(system.components) or k < 2:
        raise InputError(
            f"Angles need two vectors, and the same components on both sides; there are "
            f"{listing(system.components)} against {listing(names)}. Use assert_same_spectrum."
        )

    def vectors(one: System, span: float, seed: int) -> xr.Dataset:
        every = one.dt * math.ceil(span / one.dt / 20_000)
        keywords: Any = {"every": every, "transient": span / 10, "seed": seed, "progress": False}
        with silenced():
            return covariant_vectors(one, span, k, pairs="neighbours", **keywords)

    if given:
        T, true = span_of(system, T or float(np.ptp(reference.time.values))), reference
        cosines = (true.vector[:, : k - 1].values * true.vector[:, 1:k].values).sum(axis=-1)
        theirs = np.degrees(np.arccos(np.abs(cosines).clip(max=1)))
    else:
        require_free(reference, "reference")
        T, system = span_of(reference, T, system), warmed(system, reference)
        theirs = (true := vectors(reference, T, seeds[1])).angle.values
    try:
        own = vectors(system, T, seeds[0])
    except DivergenceError as error:
        raise diverged(error) from None
    defined = true.converged.values[:k]
    if not (defined := defined[:-1] & defined[1:]).any():
        raise InputError(
            "The reference's vectors did not converge, as happens if its exponents are equal, so "
            "it has no angles to compare. Raise k, or use assert_same_spectrum."
        )
    real = (
        own.trusted.values[1:]
        | (np.arange(k - 1) <= defined.argmax())
        | (not system._origin.learned)
    )
    samples = {
        f"the angle between vectors {i + 1} and {i + 2}": (own.angle.values[:, i], theirs[:, i])
        for i in np.flatnonzero(defined & real)
    }
    _require_alike(samples, "The angles differ.", "°", T)


def _long_enough(records: list[xr.Dataset]) -> list[xr.Dataset]:
    if (rows := sum(one.sizes["time"] for one in records)) < 10 * WAVES:
        raise InputError(f"{rows} samples cannot show a climate. Give {10 * WAVES} or more.")
    return records


def _require_alike(
    samples: dict[str, tuple[np.ndarray, np.ndarray]], verdict: str, unit: str, T: float
) -> None:
    """Assert that pairs of runs agree. The first of each pair is the system's."""
    wrong, sigmas = [], _sigmas(len(samples))
    for name, (own, true) in samples.items():
        if not np.isfinite(own).any():
            raise AssertionError(f"{verdict} For the system, {name} is not defined.")
        distance, error = distance_and_error(own, true)
        # A system that drifts, or rests and then bursts, must not be excused by its own errors.
        alone = distance_and_error(true, true)[1] * (1 + len(true) / len(own)) ** 0.5
        allowed = sigmas * min(error, 3 * alone) + 1e-6 * np.nanmax(np.abs(true)) + 1e-12
        if distance > allowed:
            wrong.append((
                distance / allowed,
                f"{name} is {distance:.3g}{unit} away, where chance allows {allowed:.2g}{unit} "
                f"(its mean and spread are {np.nanmean(own):.4g} and {np.nanstd(own):.3g}, against "
                f"{np.nanmean(true):.4g} and {np.nanstd(true):.3g})",
            ))  # fmt: skip
    if wrong:
        worst = "; ".join(words for _, words in sorted(wrong, reverse=True)[:3])
        raise AssertionError(
            f"{verdict} In Wasserstein distance, {worst}. {len(wrong)} of {len(samples)} "
            f"distributions differ, in a run of T = {T:g}."
        )


def _sigmas(tests: int) -> float:
    """The standard errors that chance exceeds in any of so many tests, with the odds `_CHANCE`."""
    return float(stdtrit(WAVES, 1 - _CHANCE / 2 / tests))


def _seeds(seed: int) -> tuple[int, int]:
    """For the system and for the reference, which must not share a run."""
    return 2 * count("seed", seed, least=0) + 1, 2 * seed + 2


def _as_spectrum(reference: Any) -> xr.Dataset:
    if isinstance(reference, xr.Dataset) and {"exponent", "stderr", "trusted"} <= reference.keys():
        return reference
    numbers = isinstance(reference, list | tuple | np.ndarray | float | int)
    values = np.atleast_1d(reference) if numbers else np.zeros(0)
    if (
        values.dtype.kind not in "iuf"
        or values.ndim > 1
        or not values.size
        or (np.diff(values) > 0).any()
    ):
        raise InputError(
            "The reference must be a system, a spectrum, or its exponents from the largest down. "
            "For a record, give lyapunovspectrum(fit(record)), or use assert_same_climate."
        )
    columns = {"exponent": 1.0 * values, "stderr": 0.0 * values, "trusted": np.isfinite(values)}
    return xr.Dataset({name: ("mode", one) for name, one in columns.items()})
