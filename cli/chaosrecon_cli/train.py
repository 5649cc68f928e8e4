"""`chaosrecon train`."""

from typing import TYPE_CHECKING, Any

import click

import chaosrecon as cr

from . import options
from .kinds import kind_of
from .outputs import Given, check, panels, picture, print_json
from .sources import fitted
from .terminal import Mistake, say, table, tell

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from chaosrecon.learning.model import Model


@click.command(cls=options.Command)
@click.argument("sources", metavar="DATA...", nargs=-1, required=True)
@options.data_step
@options.seed
@options.progress
@options.outputs("the model", "the course of training", required=True)
@options.fitting
@options.equations
@options.reading
def train(sources: tuple[str, ...], outputs: Given, fitting: Given, **rest: Any) -> None:
    """Fit a model to measurements and save it.

    DATA is one or more recordings of one system. With --physics or --labels the model also
    learns the components that were not measured. Columns are matched to components by name.
    """
    check(outputs, checkpoint=fitting.get("checkpoint"), suffixes=None)
    if (kind := kind_of(sources)) != "measurements":
        raise Mistake(
            f"{sources[0]} is {kind}, and train takes measurements. Make some with chaosrecon "
            "simulate -o, and name known equations with --physics."
        )
    model = fitted(sources, fitting=fitting, **rest)
    cr.save(model, outputs["output"])
    tell(f"Wrote {outputs['output']}.")
    if "json" in outputs:
        names = ("observed", "components", "dt", "time_unit", "score", "parameters", "settings")
        print_json({name: getattr(model, name) for name in names})
    else:
        rows = [["Closed-loop validation error", f"{model.score:.4g}"]]
        rows += [["The equations", model.account.verdict]] * bool(model.account.verdict)
        single = {name: x for name, x in model.parameters.items() if isinstance(x, float)}
        rows += [[f"Estimate of {name}", f"{x:.6g}"] for name, x in single.items()]
        say(*repr(model).splitlines(), *table(rows, "<<"))
    picture(outputs, lambda: _draw(model))


def _draw(model: "Model") -> "list[Axes]":
    names = [None, *(name for name in model.parameters if model.history[name].std() > 0)]
    axes = panels(len(names), 1) if len(names) > 1 else [panels(1, 1)]
    return [
        cr.plot.history(model.history, name, ax=ax) for name, ax in zip(names, axes, strict=True)
    ]
