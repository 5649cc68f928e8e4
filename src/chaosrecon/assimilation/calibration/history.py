"""The steps of a calibration's search, as a Dataset."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from ..._results import provenance

#: The history's own names.
OWN = ("loss", "validation", "model_error", "update")


def in_history(parameters: Mapping[str, float | np.ndarray]) -> dict[str, float | np.ndarray]:
    """A parameter that has one of the history's own names is shown as `parameter_<name>`."""
    return {f"parameter_{k}" if k in OWN else k: v for k, v in parameters.items()}


def history_of(points: list[dict[str, float | np.ndarray]]) -> xr.Dataset:
    variables = {}
    for name in points[0]:
        values = np.array([point[name] for point in points])
        variables[name] = (("update", *(f"{name}_axis{i}" for i in range(values.ndim - 1))), values)
    return xr.Dataset(variables, {"update": np.arange(len(points))}, provenance())
