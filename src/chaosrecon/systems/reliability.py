"""What a system that was fitted to data knows of its own faults."""

import math
from typing import Any, NamedTuple


class Along(NamedTuple):
    """Exponents from a system's Jacobians along the measured orbit, over a span of time."""

    exponent: tuple[float, ...] = ()
    stderr: tuple[float, ...] = ()
    span: float = 0.0
    #: The estimate so far, at the ends of equal blocks of the span.
    running: tuple[Any, ...] = ()


class LocalMaps(NamedTuple):
    """Exponents from maps fitted between near neighbours in the record, with no network."""

    exponent: tuple[float, ...] = ()
    stderr: tuple[float, ...] = ()
    #: The delays in the embedding, and the time between them.
    delays: int = 0
    lag: float = math.nan
    #: How far the record lies from an orbit of the maps, in standard deviations.
    noise: float = math.nan
    #: Whether the record is that of a flow, and not of a map.
    flow: bool = True
    #: Whether the maps explain the record, and agree on λ1 however they are fitted.
    reliable: bool = False
    #: The factor by which the last delay cut the maps' error. One that only averages noise gains
    #: little, and adds a negative exponent that the system does not have.
    gain: float = 1.0


class Measured(NamedTuple):
    """What is known of a model that had observations alone."""

    #: For each network, its exponents along the data, and their standard errors.
    exponent: tuple[tuple[float, ...], ...] = ()
    stderr: tuple[tuple[float, ...], ...] = ()
    #: The error of a forecast one step ahead, in standard deviations: mostly the sensor's noise.
    noise: float = math.nan
    #: The rate at which forecast errors grow beyond what the networks' own dynamics explain.
    unexplained: float = 0.0
    #: The notice of a change or drift in the record, if it is so large as to spoil any average.
    change: str = ""
    local: LocalMaps = LocalMaps()
    #: For each twin of the record, the λ1 that the method found less the true one, as a share.
    twins: tuple[float, ...] = ()


class Reliability(NamedTuple):
    """How far a system's exponents speak for what it stands for. Equations keep the defaults."""

    learned: bool = False
    #: The same data fitted from other seeds, or other calibrations that the data allows.
    replicas: tuple[Any, ...] = ()
    #: Reasons, in plain words, to trust no exponent.
    doubts: tuple[str, ...] = ()
    #: Exponents near or below this one may belong to the surrogate alone.
    floor: float = -math.inf
    #: How many exponents are worth computing by default.
    modes: int | None = None
    #: The span of time that the data covered, which bounds what it can tell.
    duration: float = math.inf
    #: How many modes the data pins down directly; negative exponents past them need more proof.
    pinned: int = 0
    #: The exponents of the equations that the surrogate was taught, and their standard errors.
    expected: tuple[tuple[float, ...], ...] = ()
    #: λ1 of the surrogate's Jacobians along the measured orbit, and its standard error.
    along_data: tuple[float, float] = (math.nan, math.nan)
    #: All the exponents along the measured orbit, where they are known.
    along: Along = Along()
    #: For each network, states on the measured orbit from which a run that strays can start again.
    starts: Any = ()
    #: What the equations' own uncertainty adds to the standard error of each exponent.
    leeway: tuple[float, ...] = ()
    #: Things to know that withdraw no trust.
    remarks: tuple[str, ...] = ()
    #: Set for a model of observations alone, whose exponents are then those along the data.
    measured: Measured | None = None

    @property
    def fitted(self) -> bool:
        """Whether the system came from data, so that a plain free run is not the last word."""
        return self.learned or bool(self.along.exponent or self.doubts or self.remarks)
