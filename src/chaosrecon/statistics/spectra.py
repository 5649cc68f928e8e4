"""One Lyapunov spectrum against another."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._checks import count
from .._results import provenance
from .._types import Data
from ..data.growth import windowed
from ..errors import InputError
from ._inputs import require_same_unit


class _Spectrum(NamedTuple):
    exponent: np.ndarray
    stderr: np.ndarray


def compare_spectra(
    spectrum: Data,
    reference: Data,
    *,
    conserved: int | tuple[int, int] = 0,
    k: int | None = None,
    flow: bool | None = None,
) -> xr.Dataset:
    """How far one Lyapunov spectrum is from another.

    An exponent counts as positive if it is over two standard errors above zero, and is not the
    zero exponent that a flow has along its own orbit.

    Parameters
    ----------
    spectrum, reference : Dataset or array_like
        Each is a result of `lyapunovspectrum`, or a list of exponents.
    conserved : int or pair of int
        How many of the reference's exponents nearest zero to set aside first. A conserved
        quantity gives the equations a zero exponent that a network trained at one value of it
        cannot learn. A pair gives the numbers for the spectrum and for the reference.
    k : int, optional
        How many exponents to compare; by default, all that both have.
    flow : bool, optional
        Whether there is a zero exponent along the orbit. Give False for a driven system. By
        default there is one, unless time counts iterations.

    Returns
    -------
    xarray.Dataset
        `exponent`, `reference` and `error` along `mode`; `rms_error`; `lambda1_error`, which is
        relative and unsigned; and the counts `positive` and `reference_positive`.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> found = cr.statistics.compare_spectra([0.9, 0.01, -14.0], [1.0, 0.0, -14.5])
    >>> round(found.lambda1_error.item(), 6), found.positive.item()
    (0.1, 1)
    """
    labelled = [x if hasattr(x, "attrs") else xr.Dataset() for x in (spectrum, reference)]
    unit = require_same_unit(*labelled)
    flow = unit != "iteration" if flow is None else bool(flow)
    drops = tuple(conserved) if isinstance(conserved, tuple | list) else (0, conserved)
    if len(drops) != 2:
        raise InputError(f"conserved must be a whole number or a pair; got {conserved!r}.")
    ours = _without_zeros(_read(spectrum, "spectrum"), drops[0])
    theirs = _without_zeros(_read(reference, "reference"), drops[1])
    shared = min(ours.exponent.size, theirs.exponent.size)
    if (k := shared if k is None else count("k", k)) > shared:
        raise InputError(f"k = {k}, but the spectra share {shared} modes. Compute more exponents.")
    error = ours.exponent[:k] - theirs.exponent[:k]
    first = abs(theirs.exponent[0])
    return xr.Dataset(
        {
            "exponent": ("mode", ours.exponent[:k]),
            "reference": ("mode", theirs.exponent[:k]),
            "error": ("mode", error),
            "rms_error": np.sqrt(np.mean(error**2)),
            "lambda1_error": abs(error[0]) / first if first else np.nan,
            "positive": _count_positive(ours, flow),
            "reference_positive": _count_positive(theirs, flow),
        },
        {"mode": np.arange(1, k + 1)},
        provenance(time_unit=unit, conserved=[int(n) for n in drops], flow=flow),
    )


def _read(data: Any, name: str) -> _Spectrum:
    result = isinstance(data, xr.Dataset)
    try:
        exponent = np.atleast_1d(np.asarray(data["exponent"] if result else data, dtype=float))
    except (KeyError, TypeError, ValueError):
        exponent = np.empty(0)
    if exponent.ndim != 1 or not exponent.size or np.isnan(exponent).any():
        raise InputError(
            f"{name} must be one result of lyapunovspectrum or a list of exponents, without NaN."
        )
    stderr = data["stderr"].values if result and "stderr" in data else np.zeros_like(exponent)
    order = np.argsort(-exponent, kind="stable")
    return _Spectrum(exponent[order], np.nan_to_num(np.atleast_1d(stderr))[order])


def _without_zeros(spectrum: _Spectrum, number: int) -> _Spectrum:
    exponent, stderr = spectrum
    number = count("conserved", number, least=0)
    if number and (number >= exponent.size or not _reaches_zero(exponent)):
        raise InputError(
            "The spectrum is too short to hold the conserved exponents. Compute it past zero."
        )
    keep = np.sort(np.argsort(np.abs(exponent), kind="stable")[number:])
    return _Spectrum(exponent[keep], stderr[keep])


def _reaches_zero(exponent: np.ndarray) -> bool:
    return bool(exponent[-1] <= 0.05 * abs(exponent[0]))


def _count_positive(spectrum: _Spectrum, flow: bool) -> int:
    exponent, stderr = spectrum
    positive = exponent > 2 * stderr
    if flow and _reaches_zero(exponent):
        nearest = np.abs(exponent).argmin()
        # λ1 is itself the neutral exponent only where it is tiny beside the next, as on a cycle.
        if nearest > 0 or exponent[0] < 0.02 * np.abs(exponent[:2]).max():
            positive[nearest] = False
    return int(positive.sum())


def finite_time_exponents(result: xr.Dataset, window: float) -> xr.DataArray:
    """The mean rate at which each mode grows, over a window of time that is centred on each sample.

    Parameters
    ----------
    result : Dataset
        Of `covariant_vectors`, or of `lyapunovspectrum` with `along`.
    window : float
        Its length. Near the ends it is cut short.

    Returns
    -------
    xarray.DataArray
        `finite_time_exponent(time, mode)`. The longer the window, the nearer to the exponents.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> clvs = cr.covariant_vectors(cr.systems.henon(), 1000)
    >>> rates = cr.statistics.finite_time_exponents(clvs, window=20)
    >>> round(rates.sum("mode").mean().item(), 4)  # log 0.3, as areas shrink
    -1.204
    """
    found = result.get("finite_time_exponent") if isinstance(result, xr.Dataset) else None
    if found is None or set(found.dims) != {"time", "mode"}:
        raise InputError(
            "This needs one recording's finite_time_exponent. Pass a result of covariant_vectors, "
            "or of lyapunovspectrum with along."
        )
    each = [windowed(result, mode, window) for mode in result["mode"].values.tolist()]
    return xr.concat(each, "mode").transpose("time", "mode")
