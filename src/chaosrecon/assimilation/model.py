"""The state-space model: equations, the sensors that look at them, and the noise of each.

With F the equations from one sample to the next, and h what the sensors read:

    x[k+1] = F(x[k]) + q η[k]          y[k] = h(x[k]) + r ε[k]

η and ε are white Gaussian noise of unit variance; q is the model error and r the sensors' noise.
x and y are in units of their standard deviations. After the system's own entries, x has one for
each slow sensor, then one for each noise with a memory, and then one for each drifting parameter.
"""

import functools
import math
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any, NamedTuple, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PyTree

from .._arrays import AnyArray, Real
from .._precision import precision
from ..systems.instruments.inputs import Drive
from ..systems.instruments.probes import Probes, probes_of, with_probed
from ..systems.instruments.sensors import CONSTANT, COUNTS, KINDS, NEUTRAL, Sensor, is_probe, lagged
from ..systems.kinds.equations import Equations
from ..systems.kinds.map import Map
from ..systems.protocol import System, advance, keyed, step_by, steps_over, surfaces
from ..systems.remaking import replaced
from ..systems.rules.events import inside
from .calibration.corrected import innermost

#: Runs go side by side in one of these numbers, so that few programs are compiled.
_FEW, _MANY = 40, 256
#: A system with more components is large. It shows its habits in few runs, and in a short time.
LARGE, FEWEST = 64, 8
#: A filter starts afresh after a pause of this many intervals plus this many time scales.
_PAUSE = 200, 50


class Noise(NamedTuple):
    """r for each sensor, q over a usual interval, and the inflation of an ensemble."""

    r: Any
    q: Any
    inflation: AnyArray


