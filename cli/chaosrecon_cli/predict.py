"""`chaosrecon reconstruct` and `chaosrecon forecast`."""

from typing import TYPE_CHECKING, Any

import click

import chaosrecon as cr

from . import options
from .fields import check_fields, deliver_states
from .outputs import Given, check
from .records import columns_of, measurements, with_drive
from .sources import predictive
from .terminal import tell

if TYPE_CHECKING:
    import xarray as xr


_SERIES = "the series (.nc or .csv), which is otherwise printed"


@click.command(cls=options.Command)
@click.argument("model", metavar="SYSTEM")
@click.argument("data")
@click.option("--after", metavar="FILE", help="An earlier reconstruction (.nc) to go on from.")
@options.start
@options.data_step
@options.progress
@options.outputs(_SERIES, "the series")
@options.equations
@options.filtering
@options.fields
@options.reading
def reconstruct(
    model: str,
    data: str,
    after: str | None,
    dt: float | None,
    outputs: Given,
    equations: Given,
    filtering: Given,
    fields: Given,
    reading: Given,
    **run: Any,
) -> None:
    """Hidden variables behind measurements.

    SYSTEM is equations (a built-in or file.py:name), a saved calibration with its --physics, or a
    model from chaosrecon train. DATA holds the measured components.
    """
    check(outputs, moving=True)
    loaded, keywords = predictive(model, equations, filtering)
    check_fields(loaded, outputs, fields)
    run |= keywords | {"after": after and cr.load(after)}
    result = cr.reconstruct(loaded, measurements([data], dt, reading, columns_of(loaded)), **run)
    if (
        not after
        and (settled := result["settled"].values).any()
        and settled.ndim == 1
        and not settled.all()
    ):
        first = int(settled.argmax())
        later = f", and {n:,} in and after gaps," if (n := (~settled[first:]).sum()) else ""
        tell(f"The first {first:,} samples{later} are unreliable while the state is found.")
    _tell_filter(result)
    deliver_states(result, loaded, outputs, fields)


@click.command(cls=options.Command)
@click.argument("model", metavar="SYSTEM")
@click.argument("data")
@options.span("How far to forecast, in the data's unit of time.", required=True)
@click.option(
    "--keep-runs", type=options.COUNT, metavar="N", help="Keep N runs that are as likely."
)
@options.drive
@options.lyapunov_time
@options.start
@options.data_step
@options.progress
@options.outputs(_SERIES, "the forecast")
@options.equations
@options.filtering
@options.fields
@options.reading
def forecast(
    model: str,
    data: str,
    keep_runs: int | None,
    dt: float | None,
    outputs: Given,
    equations: Given,
    filtering: Given,
    fields: Given,
    reading: Given,
    **run: Any,
) -> None:
    """Continue measurements into the future.

    SYSTEM is as for chaosrecon reconstruct. The forecast starts after the last sample of DATA,
    which holds measurements or a reconstruction.
    """
    from chaosrecon.io.disk.container import kind_of, read_result

    check(outputs, moving=True)
    loaded, keywords = predictive(model, equations, filtering)
    check_fields(loaded, outputs, fields)
    run = with_drive(run | keywords | {"runs": keep_runs}, loaded)
    past = read_result(data) if kind_of(data) == "" and not reading else {}
    if "settled" not in past:
        past = measurements([data], dt, reading, columns_of(loaded))
    result = cr.forecast(loaded, past, **run)
    if (reach := float(result["lyapunov_times"][-1])) > 0:
        tell(f"The forecast spans {reach:.3g} Lyapunov times; errors grow e-fold in each.")
    _tell_filter(result)
    deliver_states(result, loaded, outputs, fields)


def _tell_filter(result: "xr.Dataset") -> None:
    if "method" in result.attrs:
        noise = result["sensor_noise"].to_series()
        levels = ", ".join(f"{name} {level:.2%}" for name, level in noise.head(8).items())
        tell(f"Filter: {result.method}. Sensor noise: {levels}{', …' * (len(noise) > 8)}.")
