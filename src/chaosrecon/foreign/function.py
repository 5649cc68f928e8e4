"""A Python function that takes one step, with its derivative. All of this is plain NumPy."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

from ..errors import InputError


class Function(NamedTuple):
    """The user's function, as one of flat float64 states."""

    step: Callable[[Any], Any]
    tangent: Callable[[Any, Any], Any] | None
    #: The shape of the state that it takes, and what makes a fresh array or tensor of its type.
    shape: tuple[int, ...]
    native: Callable[[Any], Any]
    #: Whether it takes one state, and whether it takes many along a first axis.
    single: bool = True
    batched: bool = False

    def __call__(self, states: np.ndarray, steps: int = 1) -> np.ndarray:
        """Each row, so many steps later."""
        if self.batched and (len(states) > 1 or not self.single):
            return self._after(states, (len(states), *self.shape), steps).reshape(states.shape)
        return np.array([self._after(u, self.shape, steps).ravel() for u in states])

    def _after(self, u: np.ndarray, shape: tuple[int, ...], steps: int) -> np.ndarray:
        step, native, size = self.step, self.native, u.size
        state = native(u).reshape(shape)
        for _ in range(steps):
            if (state := native(step(state))).shape != shape:
                if math.prod(state.shape) != size:
                    raise InputError(
                        f"step returns shape {tuple(state.shape)} for a state of shape {shape}. "
                        "Return the next state alone, with any memory in it."
                    )
                state = state.reshape(shape)
        return as_numpy(state) if steps else u

    def run(self, u: np.ndarray, samples: int, every: int = 1) -> np.ndarray:
        """So many later states, `every` steps apart."""
        found, shape = [], self.shape if self.single else (1, *self.shape)
        for _ in range(samples):
            found.append(u := self._after(u, shape, every))
        return np.reshape(found, (samples, u.size))


def native_of(like: Any) -> Callable[[Any], Any]:
    """What copies a state into that type. The function may then change it, or reuse its own."""

    def tensor(x: Any) -> Any:
        if type(x) is not type(like):
            return like.new_tensor(as_numpy(x))
        return (x.detach() if x.requires_grad else x).to(like.dtype, copy=True)

    if hasattr(like, "new_tensor"):
        return tensor
    kind = np.float32 if getattr(like, "dtype", None) == np.float32 else float
    return lambda x: np.array(x if type(x) is np.ndarray else as_numpy(x), kind)


def as_numpy(value: npt.ArrayLike) -> np.ndarray:
    return np.asarray(value.detach().cpu().numpy() if hasattr(value, "detach") else value, float)


class Differences(NamedTuple):
    """How derivatives are taken by differences."""

    #: The usual size of each entry of the state, and the share of it by which a state is moved.
    size: np.ndarray
    increment: float
    #: The relative error of a derivative.
    error: float

    @property
    def central(self) -> bool:
        """A one-sided difference takes half the calls, and errs by about the increment."""
        return bool(self.increment > 1e-6)


def pushed(
    function: Function, by: Differences, u: np.ndarray, vectors: np.ndarray, steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """States (row, entry) so many steps later, and the derivative along vectors (row, entry, k).

    Nearby copies of a state are stepped beside it. Their offsets are made orthonormal again before
    they grow large or turn parallel, which would magnify the rounding in them.
    """
    if function.tangent is not None:
        for _ in range(steps):
            each = [_tangents(function, *pair) for pair in zip(u, vectors, strict=True)]
            u, vectors = function(u), np.array(each)
        return u, vectors
    # The offsets may grow or shrink by this many factors of e at a time.
    allowed = 2 - 0.33 * math.log(by.error)
    # Rounding averages out over a run and curvature does not, so offsets that grow start small.
    by = by._replace(increment=by.increment / 3) if steps > 1 and by.increment > 1e-5 else by
    stride = math.ceil(3 * allowed)
    while steps:
        stride, unit = min(stride, steps), np.hypot(by.size, u)[..., None]
        basis, r = np.linalg.qr(vectors / unit)
        later, moved = differenced(function, by, u, basis, unit, stride)
        strain = 0.0
        if steps > 1 and len(sound := moved[np.isfinite(moved).all(axis=(1, 2))]):
            gains = np.linalg.svd(sound, compute_uv=False)
            strain = math.log(max(gains.max(), 1) / min(gains.min() + 1e-300, 1))
        if stride == 1 or strain <= 1.3 * allowed:
            u, vectors, steps = later, unit * moved @ r, steps - stride
        stride = max(1, int(stride * min(2, allowed / (strain + 1e-9))))
    return u, vectors


def differenced(
    function: Function,
    by: Differences,
    u: np.ndarray,
    basis: np.ndarray,
    unit: np.ndarray,
    steps: int,
) -> tuple[np.ndarray, np.ndarray]:
    """One stride of `pushed`, for vectors of length 1 in units of `unit` (row, entry, 1)."""
    offsets, centre, k = (by.increment * unit * basis).mT, u[:, None], basis.shape[2]
    copies = np.concatenate([centre, centre + offsets, *[centre - offsets] * by.central], axis=1)
    later = function(copies.reshape(-1, u.shape[1]), steps).reshape(copies.shape)
    changes = (later[:, 1:] - later[:, :1]).mT / (by.increment * unit)
    if not by.central:
        return later[:, 0], changes
    ahead, behind = changes[..., :k], -changes[..., k:]
    # A copy that has crossed a jump, as where an angle wraps round, says nothing of the slope.
    a, b = (np.abs(one).max(axis=1, keepdims=True) for one in (ahead, behind))
    jumped = np.maximum(a, b) > 0.1 / by.increment + 3 * np.minimum(a, b)
    return later[:, 0], np.where(jumped, np.where(a < b, ahead, behind), (ahead + behind) / 2)


def _tangents(function: Any, u: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    def one(v: np.ndarray) -> np.ndarray:
        found = function.tangent(*(function.native(x.reshape(function.shape)) for x in (u, v)))
        # PyTorch's jvp gives the next state first.
        paired = isinstance(found, tuple) and np.size(as_numpy(found[-1])) == u.size
        return as_numpy(found[-1] if paired else found).ravel()

    # The vectors can be too long or too short for single precision.
    lengths = np.abs(vectors).max(axis=0) + 1e-300
    return np.transpose([one(v) for v in (vectors / lengths).T]) * lengths
