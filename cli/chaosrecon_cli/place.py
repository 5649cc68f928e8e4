"""`chaosrecon place`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

import chaosrecon as cr

from . import options, wording
from .kinds import kind_of
from .outputs import Given, check, deliver, noted
from .records import with_drive
from .sources import system_of
from .terminal import Mistake, table
from .values import Amount

if TYPE_CHECKING:
    import xarray as xr


@click.command(cls=options.Command)
@click.argument("source", metavar="EQUATIONS")
@click.option("-n", type=options.COUNT, metavar="N", help="How many to choose; or rank each alone.")
@click.option("--probe", metavar="A,B", help="The fields that a probe reads.", **options.LIST)
@click.option(
    "--places", type=options.COUNT, default=8, metavar="N", help="Its places along each axis (8)."
)
@click.option(
    "--noise",
    type=Amount(zero=True),
    default=0.05,
    metavar="SHARE",
    help="The sensors' noise, as a share of the signal (0.05).",
)
@click.option("--sample-dt", type=options.POSITIVE, metavar="DT", help="The time between samples.")
@options.step("The solver's step.")
@options.drive
@options.seed
@options.progress
@options.outputs("the errors (.nc or .csv)", "the errors")
@options.physics
@options.equations
def place(
    source: str,
    probe: list[str] | None,
    places: int,
    dt: float | None,
    outputs: Given,
    physics: str | None,
    equations: Given,
    **run: Any,
) -> None:
    """Which sensors would show the state best.

    The candidates are the probes of --probe; or else the sensors, as of --sensor; or else the
    components.
    """
    fitting = {"physics": physics} if physics else {}
    check(outputs)
    if kind_of([source]) == "measurements":
        raise Mistake(f"{source} is not equations. Give a built-in, or file.py:name.")
    system = system_of([source], dt, equations, {}, fitting, run["seed"], run["progress"])
    candidates = _probes(system, probe, places) if probe else None
    run = with_drive(run, system)
    result = noted(lambda: cr.place_sensors(system, candidates, **run), outputs)
    together = run["n"] is not None
    deliver(result, outputs, lambda: _lines(result, together), lambda: draw(result))


def _probes(system: Any, fields: list[str], number: int) -> Any:
    """Each column is named so that it says where it is, and so needs no --sensor when read."""
    import numpy as np

    from chaosrecon.data.grids import place_label

    if not system._fields:
        raise Mistake(f"{system.name} is no PeriodicField. Leave out --probe, or use --sensor.")
    periods = system._space.periods
    cells = np.indices([number] * len(periods)).reshape(len(periods), -1).T
    return {
        place_label("", at): {place_label(name, at): cr.Sensor(name, at=at) for name in fields}
        for at in ((cells + 0.5) * periods / number).round(3)
    }


def _heading(together: bool) -> str:
    return "Error with those above" if together else "Error alone"


def _lines(result: "xr.Dataset", together: bool) -> Iterator[str]:
    rows = [[name, f"{error:.2%}"] for name, error in result.error.to_series().items()]
    yield from [*result.attrs["system"].splitlines(), ""]
    yield from table([["Sensor", _heading(together)], *rows], "<>")
    yield from wording.notes(result)


def draw(result: "xr.Dataset") -> Any:
    from matplotlib import pyplot as plt

    best = result.isel(candidate=slice(30))
    ax = plt.subplots(figsize=(6, 1.2 + 0.25 * best.error.size), layout="constrained")[1]
    ax.barh(rows := range(best.error.size), best.error, log=True)
    ax.set_yticks(rows, best.candidate.values, parse_math=False)
    ax.set(
        xlabel=f"{_heading('n' in result.attrs)} (standard deviations)",
        ylim=(len(rows) - 0.5, -0.5),
    )
    return ax
