"""What a calibration found of the rig, in plain words."""

import numpy as np

from ..._checks import listing
from ...systems.sensors import Sensor
from ..filters.passes import Filter, filtered
from ..model import StateSpace
from ..orbit import Orbit
from ..screening import STEP, WILD, Finding, wild_words
from ..unknowns import PARAMETER
from .hypotheses import CLEAR, is_slight
from .locate import Located
from .result import with_error

#: A reading this many standard deviations from its forecast is no noise, even in a million samples.
_WILD = 8.0


def findings_of(
    located: Located,
    sensors: dict[str, Sensor],
    space: StateSpace,
    theta: np.ndarray,
    paths: list[Orbit],
    filter: Filter,
    fits: bool,
) -> list[Finding]:
    """`sensors` hold what was learned of them, and `paths` are the filter's orbits."""
    found, columns = list(located.problem.record.measurements.findings), list(sensors)
    if fits:
        found += _wild(located, filter, paths)
    for j, kind in sorted(located.faults):
        sensor = sensors[columns[j]]
        change = getattr(sensor, kind) - getattr(located.declared[j], kind)
        # A correction leans on the sensors, and a large system's were only suspected.
        unsure = space.large or getattr(space.system, "correction", None)
        faint = space.large and abs(change) < CLEAR * sensor.stderr[kind]
        if faint or (unsure and is_slight((j, kind), change, space)):
            continue
        size = with_error(getattr(sensor, kind), sensor.stderr[kind])
        what = {
            "gain": "a gain of",
            "offset": "an offset of",
            "lag": "a lag, with a time constant of",
        }
        words = f"Column {columns[j]!r} has {what[kind]} {size}."
        if kind == "lag" and not located.timed:
            words += (
                " The record cannot tell a slow probe from a running average of the samples, which"
                " is half a sample ahead of it, so the state's errors are wide. To settle that,"
                f' declare Sensor(lag="learn", digital=False or True); {sensor.digital} was taken.'
            )
        found.append(Finding(kind, columns[j], words))
    if space.refinement > 1:
        step = float(space.system.dt / space.refinement)
        words = f"The solver's step was too long for these data. A step of dt = {step:.3g} is used."
        found.append(Finding(STEP, "", words))
    for one, part in zip(located.unknowns.each, located.unknowns.split(theta), strict=True):
        if one.bounds and (np.abs(part + one.angle(one.guess)) > 5).any():
            name = one.name if one.kind == PARAMETER else f"The {one.kind} of {columns[one.name]}"
            found.append(Finding("range", "", f"{name} lies at an end of its range. Widen that."))
    for rival in located.rivals:
        which = np.array(space.system.components)[
            (rival.apart / space.scale[: space.size])[space.entries] > 0.05
        ]
        words = f"Another answer fits as well, with {rival.words}."
        if len(which):
            words += f" It differs in {listing(which, 8)}, whose errors are therefore wide."
        found.append(Finding("rival", "", words))
    return found


def _wild(located: Located, filter: Filter, paths: list[Orbit]) -> list[Finding]:
    """Single readings within the usual range that the equations show to be wild."""
    whole, rows = located.problem.record.recordings, []
    starts = np.cumsum([0, *(len(one.y) for one in whole)])
    for path, one, start in zip(paths, whole, starts, strict=False):
        part, track = path.recording, filtered(filter, path.recording)
        size = (
            np.abs(np.nan_to_num(filter.space.miss(part.y, track.forecast, np))) / track.spread**0.5
        )
        calm = np.pad(size, [(1, 1), (0, 0)]) < _WILD / 2
        row, column = np.nonzero((size > _WILD) & calm[:-2] & calm[2:] & path.settled[:, None])
        rows.append([start + np.searchsorted(one.time, part.time[row]), column])
    row, column = np.hstack(rows)
    names = list(located.problem.sensors)
    return [
        Finding(WILD, names[j], f"Column {names[j]!r} {wild_words(row[column == j], starts)}")
        for j in np.unique(column)
    ]
