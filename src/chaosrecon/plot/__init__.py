"""Pictures of results: a Dataset in, matplotlib Axes out.

Every function draws on `ax=` if given, and otherwise on a new figure. One that needs several
panels takes and returns an array of Axes. All take matplotlib's usual keywords, and none changes
its settings.
"""

from ._calibration import calibration
from ._distributions import angles, energy, energy_spectrum, horizons, pdf
from ._evidence import evidence, portraits
from ._fields import field
from ._grids import history, sweep
from ._instability import instability
from ._orbits import orbitdiagram, phase
from ._posterior import draws, varying
from ._readings import readings
from ._spectra import convergence, spectrum
from ._time import comparison, series

__all__ = [
    "angles",
    "calibration",
    "comparison",
    "convergence",
    "draws",
    "energy",
    "energy_spectrum",
    "evidence",
    "field",
    "history",
    "horizons",
    "instability",
    "orbitdiagram",
    "pdf",
    "phase",
    "portraits",
    "readings",
    "series",
    "spectrum",
    "sweep",
    "varying",
]
