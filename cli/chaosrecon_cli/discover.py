"""`chaosrecon discover`."""

import textwrap
from typing import TYPE_CHECKING, Any

import click

import chaosrecon as cr
from chaosrecon.errors import silenced

from . import options
from .kinds import kind_of
from .lyap import spectrum_lines
from .outputs import Drawn, Given, check, fields, picture, print_json
from .records import measurements
from .terminal import Mistake, say, tell

if TYPE_CHECKING:
    import xarray as xr

    from chaosrecon.assimilation.calibration.result import Calibrated


@click.command(cls=options.Command)
@click.argument("sources", metavar="DATA...", nargs=-1, required=True)
@click.option(
    "--size",
    type=options.COUNT,
    metavar="N",
    help="The number of variables, hidden ones included; chosen by default.",
)
@click.option("--inputs", metavar="A,B", help="Columns that drive the system.", **options.LIST)
@options.effort
@options.data_step
@options.seed
@options.progress
@options.outputs("the equations (.py or .nc)", "the record's attractor beside theirs")
@options.reading
def discover(
    sources: tuple[str, ...], dt: float | None, outputs: Given, reading: Given, **run: Any
) -> None:
    """Find equations, and their exponents, from measurements alone.

    DATA is one or more recordings of up to six columns. A .py file is for you to read and edit. A
    .nc file keeps the errors too. Other commands take either.
    """
    check(outputs, suffixes=(".py", ".nc"))
    if (kind := kind_of(sources)) != "measurements":
        raise Mistake(f"{sources[0]} is {kind}. Give a file of measurements.")
    data = measurements(sources, dt, reading)
    with silenced():
        found = cr.discover(
            data, **{name: value for name, value in run.items() if value is not None}
        )
    try:
        if found.fits and (path := outputs.get("output")):
            found.source(path) if path.lower().endswith(".py") else cr.save(found, path)
            tell(f"Wrote {path}.")
    finally:
        if "json" not in outputs:
            for line in str(found).splitlines():
                say(*textwrap.wrap(line, 100, subsequent_indent="    " * (line[:1] == " ")) or [""])
    spectrum = (
        cr.lyapunovspectrum(found, seed=run["seed"], progress=run["progress"])
        if found.fits
        else None
    )
    if "json" in outputs:
        names = ("verdict", "fits", "components", "observed", "params", "stderr", "findings")
        print_json({
            **{name: getattr(found, name) for name in names},
            "doubts": found.report.doubts,
            "terms": found.terms.to_dataframe().to_dict("records"),
            "spectrum": None if spectrum is None else fields(spectrum, ("running", "time")),
        })  # fmt: skip
    elif spectrum is not None:
        say("", *list(spectrum_lines(spectrum))[1:])
    picture(outputs, lambda: _draw(found, data[0] if isinstance(data, list) else data))
    if not found.fits and "output" in outputs:
        raise Mistake(f"There are no equations, so {outputs['output']} was not written.")


def _draw(found: "Calibrated", data: "xr.Dataset") -> Drawn:
    span, run = float(data.time[-1] - (found.t0 if found.inputs else data.time[0])), None
    if found.fits:
        try:
            run = cr.trajectory(
                found, min(span, 50_000 * found.dt) // found.dt * found.dt, progress=False
            )
        except cr.DivergenceError:
            tell("Left to run, the equations diverge.")
    return cr.plot.portraits(data.sel(component=list(found.observed)), run)
