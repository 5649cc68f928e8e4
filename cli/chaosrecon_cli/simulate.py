"""`chaosrecon simulate`."""

from typing import TYPE_CHECKING, Any

import click

import chaosrecon as cr

from . import options
from .fields import check_fields, deliver_states
from .kinds import kind_of
from .outputs import Given, animated, check
from .records import with_drive
from .sources import system_of
from .terminal import Mistake
from .values import Amount

if TYPE_CHECKING:
    import xarray as xr


@click.command(cls=options.Command)
@click.argument("source")
@options.span("The time to simulate; 10,000 samples by default.")
@options.step("The solver's step.")
@click.option(
    "--sample-dt", type=options.POSITIVE, metavar="DT", help="Time between samples: whole steps."
)
@options.transient
@options.drive
@click.option("--observed", metavar="A,B", help="Keep only these components.", **options.LIST)
@click.option("--hidden", metavar="A,B", help="Leave these components out.", **options.LIST)
@click.option(
    "--noise",
    type=Amount(zero=True, words="counts"),
    default=0,
    metavar="SHARE",
    help="Gaussian noise, as a fraction of each component's standard deviation; or counts.",
)
@options.seed
@options.progress
@options.outputs("the series (.nc or .csv), which is otherwise printed", "the series")
@options.physics
@options.equations
@options.fields
def simulate(
    source: str,
    T: float | None,
    dt: float | None,
    observed: list[str] | None,
    hidden: list[str] | None,
    noise: float | str,
    seed: int,
    outputs: Given,
    physics: str | None,
    equations: Given,
    fields: Given,
    **run: Any,
) -> None:
    """A time series from equations or a model.

    SOURCE is a built-in (lorenz63, lorenz96, ks, kolmogorov, rossler, henon, logistic,
    mackey-glass), file.py:name, a saved model, or a saved calibration with its --physics.
    Components are picked by name, or by position from 0.
    """
    fitting = {"physics": physics} if physics else {}
    check(outputs, moving=True)
    if kind_of([source]) == "measurements":
        raise Mistake(f"{source} is not equations or a model. Fit one to it with chaosrecon train.")
    system = system_of([source], dt, equations, {}, fitting, seed, run["progress"])
    check_fields(system, outputs, fields)
    run, rigged = with_drive(run, system), bool(system._rig.sensors or system._rig.inputs)
    # A calibration has a sensor for each column that it saw, and is simulated whole.
    rigged &= not system._origin.fitted or bool(observed or system._rig.inputs)

    def observe(data: "xr.Dataset") -> "xr.Dataset":
        picks = {
            key: [int(n) if n.isdecimal() and n not in system.components else n for n in names]
            for key, names in {"observed": observed, "hidden": hidden}.items()
            if names
        }
        if rigged:
            return cr.observe(data, noise=noise, seed=seed, system=system, **picks)
        return cr.observe(data, noise=noise, seed=seed, **picks) if picks or noise else data

    if (rigged or observed or hidden) and (fields or animated(outputs)):
        raise Mistake("Only a whole field can be laid out or drawn. Leave out the sensors.")
    if observed or hidden:
        # A wrong name shows on one step, and not at the end of a long run.
        observe(cr.trajectory(system, system.dt, drive=run["drive"]))
    if T is None and run["drive"] is not None:
        from chaosrecon.systems.instruments.driving import driven

        ready: Any = driven(system, run["drive"])
        T = float(ready._rig.drive.end - ready.t0) - (run["transient"] or 0)
    T = T or 9999 * (run["sample_dt"] or system.dt)
    deliver_states(observe(cr.trajectory(system, T, seed=seed, **run)), system, outputs, fields)
