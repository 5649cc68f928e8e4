"""Equations with their sensors' readings as further components, for a network to learn.

A network reads some of the components that it predicts. So a column that is not simply a component
of the equations is made one.
"""

import dataclasses
import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from .._arrays import Params
from .._precision import precision
from ..assimilation.calibration.corrected import with_parameters
from ..assimilation.problem import match_step
from ..data.record import TrainingData
from ..errors import InputError
from ..systems.instruments.probes import probes_of, with_probed
from ..systems.instruments.sensors import Sensor, is_plain, is_probe, lagged, require_known
from ..systems.protocol import State, System


def reading_label(column: str) -> str:
    """For a column that is named after a component which it does not truly show."""
    return f"{column} reading"


class Sensed(System):
    """The state is that of the equations, and then the readings. A step is one sample."""

    equations: System
    #: These replace the equations' own, so that training can reach them.
    params: Params
    u0: np.ndarray
    components: tuple[str, ...] = eqx.field(static=True)
    #: A `Sensor` for each reading, with its `reads` filled in; and the steps in a sample.
    probes: tuple[Sensor, ...] = eqx.field(static=True)
    steps: int = eqx.field(static=True)

    dt = property(lambda self: self.equations.dt * self.steps)  # type: ignore[assignment]
    t0 = property(lambda self: self.equations.t0)  # type: ignore[assignment]
    name = property(lambda self: self.equations.name)  # type: ignore[assignment]
    discrete = property(lambda self: self.equations.discrete)  # type: ignore[assignment]

    @property
    def unsensed(self) -> System:
        return with_parameters(self.equations, self.params)

    def true_readings(self, u: State, t: ArrayLike) -> State:
        """What the sensors would read if they had no lag."""
        system = self.unsensed
        values = [
            system._rig.read(one.reads, u, t)
            if callable(one.reads)
            else u[0 if is_probe(one) else system.components.index(str(one.reads))]
            for one in self.probes
        ]
        probes = probes_of({str(j): one for j, one in enumerate(self.probes)})
        gain, offset = jnp.array([[one.gain, one.offset] for one in self.probes], u.dtype).T
        return gain * with_probed(jnp.stack(values), probes, system, u, t) + offset

    def step(self, u: State, t: ArrayLike) -> State:
        system, (u, first) = self.unsensed, jnp.split(jnp.asarray(u), [self.equations.u0.size])
        lag = jnp.array([one.lag or 1e-9 * self.dt for one in self.probes], u.dtype)

        def one(i: Array, now: tuple[State, State, State]) -> tuple[State, State, State]:
            time = t + jnp.asarray(i, u.dtype) * system.dt
            h = self.true_readings(moved := system.step(now[0], time), time + system.dt)
            return moved, lagged(now[1], now[2], h, system.dt, lag), h

        u, slow, h = jax.lax.fori_loop(0, self.steps, one, (u, first, self.true_readings(u, t)))
        digital = np.array([one.digital or self.discrete for one in self.probes])
        readings = jnp.where(digital, lagged(first, h, h, self.dt, lag), slow)
        # A slow sensor's own state goes on beyond its limits, so it is left unclipped.
        limits = [(not one.lag and one.limits) or (-math.inf, math.inf) for one in self.probes]
        return jnp.concatenate([u, readings.clip(*jnp.array(limits, u.dtype).T)])

    def __repr__(self) -> str:
        return repr(self.unsensed)


def sensed(physics: System, record: TrainingData) -> tuple[System, TrainingData]:
    """The equations and the record, with a component for each column that needs a sensor."""
    known = physics._rig.sensors
    sensors = {c: known[c] for c in record.observed if c in known and not is_plain(c, known[c])}
    if not sensors:
        return physics, record
    for column, sensor in sensors.items():
        require_known(column, sensor)
        if sensor.period:
            raise InputError(
                f"Column {column!r} wraps round, and a network cannot learn such jumps. Give it "
                "the angle's sine and cosine, each with a sensor; or use calibrate and reconstruct."
            )
    labels = {c: reading_label(c) if c in physics.components else c for c in sensors}
    equations, steps = match_step(physics, record.dt, record.time_unit)
    params = getattr(equations, "params", None)
    fields: Any = {
        "equations": equations,
        "params": dict(params) if isinstance(params, dict) else {},
        "u0": equations.u0,
        "components": (*equations.components, *labels.values()),
        "probes": tuple(
            dataclasses.replace(one, reads=one.reads or c) for c, one in sensors.items()
        ),
        "steps": steps,
    }
    system = Sensed(**fields)
    with precision(64):
        first = np.asarray(system.true_readings(jnp.asarray(system.u0), jnp.asarray(system.t0)))
    system = dataclasses.replace(system, u0=np.append(system.u0, first))
    record = dataclasses.replace(record, observed=tuple(labels.get(c, c) for c in record.observed))
    if record.labels is not None:
        new = [name for name in record.observed if name not in record.labelled]
        table = np.pad(record.labels, [(0, 0), (0, len(new))], constant_values=np.nan)
        record = dataclasses.replace(record, labels=table, labelled=(*record.labelled, *new))
    return system, record
