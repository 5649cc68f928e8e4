"""How long a forecast follows the truth."""

import numpy as np
import xarray as xr

from .._checks import positive
from .._results import provenance
from .._types import Data
from ..errors import InputError
from ._inputs import matched, require_same_unit, values_of


def horizon(
    truth: Data, forecast: Data, *, threshold: float = 0.5, lyapunov_time: float | None = None
) -> xr.DataArray:
    """The prediction horizon: how long a forecast x̂ stays close to the truth x.

    It is t_N − t_0, where N is the last step up to which

        ‖x(t_N) − x̂(t_N)‖ / √((1/N) Σ_{i=0..N} ‖x(t_i)‖²) < threshold

    has always held. If the truth lacks t_0, the sum starts at 1. The horizon also ends where the
    forecast stops being finite.

    Parameters
    ----------
    truth, forecast : Dataset or DataArray
        Time series, whose times and components are matched by label. The forecast's coordinate
        `lead` is t − t_0; without it, the first sample is t_0.
    threshold : float
        The error, as a share of the state's RMS size, at which the forecast has failed.
    lyapunov_time : float, optional
        1/λ1. If it is given, the horizon is counted in Lyapunov times.

    Returns
    -------
    xarray.DataArray
        One horizon for each entry of any further dimension, such as `start`. The coordinate
        `censored` marks a horizon that is only a lower bound, because the forecast ended first,
        or the truth ended or had a gap.

    References
    ----------
    Özalp, Margazoglou and Magri (2023), Chaos 33, 093107.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> truth, forecast = cr.observe([1.0, 1.0, 1.0, 1.0]), cr.observe([1.0, 1.1, 1.3, 2.0])
    >>> cr.statistics.horizon(truth, forecast).item()
    2.0
    """
    threshold = positive("threshold", threshold)
    scale = 1.0 if lyapunov_time is None else positive("lyapunov_time", lyapunov_time)
    true = values_of(truth, "truth", "time", "component")
    guess = values_of(forecast, "forecast", "time", "component")
    unit = require_same_unit(true, guess)
    true, guess = matched([true, guess], "component")
    for dim in set(true.dims) & set(guess.dims) - {"time", "component"}:
        true, guess = matched([true, guess], dim)

    time = guess["time"].values.astype(float)
    lead = guess["lead"].values if "lead" in guess.coords else time - time[0]
    if lead.shape != time.shape or (np.diff(lead) <= 0).any() or lead[0] < 0 or lead[-1] <= 0:
        raise InputError("The forecast needs increasing times, and a sample after its start.")
    # Row 0 is t_0, which the forecast itself need not hold.
    ahead = np.flatnonzero(lead > 0)
    lead, wanted = np.r_[0, lead[ahead]], np.r_[time[0] - lead[0], time[ahead]]
    rows = _rows(true["time"].values.astype(float), wanted)
    true = true.isel(time=np.maximum(rows, 0)).drop_vars(_along_time(true))
    true = true.where(xr.DataArray(rows >= 0, dims="time"))
    guess = guess.isel(time=ahead).drop_vars(_along_time(guess))

    steps, censored = xr.apply_ufunc(
        _steps_followed,
        true,
        guess.rename(time="step"),
        input_core_dims=[["time", "component"], ["step", "component"]],
        output_core_dims=[[], []],
        kwargs={"threshold": threshold},
        keep_attrs=False,
    )
    result = steps.copy(data=lead[steps.values] / scale).rename("horizon")
    return result.assign_coords(censored=censored).assign_attrs(
        provenance(
            threshold=threshold,
            lyapunov_time=None if lyapunov_time is None else scale,
            unit=unit if lyapunov_time is None else "Lyapunov time",
        )
    )


def _along_time(array: xr.DataArray) -> list:
    return [name for name, coord in array.coords.items() if "time" in coord.dims]


def _rows(known: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Where each wanted time is among the known ones, or -1 beyond their ends."""
    slack = 0.01 * np.diff(wanted).min()
    rows = np.searchsorted(known, wanted - slack).clip(max=known.size - 1)
    found = np.abs(known[rows] - wanted) <= slack
    needed = wanted <= max(known[-1], wanted[1])
    if not found[1:][needed[1:]].all():
        absent = wanted[1:][~found[1:]][0]
        raise InputError(
            f"The truth (t = {known[0]:g} to {known[-1]:g}) has no sample at t = {absent:g}, "
            "where the forecast has one. Put both on the same clock and sampling interval."
        )
    return np.where(found, rows, -1)


def _steps_followed(
    true: np.ndarray, guess: np.ndarray, threshold: float
) -> tuple[np.ndarray, np.ndarray]:
    with np.errstate(over="ignore", invalid="ignore"):
        power = np.square(true, dtype=float).sum(axis=-1)
        error = np.linalg.norm(true[..., 1:, :].astype(float) - guess, axis=-1)
        steps = np.arange(1, power.shape[-1])
        rms = np.sqrt(np.nancumsum(power, axis=-1)[..., 1:] / steps)
        held = (error < threshold * rms) | (error == 0)
    followed = np.logical_and.accumulate(held, axis=-1).sum(axis=-1)
    known = np.logical_and.accumulate(np.isfinite(power[..., 1:]), axis=-1).sum(axis=-1)
    return followed, followed == known
