"""A calibration as one NetCDF file. docs/model-file.md describes the format."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array

from ..._arrays import Real, Terms
from ..._checks import listing
from ..._keys import field_of
from ..._precision import precision
from ..._results import frozen
from ...errors import InputError
from ...io.atomic import PathLike
from ...io.disk.container import read_container, write_container
from ...systems.evidence import Along
from ...systems.instruments.inputs import Drive
from ...systems.instruments.sensors import Sensor, Wiring
from ...systems.kinds.delay import DelayFlow
from ...systems.kinds.equations import Equations
from ...systems.protocol import System, keyed, require_system, surfaces
from ...systems.remaking import remake, replaced
from ...systems.rules.diffusion import Additive, as_key
from ...systems.rules.events import at_events
from ..discovery.result import Discovered
from ..discovery.rule import Rule
from ..screening import Finding
from .corrected import named_parameters, with_parameters
from .correction import Correction
from .formula import Formula
from .result import Calibrated, CalibrationReport, Drawn

#: Format 2 adds sensors, inputs, the clock, the covariance, the findings and any noise found.
#: Format 3 adds events, diffusion, the shapes and gaps of inputs, the clock's origin, the
#: draws of a posterior, terms, parameters that vary, and the rule of discovered equations.
FORMAT = 3

# These tables are the file's keys. A field that is renamed keeps its key here.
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
_PLAIN = (
    "verdict", "observed", "time_unit", "indistinguishable", "misfit", "gain", "leeway", "doubts",
    "interval", "clock", "used", "tuning", "origin", "transient", "choice", "regular",
)  # fmt: skip
_DRAWN = ("places", "settings", "rivals", "log_evidence", "held_out", "readings")
_FORMULA = ("equation", "factors", "coefficient")
_ALONG = ("exponent", "stderr", "span", "running")
_FINDING = ("kind", "column", "words")
_SENSOR = (
    "gain",
    "offset",
    "lag",
    "period",
    "limits",
    "digital",
    "at",
    "noise",
    "colour",
    "unsteady",
    "stderr",
)
#: The most states at which the equations are probed. Earlier formats took 8.
_MOST_PROBES = 64
_DRIVE = ("start", "width", "end")
#: What the equations do at some states of the data: the array's second dimension, and the cause of
#: a difference in it.
_PROBES = {
    "events": ("outcome", "events"),
    "shaking": ("entry", "diffusion"),
    "sensed": ("function", "sensors' functions"),
    "change": ("entry", "rule"),
}


def save_calibration(system: Calibrated, path: PathLike) -> None:
    report, correction, equations = system.report, system.correction, system.equations
    arrays: dict[str, object] = {
        key: (dims, getattr(report, field_of(key))) for key, dims in _REPORT.items()
    }
    arrays["u0"] = ("entry", system.u0)
    arrays |= {key: (("probe", _PROBES[key][0]), one) for key, one in _probe(system).items()}
    if correction is not None:
        arrays |= {name: (dims, getattr(correction, name)) for name, dims in _CORRECTION.items()}
        arrays["drawn"] = (("draw", "entry", "feature"), np.array([w for _, w in report.draws]))
    if (drive := system._rig.drive) is not None:
        arrays["drive"] = (("piece", "power", "input"), drive.coefficients)
        tables = {"knots": (("piece",), drive.knots), "gaps": (("gap", "side"), drive.gaps)}
        arrays |= {name: table for name, table in tables.items() if table[1] is not None}
    if isinstance(diffusion := getattr(equations, "diffusion", None), Additive):
        arrays["diffusion"] = (
            "component",
            np.broadcast_to(diffusion.strength, len(system.components)),
        )
    if drawn := report.drawn:
        arrays["posterior"] = (("vector", "number"), drawn.vectors)
        arrays |= {"record": (("row", "column"), drawn.rows)} if len(drawn.rows) else {}
    for i, course in enumerate((report.varying or {}).values()):
        arrays[f"course_{i}"] = ((f"point_{i}", "part"), course)
    formula = system.formula and {
        **_lists({name: getattr(system.formula, name) for name in _FORMULA}),
        **{"ring": system.formula.ring, "names": system.formula.names},
        "stderr": np.asarray(report.term_errors).tolist(),
    }
    plain = {
        "posterior": drawn and {name: getattr(drawn, name) for name in _DRAWN},
        **{key: getattr(report, field_of(key)) for key in _PLAIN},
        "along": [getattr(report.along, name) for name in _ALONG],
        "findings": [[getattr(one, name) for name in _FINDING] for one in report.findings],
        "covariance": None if report.covariance is None else report.covariance.tolist(),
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
        "formula": formula,
        "rule": system.rule.saved() if isinstance(system, Discovered) else None,
        "varying": list(report.varying or ()),
        "drifts": _lists(system.drifts or {}),
        "relative": getattr(diffusion, "relative", False),
        "report": plain,
        "inputs": list(system._rig.inputs),
        "shapes": system._rig.inputs,
        "probes": _MOST_PROBES,
        "drive": drive and {name: float(getattr(drive, name)) for name in _DRIVE},
        "sensors": {column: _described(sensor) for column, sensor in system.sensors.items()},
    }
    write_container(path, "calibration", FORMAT, arrays, about)


def load_calibration(
    path: PathLike, physics: System | None, terms: Terms | None = None
) -> Calibrated:
    data, about = read_container(path, "calibration", FORMAT)
    remedy = f"It was made from {about['equations']}. Give those equations (physics=, --physics)."
    if about.get("rule"):
        physics = _discovered(about, data["u0"].values, terms)
    if physics is None:
        raise InputError(f"{path} is a calibration, which holds numbers and no rule. {remedy}")
    require_system(physics, "physics")
    if earlier := getattr(physics, "formula", None):
        terms = dict(zip(earlier.names, earlier.functions, strict=True)) | dict(terms or {})
    if isinstance(physics, Calibrated):
        # A calibration of a calibration has only a flexible correction within it.
        physics = (
            physics.bare()
            if physics.correction
            else replaced(physics.equations, wiring=physics.wiring)
        )
    if isinstance(physics, Equations) and not physics.discrete and physics.dt != about["dt"]:
        physics = remake(physics, dt=about["dt"])
    given, own = _arrays(about["given"]), named_parameters(physics)
    if isinstance(physics, DelayFlow):
        physics = remake(physics, **{k: v for k, v in given.items() if k in physics.given})
    if list(physics.components) != about["components"] or physics.u0.size != data.sizes["entry"]:
        raise InputError(
            f"{path} is not for the components {listing(physics.components)}. {remedy}"
        )
    if jax.tree.map(np.shape, given) != jax.tree.map(np.shape, own):
        raise InputError(f"{path} is not for the parameters {listing(list(own))}. {remedy}")
    if list(physics._rig.inputs) != about.get("inputs", []):
        raise InputError(
            f"{path} is for the inputs {listing(about.get('inputs') or ['none'])}. {remedy}"
        )
    if physics._rig.inputs != about.get("shapes", physics._rig.inputs):
        raise InputError(f"{path} is for inputs that were declared as {about['shapes']}. {remedy}")
    equations = with_parameters(physics, given)
    if "drive" in data:
        table = data["drive"].values
        table = np.pad(
            table, [(0, 2 ** (len(table) - 1).bit_length() - len(table)), (0, 0), (0, 0)]
        )
        uneven = (data[name].values if name in data else None for name in ("knots", "gaps"))
        drive = Drive(table, *(np.float64(about["drive"][name]) for name in _DRIVE), *uneven)
        equations = equations._rig.driven(drive, equations.t0)

    correction = None
    if "weights" in data:
        fields: dict[str, Any] = {name: data[name].values for name in _CORRECTION}
        correction = Correction(**fields, **about["correction"])
    params = getattr(equations, "params", None)
    params = (params if isinstance(params, dict) else {}) | _arrays(about["params"])
    parts: dict[str, Any] = {"equations": equations, "params": params, "correction": correction}
    parts |= {"u0": data["u0"].values, "t0": np.float64(about["t0"]), "substeps": about["substeps"]}
    parts |= {
        "formula": _formula(about.get("formula"), terms, path),
        "drifts": _arrays(about.get("drifts", {})) or None,
    }
    if "sensors" in about:
        each = about["sensors"].items()
        parts["wiring"] = Wiring(
            {k: _sensor(k, one, physics, f"{path} needs", remedy) for k, one in each}
        )
    system = (Discovered if about.get("rule") else Calibrated)(**parts, report=_report(data, about))
    if "diffusion" in data and isinstance(equations, Equations):
        system = keyed(
            system.shaken(data["diffusion"].values, about.get("relative", False)), as_key(0)
        )
    # Code is known by what it does. Earlier formats know nothing of events and diffusion.
    found = _probe(system, about.get("probes", 8))
    for key in _PROBES if "probes" in about else _PROBES.keys() & data.keys():
        if not _alike(found.get(key), data[key].values if key in data else None):
            raise InputError(
                f"These equations are not the ones that {path} calibrated: they differ in their "
                f"{_PROBES[key][1]}. {remedy}"
            )
    return system


def _discovered(about: dict[str, Any], u0: np.ndarray, terms: Terms | None) -> System:
    """Equations that were found in a record are data, so the file holds them."""
    rule = Rule.loaded(about["rule"], terms or {})
    numbers = {place: about["given"][name] for place, name in rule.names.items()}
    return rule.system(numbers, u0, about["components"], about["dt"], None, about["shapes"])


def _formula(saved: dict[str, Any] | None, terms: Any, path: PathLike) -> Formula | None:
    if not saved:
        return None
    if missing := [name for name in saved["names"] if name not in (terms or {})]:
        raise InputError(
            f"{path} needs the function of the term {missing[0]!r}. Give it, as terms=."
        )
    equation, factors, coefficient = (np.array(saved[name]) for name in _FORMULA)
    functions = tuple(terms[name] for name in saved["names"])
    return Formula(equation, factors, coefficient, saved["ring"], tuple(saved["names"]), functions)


def _alike(ours: np.ndarray | None, saved: np.ndarray | None) -> bool:
    if ours is None or saved is None or ours.shape != saved.shape:
        return ours is saved
    # Another solver, or another machine, rounds differently.
    return bool((np.abs(ours - saved) <= 1e-4 * np.abs(saved).max(axis=0) + 1e-300).all())


def _probe(system: Calibrated, most: int = _MOST_PROBES) -> dict[str, np.ndarray]:
    """The `_PROBES` that the system has, each with a row for each of some states."""
    report = system.report
    rows = slice(None, None, 1 + len(report.states) // most)
    functions = tuple(one.reads for one in system.sensors.values() if callable(one.reads))
    with precision(64):
        bare = keyed(system.bare(), None)
        found = _probed(bare, functions, report.states[rows], report.times[rows])
    return {key: np.nan_to_num(table) for key, table in found.items() if table.size}


@eqx.filter_jit
def _probed(system: System, functions: Any, states: Any, times: Any) -> dict[str, Array]:
    def one(u: Array, t: Real) -> dict[str, Array]:
        directions = [surface.direction for surface in surfaces(system)]
        return {
            "events": jnp.hstack([jnp.array(directions), *at_events(surfaces(system), u, t)]),
            "shaking": system._noise.loading(u, t).ravel() if system._noise else jnp.zeros(0),
            "sensed": jnp.array([system._rig.read(f, system.physical(u), t) for f in functions]),
            "change": system.step(u, t) - u,
        }

    return jax.vmap(one)(states, times)


def _described(sensor: Sensor) -> dict[str, object]:
    """A function is code, so the file says only that there was one."""
    reads = {"function": True} if callable(sensor.reads) else {"reads": sensor.reads}
    return reads | {name: getattr(sensor, name) for name in _SENSOR}


def _sensor(column: str, saved: dict[str, Any], physics: System, needs: str, remedy: str) -> Sensor:
    reads = saved.get("reads")
    if saved.get("function") and not callable(
        reads := physics._rig.sensors.get(column, Sensor()).reads
    ):
        raise InputError(f"{needs} the function that sensor {column!r} reads. {remedy}")
    settings: Any = {
        name: frozen(saved[name]) if name == "colour" else saved[name]
        for name in _SENSOR
        if name in saved
    }
    return Sensor(reads, **settings)


def _report(data: xr.Dataset, about: dict[str, Any]) -> CalibrationReport:
    plain = about["report"]
    none = [np.zeros((0, 0))] * len(plain["draws"])
    weights = data["drawn"].values if "drawn" in data else none
    fields: dict[str, Any] = {
        **{field_of(key): frozen(plain[key]) for key in _PLAIN if key in plain},
        **{field_of(key): data[key].values for key in _REPORT},
        **{name: _arrays(plain[name]) for name in _BY_NAME},
        "history": xr.Dataset.from_dict(plain["history"]),
        "along": Along(**dict(zip(_ALONG, frozen(plain["along"]), strict=True))),
        "findings": tuple(
            Finding(**dict(zip(_FINDING, one, strict=True))) for one in plain.get("findings", ())
        ),
        "covariance": None
        if (rows := plain.get("covariance")) is None
        else np.reshape(rows, (len(rows),) * 2),
        "draws": tuple(zip(map(_arrays, plain["draws"]), weights, strict=True)),
    }
    if rest := plain.get("posterior"):
        rows = data["record"].values if "record" in data else np.zeros((0, 0))
        fields["drawn"] = Drawn(data["posterior"].values, rows=rows, **rest)
        fields["varying"] = {
            name: data[f"course_{i}"].values for i, name in enumerate(about["varying"])
        }
        fields["term_errors"] = np.array((about["formula"] or {}).get("stderr", []))
    return CalibrationReport(**fields)


def _lists(values: dict[str, np.ndarray]) -> dict[str, object]:
    return {name: np.asarray(value).tolist() for name, value in values.items()}


def _arrays(values: dict[str, float | list[float]]) -> dict[str, np.ndarray]:
    return {name: np.asarray(value, float) for name, value in values.items()}
