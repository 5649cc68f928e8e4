"""`chaosrecon plot`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import chaosrecon as cr

from . import options
from .evaluate import draw as draw_measures
from .orbits import draw as draw_skeleton
from .outputs import Drawn, animated, check, panels, picture, unused
from .place import draw as draw_placement
from .sensitivity import draw as draw_slopes
from .sources import predictive
from .terminal import Mistake, tell

if TYPE_CHECKING:
    import xarray as xr


#: The plots that take one result, and those of them that can show some of its components.
_KINDS = (
    "series", "phase", "field", "readings", "spectrum", "convergence", "instability", "angles",
    "sweep", "orbitdiagram", "pdf", "energy", "horizons", "history", "calibration",
)  # fmt: skip
_PICKING = ("series", "phase", "instability", "pdf")


@click.command(cls=options.Command)
@click.argument("file")
@click.option(
    "-o",
    "--output",
    "--plot",
    metavar="FILE",
    help="The picture; by default FILE's name with .png, and a number if that exists.",
)
@click.option(
    "--kind",
    type=click.Choice(_KINDS),
    metavar="NAME",
    help=f"Another plot than the usual: {', '.join(_KINDS)}.",
)
@click.option("--components", metavar="A,B", help="Which components to show.", **options.LIST)
@click.option(
    "--variable",
    metavar="NAME",
    help="What a sweep, a field or a history shows, or what colours a phase portrait.",
)
@click.option("--physics", metavar="SYSTEM", help="For a calibration, the equations that it is of.")
def plot(
    file: str,
    output: str | None,
    kind: str | None,
    components: list[str] | None,
    variable: str | None,
    physics: str | None,
) -> None:
    """Draw a saved result, model, calibration or record.

    \b
      chaosrecon plot scan.nc --variable regime
      chaosrecon plot run.csv --kind phase --components x,z -o butterfly.pdf
    """
    outputs = {"plot": output or unused(Path(file).with_suffix(".png"))}
    check(outputs, moving=True)
    result = _opened(file, physics)
    kind = kind or _usual(result)
    keywords: dict[str, object] = {}
    if components:
        if kind not in _PICKING:
            raise Mistake(f"--components is for {', '.join(_PICKING)}. Choose one with --kind.")
        keywords["components"] = components
    if variable:
        if kind not in ("sweep", "field", "history", "phase"):
            raise Mistake(
                "--variable is for sweep, field, history and phase. Choose one with --kind."
            )
        keywords["colour" if kind == "phase" else "variable"] = variable
    if animated(outputs):
        if kind != "field":
            raise Mistake("Only a field can be animated. End the picture's name in .png.")
        keywords["animate"] = True
    picture(outputs, lambda: _drawn(result, kind, keywords))


def _opened(file: str, physics: str | None) -> Any:
    from chaosrecon.io.disk.container import kind_of, read_result

    if (saved := kind_of(file)) == "calibration":
        return predictive(file, {}, {"physics": physics} if physics else {})[0]
    if saved:
        return cr.load(file)
    return result if saved == "" and (result := read_result(file)).data_vars else cr.read(file)


def _usual(result: Any) -> str:
    if not hasattr(result, "data_vars"):
        return "calibration" if hasattr(result, "verdict") else "history"
    planar = "x" in result.dims or ("y" in result.coords and "x" in result.coords)
    signs = {
        "sweep": "failure" in result,
        "skeleton": "stable" in result,
        "slopes": "slope" in result,
        "orbitdiagram": "point" in result,
        "measures": "horizon" in result and "pdf" in result,
        "placement": "candidate" in result.coords,
        "field": planar and ("state" in result or "vector" in result),
        "angles": "angle" in result,
        "instability": "finite_time_exponent" in result,
        "exponents": "running" in result,
        "spectrum": "exponent" in result,
        "phase": "plane" in result.attrs,
        "series": "state" in result,
        "pdf": "pdf" in result,
        "energy": "energy_pdf" in result,
        "horizons": "horizon" in result,
        "history": "update" in result.dims,
    }
    if not any(signs.values()):
        raise Mistake(f"No plot shows {', '.join(result) or 'this file'}. Open it with xarray.")
    return next(kind for kind, shown in signs.items() if shown)


def _drawn(result: "xr.Dataset", kind: str, keywords: dict[str, object]) -> Drawn:
    pooled = kind in ("sweep", "angles", "spectrum", "exponents")
    if not pooled and (count := getattr(result, "sizes", {}).get("recording")):
        tell(f"Drawing the first recording of {count}.")
        result = result.isel(recording=0)
    if kind in ("measures", "placement"):
        return (draw_measures if kind == "measures" else draw_placement)(result)
    if kind in ("skeleton", "slopes"):
        return (draw_skeleton if kind == "skeleton" else draw_slopes)(result)
    if kind == "exponents":
        left, right = panels(1, 2)
        cr.plot.spectrum(result, ax=left)
        return cr.plot.convergence(result, ax=right)
    return getattr(cr.plot, kind)(
        result, **keywords | ({"panels": True} if kind == "series" else {})
    )
