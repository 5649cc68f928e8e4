"""`chaosrecon orbits`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

import chaosrecon as cr
from chaosrecon.errors import silenced

from . import options, values, wording
from .outputs import Given, check, deliver, noted
from .sources import predictive
from .terminal import Mistake, table

if TYPE_CHECKING:
    import xarray as xr

    from chaosrecon.systems.protocol import System


#: One result holds both kinds, so the points' variables get other names in it.
_RENAMED = {"state": "point_state", "state_stderr": "point_state_stderr", "stable": "point_stable"}
#: The most components and modes in a printed table.
_SHOWN = 4


@click.command(cls=options.Command)
@click.argument("source")
@click.option(
    "--longest",
    type=options.POSITIVE,
    metavar="TIME",
    help="The longest period; by default six loops of the motion.",
)
@click.option(
    "--box",
    metavar="A=LOW:HIGH",
    multiple=True,
    callback=values.starts,
    help="Where to look for fixed points. Repeatable.",
)
@click.option(
    "--period",
    type=options.POSITIVE,
    metavar="TIME",
    help="The period of a forcing, if it is not found by itself.",
)
@options.physics
@options.seed
@options.progress
@options.outputs("the points and the orbits (.nc or .csv)", "them on the attractor")
@options.equations
def orbits(
    source: str,
    longest: float | None,
    box: Given | None,
    physics: str | None,
    progress: bool | None,
    outputs: Given,
    equations: Given,
    **run: object,
) -> None:
    """Fixed points and periodic orbits, with their stability.

    SOURCE is a built-in, file.py:name, a saved model, or a saved calibration.
    """
    check(outputs)
    if box and not all(isinstance(pair, tuple) for pair in box.values()):
        raise Mistake("--box takes a range for each name, as in x=-5:5.")
    system = predictive(source, equations, {"physics": physics} if physics else {})[0]
    result = noted(lambda: _both(system, box, longest, progress, run), outputs)
    deliver(result, outputs, lambda: _lines(result), lambda: draw(result, system), ["state"])


def _both(
    system: "System", box: object, longest: float | None, progress: bool | None, run: Given
) -> "xr.Dataset":
    """Where one kind is not isolated, the other is still an answer."""
    import xarray as xr

    def points() -> "xr.Dataset":
        found = cr.fixedpoints(system, box, **run)
        return found.rename({old: new for old, new in _RENAMED.items() if old in found})

    parts, notes = [], []
    for find in (points, lambda: cr.periodicorbits(system, longest, **run, progress=progress)):
        try:
            parts.append(find())
            notes += parts[-1].attrs["notes"].splitlines()
        except cr.InputError as error:
            if "not isolated" not in str(error) or (notes and not parts):
                raise
            notes.append(str(error))
    both = xr.merge(parts, compat="override", join="exact", combine_attrs="drop_conflicts")
    return both.assign_attrs(notes="\n".join(dict.fromkeys(notes)))


def _cell(result: "xr.Dataset", name: str, *index: int) -> str:
    value = result[name].values[index]
    error = result[f"{name}_stderr"].values[index] if f"{name}_stderr" in result else None
    turning = f" {value.imag:+.6g}i" if value.imag else ""
    # What is left of a zero by rounding would only be confusing.
    least = 1e-7 * abs(result[name].fillna(0).values[index[0]]).max(initial=1e-3)
    return wording.estimate(value.real * (abs(value.real) > least), error) + turning


def _lines(result: "xr.Dataset") -> Iterator[str]:
    yield from result.attrs["system"].splitlines()
    modes = range(min(_SHOWN, result.sizes["mode"]))
    if result.sizes.get("point"):
        names = result["component"].values[:_SHOWN]
        rows = [["", *names, "eigenvalues", *[""] * (len(modes) - 1)]]
        for i, stable in enumerate(result["point_stable"].values):
            state = [_cell(result, "point_state", i, j) for j in range(len(names))]
            rates = [_cell(result, "eigenvalue", i, j) for j in modes]
            rows.append(["stable" if stable else "unstable", *state, *rates])
        once = ", once in each period of the forcing" if "forcing" in result.attrs else ""
        yield from ["", f"Fixed points{once}:", *table(rows, "<" + ">" * (len(rows[0]) - 1))]
    if result.sizes.get("orbit"):
        rows = [["", "period", "Floquet exponents", *[""] * (len(modes) - 1)]]
        for i, stable in enumerate(result["stable"].values):
            rates = [_cell(result, "exponent", i, j) for j in modes]
            rows.append(["stable" if stable else "unstable", _cell(result, "period", i), *rates])
        longest = wording.amount(result.attrs["longest"], result.attrs["time_unit"])
        yield from ["", f"Periodic orbits, up to {longest}:"]
        yield from table(rows, "<" + ">" * (len(rows[0]) - 1))
    yield from wording.notes(result)


def draw(result: "xr.Dataset", system: Any = None) -> Any:
    """Draw the skeleton over a run of the system, if that is at hand and stays finite."""
    parts = {"orbits": result} if "period" in result else {}
    if "eigenvalue" in result:
        names = {new: old for old, new in _RENAMED.items() if new in result}
        parts["points"] = result[list(names)].rename(names) if names else result
    try:
        with silenced():
            span = system and max(5000 * system.dt, 20 * result.attrs.get("longest", 0))
            run = system and cr.trajectory(system, span, transient=span / 10)
    except cr.DivergenceError:
        run = None
    return cr.plot.phase(parts.popitem()[1] if run is None else run, **parts)
