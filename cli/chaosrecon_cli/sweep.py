"""`chaosrecon sweep`."""

import contextlib
import functools
import itertools
import json
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

import chaosrecon as cr

from . import options, values
from .equations import maker
from .kinds import kind_of, refuse
from .outputs import Given, check, deliver
from .records import with_drive
from .sources import fit_arguments, system_of
from .terminal import Mistake, on_interrupt, table, tell

if TYPE_CHECKING:
    from concurrent.futures import Executor

    import xarray as xr
    from distributed import Client


@click.command(cls=options.Command)
@click.argument("sources", metavar="SOURCE...", nargs=-1, required=True)
@click.option(
    "-g",
    "--grid",
    metavar="NAME=VALUES",
    multiple=True,
    required=True,
    callback=values.axes,
    help="An axis of the grid: A,B,C or FIRST:LAST:COUNT. Repeatable.",
)
@click.option("--best", metavar="FILE", help="Save the best model of a search over settings.")
@click.option("--store", metavar="FOLDER", help="Keep finished cells; the same command resumes.")
@click.option("--workers", type=options.COUNT, metavar="N", help="Use N processes on this machine.")
@click.option("--scheduler", metavar="ADDRESS", help="Use the Dask cluster at this address.")
@options.modes
@options.span("The time to average each spectrum over.")
@options.any_step
@options.transient
@options.interval
@options.drive
@options.seed
@options.progress
@options.outputs("every cell's result (.nc or .csv)", "the grid")
@options.equations
@options.reading
@options.fitting
def sweep(
    sources: tuple[str, ...],
    grid: dict[str, list[float]],
    best: str | None,
    store: str | None,
    workers: int | None,
    scheduler: str | None,
    dt: float | None,
    seed: int,
    progress: bool | None,
    outputs: Given,
    equations: Given,
    reading: Given,
    fitting: Given,
    **run: Any,
) -> None:
    """Scan parameters of equations, or search settings of a fit.

    With a built-in, file.py:name or a saved calibration as SOURCE, each cell is a Lyapunov
    spectrum. With files of measurements, each is a model, and the best has the lowest closed-loop
    validation error.

    \b
      chaosrecon sweep lorenz63 -g rho=20:30:101 -k 1 --plot scan.png
      chaosrecon sweep data.csv -g cells=32,64 -g seed=0,1,2 --best model.nc
    """
    check(outputs, best)
    kind = kind_of(sources)
    if workers and scheduler:
        raise Mistake("Give --workers or --scheduler, not both.")
    if kind == "a model":
        raise Mistake("A saved model has nothing to vary. Give equations or measurements.")
    fixed = {**fitting} if kind == "measurements" else {**equations.get("params", {})}
    if twice := [name for name in grid if name in fixed | fitting.get("settings", {})]:
        raise Mistake(f"{twice[0]} is both fixed and on the grid. Give it once.")
    if kind == "equations":
        refuse("a scan of equations", reading, fitting, {"best": best})
        function, keywords = maker(sources[0], equations, dt), {"seed": seed, **run}
    elif kind == "a calibration":
        refuse("a scan of equations", {"best": best})
        system = system_of(sources, dt, equations, reading, fitting, seed, progress)
        function, keywords = functools.partial(cr.remake, system), {"seed": seed, **run}
    else:
        refuse("a search over settings", run)
        refuse("a sweep, which resumes from --store", {"checkpoint": fitting.get("checkpoint")})
        data, settings = fit_arguments(sources, dt, equations, reading, fitting)
        function = functools.partial(cr.fit, data, **{"seed": seed, "progress": False, **settings})
        keywords = {"best": best}
        if best is None:
            tell("No model will be kept. Give --best FILE to save the best one.")
    if run["drive"]:
        keywords = with_drive(keywords, function(**{name: axis[0] for name, axis in grid.items()}))
    on_interrupt(
        "Run the same command to resume from the store."
        if store
        else "With --store FOLDER, a sweep resumes where it stopped."
    )
    with _executor(workers, scheduler) as executor:
        result = cr.sweep(
            function, grid, executor=executor, store=store, progress=progress, **keywords
        )
    if best:
        tell(f"Wrote {best}.")
    deliver(result, outputs, lambda: _lines(result, list(grid)), lambda: cr.plot.sweep(result))


@contextlib.contextmanager
def _executor(workers: int | None, scheduler: str | None) -> Iterator["Executor | Client | None"]:
    if scheduler is not None:
        with _client(scheduler) as client:
            yield client
    elif workers is None or workers == 1:
        yield None
    else:
        import multiprocessing
        import signal
        from concurrent.futures import ProcessPoolExecutor

        # JAX does not survive a fork. Ctrl-C is for this process, which then ends the workers.
        context, deaf = multiprocessing.get_context("spawn"), (signal.SIGINT, signal.SIG_IGN)
        others = set(multiprocessing.active_children())
        with ProcessPoolExecutor(workers, context, signal.signal, deaf) as pool:
            try:
                yield pool
            except BaseException:
                for worker in set(multiprocessing.active_children()) - others:
                    worker.terminate()
                raise


def _client(address: str) -> "Client":
    try:
        from distributed import Client
    except ImportError:
        raise Mistake("--scheduler needs Dask. Install it: pip install distributed.") from None
    try:
        if not address.strip():
            raise ValueError("the address is empty")
        return Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise Mistake(
            f"No Dask scheduler answers at {address} ({error}). Give its address as tcp://HOST:PORT."
        ) from None


def _lines(result: "xr.Dataset", keys: list[str]) -> Iterator[str]:
    models = "score" in result
    heads = ["validation error"] if models else ["λ1", "stderr", "D_KY", "regime"]
    names = ["score"] if models else ["exponent", "stderr", "kaplanyorke_dim", "regime"]
    first = result if models else result.isel(mode=0)
    flagged = first["best"] if models else ~first["trusted"].astype(bool)
    columns = [first[name] for name in (*names, "failure")] + [flagged]
    cells = zip(
        *(column.transpose(*keys).values.ravel().tolist() for column in columns), strict=True
    )
    places = itertools.product(*(result[key].values.tolist() for key in keys))
    rows = [[*keys, *heads, ""]]
    for place, (*found, failure, flag) in zip(places, cells, strict=True):
        remark = f"failed: {failure}" if failure else ("best" if models else "not trusted") * flag
        rows.append([*map(str, place), *map(_figure, found), remark])
    if not models:
        yield f"In nats per {result.attrs.get('time_unit', 'time unit')}:"
    yield from table(rows, ">" * (len(rows[0]) - 1) + "<")
    if models:
        chosen = json.loads(result.attrs["best"])
        yield from ["", "Best: " + ", ".join(f"{name}={value}" for name, value in chosen.items())]


def _figure(value: str | float) -> str:
    return value if isinstance(value, str) else "-" if math.isnan(value) else f"{value:.4g}"
