"""A calibration as one NetCDF file. docs/model-file.md describes the format."""

import dataclasses
from typing import Any

import jax
import numpy as np
import xarray as xr

from ..._checks import listing
from ..._results import frozen
from ...errors import InputError
from ...io.atomic import PathLike
from ...io.container import read_container, write_container
from ...systems.protocol import System, require_system
from ...systems.reliability import Along
from ...systems.rules import Flow, remake
from ..climate import run_on
from .calibrated import Calibrated, CalibrationReport
from .corrected import named_parameters, with_parameters
from .correction import Correction

FORMAT = 1

_REPORT = {
    "sizes": ("component",),
    "noise": ("sensor",),
    "state_leeway": ("entry",),
    "states": ("sample", "entry"),
    "pushes": ("sample", "entry"),
    "times": ("sample",),
}
_CORRECTION = {
    "mean": ("entry",),
    "scale": ("entry",),
    "rate": ("entry",),
    "bounds": ("side", "entry"),
    "centres": ("bump", "entry"),
    "width": (),
    "weights": ("entry", "feature"),
}
_BY_NAME = ("guess", "estimates", "stderr")


def save_calibration(system: Calibrated, path: PathLike) -> None:
    report, correction, equations = system.report, system.correction, system.equations
    arrays: dict[str, Any] = {name: (dims, getattr(report, name)) for name, dims in _REPORT.items()}
    arrays["u0"] = ("entry", system.u0)
    arrays["change"] = (("probe", "entry"), _probe(system))
    if correction is not None:
        arrays |= {name: (dims, getattr(correction, name)) for name, dims in _CORRECTION.items()}
        arrays["drawn"] = (("draw", "entry", "feature"), np.array([w for _, w in report.draws]))
    plain = {
        **{f.name: getattr(report, f.name) for f in dataclasses.fields(report)},
        **{name: _lists(getattr(report, name)) for name in _BY_NAME},
        "history": report.history.to_dict(),
        "draws": [_lists(params) for params, _ in report.draws],
    }
    about = {
        "equations": repr(equations),
        "components": system.components,
        "dt": equations.dt,
        "substeps": system.substeps,
        "t0": float(system.t0),
        "given": _lists(named_parameters(equations)),
        "params": _lists(named_parameters(system)),
        "correction": {
            name: getattr(correction, name, None) for name in ("lattice", "own", "common")
        },
        "report": {name: value for name, value in plain.items() if name not in _REPORT},
    }
    write_container(path, "calibration", FORMAT, arrays, about)


def load_calibration(path: PathLike, physics: System | None) -> Calibrated:
    data, about = read_container(path, "calibration", FORMAT)
    remedy = f"It was made from {about['equations']}. Give those equations (physics=, --physics)."
    if physics is None:
        raise InputError(f"{path} is a calibration, which holds numbers and no rule. {remedy}")
    require_system(physics, "physics")
    physics = physics.bare() if isinstance(physics, Calibrated) else physics
    given, own = _arrays(about["given"]), named_parameters(physics)
    if list(physics.components) != about["components"] or physics.u0.size != data.sizes["entry"]:
        raise InputError(
            f"{path} is not for the components {listing(physics.components)}. {remedy}"
        )
    if jax.tree.map(np.shape, given) != jax.tree.map(np.shape, own):
        raise InputError(f"{path} is not for the parameters {listing(list(own))}. {remedy}")
    equations = with_parameters(physics, given)
    if isinstance(equations, Flow) and equations.dt != about["dt"]:
        equations = remake(equations, dt=about["dt"])

    correction = None
    if "weights" in data:
        fields: dict[str, Any] = {name: data[name].values for name in _CORRECTION}
        correction = Correction(**fields, **about["correction"])
    params = getattr(equations, "params", None)
    params = (params if isinstance(params, dict) else {}) | _arrays(about["params"])
    parts: dict[str, Any] = {"equations": equations, "params": params, "correction": correction}
    parts |= {"u0": data["u0"].values, "t0": np.float64(about["t0"]), "substeps": about["substeps"]}
    system = Calibrated(**parts, report=_report(data, about))
    # The rule is known by what it does. Another solver, or another machine, rounds differently.
    saved = data["change"].values
    if not (np.abs(_probe(system) - saved) <= 1e-4 * np.abs(saved).max(axis=0) + 1e-300).all():
        raise InputError(f"These equations are not the ones that {path} calibrated. {remedy}")
    return system


def _probe(system: Calibrated) -> np.ndarray:
    """What one step does to a few states of the data."""
    rows = slice(None, None, 1 + len(system.report.states) // 8)
    states, times = system.report.states[rows], system.report.times[rows]
    return np.nan_to_num(run_on(system.bare(), states, times, 1, 1)[0] - states)


def _report(data: xr.Dataset, about: dict[str, Any]) -> CalibrationReport:
    plain = about["report"]
    none = [np.zeros((0, 0))] * len(plain["draws"])
    weights = data["drawn"].values if "drawn" in data else none
    fields: dict[str, Any] = {
        **{name: frozen(value) for name, value in plain.items()},
        **{name: data[name].values for name in _REPORT},
        **{name: _arrays(plain[name]) for name in _BY_NAME},
        "history": xr.Dataset.from_dict(plain["history"]),
        "along": Along(*frozen(plain["along"])),
        "draws": tuple(zip(map(_arrays, plain["draws"]), weights, strict=True)),
    }
    return CalibrationReport(**fields)


def _lists(values: dict[str, np.ndarray]) -> dict[str, Any]:
    return {name: np.asarray(value).tolist() for name, value in values.items()}


def _arrays(values: dict[str, Any]) -> dict[str, np.ndarray]:
    return {name: np.asarray(value, float) for name, value in values.items()}
