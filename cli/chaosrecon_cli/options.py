"""The options that commands share. Each group reaches its command as one dict."""

import functools
from collections.abc import Callable
from typing import Any

import click

from . import values
from .values import Amount

Decorator = Callable[[Any], Any]


class Option(click.Option):
    """An option that `--help` lists under a heading."""

    heading = "Options"


class Command(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {"Options": []}
        for option in self.get_params(ctx):
            if isinstance(option, click.Option) and (row := option.get_help_record(ctx)):
                sections.setdefault(getattr(option, "heading", "Options"), []).append(row)
        for heading, rows in sections.items():
            with formatter.section(heading):
                formatter.write_dl(rows)


def group(keyword: str, heading: str, *options: tuple[str, dict[str, Any]]) -> Decorator:
    """Adds options, and passes those that were given as the dict `keyword`."""

    def decorate(function: Callable[..., object]) -> Callable[..., object]:
        names: list[str] = []

        @functools.wraps(function)
        def gathered(**arguments: object) -> object:
            own = {name: arguments.pop(name) for name in names}
            given = {k: v for k, v in own.items() if v is not None and v != () and v != {}}
            return function(**arguments, **{keyword: given})

        for flags, settings in reversed(options):
            click.option(*flags.split(), cls=Option, **settings)(gathered)
            added = gathered.__click_params__[-1]  # type: ignore[attr-defined]
            added.heading = heading
            names.append(added.name)
        return gathered

    return decorate


def _option(flags: str, metavar: str, text: str, **settings: object) -> tuple[str, dict[str, Any]]:
    return flags, {"metavar": metavar, "help": text, **settings}


def _flag(flags: str, text: str) -> tuple[str, dict[str, str | bool | None]]:
    return flags, {"is_flag": True, "default": None, "help": text}


POSITIVE, COUNT = Amount(), Amount(whole=True)
LIST: dict[str, Any] = {"multiple": True, "callback": values.items}
PAIRS: dict[str, object] = {"multiple": True, "callback": values.assignments}

equations = group(
    "equations",
    "Equations",
    _option("-p --param params", "NAME=VALUE", "Set a parameter. Repeatable.", **PAIRS),
    _option("--u0", "A,B,...", "The state to start from.", callback=values.numbers),
    _option(
        "--sensor sensors",
        "COLUMN[=X],...",
        "A column's sensor, as in volts=x,gain=learn,offset=0:5,lag=0.1, or p=u,at=1.5:2 for a "
        "probe in a field. Repeatable.",
        multiple=True,
        callback=values.sensors,
    ),
)
reading = group(
    "reading",
    "Reading measurements",
    _option("--time", "COLUMN", "The time column, by name or position from 0; or none."),
    _option("--columns", "A,B", "The columns to keep, by name or position from 0.", **LIST),
    _option("--names", "A,B", "Names for the columns that are kept.", **LIST),
    _option("--variable", "NAME", "The array, struct or sheet to read."),
    _flag("--resample", "Interpolate uneven times, onto a grid of --dt if that is given."),
    _flag("--transpose/--no-transpose", "Whether time runs along the columns."),
    _flag("--runs/--no-runs", "Whether repeated columns, or a time that starts again, are runs."),
    _flag("--replicates", "Keep rows with one time, as separate readings of one state."),
    _option("--separator", "CHAR", "What parts the cells: a character, tab or space."),
    _option("--decimal", "CHAR", "The decimal mark: . or ,"),
    _option("--encoding", "NAME", "The text's encoding, such as cp1252."),
    _flag("--dayfirst/--monthfirst", "The order in dates such as 01/02/2024."),
    _option("--skip", "N", "Lines to pass over at the top.", type=int),
    _option("--missing", "VALUE", "A value that marks a gap. Repeatable.", multiple=True),
    _option("--from since", "TIME", "Leave out the samples before this time.", type=float),
    _option("--to until", "TIME", "Leave out the samples after this time.", type=float),
)
fitting = group(
    "fitting",
    "Fitting a model to measurements",
    _option("--physics", "EQUATIONS", "Known equations: a built-in or file.py:name."),
    _option("--labels", "FILE", "The full state; one file for each recording.", multiple=True),
    _option("--learn", "A,B", "Parameters of --physics to estimate.", **LIST),
    _flag("--calibrate/--no-calibrate", "Whether to mend --physics if it does not fit (yes)."),
    _option("--recipe", "NAME", "default, or paper: that of Özalp et al. (2023), for long runs."),
    _flag("--replay/--no-replay", "Whether to train on simulations of --physics too."),
    _option("--updates", "N", "How many updates to train for.", type=int),
    _option("--cells", "N", "The size of the network.", type=int),
    _option("--ensemble", "N", "How many seeds to train, for error bars.", type=int),
    _option("--set settings", "NAME=VALUE", "Any other setting of fit. Repeatable.", **PAIRS),
    _option("--checkpoint", "FILE", "Save training here; the same command resumes from it."),
)
_NOISE = "The sensors' noise: a share of the signal, proportional or counts; found by default."
_SHARE = Amount(zero=True, words="proportional counts")
noise = click.option("--noise", type=_SHARE, metavar="SHARE", help=_NOISE)
start = click.option(
    "--start",
    metavar="A=1,B=LOW:HIGH",
    help="The state at the equations' t0, where it is known.",
    multiple=True,
    callback=values.starts,
)
filtering = group(
    "filtering",
    "The filter, for equations",
    _option("--physics", "EQUATIONS", "The equations behind a saved calibration."),
    _option("--noise", "SHARE", _NOISE, type=_SHARE),
    _flag("--smooth/--no-smooth", "Whether later samples improve a reconstruction too (yes)."),
    _option("--method", "NAME", "extended or ensemble; chosen by default."),
    _option("--members", "N", "The size of the ensemble.", type=COUNT),
    _option(
        "--radius", "LENGTH", "How far a sensor reaches in a large system; or inf.", type=float
    ),
    _option("--model-error", "SHARE", "The random push at each sample.", type=Amount(zero=True)),
    _option("--seed", "N", "The random seed (0).", type=Amount(whole=True, zero=True)),
)


def outputs(what: str, picture: str, *, required: bool = False) -> Decorator:
    return group(
        "outputs",
        "Output",
        _option("-o --output", "FILE", f"Write {what}.", required=required),
        _option("--plot", "FILE", f"Draw {picture} (.png, .pdf or .svg)."),
        _flag("--json", "Print one JSON object."),
    )


fields = group(
    "fields",
    "Fields",
    _flag("--gridded", "Write the result along x, y and z, with the system's further fields."),
    _option("--truth", "FILE", "The true field, to draw beside the result."),
    _option("--show", "NAME", "The field to draw. A --plot that ends in .gif is an animation."),
)


def step(text: str) -> Decorator:
    return click.option("--dt", type=POSITIVE, metavar="DT", help=text)


def span(text: str, **settings: Any) -> Decorator:
    return click.option("-T", "T", type=POSITIVE, metavar="TIME", help=text, **settings)


any_step = step("The solver's step for equations; the sampling interval for measurements.")
data_step = step("The sampling interval, in place of the file's own.")
drive = click.option(
    "--drive", metavar="FILE", help="The values of the equations' inputs, with times."
)
along = click.option(
    "--along",
    metavar="FILE",
    help="Measurements: follow the orbit behind them, in place of a run of the system's own.",
)
physics = click.option(
    "--physics", metavar="EQUATIONS", help="The equations behind a saved calibration."
)
modes = click.option("-k", type=COUNT, metavar="N", help="How many exponents, from the largest.")
transient = click.option(
    "--transient", type=Amount(zero=True), metavar="TIME", help="Time to run and drop."
)
interval = click.option(
    "--interval", type=POSITIVE, metavar="TIME", help="The longest time between QR factorisations."
)
lyapunov_time = click.option(
    "--lyapunov-time",
    type=POSITIVE,
    metavar="TIME",
    help="1/λ1; by default that of the equations, or else the model's own.",
)
seed = click.option(
    "--seed",
    type=Amount(whole=True, zero=True),
    default=0,
    metavar="N",
    help="The random seed (0).",
)
effort = click.option(
    "--effort",
    type=POSITIVE,
    metavar="FACTOR",
    help="A factor on the time that the search for equations may take, which is about a minute.",
)
progress = click.option(
    "--progress/--no-progress", default=None, help="Show progress; by default on a terminal only."
)
