"""A function over a labelled grid."""

import contextlib
import json
import math
from collections.abc import Callable, Mapping
from concurrent.futures import BrokenExecutor
from typing import Any

import numpy as np
import xarray as xr

from .._checks import count, positive
from .._progress import progress_bar
from .._results import provenance
from ..errors import InputError, warn
from ..io.atomic import PathLike, replacing, require_writable
from . import format1
from .dispatch import Outcomes, require_executor, runner
from .evidence import MAKER, READ, agrees
from .fingerprint import digest, names_of
from .gather import gather
from .grid import Cell, Grid, as_grid
from .job import Job, Regroup, Task
from .pieces import CELL, MODEL, failed
from .scrutiny import mark
from .store import Store


def sweep(
    function: Callable[..., object],
    grid: Mapping[str, object],
    *,
    executor: object = None,
    store: PathLike | None = None,
    best: PathLike | None = None,
    progress: bool | None = None,
    T: float | None = None,
    k: int | None = None,
    transient: float | None = None,
    interval: float | None = None,
    seed: int = 0,
    drive: Any = None,
) -> xr.Dataset:
    """Call a function for every cell of a grid, and gather the results in one Dataset.

    Parameters
    ----------
    function : callable
        Called with the grid's keys as keywords. It returns a number, an array, a DataArray, a
        Dataset, a flat dict of those, a system of equations (calibrated or not), or a model.
    grid : dict
        From each name to a list of values, or to a dict from labels to values.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where the cells run. It stays open. By default they run here, one after another.
    store : path, optional
        A folder that keeps finished cells, so that the same call resumes where it stopped. One
        stored cell is computed again, to check that they still hold.
    best : path, optional
        Where to save the model with the lowest score.
    progress : bool, optional
        Whether to show a progress bar.
    T, k, transient, interval, seed, drive
        As in `lyapunovspectrum`, for a function that returns equations.

    Returns
    -------
    xarray.Dataset
        With a dimension for each key of `grid`. A number or an array becomes the variable
        `value`, and labelled results keep their variables. Equations give their Lyapunov spectra.
        A model gives `score`, its error in forecasts of held-out data, and `best`, true at the
        lowest score. A cell that raises is NaN, with its reason in `failure`.

    Raises
    ------
    InputError
        If every cell fails, or if `store` holds the cells of another job.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> scan = cr.sweep(cr.systems.logistic, {"r": [2.5, 4.0]}, T=20_000)
    >>> scan.exponent.sel(mode=1).values.round(2).tolist()
    [-0.69, 0.69]
    """
    cells = as_grid(grid, function)
    require_executor(executor)
    spectrum = _spectrum_keywords(T, k, transient, interval, seed)
    spectrum |= {} if drive is None else {"drive": drive}
    if best is not None:
        require_writable(best)

    keywords = {f"the keyword {name}": digest(value) for name, value in spectrum.items()}
    disk, done = None, _Finished(cells)
    job = Job(function, spectrum, best is not None or store is not None, store is not None)
    if store is not None:
        formerly = format1.jobs(function, keywords)
        disk = Store(store, names_of(function, keywords), formerly, mark(function))
        for piece in disk.pieces(format1.keys(cells) | {key: key for key in done.place}):
            done.add(piece)
    try:
        with runner(job, executor) as run:
            if disk and done.witness and not (disk.vouched or _holds(*done.witness, run)):
                disk.set_aside()
                done = _Finished(cells)
            _compute(run, done, disk, progress)
    finally:
        if disk:
            disk.also_known_as(names_of(function, keywords))

    result = gather(done.pieces, cells)
    _report_failures(result["failure"].values.ravel(), cells)
    kind = result.attrs.get("sweep_of")
    if spectrum and kind != "equations" and "sweep_of" not in result:
        warn(f"{', '.join(spectrum)} had no effect: the function did not return equations.")
    if done.best is not None:
        result = _with_best(result, done, best)
    elif best is not None:
        warn(f"Nothing was saved to {best}: the function did not return models.")
    return result.assign_attrs(provenance())


