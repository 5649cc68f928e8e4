"""Lyapunov exponents of any system."""

import math
from typing import Any

import numpy as np
import xarray as xr

from .._results import provenance
from .._types import TimeSeries
from ..errors import DivergenceError, warn
from ..systems.instruments.driving import driven
from ..systems.protocol import System
from ..xla.fusion import last_path
from .benettin.request import Request, parse_request
from .benettin.runs import GrowthLog
from .checks.verdict import Estimate, judged_run, qualified
from .dimension import dimension


def free_spectrum(
    system: System,
    T: float | None = None,
    k: int | None = None,
    *,
    transient: float | None = None,
    interval: float | None = None,
    seed: int = 0,
    drive: TimeSeries | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """`lyapunovspectrum`, from the system's own runs."""
    system = driven(system, drive)
    request = parse_request(system, T, k, transient, interval, seed, progress)
    own = system._origin.spectrum
    record, estimate, more = (own and own(request)) or _of_one_run(system, request)
    if not estimate.trusted[0]:
        warn(" ".join(estimate.notes))
    return _labelled(system, record, estimate, request, more)


def _of_one_run(system: System, request: Request) -> tuple[GrowthLog, Estimate, dict[str, Any]]:
    if isinstance(run := judged_run(system, request), DivergenceError):
        raise run
    return run.log, qualified(system, run.estimate), {}


def leading(spectrum: xr.Dataset) -> xr.DataArray:
    """λ1, with its error and its trust as coordinates."""
    first = spectrum.set_coords(["stderr", "trusted"]).isel(mode=0, drop=False)
    notes = spectrum.attrs["notes"].replace(spectrum["kaplanyorke_dim"].attrs["notes"], "")
    return first["exponent"].drop_vars("mode").assign_attrs(spectrum.attrs, notes=notes.strip())


def summary(system: System, estimate: Estimate) -> dict[str, Any]:
    """An estimate with what follows from it, by the names that results give them."""
    # Noise about a zero exponent would turn a limit cycle's dimension from 1 into 0.
    regular = estimate.zero & (estimate.zero[0] and estimate.trusted[0])
    exponent = np.where(regular, 0, estimate.exponent)
    blur = 3 * np.nansum(estimate.stderr) + 1e-3 * np.abs(exponent).max()
    complete = len(exponent) == system.u0.size
    kaplanyorke, reason = dimension(exponent, estimate.trusted, complete, blur)
    if estimate.keeps_volume and estimate.changed:
        kaplanyorke, reason = float(len(exponent)), ""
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
    if name in ("angle", "angle_stderr", "vector_stderr"):
        return {"unit": "degree"}
    if name in ("running", "growth_rate") or name.endswith(("exponent", "stderr")):
        return {"unit": f"1/{system.time_unit}"}
    return {"unit": system.time_unit} if name in ("time", "lyapunov_time") else {}


def _labelled(
    system: System,
    record: GrowthLog,
    estimate: Estimate,
    request: Request,
    more: dict[str, str | bool | float],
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
        "mode": np.arange(1, request.k + 1),
        "time": ("time", system.t0 + times[1:], {"unit": unit}),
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
        path=last_path(),
        notes=notes,
    )
    return xr.Dataset(variables, coords, attrs)
