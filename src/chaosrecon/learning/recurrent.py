"""A wrapper for any network that is fed its own output."""

import math
from collections.abc import Callable, Sequence
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import numpy.typing as npt
from jaxtyping import Array, ArrayLike, PyTree

from .._arrays import AnyArray, Params
from .._checks import Selection, listing, positions, positive
from .._precision import precision
from ..errors import InputError
from ..systems.protocol import State
from ..systems.remaking import replaced
from ..systems.rules.layout import Layout, as_array, as_flat, labels
from ..systems.rules.parameters import as_params, traceable
from .protocol import Habits, Network
from .verdict.evidence import NetworkEvidence

#: A memory has found the state once it has forgotten its start by this many e-foldings.
_FORGOTTEN = 14.0
#: The steps over which the rate of forgetting is measured, and the longest warm-up.
_STEPS, _LONGEST = 1000, 2000


class Recurrent(Network):
    """A network of your own that is fed its own output, such as a reservoir or a GRU.

    With h its memory, a step is h ← update(h, readout(h)). `forecast`, `reconstruct` and `evaluate`
    first feed it measurements in place of its output, which is called teacher forcing. Exponents
    near the rate at which it forgets its own memory may be its own, and are not trusted.

    Parameters
    ----------
    update : callable
        `update(h, x, params)` gives the memory after it has read the vector x. Use `jax.numpy`.
    readout : callable
        `readout(h, params)` gives the components one step after the last x that was read.
    u0 : array_like, or a tuple or dict of arrays
        The memory at the start, in the form that `update` takes. For a free run it should have
        read some data already.
    params : dict or other pytree, optional
        The weights. An Equinox module serves too.
    dt : float
        The time that one step takes. With 1, time counts iterations.
    components : sequence of str, optional
        A label for each output. Data is matched to them by name.
    observed : labels or positions, optional
        The outputs that are fed back as x, in that order; by default all.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> echo = cr.Recurrent(lambda h, x, p: (h + x) / 2, lambda h, p: h / 2, [8.0], components="x")
    >>> cr.trajectory(echo, 2).state.values.ravel().tolist()
    [4.0, 3.0, 2.25]
    """

    update: Callable[..., PyTree]
    readout: Callable[..., ArrayLike]
    u0: np.ndarray
    params: Params
    #: The leading conditional exponent, for each step: how fast the memory forgets while it is fed.
    forgetting: np.ndarray
    dt: float = eqx.field(static=True)
    components: tuple[str, ...] = eqx.field(static=True)
    fed: tuple[str, ...] = eqx.field(static=True)
    #: The memory's tree, and the shape of each of its arrays.
    form: tuple[Any, tuple[tuple[int, ...], ...]] = eqx.field(static=True)

    def __init__(
        self,
        update: Callable[..., object],
        readout: Callable[..., ArrayLike],
        u0: npt.ArrayLike,
        params: Params = None,
        *,
        dt: float = 1.0,
        components: Sequence[str] | None = None,
        observed: Selection | None = None,
    ) -> None:
        self.update, self.readout, self.params = update, readout, as_params(params)
        self.dt, (self.u0, self.form) = positive("dt", dt), _flattened(u0)
        memory = _unflattened(self.u0, self.form)
        output = _traced(
            "readout(h, params)", lambda *a: jnp.asarray(readout(*a)), memory, self.params
        )
        if output.dtype.kind != "f" or output.size != max(output.shape, default=1):
            raise InputError(
                f"readout returns {output.dtype} of shape {output.shape}. Return a vector, with "
                "one real number for each component."
            )
        if np.iterable(components) and not isinstance(components, str):
            components = tuple(components)
            if len(components) != output.size:
                raise InputError(
                    f"readout returns shape {output.shape}, but the components are "
                    f"{listing(components)}. Return one number for each: is the matrix transposed?"
                )
        self.components = names = labels(components, Layout((output.size,)))
        self.fed = (
            names if observed is None else tuple(names[i] for i in positions(observed, names))
        )
        x = np.zeros(len(self.fed))
        hint = f" Its x is what readout returns, {x.size} numbers, unless observed names fewer."
        after = _traced("update(h, x, params)", update, memory, x, self.params, hint=hint)
        if (shapes := tuple(one.shape for one in jax.tree.leaves(after))) != self.form[1]:
            raise InputError(
                f"update returns {listing(shapes)} for shapes, but u0 has {listing(self.form[1])}. "
                "Return the new memory alone, in the form of u0."
            )
        self.forgetting = np.asarray(0.0)
        self.forgetting = _forgetting(self, np.zeros((0, x.size)))

    def _read(self, u: State, y: Array) -> State:
        after = self.update(_unflattened(u, self.form), y, traceable(self.params))
        return jnp.concatenate([jnp.ravel(one) for one in jax.tree.leaves(after)]).astype(u.dtype)

    def physical(self, u: State) -> Array:
        output = self.readout(_unflattened(u, self.form), traceable(self.params))
        return jnp.ravel(jnp.asarray(output, u.dtype))

    def step(self, u: State, t: ArrayLike) -> State:
        u = jnp.asarray(u)
        return self._read(u, self.physical(u)[self._fed])

    def _suited_to(self, inputs: np.ndarray) -> Self:
        return replaced(self, forgetting=_forgetting(self, inputs))

    def remade(
        self, u0: ArrayLike | None, changed: dict[str, object], settings: dict[str, object]
    ) -> Self:
        start = self.u0 if u0 is None else as_flat(_flattened(u0)[0], Layout(self.u0.shape))
        if not changed:
            return replaced(self, u0=start)
        named: Any = {"dt": self.dt, "components": self.components, "observed": self.fed}
        memory = _unflattened(start, self.form)
        return type(self)(self.update, self.readout, memory, self.params | changed, **named)

    @property
    def observed(self) -> tuple[str, ...]:
        return self.fed

    @property
    def discrete(self) -> bool:
        return self.dt == 1

    @property
    def _habits(self) -> Habits:
        warmup = 1 + math.ceil(_FORGOTTEN / max(-float(self.forgetting), _FORGOTTEN / _LONGEST))
        return Habits(warmup, 3 * warmup)

    @property
    def _modes(self) -> int:
        return min(32, len(self.components))

    @property
    def _evidence(self) -> NetworkEvidence:
        conditional: float = self.forgetting / self.dt
        return NetworkEvidence(conditional=conditional, pinned=len(self.fed))

    def __repr__(self) -> str:
        if not isinstance(self.u0, np.ndarray):
            return super().__repr__()
        return f"Recurrent({self.u0.size} units, dt={self.dt:g}; {listing(self.components, 5)})"


