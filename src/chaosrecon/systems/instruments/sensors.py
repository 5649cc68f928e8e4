"""How a system is seen: each column of a record, as a function of the state.

reading = gain · lagged(h(u, p, t)) + offset + noise,   then wrapped or clipped
"""

import dataclasses
import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from ..._arrays import Real
from ..._checks import listing, positive
from ...errors import InputError
from .space import Space

if TYPE_CHECKING:
    from ..protocol import System

LEARN = "learn"
#: What a sensor can learn, and the value of each that does nothing.
NEUTRAL = {"gain": 1.0, "offset": 0.0, "lag": 0.0}
#: The kinds of noise that grow with the reading.
NOISES = ("proportional", "counts")
#: A kind of noise is stored as its place here.
KINDS = ("constant", *NOISES)
CONSTANT, PROPORTIONAL, COUNTS = range(3)
#: A number, "learn", or a range to learn in.
Setting = Any


@dataclasses.dataclass(frozen=True, repr=False)
class Sensor:
    """An instrument: what it reads, and what it does to that on the way to the record.

    Its reading is `gain * lagged(what it reads) + offset`, with noise, and then wrapped or clipped.
    Give a system its sensors as `sensors={"column": Sensor(...)}`. A column that is named after a
    component, and reads it truly, needs none.

    Parameters
    ----------
    reads : str or callable, optional
        A component's name, a field's name, or a function `(u, params, t)` that gives one number,
        written as a rule is. By default the component that the column is named after.
    gain, offset : float, "learn" or (low, high)
        A number that is known, or one that `calibrate` is to find, if you like within a range.
    lag : float, "learn" or (low, high)
        The time constant τ of a slow sensor, whose value s obeys τ ds/dt = what it reads − s. It
        is in the equations' unit of time, and adds no Lyapunov exponent.
    period : float, optional
        The readings wrap round after this much, as an encoder's do after 360 or 2π.
    limits : (low, high), optional
        The readings stop at these values. Samples that lie there count as gaps.
    digital : bool
        Whether the lag is a running average of the samples, s ← a s + (1 − a) x with
        a = exp(−interval / τ). That is about half a sample ahead of a lag in continuous time.
    at : float or tuple of float, optional
        Where the probe is. In a `PeriodicField` that may be between the points of the grid. With a
        function, it tells a large system's filter which part of the state the function reads.
    noise : float, "proportional" or "counts", optional
        The standard deviation of its noise, in the unit of the readings; or that the noise is a
        share of each reading; or that the readings are counts. By default it is found.

    Attributes
    ----------
    stderr : dict
        For a calibration's sensor, the standard error of each number that was learned.
    colour : (size, memory) or None
        If calibration found that part of its noise lasts: that part's standard deviation, and the
        time over which its correlation falls by a factor of e.
    unsteady : float
        If calibration found that its noise changes: one over the number of samples from which
        filters judge the present noise. Otherwise zero.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> probe = cr.Sensor("x", gain=0.1, offset=2.5)
    >>> rig = cr.remake(cr.systems.lorenz63(), sensors={"volts": probe})
    >>> cr.observe(cr.trajectory(rig, 1), system=rig).state[0].item()
    1.91
    """

    reads: str | Callable[..., ArrayLike] | None = None
    _: dataclasses.KW_ONLY
    gain: Setting = 1.0
    offset: Setting = 0.0
    lag: Setting = 0.0
    period: float | None = None
    limits: tuple[float, float] | None = None
    digital: bool = False
    at: Any = None
    noise: Any = None
    colour: tuple[float, float] | None = None
    unsteady: float = 0.0
    stderr: dict[str, float] = dataclasses.field(default_factory=dict, compare=False)

    def __post_init__(self) -> None:
        if not (self.reads is None or isinstance(self.reads, str) or callable(self.reads)):
            raise InputError(
                "A sensor reads a component, by name, or a function (u, params, t); got "
                f"{self.reads!r}."
            )
        checked = {name: _setting(name, getattr(self, name)) for name in NEUTRAL}
        if checked["gain"] == 0:
            raise InputError('A gain of 0 reads nothing. Give another, or "learn".')
        if checked["lag"] != LEARN and np.min(checked["lag"]) < 0:
            raise InputError(f"A lag is a time, and cannot be negative; got {self.lag!r}.")
        if self.period is not None:
            checked["period"] = positive("period", self.period)
        if self.limits is not None:
            checked["limits"] = as_range("limits", self.limits, finite=False)
        if self.at is not None:
            checked["at"] = _position(self.at)
        if isinstance(self.noise, str) and self.noise not in NOISES:
            raise InputError(
                f'A sensor\'s noise is a number, "proportional" or "counts"; got {self.noise!r}.'
            )
        if not isinstance(self.noise, str | None):
            checked["noise"] = positive("noise", self.noise, or_zero=True)
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @property
    def unknown(self) -> tuple[str, ...]:
        """Which of gain, offset and lag are still to be learned."""
        return tuple(name for name in NEUTRAL if not isinstance(getattr(self, name), float))

    def __repr__(self) -> str:
        reads = getattr(self.reads, "__name__", None) or repr(self.reads)
        parts = [reads] * (self.reads is not None)
        for field in dataclasses.fields(self)[1:-1]:
            if (value := getattr(self, field.name)) != field.default:
                parts.append(
                    f"{field.name}={value:.6g}"
                    if type(value) is float
                    else f"{field.name}={value!r}"
                )
        return f"Sensor({', '.join(parts)})"


@dataclasses.dataclass(frozen=True)
class Wiring:
    """A system's sensors, by column.

    All compare equal. No kernel reads one, so other sensors must not be another program.
    """

    sensors: dict[str, Sensor] = dataclasses.field(compare=False)


