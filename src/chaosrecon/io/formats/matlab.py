"""MATLAB files up to v7, and the objects in any version, of which only handles can be read."""

import math
from collections.abc import Mapping
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from ..._checks import listing, require_memory
from ...data.coercion import as_label
from ...data.sampling import is_time_name
from ...errors import InputError, warn
from ..tables.table import Options, Table
from .arrays import Arrays, is_picked, leaves, tables_of_arrays

if TYPE_CHECKING:
    from scipy.sparse import sparray

_REMEDY = (
    "In MATLAB, save plain arrays (from table2array, or seconds(t - t(1)) for times), or write a "
    "CSV file with writetable or writetimetable."
)
#: Beside an object, arrays shorter than this are settings and not the measurements.
_SHORTEST = 20


def read_matlab(file: IO[bytes], options: Options) -> list[Table]:
    from scipy.io import matlab
    from scipy.sparse import issparse

    objects: dict[str, str] = {}
    sparse: dict[str, object] = {}

    def plain(name: str, value: Any) -> Any:
        if isinstance(value, matlab.MatlabOpaque):
            own, kind = _described(value)
            objects[own or name] = kind
        elif isinstance(value, matlab.MatlabObject | matlab.MatlabFunction):
            objects[name] = getattr(value, "classname", "function_handle")
        elif issparse(value):
            sparse[name] = value
        elif isinstance(value, dict):
            return {key: plain(f"{name}.{key}", inner) for key, inner in value.items()}
        elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
            return [plain(name, v) for v in (value if isinstance(value, list) else value.ravel())]
        else:
            return value
        return {}

    # Variables are read one by one, since SciPy gives every object the same name and keeps only the
    # last.
    parts = matlab.varmats_from_mat(file) if matlab.matfile_version(file)[0] else [("", file)]

    def load(part: IO[bytes], **how: object) -> Arrays:
        part.seek(0)
        loaded = matlab.loadmat(part, simplify_cells=True, **how).items()
        return dict(leaves("", {k: plain(k, v) for k, v in loaded if not k.startswith("__")}))

    arrays: Arrays = {}
    for _, part in parts:
        arrays |= (own := load(part))
        # Logicals are stored as bytes. MATLAB's own types tell them apart, but lose complex parts.
        kinds = {array.dtype.char for array in own.values()}
        if "B" in kinds and not kinds & set("FD"):
            arrays |= {k: v for k, v in load(part, mat_dtype=True).items() if v.dtype == bool}
    return table_beside_objects(arrays, objects, sparse, options)


def table_beside_objects(
    arrays: Arrays, objects: Mapping[str, str], sparse: Mapping[str, "sparray"], options: Options
) -> list[Table]:
    """The tables of the plain arrays, unless the measurements seem to be in one of `objects`.

    A `sparse` matrix beside other series is more likely an operator, and is left out.
    """
    asked = options.variable

    def longest() -> int:
        series = [
            a for n, a in arrays.items() if (is_picked(n, asked) if asked else not is_time_name(n))
        ]
        return max((a.size for a in series if a.dtype.kind in "biufc"), default=0)

    wanted = [n for n in sparse if asked is None or is_picked(n, asked)] * (longest() < _SHORTEST)
    for name in wanted:
        size = 24 * math.prod(sparse[name].shape)
        require_memory(size, f"The sparse matrix {name}, filled in,", "Save a part of it.")
        arrays = arrays | {name: sparse[name].toarray().squeeze()}
    if objects:
        found = [f"{name} ({kind})" for name, kind in objects.items()]
        if longest() < _SHORTEST and (asked is None or any(is_picked(n, asked) for n in objects)):
            raise InputError(f"Only MATLAB can read its objects: {listing(found, 6)}. {_REMEDY}")
        if asked is None or {"datetime", "duration"} & set(objects.values()):
            warn(f"Left out {listing(found, 6)}, which only MATLAB can read. {_REMEDY}")
    tables = tables_of_arrays(arrays, options)
    left = [name for name in sparse if name not in wanted]
    tables[0].notes += [f"left out {listing(left, 4)} (sparse)"] * bool(left)
    return tables


def _described(opaque: np.ndarray) -> tuple[str, str]:
    """An object's name, if SciPy has not taken it out, and its class."""
    record = np.asarray(opaque).ravel()[0]
    texts = [as_label(part) for part in record if isinstance(part, str | bytes)]
    return (texts[0] if len(texts) > 2 else ""), (texts[-1] if texts else "object")
