"""The past that a delay equation starts from: a constant, a function of time, or a time series."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..._checks import listing
from ..._precision import precision
from ...errors import InputError
from ..rules.layout import Layout, as_array, as_flat


@dataclasses.dataclass(frozen=True)
class History:
    """A history as it was given, kept to be sampled again for another step or delay.

    All compare equal. No kernel reads one, so a new one must not be a new program.
    """

    source: object = dataclasses.field(compare=False)

    def first(self, t0: float) -> Any:
        """The state at `t0`, in the shape in which it was given."""
        if is_series(self.source):
            return _states(self.source).isel(time=-1, drop=True)
        return _called(self.source, t0) if callable(self.source) else self.source

    def sampled(
        self, t0: float, lags: np.ndarray, layout: Layout, components: Sequence[str]
    ) -> np.ndarray:
        """The flat states at the times `t0 - lags`, a row for each."""
        if is_series(self.source):
            return _interpolated(_states(self.source), lags, layout, components)
        if callable(self.source):
            return np.stack([as_flat(_called(self.source, t0 - lag), layout) for lag in lags])
        return np.tile(as_flat(self.source, layout, components), (len(lags), 1))


def as_history(u0: object) -> History:
    if is_series(u0) or callable(u0):
        return History(u0)
    if isinstance(u0, xr.DataArray | xr.Dataset) and "time" in u0.coords:
        raise InputError(
            "One row of a trajectory is not the state of a delay equation. To go on from a run, "
            "give u0 the whole trajectory; for a constant history, give the row's .values."
        )
    return History(u0.copy(deep=True) if isinstance(u0, xr.DataArray) else as_array(u0))


def is_series(u0: object) -> bool:
    return isinstance(u0, xr.DataArray | xr.Dataset) and "time" in u0.dims


def _called(function: Callable[[float], object], time: float) -> np.ndarray:
    try:
        with precision(64):
            return as_array(function(float(time)))
    except Exception as error:
        raise InputError(
            f"The history u0(t) failed at t = {time:g} ({type(error).__name__}: {error}). It takes "
            "one time, from the longest delay before t0 up to t0, and returns the state then."
        ) from error


def _states(series: Any) -> xr.DataArray:
    states = series.get("state") if isinstance(series, xr.Dataset) else series
    if states is None or states.ndim > 2 or "time" not in states.coords:
        raise InputError("A time series for u0 must be state(time, component), with its times.")
    return states.transpose("time", ...)


def _interpolated(
    states: xr.DataArray, lags: np.ndarray, layout: Layout, components: Sequence[str]
) -> np.ndarray:
    from scipy.interpolate import make_interp_spline

    times = states["time"].to_numpy()
    if times.dtype.kind not in "iuf" or not (np.diff(times) > 0).all():
        raise InputError("The times of u0 must be numbers that increase.")
    ages = times[-1] - times
    if ages[0] < lags.max() * (1 - 1e-9):
        raise InputError(
            f"u0 covers a span of {ages[0]:g}, less than the longest delay, {lags.max():g}. "
            "Give a longer trajectory."
        )
    recent = slice(max(0, int((ages > lags.max()).sum()) - 8), None)
    if set(map(str, states.indexes.get("component", ()))) == set(components):
        states = states.sel(component=list(components))
    rows = as_array(states[recent]).reshape(len(ages[recent]), -1)
    if rows.dtype.kind == "c":
        rows = np.ascontiguousarray(rows, complex).view(float)
    if rows.shape[1] != layout.size:
        raise InputError(f"u0 needs the components {listing(components)}.")
    return make_interp_spline(-ages[recent], rows, min(5, len(rows) - 1))(-lags)
