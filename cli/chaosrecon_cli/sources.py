"""The system that a SOURCE stands for: equations, a saved model, or one that is fitted now."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import chaosrecon as cr

from .equations import maker, wired
from .kinds import Given, kind_of, kind_of_one, refuse
from .records import columns_of, measurements, style_of, with_drive
from .terminal import Mistake, on_interrupt

if TYPE_CHECKING:
    import xarray as xr

    from chaosrecon._types import Observations
    from chaosrecon.assimilation.calibration.result import Calibrated
    from chaosrecon.learning.model import Model
    from chaosrecon.systems.protocol import System


def system_of(
    sources: Sequence[str],
    dt: float | None,
    equations: Given,
    reading: Given,
    fitting: Given,
    seed: int,
    progress: bool | None,
) -> "System":
    """Equations, a saved model, or a model that is fitted now."""
    kind = kind_of(sources)
    if kind == "measurements":
        return fitted(sources, dt, equations, reading, fitting, seed, progress)
    if kind == "a calibration":
        refuse(kind, reading, {**fitting, "physics": None}, {"dt": dt})
        return calibration(sources[0], fitting.get("physics"), equations)
    refuse(kind, reading, fitting)
    if kind == "equations":
        return maker(sources[0], equations, dt)()
    refuse(kind, equations, {"dt": dt})
    return cr.load(sources[0])


def fitted(
    sources: Sequence[str],
    dt: float | None,
    equations: Given,
    reading: Given,
    fitting: Given,
    seed: int,
    progress: bool | None,
) -> "Model":
    return fit_to(*fit_arguments(sources, dt, equations, reading, fitting), seed, progress)


def fit_to(data: "Observations", keywords: Given, seed: int, progress: bool | None) -> "Model":
    on_interrupt(
        "Run the same command to resume from the checkpoint."
        if "checkpoint" in keywords
        else "With --checkpoint FILE, training resumes where it stopped."
    )
    return cr.fit(data, **{"seed": seed, "progress": progress, **keywords})


def fit_arguments(
    sources: Sequence[str], dt: float | None, equations: Given, reading: Given, fitting: Given
) -> "tuple[xr.Dataset | list[xr.Dataset], Given]":
    """The observations and the keywords for `fit`."""
    keywords = {name: value for name, value in fitting.items() if name != "settings"}
    for name, value in fitting.get("settings", {}).items():
        if name in ("observations", "physics", "labels", "learn", "checkpoint", "dt", "progress"):
            raise Mistake(f"{name} is not a setting. Use the option --{name}.")
        keywords[name] = value
    components: Sequence[str] = ()
    if "physics" in fitting:
        keywords["physics"] = maker(fitting["physics"], equations)()
        components = columns_of(keywords["physics"])
    else:
        refuse("measurements without --physics", equations)
    if "labels" in fitting:
        full = measurements(fitting["labels"], dt, style_of(reading), components)
        components = (full[0] if isinstance(full, list) else full).component.values.tolist()
        keywords["labels"] = full
    return measurements(sources, dt, reading, components), keywords


def calibration(path: str, physics: str | None, equations: Given) -> "Calibrated":
    """A saved calibration. Parameters that it does not hold go to the function that builds it."""
    params = equations.get("params", {})
    loaded = cr.load(path, physics=physics and maker(physics, {"params": params})())
    own = {k: v for k, v in params.items() if k in loaded.params or not physics}
    return wired(cr.remake(loaded, equations.get("u0"), **own), equations)


def predictive(source: str, equations: Given, filtering: Given) -> "tuple[System, Given]":
    """Equations, a calibration or a model, with its doubts repeated; and the filter's keywords."""
    kind, keywords = kind_of_one(source), {k: v for k, v in filtering.items() if k != "physics"}
    if kind == "a calibration":
        system = calibration(source, filtering.get("physics"), equations)
    elif kind == "equations":
        refuse(kind, {"physics": filtering.get("physics")})
        system = maker(source, equations)()
    else:
        system = cr.load(source)
        refuse("a model", equations, filtering)
    for doubt in system._evidence.doubts:
        warnings.warn(doubt, cr.ChaosReconWarning, stacklevel=1)
    return system, keywords


def system_and_record(
    sources: Sequence[str],
    dt: float | None,
    equations: Given,
    reading: Given,
    fitting: Given,
    run: Given,
) -> tuple[Any, Given]:
    """A system, and a command's keywords with the tables that --along and --drive name.

    With --along, --dt and the reading options are those of that record.
    """
    path = run["along"]
    own = (None, {}) if path and kind_of(sources) != "measurements" else (dt, reading)
    system = system_of(sources, own[0], equations, own[1], fitting, run["seed"], run["progress"])
    record = path and measurements([path], dt, reading, columns_of(system))
    return system, with_drive(run, system) | {"along": record}
