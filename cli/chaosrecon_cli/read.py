"""`chaosrecon read`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import click

import chaosrecon as cr

from . import options
from .outputs import Drawn, Given, check, picture, print_json
from .records import understood
from .terminal import harmless, say, table, tell

if TYPE_CHECKING:
    from chaosrecon.io.tables.summary import Reading


#: More channels than this are drawn together, as a field.
_PANELS = 8
_LISTED = 24


@click.command(cls=options.Command)
@click.argument("file")
@options.data_step
@options.outputs("what was read (.nc or .csv)", "each channel")
@options.reading
def read(file: str, dt: float | None, outputs: Given, reading: Given) -> None:
    """What is understood of a file of measurements.

    Prints its channels, units, runs, interval and gaps, and what was left out and why. Every
    other command reads FILE in the same way, so look here before a long fit.
    """
    check(outputs)
    found = understood(file, dt, reading)
    facts = _facts(found)
    if "json" in outputs:
        print_json(facts)
    else:
        say(*_lines(facts))
    if "output" in outputs:
        cr.write(found.data, outputs["output"])
        tell(f"Wrote {outputs['output']}.")
    picture(outputs, lambda: _draw(found))


def _facts(found: "Reading") -> Given:
    import numpy as np

    data = found.data
    values = np.concatenate([run.state.values for run in found.runs.values()])
    extremes = np.fmin.reduce(values), np.fmax.reduce(values), np.isnan(values).sum(axis=0)
    channels = [
        {"name": name, "unit": found.units.get(name), "least": low, "most": high, "gaps": gaps}
        for name, low, high, gaps in zip(data.component.values.tolist(), *extremes, strict=True)
    ]
    runs = [
        {
            "name": name,
            "samples": run.sizes["time"],
            "start": run.time.values[0],
            "end": run.time.values[-1],
            "dt": run.attrs["dt"],
        }
        for name, run in found.runs.items()
    ]
    about = {key: data.attrs.get(key) for key in ("source", "summary", "dt", "time_unit")}
    about |= {"time_origin": data.attrs.get("time_origin"), "instrument": found.instrument}
    return about | {"channels": channels, "runs": runs, "notes": found.notes}


def _lines(facts: Given) -> Iterator[str]:
    unit, runs, channels = facts["time_unit"], facts["runs"], facts["channels"]
    yield facts["source"] + (f" ({facts['instrument']})" if facts["instrument"] else "")
    if (unit, facts["dt"]) == ("sample", 1):
        yield "Interval: not given, so time is in samples. Give it with --dt."
    else:
        yield f"Interval: {facts['dt']:.6g} {'(no unit given)' if unit == 'time unit' else unit}"
    if facts["time_origin"]:
        yield f"Time zero: {facts['time_origin']}"
    rows = [
        [c["name"], c["unit"] or "", f"{c['least']:.6g}", f"{c['most']:.6g}", f"{c['gaps']:,}"]
        for c in channels
    ]
    yield from _listed(["Channel", "Unit", "Least", "Most", "Gaps"], rows, "<<>>>")
    rows = [
        [
            r["name"] or 1,
            f"{r['samples']:,}",
            f"{r['start']:.10g}",
            f"{r['end']:.10g}",
            f"{r['dt']:.6g}",
        ]
        for r in runs
    ]
    yield from _listed(["Run", "Samples", "From", "To", "Interval"], rows, "<>>>>")
    if facts["notes"]:
        yield ""
        yield from (f"{note[0].upper()}{note[1:]}." for note in facts["notes"])


def _listed(heading: list[str], rows: list[list[str]], align: str) -> Iterator[str]:
    yield ""
    yield from table([heading, *rows[:_LISTED]], align)
    if len(rows) > _LISTED:
        yield f"and {len(rows) - _LISTED:,} more"


def _draw(found: "Reading") -> Drawn:
    """A panel for each channel, since their sizes differ, with a line for each run."""
    import matplotlib.pyplot as plt

    labels = found.data.component.values.tolist()
    if len(labels) > _PANELS:
        return cr.plot.series(next(iter(found.runs.values())))
    size = (8, 1 + 1.7 * len(labels))
    axes = plt.subplots(
        len(labels), figsize=size, sharex=True, layout="constrained", squeeze=False
    )[1][:, 0]
    for ax, label in zip(axes, labels, strict=True):
        for run in found.runs.values():
            channel = run.state.sel(component=label)
            # A sample between two gaps would have no line to show it.
            dotted = "." if channel.isnull().mean() > 0.3 else ""
            ax.plot(channel.time, channel, linewidth=0.8, marker=dotted, markersize=2)
        unit = found.units.get(label)
        ax.set_ylabel(harmless(f"{label} ({unit})" if unit else label), parse_math=False)
    axes[-1].set_xlabel(harmless(f"time ({found.data.time_unit})"), parse_math=False)
    if 1 < len(found.runs) <= 10:
        legend = axes[0].legend(axes[0].lines, ["run"] * len(found.runs), fontsize="small")
        for text, name in zip(legend.get_texts(), found.runs, strict=True):
            text.set(text=harmless(name), parse_math=False)
    return axes
