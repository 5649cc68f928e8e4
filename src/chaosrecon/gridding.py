"""`gridded`: a result on a field's own axes."""

from typing import TYPE_CHECKING, Any

import xarray as xr

from ._types import Result
from .data.grids import on_axes
from .errors import InputError

if TYPE_CHECKING:
    from .systems.protocol import System


def gridded(result: Result, system: "System | None" = None) -> Result:
    """A result with the dimensions x, y and z in place of `component`.

    Every verb takes this form too, and `write` keeps it in a NetCDF file.

    Parameters
    ----------
    result : Dataset or DataArray
        A trajectory, a reconstruction, a forecast, covariant vectors, or anything else along
        `component`. Several fields add a dimension `field`.
    system : PeriodicField, optional
        Then its further fields, such as a flow's velocities, are added as variables.

    Returns
    -------
    Dataset or DataArray
        Each point's label is in the coordinate `component`.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> flow = cr.systems.kolmogorov()
    >>> run = cr.gridded(cr.trajectory(flow, 1), flow)
    >>> list(run), run.u.dims
    (['state', 'u', 'v'], ('time', 'x', 'y'))
    """
    if not isinstance(result, xr.Dataset | xr.DataArray):
        raise InputError(f"gridded takes a Dataset or DataArray; got {type(result).__name__}.")
    grid: Any = on_axes(result)
    if system is None:
        return grid
    from .systems.instruments.readings import derived_fields

    if not isinstance(result, xr.Dataset):
        raise InputError("Further fields are added to a Dataset. Pass the whole result.")
    return grid.assign(derived_fields(result, system))
