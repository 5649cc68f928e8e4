"""A field's two forms: along `component`, as the verbs work, and along its own axes."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from .._types import Observations
from ..errors import InputError

AXES = ("x", "y", "z")
_PLACED = re.compile(r"(.+)\(([^()]+)\)")


def place_label(field: str, position: Iterable[float]) -> str:
    """The name of a column that is a field's value somewhere: "u(0.5, 2)"."""
    return f"{field}({', '.join(f'{x:.9g}' for x in position)})"


def label_place(label: str) -> tuple[str, tuple[float, ...]] | None:
    """The field and the position in such a name."""
    try:
        match = _PLACED.fullmatch(label)
        return match and (match[1].strip(), tuple(map(float, re.split("[,;]", match[2]))))
    except ValueError:
        return None


def positions_of(data: xr.Dataset | xr.DataArray) -> dict[str, np.ndarray]:
    """Each component's position along each axis; empty if they have none."""
    along = {str(k): v.values for k, v in data.coords.items() if v.dims == ("component",)}
    if "position" in along:
        return {"x": along["position"]}
    return {axis: along[axis] for axis in AXES if axis in along}


def on_axes(data: Any) -> Any:
    """The data with `component` replaced by x, y and z, after `field` if there are several."""
    if "component" not in data.dims:
        if isinstance(data, xr.Dataset | xr.DataArray) and "x" in data.dims:
            return data
        raise InputError("This result has no dimension `component`, and so no field to lay out.")
    keys, labels = positions_of(data), data["component"].values.astype(str)
    if not keys:
        # A state of some shape has labels such as x3_4.
        found = [re.findall(r"\d+", label) for label in labels]
        if len({len(one) for one in found}) > 1 or not 0 < len(found[0]) <= len(AXES):
            raise InputError("The components have no positions. Give the system its positions=.")
        keys = dict(zip(AXES, np.array(found, int).T, strict=False))
    fields = data["field"].values if "field" in data.coords else np.array([""])
    if len(set(fields)) > 1:
        keys = {"field": fields, **keys}
    # Fields keep their order, and positions rise.
    ticks = {k: list(dict.fromkeys(v)) if k == "field" else np.unique(v) for k, v in keys.items()}
    order = [{tick: i for i, tick in enumerate(ticks[k])} for k in keys]
    cells = tuple([o[v] for v in values] for o, values in zip(order, keys.values(), strict=True))
    index = np.full([len(one) for one in ticks.values()], -1)
    index[cells] = np.arange(len(labels))
    if index.size != len(labels) or (index < 0).any():
        raise InputError(
            "The components do not fill a grid. Reconstruct the whole field, and lay that out."
        )
    bare = data.drop_vars([*keys, "field", "position"], errors="ignore")
    grid = bare.isel(component=xr.Variable(tuple(keys), index)).assign_coords(ticks)
    if "position" in data.coords:
        grid = grid.assign_coords(position=("x", ticks["x"]))
    return grid if "field" in keys or not fields[0] else grid.assign_coords(field=fields[0])


def is_gridded(data: Observations) -> bool:
    """A line with no labels is not: it has always been read as columns with a `position`."""
    if not isinstance(data, xr.Dataset | xr.DataArray) or "component" in data.dims:
        return False
    axes = set(AXES) & set(data.dims)
    return len(axes) > 1 or bool(axes and "component" in data.coords)


def flattened(data: xr.Dataset | xr.DataArray) -> xr.DataArray:
    """The `state`, or all the fields, along `component`; named by place if they have no labels."""
    axes = [axis for axis in AXES if axis in data.dims]
    if missing := [axis for axis in axes if axis not in data.coords]:
        raise InputError(f"The grid has no positions along {missing[0]}. Give it that coordinate.")
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name=data.name or "state").assign_attrs(data.attrs)
    if "state" in data:
        array = data["state"]
    else:
        fields = data[[name for name, one in data.items() if set(axes) <= set(one.dims)]]
        array = fields.drop_vars(["component", "field"], errors="ignore").to_dataarray("field")
    dims = ["field"] * ("field" in array.dims) + axes
    index = np.indices([array.sizes[dim] for dim in dims]).reshape(len(dims), -1)
    labels = array.coords.get("component")
    picks = {dim: xr.Variable("component", at) for dim, at in zip(dims, index, strict=True)}
    flat = array.drop_vars("component", errors="ignore").isel(picks)
    if "field" in flat.coords:
        flat["field"] = ("component", np.broadcast_to(flat["field"], index.shape[1]))
    if labels is not None:
        names = labels.transpose(*dims).values.ravel()
    elif "field" in flat.coords:
        places = zip(*(flat[axis].values for axis in axes), strict=True)
        names = list(map(place_label, flat["field"].values, places))
    else:
        raise InputError('The grid does not say which field it holds. Name it: data.rename("u").')
    flat = flat.drop_vars("x") if "position" in flat.coords else flat
    flat = flat.assign_coords(component=names).assign_attrs(data.attrs)
    # PIV leaves some points of its grid empty, as behind an obstacle.
    return flat.dropna("component", how="all") if labels is None else flat
