"""Has XLA compile a small loop as one kernel.

On a CPU, XLA launches every operation in a loop separately, which for a small system costs more
than the arithmetic. It compiles the very smallest loops whole, by wrapping them in a marked call;
we put the same mark on ours. This changes speed and rounding only.

The mark and the packing of tangents make up the fast path. Whatever fails on it is run again,
with a warning, as an ordinary program with plain `jvp`. CHAOSRECON_FAST_PATH=0 in the environment
chooses that always.
"""

import contextvars
import functools
import math
import os
from collections.abc import Callable
from typing import TypeVar

import equinox as eqx
import jax
from jax.extend.core import JaxprEqn, jaxpr_as_fun
from jaxtyping import PyTree

from .._relay import is_relayed
from ..errors import warn
from .packing import ELEMENTWISE
from .probe import is_safe
from .programs import equations, outline

R = TypeVar("R")

#: What one kernel can hold. Matrix products, FFTs, sorts and scatters need XLA's runtime.
_FUSIBLE = ELEMENTWISE | frozenset(
    """broadcast_in_dim concatenate custom_jvp_call dynamic_slice dynamic_update_slice gather iota
    jit optimization_barrier pad reduce_and reduce_max reduce_min reduce_or reduce_sum reshape rev
    scan slice split squeeze stack transpose unstack while xla_metadata_call bitcast_convert_type
    erf_inv random_bits random_fold_in random_wrap shift_right_logical le_to lt_to""".split()  # noqa: SIM905
)
#: These only hold or index an array, which may then be of any size.
_MOVES = frozenset({"broadcast_in_dim", "dynamic_slice", "dynamic_update_slice", "jit", "while"})
#: Past these sizes, in entries, XLA's own threads and libraries do better.
_LARGEST, _LARGEST_REDUCED = 2**16, 4000
_MARK = {"xla_cpu_small_call": "true", "inlineable": "false"}
_OPTIONS = {"xla_cpu_prefer_vector_width": 512}
#: XLA's older code generator compiles a tangent loop in two thirds of the time. JAX 0.11 drops it.
QUICK_START = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}
_tuned = contextvars.ContextVar("tuned", default=False)
_taken = contextvars.ContextVar("taken", default="plain")


class Kernel:
    """`filter_jit`, on the fast path for every kind of argument that has not failed there."""

    def __init__(self, function: Callable[..., object], **options: object) -> None:
        def tuned(*arguments: object) -> PyTree:
            token = _tuned.set(True)
            try:
                return function(*arguments)
            finally:
                _tuned.reset(token)

        functools.update_wrapper(self, function)
        self.plain = eqx.filter_jit(function)
        self.tuned = eqx.filter_jit(tuned, compiler_options=_OPTIONS | options)  # type: ignore[call-overload]
        self.refused: set[object] = set()

    def __call__(self, *arguments: PyTree) -> PyTree:
        _taken.set("plain")
        if not _is_chosen() or (self.refused and outline(arguments) in self.refused):
            return self.plain(*arguments)
        try:
            result = jax.block_until_ready(self.tuned(*arguments))
        except Exception as error:
            if is_relayed(error):
                raise
            cause = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
        else:
            _taken.set("fast")
            return result
        # A fault of the system's own raises again here, and does not count against the fast path.
        result = jax.block_until_ready(self.plain(*arguments))
        self.refused.add(outline(arguments))
        warn(f"The fast path failed ({cause}), so this run is slower. Its result is the same.")
        return result


def _is_chosen() -> bool:
    setting = os.environ.get("CHAOSRECON_FAST_PATH", "").lower()
    if setting in ("0", "false", "no", "off") or jax.default_backend() != "cpu":
        return False
    return setting == "1" or is_safe(jax.__version__)


def last_path() -> str:
    """Which path the latest `Kernel` of this thread took: "fast" or "plain"."""
    return _taken.get()


def on_fast_path() -> bool:
    """Whether the code that is being traced is part of a `Kernel`'s fast program."""
    return _tuned.get()


def fits_a_kernel(rows: int, columns: int) -> bool:
    """Whether `fused` will take work on such a matrix, with sums down its columns."""
    small = rows + 8 <= _LARGEST_REDUCED and (rows + 8) * (columns + 8) <= _LARGEST
    return small and on_fast_path()


def fused(function: Callable[..., R], *arguments: object) -> R:
    """`function(*arguments)`, as one kernel if it is small, simple, and part of a `Kernel`.

    `function` closes over no traced value, and no argument is a compile-time constant.
    """
    if not on_fast_path():
        return function(*arguments)
    from jax.experimental.scheduling_groups import xla_metadata_call

    arrays, static = eqx.partition(arguments, eqx.is_array)
    program, shapes = jax.make_jaxpr(
        lambda arrays: function(*eqx.combine(arrays, static)), return_shape=True
    )(arrays)
    run, inputs = jaxpr_as_fun(program), jax.tree.leaves(arrays)
    closed = not any(isinstance(const, jax.core.Tracer) for const in program.consts)
    if closed and all(x.size for x in inputs) and all(map(_fusible, equations(program.jaxpr))):
        # XLA aborts on a kernel with an input that nothing reads, and its own passes can make one.
        # So every input is an output too, and the barrier keeps those outputs from being dropped.
        kernel = xla_metadata_call(lambda *x: (run(*x), x), **_MARK)
        outputs = jax.lax.optimization_barrier(kernel(*inputs))[0]
    else:
        outputs = run(*inputs)
    return jax.tree.unflatten(jax.tree.structure(shapes), outputs)


def _fusible(equation: JaxprEqn) -> bool:
    name = equation.primitive.name
    if name in _MOVES:
        return True
    atoms = [*equation.invars, *equation.outvars]
    size = max((math.prod(getattr(atom.aval, "shape", ())) for atom in atoms), default=0)
    largest = _LARGEST_REDUCED if name.startswith("reduce") else _LARGEST
    return name in _FUSIBLE and size <= largest
