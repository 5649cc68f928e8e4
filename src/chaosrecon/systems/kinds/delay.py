"""Differential equations with constant delays: u′(t) = f(u(t), u(t − τ₁), u(t − τ₂), …).

The state is the recent past, as one cubic for each step. Row j holds u at the end of the step that
is j steps old, and dt·u′ at that step's start and end. RK4 reads the delayed values off these
cubics, and its own first and last slopes make the next one, so the method keeps its fourth order
for delays that are not multiples of dt.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, ArrayLike, Float

from ..._arrays import AnyArray, Params
from ..._checks import positive, require_memory
from ...errors import InputError
from ..instruments.sensors import Sensor
from ..parts import Origin, Past, Stepping
from ..protocol import State, Tangents
from ..remaking import replaced
from ..rules.layout import as_array, time_of
from ..rules.parameters import as_time
from .equations import Equations, Rule
from .history import History, as_history, is_series

#: The present state, then the state at each delay.
Arguments = Float[Array, "1+delays component"]
#: The times within a step at which RK4 needs the rule.
_NODES = (0, 0.5, 1)


class DelayFlow(Equations):
    """The delay differential equation du/dt = rule(u, past, params, t).

    Parameters
    ----------
    rule : callable
        Written with `jax.numpy`. `past[i]` is the state at `t - delays[i]`, shaped like u.
    u0 : array_like, callable or time series
        The history up to `t0`: a constant state, of any shape, real or complex; a function that
        gives the state at a time; or a trajectory, to go on from its end.
    params : pytree, optional
        As for `Flow`.
    delays : float, str or a sequence of them
        Constant, and no shorter than `dt`, but not necessarily multiples of it. A string names a
        parameter, so that `remake`, sweeps and the command line can change that delay.
    dt : float
        The step of the fourth-order Runge-Kutta method.
    components : sequence of str, optional
        As for `Flow`.
    t0 : float, optional
        The time at which the history ends: by default 0, or a trajectory's last time.
    sensors, inputs : optional
        As for `Flow`. A sensor's function gets the present state.
    diffusion : callable, optional
        As for `Flow`, but it takes the rule's arguments: `diffusion(u, past, params, t)`.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> system = cr.DelayFlow(lambda u, past, p, t: -past[0], 1.0, delays=[1.0], dt=0.1)
    >>> round(cr.trajectory(system, 2).state[-1].item(), 9)
    -0.5
    """

    dt: float = eqx.field(static=True)
    delays: tuple[float, ...] = eqx.field(static=True)
    #: The delays as they were given: numbers, or names of parameters.
    given: tuple[float | str, ...] = eqx.field(static=True)
    history: History

    def __init__(
        self,
        rule: Rule,
        u0: object,
        params: Params = None,
        *,
        delays: float | str | Sequence[float | str],
        dt: float,
        components: Sequence[str] | None = None,
        t0: float | None = None,
        sensors: Mapping[str, Sensor] | None = None,
        inputs: Sequence[str] | Mapping[str, str] = (),
        diffusion: Rule | None = None,
    ) -> None:
        self.history = as_history(u0)
        t0 = as_time((time_of(u0) or 0) if t0 is None else t0)
        first = as_array(self.history.first(t0))
        super().__init__(rule, first, params, components, t0, sensors, inputs, diffusion=diffusion)
        self.dt = positive("dt", dt)
        self.given = _as_given(delays)
        self.delays = _resolved(self.given, self.params, self.dt)
        self.u0 = self._tabulated()

    def _rule_states(self, state: np.ndarray) -> tuple[np.ndarray, ...]:
        return state, np.stack([state] * len(self.delays))

    def step(self, u: State, t: ArrayLike) -> State:
        rows = jnp.asarray(u).reshape(self.rows, 3, -1)
        newest = self._next_row({j: rows[j] for j in self._read}, rows[0, 0], t)
        return jnp.concatenate([newest[None], rows[:-1]]).ravel()

    def _leap(self, u: State, t: ArrayLike, steps: int | Array) -> State:
        rows = jnp.asarray(u).reshape(self.rows, 3, -1)
        return self._round_ring(self._next_row, rows, t, steps).ravel()

    def _tangent_leap(
        self, u: State, vectors: Tangents, t: ArrayLike, steps: int | Array
    ) -> tuple[State, Tangents]:
        # The state and the vectors share one ring. Under `vmap` its writes would be scatters,
        # which cost forty times the step.
        def next_rows(read: dict[int, Array], y: Array, t: Array) -> Array:
            def push(tangents: tuple[dict[int, Array], Array]) -> tuple[Array, Array]:
                values = jax.tree.map(lambda lanes: lanes[..., 0], (read, y))
                return jax.jvp(lambda rows, y: self._next_row(rows, y, t), values, tangents)

            lanes = jax.tree.map(lambda lanes: lanes[..., 1:], (read, y))
            row, moved = jax.vmap(push, -1, (None, -1))(lanes)
            return jnp.concatenate([row[..., None], moved], -1)

        # XLA takes four times as long over one vector as over two.
        k = vectors.shape[1]
        both = jnp.concatenate([u[:, None], vectors, *[vectors] * (k == 1)], 1)
        rows = both.reshape(self.rows, 3, -1, both.shape[1])
        both = self._round_ring(next_rows, rows, t, steps).reshape(both.shape)
        return both[:, 0], both[:, 1 : 1 + k]

    def _round_ring(
        self, next_row: Callable[..., Array], rows: Array, t: ArrayLike, steps: int | AnyArray
    ) -> Array:
        """The rows `steps` steps on. In a ring each step writes one, where `step` moves all."""

        def one(i: Array, now: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            ring, top, present = now
            at = {j: jnp.where(top + j < self.rows, top + j, top + j - self.rows) for j in read}
            time = t + jnp.asarray(i, rows.dtype) * self.dt
            newest = next_row({j: _row(ring, at[j]) for j in read}, present, time)
            top = jnp.where(top > 0, top, self.rows) - 1
            return jax.lax.dynamic_update_index_in_dim(ring, newest, top, 0), top, newest[0]

        read = self._read
        ring, top, _ = jax.lax.fori_loop(0, steps, one, (rows, jnp.zeros((), int), rows[0, 0]))
        return jax.lax.dynamic_slice_in_dim(jnp.concatenate([ring, ring]), top, self.rows)

    def _next_row(self, rows: dict[int, Array], y: Array, t: Any) -> Array:
        h = self.dt
        early, middle, late = (self._delayed(rows, node) for node in _NODES)
        k1 = h * self._slope(y, early, self.params, t)
        k2 = h * self._slope(y + k1 / 2, middle, self.params, t + h / 2)
        k3 = h * self._slope(y + k2 / 2, middle, self.params, t + h / 2)
        # A held input may jump at the very end of the step, and that belongs to the next one.
        end = t + h if self.drive is None else self.drive.just_before(t + h)
        k4 = h * self._slope(y + k3, late, self.params, end)
        row = jnp.stack([y + (k1 + 2 * (k2 + k3) + k4) / 6, k1, k4])
        # The noise moves in a straight line over the step, so it adds to both slopes too.
        return row if self.key is None else row + self._kick(self._strength((y, early), t), t)

    def _loading(self, u: State, t: ArrayLike) -> Array:
        """The noise drives the present state, and leaves the past as it was."""
        arguments = self.arguments(u)
        g = self._strength((arguments[0], arguments[1:]), t)
        return jnp.pad(g, [(0, self.u0.size - len(g)), (0, 0)][: g.ndim])

    def _places(self, node: float) -> list[tuple[int, float]]:
        """For each delay before the time `node` steps from now: its row, and how far into it."""
        ages = (round(delay / self.dt - node, 9) for delay in self.delays)
        return [(int(age), age % 1) for age in ages]

    @property
    def _read(self) -> list[int]:
        """The rows that a step reads."""
        places = (place for node in _NODES for place in self._places(node))
        return sorted({row for j, back in places for row in (j, j + (back > 0))})

    def _delayed(self, rows: Array | dict[int, Array], node: float) -> Array:
        """The state at each of those places, by Hermite's cubic."""
        values = []
        for j, back in self._places(node):
            newer, s = rows[j], 1 - back
            if not isinstance(back, float) or back:
                older = rows[j + 1][0]
                bend = s * back * (back * newer[1] - s * newer[2])
                values.append(older + s * s * (3 - 2 * s) * (newer[0] - older) + bend)
            else:
                values.append(newer[0])
        return jnp.stack(values)

    def _slope(self, y: Array, past: Array, params: Params, t: ArrayLike) -> Array:
        form = self.form
        value = self.rule(form.unflatten(y), form.unflatten(past), self._at(params, t), t)
        return form.flatten(value).astype(y.dtype)

    def arguments(self, u: ArrayLike) -> Arguments:
        """The little of the state that the rule reads."""
        rows = jnp.asarray(u).reshape(self.rows, 3, -1)
        return jnp.concatenate([rows[:1, 0], self._delayed(rows, 0)])

    def slope(self, arguments: Arguments, t: ArrayLike) -> Array:
        return self._slope(arguments[0], arguments[1:], self.params, t)

    def apply(self, u: ArrayLike, params: Params, t: ArrayLike) -> Array:
        """The rule's value at the whole state `u`: one number for each component."""
        arguments = self.arguments(u)
        return self._slope(arguments[0], arguments[1:], params, t)

    def physical(self, u: State) -> Array:
        return u[: len(self.components)]

    def recent(self, u: State) -> Float[Array, "lag component"]:
        """The history that the state holds, at `lags`."""
        return u.reshape(self.rows, 3, -1)[: self.rows - 1 : self._stride, 0]

    @property
    def lags(self) -> np.ndarray:
        """Up to 128 ages, evenly spread from 0 to the longest delay, at which to show a history."""
        return self.dt * np.arange(0, self.rows - 1, self._stride)

    @property
    def _stride(self) -> int:
        return math.ceil((self.rows - 1) / 128)

    @property
    def rows(self) -> int:
        """How many steps of the past the state holds."""
        return math.floor(round(max(self.delays) / self.dt, 9)) + 2

    @property
    def _origin(self) -> Origin:
        # There are infinitely many exponents, so only the first few are computed by default.
        return Origin(modes=len(self.components) + 5)

    @property
    def _past(self) -> Past:
        return Past(self.rows, self.lags, self.arguments, self.slope, self.recent)

    @property
    def _stepping(self) -> Stepping:
        return Stepping(leap=self._leap, tangent_leap=self._tangent_leap)

    @property
    def adjustable(self) -> tuple[str, ...]:
        return ("t0", "dt", "delays", "sensors", "inputs", "diffusion")

    def remade(self, u0: Any, changed: dict[str, np.ndarray], settings: dict[str, Any]) -> Self:
        system = self.with_params(changed).rewired(settings)
        if is_series(u0):
            settings = {"t0": time_of(u0), **settings}
        dt = positive("dt", settings.get("dt", self.dt))
        given = _as_given(settings.get("delays", self.given))
        delays = _resolved(given, system.params, dt)
        if u0 is None and not settings.keys() & {"t0", "dt", "delays"} and delays == self.delays:
            return system
        system = replaced(
            system, dt=dt, given=given, delays=delays, t0=as_time(settings.get("t0", self.t0))
        )
        if eqx.is_array(u0) and u0.shape == self.u0.shape:
            return system._resumed(as_array(u0).astype(float), self)
        system = replaced(system, history=self.history if u0 is None else as_history(u0))
        system = replaced(system, u0=system._tabulated())
        if len(delays) != len(self.delays):
            system.check()
        return system

    def _resumed(self, u: np.ndarray, source: "DelayFlow") -> Self:
        """A copy that starts from `u`, a whole state of `source`."""

        values = u.reshape(source.rows, 3, -1)[::-1, 0]
        times = source.dt * np.arange(1.0 - source.rows, 1)
        series = xr.DataArray(values, {"time": times}, ("time", "entry"))
        system = replaced(self, history=History(series))
        same = (self.dt, self.rows) == (source.dt, source.rows)
        return replaced(system, u0=u if same else system._tabulated())

    def _tabulated(self) -> np.ndarray:
        """The state whose cubics pass through the history at four points of each step."""
        rows, longest = self.rows, max(self.delays)
        require_memory(
            400.0 * rows * len(self.components), f"A history of {rows:,} steps", "Use a larger dt."
        )
        # The history need not exist before the longest delay, so the oldest cubic is fitted short.
        starts = self.dt * np.arange(rows)
        reach = np.clip((longest - starts) / self.dt, 0, 1)
        used = int((reach > 1e-4).sum())
        back = reach[:used, None] * np.linspace(0, 1, 4)
        lags = np.minimum(starts[:used, None] + self.dt * back, longest)
        values = self.history.sampled(self.t0, lags.ravel(), self.form, self.components)
        values = values.reshape(used, 4, -1)
        powers = back[:, 1:, None] ** np.arange(1, 4)
        c1, c2, c3 = np.linalg.solve(powers, values[:, 1:] - values[:, :1]).swapaxes(0, 1)
        table = np.zeros((rows, 3, values.shape[-1]))
        table[:used] = np.stack([values[:, 0], -(c1 + 2 * c2 + 3 * c3), -c1], axis=1)
        table[used:, 0] = values[-1, 0] + c1[-1] + c2[-1] + c3[-1]
        return table.ravel()

    def __repr__(self) -> str:
        text = Equations.__repr__(self)
        if all(isinstance(delay, str) for delay in self.given):
            return text
        return text.replace(", dt=", f", delays=[{', '.join(f'{d:g}' for d in self.delays)}], dt=")


