"""A tuned filter and its last belief as named numbers, and the filter that goes on from them."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from .._keys import field_of
from ..data.continuation import Stamp
from ..errors import InputError
from ..systems.instruments.inputs import drive_through
from ..systems.instruments.sensors import Sensor, limits_of
from ..systems.protocol import System, keyed
from ..systems.rules.indices import require_within_tables
from .calibration.result import as_filtered
from .filters.ensemble import Ensemble
from .filters.extended import Extended
from .filters.localised import Localised
from .filters.monitor import new_monitor
from .filters.passes import Filter
from .filters.patches import Patches
from .model import Noise, StateSpace
from .problem import as_run, require_whole_steps
from .record import Recording
from .tracking import Source, Tracker, Tuned

# These tables are the keys of a saved result. A field that is renamed keeps its key here.
_TUNED = ("r", "noise", "leeway", "centre", "places", "held", "anchors")
_SPACE = ("scale", "unit", "interval", "pace", "clock", "refinement", "turn", "positive", "walls")
_NOISE = ("r", "q", "inflation")
_EXTENDED = ("anchor",)
_ENSEMBLE = ("members", "U", "rotations", "Z", "colour", "search")
_PATCHES = ("cells", "owner", "near", "distance", "home", "radius", "taper", "cautious", "widest")
_SENSOR = ("period", "limits", "at")


@dataclasses.dataclass
class Resumable(Tracker):
    #: While the record is too short to tune on for good: its samples, and how to tune again.
    early: dict[str, object] = dataclasses.field(default_factory=dict)

    def ending(self) -> dict[str, object]:
        """What a later call needs to go on from the recording that was last reconstructed."""
        (piece, settled), source, tuned = self.last, self.sources[-1], self.tuned
        method, space, noise = tuned.filter
        parts = [("", tuned, _TUNED), ("space.", space, _SPACE), ("noise.", noise, _NOISE)]
        parts.append(("filter.", method, _EXTENDED if isinstance(method, Extended) else _ENSEMBLE))
        if isinstance(method, Localised):
            parts.append(("patches.", method.patches, _PATCHES))
        arrays = {
            head + key: getattr(part, field_of(key)) for head, part, keys in parts for key in keys
        }
        # The step after the last sample waits for the time of the next, so that sample is kept too.
        arrays |= {f"carry.{i}": one for i, one in enumerate(jax.tree.leaves(piece.before))}
        arrays |= dict(zip(("input_time", "inputs"), self.last_inputs(-1), strict=True))
        arrays |= {"entries": space.entries, "y": source.recording.y[-1]}
        arrays["reading"] = source.readings[-1]
        sensors = {
            column: {key: getattr(one, key) for key in _SENSOR}
            | {"reads": None if callable(one.reads) else one.reads}
            for column, one in tuned.sensors.items()
        }
        plain = {"sensors": sensors, "settled": settled}
        return {k: np.asarray(v) for k, v in arrays.items() if v is not None} | plain | self.early


def resumed(
    system: System,
    ending: Mapping[str, Any],
    samples: tuple[Stamp, np.ndarray, np.ndarray] | None,
    smooth: bool,
    progress: bool | None,
    seed: int = 0,
) -> Resumable:
    """The filter of an earlier result, on any `samples`, which are as `following` gives them."""
    tuned = _tuned(system, ending)
    columns, end = list(tuned.sensors), np.array([ending["time"]])
    none = np.zeros(0), np.zeros((0, len(columns) + len(system._rig.inputs)))
    stamp, time, table = samples or (Stamp(end, ending["dt"], ending["origin"]), *none)
    if not system._stepping.refinable:
        require_whole_steps(tuned.filter.space.system, np.r_[end, time])
    values, inputs = np.hsplit(table, [len(columns)])
    drive, log = None, (np.r_[end, time], np.zeros((1 + len(time), 0)))
    if system._rig.inputs:
        log = np.r_[ending["input_time"], time], np.vstack([ending["inputs"], inputs])
        drive = drive_through(*log, system._rig.inputs)
        tuned = tuned._replace(
            filter=tuned.filter._replace(space=tuned.filter.space.following(drive))
        )
    require_within_tables(tuned.filter.space.system, system.u0[None], np.r_[end, time[:-1]])
    (low, high), before = limits_of(tuned.sensors), np.vstack([ending["reading"], values])[:-1]
    read = (values > low) & (values < high) & ~(tuned.held & (values == before))
    y = np.vstack([ending["y"], np.where(read, values, np.nan) / tuned.filter.space.unit])
    form: Any = jax.tree.structure(
        (tuned.filter.method.start(tuned.anchors[0]), new_monitor(tuned.filter.space))
    )
    carry = form.unflatten(ending[f"carry.{i}"] for i in range(form.num_leaves))
    given = values[time.searchsorted(stamp.time)] if len(time) else ending["reading"][None]
    recording = Recording(y, np.r_[end, time], drive)
    source = Source(recording, stamp, given, log, carry, ending["settled"])
    return Resumable(system, tuned, [source], ending["time_unit"], smooth, progress, seed, [])


def _tuned(system: System, ending: Mapping[str, Any]) -> Tuned:
    def part(head: str, keys: tuple[str, ...]) -> dict[str, Any]:
        return {field_of(key): ending.get(head + key) for key in keys}

    declared, sensors = system._rig.sensors, {}
    for column, saved in ending["sensors"].items():
        own = declared.get(column) or Sensor(saved["reads"])
        if not (own.reads or saved["at"] or column in system.components):
            raise InputError(f"The system has no sensor {column!r}. Give the one that was used.")
        sensors[column] = dataclasses.replace(own, **{key: saved[key] for key in _SENSOR})
    run = keyed(as_run(as_filtered(system), ending["dt"], ending["time_unit"]), None)
    space = StateSpace.of(run, ending["entries"], sensors, **part("space.", _SPACE))
    method: Extended | Ensemble
    if "filter.anchor" in ending:
        method = Extended(**part("filter.", _EXTENDED))
    elif "patches.cells" in ending:
        patches = Patches(**part("patches.", _PATCHES))
        method = Localised(**part("filter.", _ENSEMBLE), patches=patches)
    else:
        method = Ensemble(**part("filter.", _ENSEMBLE))
    return Tuned(
        Filter(method, space, Noise(**part("noise.", _NOISE))), sensors, **part("", _TUNED)
    )
