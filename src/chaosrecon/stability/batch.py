"""The spectra of many systems of one structure, such as a scan over a parameter."""

import math
from collections.abc import Sequence

import equinox as eqx
import jax
import numpy as np
import xarray as xr

from .._progress import progress_bar
from .._results import provenance
from .._types import TimeSeries
from ..errors import DivergenceError, InputError
from ..systems.instruments.driving import driven
from ..systems.protocol import System, require_system
from ..xla.fusion import last_path
from .benettin.request import Request, parse_request, rounded
from .benettin.runs import CEILING
from .checks.verdict import judged_runs, qualified
from .cost import step_cost
from .spectrum import summary, units

#: Nominal seconds that a default span may take for each system, and the fewest steps it has.
_BUDGET, _FEWEST = 0.02, 2**14


def spectra(
    systems: Sequence[System],
    T: float | None = None,
    k: int | None = None,
    *,
    transient: float | None = None,
    interval: float | None = None,
    seed: int = 0,
    drive: TimeSeries | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """`lyapunovspectrum` of each system, along a dimension `system`, from one compilation.

    The systems differ in their arrays only. One that diverges has NaN for its numbers and the
    reason in `failure`; the others stand. The defaults of `T` and `transient` come from the cost
    of a step, not from a pilot, so that no system's result depends on its neighbours.
    """
    _require_alike(systems)
    systems = [driven(system, drive) for system in systems]
    first = systems[0]
    request = _spans(first, parse_request(first, T, k, transient, interval, seed, False))
    lanes, rows = width(first, request.k), []
    with progress_bar(len(systems), "spectra", progress, "system") as bar:
        for start in range(0, len(systems), lanes):
            group = list(systems[start : start + lanes])
            runs = judged_runs(group + group[-1:] * (lanes - len(group)), request)
            for system, run in zip(group, runs, strict=False):
                if isinstance(run, DivergenceError):
                    rows.append({**_blank(request.k), "failure": str(run)})
                else:
                    estimate = qualified(system, run.estimate)
                    rows.append({**summary(system, estimate), "failure": ""})
            bar.update(len(group))
    columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    return xr.Dataset(
        {
            name: (("system", "mode")[: v.ndim], v, units(first, name))
            for name, v in columns.items()
        },
        {"mode": np.arange(1, request.k + 1)},
        provenance(
            dt=float(first.dt),
            time_unit=first.time_unit,
            T=(request.steps or 0) * first.dt,
            transient=(request.transient or 0) * first.dt,
            k=request.k,
            seed=request.seed,
            path=last_path(),
        ),
    )


def _spans(system: System, request: Request) -> Request:
    cost = step_cost(system, request.k)
    affordable = max(_BUDGET / cost, min(_FEWEST, CEILING / cost))
    steps = request.steps or rounded(affordable, system.dt)
    settling = rounded(max(steps / 4, min(_FEWEST, CEILING / cost) / 4), system.dt)
    transient = settling if request.transient is None else request.transient
    return request._replace(steps=steps, transient=transient)


def width(system: System, k: int) -> int:
    """How many systems run side by side. Large ones fill the SIMD registers on their own."""
    small = system.u0.size * (k + 1) <= 64 and step_cost(system, k) < 2e-6
    # A wider batch would outgrow the fastest cache. Systems with events run alone, since the others
    # would wait while one searches for an event.
    return 64 if small and not (system._origin.learned or system._jumps) else 1


def _blank(k: int) -> dict[str, object]:
    return {
        "exponent": np.full(k, math.nan),
        "stderr": np.full(k, math.nan),
        "trusted": np.zeros(k, bool),
        "kaplanyorke_dim": math.nan,
        "lyapunov_time": math.nan,
        "regime": "undetermined",
        "converged": False,
        "notes": "",
    }


def structure(system: System) -> tuple[object, list[object]]:
    """What systems must have in common to share a compiled program."""
    require_system(system, "Each of systems")
    leaves, tree = jax.tree.flatten(system)
    return tree, [(x.shape, x.dtype) if eqx.is_array(x) else x for x in leaves]


def _require_alike(systems: Sequence[System]) -> None:
    if not len(systems):
        raise InputError("There are no systems. Give at least one.")
    first = structure(systems[0])
    if any(structure(system) != first for system in systems[1:]):
        raise InputError(
            "The systems differ in more than their numbers. Make them from one with remake, "
            "keeping its rule, size and dt."
        )
