"""What a step costs, read off its program and never off a clock, so that defaults reproduce."""

import functools
import math

import equinox as eqx
import jax
from jax.extend.core import Jaxpr, JaxprEqn, jaxprs_in_params
from jaxtyping import PyTree

from .._precision import precision
from ..systems.protocol import System, rate
from ..xla.programs import outline

#: Rough seconds for one operation on one number, and the turns of a loop of unknown length.
_OPERATION, _TURNS = 1.5e-10, 4
#: The seconds that are reckoned for a call to Python. Most take longer, but a default run that was
#: any shorter would give no trusted exponent.
_CALL = 3e-6


def step_cost(system: System, k: int) -> float:
    """About how many seconds one core takes to carry `k` vectors over one step."""
    each, fixed = _operations(*outline(system))
    # The QR interval is not known yet. It is taken as ten steps, or as a delay.
    interval = max(10, system._past.rows) if system._past else 10
    return _OPERATION * (fixed + (1 + k) * each + 3 * system.u0.size * k * k / interval)


@functools.lru_cache(maxsize=64)
def _operations(tree: PyTree, shapes: tuple[object, ...]) -> tuple[float, float]:
    system = jax.tree.unflatten(tree, shapes)
    with precision(64):
        time = jax.ShapeDtypeStruct((), float)
        if system._past:
            # A long run never touches most of the state: it takes four slopes and some cubics.
            read = jax.ShapeDtypeStruct((1 + len(system.delays), len(system.components)), float)
            program = eqx.filter_make_jaxpr(lambda s, x, t: rate(s, x, t))(system, read, time)[0]
            each, fixed = _count(program.jaxpr)
            return 4 * each + 30 * read.size, 4 * fixed + 200
        state = jax.ShapeDtypeStruct(system.u0.shape, float)
        program = eqx.filter_make_jaxpr(lambda s, u, t: s.step(u, t))(system, state, time)[0]
    # The loops that locate events are turned once or not at all, as a rule.
    return _count(program.jaxpr, 0.7 if system._jumps else _TURNS)


def _turns(equation: JaxprEqn, unknown: float) -> float:
    if equation.primitive.name == "while":
        return unknown
    if equation.primitive.name != "scan":
        return 1
    # A scan over a branch is a bounded while loop, as in an adaptive solver, and ends early.
    stops = any(inner.primitive.name == "cond" for inner in equation.params["jaxpr"].eqns)
    return 1 if stops else equation.params["length"]


def _count(jaxpr: Jaxpr, unknown: float = _TURNS) -> tuple[float, float]:
    """Operations for each vector, and the overhead that does not depend on their number."""
    each = fixed = 0.0
    for equation in jaxpr.eqns:
        name = equation.primitive.name
        size = sum(math.prod(getattr(out.aval, "shape", ())) for out in equation.outvars)
        if inner := list(jaxprs_in_params(equation.params)):
            turns = _turns(equation, unknown)
            for body in (_count(one, unknown) for one in inner):
                each, fixed = each + turns * body[0], fixed + turns * body[1]
        elif name == "dot_general":
            shape: tuple[int, ...] = equation.invars[0].aval.shape  # type: ignore[attr-defined]
            depth = math.prod(shape[axis] for axis in equation.params["dimension_numbers"][0][0])
            each, fixed = each + 0.5 * size * depth, fixed + 2000
        elif name == "buffer_callback":
            each += _CALL / _OPERATION
        elif name == "fft":
            each, fixed = each + 4 * size * math.log2(size + 1), fixed + 5000
        else:
            slow = name in ("exp", "log", "sin", "cos", "tanh", "logistic", "pow")
            each, fixed = each + size, fixed + 3 + (40 * size if slow else 0)
    return each, fixed
