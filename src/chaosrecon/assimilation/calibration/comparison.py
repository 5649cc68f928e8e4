"""`compare`: which of several sets of equations a record favours."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from scipy.special import softmax

from ..._results import provenance
from ...errors import InputError
from .result import Calibrated


def compare(calibrations: Mapping[str, Calibrated]) -> xr.Dataset:
    """Weigh calibrations of different equations on one and the same record.

    Each is judged with whatever `calibrate` added to it. To judge equations just as you wrote them,
    calibrate with `correction=False`.

    Parameters
    ----------
    calibrations : dict
        Results of `calibrate`, each under a name of your own.

    Returns
    -------
    xarray.Dataset
        Along `model`, in the order given:

        - `log_evidence`: the log of the record's probability density under those equations and
          their priors. It depends on how wide the priors are.
        - `held_out`: the mean log density of the last fifth of the readings, under a fit to the
          others. Higher is better, and it hardly depends on the priors.
        - `probability`: from the evidence, if each model was as likely beforehand.
        - `fits`: the best of several models may still not fit.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> x = cr.observe(cr.trajectory(cr.systems.henon(), 1000), observed="x", noise=0.01)
    >>> rough = cr.systems.henon(a=1.39)
    >>> free, held = (cr.calibrate(rough, x, learn=k, correction=False) for k in ("a", "b"))
    >>> cr.compare({"a": free, "b": held}).probability.idxmax().item()
    'a'
    """
    if not isinstance(calibrations, Mapping) or not calibrations:
        raise InputError('compare takes a dict of calibrations, such as {"linear": a, "cubic": b}.')
    each = []
    for name, one in calibrations.items():
        if not isinstance(one, Calibrated) or one.report.drawn is None or one.changed:
            raise InputError(
                f"{name!r} has no evidence. Give a result of calibrate, unchanged; one that "
                "version 0.2 saved must be calibrated again."
            )
        each.append(one.report.drawn)
        if not np.allclose(each[-1].readings, each[0].readings, rtol=1e-9, atol=0):
            raise InputError(
                f"{next(iter(calibrations))!r} and {name!r} rest on different readings "
                f"({each[0].readings[0]:,} and {each[-1].readings[0]:,} of them), so they cannot "
                "be compared. Calibrate both on the same record, with the same options; if it is "
                "long, on a part of it."
            )
    evidence = np.array([one.log_evidence for one in each])
    columns = {
        "log_evidence": evidence,
        "held_out": [one.held_out for one in each],
        "probability": softmax(evidence),
        "fits": [one.fits for one in calibrations.values()],
    }
    variables = {name: ("model", np.array(values)) for name, values in columns.items()}
    return xr.Dataset(variables, {"model": list(calibrations)}, provenance())
