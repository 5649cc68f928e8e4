"""What can be read off a function's traced program, without running it."""

from collections.abc import Callable, Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, jaxprs_in_params
from jaxtyping import Array, PyTree


def outline(system: Any) -> tuple[Any, tuple[Any, ...]]:
    """A pytree without its numbers, as a key to what depends on its program alone."""
    leaves, tree = jax.tree.flatten(system)
    shapes = (jax.ShapeDtypeStruct(x.shape, x.dtype) if eqx.is_array(x) else x for x in leaves)
    return tree, tuple(shapes)


def equations(jaxpr: Jaxpr) -> Iterator[JaxprEqn]:
    """Every operation in a program, those in its loops and calls included."""
    for equation in jaxpr.eqns:
        yield equation
        for inner in jaxprs_in_params(equation.params):
            yield from equations(inner)


def constants(program: ClosedJaxpr) -> list[bytes]:
    """The numbers that are built into a program."""
    atoms = [*program.jaxpr.outvars, *(a for one in equations(program.jaxpr) for a in one.invars)]
    values = [*program.consts, *(atom.val for atom in atoms if isinstance(atom, Literal))]
    plain = (v for v in values if not isinstance(v, jax.core.Tracer))
    keys = jax.dtypes.prng_key
    return [
        np.asarray(
            jax.random.key_data(v) if jnp.issubdtype(jax.typeof(v).dtype, keys) else v
        ).tobytes()
        for v in plain
    ]


def influence(
    function: Callable[[PyTree], PyTree], argument: Array | np.ndarray | tuple[Array, Array]
) -> tuple[bool, set[str]]:
    """Whether the result depends on `argument`, and the operations that act on it."""
    jaxpr = jax.make_jaxpr(function)(argument).jaxpr
    names: set[str] = set()
    return any(_reached(jaxpr, [True] * len(jaxpr.invars), names)), names


def _reached(jaxpr: Jaxpr, sources: list[bool], names: set[str]) -> list[bool]:
    """Which outputs the marked inputs reach. A loop or a branch passes any input to all."""
    marked = {variable for variable, source in zip(jaxpr.invars, sources, strict=True) if source}

    def marks(atoms: Any) -> list[bool]:
        return [not isinstance(atom, Literal) and atom in marked for atom in atoms]

    for equation in jaxpr.eqns:
        if not any(inputs := marks(equation.invars)):
            continue
        inner = list(jaxprs_in_params(equation.params))
        if equation.primitive.name == "jit":
            outputs = _reached(inner[0], inputs, names)
        else:
            names.add(equation.primitive.name)
            names.update(each.primitive.name for body in inner for each in equations(body))
            outputs = [True] * len(equation.outvars)
        marked.update(out for out, hit in zip(equation.outvars, outputs, strict=True) if hit)
    return marks(jaxpr.outvars)


def pushforward(function: Callable[[Array], Array | None], u: Array, vectors: Array) -> Any:
    """`function(u)`, and its Jacobian applied to `vectors` along their last axis."""
    u = jnp.asarray(u)

    def forward(u: Array, vectors: Array) -> tuple[Array, Array]:
        return jax.vmap(lambda v: jax.jvp(function, (u,), (v,)), -1, (None, -1))(vectors)

    try:
        return forward(u, jnp.asarray(vectors, u.dtype))
    except (TypeError, NotImplementedError) as error:
        # A `custom_vjp`, as in `diffeqsolve` by default, has a reverse-mode derivative only.
        if "custom_vjp" not in str(error) and "custom_lin" not in str(error):
            raise
        return function(u), jnp.tensordot(jax.jacrev(function)(u), vectors, u.ndim)
