"""Which records are followed from a first state. In the others, a filter finds the state."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._types import SensorNoise
from ...data.timescales import filled_time_scale
from ...errors import InputError
from ...systems.instruments.sensors import KINDS, NOISES
from ...systems.protocol import System
from ..problem import Unsuitable
from ..record import Measurements, given_noise
from .noises import suits

#: The most components or sensors, and the most rows. A fit takes thousands of passes over the
#: record, and each costs the cube of the number of components.
_MOST, _MOST_ROWS = 16, 10_000
#: A record that does not demand a posterior gets one only if it has at most this many rows.
UNASKED = 2000
#: The time scales that a filter needs to find the state.
_SETTLING = 15


def with_kinds(record: Measurements, noise: SensorNoise | None) -> tuple[Measurements, Any]:
    """The record with any kinds of `noise` given to its sensors, and the shares that are left."""
    told = noise if isinstance(noise, Mapping) else dict.fromkeys(record.sensors, noise)
    if odd := [one for one in told.values() if isinstance(one, str) and one not in NOISES]:
        raise InputError(f'noise must be a number, "proportional" or "counts"; got {odd[0]!r}.')
    shares = {name: None if isinstance(one, str) else one for name, one in told.items()}
    given_noise(shares, list(record.sensors))
    sensors, table = {}, np.vstack(record.values)
    for j, (column, sensor) in enumerate(record.sensors.items()):
        one = sensor.noise if told.get(column) is None else told[column]
        raw = [each[1][:, j] for each in record.replicates if each is not None]
        if one in NOISES and not suits(
            KINDS.index(one), np.concatenate(raw) if raw else table[:, j]
        ):
            need = "whole numbers, none below zero" if one == NOISES[1] else "above zero"
            raise InputError(
                f"With noise={one!r}, the readings of {column!r} must be {need}, and they are not. "
                "Mend the column, or leave its noise to be found."
            )
        changed = isinstance(one, str) or sensor.noise in NOISES
        sensors[column] = (
            dataclasses.replace(sensor, noise=one if one in NOISES else None) if changed else sensor
        )
    numbers = any(one is not None for one in shares.values())
    return record._replace(sensors=sensors), (
        shares if isinstance(noise, Mapping) else noise
    ) if numbers else None


def demand(record: Measurements, start: object, fewest: int) -> tuple[str, str] | None:
    """What it is about a record that needs a first state, and how to do without; if anything."""
    samples = sum(int((~np.isnan(y)).any(axis=1).sum()) for y in record.values)
    if start is not None:
        return "start", "Do without that"
    if any(one is not None for one in record.replicates):
        return "A record whose times repeat", "Take the mean at each time"
    if samples < fewest:
        return f"A record that is too short, with under {fewest} samples,", "Record for longer"
    return None


def hindrance(system: System, record: Measurements, most_rows: int = _MOST_ROWS) -> str:
    """What the posterior needs and lacks here, or else nothing."""
    if system.u0.size != len(system.components):
        return "equations with no delay"
    if max(system.u0.size, len(record.sensors)) > _MOST:
        return f"equations with {_MOST} components and sensors at most"
    return f"{most_rows:,} rows at most" if sum(map(len, record.values)) > most_rows else ""


def require_within_scope(demanded: tuple[str, str], system: System, record: Measurements) -> None:
    if needed := hindrance(system, record):
        raise Unsuitable(f"{demanded[0]} needs {needed}. {demanded[1]}.")


def has_growing_noise(record: Measurements) -> bool:
    return any(one.noise in NOISES for one in record.sensors.values())


def is_transient(record: Measurements) -> bool:
    """Whether each recording is over before a filter could have found the state."""
    return all(len(y) < _SETTLING * filled_time_scale(y) for y in record.values if len(y) > 3)


def may_grow_with_reading(system: System, record: Measurements) -> bool:
    """Whether some column's noise could well be proportional, or that of counts."""
    for y in np.vstack(record.values).T:
        y = y[~np.isnan(y)]
        if y.min() < 0 or y.max() < 20 * y.min():
            continue
        if system.discrete:
            # A map's samples show nothing of their noise without the equations.
            grows = (y == np.round(y)).all()
        else:
            level, rough = y[1:-2] + y[2:-1], np.abs(np.diff(y, 3))
            high = level > np.median(level)
            grows = high.any() and np.median(rough[high]) > 2 * np.median(rough[~high])
        if grows:
            return True
    return False
