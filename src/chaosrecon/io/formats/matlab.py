"""MATLAB files up to v7, and the objects in any version, of which only handles can be read."""

from collections.abc import Mapping
from typing import IO, Any

import numpy as np

from ..._checks import listing
from ...data.coercion import as_label
from ...errors import InputError, warn
from ..table import Options, Table
from .arrays import Arrays, is_picked, leaves, table_of_arrays

_REMEDY = (
    "In MATLAB, save plain arrays (from table2array, or seconds(t - t(1)) for times), or write a "
    "CSV file with writetable or writetimetable."
)
#: Beside an object, arrays shorter than this are settings and not the measurements.
_SHORTEST = 20


def read_matlab(file: IO[bytes], options: Options) -> Table:
    from scipy.io import matlab

    objects: dict[str, str] = {}

    def plain(name: str, value: Any) -> Any:
        if isinstance(value, matlab.MatlabOpaque):
            own, kind = _described(value)
            objects[own or name] = kind
        elif isinstance(value, matlab.MatlabObject | matlab.MatlabFunction):
            objects[name] = getattr(value, "classname", "function_handle")
        elif isinstance(value, dict):
            return {key: plain(f"{name}.{key}", inner) for key, inner in value.items()}
        elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
            return [plain(name, v) for v in (value if isinstance(value, list) else value.ravel())]
        else:
            return value
        return {}

    # One variable at a time: SciPy gives every object the same name, and keeps only the last.
    parts = matlab.varmats_from_mat(file) if matlab.matfile_version(file)[0] else [("", file)]
    content = {
        name: plain(name, value)
        for _, part in parts
        for name, value in matlab.loadmat(part, simplify_cells=True).items()
        if not name.startswith("__")
    }
    return table_beside_objects(dict(leaves("", content)), objects, options)


def table_beside_objects(arrays: Arrays, objects: Mapping[str, str], options: Options) -> Table:
    """The table of the plain arrays, unless the measurements seem to be in one of `objects`."""
    if objects:
        asked = options.variable
        found = [f"{name} ({kind})" for name, kind in objects.items()]
        series = [a for n, a in arrays.items() if asked is None or is_picked(n, asked)]
        longest = max((a.size for a in series if a.dtype.kind in "biufc"), default=0)
        if longest < _SHORTEST and (asked is None or any(is_picked(n, asked) for n in objects)):
            raise InputError(f"Only MATLAB can read its objects: {listing(found, 6)}. {_REMEDY}")
        if asked is None or {"datetime", "duration"} & set(objects.values()):
            warn(f"Left out {listing(found, 6)}, which only MATLAB can read. {_REMEDY}")
    return table_of_arrays(arrays, options)


def _described(opaque: np.ndarray) -> tuple[str, str]:
    """An object's name, if SciPy has not taken it out, and its class."""
    record = np.asarray(opaque).ravel()[0]
    texts = [as_label(part) for part in record if isinstance(part, str | bytes)]
    return (texts[0] if len(texts) > 2 else ""), (texts[-1] if texts else "object")
