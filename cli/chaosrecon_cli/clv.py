"""`chaosrecon clv`."""

import itertools
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

import chaosrecon as cr

from . import options, wording
from .fields import check_fields, drawing
from .outputs import Given, animated, check, deliver, noted
from .sources import system_and_record
from .terminal import Mistake, table
from .values import Amount

if TYPE_CHECKING:
    import xarray as xr


_SHORTHANDS = ("subspaces", "neighbours", "splits")


def _pairs(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> list[object] | None:
    def side(text: str) -> Any:
        if span := re.fullmatch(r"(\d{1,6})(?:-(\d{1,6}))?", text):
            return list(range(int(span[1]), int(span[2] or span[1]) + 1))
        if text not in ("unstable", "neutral", "stable"):
            raise click.BadParameter(f"{text!r} is not a mode, a range such as 1-6, or a subspace")
        return text

    pairs: list[object] = []
    for text in given:
        sides = [part.strip() for part in text.split(",")]
        if text not in _SHORTHANDS and len(sides) != 2:
            raise click.BadParameter(f"{text!r} is neither A,B nor one of {', '.join(_SHORTHANDS)}")
        pairs.append(text if text in _SHORTHANDS else tuple(map(side, sides)))
    return pairs or None


@click.command(cls=options.Command)
@click.argument("sources", metavar="SOURCE...", nargs=-1, required=True)
@options.modes
@options.span("The time to cover; by default 10,000 steps, or the whole record.")
@click.option("--every", type=options.POSITIVE, metavar="TIME", help="The time between samples.")
@click.option(
    "--pair",
    "pairs",
    metavar="A,B",
    multiple=True,
    callback=_pairs,
    help="Angles to give, as in 1,2 or 1-6,8-20 or unstable,stable; or subspaces, neighbours or "
    "splits. Repeatable.",
)
@click.option("--angles-only", is_flag=True, help="Keep no vectors, to save memory.")
@click.option(
    "--neutral",
    type=Amount(whole=True, zero=True),
    metavar="N",
    help="The number of zero exponents, if known.",
)
@click.option(
    "--spin",
    type=options.POSITIVE,
    metavar="TIME",
    help="Time run before and after, for the vectors to converge; found by default.",
)
@options.any_step
@options.transient
@options.interval
@options.drive
@options.along
@options.seed
@options.progress
@options.outputs("the vectors and angles (.nc or .csv)", "the distributions of the angles")
@options.equations
@options.fields
@options.reading
@options.fitting
def clv(
    sources: tuple[str, ...],
    T: float | None,
    dt: float | None,
    pairs: list[object] | None,
    angles_only: bool,
    outputs: Given,
    equations: Given,
    fields: Given,
    reading: Given,
    fitting: Given,
    **run: Any,
) -> None:
    """Covariant Lyapunov vectors and the angles between them.

    SOURCE is as for lyap. Without --pair, the angles are those between the unstable, neutral and
    stable subspaces. --pair splits also counts the physical modes. With --show, or a .gif,
    --plot draws a field's first vectors.
    """
    check(outputs, checkpoint=fitting.get("checkpoint"), moving=True)
    system, run = system_and_record(sources, dt, equations, reading, fitting, run)
    check_fields(system, outputs, fields)
    in_space = "show" in fields or animated(outputs)
    if "truth" in fields or (angles_only and (fields or in_space)):
        raise Mistake("Vectors are drawn without --truth, and need keeping: no --angles-only.")
    if "plot" in outputs and not in_space and 1 in (run["k"], system.u0.size):
        raise Mistake("--plot draws angles, which need two modes. Leave it out, or raise k.")
    pairs = pairs or (["subspaces"] if angles_only else None)
    T = T or (10_000 * system.dt if run["along"] is None else None)
    run |= {"T": T, "pairs": pairs, "vectors": not angles_only}
    result = noted(lambda: cr.covariant_vectors(system, **run), outputs)
    if pairs is None:
        result = _with_angles(result)
    elif "splits" in pairs:
        result["physical_modes"] = cr.physical_modes(result)
    if "angle" in result:
        result["least_angle"] = result["angle"].min("time", keep_attrs=True)
        result["mean_angle"] = result["angle"].mean("time", keep_attrs=True)
    bulky = [name for name, variable in result.variables.items() if "time" in variable.dims]
    draw = drawing(result, system, outputs, fields) if in_space else None
    kept = cr.gridded(result) if "gridded" in fields else result
    deliver(kept, outputs, lambda: _lines(result), draw or (lambda: cr.plot.angles(result)), bulky)


def _with_angles(clvs: "xr.Dataset") -> "xr.Dataset":
    """Between the subspaces that have modes; if only one has, between its first two."""
    import xarray as xr

    filled = [name for name, modes in cr.subspaces(clvs).items() if modes]
    pairs: list[Any] = list(itertools.combinations(filled, 2)) or [(1, 2)]
    if clvs.sizes["mode"] == 1:
        return clvs
    angle = xr.concat([cr.angles(clvs, a, b) for a, b in pairs], "pair").transpose("time", "pair")
    return clvs.assign(angle=angle.drop_attrs(deep=False).assign_attrs(unit="degree"))


def _lines(clvs: "xr.Dataset") -> Iterator[str]:
    every = wording.amount(clvs.attrs["dt"], clvs.time_unit)
    yield from clvs.attrs["system"].splitlines()
    yield from [f"{clvs.sizes['time']:,} samples, {every} apart.", ""]
    states = zip(clvs["subspace"].values, clvs["converged"].values, strict=True)
    remarks = [name + ("" if converged else ", vector not converged") for name, converged in states]
    yield from wording.exponent_table(clvs, remarks)
    if "angle" in clvs:
        columns = (clvs[name].values for name in ("pair", "least_angle", "mean_angle"))
        rows = [[p, f"{least:.2f}", f"{mean:.2f}"] for p, least, mean in zip(*columns, strict=True)]
        yield from ["", *table([["Angles in degrees", "least", "mean"], *rows], "<>>")]
    if "physical_modes" in clvs and clvs["physical_modes"] > 0:
        yield from ["", f"Physical modes: {int(clvs['physical_modes'])}"]
    yield from wording.notes(clvs)
