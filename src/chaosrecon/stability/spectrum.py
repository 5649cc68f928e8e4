"""Lyapunov exponents of any system."""

import math
from typing import Any

import numpy as np
import xarray as xr

from .._results import dataset, provenance
from ..errors import DivergenceError, warn
from ..systems.driving import driven
from ..systems.protocol import System
from .benettin.runs import GrowthLog, Request, Runner, parse_request
from .dimension import dimension
from .trust.verdict import Estimate, judge


def lyapunovspectrum(
    system: System,
    T: float | None = None,
    k: int | None = None,
    *,
    transient: float | None = None,
    interval: float | None = None,
    seed: int = 0,
    drive: Any = None,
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
        a chaotic attractor gives a new orbit.
    drive : Dataset, DataFrame or Series, optional
        As for `trajectory`. By default the run then lasts as long as the table. A calibration
        needs none: its exponents are those along its own record.
    progress : bool, optional
        Whether to show a bar; by default, on a terminal.

    Returns
    -------
    xarray.Dataset
        `exponent`, `stderr` and `trusted` along `mode`; `kaplanyorke_dim`, `lyapunov_time`,
        `regime` and `converged`; and the estimate so far, `running(time, mode)`.
        `attrs["notes"]` says in words what is wrong, if anything.

    References
    ----------
    Benettin, Galgani, Giorgilli and Strelcyn (1980), Meccanica 15, 9.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> cr.lyapunovspectrum(cr.systems.henon(), 500_000).exponent.values.round(2).tolist()
    [0.42, -1.62]
    """
    system = driven(system, drive)
    request = parse_request(system, T, k, transient, interval, seed, progress)
    more: dict[str, Any] = {}
    if system.reliability.fitted:
        # It imports SciPy, for which a run of plain equations should not have to wait.
        from .fitted import fitted_spectrum

        record, estimate, more = fitted_spectrum(system, request)
    else:
        [found] = Runner([system], request).records()
        if isinstance(found, DivergenceError):
            raise found
        record, estimate = found, judge(system, found)
    if not estimate.trusted[0]:
        warn(" ".join(estimate.notes))
    return _labelled(system, record, estimate, request, more)


def lyapunov(
    system: System,
    T: float | None = None,
    *,
    transient: float | None = None,
    interval: float | None = None,
    seed: int = 0,
    drive: Any = None,
    progress: bool | None = None,
) -> xr.DataArray:
    """The largest Lyapunov exponent, in nats per time unit.

    Parameters
    ----------
    system, T, transient, interval, seed, drive, progress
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
    spectrum = lyapunovspectrum(
        system,
        T,
        1,
        transient=transient,
        interval=interval,
        seed=seed,
        drive=drive,
        progress=progress,
    )
    first = spectrum.set_coords(["stderr", "trusted"]).isel(mode=0, drop=False)
    notes = spectrum.attrs["notes"].replace(spectrum["kaplanyorke_dim"].attrs["notes"], "")
    return first["exponent"].drop_vars("mode").assign_attrs(spectrum.attrs, notes=notes.strip())


def summary(system: System, estimate: Estimate) -> dict[str, Any]:
    """An estimate with what follows from it, by the names that results give them."""
    # Noise about a zero exponent would turn a limit cycle's dimension from 1 into 0.
    regular = estimate.zero & (estimate.zero[0] and estimate.converged)
    exponent = np.where(regular, 0, estimate.exponent)
    blur = 3 * np.nansum(estimate.stderr) + 1e-3 * np.abs(exponent).max()
    complete = len(exponent) == system.u0.size
    kaplanyorke, reason = dimension(exponent, estimate.trusted, complete, blur)
    return {
        "exponent": estimate.exponent,
        "stderr": estimate.stderr,
        "trusted": estimate.trusted,
        "kaplanyorke_dim": kaplanyorke,
        "lyapunov_time": 1 / exponent[0] if exponent[0] > 0 else math.inf,
        "regime": estimate.regime,
        "converged": estimate.converged,
        "notes": "\n".join(note for note in (*estimate.notes, reason) if note),
    }


def units(system: System, name: str) -> dict[str, str]:
    """The attributes that give a result variable its unit."""
    if name in ("running", "growth_rate") or name.endswith(("exponent", "stderr")):
        return {"unit": f"1/{system.time_unit}"}
    if name == "angle":
        return {"unit": "degree"}
    return {"unit": system.time_unit} if name in ("time", "lyapunov_time") else {}


def _labelled(
    system: System, record: GrowthLog, estimate: Estimate, request: Request, more: dict[str, Any]
) -> xr.Dataset:
    values = {**summary(system, estimate), "running": estimate.running, **more}
    notes, times, unit = values.pop("notes"), record.edges * system.dt, system.time_unit
    variables = {
        name: (("time", "mode")[2 - np.ndim(value) :], value, units(system, name))
        for name, value in values.items()
    }
    reason = notes.splitlines()[-1] if math.isnan(values["kaplanyorke_dim"]) else ""
    variables["kaplanyorke_dim"][2]["notes"] = reason
    coords = {
        "mode": (np.arange(1, request.k + 1), {}),
        "time": (system.t0 + times[1:], {"unit": unit}),
    }
    attrs = provenance(
        system=repr(system),
        dt=float(system.dt),
        time_unit=unit,
        T=float((record.edges[-1] - record.edges[0]) * system.dt),
        transient=float(times[0]),
        interval=record.interval * system.dt,
        k=request.k,
        seed=request.seed,
        notes=notes,
    )
    return dataset(variables, coords, attrs)