def as_wiring(sensors: Mapping[str, Sensor] | None, system: "System") -> Wiring | None:
    """The sensors wired to the system, or None if there are none."""
    if sensors is None:
        return None
    if not isinstance(sensors, Mapping) or not all(isinstance(name, str) for name in sensors):
        raise InputError('sensors is a dict by column name, such as {"volts": Sensor("x")}.')
    found = {k: v if isinstance(v, Sensor) else Sensor(v) for k, v in sensors.items()}
    space = system._space
    found = {column: wired(column, sensor, system, space) for column, sensor in found.items()}
    return Wiring(found) if found else None


def wired(column: str, sensor: Sensor, system: Any, space: Any) -> Sensor:
    """The sensor, if the system has what it reads. At a site of a lattice it reads a component."""
    name, components = sensor.reads or column, system.components
    fields = system._fields.names if system._fields else ()
    if sensor.at is not None:
        _require_inside(column, sensor.at, space)
        if callable(name) or name in fields:
            return sensor
        if sensor.reads is None and len(fields) == 1:
            return dataclasses.replace(sensor, reads=min(fields))
        if fields:
            raise InputError(
                f"The probe of column {column!r} must read one of the fields {listing(fields)}; "
                f"got {name!r}."
            )
        here = space.distance(space.positions, np.array(sensor.at)) <= 1e-9 * space.extent.max()
        if here.sum() == 1 and sensor.reads in (None, components[here.argmax()]):
            return dataclasses.replace(sensor, reads=components[here.argmax()], at=None)
        raise InputError(
            f"No single component lies at the probe of column {column!r}, and only a PeriodicField "
            "has values between its points. Name a component, or give a function, to read."
        )
    if not callable(name) and name not in components:
        remedy = f"Give it one of {listing(components)}, or a function of the state, to read."
        raise InputError(
            f"The sensor of column {column!r} reads {name!r}, which is not a component. "
            + ("Say where in that field its probe is, with at=." if name in fields else remedy)
        )
    return sensor


def _require_inside(column: str, at: tuple[float, ...], space: Space) -> None:
    if space is None or len(at) != len(space.periods):
        has = f"has {len(space.periods)}" if space else "has none. Give it positions"
        raise InputError(
            f"The probe of column {column!r} has a position along {len(at)} axes, but the system "
            f"{has}."
        )
    low = space.positions.min(axis=0)
    high = np.where(np.isfinite(space.periods), low + space.periods, space.positions.max(axis=0))
    if (np.abs(at - (low + high) / 2) > (high - low) * (0.5 + 1e-6)).any():
        place = ", ".join(f"{x:g}" for x in at)
        spans = " × ".join(f"[{a:g}, {b:g}]" for a, b in zip(low, high, strict=True))
        raise InputError(
            f"The probe of column {column!r} is at ({place}), outside the domain {spans}. Give its "
            "position in the equations' unit of length, from the same origin."
        )


def _position(at: float | Sequence[float]) -> tuple[float, ...]:
    try:
        place = tuple(map(float, np.atleast_1d(at)))
    except (TypeError, ValueError):
        place = ()
    if not place or not np.isfinite(place).all():
        raise InputError(f"at must be a position, such as 1.5 or (1.5, 2); got {at!r}.")
    return place


def limits_of(sensors: Mapping[str, Sensor]) -> np.ndarray:
    """The lowest and the highest reading of each sensor, as two rows. No limit is an infinity."""
    return np.transpose([one.limits or (-np.inf, np.inf) for one in sensors.values()])


def is_probe(sensor: Sensor) -> bool:
    """Whether it reads a field, and not a component or a function."""
    return sensor.at is not None and not callable(sensor.reads)


def is_plain(column: str, sensor: Sensor) -> bool:
    """Whether the column simply is the component of that name."""
    same = all(getattr(sensor, name) == value for name, value in NEUTRAL.items())
    return (
        same
        and sensor.reads in (None, column)
        and not (sensor.period or sensor.limits or sensor.at)
    )


def lagged(s: Array, before: Array, after: Array, dt: Real, lag: Array) -> Array:
    """s after a step `dt` of τ s′ = h − s, exactly, if h goes straight from `before` to `after`."""
    ratio = dt / lag + 1e-30
    decay, mean = jnp.exp(-ratio), -jnp.expm1(-ratio) / ratio
    return decay * s + (mean - decay) * before + (1 - mean) * after


def require_known(column: str, sensor: Sensor) -> None:
    if sensor.unknown:
        raise InputError(
            f"The {sensor.unknown[0]} of sensor {column!r} is not known yet. Calibrate first, and "
            "use the result; learn=() holds the equations' own parameters as they are."
        )


def is_prior(value: object) -> bool:
    """Whether it is meant as a SciPy distribution."""
    return hasattr(value, "cdf")


def as_range(name: str, pair: Any, finite: bool = True) -> tuple[float, float]:
    try:
        low, high = map(float, pair)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be two numbers, (low, high); got {pair!r}.") from error
    if not low < high:
        raise InputError(f"The range of {name}, ({low:g}, {high:g}), is empty. Put low below high.")
    if finite and not math.isfinite(high - low):
        raise InputError(f"The range of {name} must be finite; got ({low:g}, {high:g}).")
    return low, high


def _setting(name: str, value: float) -> Setting:
    if isinstance(value, str) and value == LEARN:
        return LEARN
    if isinstance(value, tuple | list) or np.ndim(value) == 1:
        return as_range(name, value)
    number = value.item() if hasattr(value, "item") and not np.ndim(value) else value
    if isinstance(number, bool) or not (isinstance(number, numbers.Real) and math.isfinite(number)):
        raise InputError(f'{name} must be a number, "learn" or a range (low, high); got {value!r}.')
    return float(number)
