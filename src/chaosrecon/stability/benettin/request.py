"""The keywords that all verbs of stability share, checked and counted in steps."""

import math
from typing import NamedTuple

from ..._checks import count, positive
from ...errors import InputError
from ...systems.instruments.driving import require_covered
from ...systems.instruments.inputs import undriven
from ...systems.protocol import System


class Request(NamedTuple):
    """Checked keywords, with spans in steps. None leaves the choice to the system."""

    k: int
    steps: int | None
    transient: int | None
    interval: int | None
    seed: int
    progress: bool | None


def modes_asked(system: System, k: int | None) -> int:
    size = system.u0.size
    k = min(system._origin.modes or size, size) if k is None else count("k", k)
    if k > size:
        raise InputError(f"k = {k}, but this system has only {size} exponents. Lower k.")
    return k


def parse_request(
    system: System,
    T: float | None,
    k: int | None,
    transient: float | None,
    interval: float | None,
    seed: int,
    progress: bool | None,
) -> Request:
    """The keywords that all verbs of stability share."""
    k = modes_asked(system, k)

    def in_steps(name: str, span: float | None, least: int) -> int | None:
        if span is None:
            return None
        steps = positive(name, span, or_zero=not least) / system.dt
        if steps > 2**53:
            raise InputError(f"{name} = {span:g} is {steps:.1e} steps, too many. Shorten it.")
        return max(least, round(steps))

    if T is not None and positive("T", T) < system.dt * (1 - 1e-9):
        raise InputError(f"T = {T:g} is less than one step, {system.dt:g}. Lengthen T.")
    steps, settling = in_steps("T", T, 1), in_steps("transient", transient, 0)
    if system._rig.inputs:
        if (drive := system._rig.drive) is None:
            raise undriven(system._rig.inputs)
        # The run follows its input to the end, and a tenth of that lets it settle.
        room = math.floor((drive.end - system.t0) / system.dt + 1e-6)
        settling = max(0, min(room // 10, room - (steps or 0))) if settling is None else settling
        steps = steps or max(1, room - settling)
        require_covered(system, system.t0, system.t0 + (settling + steps) * system.dt)
    return Request(
        k,
        steps,
        settling,
        in_steps("interval", interval, 1),
        count("seed", seed, least=0),
        progress,
    )


def rounded(steps: float, dt: float) -> int:
    """About `steps` steps, so many that their span has two significant digits."""
    return max(1, round(float(f"{steps * dt:.2g}") / dt))
