"""`BlackBox`: any Python function that takes one step, as a system."""

import abc
import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpy.typing as npt
from jaxtyping import Array, ArrayLike

from .._arrays import Params
from .._checks import Selection, listing, positions
from ..errors import InputError
from ..learning.recurrent import Recurrent
from ..stability.checks.verdict import Estimate, modes_named
from ..systems.kinds.map import Map
from ..systems.parts import Origin, Stepping
from ..systems.protocol import State, System, Tangents
from ..systems.rules.layout import as_array, labels, layout_of
from .bridge import Bridge
from .function import as_numpy
from .trials import examined


class _Chooser(type(System)):  # type: ignore[misc]
    """`BlackBox(...)` makes a `Map` if the state is all components, and else a `Recurrent`."""

    def __call__(cls, step: object, u0: npt.ArrayLike, *rest: Any, **named: Any) -> "_Plain":
        components = rest[1] if len(rest) > 1 else named.get("components")
        remembers = components is not None and np.size(components) < _as_start(u0).size
        kind: Any = _Remembering if remembers else _Plain
        return type(System).__call__(kind, step, u0, *rest, **named)


class BlackBox(System, metaclass=_Chooser):
    """A model that is not written in JAX: any Python function that takes one step.

    Derivatives come from differences between nearby states, at a distance that is chosen to suit
    the function's precision. The function is tried out here, a few hundred times. If it can take
    many states along a first axis, it is given them so. An exception in it reaches you as it is.

    Parameters
    ----------
    step : callable
        `step(u)` gives the state one step later, in NumPy, PyTorch or anything else. It must give
        the same result for the same u, so any memory or clock belongs in u.
    u0 : array_like or tensor
        The start. `step` gets states of this shape, and of this type if it is a PyTorch tensor or
        a float32 array. Otherwise it gets float64 NumPy arrays.
    dt : float, optional
        The time that one step takes. By default time counts iterations.
    components : sequence of str, optional
        A label for each entry of u. With fewer labels, they name the first entries, and the rest
        is the model's memory. It then reads measurements as a `Recurrent` does: they replace the
        labelled entries before each step.
    tangent : callable, optional
        `tangent(u, v)` gives the derivative of the step at u along v. It replaces the differences.
    observed : labels or positions, optional
        For a model with a memory, the components that measurements replace; by default all.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> henon = cr.BlackBox(lambda u: [1 - 1.4 * u[0] ** 2 + u[1], 0.3 * u[0]], [0.1, 0.1])
    >>> cr.lyapunovspectrum(henon, 5000).exponent.values.round(1).tolist()
    [0.4, -1.6]
    """

    def __init__(
        self,
        step: Callable[[Any], Any],
        u0: npt.ArrayLike,
        dt: float | None = None,
        components: Sequence[str] | None = None,
        tangent: Callable[[Any, Any], Any] | None = None,
        *,
        observed: Selection | None = None,
    ) -> None:
        start = _as_start(u0)
        names = labels(None, layout_of(start)) if components is None else components
        bridge, names = Bridge(*examined(step, tangent, start, u0)), np.ravel(names).tolist()
        if isinstance(self, Map):
            if observed is not None:
                raise InputError("observed is for a model with a memory. Leave it out.")
            Map.__init__(self, bridge, start.ravel(), dt=dt, components=names)
        elif isinstance(self, Recurrent):
            fed = tuple(range(len(names)) if observed is None else positions(observed, names))
            about: Any = {"dt": 1.0 if dt is None else dt, "components": names, "observed": fed}
            functions = _Forced(bridge, fed), lambda u, p: u[: len(names)]
            Recurrent.__init__(self, *functions, start.ravel(), **about)

    # Each of these is a single call to Python, however many steps it takes.

    def step(self, u: State, t: ArrayLike) -> State:
        return self._bridge(u)

    def tangent_step(self, u: State, vectors: Tangents, t: ArrayLike) -> tuple[State, Tangents]:
        return self._bridge.tangent_leap(u, vectors, 1)

    @property
    def _stepping(self) -> Stepping:
        return Stepping(
            leap=lambda u, t, steps: self._bridge.leap(u, steps),
            tangent_leap=lambda u, vectors, t, steps: self._bridge.tangent_leap(u, vectors, steps),
            rollout=self._rollout,
        )

    def _rollout(self, u: np.ndarray, samples: int, every: int) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self._bridge.function.run(u, samples, every)

    @property
    @abc.abstractmethod
    def _bridge(self) -> Bridge: ...

    def __repr__(self) -> str:
        step = "" if self.discrete else f", dt={self.dt:g}"
        return f"BlackBox({self._bridge.__name__}{step}; {listing(self.components, 5)})"


class _Plain(BlackBox, Map):  # type: ignore[misc]
    __repr__ = BlackBox.__repr__
    _bridge = property(lambda self: self.rule)  # type: ignore[assignment]
    adjustable = ("t0", "sensors")  # type: ignore[assignment]

    @property
    def _origin(self) -> Origin:
        return Origin(verdict=self._verdict)

    def _verdict(self, estimate: Estimate) -> Estimate:
        """Differences cannot show a contraction that one step takes below their own error."""
        error = self._bridge.differences.error
        lost = np.exp((estimate.exponent - max(0, estimate.exponent[0])) * self.dt) < 30 * error
        if not (lost := lost & estimate.trusted).any():
            return estimate
        note = (
            f"Not trusted: {modes_named(lost)}. One step shrinks a perturbation to the error of "
            "the differences. Give the model more digits, or give tangent."
        )
        return estimate._replace(trusted=estimate.trusted & ~lost, notes=(*estimate.notes, note))


@dataclasses.dataclass(frozen=True)
class _Forced:
    """The step of a model with a memory, after measurements have replaced some of its entries."""

    bridge: Bridge
    fed: tuple[int, ...]

    def __call__(self, u: Array, x: Array, params: Params) -> Array:
        return self.bridge(jnp.asarray(u).at[np.array(self.fed)].set(x))


class _Remembering(BlackBox, Recurrent):  # type: ignore[misc]
    __repr__ = BlackBox.__repr__
    _bridge = property(lambda self: self.update.bridge)  # type: ignore[assignment]


def _as_start(u0: npt.ArrayLike) -> np.ndarray:
    start = as_array(as_numpy(u0) if hasattr(u0, "detach") else u0)
    if start.dtype.kind == "c":
        raise InputError("u0 is complex. Keep the real and imaginary parts as two real entries.")
    return start
