"""Named arrays, as .npy, .npz, MATLAB and plain HDF5 files hold them, made into a table."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import IO

import numpy as np

from ..._checks import listing
from ...data.sampling import is_time_name, words
from ...errors import InputError
from ..tables.table import Column, Options, Table, lies_sideways, rises

Arrays = dict[str, np.ndarray]

_STEPS = {"dt", "ts", "deltat", "timestep", "sampletime", "samplingperiod", "samplinginterval"}
_STEPS |= {"sampleinterval", "sampleperiod", "timeinterval"}
_RATES = {"fs", "srate", "samplerate", "samplingrate", "samplingfrequency"}


def read_numpy(file: IO[bytes], options: Options) -> list[Table]:
    return [table_of_arrays(_numpy_arrays(file), options)]


def _numpy_arrays(file: IO[bytes]) -> Arrays:
    try:
        loaded = np.load(file, allow_pickle=False)
        return dict(leaves("", loaded if isinstance(loaded, np.ndarray) else dict(loaded)))
    except ValueError as error:
        if "pickle" not in str(error):
            raise
        raise InputError(
            "It holds Python objects, and loading those could run code. Save plain arrays of "
            "numbers with numpy.save or numpy.savez."
        ) from error


def tables_of_arrays(
    arrays: Arrays, options: Options, clocks: Mapping[str, Column] | None = None
) -> list[Table]:
    """A table for each run, if the longest arrays lie in the numbered cells of a cell array."""
    cells = {name: next(filter(str.isdigit, name.split(".")), "") for name in arrays}
    asked = [n for n in arrays if options.variable is None or is_picked(n, options.variable)]
    longest = max((arrays[name].size for name in asked), default=0)
    long = [n for n in asked if arrays[n].size > max(8, longest / 100) and not is_time_name(n)]
    numbers = dict.fromkeys(cells[name] for name in long)
    if "" in numbers or len(numbers) < 2:
        return [table_of_arrays(arrays, options, clocks)]
    each = {k: {n: a for n, a in arrays.items() if cells[n] in ("", k)} for k in numbers}
    return [
        dataclasses.replace(table_of_arrays(own, options, clocks), run=f"run {number}")
        for number, own in each.items()
    ]


def table_of_arrays(
    arrays: Arrays, options: Options, clocks: Mapping[str, Column] | None = None
) -> Table:
    """The vectors of one length, or the one matrix, with the time and names stored beside them.

    `clocks` are those of the arrays that the file itself describes as times.
    """
    clocks = clocks or {}
    series = {name: a for name, a in arrays.items() if a.ndim and a.dtype.kind in "biufcmM"}
    times = [name for name in series if _is_time(name, series[name], options.time)]
    if not isinstance(options.time, str):
        times += [name for name in clocks if name in series and name not in times]
    chosen = [name for name in series if name not in times] or times
    if options.variable is not None:
        chosen = [name for name in chosen if is_picked(name, options.variable)]
        if not chosen:
            raise InputError(
                f"There is no array {options.variable!r}. Pick from {listing(list(series))}."
            )
    if not chosen:
        raise InputError(
            "It holds no array of numbers. Save plain arrays; for a MATLAB table or timetable, "
            "use table2array or writetable."
        )
    flags = [name for name in chosen if series[name].dtype == bool]
    flags = flags if len(flags) < len(chosen) else []
    chosen = [name for name in chosen if name not in flags]
    timed = [n for n in chosen if any(series[t].size in series[n].shape for t in times)]
    length = max(max(series[name].shape) for name in timed or chosen)
    if timed:
        length = max(
            series[t].size for t in times if any(series[t].size in series[n].shape for n in timed)
        )
    left = [name for name in chosen if length not in series[name].shape]
    chosen = [name for name in chosen if name not in left]
    times = [name for name in times if series[name].size == length and name not in chosen]
    rivals = [name for name in left if max(series[name].shape) >= max(100, 0.1 * length)]
    matrices = [name for name in chosen if series[name].ndim > 1]
    clash = len({_leaf(name) for name in chosen}) < len(chosen) or (matrices and len(chosen) > 1)
    if clash or (rivals and not timed):
        found = [f"{name} {series[name].shape}" for name in chosen + rivals]
        raise InputError(
            f"Several arrays could be the measurements: {listing(found, 8)}. Pick one with "
            "variable= (--variable)."
        )
    notes = [f"left out {listing(left, 4)} (another length)"] if left else []
    # A struct's time, step and names are those stored in it or around it, the nearest first.
    ranked = sorted(arrays, key=lambda name: -_kinship(name, chosen[0]))
    near = {name: arrays[name] for name in ranked if _kinship(name, chosen[0]) >= 0}
    if matrices:
        matrix = real(chosen[0], series[chosen[0]])
        if matrix.ndim > 2:
            raise InputError(
                f"The array has shape {matrix.shape}. Reshape it to (time, component), or save "
                "it as NetCDF with named dimensions."
            )
        known = bool(times) and options.transpose is None and matrix.shape[0] != matrix.shape[1]
        if matrix.shape[1] == length if known else lies_sideways(matrix, options.transpose):
            matrix = matrix.T
            notes.append("time along the columns")
        lists = [a for a in near.values() if a.dtype.kind == "U" and a.shape == matrix.shape[1:]]
        names = lists[0].tolist() if len(lists) == 1 else [""] * matrix.shape[1]
        columns = [Column(n.strip(), values) for n, values in zip(names, matrix.T, strict=True)]
        notes += [f"array {chosen[0]}"] * (len(series) > 1)
    else:
        columns = [Column(_leaf(name), real(name, series[name])) for name in chosen]
    # Flags that fit the table keep their place in it, and can be asked for.
    size = columns[0].values.shape
    fitting = [n for n in flags if series[n].shape == size and not matrices]
    for name in fitting:
        place = sum(
            other in chosen or other in fitting
            for other in list(series)[: list(series).index(name)]
        )
        columns.insert(place, Column(_leaf(name), series[name], ancillary=True))
    if others := [name for name in flags if name not in fitting]:
        notes.append(f"left out {listing(others, 4)} (true or false)")
    clock = next((name for name in ranked if name in times), None)
    if clock is not None and series[clock].size == columns[0].values.size:
        columns.append(clocks.get(clock) or Column(_leaf(clock), real(clock, series[clock])))
    step = stated_step({_leaf(name): near[name] for name in reversed(near)})
    return Table(columns, notes=notes, attrs=step)


def is_picked(name: str, variable: str) -> bool:
    """Whether `variable` is a part of the path `name`, written with dots or slashes."""
    name, variable = (f".{text.lower().replace('/', '.').strip('.')}." for text in (name, variable))
    return variable in name


def is_step_name(name: str) -> bool:
    return _key(name) in _STEPS | _RATES


def stated_step(values: Mapping[str, object]) -> dict[str, str | float]:
    """`dt`, from a single number named as a step or as a sampling rate."""
    for names in (_STEPS, _RATES):
        for name, value in values.items():
            value = np.asarray(value)
            if _key(name) in names and value.size == 1 and value.dtype.kind in "iuf":
                number = float(str(value.ravel()[0]))
                if 0 < number < np.inf:
                    return {"dt": number if names is _STEPS else 1 / number, "dt_source": name}
    return {}


def real(name: str, values: np.ndarray) -> np.ndarray:
    if values.dtype.kind == "c":
        raise InputError(
            f"The array {name} is complex. Save its real and imaginary parts as two columns."
        )
    return values


def leaves(name: str, value: object) -> Iterator[tuple[str, np.ndarray]]:
    """Every array inside nested structs and cells, under a dotted name."""
    if isinstance(value, np.ndarray) and value.dtype.names:
        value = {key: value[key] for key in value.dtype.names}
    elif isinstance(value, np.ndarray) and value.dtype.kind == "O":
        value = value.ravel().tolist()
    if isinstance(value, list):
        flat = [item[0] if isinstance(item, list) and len(item) == 1 else item for item in value]
        simple = all(isinstance(item, str | bytes | int | float) for item in flat)
        value = np.array(flat) if simple else {str(i + 1): item for i, item in enumerate(value)}
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from leaves(f"{name}.{key}" if name else key, inner)
    elif (array := np.asarray(value).squeeze()).size:
        yield name, np.char.decode(array, errors="replace") if array.dtype.kind == "S" else array


def _is_time(name: str, values: np.ndarray, time: object) -> bool:
    if values.ndim != 1 or not name:
        return False
    if isinstance(time, str):
        return time.lower() == _leaf(name).lower()
    named = is_time_name(_leaf(name)) and (_leaf(name) != "T" or rises(values))
    return values.dtype.kind in "mM" or named


def _leaf(name: str) -> str:
    *outer, leaf = name.split(".")
    # The cells of a cell array have only numbers, but those of one called t are times.
    leaf = outer[-1] if outer and leaf.isdigit() and is_time_name(outer[-1]) else leaf
    return "" if leaf.isdigit() or leaf.startswith("arr_") else leaf


def _key(name: str) -> str:
    return "".join(words(name))


def _kinship(name: str, other: str) -> int:
    """How many enclosing structs two arrays share."""
    pairs = zip(name.split(".")[:-1], other.split(".")[:-1], strict=False)
    return sum(1 if a == b else -100 for a, b in pairs)
