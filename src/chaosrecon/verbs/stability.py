"""Exponents and covariant vectors of any system: on a run of its own, or along a record.

Each side is imported when it is needed, since a plain run should not wait for the filters.
"""

from typing import Any

import xarray as xr

from .._types import Observations, TimeSeries
from ..errors import InputError
from ..stability.spectrum import free_spectrum, leading
from ..systems.protocol import System, require_system


def lyapunovspectrum(
    system: System,
    T: float | None = None,
    k: int | None = None,
    *,
    transient: float | None = None,
    interval: float | None = None,
    seed: int = 0,
    drive: TimeSeries | None = None,
    along: Observations | None = None,
    dt: float | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """The largest Lyapunov exponents, in nats per time unit.

    An exponent λ is the mean rate at which a small perturbation of the state grows, as exp(λt).
    `k` perturbations are carried along the orbit by the derivative of the system's own step, and
    kept orthonormal by QR factorisation. Then λᵢ = Σ log Rᵢᵢ / T.

    A differential equation is checked three ways: half the step must give the same exponents; one
    of them must be zero, if the flow moves without forcing; and all of them together must add up
    to the mean divergence. A warning is raised when λ1 is not trusted.

    Parameters
    ----------
    system : System
        Equations, a calibration or a model.
    T : float, optional
        The time over which growth is averaged. By default it is chosen from a short trial run.
    k : int, optional
        How many exponents: by default all. A model gives one for each component (three more if
        it was fitted to observations alone), up to 32; a delay equation, five more than it has
        components.
    transient : float, optional
        The time that is run first and not counted, so that the state reaches the attractor and
        the perturbations settle. By default it is the trial run.
    interval : float, optional
        The longest time between QR factorisations, which come sooner if precision needs it.
    seed : int
        Draws the first vectors. Other than 0, it also moves the start by a part in 10⁹, which on
        a chaotic attractor gives a new orbit. It also draws the noise of a `diffusion`.
    drive : Dataset, DataFrame or Series, optional
        As for `trajectory`. By default the run then lasts as long as the table. A calibration
        needs none: its exponents are those along its own record.
    along : Dataset, array or list of them, optional
        Measurements, as for `reconstruct`. The orbit is then the one behind them, in place of a run
        of the system's own. `T` and `transient` pick a part of the record; by default, all.
    dt : float, optional
        The sampling interval of `along`, if it has no times.
    progress : bool, optional
        Whether to show a bar; by default, on a terminal.

    Returns
    -------
    xarray.Dataset
        `exponent`, `stderr` and `trusted` along `mode`; `kaplanyorke_dim`, `lyapunov_time`,
        `regime` and `converged`; and the estimate so far, `running(time, mode)`. A calibration
        also has `probability_chaotic`, the share of its posterior whose λ1 is above zero.
        `attrs["notes"]` says in words what is wrong, if anything. With `along`, `time` is the
        record's, and there are also `state(time, component)`, the growth up to the next sample as
        `finite_time_exponent(time, mode)`, and its `finite_time_stderr`.

    References
    ----------
    Benettin, Galgani, Giorgilli and Strelcyn (1980), Meccanica 15, 9.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> cr.lyapunovspectrum(cr.systems.henon(), 500_000).exponent.values.round(2).tolist()
    [0.42, -1.62]
    """
    run: Any = {"transient": transient, "interval": interval, "seed": seed, "drive": drive}
    if not _follows_record(system, along, dt):
        return free_spectrum(system, T, k, **run, progress=progress)
    from .along import spectrum_along

    return spectrum_along(system, along, k, T=T, dt=dt, **run, progress=progress)


def lyapunov(
    system: System,
    T: float | None = None,
    *,
    transient: float | None = None,
    interval: float | None = None,
    seed: int = 0,
    drive: TimeSeries | None = None,
    along: Observations | None = None,
    dt: float | None = None,
    progress: bool | None = None,
) -> xr.DataArray:
    """The largest Lyapunov exponent, in nats per time unit.

    Parameters
    ----------
    system, T, transient, interval, seed, drive, along, dt, progress
        As for `lyapunovspectrum`.

    Returns
    -------
    xarray.DataArray
        One number, with `stderr` and `trusted` as coordinates.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> round(cr.lyapunov(cr.systems.logistic(4.0), 10_000).item(), 2)
    0.69
    """
    run: Any = {"transient": transient, "interval": interval, "seed": seed, "drive": drive}
    return leading(lyapunovspectrum(system, T, 1, **run, along=along, dt=dt, progress=progress))


def covariant_vectors(
    system: System,
    T: float | None = None,
    k: int | None = None,
    *,
    every: float | None = None,
    pairs: object = None,
    vectors: bool | None = None,
    neutral: int | None = None,
    transient: float | None = None,
    spin: float | None = None,
    interval: float | None = None,
    seed: int = 0,
    drive: TimeSeries | None = None,
    along: Observations | None = None,
    dt: float | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """The leading covariant Lyapunov vectors, in physical components.

    Vector i is the direction in which a small perturbation grows at the mean rate λᵢ, and the
    dynamics carries it into vector i of any later time. Ginelli's algorithm finds them: a forward
    run as for the spectrum, and then a backward pass over its QR factors.

    Parameters
    ----------
    system : System
        Equations, a calibration or a model.
    T : float
        The length of time for which vectors are returned. With `along`, by default the record's.
    k, transient, seed, drive, along, dt, progress
        As for `lyapunovspectrum`.
    every : float, optional
        The time between samples: by default `interval`, or else ten steps or fewer.
    pairs : list, optional
        Angles to compute during the run: pairs (a, b) as `angles` takes them, or the words
        "subspaces" (each with each), "neighbours" (each mode and the next) and "splits" (modes
        1 to j against the rest, for every j).
    vectors : bool, optional
        Whether to keep the vectors; by default, only without `pairs`.
    neutral : int, optional
        The number of zero exponents, if known.
    spin : float, optional
        Extra time, run before and after `T`, in which the vectors forget their random start. By
        default it grows until two different starts give the same vectors.
    interval : float, optional
        The longest time between QR factorisations within the span.

    Returns
    -------
    xarray.Dataset
        Unit `vector(time, mode, component)` and `state(time, component)`; each vector's
        `growth_rate` and the `finite_time_exponent` of QR, from one time to the next; along
        `mode` the `exponent`, `stderr`, `trusted`, `subspace`, and if the vector `converged`; and
        with `pairs`, `angle(time, pair)`. A delay equation's vector is a function of the lag,
        `history(time, mode, lag, component)`. With `along`, the errors of the reconstruction give
        `vector_stderr` and `angle_stderr` in degrees, `growth_rate_stderr` and
        `finite_time_stderr`.

    References
    ----------
    Ginelli, Poggi, Turchi, Chaté, Livi and Politi (2007), Physical Review Letters 99, 130601.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> cr.covariant_vectors(cr.systems.henon(), 1000).subspace.values.tolist()
    ['unstable', 'stable']
    """
    run: Any = {"transient": transient, "interval": interval, "seed": seed, "drive": drive}
    run |= {"every": every, "pairs": pairs, "vectors": vectors, "neutral": neutral, "spin": spin}
    if _follows_record(system, along, dt):
        from .along import vectors_along

        return vectors_along(system, along, k, T=T, dt=dt, **run, progress=progress)
    if T is None:
        raise InputError("Give T, the time for which vectors are wanted; or a record, as along.")
    from ..stability.vectors import free_vectors

    return free_vectors(system, T, k, **run, progress=progress)


def _follows_record(system: System, along: Observations | None, dt: float | None) -> bool:
    require_system(system)
    if along is None and dt is not None:
        raise InputError("dt is the interval of the record along. For a step, use remake(dt=).")
    return along is not None
