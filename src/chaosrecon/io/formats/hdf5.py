"""HDF5 files that are not NetCDF: a tree of arrays, as h5py and MATLAB's v7.3 write them."""

import os
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from ..._checks import require_memory
from ...data.coercion import ancillary_names, as_label
from ...data.packing import unpacked
from ...data.sampling import is_time_name, unit_in
from ..tables.table import Column, Options, Table
from .arrays import is_picked, is_step_name, leaves, tables_of_arrays
from .cf import time_column
from .matlab import table_beside_objects

if TYPE_CHECKING:
    import h5py
    from scipy.sparse import sparray

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_MATLAB_PLAIN = {"double", "single", "logical", "char", "cell", "struct", "canonical empty"}
_MATLAB_PLAIN |= {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}


def signature_place(file: IO[bytes]) -> int | None:
    """It stands at the start, or after a user's block of 512 bytes times a power of two."""
    size, place = file.seek(0, os.SEEK_END), 0
    while file.seek(place) < size and file.read(8) != _SIGNATURE:
        place = max(512, 2 * place)
    file.seek(0)
    return place if place < size else None


def read_hdf5(root: "h5py.Group", options: Options) -> list[Table]:
    import h5py

    objects: dict[str, str] = {}
    sparse: dict[str, "sparray"] = {}
    abouts: dict[str, dict[str, Any]] = {}

    def content(node: Any, name: str, depth: int) -> Any:
        if depth > 16:
            return {}
        about = _attributes(node)
        kind = "sparse matrix" if "MATLAB_sparse" in about else about.get("MATLAB_class")
        if kind == "sparse matrix" and {"data", "ir", "jc"} <= set(node):
            sparse[name] = _sparse(node, int(about["MATLAB_sparse"]))
            return {}
        if kind is not None and kind not in _MATLAB_PLAIN:
            objects[name] = kind
            return {}
        if isinstance(node, h5py.Group):
            # A soft link is a second name for what is already there.
            own = [k for k in node if not isinstance(node.get(k, getlink=True), h5py.SoftLink)]
            paths = {k: f"{name}.{k}" if name else k for k in own if not k.startswith("#")}
            steps = {k: v for k, v in about.items() if is_step_name(k)}
            return steps | {k: content(node[k], path, depth + 1) for k, path in paths.items()}
        if not isinstance(node, h5py.Dataset) or about.get("MATLAB_empty") or not _has_values(node):
            return {}
        require_memory(2 * node.nbytes, f"The array {node.name}", "Save a part of it.")
        values = np.asarray(node[()])
        if h5py.check_ref_dtype(node.dtype):
            return [content(node.file[ref], name, depth + 1) for ref in values.ravel()]
        if kind == "char":
            return ["".join(map(chr, row)).strip() for row in np.atleast_2d(values.T)]
        if kind == "logical":
            values = values.astype(bool)
        if values.dtype.names == ("real", "imag"):
            values = values["real"] + 1j * values["imag"]
        elif names := values.dtype.names:
            return {n: values[n] for n in names if not h5py.check_enum_dtype(values.dtype[n])}
        # What was never written holds the array's fill value. Zero, the default, says nothing.
        if values.dtype.kind in "iuf" and node.fillvalue:
            about = {"_FillValue": node.fillvalue, **about}
        abouts[name] = about
        # MATLAB stores arrays transposed.
        return unpacked(values, about, "_NCProperties" in root.attrs) if kind is None else values.T

    arrays = dict(leaves("", content(root, "", 0)))
    vectors = {n: abouts[n] for n in abouts if n in arrays and arrays[n].dtype.kind in "iuf"}
    clocks = _clocks({n: a for n, a in vectors.items() if arrays[n].ndim == 1}, arrays, options)
    flags = ancillary_names({name.rpartition(".")[2]: about for name, about in abouts.items()})
    for name, about in vectors.items():
        asked = options.variable is not None and is_picked(
            name.rpartition(".")[2], options.variable
        )
        if (name.rpartition(".")[2] in flags or _is_scale(about)) and not (asked or name in clocks):
            del arrays[name]
    if objects or sparse:
        return table_beside_objects(arrays, objects, sparse, options)
    return tables_of_arrays(arrays, options, clocks)


def _sparse(group: "h5py.Group", rows: int) -> "sparray":
    from scipy.sparse import csc_array

    values, indices, starts = (np.ravel(group[name]) for name in ("data", "ir", "jc"))
    return csc_array((values, indices.astype(int), starts.astype(int)), (rows, starts.size - 1))


def _attributes(node: "h5py.HLObject") -> dict[str, Any]:
    """The attributes that can be read, with text as `str`."""
    about = {}
    for key in node.attrs:
        try:
            value = node.attrs[key]
        except (OSError, TypeError):
            # An attribute of a type that NumPy lacks cannot be read, and is passed over.
            continue
        text = isinstance(value, np.ndarray) and value.size == 1 and value.dtype.kind in "SO"
        value = value.item() if text else value
        about[key] = as_label(value) if isinstance(value, bytes) else value
    return about


def _has_values(node: "h5py.Dataset") -> bool:
    """An enumeration holds codes for words, and NetCDF keeps a dimension as an empty array."""
    import h5py

    dimension = "not a netCDF variable" in str(node.attrs.get("NAME", ""))
    return node.shape is not None and not dimension and not h5py.check_enum_dtype(node.dtype)


def _is_scale(about: dict[str, object]) -> bool:
    return about.get("CLASS") == "DIMENSION_SCALE"


def _clocks(
    vectors: dict[str, dict[str, object]], arrays: dict[str, np.ndarray], options: Options
) -> dict[str, Column]:
    """The vectors that their attributes show to be times, or else the longest side's scale."""
    found = []
    for name, about in vectors.items():
        leaf, units = name.rpartition(".")[2], str(about.get("units", about.get("unit", "")))
        if isinstance(options.time, str):
            timely = leaf.lower() == options.time.lower()
        else:
            named = is_time_name(leaf) and (leaf != "T" or _is_scale(about))
            timely = named or " since " in units or (_is_scale(about) and bool(unit_in(units)))
        if timely:
            found.append(name)
    longest = max((side for array in arrays.values() for side in array.shape), default=0)
    found = found or [n for n in vectors if _is_scale(vectors[n]) and arrays[n].size == longest]
    columns = {}
    for name in found:
        about = {"units": vectors[name].get("unit"), **vectors[name]}
        if about["units"] or _is_scale(about):
            columns[name] = time_column(name.rpartition(".")[2], arrays[name], about)
    return columns