class Elastic(DelayFlow):
    """A delay equation whose delays can change, up to `delays`, without a new program."""

    @classmethod
    def of(cls, system: DelayFlow, longest: Mapping[str, float]) -> "Elastic":
        changed = {name: np.asarray(value, float) for name, value in longest.items()}
        elastic = object.__new__(cls)
        vars(elastic).update(vars(system.remade(None, changed, {})), params=system.params)
        return elastic

    def step(self, u: State, t: ArrayLike) -> State:
        rows: Any = jnp.asarray(u).reshape(self.rows, 3, -1)
        return jnp.concatenate([self._next_row(rows, rows[0, 0], t)[None], rows[:-1]]).ravel()

    _stepping = Stepping()  # type: ignore[assignment]

    def _places(self, node: float) -> list[tuple[int, float]]:
        delays = jnp.array(
            [self.params[one] if isinstance(one, str) else one for one in self.given]
        )
        ages = jnp.clip(delays, self.dt, max(self.delays)) / self.dt - node
        return [(age.astype(int), age % 1) for age in ages]


def _row(ring: Array, at: Array) -> Array:
    return jax.lax.dynamic_index_in_dim(ring, at, keepdims=False, allow_negative_indices=False)


def _as_given(delays: object) -> tuple[float | str, ...]:
    each = np.ravel(np.array(delays, object)).tolist()
    if not each:
        raise InputError("delays is empty. Give at least one, or use Flow.")
    if any(map(callable, each)):
        raise InputError("Each delay must be a constant: a number, or the name of a parameter.")
    return tuple(d if isinstance(d, str) else positive("Each delay", d) for d in each)


def _resolved(given: tuple[float | str, ...], params: Params, dt: float) -> tuple[float, ...]:
    named = params if isinstance(params, dict) else {}
    for name in given:
        if isinstance(name, str) and name not in named:
            raise InputError(f"delays names {name!r}, which is not in params. Add it to the dict.")
    delays = tuple(
        positive(f"The delay {d}", np.asarray(named[d]).tolist()) if isinstance(d, str) else d
        for d in given
    )
    if round(min(delays) / dt, 9) < 1:
        raise InputError(
            f"The delay {min(delays):g} is shorter than the step, {dt:g}. Use a dt no longer than "
            "the shortest delay."
        )
    return delays
