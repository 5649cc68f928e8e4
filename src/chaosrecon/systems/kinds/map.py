"""Iterations."""

from collections.abc import Mapping, Sequence

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import numpy.typing as npt
from jaxtyping import Array, ArrayLike

from ..._arrays import Params
from ..._checks import positive
from ..instruments.sensors import Sensor
from ..protocol import State
from .equations import Equations, Rule


class Map(Equations):
    """The iteration u ← rule(u, params, n).

    Parameters
    ----------
    rule, u0, params, components, sensors, inputs, positions, periods
        As for `Flow`. The rule's n is an integer, so it can index an array.
    dt : float, optional
        With a step other than 1, the map stands for a flow, as a learned one-step model does. Times
        and exponents are then in the flow's unit, and n is the time over `dt`.
    t0 : float, optional
        The time at `u0`, with the same default as for `Flow`.
    diffusion : callable, optional
        As for `Flow`. Each step adds Gaussian noise, with the standard deviation g √dt.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> turn = cr.Map(lambda z, p, n: 1j * z, 1 + 0j, components="z")
    >>> turn.components
    ('z_re', 'z_im')
    >>> cr.trajectory(turn, 1).state.values.tolist()
    [[1.0, 0.0], [0.0, 1.0]]
    """

    dt: float = eqx.field(static=True)

    def __init__(
        self,
        rule: Rule,
        u0: npt.ArrayLike,
        params: Params = None,
        *,
        dt: float | None = None,
        components: Sequence[str] | None = None,
        t0: float | None = None,
        sensors: Mapping[str, Sensor] | None = None,
        inputs: Sequence[str] | Mapping[str, str] = (),
        positions: object = None,
        periods: object = None,
        diffusion: Rule | None = None,
    ) -> None:
        self.dt = 1.0 if dt is None else positive("dt", dt)
        super().__init__(
            rule, u0, params, components, t0, sensors, inputs, positions, periods, diffusion
        )

    def step(self, u: State, t: ArrayLike) -> State:
        t = jnp.round(t) if self.discrete else t
        moved = self.apply(u, self.params, t)
        return moved if self.key is None else moved + self._kick(self._loading(u, t), t)

    def _told(self, t: ArrayLike) -> Array:
        return jnp.round(jnp.asarray(t) / self.dt).astype(int)

    def _some_time(self) -> np.ndarray:
        return np.zeros((), int)

    @property
    def discrete(self) -> bool:
        return self.dt == 1

    __repr__ = Equations.__repr__
