"""Finite-time exponents over a window."""

import numpy as np
import xarray as xr

from .._checks import positive


def windowed(result: xr.Dataset, mode: int = 1, window: float | None = None) -> xr.DataArray:
    """A mode's growth rate over a window that is centred on each time.

    The default is a fifth of the Lyapunov time, and a fiftieth of the record at most.
    """
    rate, time = result["finite_time_exponent"].sel(mode=mode), result["time"].to_numpy()
    if window is None:
        leading = abs(float(result["exponent"].max()))
        window = float(f"{min(0.2 / (leading + 1e-300), np.ptp(time) / 50):.2g}")
    window = max(positive("window", window), float(np.median(np.diff(time))))
    growth = np.append(0, np.cumsum(np.nan_to_num(rate.to_numpy()[:-1]) * np.diff(time)))
    start, end = (np.clip(time + half, time[0], time[-1]) for half in (-window / 2, window / 2))
    mean = (np.interp(end, time, growth) - np.interp(start, time, growth)) / (end - start)
    return rate.copy(data=mean).assign_attrs(window=window)
