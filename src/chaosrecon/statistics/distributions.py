"""Probability densities, and the distance between two of them."""

from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from .._checks import count
from .._results import provenance
from .._types import Data, Sources
from ._inputs import matched, sample_dims, sources_of, values_of


def pdf(data: Sources, *, bins: int = 60) -> xr.DataArray:
    """The probability density of each component, as a histogram.

    All samples along `time`, `start` and `recording` count together. Gaps (NaN) are left out.

    Parameters
    ----------
    data : Dataset, DataArray or dict of them
        A time series, or any DataArray, such as angles. The entries of a dict share their bins.
    bins : int
        How many bins. Together they cover every finite value.

    Returns
    -------
    xarray.DataArray
        `pdf(component, bin)`, with the bins' centres in the coordinate `value`. A dict adds a
        dimension `source`.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> density = cr.statistics.pdf(cr.observe([0.0, 0.5, 0.5, 2.0]), bins=2)
    >>> density.value.values.tolist(), density.values.tolist()
    ([[0.5, 1.5]], [[0.75, 0.25]])
    """
    bins = count("bins", bins)
    sources = sources_of(data)
    arrays, kept = _comparable(list(sources.values()) if sources else [values_of(data, "data")])
    density = np.full((len(arrays), *kept.shape, bins), np.nan)
    centres = np.empty((*kept.shape, bins))
    for index in np.ndindex(kept.shape):
        samples = [_sample(array, index) for array in arrays]
        finite = [sample[np.isfinite(sample)] for sample in samples]
        ends = [end for sample in finite if sample.size for end in (sample.min(), sample.max())]
        edges = _edges(min(ends, default=0.0), max(ends, default=0.0), bins)
        centres[index] = (edges[:-1] + edges[1:]) / 2
        for row, sample in enumerate(samples):
            if sample.size:
                counts = np.histogram(finite[row], bins, (edges[0], edges[-1]))[0]
                density[(row, *index)] = counts / (sample.size * np.diff(edges))
    dims = (*kept.dims, "bin")
    about = {"quantity": str(arrays[0].name or "value"), **_unit(arrays[0])}
    result = xr.DataArray(density, kept.coords, ("source", *dims), "pdf", provenance(bins=bins))
    result = result.assign_coords(value=(dims, centres, about))
    return result.assign_coords(source=list(sources)) if sources else result.isel(source=0)


def wasserstein(a: Data, b: Data) -> xr.DataArray:
    """The first Wasserstein distance between the distributions of two samples.

    It is the least mean distance by which the values of one sample must be moved to give the
    other. Two finite runs of one system are not at distance zero, so measure two true runs before
    you judge a model.

    Parameters
    ----------
    a, b : Dataset or DataArray
        Time series, or any DataArrays. They may differ in length, and gaps (NaN) are left out.

    Returns
    -------
    xarray.DataArray
        `wasserstein(component)`, in the units of the data.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> a, b = cr.observe([0.0, 1.0]), cr.observe([1.5, 0.5])
    >>> cr.statistics.wasserstein(a, b).item()
    0.5
    """
    # scipy.stats takes most of a second to import, and only this measure needs it.
    from scipy.stats import wasserstein_distance

    arrays, kept = _comparable([values_of(a, "a"), values_of(b, "b")])
    distance = np.full(kept.shape, np.nan)
    for index in np.ndindex(kept.shape):
        # SciPy's argsorts are several times faster on sorted input.
        first, second = (np.sort(_sample(array, index)) for array in arrays)
        if np.isinf(first).any() or np.isinf(second).any():
            distance[index] = np.inf
        elif first.size and second.size:
            distance[index] = wasserstein_distance(first, second)
    attrs = provenance(**_unit(arrays[0]))
    return xr.DataArray(distance, kept.coords, kept.dims, "wasserstein", attrs)


def _comparable(arrays: Sequence[xr.DataArray]) -> tuple[list[xr.DataArray], xr.DataArray]:
    """The arrays with the same labels on their leading dimensions, and a template of those."""
    dims: list[Hashable] = list(
        dict.fromkeys(d for array in arrays for d in array.dims if d not in sample_dims(array))
    )
    for dim in dims:
        arrays = matched(arrays, dim)
    arrays = [array.transpose(*dims, ...) for array in arrays]
    return arrays, arrays[0].isel(dict.fromkeys(sample_dims(arrays[0]), 0), drop=True)


def _sample(array: xr.DataArray, index: tuple[int, ...]) -> np.ndarray:
    sample = np.asarray(array.values[index], dtype=float).ravel()
    return sample[~np.isnan(sample)]


def _edges(low: float, high: float, bins: int) -> np.ndarray:
    size = max(abs(low), abs(high))
    # Values that differ by rounding alone span too little to divide into bins.
    if high - low <= 1e-14 * bins * size:
        low, high = low - 0.5 * (size or 1), high + 0.5 * (size or 1)
    return np.linspace(low, high, bins + 1)


def _unit(array: xr.DataArray) -> dict[str, str]:
    unit = array.attrs.get("unit", array.attrs.get("units"))
    return {"unit": unit} if isinstance(unit, str) else {}
