"""The Kaplan-Yorke dimension."""

import math

import numpy as np
import xarray as xr

from .._results import provenance
from ..errors import InputError, warn


def kaplanyorke_dim(exponents: object) -> xr.DataArray:
    """The dimension j + (λ1 + … + λj) / |λj+1|, where j is the last partial sum not below zero.

    Parameters
    ----------
    exponents : array_like or xarray.Dataset
        Exponents in any order, or a result of `lyapunovspectrum`, whose trusted ones count.

    Returns
    -------
    xarray.DataArray
        The number of exponents, if they add up to zero. If their sum stays positive it is NaN,
        with a warning, and `attrs["notes"]` gives the reason.

    References
    ----------
    Kaplan and Yorke (1979).

    Examples
    --------
    >>> import chaosrecon as cr
    >>> cr.kaplanyorke_dim([1, 0, -4]).item()
    2.25
    """
    if isinstance(exponents, xr.Dataset) and "kaplanyorke_dim" in exponents:
        result = exponents["kaplanyorke_dim"].copy()
    else:
        value, reason = dimension(_as_exponents(exponents))
        result = xr.DataArray(value, name="kaplanyorke_dim", attrs=provenance(notes=reason))
    if reason := result.attrs.get("notes", ""):
        warn(reason)
    return result


def dimension(
    exponents: np.ndarray,
    trusted: np.ndarray | None = None,
    complete: bool = False,
    blur: float = 0.0,
) -> tuple[float, str]:
    """The dimension from the leading trusted exponents, or NaN and the reason.

    `blur` is how far from zero the sum of a `complete` spectrum may be by chance.
    """
    usable = len(exponents) if trusted is None or trusted.all() else int(trusted.argmin())
    ordered = -np.sort(-exponents[:usable])
    sums = np.concatenate([[0.0], np.cumsum(ordered)])
    rounding = 1e-9 * np.abs(ordered[np.isfinite(ordered)]).sum() / max(usable, 1)
    # Where volumes are kept the sum is zero, and falls on either side of it by accident.
    whole = complete and usable == len(exponents)
    closes = whole or (usable and ordered[-1] < -rounding)
    if closes and -rounding <= sums[-1] <= rounding + whole * blur:
        return float(usable), ""
    if (below := sums < -rounding).any():
        j = int(below.argmax()) - 1
        return j + max(0.0, float(sums[j] / -ordered[j])), ""
    if not usable:
        cause = "it needs trusted exponents."
    elif usable < len(exponents):
        cause = "the sum of the trusted exponents never turns negative."
    else:
        cause = "the sum of the exponents never turns negative."
        cause += "" if complete else " Compute more of them, with a larger k."
    return math.nan, f"The Kaplan-Yorke dimension is unknown: {cause}"


def _as_exponents(exponents: object) -> np.ndarray:
    if isinstance(exponents, xr.Dataset) and "exponent" in exponents:
        exponents = exponents["exponent"]
    try:
        values = np.atleast_1d(np.asarray(exponents, dtype=float))
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 1 or not values.size or not (values < np.inf).all():
        raise InputError("exponents must be one flat list of numbers, without NaN.")
    return values
