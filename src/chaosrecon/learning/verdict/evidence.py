"""What is known of a network, beyond what any fitted system knows of itself."""

import dataclasses
import math
from typing import Any, NamedTuple

from ...series.local_maps import LocalMaps
from ...systems.evidence import Evidence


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
    #: For each twin of the record: λ1 along it less the true one, as a share of that, for a new
    #: network and for the twin's own.
    twins: tuple[tuple[float, ...], ...] = ()


@dataclasses.dataclass(frozen=True)
class NetworkEvidence(Evidence):
    #: The leading conditional exponent: the rate at which the memory forgets while it is fed.
    #: Exponents near or below it may belong to the network alone.
    conditional: float = -math.inf
    #: The span of time that the data covered, which bounds what it can tell.
    duration: float = math.inf
    #: How many modes the data pins down directly; negative exponents past them need more proof.
    pinned: int = 0
    #: The exponents of the equations that the network was taught, and their standard errors.
    expected: tuple[tuple[float, ...], ...] = ()
    #: λ1 along the measured orbit, over all networks of an ensemble, and its standard error.
    along_data: tuple[float, float] = (math.nan, math.nan)
    #: For each network, states on the measured orbit from which a run that strays can start again.
    starts: Any = ()
    #: Set for a model of observations alone, whose exponents are then those along the data.
    measured: Measured | None = None
