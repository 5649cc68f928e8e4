"""Equations and measurements, checked against each other and put in the filters' units."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from .._precision import precision
from .._types import SensorNoise
from ..errors import InputError, warn
from ..systems.instruments.sensors import Sensor
from ..systems.kinds.delay import DelayFlow
from ..systems.kinds.flow import Flow
from ..systems.protocol import System, keyed, require_system, too_coarse
from ..systems.remaking import remake
from .climate import Climate, climate, probed, scale_of
from .impacts import walled
from .model import StateSpace
from .record import Measurements, Record, record_of, rows_in, thinned
from .speed import ABSURD, motion, slowness, wrong_interval

#: This many samples show all of the motion: in a time scale, and while an entry moves by its
#: standard deviation.
_DENSE, _STRIDE = 4, 2.5


class Unsuitable(InputError):
    """A filter cannot be run, although nothing is wrong with the equations or the data."""


class Problem(NamedTuple):
    space: StateSpace
    record: Record
    #: What the equations do when left to run.
    free: Climate
    seed: int

    @property
    def anchors(self) -> np.ndarray:
        """States on the equations' attractor, in the filters' units."""
        return self.free.states / self.space.scale

    @property
    def sensors(self) -> dict[str, Sensor]:
        return self.record.measurements.sensors

    @property
    def time_unit(self) -> str:
        unit = self.record.measurements.data[0].attrs["time_unit"]
        return time_unit_of(self.space.system, unit if self.space.clock == 1 else "sample")

    @property
    def slowness(self) -> float:
        """The equations' time scale over the data's, or 1 if that cannot be told."""
        return slowness(self.space, self.anchors, self.record.opening[0], self.free.rests)

    @property
    def spare(self) -> int:
        """The factor by which the record can be thinned, and still show its fastest motion."""
        record, rows = self.record, rows_in(self.record.recordings)
        if record.timescale < 2 * _DENSE or any(one.digital for one in self.sensors.values()):
            return 1
        fastest = motion(self.space, self.anchors, record.opening[0], met=False)
        return max(1, min(int(record.timescale / max(_DENSE, _STRIDE * fastest)), rows // 600))

    @property
    def subgrid(self) -> np.ndarray:
        """Each entry's error from waves that its grid lacks: half that of its shortest ones."""
        fields = self.space.system._fields
        share = fields.unresolved(self.free.states[:, : self.space.size]) if fields else 0.0
        return share / 2 * np.sqrt(np.mean(self.anchors**2, axis=0))

    def warn_if_coarse(self) -> None:
        if note := too_coarse(self.space.system, self.free.states[:, : self.space.size]):
            warn(note)

    def on(self, space: StateSpace) -> "Problem":
        """The problem with other equations or sensors, in the units that suit those."""
        return _posed(space, self.record, self.seed)

    def thinned(self, every: int) -> "Problem":
        record = thinned(self.record, every)
        space = self.space.but(interval=record.interval, timescale=record.timescale)
        return self._replace(space=space, record=record)


def time_unit_of(system: System, unit: str) -> str:
    """The record's unit of time, if it names one, and else the system's."""
    return system.time_unit if unit in ("sample", "time unit") else unit


def pose(
    system: System,
    measured: Measurements,
    noise: SensorNoise | None,
    seed: int,
    share: float = 1.0,
    clocked: bool = True,
    wrap: Callable[[System], System] | None = None,
) -> Problem:
    """The opening stretch takes `share` of the longest recording at most.

    Unless the record is `clocked` in the equations' time, a sample is taken to be two steps.
    `wrap` is applied to the system once its step suits the record.
    """
    entries, about = require_equations(system, "system"), measured.data[0].attrs
    clock = 1.0 if clocked else 2 * system.dt / about["dt"]
    require_interval(system, about["dt"] * clock, about["time_unit"] if clocked else "")
    system = as_run(system, about["dt"], about["time_unit"])
    for one in measured.data * (not system._stepping.refinable):
        require_whole_steps(system, one.time.values)
    system = keyed(wrap(system) if wrap else system, None)
    space = StateSpace.of(system, entries, measured.sensors).following(measured.drives[0])
    given = space.lag
    space = space.but(clock=clock, lag=np.where(given > 0, given, system.dt))
    start = float(measured.data[0].time[0])
    space = walled(probed(space, start), start)
    unwrapped = space.turn[space.slots] * np.abs(space.gain) * space.direct
    turns = np.where(space.period > 0, space.period, unwrapped)
    record = record_of(measured, turns, system.u0.size, space.large, noise, share)
    # A lag that is to be learned starts short.
    learned = ["lag" in one.unknown for one in measured.sensors.values()]
    lag = np.where(learned, clock * record.interval * record.timescale / 4, given)
    space = space.but(
        unit=record.unit, interval=record.interval, timescale=record.timescale, lag=lag
    )
    return _posed(space, record, seed)


