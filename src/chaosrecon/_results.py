"""Labels and provenance shared by every result."""

from collections.abc import Mapping, Sequence
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

__version__ = version("chaosrecon")


def provenance(**settings: Any) -> dict[str, Any]:
    """Settings and the version, as attributes that NetCDF can hold."""
    kept = {k: int(v) if isinstance(v, bool) else v for k, v in settings.items() if v is not None}
    return {**kept, "chaosrecon_version": __version__}


def dataset(
    variables: Mapping[str, tuple[Any, ...]],
    indexes: Mapping[str, tuple[Any, dict[str, Any]]],
    attrs: Mapping[str, Any],
) -> xr.Dataset:
    """`xr.Dataset` of plain `(dims, values, attrs)`, on dimensions given as `(labels, attrs)`.

    Left to inspect the values, xarray imports Dask if it is installed: a fifth of a short run.
    """
    plain = {
        name: xr.Variable(dims, np.asarray(values), about, fastpath=True)
        for name, (dims, values, about) in variables.items()
    }
    coords = {name: (name, pd.Index(labels), about) for name, (labels, about) in indexes.items()}
    return xr.Dataset(plain, coords, attrs)


def series(
    values: np.ndarray,
    time: np.ndarray,
    components: Sequence[str],
    *,
    dt: float,
    time_unit: str,
    coordinates: Mapping[str, Any] | None = None,
    **settings: Any,
) -> xr.Dataset:
    """The one form of a time series: `state(time, component)`."""
    coords: dict[str, Any] = {
        "time": ("time", np.asarray(time, dtype=float), {"unit": time_unit}),
        "component": list(components),
        **{name: ("component", np.asarray(v)) for name, v in (coordinates or {}).items()},
    }
    state = (("time", "component"), np.asarray(values))
    attrs = provenance(dt=float(dt), time_unit=time_unit, **settings)
    return xr.Dataset({"state": state}, coords, attrs)


def frozen(value: Any) -> Any:
    """What JSON gave back, with its lists as the tuples that they were."""
    return tuple(map(frozen, value)) if isinstance(value, list) else value
