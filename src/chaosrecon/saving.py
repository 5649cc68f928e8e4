"""Models and calibrations as files, which hold numbers and never code."""

from typing import Any

from .errors import InputError
from .io.atomic import PathLike
from .io.container import kind_of


def save(model: Any, path: PathLike) -> None:
    """Write a model or a calibration to one NetCDF file, whole or not at all.

    Parameters
    ----------
    model : Model or Calibrated
        What `fit` or `calibrate` returned.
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
    from .assimilation.calibration import file as calibration_file
    from .learning import model_file

    if isinstance(model, model_file.Model):
        return model_file.save_model(model, path)
    if isinstance(model, calibration_file.Calibrated):
        return calibration_file.save_calibration(model, path)
    raise InputError(
        f"save takes a model from fit or calibrate, and then a path; got {type(model).__name__}. "
        "A result is written with write."
    )


def load(path: PathLike, physics: Any = None) -> Any:
    """What `save` wrote. No code is run.

    Parameters
    ----------
    path : path
    physics : System, optional
        For a calibration, the equations that were calibrated: the file does not hold their rule.
        Their parameters and step are taken from the file. A model needs no equations.

    Returns
    -------
    Model or Calibrated

    Examples
    --------
    >>> import chaosrecon as cr
    >>> cr.load("missing.nc")
    Traceback (most recent call last):
    chaosrecon.errors.InputError: Cannot read missing.nc: No such file or directory. Check the path.

    See `save` for a file that exists.
    """
    if kind_of(path) == "calibration":
        from .assimilation.calibration.file import load_calibration

        return load_calibration(path, physics)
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
