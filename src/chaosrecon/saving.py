"""Models and calibrations as files, which hold numbers and never code."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from .errors import InputError
from .io.atomic import PathLike
from .io.disk.container import kind_of, read_result
from .io.writing import write

if TYPE_CHECKING:
    from ._arrays import Terms
    from .systems.protocol import System


def save(model: "System", path: PathLike) -> None:
    """Write a model, a calibration or a result to one NetCDF file, whole or not at all.

    Parameters
    ----------
    model : Model, Calibrated or Dataset
        What `fit`, `calibrate` or another verb returned.
    path : path

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import chaosrecon as cr
    >>> henon = cr.systems.henon(a=1.3)
    >>> x = cr.observe(cr.trajectory(cr.systems.henon(), 1000), observed="x", noise=0.01)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "henon.nc")
    ...     cr.save(cr.calibrate(henon, x, learn="a", correction=False), path)
    ...     cr.is_model(path), round(cr.load(path, physics=henon).parameters["a"], 2)
    (True, 1.4)
    """
    if isinstance(model, xr.Dataset):
        if Path(path).suffix.lower() != ".nc":
            raise InputError(f"Cannot save a result as {path}. End the name in .nc, or use write.")
        return write(model, path)
    from .assimilation.calibration import file as calibration_file
    from .learning import model_file

    if isinstance(model, model_file.Model):
        return model_file.save_model(model, path)
    if isinstance(model, calibration_file.Calibrated):
        return calibration_file.save_calibration(model, path)
    raise InputError(
        "save takes a model from fit or calibrate, or a result's Dataset, and then a path; got "
        f"{type(model).__name__}. A network of your own is code, so keep its weights yourself."
    )


def load(path: PathLike, physics: Any = None, terms: "Terms | None" = None) -> Any:
    """What `save` wrote, or a result that `write` put in a NetCDF file. No code is run.

    Parameters
    ----------
    path : path
    physics : System, optional
        For a calibration, the equations that were calibrated: the file does not hold their rule.
        Their parameters and step are taken from the file. What `fit` or `discover` gave needs none.
    terms : dict, optional
        For a calibration that kept one of your own terms: the `terms` that its verb was given.

    Returns
    -------
    Model, Calibrated or Dataset

    Examples
    --------
    >>> import chaosrecon as cr
    >>> cr.load("missing.nc")
    Traceback (most recent call last):
    chaosrecon.errors.InputError: Cannot read missing.nc: No such file or directory. Check the path.

    See `save` for a file that exists.
    """
    if (kind := kind_of(path)) == "" and "chaosrecon_version" in (
        result := read_result(path)
    ).attrs:
        return result
    if kind == "calibration":
        from .assimilation.calibration.file import load_calibration

        return load_calibration(path, physics, terms)
    from .learning.model_file import load_model

    return load_model(path)


def is_model(path: PathLike) -> bool:
    """Whether a file was written by `save`.

    Parameters
    ----------
    path : path

    Returns
    -------
    bool

    Examples
    --------
    >>> import chaosrecon as cr
    >>> cr.is_model(cr.__file__)
    False
    """
    return kind_of(path) in ("model", "calibration")
