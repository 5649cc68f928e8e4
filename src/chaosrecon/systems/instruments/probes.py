"""Sensors in a field. All that read one field share its transform."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from jaxtyping import Array, ArrayLike

from ...data.grids import label_place, positions_of
from ..protocol import System
from .sensors import Sensor, is_probe, wired

#: For each field, the numbers of the sensors that read it, and their positions.
Probes = dict[str, tuple[np.ndarray, np.ndarray]]


def probes_of(sensors: Mapping[str, Sensor]) -> Probes:
    groups: dict[str, list[tuple[int, tuple[float, ...]]]] = {}
    for j, (column, sensor) in enumerate(sensors.items()):
        if is_probe(sensor):
            groups.setdefault(str(sensor.reads or column), []).append((j, sensor.at))
    return {
        field: (np.array([j for j, _ in each]), np.array([at for _, at in each]))
        for field, each in groups.items()
    }


def with_probed(values: Array, probes: Probes, system: System, u: Array, t: ArrayLike) -> Array:
    """`values`, one for each sensor, with the probes' own put in."""
    for field, (rows, at) in probes.items():
        assert system._fields is not None
        values = values.at[rows].set(system._fields.values(field, u, t, at))
    return values


def implied(system: System, data: xr.Dataset) -> dict[str, Sensor]:
    """A probe for each column that says where it is, unless it is a component that is there."""
    found: dict[str, Sensor] = {}
    if (space := system._space) is None or not system._fields:
        return found
    own, placed = dict(zip(system.components, space.positions, strict=True)), positions_of(data)
    labelled, count = data.attrs["labelled"], data.sizes["component"]
    places = np.column_stack([*placed.values(), np.zeros((count, 0))])
    named = data["field"].values if "field" in data.coords else [data.attrs.get("field")] * count
    for column, at, field in zip(data.component.values.tolist(), places, named, strict=True):
        if column in system._rig.sensors or column in system._rig.inputs:
            continue
        if column not in own and (said := label_place(column)):
            field, at = said
        # A finer grid has the same labels at other places. A line's labels have always decided.
        elif not placed or (
            labelled and column in own and (len(at) == 1 or np.allclose(at, own[column]))
        ):
            continue
        found[column] = wired(column, Sensor(field and str(field), at=tuple(at)), system, space)
    return found
