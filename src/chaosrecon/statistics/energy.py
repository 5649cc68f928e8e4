"""Kinetic energy: over time, as a distribution and across wavenumbers."""

import numpy as np
import xarray as xr

from .._checks import positive
from .._results import provenance
from .._types import Data, Sources
from ..data.grids import AXES, on_axes, positions_of
from ..errors import InputError
from ._inputs import matched, sample_dims, sources_of, values_of
from .distributions import pdf


def kinetic_energy(data: Data) -> xr.DataArray:
    """E(t) = (1/2L) ∫ u² dx, which is half the mean square of the components.

    Of a plane flow whose field is its "vorticity", it is half the mean of u² + v².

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
    if _is_vorticity(state):
        energy = _power(state).sum(("kx", "ky"), skipna=False) / 2
    else:
        energy = xr.dot(state, state, dim="component") / (2 * state.sizes["component"])
    energy.attrs = provenance(time_unit=state.attrs.get("time_unit"))
    return energy.rename("energy")


def dissipation(data: Data, Re: float) -> xr.DataArray:
    """The rate at which viscosity takes a plane flow's energy: the mean of ω² / Re.

    Parameters
    ----------
    data : Dataset or DataArray
        A time series of the vorticity ω.
    Re : float or System
        The Reynolds number, or the flow that has it.

    Returns
    -------
    xarray.DataArray
        `dissipation(time)`.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> flow = cr.systems.kolmogorov(Re=2)
    >>> steady = cr.trajectory(flow, 1, transient=40)
    >>> round(float(cr.statistics.dissipation(steady, flow)[-1]), 4)
    0.0625
    """
    state = values_of(data, "data", "component").astype(float, copy=False)
    if not _is_vorticity(state):
        raise InputError('Dissipation needs a plane flow whose `field` is "vorticity".')
    Re = positive("Re", (getattr(Re, "params", None) or {"Re": Re}).get("Re"))
    rate = xr.dot(state, state, dim="component") / (Re * state.sizes["component"])
    return rate.rename("dissipation").assign_attrs(
        provenance(time_unit=state.attrs.get("time_unit"))
    )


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
    the Nyquist mode (the shortest wave on the grid) count half. Times with a gap are left out. On
    two or three axes, each entry is the energy of the waves whose length of k rounds to it.

    Parameters
    ----------
    data : Dataset, DataArray or dict of them
        A time series whose components have an evenly spaced coordinate `position`, or x and y.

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
    if len(positions_of(field)) > 1 or "field" in field.coords:
        return _by_shell(_power(field).mean(sample_dims(field)))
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


def _is_vorticity(state: xr.DataArray) -> bool:
    plane = len(positions_of(state)) == 2 and "field" in state.coords
    return plane and bool((state["field"] == "vorticity").all())


def _power(state: xr.DataArray) -> xr.DataArray:
    """|û|² of every mode, along kx, ky and kz. That of a vorticity is its velocity's."""
    grid = on_axes(state).drop_vars("component")
    axes = [axis for axis in AXES if axis in grid.dims]
    names, last = [f"k{axis}" for axis in axes], range(-len(axes), 0)
    power = xr.apply_ufunc(
        lambda u: np.abs(np.fft.fftn(u, axes=last, norm="forward")) ** 2,
        grid,
        input_core_dims=[axes],
        output_core_dims=[names],
    )
    for name, axis in zip(names, axes, strict=True):
        power[name] = 2 * np.pi * np.fft.fftfreq(grid.sizes[axis], np.diff(grid[axis]).mean())
    power = (
        power.sum("field") if "field" in power.dims else power.drop_vars("field", errors="ignore")
    )
    if _is_vorticity(state):
        square = power.kx**2 + power.ky**2
        power = power / square.where(square > 0, np.inf)
    return power


def _by_shell(power: xr.DataArray) -> xr.DataArray:
    step = max(abs(float(power[k][1])) for k in power.dims)
    length = np.linalg.norm(np.meshgrid(*(power[k] for k in power.dims), indexing="ij"), axis=0)
    energy = np.bincount(np.rint(length / step).astype(int).ravel(), power.values.ravel()) / 2
    coords = {"wavenumber": step * np.arange(len(energy))}
    return xr.DataArray(energy, coords, name="energy_spectrum", attrs=provenance())


def _on_same_components(data: Sources) -> dict[str, xr.DataArray]:
    sources = sources_of(data, "component")
    if sources is None:
        return {}
    return dict(zip(sources, matched(list(sources.values()), "component"), strict=True))
