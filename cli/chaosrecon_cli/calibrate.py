"""`chaosrecon calibrate`."""

import textwrap
from typing import TYPE_CHECKING, Any

import click

import chaosrecon as cr
from chaosrecon.errors import silenced

from . import options, values
from .equations import maker
from .kinds import kind_of
from .lyap import spectrum_lines
from .outputs import Given, check, fields, picture, print_json
from .records import columns_of, measurements
from .terminal import Mistake, say, tell

if TYPE_CHECKING:
    import numpy as np
    import xarray as xr

    from chaosrecon.assimilation.calibration.result import Calibrated


def _varied(context: object, option: object, given: tuple[str, ...]) -> Given | None:
    pairs = [part.strip().partition("=")[::2] for one in given for part in one.split(",")]
    if not all(name and how in ("time", "recording") for name, how in pairs):
        raise click.BadParameter("Give it as rho=time or rho=recording.")
    return dict(pairs) or None


@click.command(cls=options.Command)
@click.argument("physics", metavar="EQUATIONS")
@click.argument("sources", metavar="DATA...", nargs=-1, required=True)
@click.option(
    "--learn",
    metavar="A,B=LOW:HIGH",
    help="The parameters to estimate (all), or none; any with a range.",
    multiple=True,
    callback=values.learned,
)
@click.option(
    "--vary",
    metavar="NAME=time|recording",
    help="A parameter that drifts, or has a value in each recording.",
    multiple=True,
    callback=_varied,
)
@click.option(
    "--correction/--no-correction",
    default=None,
    help="Whether to add terms to the equations; by default if they explain the record best.",
)
@options.start
@options.noise
@options.modes
@click.option(
    "--dt",
    type=values.Amount(words="learn"),
    metavar="DT",
    help="The sampling interval, in place of the file's own; or learn.",
)
@options.seed
@options.progress
@options.outputs("the calibration", "the parameters, the correction and the readings")
@options.equations
@options.reading
def calibrate(
    physics: str,
    sources: tuple[str, ...],
    learn: Given | None,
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
    check(outputs, suffixes=None)
    system = maker(physics, equations)()
    if (kind := kind_of(sources)) != "measurements":
        raise Mistake(f"{sources[0]} is {kind}. Give the equations first, and then measurements.")
    run |= {"dt": dt} if dt == "learn" else {}
    data = measurements(sources, None if dt == "learn" else dt, reading, columns_of(system))
    names = {name: pair for name, pair in learn.items() if name != "none"} if learn else None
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
    picture(outputs, lambda: _draw(found, data, run["progress"]))


def _draw(found: Any, data: "xr.Dataset", progress: bool | None) -> "np.ndarray":
    """The calibration, and below it the start of the first sensor's readings and any drifts."""
    import matplotlib.pyplot as plt

    rows: Any = [
        ["a", "b"],
        ["c", "d"],
        ["readings"] * 2,
        *([i, i] for i in range(len(found.varying))),
    ]
    size = 10.4, 4 + 2 * len(rows)
    a, b, c, d, last, *courses = plt.subplot_mosaic(rows, figsize=size, layout="constrained")[
        1
    ].values()
    if courses:
        cr.plot.varying(found, ax=courses)
    with silenced():
        full = cr.reconstruct(
            found,
            data if found.report.drawn.rows.size or not isinstance(data, list) else data[0],
            progress=progress,
        )
    full = full.isel(recording=0, missing_dims="ignore")
    skipped = 0 if found.report.drawn.rows.size else min(full.sizes["time"] // 10, 500)
    cr.plot.readings(full.isel(time=slice(skipped, 1500)), sensors=0, ax=last)
    return cr.plot.calibration(found, ax=[a, b, c, d])


def _wrapped(line: str) -> list[str]:
    return textwrap.wrap(line, 100, subsequent_indent="  ") or [""]


def _content(found: "Calibrated", spectrum: Any) -> Given:
    names = (
        "verdict",
        "fits",
        "observed",
        "parameters",
        "stderr",
        "indistinguishable",
        "faults",
        "findings",
    )
    settings = ("gain", "offset", "lag", "period", "limits", "digital", "stderr")
    return {
        **{name: getattr(found, name) for name in names},
        "covariance": found.covariance.values,
        "sensors": {
            k: {name: getattr(one, name) for name in settings} for k, one in found.sensors.items()
        },
        "interval": {"value": float(found.interval), "stderr": found.interval.stderr},
        "corrections": dict(zip(found.components, found.corrections.values, strict=True)),
        "noise": dict(zip(found.observed, found.report.noise, strict=True)),
        "misfit": dict(zip(("given", "calibrated"), found.report.misfit, strict=True)),
        "rivals": dict(
            zip(found.rivals.explanation.values, found.rivals.probability.values, strict=True)
        ),
        "log_evidence": found.log_evidence,
        "terms": found.terms.to_dataframe().to_dict("records"),
        "varying": {
            name: one.to_dataframe().reset_index().to_dict("list")
            for name, one in found.varying.items()
        },
        "spectrum": None if spectrum is None else fields(spectrum, ("running", "time")),
    }
