"""Evaluates a step on a state and its tangent vectors held in one array.

`jvp` under `vmap` keeps the state and the tangents apart and shuffles their axes, which doubles
the number of loops and leaves them hard to vectorise. Here every value in the step's program
gains an axis of lanes: lane 0 is the value and the others are its derivatives. In a batch, an
axis of members follows. Each operation is then one pass over contiguous memory.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal
from jaxtyping import Array

from .lanes import Packed, Rows, Shape, joined, merged, packed, widened

Bind = Callable[..., list[Array]]

#: Operations that act on each entry alone.
ELEMENTWISE = frozenset(
    """abs acos acosh add add_any and asin asinh atan atan2 atanh cbrt ceil clamp
    convert_element_type copy cos cosh div eq erf exp exp2 expm1 floor ge gt integer_pow is_finite
    le log log1p logistic lt max min mul ne neg not or pow rem round rsqrt select_n sign sin sinh
    sqrt square stop_gradient sub tan tanh xor""".split()  # noqa: SIM905
)
#: Linear operations that ignore trailing axes, with their parameters as they are.
_ALONG_AXES = frozenset(
    {"concatenate", "reduce_sum", "rev", "split", "squeeze", "stack", "unstack"}
)


def evaluate(program: ClosedJaxpr, *arguments: Any) -> list[Any]:
    """The outputs of `program`. Arguments and outputs are `Packed`, or plain where all agree."""
    jaxpr = program.jaxpr
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*program.consts, *arguments], strict=True))

    def read(atoms: Sequence[Any]) -> list[Any]:
        return [atom.val if isinstance(atom, Literal) else known[atom] for atom in atoms]

    for equation in jaxpr.eqns:
        known.update(zip(equation.outvars, _apply(equation, read(equation.invars)), strict=True))
    return read(jaxpr.outvars)


def _apply(equation: JaxprEqn, operands: list[Rows | Array | Packed]) -> list[Any]:
    def bind(*arrays: object) -> list[Array]:
        result = equation.primitive.bind(
            *arrays, **equation.primitive.get_bind_params(equation.params)
        )
        return list(result) if equation.primitive.multiple_results else [result]

    tails = [x.tail for x in operands if isinstance(x, Packed)]
    if not tails:
        return bind(*operands)
    if equation.primitive.name == "jit":
        return evaluate(equation.params["jaxpr"], *operands)
    if rows := _as_rows(equation, operands):
        return [rows]
    tail = np.broadcast_shapes(*tails)
    return [Packed(array, len(tail)) for array in _rule(equation, bind, operands, tail)]


def _as_rows(equation: JaxprEqn, operands: list[Any]) -> Rows | None:
    """The result of slicing or joining along the first axis, if it is a cyclic run of rows."""
    name, params = equation.primitive.name, equation.params
    if name == "concatenate" and params["dimension"] == 0:
        return joined(operands)
    if name != "slice" or set(params["strides"] or ()) - {1}:
        return None
    before, after = (atom.aval.shape for atom in (equation.invars[0], equation.outvars[0]))  # type: ignore[attr-defined]
    if not after or not after[0] or before[1:] != after[1:]:
        return None
    rows = operands[0].rows()
    return Rows(rows.source, rows.start + params["start_indices"][0], after[0])


def _rule(equation: JaxprEqn, bind: Bind, operands: list[Any], tail: Shape) -> list[Array]:
    name, params = equation.primitive.name, equation.params
    shape = equation.outvars[0].aval.shape  # type: ignore[attr-defined]
    # With complex numbers only these are sure to have one slope for each entry.
    real = not any(np.iscomplexobj(np.empty(0, atom.aval.dtype)) for atom in equation.invars)  # type: ignore[attr-defined]
    if name in ELEMENTWISE and (real or name in ("add", "sub", "neg", "mul", "div")):
        return [_elementwise(name, bind, [packed(x, len(tail)) for x in operands], shape, tail)]
    if name in _ALONG_AXES:
        return bind(*(widened(x, tail) for x in operands))
    if name == "fft":
        axes, front = tuple(range(-len(tail), 0)), tuple(range(len(tail)))
        return [jnp.moveaxis(bind(jnp.moveaxis(operands[0].array, axes, front))[0], front, axes)]
    if name == "reshape" and params["dimensions"] is None:
        return [operands[0].array.reshape(shape + tail)]
    if name == "slice":
        strides = params["strides"] or (1,) * len(shape)
        index = tuple(map(slice, params["start_indices"], params["limit_indices"], strides))
        return [operands[0].array[index]]
    if name == "broadcast_in_dim":
        axes = (*params["broadcast_dimensions"], *range(len(shape), len(shape + tail)))
        return [jax.lax.broadcast_in_dim(operands[0].array, shape + tail, axes)]
    return _by_autodiff(bind, operands, tail)


def _elementwise(name: str, bind: Bind, operands: list[Packed], shape: Shape, tail: Shape) -> Array:
    def whole(array: Array) -> Array:
        return jnp.broadcast_to(array, shape + tail)

    moving = [i for i, operand in enumerate(operands) if operand.moving]
    if not moving or (name == "mul" and len(moving) == 1) or (name == "div" and moving == [0]):
        return bind(*(whole(x.array) for x in operands))[0]
    if name in ("add", "add_any", "sub", "neg"):
        return bind(*(whole(widened(x, tail)) for x in operands))[0]
    if name == "select_n":
        # The branch that is not taken may hold NaN, which a zero slope would not remove.
        return bind(whole(operands[0].array), *(whole(widened(x, tail)) for x in operands[1:]))[0]
    values = [jnp.broadcast_to(x.value, (*shape, 1, *tail[1:])) for x in operands]
    [value] = bind(*values)
    if name == "stop_gradient" or not jnp.issubdtype(value.dtype, jnp.inexact):
        return value
    if name in ("convert_element_type", "copy"):
        return bind(operands[0].array)[0]

    def term(i: int) -> Array:
        def alone(x: Array) -> Array:
            return bind(*values[:i], x, *values[i + 1 :])[0]

        return jax.jvp(alone, (values[i],), (jnp.ones_like(values[i]),))[1] * operands[i].array

    return merged(value, sum(map(term, moving[1:]), term(moving[0])).astype(value.dtype), tail)


def _by_autodiff(bind: Bind, operands: list[Rows | Array | Packed], tail: Shape) -> list[Array]:
    """Any other operation, by `jvp` and `vmap`."""
    laned = {i: x for i, x in enumerate(operands) if isinstance(x, Packed)}

    def member(arrays: dict[int, Array]) -> list[Array]:
        values = {i: array[..., 0] for i, array in arrays.items()}
        moving = {i: array for i, array in arrays.items() if laned[i].moving}

        def operation(changed: dict[int, Array]) -> list[Array]:
            return bind(*({**values, **changed}.get(i, x) for i, x in enumerate(operands)))

        def push(lane: dict[int, Array]) -> tuple[list[Array], list[Array | None]]:
            outs, slopes = jax.jvp(operation, ({i: values[i] for i in moving},), (lane,))
            return outs, [None if slope.dtype == jax.dtypes.float0 else slope for slope in slopes]

        if not moving:
            return [out[..., None] for out in operation({})]
        outs, slopes = jax.vmap(push, in_axes=-1, out_axes=(None, -1))(moving)
        return [
            out[..., None] if slope is None else merged(out[..., None], slope, tail[:1])
            for out, slope in zip(outs, slopes, strict=True)
        ]

    arrays = {i: widened(x, (x.tail[0], *tail[1:])) for i, x in laned.items()}
    return (jax.vmap(member, in_axes=-1, out_axes=-1) if tail[1:] else member)(arrays)