class _Finished:
    """The pieces so far. Of the models' files, only the best is held in memory."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.place = {cell.key: index for index, cell in enumerate(grid.cells)}
        self.waiting = {cell.key: cell for cell in grid.cells}
        self.pieces: list[xr.Dataset] = []
        #: The lowest score with its cell's place, which settles a tie; and that model's file.
        self.best: tuple[float, int] | None = None
        self.model = b""
        #: The first cell that was finished, and its result.
        self.witness: tuple[Cell, xr.Dataset] | None = None

    def add(self, piece: xr.Dataset) -> None:
        keys = piece[CELL].values
        self.witness = self.witness or (self.waiting[keys[0]], piece.isel({CELL: [0]}))
        for key in keys:
            del self.waiting[key]
        if piece.attrs.get("sweep_of") == "models":
            rank = (piece["score"].item(), self.place[keys[0]])
            if self.best is None or rank < self.best:
                self.best = rank
                self.model = piece[MODEL].values.tobytes() if MODEL in piece else b""
            piece = piece.drop_vars(MODEL, errors="ignore")
        kept = {name: value for name, value in piece.attrs.items() if name not in (READ, MAKER)}
        self.pieces.append(piece.drop_attrs(deep=False).assign_attrs(kept))


def _holds(cell: Cell, stored: xr.Dataset, run: Callable[..., Outcomes]) -> bool:
    """Whether a stored cell comes out the same when it is computed again."""
    [(_, outcome)] = run([Task([cell], batched=True)])
    [fresh] = (
        [failed([cell.key], _explained(outcome))] if isinstance(outcome, BaseException) else outcome
    )
    if reason := fresh["failure"].item():
        raise InputError(f"A stored cell could not be checked, since it now fails. {reason}")
    return agrees(stored, fresh)


def _compute(
    run: Callable[..., Outcomes], done: _Finished, disk: Store | None, progress: bool | None
) -> None:
    """Cell by cell; or in batches, from the moment that one cell returns equations."""
    tasks = [Task([cell]) for cell in done.waiting.values()]
    with progress_bar(len(tasks), "sweep", progress, "cell") as bar:
        while tasks:
            with contextlib.closing(run(tasks)) as outcomes:
                tasks = []
                for task, outcome in outcomes:
                    if isinstance(outcome, Regroup):
                        tasks = _batches(list(done.waiting.values()), outcome.size)
                        break
                    if isinstance(outcome, BaseException):
                        outcome = [failed([cell.key for cell in task.cells], _explained(outcome))]
                    for piece in outcome:
                        if disk:
                            disk.add(piece)
                        done.add(piece)
                    bar.update(len(task.cells))


def _batches(cells: list, size: int) -> list[Task]:
    return [Task(cells[i : i + size], batched=True) for i in range(0, len(cells), size)]


def _explained(error: BaseException) -> BaseException:
    if not isinstance(error, BrokenExecutor):
        return error
    return InputError(
        "A worker died, which ends a process pool. It may have run out of memory, or the script "
        "may lack `if __name__ == '__main__':`. With store=, the same call resumes."
    )


def _spectrum_keywords(
    T: float | None, k: object, transient: object, interval: object, seed: int
) -> dict[str, float]:
    """The keywords that were given, checked here so that no mistake is repeated for every cell."""
    given = {
        "T": T is not None and positive("T", T),
        "k": k is not None and count("k", k),
        "transient": transient is not None and positive("transient", transient, or_zero=True),
        "interval": interval is not None and positive("interval", interval),
        "seed": count("seed", seed, least=0) or False,
    }
    return {name: value for name, value in given.items() if value is not False}


def _report_failures(reasons: np.ndarray, grid: Grid) -> None:
    if not (failures := np.flatnonzero(reasons != "")).size:
        return
    first = f"At {grid.describe(failures[0])}: {reasons[failures[0]]}"
    if failures.size == reasons.size:
        raise InputError(f"Every cell of the sweep failed. {first}")
    warn(f"{failures.size} of {reasons.size} cells failed; `failure` holds the reasons. {first}")


def _with_best(result: xr.Dataset, done: _Finished, path: PathLike | None) -> xr.Dataset:
    assert done.best is not None
    grid, index = done.grid, done.best[1]
    chosen = (np.arange(math.prod(grid.shape)) == index).reshape(grid.shape)
    if "scored_on" in result:
        warn(
            "The models were validated on different forecasts (see `scored_on`), so the lowest "
            "score may not be the best model. Give all the same data, thin and validation."
        )
    if doubts := result["doubts"].values[chosen].item():
        warn(f"The best model, at {grid.describe(index)}, is in doubt. {doubts}")
    if path is not None:
        with replacing(path) as draft:
            draft.write_bytes(done.model)
    result = result.assign(best=(tuple(grid.labels), chosen))
    return result.assign_attrs(best=json.dumps(grid.labels_of(index)))
