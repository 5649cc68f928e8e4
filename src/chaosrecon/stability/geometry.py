"""What covariant vectors say of the tangent space: angles, subspaces and physical modes."""

import math

import numpy as np
import xarray as xr

from .._checks import listing, positive
from .._results import provenance
from ..errors import InputError, warn
from .clv.pairs import (
    Modes,
    Side,
    expanded,
    label,
    measurable,
    members,
    modes_of,
    smallest_angles,
    split,
)


def angles(clvs: xr.Dataset, a: Side, b: Side) -> xr.DataArray:
    """The angle between `a` and `b` along time, in degrees from 0 to 90.

    Between subspaces it is the smallest angle that a direction in one makes with a direction in
    the other. An angle of 0 is called a tangency.

    Parameters
    ----------
    clvs : xarray.Dataset
        A result of `covariant_vectors`. If it kept no vectors, (a, b) must be among its `pairs`.
    a, b : int, sequence of int or str
        Each is a mode (counted from 1), a list of modes, or "unstable", "neutral" or "stable".

    Returns
    -------
    xarray.DataArray
        `angle(time)`.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> clvs = cr.covariant_vectors(cr.systems.henon(), 1000)
    >>> cr.angles(clvs, "unstable", "stable").dims
    ('time',)
    """
    named, k = subspaces(clvs), clvs.sizes["mode"]
    for side in (a, b):
        if not modes_of(side, k, named):
            raise InputError(f"None of the {k} modes is {side}. Name the modes by their numbers.")
    _require_room(clvs, modes_of(a, k, named), modes_of(b, k, named))
    found = _angles(clvs, [(a, b)])[:, 0]
    coords = {"time": clvs["time"], "pair": label(a, b, k)}
    return xr.DataArray(found, coords, "time", "angle", {**clvs.attrs, "unit": "degree"})


def subspaces(clvs: xr.Dataset, *, neutral: int | None = None) -> dict[str, list[int]]:
    """The modes of the "unstable", "neutral" and "stable" subspaces.

    Their exponents are positive, zero and negative. Any that the run cannot tell from zero counts
    as zero, so a short run has too many neutral modes.

    Parameters
    ----------
    clvs : xarray.Dataset
        A result of `covariant_vectors`.
    neutral : int, optional
        The number of zero exponents, if it is known from the system's symmetries.

    Returns
    -------
    dict
        From each of the three names to a list of modes, counted from 1.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> clvs = cr.covariant_vectors(cr.systems.henon(), 1000)
    >>> cr.subspaces(clvs)
    {'unstable': [1], 'neutral': [], 'stable': [2]}
    """
    if not isinstance(clvs, xr.Dataset) or "subspace" not in clvs or "time" not in clvs.dims:
        raise InputError("clvs must be a result of covariant_vectors, with its time dimension.")
    if not np.array_equal(clvs["mode"], np.arange(1, clvs["mode"].size + 1)):
        raise InputError("clvs has lost some of its leading modes. Pass it with modes 1 to k.")
    names = clvs["subspace"].to_numpy()
    return members(split(clvs["exponent"].to_numpy(), names == "neutral", neutral))


def physical_modes(clvs: xr.Dataset, *, threshold: float = 5.0) -> xr.DataArray:
    """How many leading modes carry the dynamics on the attractor.

    The vectors of these "physical" modes come close to each other from time to time. Those of the
    later modes only decay, and stay well apart from them.

    The count is the least j, past the unstable and neutral modes, for which the span of modes 1
    to j never comes within `threshold` degrees of the span of the rest. Close approaches are rare,
    so a short run counts too few.

    Parameters
    ----------
    clvs : xarray.Dataset
        A result of `covariant_vectors`, with its vectors or with `pairs="splits"`.
    threshold : float
        The angle, in degrees, below which two subspaces are taken to touch.

    Returns
    -------
    xarray.DataArray
        The count. It is NaN, with a warning, if no j among the k modes qualifies.
        `attrs["least_angles"]` has the smallest angle for each j.

    References
    ----------
    Takeuchi, Yang, Ginelli, Radons and Chaté (2011), Physical Review E 84, 046214.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> apart = cr.Map(lambda u, p, n: [3.9 * u[0] * (1 - u[0]), u[1] / 2], [0.3, 1])
    >>> cr.physical_modes(cr.covariant_vectors(apart, 1000)).item()
    1
    """
    named, k = subspaces(clvs), clvs.sizes["mode"]
    threshold = positive("threshold", threshold)
    _require_room(clvs, (1,), tuple(range(1, k + 1)))
    least = _angles(clvs, expanded("splits", k)).min(axis=0)
    sizes = np.arange(1, k)
    apart = sizes[(least > threshold) & (sizes >= k - len(named["stable"]))]
    notes = ""
    if not apart.size:
        notes = (
            f"All {k} modes have tangencies (angles near zero) with the others, so the count of "
            f"physical modes is {k} or more. Use a larger k, if the system has more modes."
        )
        warn(notes)
    attrs = provenance(threshold=threshold, least_angles=least, notes=notes)
    return xr.DataArray(apart[0] if apart.size else math.nan, name="physical_modes", attrs=attrs)


def _require_room(clvs: xr.Dataset, a: Modes, b: Modes) -> None:
    if not measurable(a, b, components := clvs["component"].size * clvs.sizes.get("lag", 1)):
        raise InputError(
            f"{len({*a, *b})} vectors in {components} component(s) always meet at a zero angle. "
            "Use fewer modes, or a model that has more components."
        )


def _angles(clvs: xr.Dataset, pairs: list[tuple[Side, Side]]) -> np.ndarray:
    """`angle(time, pair)`, as it was kept or else from the vectors."""
    named, k = subspaces(clvs), clvs.sizes["mode"]
    kept = clvs["pair"].to_numpy().tolist() if "angle" in clvs else []
    labels = [label(a, b, k) if label(a, b, k) in kept else label(b, a, k) for a, b in pairs]
    if set(labels) <= set(kept):
        return clvs["angle"].sel(pair=labels).transpose("time", "pair").to_numpy()
    if "vector" not in clvs:
        raise InputError(
            f"clvs holds no vectors, only the angles {listing(kept)}. Call covariant_vectors "
            "with the pairs that you need, or with vectors=True."
        )
    modes = [(modes_of(a, k, named), modes_of(b, k, named)) for a, b in pairs]
    whole = clvs["history" if "history" in clvs else "vector"]
    vectors = whole.transpose("time", ..., "mode").to_numpy().reshape(clvs.sizes["time"], -1, k)
    rows = max(1, 2**20 // vectors[0].size)
    parts = (vectors[i : i + rows] for i in range(0, len(vectors), rows))
    return np.concatenate([smallest_angles(part, modes) for part in parts])