class StateSpace(eqx.Module):
    """Times are those of the record. A new clock, interval or gain compiles nothing."""

    system: System
    #: For each sensor: the entry that it reads, or else its function; and its settings.
    slots: np.ndarray
    functions: tuple[Callable[..., ArrayLike] | None, ...]
    gain: np.ndarray
    offset: np.ndarray
    lag: np.ndarray
    digital: np.ndarray
    #: Zero where readings do not wrap.
    period: np.ndarray
    #: The sensors that have a lag.
    slow: tuple[int, ...] = eqx.field(static=True)
    #: The entry of the state that each component is.
    entries: np.ndarray
    #: The units of x and of y.
    scale: np.ndarray
    unit: np.ndarray
    #: The usual time between samples, and the record's time scale in such intervals.
    interval: np.ndarray
    timescale: np.ndarray
    #: The equations' time in a unit of the record's, and how many steps replace each of theirs.
    clock: np.ndarray
    refinement: np.ndarray
    #: For each entry, 2π if it is an angle and else zero.
    turn: np.ndarray
    #: The entries below whose zero the rule is not defined, if there are any.
    positive: np.ndarray | None = None
    #: For each event, the sign that its `when` never leaves, or else zero.
    walls: np.ndarray | None = None
    #: The sensors that read a field; and for each sensor, whether it reads an entry.
    probes: Probes = eqx.field(default_factory=dict)
    plain: tuple[bool, ...] = eqx.field(static=True, default=())
    #: The sensors whose noise has a memory; and `Sensor.colour` of every sensor, as two rows.
    coloured: tuple[int, ...] = eqx.field(static=True, default=())
    colour: np.ndarray | None = None
    #: `Sensor.unsteady` of every sensor, if any has it.
    unsteady: np.ndarray | None = None
    #: The lowest and highest reading before the noise, as two rows, if some sensor saturates.
    saturation: np.ndarray | None = None
    #: If some sensor's noise grows with its reading: the place of each one's kind in `KINDS`.
    kinds: np.ndarray | None = None

    @classmethod
    def of(
        cls, system: System, entries: np.ndarray, sensors: Mapping[str, Sensor], **known: Any
    ) -> "StateSpace":
        """A space in the user's units, unless `known` gives others. Unknowns have no effect yet."""
        each, size = list(sensors.values()), system.u0.size
        reads = [sensor.reads or column for column, sensor in sensors.items()]
        places = dict(zip(system.components, entries, strict=True))
        slots = np.array([places.get(one, 0) if isinstance(one, str) else 0 for one in reads])
        functions = tuple(one if callable(one) else None for one in reads)
        gain, offset, lag = (
            np.array([neutral if name in one.unknown else getattr(one, name) for one in each])
            for name, neutral in NEUTRAL.items()
        )
        slow = tuple(j for j, one in enumerate(each) if one.lag)
        digital = np.array([one.digital or system.discrete for one in each])
        period, one = np.array([one.period or 0.0 for one in each]), np.asarray(1.0)
        coloured = tuple(j for j, one in enumerate(each) if one.colour)
        colour = np.transpose([one.colour or (0.0, 1.0) for one in each])
        unsteady = np.array([one.unsteady for one in each])
        kinds = np.array(
            [KINDS.index(one.noise) if one.noise in KINDS else 0.0 for one in each], float
        )
        size += len(slow) + len(coloured) + len(drifts_of(system))
        plain: dict[str, Any] = dict.fromkeys(("interval", "timescale", "clock", "refinement"), one)
        plain |= {"scale": np.ones(size), "unit": np.ones(len(each)), "turn": np.zeros(size)}
        return cls(
            system, slots, functions if any(functions) else (), gain, offset, lag, digital, period,
            slow, entries, **plain | known,
            probes=probes_of(sensors), coloured=coloured, colour=colour if coloured else None,
            unsteady=unsteady if unsteady.any() else None, kinds=kinds if kinds.any() else None,
            plain=tuple(not (callable(one.reads) or is_probe(one)) for one in each),
        )  # fmt: skip

    def but(self, **changes: object) -> "StateSpace":
        numbers: dict[str, np.ndarray] = {
            k: np.asarray(v, float) for k, v in changes.items() if isinstance(v, float | int)
        }
        return replaced(self, **changes | numbers)  # type: ignore[type-var]

    def following(self, drive: Drive | None) -> "StateSpace":
        """The space with its system driven by a recording's inputs."""
        if drive is None:
            return self
        return self.but(system=self.system._rig.driven(drive, self.system.t0))

    @property
    def size(self) -> int:
        """The entries of x that are the system's own."""
        return self.system.u0.size

    @property
    def wandering(self) -> int:
        """The last entries of x, which noise alone moves. Their unit is 1."""
        return len(self.coloured) + len(drifts_of(self.system))

    @property
    def iterates(self) -> bool:
        """Whether the system is a map, so that what pushes it comes after each step."""
        return isinstance(innermost(self.system), Map)

    @property
    def scalable(self) -> bool:
        """Whether a factor on r and q is a factor on every noise that there is."""
        return not self.wandering and self.kinds is None and self.unsteady is None

    def widened(self, states: np.ndarray) -> np.ndarray:
        """States with the system's own entries, and usual values for the others."""
        own = states[..., : self.size]
        none = np.zeros((*own.shape[:-1], self.wandering))
        return np.concatenate([own, own[..., self.slots[list(self.slow)]], none], axis=-1)

    def drifted(self, x: Array) -> "StateSpace":
        """The space with its drifting parameters set to the values that they have at x."""
        if not (drifts := drifts_of(self.system)):
            return self
        system: Any = self.system
        each = zip(drifts.items(), x[-len(drifts) :], strict=True)
        now = {name: system.params[name] + reach * entry for (name, (reach, _)), entry in each}
        return self.but(system=replaced(system, params=system.params | now))

    def renewal(self, span: Real, xp: ModuleType = jnp) -> AnyArray:
        """The standard deviation that noise adds to each of the wandering entries over a `span`."""
        span, colour = self.clock * span, cast(Any, self.colour)
        lasting = [-xp.expm1(-2 * span / colour[1, j]) for j in self.coloured]
        walking = [span * (step / reach) ** 2 for reach, step in drifts_of(self.system).values()]
        own = xp.zeros(len(self.scale) - self.wandering)
        return xp.concatenate([own, xp.array([*lasting, *walking]) ** 0.5])

    @property
    def large(self) -> bool:
        return len(self.entries) > LARGE

    @property
    def direct(self) -> np.ndarray:
        """The sensors that read an entry as it is."""
        return np.array(self.plain)

    @property
    def indirect(self) -> bool:
        """Whether any sensor does not."""
        return not all(self.plain)

    @property
    def prompt(self) -> np.ndarray:
        """Which sensors show a component directly, and have no lag."""
        return self.direct & (self.lag == 0)

    @property
    def steps(self) -> int:
        """The solver's steps in a usual interval."""
        return max(
            1, int(np.ceil(self.clock * self.interval * self.refinement / self.system.dt - 1e-4))
        )

    @property
    def timed(self) -> System:
        """The system as it is run: with its inputs on its own clock."""
        system = self.system
        if system._rig.drive is not None:
            system = system._rig.driven(system._rig.drive.rescaled(self.clock), system.t0)
        return system if self.positive is None else _floored(system, self.positive)

    def spans(self, time: np.ndarray) -> np.ndarray:
        """The time from each sample to the next; or zero for a pause that is not worth crossing."""
        spans = np.diff(time, axis=0)
        return np.where(spans > self.interval * (_PAUSE[0] + _PAUSE[1] * self.timescale), 0, spans)

    def is_blind(self, t: Real, span: Real) -> AnyArray | bool | np.bool_:
        """Whether the state is lost over one of those spans: in a pause, or a gap in an input."""
        drive = self.system._rig.drive
        return (span == 0) | (drive is not None and drive.gaps_within(t, t + span).any())

    def as_compiled(self) -> "StateSpace":
        """The same steps, as a refinement of a round `dt`, so that a new `dt` compiles nothing."""
        system: System = self.system
        if not system._stepping.refinable:
            return self
        factor = system.dt / 1024.0 ** math.floor(math.log(system.dt, 1024))
        return self.but(system=refined(system, factor), refinement=self.refinement / factor)

    def sensed(self, u: AnyArray, t: Real) -> Array:
        """What each sensor would read of the system's state if it were true, at the system's t."""
        system, state = self.timed, u[self.entries]
        values = with_probed(u[self.slots], self.probes, system, state, t)
        if not self.functions:
            return values
        each = enumerate(self.functions)
        return jnp.stack(
            [values[j] if f is None else system._rig.read(f, state, t) for j, f in each]
        )

    def read(self, x: Array, t: Real) -> Array:
        """h."""
        x = x * self.scale
        values = self.drifted(x).sensed(x[: self.size], self.clock * t)
        for entry, j in enumerate(self.slow, self.size):
            values = jnp.where(np.arange(len(values)) == j, x[entry], values)
        values = self.gain * values + self.offset
        if self.saturation is not None:
            values = jnp.minimum(jnp.maximum(values, self.saturation[0]), self.saturation[1])
        for entry, j in enumerate(self.coloured, len(x) - self.wandering):
            values += (np.arange(len(values)) == j) * cast(Any, self.colour)[0] * x[entry]
        return values / self.unit

    def noise_variance(self, r: AnyArray, h: AnyArray, xp: ModuleType = jnp) -> AnyArray:
        """The noise's variance for readings near h. Where it grows with them, r is a share of h."""
        if self.kinds is None:
            return r**2
        counted = (self.kinds == COUNTS) * xp.maximum(xp.abs(h), 0.1 / self.unit) / self.unit
        return xp.where(self.kinds == CONSTANT, r, r * h) ** 2 + counted

    def miss(self, y: AnyArray, forecast: AnyArray, xp: ModuleType = jnp) -> Any:
        """y less a forecast of it, by the short way round where readings wrap."""
        return _shortest(y - forecast, self.period / self.unit, xp)

    def difference(self, a: AnyArray, b: AnyArray) -> np.ndarray:
        """One x less another, by the short way round for angles."""
        return _shortest(a - b, self.turn / self.scale, np)

    def shake(self, x: Array, t: Real, span: Real) -> Array:
        """g √span: what the system's own noise adds to x over a `span`, as a vector or a matrix."""
        noise = self.drifted(x).timed._noise
        assert noise is not None
        g = noise.loading((x * self.scale)[: self.size], self.clock * t)
        g = jnp.pad(g, [(0, len(x) - self.size), (0, 0)][: g.ndim]) * (self.clock * span) ** 0.5
        return g / (self.scale if g.ndim == 1 else self.scale[:, None])

    def move(
        self, x: Array, t: Real, span: Real, key: np.ndarray | None = None, strict: bool = False
    ) -> Array:
        """F: the state a `span` of time later. The system's own noise needs a `key`.

        A poor estimate may chatter at an event. Unless `strict`, it then waits until it is let go.
        """
        if not self.wandering:
            return self._moved(x, t, span, key, strict)
        own, colour = len(x) - self.wandering, cast(Any, self.colour)
        kept = [jnp.exp(-self.clock * span / colour[1, j]) for j in self.coloured]
        kept += [jnp.ones(())] * (self.wandering - len(kept))
        space = self.drifted(x).but(scale=self.scale[:own])
        return jnp.append(space._moved(x[:own], t, span, key, strict), jnp.stack(kept) * x[own:])

    def _moved(self, x: Array, t: Real, span: Real, key: Any, strict: bool) -> Array:
        system, t, span = keyed(self.timed, key), self.clock * t, self.clock * span
        steps, dt = steps_over(system, span, system.dt / self.refinement)
        x, slow = x * self.scale, np.array(self.slow, int)
        if self.walls is not None:
            x = jnp.append(inside(surfaces(system), self.walls, x[: self.size], t), x[self.size :])

        def step(i: Array, u: Array) -> Array:
            moved = step_by(system, u, t + i * dt, dt)
            waits = system._jumps and not strict
            return jnp.where(jnp.isfinite(moved).all(), moved, u) if waits else moved

        if not self.slow:
            if not system._stepping.refinable:
                return advance(system, x, t, steps) / self.scale
            return jax.lax.fori_loop(0, steps, step, x) / self.scale

        lag = self.lag[slow]

        def one(i: Array, now: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            u = step(i, now[0])
            h = self.sensed(u, t + (i + 1) * dt)[slow]
            return u, lagged(now[1], now[2], h, dt, lag), h

        u, s = x[: self.size], x[self.size :]
        u, analogue, h = jax.lax.fori_loop(0, steps, one, (u, s, self.sensed(u, t)[slow]))
        s = jnp.where(self.digital[slow], lagged(s, h, h, span, lag), analogue)
        return jnp.concatenate([u, s]) / self.scale

    def met(self, x: Any, y: AnyArray, xp: ModuleType = jnp) -> Any:
        """x, with the entries that sensors read set to what y shows of them."""
        now = (self.gain * (x * self.scale)[self.slots] + self.offset) / self.unit
        wanted = (
            x[self.slots] + self.miss(y, now, xp) * self.unit / self.gain / self.scale[self.slots]
        )
        usable = self.direct & ~xp.isnan(y)
        if xp is np:
            x = x.copy()
            x[self.slots[usable]] = wanted[usable]
        elif len(self.slots) > 16:
            x = x.at[xp.where(usable, self.slots, len(x))].set(wanted, mode="drop")
        # Writing by index (a scatter) would keep a small filter from compiling into one kernel.
        else:
            for j, slot in enumerate(self.slots):
                x = xp.where(usable[j] & (np.arange(len(x)) == slot), wanted[j], x)
        return x


def drifts_of(system: System) -> dict[str, tuple[Array, Array]]:
    """`Corrected.drifts`, in the order of their entries."""
    return dict(sorted((getattr(system, "drifts", None) or {}).items()))


def _shortest(gap: AnyArray, period: AnyArray, xp: ModuleType) -> Any:
    return gap - period * xp.round(gap / xp.where(period > 0, period, 1))


def refined(system: Any, factor: float) -> Any:
    """A flow, corrected or not, with every step shorter by a `factor`."""
    if not isinstance(system, Equations):
        return replaced(system, equations=refined(system.equations, factor))
    return replaced(system, dt=float(f"{system.dt / factor:.14g}"))


def _floored(system: Any, positive: Any) -> System:
    """The rule, with no negative level or concentration put into it by noise or a long step."""
    if not isinstance(system, Equations):
        return replaced(system, equations=_floored(system.equations, positive))

    def rule(u: Array, *others: object) -> Any:
        return system.rule(jnp.where(positive, jnp.maximum(u, 1e-30), u), *others)

    return replaced(system, rule=rule)


class Runs(NamedTuple):
    """A row for each run: x at its end, y there, and the variances of each on the way."""

    states: np.ndarray
    readings: np.ndarray
    state_variance: np.ndarray
    reading_variance: np.ndarray


def _keys(space: StateSpace, rng: np.random.Generator | None, runs: int) -> np.ndarray | None:
    if rng is None or not space.system._noise:
        return None
    return rng.integers(2**32, size=(runs, 2), dtype=np.uint32)


def run_on(
    space: StateSpace,
    x: AnyArray,
    t: float | np.ndarray,
    span: float | np.ndarray,
    repeats: int = 1,
    rng: np.random.Generator | None = None,
) -> Runs:
    """Runs over `repeats` spans. `t` and `span` are one for all runs, or one for each.

    A system that noise drives gets it from `rng`, and else runs without.
    """
    t, span = (np.broadcast_to(np.asarray(one, float), len(x)) for one in (t, span))
    room = FEWEST if space.large else _FEW if len(x) <= _FEW or x.shape[1] > 256 else _MANY
    parts, compiled = [], space.as_compiled()
    for start in range(0, len(x), room):
        rows = np.arange(start, start + room).clip(max=len(x) - 1)
        each = x[rows], t[rows], span[rows], _keys(space, rng, room)
        with precision(64):
            parts.append(_run_on(compiled, each, np.asarray(repeats)))
    end, variance = (np.concatenate(table)[: len(x)] for table in zip(*parts, strict=True))
    return Runs(*np.hsplit(end, [x.shape[1]]), *np.hsplit(variance, [x.shape[1]]))


@eqx.filter_jit
def _run_on(
    space: StateSpace, each: tuple[PyTree, ...], repeats: int | AnyArray
) -> tuple[Array, Array]:
    def run(x: Array, t: Array, span: Array, key: np.ndarray | None) -> tuple[Array, Array]:
        start = jnp.concatenate([x, space.read(x, t)])

        def one(i: Array, now: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            x = space.move(now[0][: len(space.scale)], t + i * span, span, key)
            both = jnp.concatenate([x, space.read(x, t + (i + 1) * span)])
            return both, now[1] + (both - start), now[2] + (both - start) ** 2

        end, first, second = jax.lax.fori_loop(0, repeats, one, (start, 0 * start, 0 * start))
        return end, jnp.maximum(second / repeats - (first / repeats) ** 2, 0)

    return jax.vmap(run)(*each)


def paths(
    space: StateSpace,
    x: np.ndarray,
    time: np.ndarray,
    kicks: Callable[[tuple[int, ...]], np.ndarray] | None = None,
    rng: np.random.Generator | None = None,
) -> np.ndarray:
    """The states (sample, run, entry) at the later times (sample, run), from x at the first.

    `kicks` gives the noise to add after each sample, as a function of its shape. `rng` is as for
    `run_on`.
    """
    keys, space = _keys(space, rng, len(x)), space.as_compiled()
    room, parts = int(np.clip(2**21 // x.size, 1, _MANY)), []
    for start in range(0, len(time) - 1, room):
        t = time[np.arange(start, start + room + 1).clip(max=len(time) - 1)]
        noise = (kicks or np.zeros)((room, *x.shape))
        with precision(64):
            parts.append(np.asarray(_paths(space, x, t[:-1], space.spans(t), noise, keys)))
        x = parts[-1][-1]
    return np.concatenate(parts)[: len(time) - 1]


@eqx.filter_jit
def _paths(space: StateSpace, x: Any, time: Array, span: Any, kicks: Any, keys: Any) -> Array:
    def one(x: Array, row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        x = jax.vmap(functools.partial(space.move, strict=True))(x, *row[:2], keys) + row[2]
        return x, x

    return jax.lax.scan(one, x, (time, span, kicks))[1]
