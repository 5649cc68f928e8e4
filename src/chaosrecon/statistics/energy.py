"""Kinetic energy: over time, as a distribution and across wavenumbers."""

import numpy as np
import xarray as xr

from .._results import provenance
from ..errors import InputError
from ._inputs import Data, Sources, matched, sample_dims, sources_of, values_of
from .distributions import pdf


def kinetic_energy(data: Data) -> xr.DataArray:
    """E(t) = (1/2L) ∫ u² dx, which is half the mean square of the components.

    Parameters
    ----------
    data : Dataset or DataArray
        A time series.

    Returns
    -------
    xarray.DataArray
        `energy(time)`, which is NaN at a gap.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> cr.statistics.kinetic_energy(cr.observe([2.0, 4.0])).values.tolist()
    [2.0, 8.0]
    """
    state = values_of(data, "data", "component").astype(float, copy=False)
    energy = xr.dot(state, state, dim="component") / (2 * state.sizes["component"])
    energy.attrs = provenance(time_unit=state.attrs.get("time_unit"))
    return energy.rename("energy")


def energy_pdf(data: Sources, *, bins: int = 60) -> xr.DataArray:
    """The probability density of `kinetic_energy`, as a histogram.

    Parameters
    ----------
    data : Dataset, DataArray or dict of them
        A time series. The entries of a dict share their bins.
    bins : int
        How many bins.

    Returns
    -------
    xarray.DataArray
        `energy_pdf(bin)`, with the bins' centres in the coordinate `energy`. A dict adds a
        dimension `source`.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> cr.statistics.energy_pdf(cr.observe([0.0, 2.0, 4.0]), bins=2).energy.values.tolist()
    [2.0, 6.0]
    """
    sources = _on_same_components(data)
    energy = {k: kinetic_energy(v) for k, v in sources.items()} or kinetic_energy(data)  # type: ignore[arg-type]
    return pdf(energy, bins=bins).rename("energy_pdf").rename(value="energy")


def energy_spectrum(data: Sources) -> xr.DataArray:
    """The energy of a periodic field at each wavenumber k: the time average of |û(k)|².

    û is the Fourier coefficient, so the sum over k ≥ 0 is the mean kinetic energy when k = 0 and
    the Nyquist mode (the shortest wave on the grid) count half. Times with a gap are left out.

    Parameters
    ----------
    data : Dataset, DataArray or dict of them
        A time series whose components have an evenly spaced coordinate `position`.

    Returns
    -------
    xarray.DataArray
        `energy_spectrum(wavenumber)`, where `wavenumber` is in radians per unit of length. A dict
        adds a dimension `source`.

    Examples
    --------
    >>> import numpy as np
    >>> import chaosrecon as cr
    >>> x = np.linspace(0, 2 * np.pi, 8, endpoint=False)
    >>> wave = cr.observe(np.cos(2 * x - np.arange(50)[:, None]))
    >>> spectrum = cr.statistics.energy_spectrum(wave.assign_coords(position=("component", x)))
    >>> spectrum.values.round(6).tolist()
    [0.0, 0.0, 0.25, 0.0, 0.0]
    """
    if sources := _on_same_components(data):
        spectra = [energy_spectrum(field) for field in sources.values()]
        first = spectra[0]["wavenumber"]
        if not all(np.allclose(other["wavenumber"], first) for other in spectra):
            raise InputError("The fields differ in length. Take their spectra one at a time.")
        stacked = xr.concat(spectra, "source", join="override", coords="minimal", compat="override")
        return stacked.assign_coords(source=list(sources))
    field = values_of(data, "data", "time", "component")
    if "position" not in field.coords or field.sizes["component"] < 2:
        raise InputError(
            "An energy spectrum needs a field, with a coordinate `position` along `component`. "
            "Add one with data.assign_coords(position=('component', ...))."
        )
    position = field["position"].values
    order = np.argsort(position)
    spacing = np.diff(position[order])
    if spacing.min() <= 0 or np.ptp(spacing) > 1e-3 * spacing.mean():
        raise InputError("The positions are not evenly spaced. Reconstruct the whole field first.")

    def power(u: np.ndarray) -> np.ndarray:
        return np.abs(np.fft.rfft(u[..., order].astype(float, copy=False), norm="forward")) ** 2

    spectrum = xr.apply_ufunc(
        power, field, input_core_dims=[["component"]], output_core_dims=[["wavenumber"]]
    ).mean(sample_dims(field))
    spectrum.attrs = provenance()
    wavenumber = 2 * np.pi * np.fft.rfftfreq(order.size, spacing.mean())
    return spectrum.assign_coords(wavenumber=wavenumber).rename("energy_spectrum")


def _on_same_components(data: Sources) -> dict[str, xr.DataArray]:
    sources = sources_of(data, "component")
    if sources is None:
        return {}
    return dict(zip(sources, matched(list(sources.values()), "component"), strict=True))
