"""What a worker does with some cells: call the function, and turn what it returns into pieces."""

import contextlib
import json
import sys
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeGuard

import numpy as np
import xarray as xr

from .._checks import listing
from ..errors import InputError
from ..systems.protocol import System
from .evidence import MAKER, READ, files_read, maker
from .grid import Cell
from .pieces import CELL, MODEL, as_piece, failed

if TYPE_CHECKING:
    from ..learning.model import Model


class Task(NamedTuple):
    cells: Sequence[Cell]
    #: False until a cell has shown that the function returns equations.
    batched: bool = False


class Regroup(NamedTuple):
    """The answer that the function returns equations, best sent `size` cells at a time."""

    size: int


@dataclass(frozen=True)
class Job:
    function: Callable[..., object]
    #: Keywords for the spectra of returned equations.
    spectrum: Mapping[str, Any]
    keeps_models: bool
    #: Whether pieces are to be stored, and so must say what they were made from.
    stored: bool = False

    def __call__(self, task: Task) -> list[xr.Dataset] | Regroup:
        with files_read() if self.stored else contextlib.nullcontext() as read:
            pieces = self._pieces(task)
        if read is None or isinstance(pieces, Regroup):
            return pieces
        return [piece.assign_attrs({READ: json.dumps(read), MAKER: maker()}) for piece in pieces]

    def _pieces(self, task: Task) -> list[xr.Dataset] | Regroup:
        pieces, systems = [], {}
        for key, values in task.cells:
            try:
                result = self.function(**values)
                if not _is_system(result):
                    pieces.append(as_piece(key, result))
                elif hasattr(result, "score") and result._origin.learned:
                    pieces.append(self._scored(key, result))
                elif task.batched:
                    systems[key] = result
                else:
                    return Regroup(_batch_size(result, self.spectrum))
            except Exception as error:
                pieces.append(failed([key], error))
        for group in _alike(systems):
            pieces += self._spectra(group)
        return pieces

    def _scored(self, key: str, model: Any) -> xr.Dataset:
        if not np.isfinite(model.score):
            raise InputError("The model has no score: its error on held-out data is not finite.")
        results = {**model.parameters, "score": model.score}
        piece = as_piece(key, {**results, "doubts": "\n".join(model._evidence.doubts)})
        piece["score"].attrs["long_name"] = "closed-loop validation error"
        piece.attrs |= {"sweep_of": "models", "scored_on": _scored_on(model)}
        if self.keeps_models:
            from ..learning.model_file import save_model

            with tempfile.TemporaryDirectory() as folder:
                save_model(model, file := Path(folder, "model.nc"))
                piece[MODEL] = (f"{MODEL}_byte", np.fromfile(file, np.uint8))
        return piece

    def _spectra(self, systems: dict[str, System]) -> list[xr.Dataset]:
        from ..stability.batch import spectra

        try:
            found = spectra(list(systems.values()), **self.spectrum, progress=False)
        except Exception as error:
            return [failed(list(systems), error)]
        piece = found.drop_vars("system", errors="ignore").rename_dims(system=CELL)
        return [piece.assign_coords({CELL: list(systems)}).assign_attrs(sweep_of="equations")]


def _is_system(value: object) -> TypeGuard[System]:
    # We ask without importing JAX, which a function that returns numbers may never need.
    protocol = sys.modules.get("chaosrecon.systems.protocol")
    return isinstance(value, getattr(protocol, "System", ()))


def _scored_on(model: "Model") -> str:
    """What decides a model's validation forecasts. Scores compare only where it is the same."""
    share, span = model.settings["validation"], model._evidence.duration
    observed = listing(sorted(model.observed))
    return f"{observed} at dt = {model.dt:g}, the last {share:g} of T = {span:g}"


def _batch_size(system: System, spectrum: Mapping[str, Any]) -> int:
    """As many systems as run side by side: more would idle workers, and fewer would be padded."""
    from ..stability.batch import width
    from ..systems.instruments.driving import driven

    return width(
        driven(system, spectrum.get("drive")),
        min(spectrum.get("k") or system.u0.size, system.u0.size),
    )


def _alike(systems: Mapping[str, System]) -> list[dict[str, System]]:
    """The systems in groups that differ only in the values of arrays, and so share a program."""
    if not systems:
        return []
    from ..stability.batch import structure

    groups: list[tuple[Any, dict[str, Any]]] = []
    for key, system in systems.items():
        form = structure(system)
        if (group := next((g for known, g in groups if known == form), None)) is None:
            groups.append((form, group := {}))
        group[key] = system
    return [group for _, group in groups]
