"""`chaosrecon sensitivity`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

import chaosrecon as cr

from . import options, wording
from .outputs import Drawn, Given, check, deliver, noted, panels
from .sources import predictive
from .terminal import table

if TYPE_CHECKING:
    import xarray as xr


@click.command(cls=options.Command)
@click.argument("source")
@click.option("--of", metavar="NAME", help="The component whose mean is taken (the first).")
@click.option("--to", metavar="A,B", help="The parameters (all).", **options.LIST)
@options.span("The length of each run; by default, until the slope is known to 0.4%.")
@click.option(
    "--within",
    type=options.POSITIVE,
    metavar="AMOUNT",
    help="How far a parameter is moved at most; by default a tenth of its value.",
)
@options.physics
@options.seed
@options.progress
@options.outputs("the slopes (.nc or .csv)", "the slopes")
@options.equations
def sensitivity(
    source: str, of: str | None, physics: str | None, outputs: Given, equations: Given, **run: Any
) -> None:
    """How a long-run mean moves with each parameter.

    SOURCE is a built-in, file.py:name, or a saved calibration.
    """
    check(outputs)
    system = predictive(source, equations, {"physics": physics} if physics else {})[0]
    result = noted(lambda: cr.sensitivity(system, 0 if of is None else of, **run), outputs)
    deliver(result, outputs, lambda: _lines(result), lambda: draw(result))


def _lines(result: "xr.Dataset") -> Iterator[str]:
    yield from result.attrs["system"].splitlines()
    yield from [f"The mean of {result.attrs['of']} is {float(result['mean']):.4g}.", ""]
    rows = [["Parameter", "slope", "taken within", ""]]
    for name, row in result.to_dataframe().iterrows():
        slope, doubt = wording.estimate(row.slope, row.stderr), "" if row.trusted else "not trusted"
        rows.append([name, slope, f"± {row.within:.2g}", doubt])
    yield from [*table(rows, "<>><"), *wording.notes(result)]


def draw(result: "xr.Dataset") -> Drawn:
    from chaosrecon.plot._style import literal

    ax = panels(1, 1)
    for i, (_, row) in enumerate(result.to_dataframe().iterrows()):
        face = "black" if row.trusted else "white"
        ax.errorbar(i, row.slope, 2 * row.stderr, fmt="o", color="black", markerfacecolor=face)
    names = [literal(name) for name in result["parameter"].values]
    ax.axhline(0, color="0.7", linewidth=0.8)
    ax.set_xticks(range(len(names)), names)
    ax.set(
        xlim=(-0.5, len(names) - 0.5), ylabel=literal(f"slope of the mean of {result.attrs['of']}")
    )
    return ax
