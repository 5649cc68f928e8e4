"""Labels and provenance shared by every result."""

from collections.abc import Mapping, Sequence
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

__version__ = version("chaosrecon")
#: The shares of a forecast's runs that lie below each of its quantiles.
QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)


def provenance(**settings: object) -> dict[str, Any]:
    """Settings and the version, as attributes that NetCDF can hold."""
    kept = {k: int(v) if isinstance(v, bool) else v for k, v in settings.items() if v is not None}
    return {**kept, "chaosrecon_version": __version__}


def series(
    values: np.ndarray,
    time: np.ndarray,
    components: Sequence[str],
    *,
    dt: float,
    time_unit: str,
    coordinates: Mapping[str, np.ndarray] | None = None,
    **settings: object,
) -> xr.Dataset:
    """The one form of a time series: `state(time, component)`."""
    coords: dict[str, object] = {
        "time": ("time", np.asarray(time, dtype=float), {"unit": time_unit}),
        "component": list(components),
        **{name: ("component", np.asarray(v)) for name, v in (coordinates or {}).items()},
    }
    state = (("time", "component"), np.asarray(values))
    attrs = provenance(dt=float(dt), time_unit=time_unit, **settings)
    return xr.Dataset({"state": state}, coords, attrs)


def frozen(value: object) -> Any:
    """What JSON gave back, with its lists as the tuples that they were."""
    return tuple(map(frozen, value)) if isinstance(value, list) else value


def labels_of(name: str, value: np.ndarray) -> list[str]:
    """A label for each number in a parameter, such as "k[0]", or the name of a single one."""
    return [name + (str(list(at)) if at else "") for at in np.ndindex(np.shape(value))]
