"""`chaosrecon calibrate`."""

import textwrap
from typing import Any

import click

import chaosrecon as cr

from . import options
from .equations import maker
from .lyap import spectrum_lines
from .outputs import Given, check, fields, panels, picture, print_json
from .sources import files_of, kind_of, measurements
from .terminal import Mistake, say, tell


@click.command(cls=options.Command)
@click.argument("physics", metavar="EQUATIONS")
@click.argument("sources", metavar="DATA...", nargs=-1, required=True)
@click.option(
    "--learn", metavar="A,B", help="The parameters to estimate (all), or none.", **options.LIST
)
@click.option(
    "--correction/--no-correction",
    default=None,
    help="Whether to add a learned term; by default if held-out forecasts gain.",
)
@options.noise
@options.modes
@options.data_step
@options.seed
@options.progress
@options.outputs("the calibration", "the parameters and the correction")
@options.equations
@options.reading
def calibrate(
    physics: str,
    sources: tuple[str, ...],
    learn: list[str],
    correction: bool | None,
    k: int | None,
    dt: float | None,
    outputs: Given,
    equations: Given,
    reading: Given,
    **run: Any,
) -> None:
    """Fit rough equations to measurements, and give their exponents.

    EQUATIONS is a built-in or file.py:name. DATA is one or more recordings of some of their
    components. Other commands take the saved result, with --physics EQUATIONS beside it.
    """
    check(outputs, files_of([physics, *sources]), suffixes=None)
    system = maker(physics, equations)()
    if (kind := kind_of(sources)) != "measurements":
        raise Mistake(f"{sources[0]} is {kind}. Give the equations first, and then measurements.")
    data = measurements(sources, dt, reading, system.components)
    names = [name for name in learn if name != "none"] if learn else None
    wanted = "auto" if correction is None else correction
    found = cr.calibrate(system, data, learn=names, correction=wanted, **run)
    try:
        if "output" in outputs:
            cr.save(found, outputs["output"])
            tell(f"Wrote {outputs['output']}.")
    finally:
        if "json" not in outputs:
            say(*(part for line in str(found).splitlines() for part in _wrapped(line)))
    spectrum = None
    if found.fits:
        spectrum = cr.lyapunovspectrum(found, k=k, seed=run["seed"], progress=run["progress"])
    if "json" in outputs:
        print_json(_content(found, spectrum))
    elif spectrum is not None:
        say("", *list(spectrum_lines(spectrum))[1:])
    picture(outputs, lambda: cr.plot.calibration(found, ax=panels(2, 2)))


def _wrapped(line: str) -> list[str]:
    return textwrap.wrap(line, 100, subsequent_indent="  ") or [""]


def _content(found: Any, spectrum: Any) -> Given:
    names = ("verdict", "fits", "observed", "parameters", "stderr", "indistinguishable")
    return {
        **{name: getattr(found, name) for name in names},
        "corrections": dict(zip(found.components, found.corrections.values, strict=True)),
        "noise": dict(zip(found.observed, found.report.noise, strict=True)),
        "misfit": dict(zip(("given", "calibrated"), found.report.misfit, strict=True)),
        "spectrum": None if spectrum is None else fields(spectrum, ("running", "time")),
    }
