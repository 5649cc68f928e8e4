"""Labels and provenance shared by every result."""

from collections.abc import Mapping, Sequence
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.indexes import PandasIndex

__version__ = version("chaosrecon")
#: The shares of a forecast's runs that lie below each of its quantiles.
QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)


def provenance(**settings: Any) -> dict[str, Any]:
    """Settings and the version, as attributes that NetCDF can hold."""
    kept = {k: int(v) if isinstance(v, bool) else v for k, v in settings.items() if v is not None}
    return {**kept, "chaosrecon_version": __version__}


def dataset(
    variables: Mapping[str, tuple[Any, ...]],
    indexes: Mapping[str, tuple[Any, dict[str, Any]]],
    attrs: Mapping[str, Any],
    beside: Mapping[str, tuple[Any, ...]] | None = None,
) -> xr.Dataset:
    """`xr.Dataset` of plain `(dims, values, attrs)`, on dimensions given as `(labels, attrs)`.

    `beside` holds further coordinates. Left to inspect the values, xarray imports Dask if it is
    installed: a fifth of a short run.
    """
    plain, coords = (
        {
            name: xr.Variable(dims, np.asarray(values), about, fastpath=True)
            for name, (dims, values, about) in some.items()
        }
        for some in (variables, beside or {})
    )
    lookups = {}
    for name, (labels, about) in indexes.items():
        values = np.asarray(labels)
        lookups[name] = PandasIndex(
            pd.Index(values, object if values.dtype.kind == "U" else None), name, values.dtype
        )
        coords |= lookups[name].create_variables()
        coords[name].attrs = about
    return xr.Dataset(plain, xr.Coordinates(coords, lookups), attrs)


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


def labels_of(name: str, value: Any) -> list[str]:
    """A label for each number in a parameter, such as "k[0]", or the name of a single one."""
    return [name + (str(list(at)) if at else "") for at in np.ndindex(np.shape(value))]
