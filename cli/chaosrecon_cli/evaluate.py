"""`chaosrecon evaluate`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

import chaosrecon as cr

from . import options, wording
from .outputs import Drawn, Given, check, deliver, panels
from .records import columns_of, measurements, style_of
from .sources import predictive
from .terminal import table

if TYPE_CHECKING:
    import xarray as xr


@click.command(cls=options.Command)
@click.argument("model", metavar="SYSTEM")
@click.argument("truth")
@click.option(
    "--starts", type=options.COUNT, default=100, metavar="N", help="How many forecasts (100)."
)
@click.option(
    "--observations", metavar="FILE", help="What SYSTEM reads, if not TRUTH's own columns."
)
@click.option("--observed", metavar="A,B", help="The columns that equations read.", **options.LIST)
@options.span("The length of the free run for statistics; by default that of TRUTH.")
@options.lyapunov_time
@options.progress
@options.data_step
@options.outputs("the measures (.nc, or .csv for the horizons)", "horizons and distributions")
@options.equations
@options.filtering
@options.reading
def evaluate(
    model: str,
    truth: str,
    observations: str | None,
    dt: float | None,
    observed: list[str],
    outputs: Given,
    equations: Given,
    filtering: Given,
    reading: Given,
    **run: Any,
) -> None:
    """Score equations or a model on data that they were not fitted to.

    SYSTEM is as for chaosrecon reconstruct. TRUTH holds the measured components, and any of the
    hidden ones.
    """
    check(outputs)
    loaded, keywords = predictive(model, equations, filtering)
    run |= keywords
    true = measurements([truth], dt, reading, columns_of(loaded))
    if observations is not None:
        run["observations"] = measurements(
            [observations], dt, style_of(reading), columns_of(loaded)
        )
    result = cr.evaluate(loaded, true, observed=observed or None, **run)
    deliver(result, outputs, lambda: _lines(result), lambda: draw(result))


def _lines(result: "xr.Dataset") -> Iterator[str]:
    horizon, scale, unit = result["horizon_time"], result.lyapunov_time, result.time_unit
    figures = {"Mean": horizon.mean(), "Median": horizon.median()}
    figures |= {"Worst tenth": horizon.quantile(0.1), "Best tenth": horizon.quantile(0.9)}
    rows = [
        [name, wording.amount(float(x), unit), f"{x / scale:.2f} Lyapunov times" * bool(scale > 0)]
        for name, x in figures.items()
    ]
    yield from [f"Prediction horizon over {horizon.size} starts:", *table(rows, "<>>"), ""]
    rows = [["component", "", "reconstruction error", "Wasserstein", "its floor", "up to"]]
    for name in result["component"].values.tolist():
        own = result.sel(component=name)
        keys = ("reconstruction_error", "wasserstein", "wasserstein_floor", "wasserstein_high")
        role = "observed" if own["observed"] else "hidden"
        rows.append([name, role, *(f"{float(own[key]):.3g}" for key in keys)])
    yield from table(rows, "<<>>>>")
    yield ""
    yield "The error is in standard deviations. The floor is the usual distance between two true"
    yield "runs, and chance seldom takes it beyond the last column."


def draw(result: "xr.Dataset") -> Drawn:
    # The plot shows the first hidden component, if there is one.
    shown = int(result["observed"].values.argmin())
    field = "energy_spectrum" in result
    axes = (panels(2, 2) if field else panels(1, 3)).ravel()
    cr.plot.horizons(result if result.lyapunov_time > 0 else result["horizon_time"], ax=axes[0])
    cr.plot.pdf(result, components=shown, ax=axes[1])
    cr.plot.energy(result, ax=axes[2])
    return cr.plot.energy_spectrum(result, ax=axes[3]) if field else axes
