"""The parts that a system may have, beside its state and its step.

`System` has one property for each. A kind of system replaces those that it needs, and the verbs
ask for nothing else. The defaults describe plain equations that are measured directly.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr
from jaxtyping import Array, ArrayLike

from .instruments.inputs import Drive
from .instruments.sensors import Sensor
from .rules.events import Passage, Surface

if TYPE_CHECKING:
    from .protocol import System


class Stepping(NamedTuple):
    """Other ways to move on than by one step of `dt` at a time."""

    #: Whether the system has `step_by(u, t, dt)`, a step of any length.
    refinable: bool = False
    #: `leap(u, t, steps)` takes many steps faster than one by one.
    leap: Callable[[Array, ArrayLike, int | Array], Array] | None = None
    #: `tangent_leap(u, vectors, t, steps)` does so with tangent vectors. It goes with `leap`.
    tangent_leap: Callable[[Array, Array, ArrayLike, int | Array], tuple[Array, Array]] | None = (
        None
    )
    #: `rollout(u, samples, every)` gives whole states after u, if the system runs outside JAX.
    rollout: Callable[[np.ndarray, int, int], np.ndarray] | None = None


class Past(NamedTuple):
    """The history that is the state of a delay equation."""

    #: How many steps it holds, and the ages at which results show it.
    rows: int
    lags: np.ndarray
    #: `arguments(u)` is what the rule reads: a row for the present, and one for each delay.
    arguments: Callable[[ArrayLike], Array]
    #: `rate(arguments, t)` is du/dt.
    rate: Callable[[Array, ArrayLike], Array]
    #: `recent(u)` is the physical state at each of `lags`.
    recent: Callable[[Array], Array]


class Rig(NamedTuple):
    """How the system is measured and driven."""

    #: The sensors that were declared, by column.
    sensors: dict[str, Sensor]
    #: `read(function, components, t)` calls a sensor's function as the rule would be called.
    read: Callable[[Callable[..., ArrayLike], Array, ArrayLike], Array]
    #: Each input's name, with "held" or "smooth" if that was declared; and their values, if known.
    inputs: dict[str, str | None]
    drive: Drive | None
    #: `driven(drive, t0)` is a copy of the system that follows other values.
    driven: Callable[[Drive | None, float], "System"]


class Fields(NamedTuple):
    """Fields that a probe can read between the points of a grid."""

    names: tuple[str, ...]
    #: `values(name, u, t, at=None)` gives one on its grid, or `at` positions (probe, axis).
    values: Callable[..., Array]
    #: `unresolved(states)` is the RMS share of them in waves that are too short for the grid.
    unresolved: Callable[[np.ndarray], float]


class Jumps(NamedTuple):
    """Impacts, resets and switches."""

    surfaces: tuple[Surface, ...]
    #: `passage(u, t, dt, upto=None)` is a step, or its first part, with the events that it met.
    passage: Callable[..., Passage]


class Noise(NamedTuple):
    """White noise that drives the state."""

    #: `loading(u, t)` is its strength on each entry, or a matrix with a column for each noise.
    loading: Callable[[Array, ArrayLike], Array]
    #: `keyed(key)` is a copy of the system with other draws, or with none if the key is None.
    keyed: Callable[[np.ndarray | None], "System"]


class Origin(NamedTuple):
    """Where the system came from, and what follows from that for its exponents and its clock."""

    #: Whether it came from data; and whether it is a network, whose state is a memory.
    fitted: bool = False
    learned: bool = False
    #: How many exponents are worth computing by default, if not all.
    modes: int | None = None
    #: `spectrum(request)` replaces the single free run behind a spectrum, unless it gives None.
    spectrum: Callable[..., Any] | None = None
    #: `verdict(estimate)` weighs a single run by the system's own rules.
    verdict: Callable[..., Any] | None = None
    #: `on_clock(recording)` is the recording in the system's time, or None if it is so already.
    on_clock: Callable[[xr.Dataset], xr.Dataset | None] = lambda recording: None
