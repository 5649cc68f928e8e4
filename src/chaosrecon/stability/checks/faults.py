"""The verdict on an audit: which exponents the equations' own identities speak against, and why."""

from typing import NamedTuple

import numpy as np

from ...systems.protocol import System
from ..benettin.runs import GrowthLog
from .audit import TOLERANCE, Audit, Rates, differ


class Fault(NamedTuple):
    """The first mode that is wrong, counted from 0 with the largest first, and the cause."""

    mode: int
    note: str


def find_fault(
    system: System, record: GrowthLog, found: Audit, zero: np.ndarray, moves: bool
) -> Fault | None:
    """The deepest cause that the audit shows. `moves` is true of settled, bounded motion."""
    if record.coarse:
        return Fault(0, record.coarse)
    if found.unseen:
        return Fault(0, found.unseen)
    if (whole := found.whole) is None:
        return None
    step = _step(system, whole, found.halved) if found.halved else None
    if found.autonomous and moves and not whole.changed and _lacks_zero(system, whole, zero):
        cause = (
            "The solver's step is too long, the run has not settled, or the rule has a jump or a "
            f"wrong derivative. Use a dt below {system.dt:g} or a longer transient, or smooth the "
            "rule."
        )
        lack = "A flow that moves without forcing must have a zero exponent, and this run has none."
        return Fault(0, f"{lack} {step.note if step else cause}")
    return step or (_volume(system, whole, *found.volume) if found.volume else None)


def _step(system: System, whole: Rates, half: Rates) -> Fault | None:
    if whole.changed:
        # The change inflates the error of a run, but it is the very thing to be explained.
        whole = whole._replace(stderr=np.fmin(whole.stderr, half.stderr))
    if not (off := differ(whole, half, system.dt)).any():
        return None
    mode = int(off.argmax())
    return Fault(
        mode,
        f"The step dt = {system.dt:g} is too long: at half of it, λ{mode + 1} is "
        f"{half.exponent[mode]:.3g} and not {whole.exponent[mode]:.3g}. Use a smaller dt.",
    )


def _lacks_zero(system: System, whole: Rates, zero: np.ndarray) -> bool:
    exponent = whole.exponent
    if exponent[-1] > 0 and len(exponent) < system.u0.size:
        return False
    # A slow spiral into a fixed point looks like a cycle for its first few e-foldings.
    allowed = 5 * whole.stderr + 5 / whole.span + TOLERANCE * max(exponent[0], 0) + 1e-5 / system.dt
    return not zero.any() and bool((np.abs(exponent) > allowed).all())


def _volume(system: System, whole: Rates, total: float, divergence: float) -> Fault | None:
    size = np.abs(whole.exponent).max()
    # A sum over steps and an integral differ at the two ends, by about this much.
    if abs(total - divergence) <= 2 * TOLERANCE * size + 1e-3 / system.dt:
        return None
    # A solver errs most on the fastest motion.
    return Fault(
        int(np.abs(whole.exponent).argmax()),
        f"The step dt = {system.dt:g} is too long: over a stretch of the run the exponents add up "
        f"to {total:.3g}, but the mean divergence is {divergence:.3g}, and the two must be equal. "
        "Use a smaller dt.",
    )