def as_run(system: System, dt: float, time_unit: str) -> System:
    """The system with a step that divides the interval `dt`, unless it can stop between steps."""
    return system if system._stepping.refinable else match_step(system, dt, time_unit)[0]


def _posed(space: StateSpace, record: Record, seed: int) -> Problem:
    free = climate(space, record, np.random.default_rng([seed, 0]))
    return Problem(space.but(scale=scale_of(space, record, free)), record, free, seed)


def require_likely_interval(problem: Problem) -> None:
    if not 1 / ABSURD < (factor := problem.slowness) < ABSURD:
        raise wrong_interval(problem.record.interval, factor)


def odd_units(problem: Problem) -> list[str]:
    """A warning for each column that is of another size altogether than the equations give."""
    record, free = problem.record, problem.free
    ratio = np.hypot(record.centre, record.unit) / (np.hypot(free.centre, free.seen) + 1e-300)
    angle = problem.space.turn[problem.space.slots] > 0
    moving = (free.seen > 1e-6 * np.abs(free.centre)) & ~angle & (not free.rests)
    return [
        f"Column {name!r} is {times:.2g} times what the equations give. Check its unit."
        for name, times, counts in zip(problem.sensors, ratio, moving, strict=True)
        if counts and 1e-20 < times < 1e20 and not 1 / 30 < times < 30
    ]


def require_equations(system: System, name: str) -> np.ndarray:
    """The entry of the state that each component is."""
    require_system(system, name)
    if system._origin.learned:
        raise InputError(f"{name} must be equations, such as a Flow or a Map, and not a model.")
    size = system.u0.size
    with precision(64):
        found = np.asarray(system.physical(jnp.arange(size, dtype=float)))
        entries = np.clip(np.nan_to_num(found), 0, size - 1).astype(int)
        same = np.array_equal(system.physical(jnp.asarray(system.u0)), system.u0[entries])
    if not same or not np.array_equal(entries, found):
        raise Unsuitable(
            f"The components of {system.name} are not entries of its state, and a filter can "
            "estimate only those. Make the entries the components, and measure with a Sensor."
        )
    return entries


def match_step(system: Any, dt: float, time_unit: str) -> tuple[System, int]:
    """The equations, and how many of their steps make an interval `dt` of the measurements."""
    require_interval(system, dt, time_unit)
    ratio = dt / system.dt
    if round(ratio) >= 1 and abs(ratio - round(ratio)) < 1e-4 * ratio:
        return system, round(ratio)
    steps = int(np.ceil(ratio))
    if hasattr(system, "with_step") and isinstance(system.equations, Flow):
        return system.with_step(dt / steps), steps
    if not isinstance(system, Flow | DelayFlow):
        raise InputError(
            f"The sampling interval, {dt:g}, is not a whole multiple of the system's step, "
            f"{system.dt:g}. Give the right interval (dt=, --dt)."
        )
    return remake(system, dt=dt / steps), steps


def require_interval(system: System, dt: float, time_unit: str) -> None:
    if time_unit == "sample" and system.dt != 1:
        raise InputError(
            "The observations have no times, so they cannot be held against the equations. Give "
            f"their sampling interval (dt=, --dt); the solver's step is {system.dt:g}."
        )
    if (ratio := dt / system.dt) > 10_000:
        raise InputError(
            f"One sampling interval, {dt:g}, is {ratio:,.0f} steps of the equations. Give the "
            "interval in the equations' unit of time (dt=, --dt), or lengthen their step."
        )


def require_whole_steps(system: System, time: np.ndarray) -> None:
    steps = np.diff(time) / system.dt
    if (odd := np.abs(steps - np.round(steps)) > 0.02).any():
        raise InputError(
            f"The sample at row {odd.argmax() + 1} (counting from 0) does not come a whole "
            f"number of steps, of {system.dt:g}, after the one before. Only a Flow can stop "
            "between steps: use a step that divides the intervals, or resample the record."
        )
