"""Errors for runs that fail, in the user's terms."""

import contextlib
import re
from collections.abc import Iterator

import numpy as np

from .._arrays import Real
from ..errors import DivergenceError, InputError
from .kinds.flow import Flow
from .protocol import System
from .rules.events import MOST_EVENTS
from .solvers import MOST_STEPS
from .solvers.stepping import adapts


def diverged(system: System, when: float, state: Real = -np.inf) -> DivergenceError:
    """The error for a `state` that was first seen not to be finite at time `when`."""
    if system.discrete:
        return DivergenceError(
            f"The state diverged at iteration {when:.0f}. Check the parameters and u0."
        )
    if system._jumps and (np.asarray(state) == np.inf).all():
        return DivergenceError(
            f"The events chatter at t = {when:g}: {MOST_EVENTS} of them came within one step. A "
            "bounce has died away, or the orbit sticks or slides on a switch, and the equations do "
            "not say what happens then. End the run earlier, or describe the contact by a stiff "
            "force or a smooth switch. If the events do come that fast, use a smaller dt."
        )
    if not isinstance(system, Flow):
        remedy = "; if the solution is bounded, use a smaller dt"
    elif not adapts(system.solver):
        remedy = (
            "; if the solution is bounded, use a smaller dt, or for stiff equations an implicit "
            "solver such as solver=diffrax.Kvaerno5()"
        )
    elif np.isnan(state).all():
        return DivergenceError(
            f"The solver {type(system.solver).__name__} stalled before t = {when:g}: "
            f"{MOST_STEPS:,} steps of its own (diffrax's max_steps) did not cross one dt. Use a "
            "smaller dt, or a solver of higher order such as diffrax.Kvaerno5(). If it still "
            "stalls there, the rule jumps or is singular at that point."
        )
    else:
        remedy = ""
    return DivergenceError(
        f"The state diverged at t = {when:g}. Check the parameters and u0{remedy}."
    )


@contextlib.contextmanager
def explained() -> Iterator[None]:
    """Turns what a system's own code raises, while it is compiled or run, into an InputError."""
    try:
        yield
    except (InputError, MemoryError, OSError, Warning):
        raise
    except Exception as error:
        text = str(error)
        # Equinox puts a stack trace before the message of an error raised at run time.
        inner = re.findall(r"EquinoxRuntimeError: (.+)", text)
        cause = (inner or [line for line in text.splitlines() if line.strip()] or [""])[0]
        if re.search("jvp|differentiat", text, re.IGNORECASE) and not inner:
            remedy = (
                "Exponents need its derivative: write it with jax.numpy alone, without callbacks, "
                "and give any diffeqsolve in it adjoint=diffrax.ForwardMode()."
            )
        else:
            remedy = "Check the rule, its parameters and u0."
        raise InputError(
            f"The system's step failed ({type(error).__name__}: {cause}). {remedy}"
        ) from error