def _flattened(memory: npt.ArrayLike) -> tuple[np.ndarray, Any]:
    """A memory as a vector, and its form. A list of numbers is one array."""

    def is_array(part: npt.ArrayLike) -> bool:
        return isinstance(part, list | tuple) and all(map(np.isscalar, part))

    leaves, tree = jax.tree.flatten(memory, is_leaf=is_array)
    arrays = [np.atleast_1d(as_array(leaf)) for leaf in leaves or [None]]
    if any(one.dtype.kind == "c" for one in arrays):
        raise InputError("u0 is complex. Keep the real and imaginary parts as two real arrays.")
    flat = np.concatenate([one.ravel() for one in arrays]).astype(float)
    return flat, (tree, tuple(one.shape for one in arrays))


def _unflattened(u: AnyArray, form: Any) -> Array | np.ndarray | tuple[AnyArray, AnyArray]:
    tree, shapes = form
    ends = np.cumsum([math.prod(shape) for shape in shapes]).tolist()
    pieces = zip([0, *ends], ends, shapes, strict=False)
    return jax.tree.unflatten(tree, [u[start:end].reshape(shape) for start, end, shape in pieces])


def _traced(
    call: str, function: Callable[..., PyTree], *arguments: object, hint: str = ""
) -> PyTree:
    try:
        with precision(64):
            return eqx.filter_eval_shape(function, *arguments)
    except Exception as error:
        cause = f"{type(error).__name__}: {(str(error).splitlines() or [''])[0]}"
        raise InputError(
            f"{call} failed on u0 ({cause}). It must use jax.numpy, and its matrices must suit the "
            f"sizes of the memory and the components.{hint}"
        ) from error


def _forgetting(network: Network, inputs: np.ndarray) -> np.ndarray:
    """While it reads the `inputs`, and its own output for NaN. −∞ if the memory keeps nothing."""
    vector, inputs = np.random.default_rng(0).standard_normal(network.u0.size), inputs[:_STEPS]
    padded = np.pad(inputs, [(0, _STEPS - len(inputs)), (0, 0)], constant_values=np.nan)
    with precision(64):
        growth = np.asarray(_conditional_growth(network, vector, padded))
    growth = growth[~np.isnan(growth)]
    return np.asarray(growth[len(growth) // 5 :].mean() if len(growth) else -np.inf)


@eqx.filter_jit
def _conditional_growth(network: Network, vector: Any, inputs: Any) -> Array:
    def one(now: tuple[Array, Array], y: Array) -> tuple[tuple[Array, Array], Array]:
        y = network._or_own(now[0], y)
        u, moved = jax.jvp(lambda u: network._read(u, y), now[:1], now[1:])
        size = jnp.linalg.norm(moved)
        return (u, moved / jnp.where(size > 0, size, 1)), jnp.log(size)

    return jax.lax.scan(one, (jnp.asarray(network.u0), vector), inputs)[1]
