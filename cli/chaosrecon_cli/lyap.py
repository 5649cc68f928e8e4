"""`chaosrecon lyap`."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

import chaosrecon as cr

from . import evidence, options, wording
from .kinds import kind_of, refuse
from .outputs import Given, check, deliver, noted, panels
from .records import with_drive
from .sources import fit_arguments, fit_to, system_and_record
from .terminal import table, tell
from .weighing import by_equations, weighed

if TYPE_CHECKING:
    import numpy as np
    import xarray as xr
    from matplotlib.axes import Axes


@click.command(cls=options.Command)
@click.argument("sources", metavar="SOURCE...", nargs=-1, required=True)
@options.modes
@options.span("The time to average over; chosen from the system by default.")
@options.any_step
@options.transient
@options.interval
@options.drive
@options.along
@options.seed
@options.progress
@options.outputs("the spectrum (.nc or .csv)", "the spectrum, or the evidence in measurements")
@click.option("--save-model", metavar="FILE", help="Keep the model that is fitted to measurements.")
@click.option(
    "--discover/--no-discover",
    default=None,
    help="Whether to look for equations too, with measurements alone (yes).",
)
@options.effort
@options.equations
@options.reading
@options.fitting
def lyap(
    sources: tuple[str, ...],
    dt: float | None,
    save_model: str | None,
    discover: bool | None,
    effort: float | None,
    outputs: Given,
    equations: Given,
    reading: Given,
    fitting: Given,
    **run: Any,
) -> None:
    """Lyapunov exponents of equations, a model or measurements.

    SOURCE is a built-in (lorenz63, lorenz96, ks, kolmogorov, rossler, henon, logistic,
    mackey-glass), file.py:name, a saved model, a saved calibration with its --physics, or one or
    more files of measurements, to which networks and equations are first fitted.
    """
    check(outputs, save_model, checkpoint=fitting.get("checkpoint"))
    if (kind := kind_of(sources)) != "measurements":
        refuse(kind, {"save_model": save_model})
    if kind != "measurements" or run["along"] or fitting.keys() & {"physics", "labels"}:
        refuse("anything but measurements alone", {"discover": discover, "effort": effort})
    if kind == "measurements" and not run["along"]:
        data, keywords = fit_arguments(sources, dt, equations, reading, fitting)
        system = fit_to(data, keywords, run["seed"], run["progress"])
        run = with_drive(run, system)
    else:
        data, (system, run) = None, system_and_record(sources, dt, equations, reading, fitting, run)
    if save_model:
        cr.save(system, save_model)
        tell(f"Wrote {save_model}.")
    spectrum = noted(lambda: cr.lyapunovspectrum(system, **run), outputs)
    alone, every_mode = "verdict" in spectrum, run["k"] is not None
    if alone and data and discover is not False:
        spectrum = weighed(spectrum, *by_equations(data, effort, run))
    deliver(
        spectrum,
        outputs,
        lambda: (
            evidence.answer_lines(spectrum, system, every_mode)
            if alone
            else spectrum_lines(spectrum)
        ),
        lambda: evidence.draw(spectrum, system, data) if alone and data else _draw(spectrum),
        [name for name, variable in spectrum.variables.items() if "time" in variable.dims],
    )


def spectrum_lines(spectrum: "xr.Dataset") -> Iterator[str]:
    about, unit = spectrum.attrs, spectrum.attrs["time_unit"]
    yield from about["system"].splitlines()
    span, transient = (wording.amount(about[key], unit) for key in ("T", "transient"))
    where = (
        " of the record" if "along" in about else f", after {transient}" * bool(about["transient"])
    )
    yield from [f"Averaged over {span}{where}.", ""]
    yield from wording.exponent_table(spectrum)
    dimension, time = float(spectrum["kaplanyorke_dim"]), float(spectrum["lyapunov_time"])
    doubt = "" if spectrum["trusted"][0] else " (not trusted)"
    lyapunov_time = wording.amount(time, unit) + doubt if math.isfinite(time) else "none"
    rows = [
        ["Regime", spectrum["regime"].item()],
        ["Kaplan-Yorke dimension D_KY", "unknown" if math.isnan(dimension) else f"{dimension:.3f}"],
        ["Lyapunov time", lyapunov_time],
    ]
    if "finite_time_exponent" in spectrum and "recording" not in spectrum.dims:
        rows.append(["Most unstable", _most_unstable(spectrum)])
    yield from ["", *table(rows, "<<"), *wording.notes(spectrum)]


def _most_unstable(spectrum: "xr.Dataset") -> str:
    from chaosrecon.data.growth import windowed

    rate = windowed(spectrum).where(spectrum["settled"])
    return (
        f"near t = {float(rate.idxmax()):.6g}, with {float(rate.max()):.3g} over {rate.window:.3g}"
    )


def _draw(spectrum: "xr.Dataset") -> "Axes | np.ndarray":
    if "finite_time_exponent" in spectrum:
        return cr.plot.instability(spectrum)
    left, right = panels(1, 2)
    cr.plot.spectrum(spectrum, ax=left)
    return cr.plot.convergence(spectrum, ax=right)
